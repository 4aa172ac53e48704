"""The Birkhoff polytope as a subset of a Hilbert space (the paper's section 3). Matrices have shape (..., m, m).

The coordinate and radius functions take NumPy or JAX arrays, traced ones too, and return the same kind.
"""

import math
from fractions import Fraction
from typing import overload

import numpy as np
from jax import Array
from numpy.typing import ArrayLike
from scipy.linalg import helmert

from jaxcopula._core.checks import whole_number

# Volume in the free entries times ((m - 1)^2)!: Beck & Pixton (2003), OEIS A037302.
_NORMALISED_VOLUMES = {
    1: 1,
    2: 1,
    3: 3,
    4: 352,
    5: 4718075,
    6: 14666561365176,
    7: 17832560768358341943028,
    8: 12816077964079346687829905128694016,
    9: 7658969897501574748537755050756794492337074203099,
    10: 5091038988117504946842559205930853037841762820367901333706255223000,
}


def helmert_basis(m: int) -> np.ndarray:
    """The m x (m - 1) matrix G whose columns are the paper's v_1, ..., v_{m-1}."""
    return helmert(whole_number("m", m, 2)).T


@overload
def to_coordinates(p: Array) -> Array: ...  # type: ignore[overload-overlap]
@overload
def to_coordinates(p: ArrayLike) -> np.ndarray: ...
def to_coordinates(p: ArrayLike) -> Array | np.ndarray:
    """A = G^T P G."""
    basis = helmert_basis(_array(p).shape[-1])
    return basis.T @ _array(p) @ basis


@overload
def from_coordinates(a: Array) -> Array: ...  # type: ignore[overload-overlap]
@overload
def from_coordinates(a: ArrayLike) -> np.ndarray: ...
def from_coordinates(a: ArrayLike) -> Array | np.ndarray:
    """P = 1/m + G A G^T."""
    basis = helmert_basis(_array(a).shape[-1] + 1)
    return 1 / len(basis) + basis @ _array(a) @ basis.T


@overload
def radius(p: Array) -> Array: ...  # type: ignore[overload-overlap]
@overload
def radius(p: ArrayLike) -> np.ndarray: ...
def radius(p: ArrayLike) -> Array | np.ndarray:
    """The Frobenius distance from the centre of the polytope."""
    p = _array(p)
    return ((p - 1 / p.shape[-1]) ** 2).sum((-2, -1)) ** 0.5


def inscribed_radius(m: int) -> float:
    """The radius of the largest ball in the polytope."""
    return 1 / (whole_number("m", m, 2) - 1)


@overload
def in_inscribed_ball(p: Array) -> Array: ...  # type: ignore[overload-overlap]
@overload
def in_inscribed_ball(p: ArrayLike) -> np.ndarray: ...
def in_inscribed_ball(p: ArrayLike) -> Array | np.ndarray:
    """Whether each matrix lies in the largest ball."""
    return radius(p) <= inscribed_radius(_array(p).shape[-1])


def volume(m: int, *, euclidean: bool = True) -> Fraction:
    """The exact volume for m up to 10: Euclidean, or else in the (m - 1)^2 free entries."""
    if whole_number("m", m, 1) not in _NORMALISED_VOLUMES:
        raise ValueError(f"the exact volume is known only up to m = 10, not for m = {m}")
    return Fraction(_NORMALISED_VOLUMES[m] * (int(m) ** int(m - 1) if euclidean else 1), math.factorial((m - 1) ** 2))


def ball_probability(m: int) -> float:
    """The probability of the largest ball under the uniform prior."""
    half = (m - 1) ** 2 / 2
    return math.exp(half * math.log(math.pi * inscribed_radius(m) ** 2) - math.lgamma(half + 1)) / float(volume(m))


def doubly_stochastic(p: ArrayLike) -> np.ndarray:
    """A float64 copy of `p`, after checking that it is one doubly stochastic matrix."""
    p = np.array(p, np.float64)
    if p.ndim != 2 or p.shape[0] != p.shape[1] or p.size == 0:
        raise ValueError(f"a doubly stochastic matrix is square, not of shape {p.shape}")
    if not (p >= 0).all():
        raise ValueError("a doubly stochastic matrix has no negative or missing entry")
    error = max(np.abs(p.sum(0) - 1).max(), np.abs(p.sum(1) - 1).max())
    if not error <= 1e-5:  # admits float32 draws
        raise ValueError(f"the matrix is not doubly stochastic: a row or column sum is {error:.3g} away from 1")
    return p


def _array(x: ArrayLike) -> Array | np.ndarray:
    return x if isinstance(x, Array | np.ndarray) else np.asarray(x, np.float64)
