"""Partitions of unity on [0, 1] (the paper's section 2), each seen as densities h_i with masses w_i.

The densities satisfy sum(w_i h_i) = 1, so any table W with row and column sums w defines the copula
H(u)^T W H(v). The paper's two bases have w_i = 1/m, which makes m W doubly stochastic.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from itertools import accumulate
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import special

from jaxcopula._core.checks import one_of
from jaxcopula._core.dispatch import bisect, held_fixed, in_jax, rounded_into_unit, xp
from jaxcopula._core.special import tiny, xlog1py, xlogy


class Locator:
    """Which cell of [0, 1] holds a point, by one look-up and one comparison. A search takes ten times as long.

    A point's bucket is the leading bits of its odds in float32, so buckets crowd toward both ends as cells may.
    They are so narrow that no two `edges` are in or near the same one.
    """

    def __init__(self, edges: np.ndarray) -> None:
        inner = edges[1:-1] / (1 - edges[1:-1])
        width = np.diff(np.log(inner)).min(initial=1) / 2  # of a bucket at most, relative to its start
        self.dropped_bits = np.finfo(np.float32).nmant + int(np.floor(np.log2(width)))
        self.lowest, highest = self._bucket(np.array([inner.min(initial=1) / 2, 2 * inner.max(initial=1)])).tolist()
        starts = (np.arange(self.lowest, highest + 1, dtype=np.int32) << self.dropped_bits).view(np.float32)
        self.first_cells = np.searchsorted(inner, starts * (1 - width / 4))  # the margin is for rounding
        self.upper_edges = np.append(edges[1:-1], 2)

    def __call__(self, u: np.ndarray) -> np.ndarray:
        """Cells are closed on the right."""
        index = np.int32 if in_jax(u) else np.intp  # the quickest for each
        buckets = self._bucket(held_fixed(u / (1 - u + 1e-30))) - self.lowest
        cell = entries(self.first_cells.astype(index, copy=False), buckets)
        return cell + (u > entries(self.upper_edges, cell)).astype(index)

    def _bucket(self, odds: np.ndarray) -> np.ndarray:
        return xp.abs(odds.astype(np.float32)).view(np.int32) >> self.dropped_bits


def entries(table: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Of a flat table, which may be NumPy's where the places are JAX's."""
    return xp.take(table, places, mode="clip") if in_jax(places) else table.take(places, mode="clip")


