"""The objects that users hold: `Margin` for one column, `Posterior` for two, `Vine` for more, and the `Fit` of all."""

import numbers
import os
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from jaxcopula._core.arrays import read_only
from jaxcopula.copulas.bases import Basis
from jaxcopula.copulas.matrix import MatrixCopula
from jaxcopula.copulas.pair_draws import MatrixDraws, PairDraws
from jaxcopula.copulas.vine.structure import Edge
from jaxcopula.data.dataset import Dataset
from jaxcopula.data.dated.table import Events
from jaxcopula.margins.base import MarginDraws
from jaxcopula.margins.extreme.distributions import Tail
from jaxcopula.models.record import (
    Averaging,
    Context,
    MarginRecord,
    PairRecord,
    Record,
    Running,
    Settings,
    VineRecord,
    pair_at,
    transposed,
)
from jaxcopula.posterior import export, report, scenarios, storage
from jaxcopula.posterior.answers import (
    contours,
    design,
    events,
    goodness,
    hypotheses,
    isolines,
    margin_forms,
    measures,
    pair_forms,
    risk,
    score,
    simulation,
)
from jaxcopula.posterior.batch import PosteriorBatch
from jaxcopula.posterior.effects import Effects, effects_of
from jaxcopula.posterior.plots import copula as copula_plots
from jaxcopula.posterior.plots import effects as effect_plots
from jaxcopula.posterior.plots import extremes as extreme_plots
from jaxcopula.posterior.plots import margins as margin_plots
from jaxcopula.posterior.plots import vine as vine_plots
from jaxcopula.posterior.summary import headline, summarise

if TYPE_CHECKING:
    from jaxcopula.copulas.vine.copula import VineCopula

Names = tuple[str, ...]


class Fit(Record):
    """What a fit of any number of columns can be asked."""

    # Each of these functions takes the fit first, and so serves as a method.
    exceedance = events.exceedance
    return_period = events.return_period
    quantile = risk.quantile
    return_level = risk.return_level
    expected_shortfall = risk.expected_shortfall
    expectation = risk.expectation
    sample = simulation.sample

    __repr__ = headline
    summary = summarise
    plot_return_levels = margin_plots.return_levels
    plot_quantiles = margin_plots.quantiles
    plot_mean_excess = margin_plots.mean_excess
    plot_threshold_stability = margin_plots.threshold_stability
    save = storage.save
    report = report.report

    shifted = scenarios.shifted
    design_life = scenarios.design_life
    plot_effects = effect_plots.plot
    probability = hypotheses.probability

    def at(self, values: Mapping[str, Any] | None = None, /, **by_name: Any) -> Any:  # a fit of this class, or a batch
        """For a fit with covariates, the ordinary fit at some values of them.

        Outside the rows' range it warns. Each effect then follows its overall straight line, from where its curve
        ended, with a slope whose uncertainty widens the intervals.

        Parameters
        ----------
        values, **by_name : a value for every covariate; a date may also be a year. Arrays of one length give a curve.

        Returns
        -------
        A fit of the same kind, or for arrays a `PosteriorBatch`, whose answers have a first axis along them.

        Examples
        --------
        >>> year = np.arange(1950, 2020)
        >>> peaks = np.random.default_rng(0).gumbel(size=(70, 2)) + 0.05 * (year[:, None] - 1950)
        >>> post = jc.fit(peaks, tails="gev", covariates={"year": year})
        >>> post.at(year=1950).return_level(10, "x").high < post.at(year=2019).return_level(10, "x").low
        True
        """
        points = np.array(scenarios.points_of(self, dict(values or {}) | by_name))
        if points.ndim == 1:
            return scenarios.at_point(self, points)
        # Its few points differ in the size of their tables, and each size would take longer to compile than they do.
        return PosteriorBatch(points.shape[1], lambda index: scenarios.at_point(self, points[:, index]), compiled=False)

    @property
    def events(self) -> Events | None:
        """Those that were fitted, if the rows came from a dated record."""
        return self.context.events

    @property
    def effects(self) -> Effects:
        """For a fit with covariates, what varies with each of them. It prints as a table, and has `to_dict()`."""
        return effects_of(self)

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    @property
    def draw_count(self) -> int:
        """How many draws were kept, over all chains."""
        return self.copula_draws.count

    @property
    def scales(self) -> list[MarginDraws]:
        """Another name for `margins`."""
        return self.margins


class Margin(Fit, MarginRecord):
    """Draws of one column's distribution, with return levels and their intervals. `fit_margin` and `load` make one.

    Attributes
    ----------
    settings : how it was made
    table : the values that were fitted
    tails : with `tails=`, its extreme-value distributions
    """

    exceedance = margin_forms.exceedance  # type: ignore[assignment]
    return_period = margin_forms.return_period  # type: ignore[assignment]
    quantile = margin_forms.quantile  # type: ignore[assignment]
    return_level = margin_forms.return_level
    expected_shortfall = margin_forms.expected_shortfall  # type: ignore[assignment]
    expectation = margin_forms.expectation  # type: ignore[assignment]
    plot = margin_plots.overview


