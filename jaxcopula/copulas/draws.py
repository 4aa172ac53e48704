"""What every model returns: a batch of copulas, with the few operations from which every answer is made.

Columns are counted from 0. A box gives some of them a span of [0, 1], and leaves the others free. The ends of its spans
are arrays that broadcast together, with a first axis over draws.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from jaxcopula._core.arrays import Span, blocks
from jaxcopula._core.checks import ModelWarning, warn
from jaxcopula._core.dispatch import pytree
from jaxcopula.copulas.qmc import NODES, inside, tail_rule

_ONE_COLUMN = "this is a question about a copula, so it needs a fit of two or more columns"
MOST_DRAWS = 1000
NODES_AT_ONCE = 2**15  # which stay in a core's cache
_BODY_MARGIN = 4
Box = Mapping[int, Span]
BoxAt = Callable[[np.ndarray, np.ndarray], Box]  # from the positions of some rows, and of their draws


class Nodes(NamedTuple):
    """Weighted points that stand for the distribution within a box, under each of some `draws`.

    A column's coordinates are its grid at its `places`, if it has any, so that a margin need only be inverted on the
    grid. Every array has a first axis over the draws, but a grid that they all share has a single row.
    """

    draws: np.ndarray
    grids: Mapping[int, np.ndarray]
    places: Mapping[int, np.ndarray]
    weights: np.ndarray  # each draw's sum to 1, or are all 0 if the box has no probability

    def placed(self, column: int, on_grid: np.ndarray) -> np.ndarray:
        """(draws, points), from any values that are shaped like the column's grid, or have a row for each draw."""
        if column not in self.places:
            return np.broadcast_to(on_grid, self.weights.shape)
        return on_grid.take(self.places[column] + on_grid.shape[1] * np.arange(len(on_grid))[:, None])


class Stack(ABC):
    """As many `draws` as can be worked on at once. The boxes that it is given hold spans for these draws alone."""

    draws: np.ndarray

    @abstractmethod
    def mean_densities(self, boxes: Sequence[Box]) -> list[np.ndarray]:
        """The copula's mean density over each box, whose spans may be points.

        Times the widths of the spans, that is the box's mass. A margin knows the width of a tail to more digits than
        the difference of its ends has.
        """

    @abstractmethod
    def nodes(self, columns: Sequence[int], box: Box, depth: int, count: int = NODES) -> Iterator[Nodes]:
        """Those of the `columns` given one box, for a few draws at a time. They are dense out to the log odds `depth`.

        A rule has this `count` of them. A simulation chooses its own.
        """

    def quantiles(self, column: int, q: np.ndarray, box: Box) -> np.ndarray:
        """(draws, k, j): the quantiles `q` (k, j) of a column, given each of the k boxes that `box` holds."""

        def in_box(own: np.ndarray, one: Box) -> Iterator[np.ndarray]:
            for nodes in self.nodes([column], one, depth_for(own)):
                for points, weights in zip(nodes.placed(column, nodes.grids[column]), nodes.weights, strict=True):
                    yield weighted_quantiles(points, weights, own)

        return np.stack([list(in_box(own, one_box(box, place))) for place, own in enumerate(q)], axis=1)


OfStack = Callable[[Stack], np.ndarray]


class Estimate(Protocol):
    """A single copula of any number of columns."""

    def logpdf(self, u: ArrayLike) -> np.ndarray: ...

    def cdf(self, u: ArrayLike) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class CopulaDraws(ABC):
    """A subclass is a pytree, each of whose arrays has a first axis over the draws."""

    def __getstate__(self) -> dict[str, object]:
        """Without what has been cached, which can be far larger."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    @abstractmethod
    def count(self) -> int:
        """How many draws there are, over all chains."""

    @property
    @abstractmethod
    def estimate(self) -> Estimate:
        """The posterior mean of the copula."""

    @property
    @abstractmethod
    def resolution(self) -> tuple[float, str]:
        """The width of the corner cells, inside which the basis and not the data decides; and what to do about it."""

    @abstractmethod
    def draw(self, index: int) -> Estimate:
        """One of the draws."""

    @abstractmethod
    def kendall_taus(self, first: int, second: int) -> np.ndarray:
        """Of two columns, under each draw."""

    @abstractmethod
    def log_predictive(self, spans: Sequence[Span]) -> np.ndarray:
        """The log of the `estimate`'s mean density over each row's spans, of which there is one for every column."""

    @abstractmethod
    def sample(self, n: int, box_at: BoxAt, alike: bool, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Points (columns, n), each within its row's box, and the draw that each came from.

        The rows are `alike` if their boxes differ only from draw to draw.
        """

    @property
    def body(self) -> Self:
        """The same draws without their far tails, if those are costly. They agree as far out as its `resolution`."""
        return self

    def for_boxes(self, boxes: Iterable[Box]) -> Self:
        """The `body`, if it gives the very same densities over these `boxes`."""
        return self

    def for_quantiles(self, q: np.ndarray, box: Box) -> Self:
        """The `body`, if what lies beyond it is too rare to move these quantiles of a function of the row."""
        rarest = np.minimum(q, 1 - q).min() * math.prod(float(np.median(high - low)) for low, high in box.values())
        return self.body if rarest >= _BODY_MARGIN * self.body.resolution[0] else self

    def most_integrated(self, columns: Collection[int]) -> int:
        """Under how many draws an integral over these columns is worth taking. More would hardly move its interval."""
        return MOST_DRAWS

    def integrate(
        self, function: OfStack, columns: Collection[int], boxes: int | None = None, draws: np.ndarray | None = None
    ) -> np.ndarray:
        """`function` of stacks that cover the `draws`, by default all, in their order. It reads only the `columns`.

        It asks for the densities of so many `boxes` or, if that is None, for nodes. Its result has the shape (draws,
        parts, answers): only the first part need be accurate, and any others are checks on it.
        """
        draws = np.arange(self.count) if draws is None else draws
        return function(_OneColumn(draws)) if len(columns) < 2 else self._integrate(function, columns, boxes, draws)

    @abstractmethod
    def _integrate(
        self, function: OfStack, columns: Collection[int], boxes: int | None, draws: np.ndarray
    ) -> np.ndarray: ...

    def warn_inside_corner(self, coordinates: Sequence[np.ndarray], *, every: bool = False) -> None:
        """Warn if any point, or `every` one, has two coordinates inside a corner cell, and off the edges."""
        if len(coordinates) < 2:
            return
        points, (width, remedy) = np.array(np.broadcast_arrays(*coordinates)), self.resolution
        gaps = np.minimum(points, 1 - points)
        second_nearest = np.sort(np.where(gaps > 0, gaps, np.inf), axis=0)[1]
        within = second_nearest[np.isfinite(second_nearest)] < width * (1 - 1e-9)
        if within.any() and (within.all() or not every):
            warn(
                f"this question lies inside a corner cell, within {width:.2g} of both ends, where the fit is tail "
                f"independent by construction and may understate a joint extreme many times over; {remedy}",
                ModelWarning,
            )


