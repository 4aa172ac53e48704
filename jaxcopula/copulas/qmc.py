"""Quasi-Monte Carlo that reaches far into the tails: a lattice rule for two columns, and Sobol' points for more."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from jaxcopula._core.seeds import generator
from jaxcopula.copulas.bases import Locator

_BITS = 30
_EDGE = 1e-15
_STREAM = 71
_REACH = 31  # in log odds: as near to 1 as a float still has digits
NODES, FEW_NODES = 6765, 987  # Fibonacci numbers, which make the most even lattice
_GOLDEN = (5**0.5 - 1) / 2  # the ratio of each to the next


class Rule(NamedTuple):
    """For integrals over (0, 1)."""

    nodes: np.ndarray
    weights: np.ndarray
    bounds: np.ndarray  # between the nodes
    place: Locator  # the node whose bounds hold a point


@lru_cache(maxsize=32)
def tail_rule(depth: int, count: int = NODES) -> Rule:
    """One whose nodes are dense out to the log odds `depth`, and thin out slowly from there. Most lie in the tails."""
    log_odds = np.linspace(-_REACH, _REACH, 4001)
    plateau = np.exp(-0.2 * np.maximum(np.abs(log_odds) - depth, 0))
    shares = np.cumsum(plateau) - (plateau + plateau[0]) / 2
    cdf = 0.4 * special.expit(log_odds) + 0.6 * shares / shares[-1]
    places = special.expit(np.interp(np.linspace(0, 1, 2 * count + 1), cdf, log_odds))
    edges = np.concatenate([[0], places[2:-1:2], [1]])
    return Rule(places[1::2], np.diff(edges), edges[1:-1], Locator(edges))


def lattice_partners(draws: np.ndarray, count: int) -> np.ndarray:
    """(draws, count): each node's partner in a rule. Each draw shifts the lattice, so that errors cancel."""
    stride = round(_GOLDEN * count)
    starts = ((count - stride) * draws + draws**2) % count
    partners = stride * np.arange(count) % count + starts[:, None]
    return partners - count * (partners >= count)


def inside(u: np.ndarray) -> np.ndarray:
    """Off the edges, onto which a point can round, and where a margin's quantile is infinite."""
    return np.clip(u, 2.0**-53, 1 - 2.0**-53)


def sobol_points(dimension: int, points: int, copies: int, rng: np.random.Generator) -> np.ndarray:
    """(dimension, copies, points): Sobol' points, with a digital shift for each copy so that their errors cancel."""
    shifts = rng.integers(2**_BITS, size=(dimension, copies, 1))
    return ((_sobol(dimension, points)[:, None] ^ shifts) + rng.random(shifts.shape)) / 2**_BITS


def importance_by_axis(uniforms: np.ndarray, shares: np.ndarray, depth: int) -> tuple[np.ndarray, np.ndarray]:
    """Importance sampling: points that reach into the tails, out to the log odds `depth`, and their weights.

    `shares` say how often each coordinate is the one that goes there. The first of the `uniforms` makes that choice.
    """
    points, mixture = _TailMap(depth).one_of(uniforms[1:], _picks(uniforms[0], shares), shares)
    return points, 1 / mixture


def importance_along(
    uniforms: np.ndarray, direction: np.ndarray, share: float, depth: int
) -> tuple[np.ndarray, np.ndarray]:
    """The same, but a `share` of the points go into the tails along a unit `direction` of their normal scores.

    The points are rotated so that their first coordinate, which is the most even, runs that way. The coordinates have
    equal shares of the other points.
    """
    tail_map, others = _TailMap(depth), np.full(len(direction), (1 - share) / len(direction))
    picks, steps = _picks(uniforms[0], np.append(others, share)), uniforms[1:].copy()
    steps[0] = np.where(picks == len(direction), tail_map.apply(steps[0]), steps[0])
    rotation = np.linalg.qr(direction[:, None], mode="complete")[0]
    rotated = np.clip(special.ndtr(np.tensordot(rotation, special.ndtri(steps), 1)), _EDGE, 1 - _EDGE)
    points, mixture = tail_map.one_of(rotated, picks, others)
    along = special.ndtr(np.tensordot(rotation[:, 0], special.ndtri(points), 1))
    return points, 1 / (mixture + share * tail_map.density(along))


@lru_cache(maxsize=8)
class _TailMap:
    """A map of (0, 1) to itself that crowds uniform points toward both ends."""

    def __init__(self, depth: int) -> None:
        self._edges = np.concatenate([[0], tail_rule(depth).bounds, [1]])
        self._even, self._cell = np.linspace(0, 1, len(self._edges)), tail_rule(depth).place

    def apply(self, uniforms: np.ndarray) -> np.ndarray:
        return np.clip(np.interp(uniforms, self._even, self._edges), _EDGE, 1 - _EDGE)

    def density(self, points: np.ndarray) -> np.ndarray:
        return (np.diff(self._even) / np.diff(self._edges))[self._cell(points)]

    def one_of(self, uniforms: np.ndarray, picks: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each point with the coordinate that it picks mapped, and the density of the mixture of those."""
        points, mixture = uniforms.copy(), np.zeros(picks.shape)
        for axis in np.flatnonzero(shares):
            points[axis, picks == axis] = self.apply(points[axis, picks == axis])
            mixture += shares[axis] * self.density(points[axis])
        return points, mixture


def _picks(uniforms: np.ndarray, shares: np.ndarray) -> np.ndarray:
    return np.searchsorted(shares.cumsum()[:-1], uniforms, "right")


@lru_cache(maxsize=8)
def _sobol(dimension: int, points: int) -> np.ndarray:
    from scipy.stats import qmc  # slow to load

    sequence = qmc.Sobol(dimension, bits=_BITS, rng=generator(0, _STREAM)).random(points)
    return (sequence.T * 2**_BITS).astype(np.int64, order="C")