class JointFit(Fit):
    """What a fit of two or more columns can be asked as well."""

    kendall_tau = measures.kendall_tau
    log_score = score.log_score
    design_event = design.design_event
    design_events = design.design_events
    ensemble = design.ensemble
    plot_chi = extreme_plots.chi

    def draw(self, i: int) -> Any:  # a `Copula` for a pair, and a `VineCopula` for a vine
        """One draw of the copula.

        Parameters
        ----------
        i : its position from 0, with the chains one after another. It is the same as in every `Answer`'s `draws`.

        Returns
        -------
        A `Copula`, or for a vine a `VineCopula`.

        Examples
        --------
        >>> post = jc.fit(jc.families.Gumbel(2.0).sample(200))
        >>> print(np.isclose(post.draw(7).kendall_tau(), post.kendall_tau().draws[7]))
        True
        """
        if isinstance(i, bool) or not isinstance(i, numbers.Integral) or not -self.draw_count <= i < self.draw_count:
            raise ValueError(f"there are {self.draw_count:,} draws, numbered from 0, so there is no draw {i!r}")
        return self.copula_draws.draw(int(i) % self.draw_count)


class Posterior(JointFit, PairRecord):
    """Draws of a copula, with the Bayes estimate, intervals, answers and diagnostics. `fit` and `load` make one.

    Attributes
    ----------
    settings : how it was made
    running : the mean, spread and diagnostics of the sampler's coefficients in `basis`, which need no kept draws
    copula_draws : the draws, as a pytree
    tails : with `tails=`, the extreme-value distributions of the margins
    observations : the rows that were fitted, or None for a posterior from counts
    counts : the table of cell counts, where the likelihood depends on one
    averaging : with m="average", the probability and the evidence of each m
    margin_draws : with histogram margins, (chains, draws, 2, edges) values of each cdf at its bin edges, padded with 1
    statistic_mean, statistic_draws : of the run's `statistic`
    """

    exceedance = pair_forms.exceedance  # type: ignore[assignment]
    return_period = pair_forms.return_period  # type: ignore[assignment]
    conditional_exceedance = pair_forms.conditional_exceedance
    conditional_quantile = pair_forms.conditional_quantile
    isoline = isolines.isoline
    contour = contours.contour
    check = goodness.check

    parameters = measures.parameters
    values = measures.values
    interval = measures.interval
    cdf_draws = measures.cdf_draws
    cdf_band = measures.cdf_band
    rhat = measures.rhat
    ess = measures.ess
    mcse = measures.mcse

    plot = copula_plots.overview
    plot_density = copula_plots.density
    plot_cdf = copula_plots.cdf
    plot_tails = copula_plots.tails
    plot_trace = copula_plots.trace
    plot_return_periods = extreme_plots.return_periods
    plot_contours = extreme_plots.contours
    to_arviz = export.to_arviz

    def __init__(
        self,
        settings: Settings,
        basis: Basis,
        running: Running,
        coefficients: np.ndarray | None = None,
        orders: np.ndarray | None = None,
        observations: Dataset | None = None,
        counts: np.ndarray | None = None,
        averaging: Averaging | None = None,
        margin_draws: np.ndarray | None = None,
        statistic_mean: np.ndarray | None = None,
        statistic_draws: np.ndarray | None = None,
        shapes: PairDraws | None = None,
        tails: tuple[Tail, ...] = (),
        *,
        copula_draws: PairDraws | None = None,
        context: Context = Context(),  # noqa: B008
    ) -> None:
        """The draws come as `shapes`, or as `coefficients` with any `orders`, or else as `copula_draws`."""
        if shapes is not None or copula_draws is None or coefficients is not None:
            copula_draws = MatrixDraws.of(basis, running.mean, coefficients, orders) if shapes is None else shapes
        rest = observations, counts, averaging, margin_draws, statistic_mean, statistic_draws, tails, context
        super().__init__(settings, basis, running, copula_draws, *rest)

    @classmethod
    def of(cls, record: PairRecord) -> Self:
        return cls(**record.__getstate__())

    @property
    def copula(self) -> MatrixCopula:
        """The Bayes estimate: the posterior mean of the copula."""
        return self.copula_draws.estimate

    @property
    def mean(self) -> np.ndarray:
        """The posterior mean of the doubly stochastic matrix."""
        return self.copula.matrix

    @property
    def m(self) -> int:
        """The order of `draws` and `mean`."""
        return self.basis.order

    @property
    def draws(self) -> np.ndarray:
        """Doubly stochastic matrices, (chains, draws, m, m). Smooth and averaged fits are projected on that grid."""
        return self.copula_draws.matrices

    @cached_property
    def coefficients(self) -> np.ndarray | None:
        """(chains, draws, size, size) in `basis`, if the draws were kept. For the smooth prior, a coarse view."""
        if self.shapes is None or not self.shapes.kept:
            return self.copula_draws.describe()[1].get("coefficients")
        size, edges = self.basis.size, self.basis.cell_edges
        return read_only(self.evaluate(lambda basis, mass: size * basis.in_cells(mass, edges)))

    @property
    def shapes(self) -> PairDraws | None:
        """The `copula_draws` if they are parameters, as under the smooth prior, and None if they are matrices."""
        return None if isinstance(self.copula_draws, MatrixDraws) else self.copula_draws

    @property
    def family_probabilities(self) -> dict[str, float]:
        """Under the smooth prior, the posterior probability of each parametric family, from the largest down."""
        if (found := self.copula_draws.family_probabilities) is None:
            raise ValueError("family probabilities need the smooth prior, and a fit that was not saved in format 1")
        return found

    shape_probabilities = family_probabilities

    def evaluate(self, function: Callable[..., np.ndarray], *extras: np.ndarray) -> np.ndarray:
        """Apply a function of the mixture weights to every draw, a stack at a time.

        Parameters
        ----------
        function : takes a basis and a stack (b, size, size) of weights, and gives an array (b, ...)
        *extras : arrays with a first axis over all the draws, whose matching rows are further arguments

        Returns
        -------
        An array of shape (chains, draws, ...).

        Examples
        --------
        >>> post = jc.fit(jc.families.Gumbel(2.0).sample(200))
        >>> print(post.evaluate(lambda basis, mass: mass.sum((1, 2))).mean().round(6))
        1.0
        """
        return self.copula_draws.evaluate(function, *extras)

    def transposed(self) -> Self:
        """The same draws, as a fit of the two columns in the other order. A run's `statistic` is left behind.

        Returns
        -------
        A `Posterior`.

        Examples
        --------
        >>> jc.fit(jc.families.Gumbel(2.0).sample(200)).transposed().names
        ('y', 'x')
        """
        return transposed(self)


