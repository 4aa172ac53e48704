"""The empirical beta copula of Segers, Sibuya and Tsukahara: the Bernstein smoothing of Deheuvels' estimator."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, roots_legendre, softmax

from jaxcopula.arrays import read_only
from jaxcopula.data.observations import Data, sorted_rows
from jaxcopula.estimators.mixture import Margin, ProductMixture, column_ranks, mixture_grids


def empirical_beta(data: Data) -> "EmpiricalBeta":
    """The empirical beta copula, which gives a value of rank r the law Beta(r, n + 1 - r).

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


def cdf_grids(samples: ArrayLike, u: ArrayLike, v: ArrayLike) -> np.ndarray:
    """For samples (k, n, 2) and nodes (k, g), `empirical_beta(samples[i]).cdf_grid(u[i], v[i])` for every i."""
    return mixture_grids(lambda columns, nodes: _BetaMargin(*column_ranks(columns)).cdfs(nodes), samples, u, v)


class EmpiricalBeta(ProductMixture):
    """The copula that `empirical_beta` returns."""


@dataclass(frozen=True, eq=False)
class _BetaMargin(Margin):
    """Positions are u itself. `cdfs` and `shares` also take a batch: ranks (k, n) with positions (k, g)."""

    low: np.ndarray
    high: np.ndarray

    def __len__(self) -> int:
        return self.low.shape[-1]

    def position(self, u: np.ndarray) -> np.ndarray:
        return u

    def span(self) -> tuple[float, float]:
        return 0, 1

    def cdfs(self, x: np.ndarray) -> np.ndarray:
        # The r-th of n uniform values is below x when at least r of them are.
        return self._by_row(np.cumsum(_binomial(len(self), x)[..., :0:-1], axis=-1)[..., ::-1])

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
        n = len(self)
        start = self.low + np.arange(0, self.low.size, n).reshape(*self.low.shape[:-1], 1)
        opens = np.bincount(start.ravel(), minlength=start.size) > 0
        table = np.moveaxis(by_rank, -2, 0).reshape(-1, start.size)
        if not opens.all():
            table = np.add.reduceat(table, np.flatnonzero(opens), axis=1)
        sums = np.moveaxis(np.take(table, (np.cumsum(opens) - 1)[start], axis=1), 0, -2)
        return sums / (self.high - self.low)[..., None, :]


def _binomial(n: int, p: np.ndarray) -> np.ndarray:
    """The probabilities of 0, ..., n successes, along a new last axis."""
    p = np.clip(p, 1e-300, 1 - 2**-53)
    successes = np.arange(n + 1).reshape(*[1] * p.ndim, -1)
    log_factorial = gammaln(successes + 1)
    return softmax(successes * (np.log(p) - np.log1p(-p))[..., None] - (log_factorial + log_factorial[..., ::-1]), -1)
