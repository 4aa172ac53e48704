"""The draws of a vine: one draw of every pair copula for each. Its integrals are simulated."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Self, cast

import numpy as np
from scipy import special

from jaxcopula._core import workers
from jaxcopula._core.arrays import Span, blocks, evenly, slices
from jaxcopula._core.checks import ConvergenceWarning, warn
from jaxcopula._core.dispatch import pytree
from jaxcopula._core.progress import no_other_bars, progress_bar
from jaxcopula._core.seeds import generator
from jaxcopula.copulas.draws import Box, BoxAt, CopulaDraws, Nodes, OfStack, Stack, depth_of, narrowest_first, one_box
from jaxcopula.copulas.matrix import MatrixCopula
from jaxcopula.copulas.measures import sample_tau
from jaxcopula.copulas.pair_draws import in_bulk
from jaxcopula.copulas.qmc import NODES, importance_along, inside, sobol_points
from jaxcopula.copulas.tabulated import MOST_HELD_BYTES, TabulatedDraws
from jaxcopula.copulas.vine import ghk, sampling
from jaxcopula.copulas.vine.copula import VineCopula
from jaxcopula.copulas.vine.pairs import FGM, PairCopula, PairCopulas, pair_of, stacked_pair
from jaxcopula.copulas.vine.structure import Edge, Trees

# The share of an answer's spread that is simulation error: at the first an interval is 7% too wide, at the second 40%.
QUIET, NOISY = 0.35, 0.7
_NEGLIGIBLE, _HARMLESS = 0.002, 0.03  # relative errors that are worth no more points, and no warning
_PILOT_DRAWS, _PILOT_ROWS = 16, 1024
_BOX_POINTS, _FEWEST_BOX_POINTS, _TAU_POINTS, _NODES = 256, 32, 1024, 2048  # that an integral starts with
_LEAST_CAP, _MOST_CAP, _MOST_WORK = 2**12, 2**15, 2**20  # points, and points times pairs
_STACK_POINTS = 2**15
_STACK_BYTES, _TABLES_EACH, _ARRAYS_A_COLUMN = 2**28, 8, 10
_COMMON_SHARE = 0.6  # of the nodes, which go into the tails the way that all columns move together
_RIDGE = 0.01
_ROWS_A_DRAW = 16  # of a sample; with fewer, draws would be built for a spread that its own noise hides
_GROUP = 64  # rows of a sample that are picked from one set of candidates, if they share their box
_NARROW, _SCORE_POINTS, _SCORE_POINTS_IF_WIDE = 0.005, 8, 128  # a span's width, and the points for a held-out row
_WIDE, _VERY_WIDE, _FEWER_DRAWS = 12, 24, 150
_STREAM = 73


@dataclass(frozen=True, eq=False)
class _VineStack(Stack):
    vine: "VineDraws"
    draws: np.ndarray
    pairs: PairCopulas
    points: int
    rng: np.random.Generator

    def mean_densities(self, boxes: Sequence[Box]) -> list[np.ndarray]:
        """The boxes share the points."""
        points = max(self.points >> (len(boxes).bit_length() - 1), _FEWEST_BOX_POINTS)
        return [self._mean_density(box, points) if len(box) > 1 else np.ones(()) for box in boxes]

    def nodes(self, columns: Sequence[int], box: Box, depth: int, count: int = NODES) -> Iterator[Nodes]:
        """Each goes into the tails, along the columns' first principal component or in one step of the simulator."""
        trees, correlations = self.vine.trees, self.vine.correlations
        central_first = [column for column in np.argsort(-np.abs(correlations).sum(0)).tolist() if column in columns]
        order = trees.head(list(dict.fromkeys([*narrowest_first(box), *central_first])))
        direction = _common_direction(correlations[np.ix_(order, order)])
        sobol = sobol_points(len(order) + 1, self.points, len(self.draws), self.rng)
        uniforms, weights = importance_along(sobol, direction, _COMMON_SHARE, max(depth, depth_of(box)))
        points, log_weights = ghk.simulate(trees, self.pairs, order, box, uniforms)
        weights = weights * np.exp(log_weights - log_weights.max(1, keepdims=True))
        grids = {column: inside(points[column]) for column in columns}
        yield Nodes(self.draws, grids, {}, weights / weights.sum(1, keepdims=True))

    def free_points(self, order: Sequence[int]) -> ghk.Points:
        uniforms = sobol_points(len(order), self.points, len(self.draws), self.rng)
        return ghk.simulate(self.vine.trees, self.pairs, order, {}, uniforms).points

    def _mean_density(self, box: Box, points: int) -> np.ndarray:
        shape = np.broadcast_shapes(*(end.shape for span in box.values() for end in span))

        def flat(end: np.ndarray) -> np.ndarray:
            return np.broadcast_to(end, shape).reshape(len(self.draws), -1)

        box = {column: (flat(low), flat(high)) for column, (low, high) in box.items()}
        each = (one_box(box, place) for place in range(math.prod(shape[1:])))
        found = [ghk.mean_density(self.vine.trees, self.pairs, one, points, self.rng) for one in each]
        return np.transpose(found).reshape(shape)


