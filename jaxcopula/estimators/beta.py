"""The empirical beta copula of Segers, Sibuya and Tsukahara: the Bernstein smoothing of Deheuvels' estimator."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, roots_legendre

from jaxcopula._core.arrays import read_only
from jaxcopula._core.dispatch import xp
from jaxcopula._core.special import inside, softmax
from jaxcopula.data.dataset import Data, sorted_rows
from jaxcopula.estimators.mixture import Column, Margin, ProductMixture, column_ranks


def empirical_beta(data: Data) -> "EmpiricalBeta":
    """The empirical beta copula, which gives a value of rank r the distribution Beta(r, n + 1 - r).

    Tied values get the average over the ranks that they share.

    Parameters
    ----------
    data : two columns, in any form that `fit` takes

    Returns
    -------
    A `Copula`. Each point costs O(n) time.

    Examples
    --------
    >>> round(jc.empirical_beta([[1, 1], [2, 2], [3, 3]]).spearman_rho(), 6)
    0.5
    """
    return EmpiricalBeta(*(_BetaMargin(*map(read_only, column_ranks(column))) for column in sorted_rows(data).T))


def components(column: Column, u: np.ndarray) -> np.ndarray:
    """Each row's own cdf at the nodes `u`, of shape (len(u), n)."""
    running = xp.pad(xp.cumsum(_order_cdfs(len(column.low), u), axis=1), ((0, 0), (1, 0)))
    return (running[:, column.high] - running[:, column.low]) / (column.high - column.low)[None]


class EmpiricalBeta(ProductMixture):
    """The copula that `empirical_beta` returns."""


@dataclass(frozen=True, eq=False)
class _BetaMargin(Margin):
    """Positions are u itself."""

    low: np.ndarray
    high: np.ndarray

    def __len__(self) -> int:
        return self.low.shape[-1]

    def position(self, u: np.ndarray) -> np.ndarray:
        return u

    def span(self) -> tuple[float, float]:
        return 0, 1

    def cdfs(self, x: np.ndarray) -> np.ndarray:
        return self._by_row(_order_cdfs(len(self), x))

    def shares(self, x: np.ndarray) -> np.ndarray:
        return self._by_row(_binomial(len(self) - 1, x))

    def quadrature(self) -> tuple[np.ndarray, np.ndarray]:
        # Gauss-Legendre nodes crowd at the ends just as the components narrow, so O(sqrt n) of them resolve all.
        nodes, weights = roots_legendre(int(6 * np.sqrt(len(self))))
        return (nodes + 1) / 2, weights / 2

    def draw(self, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        below = rng.integers(self.low[rows], self.high[rows])
        return rng.beta(below + 1, len(self) - below)

    def _by_row(self, by_rank: np.ndarray) -> np.ndarray:
        """Each row's average over its ranks. Sums per tie keep the tails, which running sums would round away."""
        starts, ties = np.unique(self.low, return_inverse=True)
        return np.add.reduceat(by_rank, starts, axis=1)[:, ties] / (self.high - self.low)[None]


def _order_cdfs(n: int, x: np.ndarray) -> np.ndarray:
    """The r-th of n uniform values is below x when at least r of them are."""
    return xp.cumsum(_binomial(n, x)[..., :0:-1], axis=-1)[..., ::-1]


def _binomial(n: int, p: np.ndarray) -> np.ndarray:
    """The probabilities of 0, ..., n successes, along a new last axis."""
    p = inside(p)
    successes = np.arange(n + 1).reshape(*[1] * p.ndim, -1)
    log_factorial = gammaln(successes + 1)
    return softmax(
        successes * (xp.log(p) - xp.log1p(-p))[..., None] - (log_factorial + log_factorial[..., ::-1]), axis=-1
    )
