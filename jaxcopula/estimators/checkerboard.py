"""Deheuvels' estimator: the bilinear extension of the empirical copula (Lemma 3 of Guillotte and Perron)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxcopula._core.arrays import read_only
from jaxcopula._core.dispatch import xp
from jaxcopula.copulas.base import Copula
from jaxcopula.data.dataset import Data, sorted_rows
from jaxcopula.data.ranks import rank_intervals
from jaxcopula.estimators.dominance import DominanceCounter
from jaxcopula.estimators.mixture import Column


def deheuvels(data: Data) -> "Deheuvels":
    """Deheuvels' estimator, which spreads each row's mass evenly over its rectangle of ranks.

    Tied rows share a wider rectangle.

    Parameters
    ----------
    data : two columns, in any form that `fit` takes

    Returns
    -------
    A `Copula`. For n rows it takes O(n) memory, and O(log n) time per point.

    Examples
    --------
    >>> jc.deheuvels([[1, 1], [2, 2], [3, 3], [4, 4]]).kendall_tau()
    0.75
    """
    return Deheuvels(*(read_only(np.ascontiguousarray(ranks)) for ranks in rank_intervals(sorted_rows(data))))


def components(column: Column, u: np.ndarray) -> np.ndarray:
    """Each row's own cdf at the nodes `u`, of shape (len(u), n)."""
    n = len(column.low)
    return _fraction(u[:, None], column.low[None] / n, column.high[None] / n)


def _fraction(u: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    return xp.clip((u - low) / (high - low), 0, 1)


@dataclass(frozen=True, eq=False, repr=False)
class Deheuvels(Copula):
    """The copula that `deheuvels` returns. Row k, in order of the first column, covers (low[k], high[k]] / n."""

    low: np.ndarray
    high: np.ndarray

    def __repr__(self) -> str:
        return f"Deheuvels(n={len(self.low)})"

    def kendall_tau(self) -> float:
        """Concordant less discordant ordered pairs of rows, over n^2; tied pairs are as often one as the other."""
        from scipy.stats import kendalltau

        untied = 1 - (self.high - self.low).mean(axis=0) / len(self.low)  # tau-b divides by these shares
        return float(kendalltau(*self.low.T, method="asymptotic").statistic * np.sqrt(untied.prod()))

    def spearman_rho(self) -> float:
        """Spearman's rho, from the centres of the rectangles."""
        return float(3 * ((self.low + self.high) / len(self.low) - 1).prod(axis=1).mean())

    def _cdf(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        counts, s, t, _, _ = self._cell(u, v)
        return _between(_between(counts, s), t) / len(self.low)

    def _logpdf(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        counts, _, _, width, height = self._cell(u, v)
        left, right = counts[:, 1] - counts[:, 0]
        return np.log((right - left) * len(self.low) / (width * height))

    def _hfunc1(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        counts, _, t, width, _ = self._cell(u, v)
        return _between(counts[1] - counts[0], t) / width

    def _hfunc2(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        counts, s, _, _, height = self._cell(u, v)
        return _between(counts[:, 1] - counts[:, 0], s) / height

    def _sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        rows = rng.integers(len(self.low), size=n)
        return rng.uniform(self.low[rows], self.high[rows]) / len(self.low)

    @cached_property
    def _counter(self) -> DominanceCounter:
        return DominanceCounter(self.low[:, 1])

    @cached_property
    def _edges(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each axis, the cell edges as ranks and in [0, 1]."""
        n = len(self.low)
        return [(ranks, ranks / n) for ranks in (np.append(np.flatnonzero(np.bincount(c)), n) for c in self.low.T)]

    def _cell(self, u: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, ...]:
        """For each point's cell: the rows below its corners (2, 2, q), the point's place in it, and its sides."""
        (i, s), (j, t) = _locate(u, *self._edges[0]), _locate(v, *self._edges[1])
        return self._counter.count(i[:, None], j[None, :]), s, t, i[1] - i[0], j[1] - j[0]


def _locate(u: np.ndarray, ranks: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    upper = np.maximum(np.searchsorted(edges, u), 1)  # cells are closed on the right
    ends = np.stack([upper - 1, upper])
    return ranks[ends], _fraction(u, *edges[ends])


def _between(ends: np.ndarray, fraction: np.ndarray) -> np.ndarray:
    return ends[0] + fraction * (ends[1] - ends[0])