@pytree("trees", "size", "keeps_weak")
@dataclass(frozen=True, eq=False)
class VineDraws(CopulaDraws):
    """An edge that is in neither `fitted` nor `weak` lies past the truncation, and is independent.

    Attributes
    ----------
    fitted : the draws of each dependent pair
    orders : which of those goes with each of the vine's draws
    weak : for a pair that showed no dependence, the parameter of the `FGM` copula that it has under each draw
    size : how many draws there are
    keeps_weak : whether the estimate has the weak pairs too. Up to format 3 their draws were about 0.
    """

    trees: Trees
    fitted: dict[Edge, TabulatedDraws]
    orders: dict[Edge, np.ndarray]
    weak: dict[Edge, np.ndarray]
    size: int
    keeps_weak: bool = False

    @property
    def count(self) -> int:
        return self.size

    @cached_property
    def estimate(self) -> VineCopula:
        weak = {edge: FGM(thetas.mean()) for edge, thetas in self.weak.items() if self.keeps_weak}
        return VineCopula(self.trees, {**{edge: pair.estimate for edge, pair in self.fitted.items()}, **weak})

    @property
    def resolution(self) -> tuple[float, str]:
        return max((pair.resolution for pair in self.fitted.values()), default=(0.0, ""))

    @cached_property
    def correlations(self) -> np.ndarray:
        """Roughly those of the normal scores, under the first draw."""
        ranks = self.body._free_points(np.arange(1), _PILOT_ROWS).argsort().argsort()
        return np.corrcoef(special.ndtri((ranks + 1) / (_PILOT_ROWS + 1))) + _RIDGE * np.eye(len(ranks))

    def predictive_points(self, each: int) -> np.ndarray:
        """(columns, rows): about so many quasi-random rows under each draw."""
        return self._free_points(np.arange(self.count), 2 ** round(math.log2(each)))

    def _free_points(self, draws: np.ndarray, each: int) -> np.ndarray:
        columns = list(range(self.trees.width))

        def simulated(stack: _VineStack) -> np.ndarray:
            points = stack.free_points(self.trees.order(columns))
            return np.array([points[column].ravel() for column in columns])

        return np.concatenate(list(workers.spread(simulated, self._stacks(draws, columns, each))), axis=1)

    @cached_property
    def body(self) -> Self:
        bodies = {edge: pair.body for edge, pair in self.fitted.items()}
        return self if all(bodies[edge] is pair for edge, pair in self.fitted.items()) else replace(self, fitted=bodies)

    def most_integrated(self, columns: Collection[int]) -> int:
        return _FEWER_DRAWS if len(columns) >= _VERY_WIDE else super().most_integrated(columns)

    def draw(self, index: int) -> VineCopula:
        fitted = {edge: cast(MatrixCopula, pair.draw(self.orders[edge][index])) for edge, pair in self.fitted.items()}
        return VineCopula(self.trees, {**fitted, **{edge: FGM(thetas[index]) for edge, thetas in self.weak.items()}})

    def pair_at(self, edge: Edge, draws: np.ndarray, hold: bool = False) -> PairCopula | None:
        """Under some `draws`. With `hold`, the tables of all its draws are built and kept."""
        if pair := self.fitted.get(edge):
            return stacked_pair(pair.basis, pair.masses_at(self.orders[edge][draws], hold))
        return pair_of(FGM(self.weak[edge][draws, None])) if edge in self.weak else None

    def edge_taus(self, edge: Edge) -> np.ndarray:
        """Of its own copula, under each draw."""
        if pair := self.fitted.get(edge):
            return pair.kendall_taus(0, 1)[self.orders[edge]]
        return FGM(self.weak.get(edge, np.zeros(self.count))).kendall_tau()

    def kendall_taus(self, first: int, second: int) -> np.ndarray:
        first, second = sorted((first, second))
        if len(order := self.trees.head([first, second])) == 2:
            return self.edge_taus(Edge(first, second))

        def simulated(stack: _VineStack) -> np.ndarray:
            points = stack.free_points(order)
            return np.array([[[sample_tau(pair)]] for pair in np.stack([points[first], points[second]], axis=-1)])

        return self.body._refined(simulated, order, _TAU_POINTS, 1, np.arange(self.count)).ravel()

    def log_predictive(self, spans: Sequence[Span]) -> np.ndarray:
        low, high = np.array(spans).swapaxes(0, 1)[..., None]
        widths, rng, found = (high - low).mean((1, 2)), generator(0), np.empty(low.shape[1])
        order = self.trees.order(widths.argsort().tolist())
        points = _SCORE_POINTS if widths.max() < _NARROW else _SCORE_POINTS_IF_WIDE
        for rows in blocks(len(found), points, 2**14):
            box = dict(enumerate(zip(low[:, rows], high[:, rows], strict=True)))
            uniforms = sobol_points(len(order) - 1, points, rows.stop - rows.start, rng)
            simulated = ghk.simulate(self.trees, self.estimate.links.get, order, box, uniforms)
            found[rows] = ghk.log_mean(simulated.log_weights)
        return found

    def sample(self, n: int, box_at: BoxAt, alike: bool, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        # The rows lie in a grid (draws, groups, members), and take its places at random.
        used = rng.permutation(self.count)[: math.ceil(n / _ROWS_A_DRAW)]
        members = min(math.ceil(n / len(used)), _GROUP) if alike else 1
        grid = (len(used), math.ceil(n / len(used) / members), members)
        places, row_at = rng.choice(math.prod(grid), n, replace=False), np.zeros(math.prod(grid), int)
        row_at[places] = np.arange(n)
        box = box_at(row_at.reshape(grid)[..., :1], used[:, None, None])
        box = {column: box[column] for column in narrowest_first(box)}
        candidates = members
        if len(box) > 1:
            candidates = sampling.candidates_needed(self.trees, self.estimate.links.get, box, members, rng)
        points, start = np.empty((self.trees.width, *grid)), 0
        for stack in self._stacks(used, range(self.trees.width), min(grid[1] * candidates, _STACK_POINTS)):
            own, start = slice(start, start + len(stack.draws)), start + len(stack.draws)
            for groups in blocks(grid[1], candidates, _STACK_POINTS):
                part = {column: (low[own, groups], high[own, groups]) for column, (low, high) in box.items()}
                shape = (len(stack.draws), groups.stop - groups.start, members)
                for column, u in sampling.drawn(self.trees, stack.pairs, part, shape, candidates, rng).items():
                    points[column, own, groups] = u.reshape(shape)
        return points.reshape(len(points), -1)[:, places], used[places // math.prod(grid[1:])]

    def _integrate(
        self, function: OfStack, columns: Collection[int], boxes: int | None, draws: np.ndarray
    ) -> np.ndarray:
        points = _NODES if boxes is None else _BOX_POINTS
        return self._refined(function, self.trees.head(list(columns)), points, boxes or 1, draws)

    def _refined(
        self,
        function: Callable[[_VineStack], np.ndarray],
        columns: Collection[int],
        points: int,
        passes: int,
        draws: np.ndarray,
    ) -> np.ndarray:
        """`function` under each draw, with more `points` until their error is small beside the posterior's spread."""

        def under(some: np.ndarray, stream: int) -> np.ndarray:
            stacks, found = self._stacks(some, columns, points, passes, stream), []
            with in_bulk_if_wide(len(columns)), progress_bar("draws", "draw", len(some)) as bar, no_other_bars():
                for part in workers.spread(function, stacks):
                    found.append(part)
                    bar.update(len(part))
            return np.concatenate(found)

        most = np.clip(_MOST_WORK // (len(columns) ** 2 // 2 + 1), _LEAST_CAP, _MOST_CAP)
        twice = np.repeat(draws[evenly(len(draws), _PILOT_DRAWS)], 2)
        while (noise := _noise_share(pilot := under(twice, 1), _NEGLIGIBLE)) > QUIET and 2 * points <= most:
            points *= 4 if noise > 1.5 * QUIET and 4 * points <= most else 2
            if 2 * points > most and noise <= NOISY:  # another pilot could neither add points nor warn
                break
        if _noise_share(pilot, _HARMLESS) > NOISY and len(draws) >= _PILOT_DRAWS:
            warn(
                "this answer is simulated, and that error and not the data sets the width of its interval; ask about "
                "fewer columns or a less rare event",
                ConvergenceWarning,
            )
        return under(draws, 0)

    def _stacks(
        self, draws: np.ndarray, columns: Collection[int], points: int, passes: int = 1, stream: int = 0
    ) -> Iterator[_VineStack]:
        """The `draws`, as many at a time as memory allows for work on these `columns`.

        For several `passes` of the simulator, a stack keeps all its pairs' tables. One needs a column's at a time.
        """
        sizes = sorted(pair.built_bytes for edge, pair in self.fitted.items() if edge.columns.issubset(columns))
        at_once = sum(sizes if passes > 1 else sizes[-len(columns) :])
        arrays = len(columns) * min(len(columns), _ARRAYS_A_COLUMN)  # of points, which the simulator holds at once
        bytes_each = _TABLES_EACH * at_once // self.count + 8 * points * arrays
        size = max(min(_STACK_POINTS // points, _STACK_BYTES // bytes_each), 1)
        for part in slices(len(draws), size):
            pairs = partial(self.pair_at, draws=draws[part], hold=sum(sizes) <= MOST_HELD_BYTES)
            rng = generator(0, _STREAM, stream, part.start)
            yield _VineStack(self, draws[part], cache(pairs) if passes > 1 else pairs, points, rng)


def in_bulk_if_wide(columns: int) -> AbstractContextManager[None]:
    """The look-ups in so many columns' pairs are worth a compiler, or else are left to NumPy."""
    return in_bulk(MOST_HELD_BYTES) if columns >= _WIDE else nullcontext()


def _common_direction(correlations: np.ndarray) -> np.ndarray:
    """That in which the normal scores of the simulator's steps move a Gaussian copula's first principal component."""
    direction = np.linalg.cholesky(correlations).T @ np.linalg.eigh(correlations)[1][:, -1]
    return direction / np.linalg.norm(direction)


def _noise_share(values: np.ndarray, negligible: float) -> float:
    """From two integrals in a row under each draw: their gap over that between draws, at the worst answer."""

    def mean_size(gaps: np.ndarray) -> np.ndarray:
        return np.where(np.isfinite(gaps), np.abs(gaps), 0).reshape(-1, first.shape[-1]).mean(0)

    first, second = values[::2, 0], values[1::2, 0]
    with np.errstate(invalid="ignore"):
        noise, spread = mean_size(first - second), mean_size(first - second[:, None])
    matters = noise > negligible * mean_size(first)
    return float((noise[matters] / spread[matters]).max(initial=0))
