"""Partitions of unity on [0, 1] (the paper's section 2), each seen as densities h_i with masses w_i.

The densities satisfy sum(w_i h_i) = 1, so any table W with row and column sums w defines the copula
H(u)^T W H(v). The paper's two bases have w_i = 1/m, which makes m W doubly stochastic.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from scipy import special

from jaxcopula.checks import one_of
from jaxcopula.copulas.locator import Locator, entries
from jaxcopula.tracing.control import bisect, rounded_into_unit
from jaxcopula.tracing.dispatch import xp
from jaxcopula.tracing.special import tiny, xlog1py, xlogy


@dataclass(frozen=True)
class Basis(ABC):
    """`size` densities. Evaluating them at points of shape (...) gives shape (..., size)."""

    size: int

    @abstractmethod
    def pdf(self, u: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def cdf(self, u: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def draw(self, index: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """One variate from each of the densities `index`."""

    def survival(self, u: np.ndarray) -> np.ndarray:
        """Each density's mass above u."""
        return np.maximum(1 - self.cdf(u), 0) * (u < 1)[..., None]

    def mean_pdf(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Each density's average over [low, high], which may be a point."""
        width = (high - low)[..., None]
        point = width < 1e-10  # any narrower, and rounding swamps the difference
        if point.all():
            return self.pdf(high)
        average = np.maximum(self.cdf(high) - self.cdf(low), 0) / np.where(point, 1, width)
        return np.where(point, self.pdf(high), average)

    def quantile(self, weights: np.ndarray, q: np.ndarray) -> np.ndarray:
        """The q-quantile of the mixture with `weights` (*q.shape, size)."""
        return bisect(lambda u: (self.cdf(u) * weights).sum(-1), q)

    @property
    def order(self) -> int:
        """The order of the doubly stochastic matrix that stands for a copula in this basis."""
        return self.size

    def to_matrix(self, coefficients: np.ndarray) -> np.ndarray:
        """That matrix, from `coefficients` = size * W of shape (..., size, size)."""
        return coefficients

    def project(self, coefficients: np.ndarray, m: int) -> np.ndarray:
        """m times the copula's mass in each of m x m equal cells."""
        return self.in_cells(coefficients, np.arange(m + 1) / m) * (m / self.size)

    def in_cells(self, weights: np.ndarray, edges: np.ndarray) -> np.ndarray:
        """A mixture's mass in each cell of the grid with these `edges`."""
        cells = np.maximum(np.diff(self.cdf(edges), axis=0), 0)
        return cells @ weights @ cells.T

    @property
    def corner(self) -> float:
        """The width of the corner cells, in which the basis forces every copula to be tail independent."""
        return 1 / self.order

    @cached_property
    def masses(self) -> np.ndarray:
        return np.full(self.size, 1 / self.size)

    @cached_property
    def means(self) -> np.ndarray:
        nodes, weights = self._quadrature()
        return (nodes * weights) @ self.pdf(nodes)

    @cached_property
    def precedence(self) -> np.ndarray:
        """Entry (i, k) is the probability that a variate from h_i is below one from h_k."""
        nodes, weights = self._quadrature()
        return (self.cdf(nodes).T * weights) @ self.pdf(nodes)

    @abstractmethod
    def _quadrature(self) -> tuple[np.ndarray, np.ndarray]:
        """A rule that is exact for the product of a cdf and a density."""


class Window(NamedTuple):
    """For each point, weights on the few places from `first` on."""

    first: np.ndarray
    weights: tuple[np.ndarray, ...]


class LocalBasis(Basis):
    """Polynomials between `breaks`, of which only one or two are not zero at any point."""

    @property
    @abstractmethod
    def breaks(self) -> np.ndarray: ...

    @abstractmethod
    def shares(self, u: np.ndarray) -> Window:
        """The partition of unity at u: each density that is not zero there, times its mass."""

    @abstractmethod
    def cuts(self, u: np.ndarray) -> Window:
        """The cdfs at u, as a mixture of cuts. At the cut k, the first k cdfs are 1 and the others 0."""

    @abstractmethod
    def point_in(self, cell: np.ndarray, share: np.ndarray, weight: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Where a mixture, in which each density has its `weight`, has this `share` of its mass in `cell` below."""

    def cell(self, u: np.ndarray) -> np.ndarray:
        """The gap between breaks that holds u."""
        return _locator(self)(u)

    def pdf(self, u: np.ndarray) -> np.ndarray:
        first, shares = self.shares(u)
        heights = tuple(share / self.masses[first + offset] for offset, share in enumerate(shares))
        return _written_over(np.zeros((*np.shape(u), self.size)), Window(first, heights))

    def cdf(self, u: np.ndarray) -> np.ndarray:
        first, weights = self.cuts(u)
        unfinished = tuple(accumulate(weights[:0:-1]))[::-1]
        return _written_over(np.tri(self.size, k=-1)[np.atleast_1d(first)], Window(first, unfinished))

    def survival(self, u: np.ndarray) -> np.ndarray:
        first, weights = self.cuts(u)
        unfinished = tuple(accumulate(weights[:-1]))
        return _written_over((1 - np.tri(self.size))[np.atleast_1d(first)], Window(first, unfinished))

    def _place(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cell of u, and how far through it u is."""
        cell = self.cell(u)
        along = (u - entries(self.breaks[:-1], cell)) * entries(1 / self._widths, cell)
        return cell, rounded_into_unit(along)

    @cached_property
    def _widths(self) -> np.ndarray:
        return np.diff(self.breaks)


@lru_cache(maxsize=64)
def _locator(basis: LocalBasis) -> Locator:
    return Locator(basis.breaks)


@dataclass(frozen=True)
class Indicator(LocalBasis):
    """Equal cells, closed on the right."""

    @cached_property
    def edges(self) -> np.ndarray:
        return np.arange(self.size + 1) / self.size

    @cached_property
    def masses(self) -> np.ndarray:
        return np.diff(self.edges)

    @property
    def breaks(self) -> np.ndarray:
        return self.edges

    def shares(self, u: np.ndarray) -> Window:
        return Window(self.cell(u), (xp.ones_like(u),))

    def cuts(self, u: np.ndarray) -> Window:
        cell, along = self._place(u)
        return Window(cell, (1 - along, along))

    def point_in(self, cell: np.ndarray, share: np.ndarray, weight: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        return entries(self.edges, cell) + share * entries(self.masses, cell)

    def draw(self, index: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return rng.uniform(self.edges[index], self.edges[index + 1])

    def quantile(self, weights: np.ndarray, q: np.ndarray) -> np.ndarray:
        return self.point_in(*_locate(weights, q), partial(_at_index, weights))

    def _quadrature(self) -> tuple[np.ndarray, np.ndarray]:
        return _gauss(self.edges, 1)


@dataclass(frozen=True, init=False)
class Refinement(Indicator):
    """The cells that the equal grids of several orders cut together, which hold any mixture over those orders."""

    orders: tuple[int, ...]

    def __init__(self, orders: tuple[int, ...]) -> None:
        object.__setattr__(self, "orders", tuple(map(int, orders)))
        object.__setattr__(self, "size", len(self.edges) - 1)

    @cached_property
    def edges(self) -> np.ndarray:
        return np.unique(np.concatenate([Indicator(m).edges for m in self.orders]))

    @property
    def order(self) -> int:
        return max(*self.orders, 2)

    def to_matrix(self, coefficients: np.ndarray) -> np.ndarray:
        return self.project(coefficients, self.order)

    def embed(self, matrix: np.ndarray) -> np.ndarray:
        """The coefficients of the checkerboard copula of `matrix`, whose order is among `orders`."""
        cells = np.diff(Indicator(len(matrix)).cdf(self.edges), axis=0)
        return cells @ matrix @ cells.T * (self.size / len(matrix))


@dataclass(frozen=True)
class Bernstein(Basis):
    """The Beta(i, size + 1 - i) densities."""

    def pdf(self, u: np.ndarray) -> np.ndarray:
        u = u[..., None]
        a = np.arange(self.size, dtype=float).reshape(*[1] * (u.ndim - 1), -1)
        b = a[..., ::-1]
        return xp.exp(xlogy(a, u) + xlog1py(b, -u) - special.betaln(a + 1, b + 1))

    def cdf(self, u: np.ndarray) -> np.ndarray:
        binomial = Bernstein(self.size + 1).pdf(u) / (self.size + 1)
        return xp.cumsum(binomial[..., :0:-1], axis=-1)[..., ::-1]

    def draw(self, index: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return rng.beta(index + 1, self.size - index)

    def _quadrature(self) -> tuple[np.ndarray, np.ndarray]:
        return _gauss(np.array([0.0, 1.0]), self.size + 1)


@dataclass(frozen=True)
class Hats(LocalBasis):
    """Triangular densities on knots that crowd toward 0 and 1: a continuous density that can follow a corner.

    The knots are spread in normal scores, a little closer in the middle, and reach further out as `size` grows.
    `grid` is the order of the matrix that stands for the copula; 0 means `size`. Saved fits hold only these two
    numbers, so other knots would need another class.
    """

    grid: int = 0

    @cached_property
    def knots(self) -> np.ndarray:
        reach = -special.ndtri(20 / self.size**3)
        scores = reach * np.sinh(1.5 * np.linspace(-1, 1, self.size - 2)) / np.sinh(1.5)
        return np.concatenate([[0], special.ndtr(scores), [1]])

    @cached_property
    def cell_edges(self) -> np.ndarray:
        """Of cells that have the hats' masses."""
        return np.concatenate([[0], (self.knots[:-1] + self.knots[1:]) / 2, [1]])

    @cached_property
    def masses(self) -> np.ndarray:
        left, _, right = self._corners
        return (right - left) / 2

    @property
    def order(self) -> int:
        return self.grid or self.size

    @property
    def corner(self) -> float:
        """As far as the outermost hat but one reaches."""
        return float(self.knots[2])

    def to_matrix(self, coefficients: np.ndarray) -> np.ndarray:
        return self.project(coefficients, self.order)

    @property
    def breaks(self) -> np.ndarray:
        return self.knots

    def shares(self, u: np.ndarray) -> Window:
        cell, along = self._place(u)
        return Window(cell, (1 - along, along))

    def cuts(self, u: np.ndarray) -> Window:
        cell, along = self._place(u)
        falling, rising = (entries(shares, cell) for shares in self._shares_in_cells)
        rest = 1 - along
        between = (1 - falling) * rest**2 + 2 * rest * along + (1 - rising) * along**2  # 1 less the others, with digits
        return Window(cell, (falling * rest**2, between, rising * along**2))

    def point_in(self, cell: np.ndarray, share: np.ndarray, weight: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        left, right = (weight(index) / entries(self.masses, index) for index in (cell, cell + 1))
        a = left / xp.maximum(left + right, tiny(share))
        height = xp.sqrt(xp.maximum((1 - share) * a**2 + share * (1 - a) ** 2, tiny(share)))
        return entries(self.knots, cell) + entries(self._widths, cell) * share / (a + height)

    def draw(self, index: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        left, peak, right = (corner[index] for corner in self._corners)
        return rng.triangular(left, peak, right)

    def quantile(self, weights: np.ndarray, q: np.ndarray) -> np.ndarray:
        heights = weights / self.masses
        in_cells = (heights[..., :-1] + heights[..., 1:]) * self._widths / 2
        return self.point_in(*_locate(in_cells, q), partial(_at_index, weights))

    @cached_property
    def _corners(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return np.append(0, self.knots[:-1]), self.knots, np.append(self.knots[1:], 1)

    @cached_property
    def _shares_in_cells(self) -> tuple[np.ndarray, np.ndarray]:
        """How much of its mass the hat that falls over each cell has there, and the one that rises."""
        return self._widths / 2 / self.masses[:-1], self._widths / 2 / self.masses[1:]

    def _quadrature(self) -> tuple[np.ndarray, np.ndarray]:
        return _gauss(self.knots, 2)


def _written_over(rows: np.ndarray, window: Window) -> np.ndarray:
    """`rows`, with each one's entries in its window replaced."""
    size, shape = rows.shape[-1], np.shape(window.first)
    flat, places = rows.reshape(-1), np.arange(np.size(window.first)) * size + np.ravel(window.first)
    for offset, weight in enumerate(window.weights):
        flat[places + offset] = np.ravel(weight)
    return flat.reshape(*shape, size)


def _at_index(values: np.ndarray, index: np.ndarray) -> np.ndarray:
    return np.take_along_axis(values, index[..., None], -1)[..., 0]


def named_basis(name: str, m: int) -> Basis:
    return Indicator(m) if one_of("basis", name, ("indicator", "bernstein")) == "indicator" else Bernstein(m)


def _gauss(breaks: np.ndarray, points: int) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = special.roots_legendre(points)
    half = np.diff(breaks)[:, None] / 2
    return (breaks[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()


def _locate(masses: np.ndarray, q: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first piece at which the running total of `masses` reaches q, and the share of that piece it takes."""
    running = np.cumsum(masses, axis=-1)
    target = q * running[..., -1]
    cell = (running < target[..., None]).sum(-1)
    end, mass = _at_index(running, cell), _at_index(masses, cell)
    return cell, np.clip(1 - (end - target) / np.maximum(mass, 1e-300), 0, 1)
