"""Choose a vine's structure from the data.

Dissmann's algorithm joins the pairs with the largest taus. But two columns often have a large tau because both depend
on a third, and joining them dilutes the joint tails. So its first tree is only the start of a search by AIC.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import combinations, permutations

import numpy as np
from scipy import special
from scipy.sparse.csgraph import minimum_spanning_tree

from jaxcopula._core.arrays import evenly
from jaxcopula.copulas.vine.host import dissmann_trees, parametric_pair, weighted_tau
from jaxcopula.copulas.vine.structure import Conditional, Edge, Trees

_QUICK = ("indep", "gaussian", "clayton", "gumbel", "frank", "joe")
_THOROUGH = (*_QUICK, "student")  # seven times as slow
_START_ROWS, _SEARCH_ROWS, _EDGE = 5000, 1000, 1e-6
# These were set from simulation. A true first tree mostly gained far more than the margin, and a false one less.
_SCORED_TREES, _TRIES_EACH, _FINALISTS, _MARGIN = 3, 10, 3, 10
# A second tree's pair is fitted to estimates, whose errors would swamp a stronger one, as of a column and its twin.
_MOST_PARTIAL = 0.8

FirstTree = frozenset[Edge]
Move = tuple[Edge, Edge]  # the edge that goes, and the one that comes


def chosen_trees(points: np.ndarray, weights: np.ndarray | None, depth: int) -> Trees:
    """For `points` (rows, columns), of whose vine `depth` trees will be fitted."""

    def thinned(rows: int) -> tuple[np.ndarray, np.ndarray | None]:
        some = evenly(len(points), rows)
        return points[some], None if weights is None else weights[some]

    dissmanns = dissmann_trees(*thinned(_START_ROWS), _QUICK, None)
    if depth == 0:
        return dissmanns
    quick, thorough = (_Scorer(*thinned(_SEARCH_ROWS), own, min(depth, _SCORED_TREES)) for own in (_QUICK, _THOROUGH))
    start = frozenset(dissmanns.levels[0])
    correlations = np.corrcoef(special.ndtri(thinned(_START_ROWS)[0].clip(_EDGE, 1 - _EDGE)).T)
    rivals = _rivals(start, quick.aic, correlations, _TRIES_EACH * points.shape[1])[:_FINALISTS]
    scores = {start: thorough.aic(start) - _MARGIN} | {rival: thorough.aic(rival) for rival in rivals}
    best = min(scores, key=scores.__getitem__)
    return dissmanns if best == start else dissmann_trees(*thinned(_START_ROWS), _QUICK, best)


class _Scorer:
    """The AIC of a parametric vine of a few trees. First trees that differ a little share most of their pairs' fits.

    A conditional cdf has a number, since the same column given the same others can come from different pairs.
    """

    def __init__(self, points: np.ndarray, weights: np.ndarray | None, families: Sequence[str], depth: int) -> None:
        self._series, self._width = list(points.T.copy()), points.shape[1]
        self._weights, self._families, self._depth = weights, families, depth
        self._fits: dict[tuple[int, int], tuple[float, int, int]] = {}
        self._strengths: dict[tuple[int, int], float] = {}

    def aic(self, first: FirstTree) -> float:
        known = {Conditional(column): column for column in range(self._width)}
        level, total = sorted(first), 0.0
        for tree in range(self._depth):
            level = self._next_tree(level, known) if tree else level
            for edge in level:
                aic, *outputs = self._fit(known[edge.inputs[0]], known[edge.inputs[1]])
                known.update(zip(edge.outputs, map(int, outputs), strict=True))
                total += aic
        return total

    def _fit(self, first: int, second: int) -> tuple[float, int, int]:
        if (first, second) not in self._fits:
            points = np.column_stack([self._series[first], self._series[second]])
            aic, outputs = parametric_pair(points, self._weights, self._families)
            self._fits[first, second] = aic, len(self._series), len(self._series) + 1
            self._series += outputs
        return self._fits[first, second]

    def _next_tree(self, level: list[Edge], known: dict[Conditional, int]) -> list[Edge]:
        """Of the edges that may join two of this `level`, the spanning tree with the largest taus."""
        candidates, costs = {}, np.zeros((len(level), len(level)))
        for (i, one), (j, other) in combinations(enumerate(level), 2):
            shared = one.columns & other.columns
            if len(apart := one.columns ^ other.columns) == 2 and not apart & (one.given | other.given):
                candidates[i, j] = edge = Edge(min(apart), max(apart), shared)
                costs[i, j] = 2 - self._strength(known[edge.inputs[0]], known[edge.inputs[1]])
        return [candidates[min(ends), max(ends)] for ends in zip(*minimum_spanning_tree(costs).nonzero(), strict=True)]

    def _strength(self, first: int, second: int) -> float:
        if (first, second) not in self._strengths:
            tau = weighted_tau(self._series[first], self._series[second], self._weights)
            self._strengths[first, second] = abs(np.nan_to_num(tau))
        return self._strengths[first, second]


def _rivals(
    start: FirstTree, aic: Callable[[FirstTree], float], correlations: np.ndarray, tries: int
) -> list[FirstTree]:
    """The trees that were tried on the steepest way down from the `start`, the best first.

    A move's gain on an earlier tree stands in for its gain on this one, until that makes it the one to take.
    """
    scores, here = {start: aic(start)}, start
    gains: defaultdict[Move, float] = defaultdict(lambda: np.inf)
    while len(scores) <= tries:
        reached = {move: _after(here, *move) for move in _moves(here, correlations)}
        hopeful = [move for move, tree in reached.items() if scores.get(tree, -np.inf) < scores[here]]
        if not hopeful:
            break
        move = max(hopeful, key=gains.__getitem__)
        if reached[move] in scores:
            here = reached[move]
        else:
            scores[reached[move]] = aic(reached[move])
            gains[move] = scores[here] - scores[reached[move]]
    return sorted(scores.keys() - {start}, key=scores.__getitem__)


def _moves(tree: FirstTree, correlations: np.ndarray) -> Iterator[Move]:
    """Where the tree has a path a-b-c, the edge a-b can give way to a-c, if c explains some of it."""
    for edge, other in permutations(sorted(tree), 2):
        if shared := edge.columns & other.columns:
            [a], [b], [c] = edge.columns - shared, shared, other.columns - shared
            if abs(_partial(correlations[a, b], correlations[a, c], correlations[b, c])) < _MOST_PARTIAL:
                yield edge, Edge(min(a, c), max(a, c))


def _partial(between: float, first: float, second: float) -> float:
    """The correlation `between` two columns, given a third that has these two with them."""
    return (between - first * second) / np.sqrt(max((1 - first**2) * (1 - second**2), 1e-300))


def _after(tree: FirstTree, old: Edge, new: Edge) -> FirstTree:
    return tree - {old} | {new}
