"""The posterior of one data set."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxcopula import diagnostics
from jaxcopula.checks import one_of, storable
from jaxcopula.copulas import measures
from jaxcopula.copulas.base import Copula, frechet_clip, unit_points
from jaxcopula.copulas.bases import Basis, Indicator
from jaxcopula.copulas.matrix import MatrixCopula
from jaxcopula.data.observations import Observations
from jaxcopula.posterior import answers, assessment, bands, export
from jaxcopula.posterior.answers import Answer, Condition
from jaxcopula.posterior.scales import Scale, scales_of
from jaxcopula.posterior.summary import Summary, headline, summarise

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Measure = str | Callable[[Copula], Any]


class Settings(NamedTuple):
    """How a posterior was made."""

    prior: str
    m: int | str
    margins: Any  # a name, a pair of distributions or a `Histogram`; None for a posterior from counts
    kernel: str
    chains: int
    draws: int
    warmup: int
    thin: int
    seed: int
    dtype: str


class Running(NamedTuple):
    """What the driver tracks whether or not draws are kept. The arrays describe the coefficients."""

    mean: np.ndarray
    sd: np.ndarray
    mcse: np.ndarray  # from the spread of the half chains' means, so rough with few chains
    rhat: float  # the worst plain split R-hat
    acceptance: float


class Averaging(NamedTuple):
    """The weights of a fit with m="average", each a dict over m."""

    probabilities: dict[int, float]
    log_evidence: dict[int, float]
    log_evidence_mcse: dict[int, float]
    log_bayes_factor: float  # of dependence (m > 1) against independence (m = 1)


@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """Draws of a copula, with the Bayes estimate, intervals and diagnostics.

    Attributes
    ----------
    coefficients : (chains, draws, size, size) draws in `basis`, or None if they were not kept
    orders : with m="average", each draw's m; its matrix is then the leading m x m block of its coefficients
    observations : the rows that were fitted, or None for a posterior from counts
    counts : the table of cell counts, where the likelihood depends on one
    margin_draws : with histogram margins, (chains, draws, 2, edges) values of each cdf at its bin edges, padded with 1
    """

    settings: Settings
    basis: Basis
    running: Running
    coefficients: np.ndarray | None = None
    orders: np.ndarray | None = None
    observations: Observations | None = None
    counts: np.ndarray | None = None
    averaging: Averaging | None = None
    margin_draws: np.ndarray | None = None
    statistic_mean: np.ndarray | None = None
    statistic_draws: np.ndarray | None = None

    def __repr__(self) -> str:
        return headline(self)

    @property
    def names(self) -> tuple[str, str]:
        """The two column names."""
        return ("u", "v") if self.observations is None else self.observations.names

    @property
    def draw_count(self) -> int:
        """How many draws were kept, over all chains."""
        return self._kept().shape[0] * self._kept().shape[1]

    @cached_property
    def scales(self) -> list[Scale]:
        """The two margins, as they are under each draw."""
        return scales_of(self)

    @cached_property
    def copula(self) -> MatrixCopula:
        """The Bayes estimate: the posterior mean of the copula."""
        return MatrixCopula(self.running.mean, self.basis)

    @property
    def mean(self) -> np.ndarray:
        """The posterior mean of the doubly stochastic matrix."""
        return self.copula.matrix

    @property
    def m(self) -> int:
        """The order of `draws` and `mean`."""
        return self.basis.order

    @cached_property
    def draws(self) -> np.ndarray:
        """Doubly stochastic matrices, (chains, draws, m, m). Smooth and averaged fits are projected on that grid."""
        if self.orders is None:
            return self.basis.to_matrix(self._kept())
        return self.evaluate(lambda basis, mass: basis.project(mass * basis.size, self.m))

    @property
    def m_probabilities(self) -> dict[int, float]:
        """The posterior probability of each m."""
        return dict(self.averaging.probabilities) if self.averaging else {self.m: 1.0}

    @property
    def log_bayes_factor(self) -> float:
        """The log Bayes factor of dependence against independence."""
        if self.averaging is None:
            raise ValueError('the Bayes factor against independence needs a fit with m="average"')
        return self.averaging.log_bayes_factor

    @property
    def bayes_factor(self) -> float:
        with np.errstate(over="ignore"):
            return float(np.exp(self.log_bayes_factor))

    def evaluate(self, function: Callable[..., np.ndarray], *extras: np.ndarray) -> np.ndarray:
        """Apply `function(basis, mass)`, which maps a stack (b, size, size) of mixture weights to (b, ...), to every
        draw. The result has shape (chains, draws, ...). Each of `extras` has a first axis over all the draws, and its
        matching rows are passed on as a further argument."""
        kept = self._kept()
        flat = kept.reshape(-1, *kept.shape[2:])
        groups = [(self.basis, np.arange(len(flat)))]
        if self.orders is not None:
            groups = [(Indicator(int(m)), np.flatnonzero(self.orders == m)) for m in np.unique(self.orders)]
        result = None
        for basis, rows in groups:
            start, step = 0, 1
            while start < len(rows):
                part = rows[start : start + step]
                mass = flat[part, : basis.size, : basis.size].astype(np.float64) / basis.size
                values = np.asarray(function(basis, mass, *(extra[part] for extra in extras)))
                if result is None:
                    storable("the values at every draw", 8 * len(flat) * values[0].size, "ask for fewer points")
                    result = np.empty((len(flat), *values.shape[1:]))
                result[part] = values
                start, step = start + step, max(1, 2**20 // (basis.size * max(basis.size, values[0].size)))
        assert result is not None
        return result.reshape(*kept.shape[:2], *result.shape[1:])

    def values(self, measure: Measure) -> np.ndarray:
        """Draws, (chains, draws, ...), of "kendall_tau", "spearman_rho", "blomqvist_beta" or a function of a copula."""
        if callable(measure):
            return self.evaluate(
                lambda basis, mass: np.array([measure(MatrixCopula(w * basis.size, basis)) for w in mass])
            )
        return self.evaluate(measures.MEASURES[one_of("measure", measure, measures.MEASURES)])

    def interval(self, measure: Measure, level: float = 0.9) -> tuple[Any, Any]:
        """The equal-tailed credible interval (low, high) of a measure."""
        low, high = bands.pointwise(self.values(measure), level)
        return (float(low), float(high)) if low.ndim == 0 else (low, high)

    def cdf_draws(self, u: ArrayLike) -> np.ndarray:
        """Draws of the cdf at the points `u` (..., 2), of shape (chains, draws, ...)."""
        points = unit_points(u)
        values = self.evaluate(lambda basis, mass: measures.cdf(basis, mass, *points.reshape(-1, 2).T))
        return values.reshape(values.shape[:2] + points.shape[:-1])

    def cdf_band(self, u: ArrayLike, level: float = 0.9, simultaneous: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """A credible band (low, high) for the cdf at the points `u`: at each alone, or at all of them together."""
        low, high = (bands.simultaneous if simultaneous else bands.pointwise)(self.cdf_draws(u), level)
        a, b = np.moveaxis(unit_points(u), -1, 0)
        return frechet_clip(low, a, b), frechet_clip(high, a, b)

    def rhat(self, measure: Measure | None = None) -> np.ndarray:
        """Rank-normalised split R-hat of a measure, or of every cell of the matrix."""
        return diagnostics.rhat(self._traces(measure))

    def ess(self, measure: Measure | None = None, *, tail: bool = False) -> np.ndarray:
        """The bulk, or the tail, effective sample size of a measure, or of every cell."""
        return (diagnostics.tail_ess if tail else diagnostics.ess)(self._traces(measure))

    def mcse(self, measure: Measure | None = None) -> np.ndarray:
        """The Monte Carlo standard error of the mean of a measure, or of every cell."""
        return diagnostics.mcse(self._traces(measure))

    def exceedance(self, x: ArrayLike, y: ArrayLike, how: str = "and", *, level: float = 0.9) -> Answer:
        """P(X > x and Y > y), or with how="or" the chance of either, in the data's units. Thresholds broadcast."""
        return answers.exceedance(self, x, y, how, level)

    def return_period(
        self, x: ArrayLike, y: ArrayLike, how: str = "and", *, per_year: float = 1, level: float = 0.9
    ) -> Answer:
        """The mean years between such exceedances, when a year has `per_year` independent rows."""
        return answers.return_period(self.exceedance(x, y, how, level=level), per_year)

    def conditional_exceedance(
        self, threshold: ArrayLike, *, given: str | int, at: Any = None, above: Any = None, level: float = 0.9
    ) -> Answer:
        """The chance that the other column exceeds `threshold`, when column `given` is `at` or `above` a value.

        `given` is a name, or a position from 1 as in `read_table`.
        """
        return answers.conditional_exceedance(self, threshold, Condition.parse(self, given, at, above), level)

    def conditional_quantile(
        self, q: ArrayLike, *, given: str | int, at: Any = None, above: Any = None, level: float = 0.9
    ) -> Answer:
        """The other column's q-quantile under such a condition. The estimate is the posterior median."""
        return answers.conditional_quantile(self, q, Condition.parse(self, given, at, above), level)

    def sample(
        self, n: int, seed: Any = 0, *, given: str | int | None = None, at: Any = None, above: Any = None
    ) -> np.ndarray:
        """(n, 2) posterior predictive rows in the data's units. Empirical margins give only values that were seen."""
        free = given is None and at is None and above is None
        return answers.sample(self, n, None if free else Condition.parse(self, given, at, above), seed)

    def check(self, copula: Any, *, replicates: int = 499, level: float = 0.9, seed: Any = 0) -> assessment.Check:
        """Could `copula` have made the data, and how far is it from the posterior?

        It needs `cdf`, for points of shape (n, 2), and one of `sample`, `simulate` and `rvs`.
        """
        return assessment.check(self, copula, replicates, level, seed)

    def log_score(self, data: Any) -> float:
        """The mean log predictive copula density of held-out rows, in the data's units. Independence scores 0."""
        return assessment.log_score(self, data)

    def summary(self, level: float = 0.9) -> Summary:
        """The model, estimates, intervals and diagnostics: print it, or take `to_dict()`."""
        return summarise(self, level)

    def plot(self, ax: Any = None) -> "Figure":
        """An overview: density on uniform and on normal margins, tails, cdf, traces and data.

        With `ax`, one or several axes, as many of those panels as there are axes.
        """
        return _plots().overview(self, ax)

    def plot_density(self, ax: "Axes | None" = None, *, margins: str = "uniform") -> "Axes":
        """The estimated density and the data, on "uniform" or "normal" margins."""
        return _plots().density(self, ax, margins)

    def plot_cdf(self, ax: "Axes | None" = None, *, level: float = 0.9) -> "Axes":
        """The cdf along the diagonal, less that of independence, with pointwise and simultaneous bands."""
        return _plots().cdf(self, ax, level)

    def plot_tails(self, ax: "Axes | None" = None, *, level: float = 0.9) -> "Axes":
        """The lower and upper tail concentration functions, with a pointwise band."""
        return _plots().tails(self, ax, level)

    def plot_trace(self, ax: "Axes | None" = None, *, measure: Measure = "spearman_rho") -> "Axes":
        """A measure along the first eight chains."""
        return _plots().trace(self, ax, measure)

    def to_arviz(self) -> Any:
        """The draws as an `InferenceData` under ArviZ 0.x, or a `DataTree` under 1.x."""
        return export.to_arviz(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file that `jaxcopula.load` reads. If this fails, an earlier file at `path` is left whole."""
        from jaxcopula.posterior.storage import save  # which needs this module

        save(self, path)

    def _traces(self, measure: Measure | None) -> np.ndarray:
        return self.draws if measure is None else self.values(measure)

    def _kept(self) -> np.ndarray:
        if self.coefficients is None:
            raise ValueError("this needs the draws, which were not kept; sample again without keep_draws=False")
        return self.coefficients


def _plots() -> Any:
    """Imported on use, since Matplotlib is slow to load."""
    from jaxcopula.posterior import plots

    return plots
