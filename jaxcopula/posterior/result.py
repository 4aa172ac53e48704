"""The posterior of one data set."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxcopula import diagnostics
from jaxcopula.checks import one_of, storable
from jaxcopula.copulas import measures
from jaxcopula.copulas.base import Copula, frechet_clip, unit_values
from jaxcopula.copulas.bases import Basis, Indicator
from jaxcopula.copulas.matrix import MatrixCopula
from jaxcopula.data.observations import Observations
from jaxcopula.posterior import bands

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

    def evaluate(self, function: Callable[[Basis, np.ndarray], np.ndarray]) -> np.ndarray:
        """Apply `function(basis, mass)`, which maps a stack (b, size, size) of mixture weights to (b, ...), to every
        draw. The result has shape (chains, draws, ...)."""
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
                values = np.asarray(
                    function(basis, flat[part, : basis.size, : basis.size].astype(np.float64) / basis.size)
                )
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
        points = unit_values(u)
        if points.shape[-1:] != (2,):
            raise ValueError(f"points must have shape (..., 2), not {points.shape}")
        values = self.evaluate(lambda basis, mass: measures.cdf(basis, mass, *points.reshape(-1, 2).T))
        return values.reshape(values.shape[:2] + points.shape[:-1])

    def cdf_band(self, u: ArrayLike, level: float = 0.9, simultaneous: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """A credible band (low, high) for the cdf at the points `u`: at each alone, or at all of them together."""
        low, high = (bands.simultaneous if simultaneous else bands.pointwise)(self.cdf_draws(u), level)
        a, b = np.moveaxis(unit_values(u), -1, 0)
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

    def _traces(self, measure: Measure | None) -> np.ndarray:
        return self.draws if measure is None else self.values(measure)

    def _kept(self) -> np.ndarray:
        if self.coefficients is None:
            raise ValueError("this needs the draws, which were not kept; sample again without keep_draws=False")
        return self.coefficients
