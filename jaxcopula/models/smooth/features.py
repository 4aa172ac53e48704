"""The functions F of which a perturbation is made: a family's log density gains F(u)^T B F(v).

Saved fits hold B, so these functions are part of the file format.
"""

from functools import cache
from typing import TypeVar

import numpy as np
from jax import Array
from scipy import special

from jaxcopula.copulas.bases import LinearSplines

Numbers = TypeVar("Numbers", np.ndarray, Array)

WARP = 1.4  # of the normal scores


def count(m: int) -> int:
    return (m - 1) // 4


def features(m: int, u: np.ndarray) -> np.ndarray:
    """Orthonormal cosines of a coordinate between the uniform and the normal score: bounded, yet sharp in the tails.

    They are constant beyond the middle of the outermost cell of order `m`, where the data can say no more. The k-th
    of them, counted from 1, is odd or even about 1/2 as k is.
    """
    return _cosines(m, u) @ _orthonormaliser(m)


def corner_feature(u: Numbers, reach: Numbers | float) -> Numbers:
    """At every pair from `u`: 1 on the diagonal deep in the lower corner, fading across it and beyond `reach`.

    It is bounded, so as a perturbation it scales an independent tail and narrows or widens a dependent one, but turns
    neither into the other.
    """
    total = u[:, None] + u[None]
    return (4 * u[:, None] * u[None] / total**2) ** 2 / (1 + (total / reach) ** 2)


def _cosines(m: int, u: np.ndarray) -> np.ndarray:
    outermost = _means(m)[0]
    coordinate = special.ndtr(special.ndtri(np.clip(u, outermost, 1 - outermost)) / WARP)
    return np.cos(np.pi * np.outer(coordinate, np.arange(count(m) + 1)))


@cache
def _means(m: int) -> np.ndarray:
    return LinearSplines(m).means


@cache
def _orthonormaliser(m: int) -> np.ndarray:
    triangle = np.linalg.qr(np.sqrt(LinearSplines(m).masses)[:, None] * _cosines(m, _means(m)), "r")
    return np.linalg.inv(triangle * np.sign(np.diagonal(triangle))[:, None])[:, 1:]
