"""Copulas with one product component per observation: C(u, v) = mean over rows k of A_k(u) B_k(v)."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxcopula._core.arrays import blocks, blockwise
from jaxcopula._core.checks import storable
from jaxcopula._core.dispatch import bisect
from jaxcopula.copulas.base import Copula
from jaxcopula.data.ranks import rank_intervals


class Column(NamedTuple):
    """One column of one sample, with its `rank_intervals`, as a compiled study holds it."""

    values: np.ndarray
    low: np.ndarray
    high: np.ndarray


class Margin(ABC):
    """One axis of a mixture: n distributions whose average is uniform.

    They are evaluated at positions on a scale of the margin's choice. For q positions, results have shape (q, n).
    """

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def position(self, u: np.ndarray) -> np.ndarray:
        """The position where the average cdf equals `u`."""

    @abstractmethod
    def span(self) -> tuple[float, float]:
        """Two positions with all the mass between them."""

    @abstractmethod
    def cdfs(self, x: np.ndarray) -> np.ndarray:
        """Each component's cdf."""

    @abstractmethod
    def shares(self, x: np.ndarray) -> np.ndarray:
        """Each component's share of the density; they sum to one."""

    @abstractmethod
    def quadrature(self) -> tuple[np.ndarray, np.ndarray]:
        """Positions and weights that integrate a product of a cdf and a share over u."""

    @abstractmethod
    def draw(self, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """One value of u from the component of each of `rows`."""


@dataclass(frozen=True, eq=False, repr=False)
class ProductMixture(Copula):
    """An equal mixture of n product distributions. Each point costs O(n) time."""

    first: Margin
    second: Margin

    def __repr__(self) -> str:
        return f"{type(self).__name__}(n={len(self.first)})"

    def kendall_tau(self) -> float:
        """Kendall's tau, by a quadrature that is exact to about 1e-10."""
        (x, du), (y, dv), n = self.first.quadrature(), self.second.quadrature(), len(self.first)
        size = 24 * (n * (len(x) + len(y)) + len(x) * len(y))
        storable(f"Kendall's tau of {self!r}", size, "deheuvels(data).kendall_tau() needs far less")
        cdf, density = self.first.cdfs(x) @ self.second.cdfs(y).T, self.first.shares(x) @ self.second.shares(y).T
        return float(4 * du @ (cdf * density) @ dv - 1)

    def spearman_rho(self) -> float:
        """Spearman's rho, from the components' means."""
        return float(12 * np.mean(_means(self.first) * _means(self.second)) - 3)

    def _cdf(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return self._inner(self.first.cdfs, self.second.cdfs, u, v) / len(self.first)

    def _logpdf(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return np.log(self._inner(self.first.shares, self.second.shares, u, v) * len(self.first))

    def _hfunc1(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return self._inner(self.first.shares, self.second.cdfs, u, v)

    def _hfunc2(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return self._inner(self.first.cdfs, self.second.shares, u, v)

    def _hinv1(self, u: np.ndarray, q: np.ndarray) -> np.ndarray:
        return blockwise(lambda *block: _quantile(self.first, self.second, *block), len(self.first), u, q)

    def _hinv2(self, q: np.ndarray, v: np.ndarray) -> np.ndarray:
        return blockwise(lambda *block: _quantile(self.second, self.first, *block), len(self.first), v, q)

    def _cdf_grid(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        x, y, n = self.first.position(u), self.second.position(v), len(self.first)
        grid = np.empty((len(u), len(v)))
        for i in blocks(len(u), n, 2**24):  # large blocks, because each recomputes the other axis
            left = self.first.cdfs(x[i])
            for j in blocks(len(v), n):
                grid[i, j] = left @ self.second.cdfs(y[j]).T / n
        return grid

    def _sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        rows = rng.integers(len(self.first), size=n)
        return np.stack([self.first.draw(rows, rng), self.second.draw(rows, rng)], axis=-1)

    def _inner(self, left: Callable, right: Callable, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        x, y = self.first.position(u), self.second.position(v)
        return blockwise(lambda a, b: (left(a) * right(b)).sum(axis=-1), len(self.first), x, y)


def _means(margin: Margin) -> np.ndarray:
    x, du = margin.quadrature()
    return 1 - sum((du[i] @ margin.cdfs(x[i]) for i in blocks(len(x), len(margin))), np.zeros(len(margin)))


def _quantile(given: Margin, other: Margin, u: np.ndarray, q: np.ndarray) -> np.ndarray:
    """The conditional quantile, searched among positions so that no step has to invert the margin."""
    shares, (low, high) = given.shares(given.position(u)), other.span()
    fraction = bisect(lambda t: (shares * other.cdfs(low + t * (high - low))).sum(axis=-1), q)
    return other.cdfs(low + fraction * (high - low)).mean(axis=-1)


def column_ranks(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`rank_intervals` of columns laid along the last axis."""
    low, high = rank_intervals(columns[..., None])
    return low[..., 0], high[..., 0]