@dataclass(frozen=True)
class Basis(ABC):
    """`size` densities. Evaluating them at points of shape (...) gives shape (..., size)."""

    size: int

    kind: ClassVar[str]  # its name in saved files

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
        masses, widths = self.over(low, high)
        return masses / widths[..., None]

    def over(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The masses and the widths whose ratios are `mean_pdf`. At a point, they are the densities and 1."""
        width, upper, lower = high - low, (high == 1).all(), (low == 0).all()
        # A tail is summed from its own end, and keeps its digits. Elsewhere, rounding swamps a narrow difference.
        point = width <= (0 if upper or lower else 1e-10)
        if point.all():
            return self.pdf(high), np.ones(width.shape)
        mass = (
            self.survival(low) if upper else self.cdf(high) if lower else np.maximum(self.cdf(high) - self.cdf(low), 0)
        )
        return np.where(point[..., None], self.pdf(high), mass) if point.any() else mass, np.where(point, 1, width)

    def in_spans(self, edges: np.ndarray) -> np.ndarray:
        """(spans, size): each density's mass between neighbouring `edges`, summed from the nearer end of [0, 1]."""
        upper = (edges[1:] > 0.5)[:, None]
        return np.maximum(np.where(upper, -np.diff(self.survival(edges), axis=0), np.diff(self.cdf(edges), axis=0)), 0)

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
        cells = self.in_spans(edges)
        return cells @ weights @ cells.T

    @property
    def corner(self) -> float:
        """The width of the corner cells, in which the basis forces every copula to be tail independent."""
        return 1 / self.order

    @cached_property
    def masses(self) -> np.ndarray:
        return np.full(self.size, 1 / self.size)

    @cached_property
    def cell_edges(self) -> np.ndarray:
        """Of cells that have those masses."""
        return np.append(0, self.masses.cumsum())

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
        heights = tuple(share / entries(self.masses, first + offset) for offset, share in enumerate(shares))
        return _written_over(np.zeros((*np.shape(u), self.size)), Window(first, heights))

    def cdf(self, u: np.ndarray) -> np.ndarray:
        first, weights = self.cuts(u)
        unfinished = tuple(accumulate(weights[:0:-1]))[::-1]
        return _written_over(xp.take(np.tri(self.size, k=-1), first, axis=0), Window(first, unfinished))

    def survival(self, u: np.ndarray) -> np.ndarray:
        first, weights = self.cuts(u)
        unfinished = tuple(accumulate(weights[:-1]))
        return _written_over(xp.take(1 - np.tri(self.size), first, axis=0), Window(first, unfinished))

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

    kind = "indicator"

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

    kind = "refinement"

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

    kind = "bernstein"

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
class LinearSplines(LocalBasis):
    """Linear B-splines on knots that crowd toward 0 and 1: a continuous density that can follow a corner.

    The knots are spread in normal scores, a little closer in the middle, and reach further out as `size` grows.
    `grid` is the order of the matrix that stands for the copula; 0 means `size`. Saved fits hold only these two
    numbers, so other knots would need another class.
    """

    grid: int = 0

    kind = "hats"

    @cached_property
    def knots(self) -> np.ndarray:
        reach = -special.ndtri(20 / self.size**3)
        scores = reach * np.sinh(1.5 * np.linspace(-1, 1, self.size - 2)) / np.sinh(1.5)
        return np.concatenate([[0], special.ndtr(scores), [1]])

    @cached_property
    def cell_edges(self) -> np.ndarray:
        """Of cells that have the splines' masses."""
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
        """As far as the outermost spline but one reaches."""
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
        """How much of its mass the spline that falls over each cell has there, and the one that rises."""
        return self._widths / 2 / self.masses[:-1], self._widths / 2 / self.masses[1:]

    def _quadrature(self) -> tuple[np.ndarray, np.ndarray]:
        return _gauss(self.knots, 2)


def _written_over(rows: np.ndarray, window: Window) -> np.ndarray:
    """`rows`, with each one's entries in its window replaced."""
    size, shape = rows.shape[-1], np.shape(window.first)
    if in_jax(window.first):
        offsets = np.arange(size).reshape(*[1] * len(shape), -1) - window.first[..., None]
        for offset, weight in enumerate(window.weights):
            rows = xp.where(offsets == offset, weight[..., None], rows)
        return rows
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


DEPTH = 1e-8  # how near to a corner a draw is still true to its family


@dataclass(frozen=True)
class DeepSplines(LinearSplines):
    """The basis on which a draw keeps its tails: knots spread in log odds, out to about 1e-9. `size` is odd.

    The ridge of a tail-dependent copula keeps its width on that scale. The spacing is four times as large at the ends
    as in the middle.
    """

    @cached_property
    def knots(self) -> np.ndarray:
        log_odds = 7 * (4 ** np.linspace(0, 1, self.size // 2) - 1)
        upper = np.append(special.expit(log_odds), 1)
        return np.concatenate([1 - upper[:0:-1], upper])  # exact, so that a reflected table is as exact a copula

    @property
    def corner(self) -> float:
        return DEPTH / 2


@dataclass(frozen=True)
class BodySplines(LinearSplines):
    """The `DeepSplines` of size `deep`, without the knots of their far tails. Its `corner` is where the two part."""

    deep: int = 0

    @property
    def merged(self) -> int:
        """How many of the deep splines at each end add up to its own two outermost."""
        return (self.deep - self.size) // 2 + 2

    @cached_property
    def knots(self) -> np.ndarray:
        return np.concatenate([[0], DeepSplines(self.deep).knots[self.merged - 1 : 1 - self.merged], [1]])
