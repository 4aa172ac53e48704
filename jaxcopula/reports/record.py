"""All that a fit leaves behind, which is what every report reads and what is saved."""

from dataclasses import dataclass, fields
from enum import Enum, auto
from functools import cached_property
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from jaxcopula import margins
from jaxcopula.arrays import read_only
from jaxcopula.copulas.bases import Basis, Hats
from jaxcopula.data.assumptions import Margins, margins_kind
from jaxcopula.data.design import Design
from jaxcopula.data.observations import Observations
from jaxcopula.draws.copula_draws import CopulaDraws
from jaxcopula.draws.deep_draws import DeepDraws
from jaxcopula.draws.measures import values
from jaxcopula.draws.running import Averaging, Running
from jaxcopula.margins.base import Margin, Source
from jaxcopula.margins.laws import Tail
from jaxcopula.shapes.draws import ShapeDraws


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


class Omitted(Enum):
    IN_SHAPES = auto()  # the draws were kept, as `shapes` alone


class _Coefficients:
    """A field that works out what was omitted, when it is read."""

    def __get__(self, record: "Record | None", owner: type) -> np.ndarray | None:
        if record is None:
            return None  # the field's default
        given = vars(record)["coefficients"]
        return record._cell_masses if given is Omitted.IN_SHAPES else given

    def __set__(self, record: "Record", value: np.ndarray | Omitted | None) -> None:
        vars(record)["coefficients"] = value


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    """The fields of a `Posterior`, which describes them, and the draws and margins that they amount to."""

    settings: Settings
    basis: Basis
    running: Running
    coefficients: _Coefficients = _Coefficients()
    orders: np.ndarray | None = None
    observations: Observations | None = None
    counts: np.ndarray | None = None
    averaging: Averaging | None = None
    margin_draws: np.ndarray | None = None
    statistic_mean: np.ndarray | None = None
    statistic_draws: np.ndarray | None = None
    shapes: ShapeDraws | None = None
    tails: tuple[Tail, ...] = ()

    def __getstate__(self) -> dict[str, object]:
        """Without what has been cached, which can be far larger."""
        return held(self)

    @property
    def names(self) -> tuple[str, str]:
        """The two column names."""
        return ("u", "v") if self.observations is None else self.observations.names

    @cached_property
    def copula_draws(self) -> CopulaDraws:
        """The copula, as it is under each draw."""
        if self.shapes is not None:
            run = None if held(self)["coefficients"] is None else (self.settings.chains, self.settings.draws)
            return DeepDraws(self.basis, self.running.mean, None, shapes=self.shapes, kept_run=run)
        return CopulaDraws(self.basis, self.running.mean, self.coefficients, self.orders)

    @cached_property
    def scales(self) -> list[Margin]:
        """The two margins, as they are under each draw."""
        assumed: Margins = "uniform"
        rows, design = np.empty((0, 2)), Design()
        if self.observations is not None and self.settings.margins is not None:
            assumed, rows, design = self.settings.margins, self.observations.with_partial, self.observations.design
        source = Source(self.names, assumed, rows, self.margin_draws, self._rho, self.settings.seed, self.tails, design)
        return margins.KINDS[margins_kind(assumed)](source)

    @property
    def m_probabilities(self) -> dict[int, float]:
        """The posterior probability of each m."""
        return dict(self.averaging.probabilities) if self.averaging else {self.basis.order: 1.0}

    @property
    def shape_probabilities(self) -> dict[str, float]:
        """Under the smooth prior, the posterior probability of each parametric shape, from the largest down."""
        if self.shapes is None:
            raise ValueError("shape probabilities need the smooth prior, and a fit that was not saved in format 1")
        return self.shapes.probabilities()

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

    @cached_property
    def _cell_masses(self) -> np.ndarray:
        """Each draw's, in the sampler's own cells and times their number along a side."""
        edges = cast(Hats, self.basis).cell_edges
        return read_only(self.copula_draws.evaluate(lambda basis, mass: self.basis.size * basis.in_cells(mass, edges)))

    def _rho(self) -> np.ndarray:
        return values(self, "spearman_rho").ravel() if self.copula_draws.kept else np.zeros(1)


R = TypeVar("R", bound=Record)


def held(record: Record) -> dict[str, Any]:
    """The fields as they were given, with nothing worked out."""
    return {field.name: vars(record)[field.name] for field in fields(record)}


def changed(record: R, **changes: object) -> R:
    """As `dataclasses.replace`, which would work out what was omitted."""
    given: dict[str, Any] = held(record) | changes
    return type(record)(**given)
