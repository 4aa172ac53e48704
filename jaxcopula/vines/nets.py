"""Evenly spread points for a vine's integrals."""

from functools import lru_cache

import numpy as np

from jaxcopula.answers.scenarios import rule
from jaxcopula.seeds import generator

_BITS = 30
_STREAM = 71


def shifted_nets(dimension: int, points: int, copies: int, rng: np.random.Generator) -> np.ndarray:
    """(dimension, copies, points): Sobol' points, with a digital shift for each copy so that their errors cancel."""
    shifts = rng.integers(2**_BITS, size=(dimension, copies, 1))
    return ((_sobol(dimension, points)[:, None] ^ shifts) + rng.random(shifts.shape)) / 2**_BITS


def stretched(uniforms: np.ndarray, shares: np.ndarray, depth: int) -> tuple[np.ndarray, np.ndarray]:
    """Points that reach into the tails, out to the log odds `depth`, and the weights that undo that.

    `shares` say how often each coordinate is the one that is stretched. The first of the `uniforms` makes that choice.
    """
    edges = np.concatenate([[0], rule(depth).bounds, [1]])
    even = np.linspace(0, 1, len(edges))
    densities, chosen = np.diff(even) / np.diff(edges), np.searchsorted(shares.cumsum()[:-1], uniforms[0], "right")
    points, mixture = uniforms[1:].copy(), np.zeros(chosen.shape)
    for axis in np.flatnonzero(shares):
        here = chosen == axis
        points[axis, here] = np.interp(points[axis, here], even, edges)
        mixture += shares[axis] * densities[np.searchsorted(edges[1:-1], points[axis])]
    return points, 1 / mixture


@lru_cache(maxsize=8)
def _sobol(dimension: int, points: int) -> np.ndarray:
    from scipy.stats import qmc  # slow to load

    net = qmc.Sobol(dimension, bits=_BITS, rng=generator(0, _STREAM)).random(points)
    return (net.T * 2**_BITS).astype(np.int64, order="C")