@pytree("size")
@dataclass(frozen=True, eq=False)
class UniformDraws(CopulaDraws):
    """So many draws of the only copula that one column has."""

    size: int

    @property
    def count(self) -> int:
        return self.size

    @property
    def estimate(self) -> Estimate:
        raise ValueError(_ONE_COLUMN)

    @property
    def resolution(self) -> tuple[float, str]:
        return 0.0, ""

    def draw(self, index: int) -> Estimate:
        raise ValueError(_ONE_COLUMN)

    def kendall_taus(self, first: int, second: int) -> np.ndarray:
        raise ValueError(_ONE_COLUMN)

    def log_predictive(self, spans: Sequence[Span]) -> np.ndarray:
        raise ValueError(_ONE_COLUMN)

    def sample(self, n: int, box_at: BoxAt, alike: bool, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        draw = rng.integers(self.count, size=n)
        low, high = box_at(np.arange(n), draw).get(0, (0, 1))
        return (low + (high - low) * inside(rng.random(n)))[None], draw

    def _integrate(
        self, function: OfStack, columns: Collection[int], boxes: int | None, draws: np.ndarray
    ) -> np.ndarray:
        raise ValueError(_ONE_COLUMN)


class _OneColumn(Stack):
    """Any single column is uniform, whatever the copula."""

    def __init__(self, draws: np.ndarray) -> None:
        self.draws = draws

    def mean_densities(self, boxes: Sequence[Box]) -> list[np.ndarray]:
        return [np.ones(()) for _ in boxes]

    def nodes(self, columns: Sequence[int], box: Box, depth: int, count: int = NODES) -> Iterator[Nodes]:
        [column], rule = columns, tail_rule(depth, count)
        for some in blocks(len(self.draws), count, NODES_AT_ONCE):
            grid, draws = grid_within(rule.nodes, of_draws(box, some), column), self.draws[some]
            yield Nodes(draws, {column: grid}, {}, np.broadcast_to(rule.weights, (len(draws), count)))

    def quantiles(self, column: int, q: np.ndarray, box: Box) -> np.ndarray:
        low, high = box.get(column, (np.zeros((len(self.draws), 1)), np.ones((1, 1))))
        return low[..., None] + (high - low)[..., None] * q


def of_draws(box: Box, draws: np.ndarray | slice) -> Box:
    return {column: (low[draws], high[draws]) for column, (low, high) in box.items()}


def one_box(box: Box, place: int) -> Box:
    """From spans of shape (draws, k), those at one place, of shape (draws, 1)."""
    return {column: (low[:, [place]], high[:, [place]]) for column, (low, high) in box.items()}


def narrowest_first(box: Box) -> list[int]:
    """Its columns, without those whose span is everything."""
    widths = {column: high - low for column, (low, high) in box.items() if (high - low < 1).any()}
    return sorted(widths, key=lambda column: float(widths[column].mean()))


def grid_within(nodes: np.ndarray, box: Box, column: int) -> np.ndarray:
    """The `nodes` moved into a column's span under each draw. A free column has one row for all."""
    if column not in box:
        return nodes[None]
    low, high = box[column]
    return inside(low + (high - low) * nodes)


def depth_for(q: np.ndarray) -> int:
    """The log odds to which nodes must be dense, for these probabilities."""
    return int(np.ceil(1 - np.log(np.minimum(q, 1 - q).min())))


def depth_of(box: Box) -> int:
    """The log odds of its outermost span; 0 if it has none."""
    nearest = min((float(np.median(np.minimum(high, 1 - low))) for low, high in box.values()), default=None)
    return 0 if nearest is None else min(int(np.ceil(1 - np.log(max(nearest, 1e-300)))), 20)


def weighted_quantiles(values: np.ndarray, weights: np.ndarray, q: np.ndarray) -> np.ndarray:
    order = values.argsort()
    return values[order[np.minimum(np.searchsorted(weights[order].cumsum(), q), len(order) - 1)]]
