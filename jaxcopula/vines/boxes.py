"""The chance of a box under a vine, and weighted points inside it."""

import math
from collections.abc import Callable

import numpy as np

from jaxcopula.margins.base import Span
from jaxcopula.vines.links import Links
from jaxcopula.vines.nets import shifted_nets, stretched
from jaxcopula.vines.trees import Trees
from jaxcopula.vines.walk import Box, Walked, log_mean, walk

_MOST_DEPTH = 20


def span_beyond(cut: np.ndarray, upper: bool) -> Span:
    return (cut, np.ones_like(cut)) if upper else (np.zeros_like(cut), cut)


def narrowest_first(box: Box) -> list[int]:
    """Its columns, without those whose span is everything."""
    widths = {column: high - low for column, (low, high) in box.items() if (high - low < 1).any()}
    return sorted(widths, key=lambda column: float(widths[column].mean()))


def weighed(trees: Trees, links: Links, box: Box, uniforms: Callable[[int], np.ndarray], whole: bool) -> Walked:
    """A walk as far as the last of the box's columns, whose own point is drawn only if it is to be `whole`.

    Free columns may lie between the bounded ones. A rare box is then often reached through their tails.
    """
    order = trees.head(narrowest_first(box))
    free = np.array([column not in box for column in order[: None if whole else -1]])
    if not free.any():
        return walk(trees, links, order, box, uniforms(len(free)))
    steps, weights = stretched(uniforms(1 + len(free)), free / free.sum(), _depth(box))
    points, log_weights = walk(trees, links, order, box, steps)
    return Walked(points, log_weights + np.log(weights))


def chance(trees: Trees, links: Links, box: Box, points: int, rng: np.random.Generator) -> np.ndarray:
    """For spans of shape (k, 1), from so many `points` each."""
    widths = np.array([(high - low)[:, 0] for low, high in box.values()])
    bounded = {column: box[column] for column in narrowest_first(box)}
    if len(bounded) < 2:
        return widths.min(0)
    walked = weighed(trees, links, bounded, lambda size: shifted_nets(size, points, widths.shape[1], rng), whole=False)
    with np.errstate(divide="ignore"):
        return np.minimum(np.exp(np.log(widths).sum(0) + log_mean(walked.log_weights)), widths.min(0))


def _depth(box: Box) -> int:
    """The log odds of its outermost span."""
    nearest = min(float(np.median(np.minimum(high, 1 - low))) for low, high in box.values())
    return min(math.ceil(1 - math.log(max(nearest, 1e-300))), _MOST_DEPTH)
