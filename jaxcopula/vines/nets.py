"""Evenly spread points for a vine's integrals."""

from functools import lru_cache

import numpy as np
from scipy import special

from jaxcopula.answers.scenarios import rule
from jaxcopula.seeds import generator

_BITS = 30
_EDGE = 1e-15
_STREAM = 71


def shifted_nets(dimension: int, points: int, copies: int, rng: np.random.Generator) -> np.ndarray:
    """(dimension, copies, points): Sobol' points, with a digital shift for each copy so that their errors cancel."""
    shifts = rng.integers(2**_BITS, size=(dimension, copies, 1))
    return ((_sobol(dimension, points)[:, None] ^ shifts) + rng.random(shifts.shape)) / 2**_BITS


def stretched(uniforms: np.ndarray, shares: np.ndarray, depth: int) -> tuple[np.ndarray, np.ndarray]:
    """Points that reach into the tails, out to the log odds `depth`, and the weights that undo that.

    `shares` say how often each coordinate is the one that is stretched. The first of the `uniforms` makes that choice.
    """
    points, mixture = _Stretch(depth).one_of(uniforms[1:], _picks(uniforms[0], shares), shares)
    return points, 1 / mixture


def stretched_along(
    uniforms: np.ndarray, direction: np.ndarray, share: float, depth: int
) -> tuple[np.ndarray, np.ndarray]:
    """The same, but a `share` of the points are stretched along a unit `direction` of their normal scores.

    The net is turned so that its first coordinate, which is the most even, runs that way. The coordinates have equal
    shares of the other points.
    """
    stretch, others = _Stretch(depth), np.full(len(direction), (1 - share) / len(direction))
    picks, steps = _picks(uniforms[0], np.append(others, share)), uniforms[1:].copy()
    steps[0] = np.where(picks == len(direction), stretch.apply(steps[0]), steps[0])
    turn = np.linalg.qr(direction[:, None], mode="complete")[0]
    turned = np.clip(special.ndtr(np.tensordot(turn, special.ndtri(steps), 1)), _EDGE, 1 - _EDGE)
    points, mixture = stretch.one_of(turned, picks, others)
    along = special.ndtr(np.tensordot(turn[:, 0], special.ndtri(points), 1))
    return points, 1 / (mixture + share * stretch.density(along))


class _Stretch:
    """A map of (0, 1) to itself that crowds uniform points toward both ends."""

    def __init__(self, depth: int) -> None:
        self._edges = np.concatenate([[0], rule(depth).bounds, [1]])
        self._even = np.linspace(0, 1, len(self._edges))

    def apply(self, uniforms: np.ndarray) -> np.ndarray:
        return np.clip(np.interp(uniforms, self._even, self._edges), _EDGE, 1 - _EDGE)

    def density(self, points: np.ndarray) -> np.ndarray:
        return (np.diff(self._even) / np.diff(self._edges))[np.searchsorted(self._edges[1:-1], points)]

    def one_of(self, uniforms: np.ndarray, picks: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each point with the coordinate that it picks stretched, and the density of the mixture of those."""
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

    net = qmc.Sobol(dimension, bits=_BITS, rng=generator(0, _STREAM)).random(points)
    return (net.T * 2**_BITS).astype(np.int64, order="C")
