"""Draw a vine's columns in turn, each within its own span, and weigh the row by how likely those spans were.

This is the sampler of Geweke, Hajivassiliou and Keane. The mean weight is the copula's mean density over the box, so
one walk gives a rare event's chance, a tied row's likelihood, or candidates under a condition on any of the columns.
pyvinecopulib has none of these: it conditions on the last columns of its order alone, and on one copula at a time.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from jaxcopula.margins.base import Span
from jaxcopula.vines.links import Known, Links, Side, conditional_cdf
from jaxcopula.vines.trees import Conditional, Edge, Trees

Points = dict[int, np.ndarray]  # by column
Box = Mapping[int, Span]  # a column without a span is free
_LEAST_CHANCE = 1e-11  # below which a difference of two cdfs has too few digits
_TINY = 1e-300


class Walked(NamedTuple):
    points: Points
    log_weights: np.ndarray


class _Hop(NamedTuple):
    """An edge, seen from the column that is being drawn."""

    edge: Edge
    side: int  # that column's place in the edge
    partner: Conditional
    results: tuple[Conditional | None, Conditional | None]  # its own and its partner's, if a later hop reads them


class _Ladder(NamedTuple):
    """One column's law given those before it. A path holds its cdf given none of them, one of them, and so on."""

    rungs: list[tuple[Side | None, np.ndarray]]

    def up(self, u: np.ndarray) -> list[np.ndarray]:
        path = [u]
        for side, given in self.rungs:
            path.append(conditional_cdf(side, given, path[-1]))
        return path

    def down(self, q: np.ndarray) -> list[np.ndarray]:
        path = [q]
        for side, given in reversed(self.rungs):
            path.append(path[-1] if side is None else np.minimum(side.hinv(given, path[-1]), 1))
        return path[::-1]

    def cdf(self, u: np.ndarray) -> np.ndarray:
        return u if ((u == 0) | (u == 1)).all() else self.up(u)[-1]

    def log_density(self, path: list[np.ndarray]) -> np.ndarray:
        total = np.zeros(path[0].shape)
        for (side, given), value in zip(self.rungs, path, strict=False):
            if side is not None:
                total = total + np.log(np.maximum(side.pdf(given, value), _TINY))
        return total


def walk(
    trees: Trees, links: Links, order: Sequence[int], box: Box, uniforms: np.ndarray, through: Points | None = None
) -> Walked:
    """`uniforms` has a first axis along the `order`. With `through`, those points are weighed and none is drawn.

    If only the weights are wanted, the last column's uniforms may be left out.
    """
    known: Known = {}
    points, log_weights = {}, np.zeros(uniforms.shape[1:])
    for step, (column, hops) in enumerate(zip(order, _route(trees, tuple(order)), strict=True)):
        sides = [(link := links(hop.edge)) and (link[hop.side], link[1 - hop.side]) for hop in hops]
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
        points[column] = known[Conditional(column)] = np.broadcast_to(path[0], uniform.shape)
        for hop, both, before, after in zip(hops, sides, path, path[1:], strict=False):
            own, partners = hop.results
            if own:
                known[own] = after
            if partners:
                known[partners] = conditional_cdf(both[1] if both else None, before, known[hop.partner])
    return Walked(points, log_weights)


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
    read = {edge.inputs[1 - side] for chain in chains for edge, side in chain}

    def hop(edge: Edge, side: int) -> _Hop:
        own, partners = (name if name in read else None for name in (edge.outputs[side], edge.outputs[1 - side]))
        return _Hop(edge, side, edge.inputs[1 - side], (own, partners))

    return [[hop(*each) for each in chain] for chain in chains]