class PairFits(dict[Names, Posterior]):
    """Its keys are in the table's order. The other order gives the transposed fit."""

    def __missing__(self, names: Names) -> Posterior:
        if not isinstance(names, tuple) or (other := self.get(names[::-1])) is None:
            raise KeyError(names)
        return other.transposed()


class VineEdge(NamedTuple):
    """Two columns given some others, in a tree that is counted from 1. An independent pair has no posterior."""

    tree: int
    first: str
    second: str
    given: tuple[str, ...]
    posterior: Posterior | None


class _DependentPairs(PairFits):
    def __missing__(self, names: Names) -> Posterior:
        if isinstance(names, tuple) and names[::-1] in self:
            return super().__missing__(names)
        raise KeyError(f"{names!r} is not a dependent pair; those that were taken as independent are in `edges` alone")


class Vine(JointFit, VineRecord):
    """Draws of a vine copula and its margins, with answers and their intervals. `fit_vine` and `load` make one.

    The intervals carry the uncertainty of every pair and margin. They take the structure and any truncation as known,
    and assume that a pair's copula does not change with the columns that it is given.

    Attributes
    ----------
    settings : how it was made
    table : the rows that were fitted, with any `frequencies` written out
    vine_draws : the draws of all the pairs, as a pytree
    truncation : the number of trees that were fitted
    tails : with `tails=`, the extreme-value distributions of the margins
    """

    plot = vine_plots.tree_plot
    plot_pairs = vine_plots.pairs_plot

    @property
    def edges(self) -> list[VineEdge]:
        """Every pair up to the truncation, tree by tree."""
        return [self._named(edge) for edge in self.vine_draws.trees.listed(self.truncation)]

    @property
    def pairs(self) -> dict[Names, Posterior]:
        """The dependent pairs by their two columns, in either order. After the first tree, they are conditional."""
        return _DependentPairs({(edge.first, edge.second): edge.posterior for edge in self.edges if edge.posterior})

    @property
    def copula(self) -> "VineCopula":
        """The estimate: the vine of each pair's posterior mean."""
        return self.vine_draws.estimate

    @cached_property
    def _posteriors(self) -> dict[Edge, Posterior]:
        return {edge: Posterior.of(pair_at(self, edge)) for edge in self.pair_records}

    def _named(self, edge: Edge) -> VineEdge:
        given = tuple(self.names[column] for column in sorted(edge.given))
        return VineEdge(edge.tree, self.names[edge.first], self.names[edge.second], given, self._posteriors.get(edge))


def load(path: str | os.PathLike[str]) -> Posterior | Any:  # with `Vine`, callers would have to narrow it
    """Read a file that `save` wrote. Nothing in the file is run.

    Parameters
    ----------
    path : a file from this release or an earlier one

    Returns
    -------
    The `Posterior`, `Vine` or `Margin` that was saved.

    Examples
    --------
    >>> jc.fit(jc.families.Gumbel(2.0).sample(200)).save("example.fit")
    >>> len(jc.load("example.fit").observations)
    200
    """
    record = storage.read(path)
    if isinstance(record, PairRecord):
        return Posterior.of(record)
    return (Vine if isinstance(record, VineRecord) else Margin)(**vars(record))
