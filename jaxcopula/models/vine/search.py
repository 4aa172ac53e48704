"""Choose a vine's structure from the data.

Dissmann's algorithm joins the pairs with the largest taus. But two columns often have a large tau because both depend
on a third, and joining them dilutes the joint tails. So its first tree is only the start of a search by AIC.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import permutations

import numpy as np

from jaxcopula._core.arrays import evenly
from jaxcopula.copulas.vine.host import Parametric, parametric_vine
from jaxcopula.copulas.vine.structure import Edge, Trees

_QUICK = ("indep", "gaussian", "clayton", "gumbel", "frank", "joe")
_THOROUGH = (*_QUICK, "student")  # seven times as slow
_START_ROWS, _SEARCH_ROWS = 5000, 1000
# These were set from simulation. A true first tree mostly gained far more than the margin, and a false one less.
_SCORED_TREES, _TRIES_EACH, _FINALISTS, _MARGIN = 3, 10, 3, 10

FirstTree = frozenset[Edge]
Move = tuple[Edge, Edge]  # the edge that goes, and the one that comes


def chosen_trees(points: np.ndarray, weights: np.ndarray | None, depth: int) -> Trees:
    """For `points` (rows, columns), of whose vine `depth` trees will be fitted."""

    def vine(rows: int, families: Sequence[str], trees: int, first: FirstTree | None) -> Parametric:
        some = evenly(len(points), rows)
        return parametric_vine(points[some], None if weights is None else weights[some], families, trees, first)

    def aic(families: Sequence[str], first: FirstTree) -> float:
        return vine(_SEARCH_ROWS, families, min(depth, _SCORED_TREES), first).aic

    width = points.shape[1]
    dissmanns = vine(_START_ROWS, _QUICK, width - 1, None).trees
    if depth == 0:
        return dissmanns
    start = frozenset(dissmanns.levels[0])
    rivals = _rivals(start, partial(aic, _QUICK), _TRIES_EACH * width)[:_FINALISTS]
    scores = {start: aic(_THOROUGH, start) - _MARGIN} | {rival: aic(_THOROUGH, rival) for rival in rivals}
    best = min(scores, key=scores.__getitem__)
    return dissmanns if best == start else vine(_START_ROWS, _QUICK, width - 1, best).trees


def _rivals(start: FirstTree, aic: Callable[[FirstTree], float], tries: int) -> list[FirstTree]:
    """The trees that were tried on the steepest way down from the `start`, the best first.

    A move's gain on an earlier tree stands in for its gain on this one, until that makes it the one to take.
    """
    scores, here = {start: aic(start)}, start
    gains: defaultdict[Move, float] = defaultdict(lambda: np.inf)
    while len(scores) <= tries:
        reached = {move: _after(here, *move) for move in _moves(here)}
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


def _moves(tree: FirstTree) -> Iterator[Move]:
    """Where the tree has a path a-b-c, the edge a-b can give way to a-c."""
    for edge, other in permutations(sorted(tree), 2):
        if edge.columns & other.columns:
            a, c = sorted(edge.columns ^ other.columns)
            yield edge, Edge(a, c)


def _after(tree: FirstTree, old: Edge, new: Edge) -> FirstTree:
    return tree - {old} | {new}
