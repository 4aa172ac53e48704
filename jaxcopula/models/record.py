"""All that a fit leaves behind. Every answer and report reads these records, and they are what is saved."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar, cast

import numpy as np

from jaxcopula._core.arrays import read_only
from jaxcopula.copulas.bases import Basis
from jaxcopula.copulas.draws import CopulaDraws, UniformDraws
from jaxcopula.copulas.pair_draws import PairDraws
from jaxcopula.copulas.vine.structure import Edge
from jaxcopula.data.assumptions import Histogram, Margins, is_known, margins_kind, of_columns
from jaxcopula.data.dataset import Dataset
from jaxcopula.data.dated.table import Events
from jaxcopula.families import names
from jaxcopula.margins import KINDS
from jaxcopula.margins.base import MarginDraws, Resamples, Source
from jaxcopula.margins.empirical import Empirical
from jaxcopula.margins.extreme.distributions import Tail
from jaxcopula.margins.extreme.spliced import Spliced
from jaxcopula.margins.rescaled import Rescaled, Rescaling
from jaxcopula.models import calibration
from jaxcopula.models.varying.regression import Regression

if TYPE_CHECKING:  # a fit of two columns need not load it
    from jaxcopula.copulas.vine.draws import VineDraws


class Settings(NamedTuple):
    """How a posterior was made."""

    prior: str
    m: int | str
    margins: Margins | None  # None for a posterior from counts
    kernel: str
    chains: int
    draws: int
    warmup: int
    thin: int
    seed: int
    dtype: str
    calibrate: bool = True
    per_year: float | None = None  # how many rows a year has, if the fit was told
    stream: int = 0  # a digest of the data, by which different data get different draws from one seed

    @property
    def own_seed(self) -> int:
        return self.seed ^ self.stream << 32


class Running(NamedTuple):
    """What the driver tracks as it goes. The arrays describe the coefficients."""

    mean: np.ndarray
    sd: np.ndarray
    mcse: np.ndarray  # from the spread of the half chains' means, so rough with few chains
    rhat: float  # the worst plain split R-hat, or for short chains in lockstep the nested one
    acceptance: float


class Averaging(NamedTuple):
    """The weights of a fit with m="average", each a dict over m."""

    probabilities: dict[int, float]
    log_evidence: dict[int, float]
    log_evidence_mcse: dict[int, float]
    log_bayes_factor: float  # of dependence (m > 1) against independence (m = 1)


class Moved(NamedTuple):
    """The margins of a `base` fit, each on another scale: at some values of covariates, or after a shift."""

    base: "Record"
    maps: tuple[Rescaling, ...]
    label: str
    at_covariates: bool


@dataclass(frozen=True, eq=False)
class Context:
    """What a fit holds beyond its draws.

    Attributes
    ----------
    call, notices : how it was made, and the warnings that it gave
    events : those that its rows came from
    share : of the rows that are events; the others are quiet windows
    rates : under each draw, a factor on the rows of a year
    regression : what varies with any covariates
    """

    call: str = ""
    notices: tuple[str, ...] = ()
    events: Events | None = None
    share: float = 1.0
    rates: np.ndarray | None = None
    regression: "Regression[Record] | None" = None
    moved: Moved | None = None

    @property
    def has_covariates(self) -> bool:
        """Whether the rows are not a sample of the fit's own distribution."""
        return self.regression is not None or self.moved is not None and self.moved.at_covariates

    def of_pair(self, fit: "PairRecord", first: int, second: int) -> "Context":
        """For that `fit` of two of the columns."""
        events, moved, share = self.events, self.moved, self.share
        if events is not None and events.leading in (None, *fit.names):
            events = events.select(*fit.names)
            share *= len(events) / len(self.events or events)
        if moved is not None:
            base = _pair_of(moved.base, first, second)
            moved = moved._replace(base=base, maps=(moved.maps[first], moved.maps[second]))
        return replace(self, call="", events=events, share=share, moved=moved, regression=None)


