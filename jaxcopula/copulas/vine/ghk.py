"""The simulator of Geweke, Hajivassiliou and Keane (GHK): draw a vine's columns in turn, each within its own span.

A row weighs the chance of those spans, so the mean weight is the copula's mean density over the box. That gives a rare
event's chance, a tied row's likelihood, and points under a condition on any of the columns. pyvinecopulib has none of
these: it conditions on the last columns of its order alone, and on one copula at a time.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from jaxcopula._core.arrays import Span
from jaxcopula._core.dispatch import xp
from jaxcopula.copulas.draws import Box, depth_of, narrowest_first
from jaxcopula.copulas.qmc import importance_by_axis, sobol_points
from jaxcopula.copulas.vine.pairs import Conditionals, PairCopulas, Side, conditional_cdf
from jaxcopula.copulas.vine.structure import Conditional, Edge, Trees

Points = dict[int, np.ndarray]  # by column
_LEAST_CHANCE = 1e-11  # below which a difference of two cdfs has too few digits
_TINY = 1e-300


class Simulated(NamedTuple):
    points: Points
    log_weights: np.ndarray


class _Hop(NamedTuple):
    """An edge, seen from the column that is being drawn."""

    edge: Edge
    side: int  # that column's place in the edge
    partner: Conditional
    results: tuple[Conditional | None, Conditional | None]  # its own and its partner's, if a later hop reads them
    spends: bool  # whether it is the last to read its partner


class _Ladder(NamedTuple):
    """One column given those before it. A path holds its cdf given none of them, one of them, and so on."""

    rungs: list[tuple[Side | None, np.ndarray]]

    def up(self, u: np.ndarray) -> list[np.ndarray]:
        path = [u]
        for side, given in self.rungs:
            path.append(conditional_cdf(side, given, path[-1]))
        return path

    def down(self, q: np.ndarray) -> list[np.ndarray]:
        path = [q]
        for side, given in reversed(self.rungs):
            path.append(path[-1] if side is None else xp.minimum(side.hinv(given, path[-1]), 1))
        return path[::-1]

    def cdf(self, u: np.ndarray) -> np.ndarray:
        return u if ((u == 0) | (u == 1)).all() else self.up(u)[-1]

    def log_density(self, path: list[np.ndarray]) -> np.ndarray:
        total = np.zeros(path[0].shape)
        for (side, given), value in zip(self.rungs, path, strict=False):
            if side is not None:
                total = total + np.log(np.maximum(side.pdf(given, value), _TINY))
        return total


def simulate(
    trees: Trees,
    pairs: PairCopulas,
    order: Sequence[int],
    box: Box,
    uniforms: np.ndarray,
    through: Points | None = None,
) -> Simulated:
    """`uniforms` has a first axis along the `order`. With `through`, those points are weighed and none is drawn.

    If only the weights are wanted, the last column's uniforms may be left out.
    """
    known: Conditionals = {}
    points, log_weights = {}, np.zeros(uniforms.shape[1:])
    for step, (column, hops) in enumerate(zip(order, _route(trees, tuple(order)), strict=True)):
        sides = [(pair := pairs(hop.edge)) and (pair[hop.side], pair[1 - hop.side]) for hop in hops]
        ladder = _Ladder(
            [(both[0] if both else None, known[hop.partner]) for both, hop in zip(sides, hops, strict=True)]
        )
        uniform = uniforms[step] if step < len(uniforms) else None
        if column in box:
            path, log_weight = _within(ladder, box[column], uniform, through[column] if through else None)
            log_weights = log_weights + log_weight
        else:
            path = [] if uniform is None else ladder.down(uniform)
        if uniform is None:
            break
        points[column] = known[Conditional(column)] = xp.broadcast_to(path[0], uniform.shape)
        for hop, both, before, after in zip(hops, sides, path, path[1:], strict=False):
            own, partners = hop.results
            if own:
                known[own] = after
            if partners:
                known[partners] = conditional_cdf(both[1] if both else None, before, known[hop.partner])
            if hop.spends:
                del known[hop.partner]
    return Simulated(points, log_weights)


def log_mean(log_weights: np.ndarray) -> np.ndarray:
    """Along the last axis."""
    return special.logsumexp(log_weights, axis=-1) - np.log(log_weights.shape[-1])


def _within(
    ladder: _Ladder, span: Span, uniform: np.ndarray | None, point: np.ndarray | None
) -> tuple[list[np.ndarray], np.ndarray]:
    """A path, unless there is no `uniform` to draw it with, and the log of the mean density over the span."""
    low, high = span
    if (low == high).all():
        path = ladder.up(low)
        return path, ladder.log_density(path)
    start = ladder.cdf(low)
    chance = ladder.cdf(high) - start
    log_weight = np.log(np.maximum(chance, _TINY) / np.maximum(high - low, _TINY))
    path = [] if uniform is None or point is not None else ladder.down(start + uniform * np.maximum(chance, 0))
    narrow = chance < _LEAST_CHANCE
    if point is None and not narrow.any():
        return path, log_weight
    if point is None:  # where the chance is lost, a uniform point and its density stand in
        plain = low + (0.5 if uniform is None else uniform) * (high - low)
        point = np.where(narrow, plain, path[0]) if path else plain
    path = ladder.up(point)
    return path, np.where(narrow, ladder.log_density(path), log_weight)


@lru_cache(maxsize=64)
def _route(trees: Trees, order: tuple[int, ...]) -> list[list[_Hop]]:
    chains = [
        [(edge, int(column == edge.second)) for edge in trees.chain(column, order[:step])]
        for step, column in enumerate(order)
    ]
    last_readers = {edge.inputs[1 - side]: edge for chain in chains for edge, side in chain}

    def hop(edge: Edge, side: int) -> _Hop:
        partner, outputs = edge.inputs[1 - side], (edge.outputs[side], edge.outputs[1 - side])
        own, partners = (name if name in last_readers else None for name in outputs)
        return _Hop(edge, side, partner, (own, partners), last_readers[partner] == edge)

    return [[hop(*each) for each in chain] for chain in chains]


def weighted_points(
    trees: Trees, pairs: PairCopulas, box: Box, uniforms: Callable[[int], np.ndarray], whole: bool
) -> Simulated:
    """A simulation as far as the last of the box's columns, whose own point is drawn only if it is to be `whole`.

    Free columns may lie between the bounded ones. A rare box is then often reached through their tails.
    """
    order = trees.head(narrowest_first(box))
    free = np.array([column not in box for column in order[: None if whole else -1]])
    if not free.any():
        return simulate(trees, pairs, order, box, uniforms(len(free)))
    steps, weights = importance_by_axis(uniforms(1 + len(free)), free / free.sum(), depth_of(box))
    points, log_weights = simulate(trees, pairs, order, box, steps)
    return Simulated(points, log_weights + np.log(weights))


def mean_density(trees: Trees, pairs: PairCopulas, box: Box, points: int, rng: np.random.Generator) -> np.ndarray:
    """For spans of shape (k, 1), from so many `points` each."""
    copies, bounded = len(next(iter(box.values()))[0]), {column: box[column] for column in narrowest_first(box)}
    if len(bounded) < 2:
        return np.ones(copies)
    found = weighted_points(trees, pairs, bounded, lambda size: sobol_points(size, points, copies, rng), whole=False)
    return np.exp(log_mean(found.log_weights))
