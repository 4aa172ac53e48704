"""What can be asked of a copula from any library, given only its `cdf` at (n, 2) points and a way to sample."""

from contextlib import suppress
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from jaxcopula._core.arrays import grid_points
from jaxcopula._core.dispatch import xp
from jaxcopula.copulas.base import Copula


class AnyCopula(Protocol):
    """A copula from any library."""

    def cdf(self, points: np.ndarray, /) -> ArrayLike: ...


def cdf_grid(copula: AnyCopula, u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """`Copula.cdf_grid` for any copula."""
    if isinstance(copula, Copula):
        return copula.cdf_grid(u, v)
    if not hasattr(copula, "cdf"):
        raise ValueError(f"expected a copula with a cdf(points) method, not {type(copula).__name__}")
    points = grid_points(u, v).reshape(-1, 2)
    values = np.asarray(copula.cdf(points), np.float64)
    if values.size != len(points) or not np.isfinite(values).all():
        raise ValueError(f"{type(copula).__name__}.cdf must give one finite number for each row of an (n, 2) array")
    return values.reshape(len(u), len(v))


def cell_masses(copula: AnyCopula, u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """The mass in each cell between the edges `u` and `v`, which run from 0 to 1."""
    cdf = np.minimum.outer(u, v)  # exact on the edges of the square, where other libraries may fail
    if (inner := np.ones_like(cdf[1:-1, 1:-1], bool)).size:
        cdf = xp.where(np.pad(inner, 1), xp.pad(cdf_grid(copula, u[1:-1], v[1:-1]), 1), cdf)
    return xp.diff(xp.diff(cdf, axis=0), axis=1)


def simulate(copula: AnyCopula, n: int, rng: np.random.Generator) -> np.ndarray:
    """`n` points from a copula's `sample`, `simulate` or `rvs`."""
    method = next((getattr(copula, name) for name in ("sample", "simulate", "rvs") if hasattr(copula, name)), None)
    if method is None:
        raise ValueError("expected a copula with a method sample(n), simulate(n) or rvs(n)")
    seed = int(rng.integers(2**31))
    for keywords in ({"seed": seed}, {"seeds": [seed]}, {"random_state": seed}, {"rng": seed}):
        with suppress(TypeError):  # each library has its own word, and compiled methods show no signature
            points = np.asarray(method(n, **keywords))
            break
    else:
        points = np.asarray(method(n))
    if points.shape != (n, 2) or not np.isfinite(points).all():
        raise ValueError(f"the copula's samples must be finite and of shape ({n}, 2); they have shape {points.shape}")
    return points