class Record(ABC):
    """Draws of a copula of any number of columns, with the margins that go with each and the rows behind them."""

    settings: Settings
    tails: tuple[Tail, ...]
    context: Context

    def __getstate__(self) -> dict[str, Any]:
        """Its fields, without what has been cached, which can be far larger."""
        return {one.name: getattr(self, one.name) for one in fields(cast(Any, self))}

    @property
    @abstractmethod
    def dataset(self) -> Dataset | None:
        """The rows that were fitted, or None for a posterior from counts."""

    @property
    def names(self) -> tuple[str, ...]:
        """Those of the columns."""
        return ("u", "v") if self.dataset is None else self.dataset.names

    @property
    def assumed(self) -> Margins:
        """What the fit took the margins to be."""
        return "uniform" if self.dataset is None else self.settings.margins or "rank"

    @cached_property
    def margins(self) -> list[MarginDraws]:
        """Each column's distribution, as it is under each draw."""
        if (regression := self.context.regression) is not None:
            values = ", ".join(f"{one.name}=..." for one in regression.covariates)
            raise ValueError(f"this fit varies with its covariates, so ask it at some values of them: .at({values})")
        if (moved := self.context.moved) is not None:
            return [Rescaled(one.name, one, own) for one, own in zip(moved.base.margins, moved.maps, strict=True)]
        rows, (sampled, coupling) = self.dataset or Dataset(np.empty((0, 2))), self._ties_to_margins()
        seed, tails = self.settings.own_seed, self.tails
        source = Source(self.names, self.assumed, rows.with_partial, sampled, coupling, seed, tails, rows.design)
        found = KINDS[margins_kind(self.assumed)](source)
        if not tails or not all(isinstance(one, Empirical) for one in found):
            return list(found)
        bodies = cast(list[Empirical], found)
        reordered = calibration.reordered_tails(tails, bodies, calibration.GAIN if self.settings.calibrate else 1)
        by_axis = (tuple(one for one in reordered if one.axis == axis) for axis in range(len(bodies)))
        return [Spliced(body.name, body, own) if own else body for body, own in zip(bodies, by_axis, strict=True)]

    @abstractmethod
    def _ties_to_margins(self) -> tuple[np.ndarray | None, Resamples | Callable[[], np.ndarray]]:
        """The `sampled` and the `coupling` of the margins' `Source`."""

    if TYPE_CHECKING:  # a pair has it as a field, which a property here would block

        @property
        def copula_draws(self) -> CopulaDraws: ...


@dataclass(frozen=True, eq=False, repr=False)
class PairRecord(Record):
    """The fields of a `Posterior`, which describes them."""

    settings: Settings
    basis: Basis
    running: Running
    copula_draws: PairDraws
    observations: Dataset | None = None
    counts: np.ndarray | None = None
    averaging: Averaging | None = None
    margin_draws: np.ndarray | None = None
    statistic_mean: np.ndarray | None = None
    statistic_draws: np.ndarray | None = None
    tails: tuple[Tail, ...] = ()
    context: Context = Context()

    @property
    def dataset(self) -> Dataset | None:
        return self.observations

    @property
    def uncalibrated(self) -> "PairRecord":
        """With the chains' own positions as its draws, for diagnostics."""
        own = self.copula_draws.uncalibrated
        return self if own is self.copula_draws else replace(self, copula_draws=own)

    @property
    def orders(self) -> np.ndarray | None:
        """With m="average", each draw's m. Its matrix is then the leading m x m block of its `coefficients`."""
        return self.copula_draws.describe()[1].get("orders")

    @property
    def m_probabilities(self) -> dict[int, float]:
        """The posterior probability of each m."""
        return dict(self.averaging.probabilities) if self.averaging else {self.basis.order: 1.0}

    @property
    def log_bayes_factor(self) -> float:
        """The log Bayes factor of dependence against independence."""
        if self.averaging is None:
            raise ValueError('the Bayes factor against independence needs a fit with m="average"')
        return self.averaging.log_bayes_factor

    @property
    def bayes_factor(self) -> float:
        """The Bayes factor of dependence against independence."""
        with np.errstate(over="ignore"):
            return float(np.exp(self.log_bayes_factor))

    def _ties_to_margins(self) -> tuple[np.ndarray | None, Callable[[], np.ndarray]]:
        draws = self.copula_draws
        return self.margin_draws, lambda: draws.measure("spearman_rho").ravel() if draws.kept else np.zeros(1)


@dataclass(frozen=True, eq=False, repr=False)
class VineRecord(Record):
    """The fields of a `Vine`, which describes them."""

    settings: Settings
    table: Dataset
    vine_draws: "VineDraws"
    truncation: int
    tails: tuple[Tail, ...] = ()
    pair_records: Mapping[Edge, PairRecord] = field(default_factory=dict)
    context: Context = Context()

    @property
    def dataset(self) -> Dataset:
        return self.table

    @property
    def copula_draws(self) -> "VineDraws":
        """The copula, as it is under each draw."""
        return self.vine_draws

    @property
    def structure(self) -> np.ndarray:
        """The R-vine matrix in pyvinecopulib's form, whose entries are the columns' positions from 1."""
        return self.vine_draws.trees.matrix

    def _ties_to_margins(self) -> tuple[None, Resamples]:
        masses = self.table.design.masses(len(self.table))
        return None, Resamples(masses, self.vine_draws.count, self.settings.own_seed)


@dataclass(frozen=True, eq=False, repr=False)
class MarginRecord(Record):
    """The fields of a `Margin`, which describes them."""

    settings: Settings
    table: Dataset
    tails: tuple[Tail, ...] = ()
    context: Context = Context()

    @property
    def dataset(self) -> Dataset:
        return self.table

    @property
    def copula_draws(self) -> UniformDraws:
        """The copula of one column, which is the same under every draw."""
        return UniformDraws(self.settings.chains * self.settings.draws)

    def _ties_to_margins(self) -> tuple[None, Callable[[], np.ndarray]]:
        return None, lambda: np.zeros(self.copula_draws.count)


Fitted = TypeVar("Fitted", PairRecord, VineRecord, MarginRecord)


_Pair = TypeVar("_Pair", bound=PairRecord)
_Vine = TypeVar("_Vine", bound=VineRecord)


def transposed(fit: _Pair) -> _Pair:
    if fit.context.regression is not None:
        raise ValueError("a fit with covariates is transposed at some values of them: .at(...).transposed()")
    running, margins = fit.running, fit.settings.margins
    if isinstance(margins, Histogram):
        margins = Histogram(margins.second, margins.first)
    elif margins is not None:
        margins = of_columns(margins, 1, 0)
    swapped = replace(
        fit,
        settings=fit.settings._replace(margins=margins, prior=names.transposed(fit.settings.prior)),
        running=running._replace(mean=running.mean.T, sd=running.sd.T, mcse=running.mcse.T),
        copula_draws=fit.copula_draws.transposed(),
        observations=None if fit.observations is None else fit.observations.swapped(),
        counts=None if fit.counts is None else read_only(fit.counts.T.copy()),
        margin_draws=None if fit.margin_draws is None else fit.margin_draws[:, :, ::-1],
        statistic_mean=None,
        statistic_draws=None,
        tails=tuple(sorted((replace(one, axis=1 - one.axis) for one in fit.tails), key=lambda one: one.axis)),
    )
    return replace(swapped, context=fit.context.of_pair(swapped, 1, 0))


def with_own_pairs(fit: _Vine) -> _Vine:
    """With its rows and tails in the first tree's pairs, so that those give answers in the data's units too."""

    def own(edge: Edge, pair: PairRecord) -> PairRecord:
        axes = {} if edge.given else {edge.first: 0, edge.second: 1}
        if axes and not is_known(fit.assumed):
            pair = replace(pair, observations=fit.table.pair(edge.first, edge.second, bool(fit.tails)))
        return replace(
            pair, tails=tuple(replace(tail, axis=axes[tail.axis]) for tail in fit.tails if tail.axis in axes)
        )

    return replace(fit, pair_records={edge: own(edge, pair) for edge, pair in fit.pair_records.items()})


def pair_at(fit: VineRecord, edge: Edge) -> PairRecord:
    """A dependent pair. One of the first tree has the vine's events, with its own rate, and its margins' moves."""
    pair = fit.pair_records[edge]
    if edge.given or fit.context.events is fit.context.moved is fit.context.regression is None:
        return pair
    if (regression := fit.context.regression) is not None:  # which leaves it questions on the copula's scale alone
        return replace(pair, context=Context(regression=replace(regression, margins={}, dependence={}, rate=None)))
    context, per_year = fit.context.of_pair(pair, edge.first, edge.second), fit.settings.per_year
    settings = pair.settings._replace(per_year=per_year and per_year * context.share / fit.context.share)
    return replace(pair, settings=settings, context=context)


def _pair_of(fit: Record, first: int, second: int) -> PairRecord:
    """The fit of two of its columns, in that order."""
    if isinstance(fit, VineRecord):
        return pair_at(fit, Edge(first, second))
    assert isinstance(fit, PairRecord)
    return fit if first < second else transposed(fit)
