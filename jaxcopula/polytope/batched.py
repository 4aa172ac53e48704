"""Operations on matrices of shape (m, m, *batch).

With the batch last, every operation on a small matrix is elementwise over the batch, which a CPU vectorises. Up to
order `UNROLLED`, sums are written out term by term so that XLA fuses them with their neighbours.
"""

from functools import reduce

import jax.numpy as jnp
import numpy as np
from jax import Array

UNROLLED = 8


def total(x: Array, axis: int = 0) -> Array:
    """Sum over one matrix axis."""
    return reduce(jnp.add, jnp.unstack(x, axis=axis)) if x.shape[axis] <= UNROLLED else x.sum(axis)


def largest(x: Array) -> Array:
    """Maximum over the first axis."""
    return reduce(jnp.maximum, jnp.unstack(x)) if len(x) <= UNROLLED else x.max(0)


def gram(x: Array, y: Array) -> Array:
    """x y^T."""
    if len(x) <= UNROLLED:
        columns = zip(jnp.unstack(x, axis=1), jnp.unstack(y, axis=1), strict=True)
        return reduce(jnp.add, (a[:, None] * b[None] for a, b in columns))
    return jnp.einsum("ik...,jk...->ij...", x, y, precision="highest")


def weighted(x: Array, weights: Array, axis: int) -> Array:
    """The sum over one matrix axis of `x` times the vector `weights`."""
    if x.ndim == 2 and len(x) > UNROLLED:
        return jnp.tensordot(x, weights, (axis, 0), precision="highest")
    return total(x * jnp.expand_dims(weights, 1 - axis), axis)


def lift(constant: np.ndarray | Array, like: Array, rank: int = 2) -> Array:
    """Give `constant` a unit axis for each batch axis of `like`, whose first `rank` axes are not batch."""
    return jnp.reshape(constant, constant.shape + (1,) * (like.ndim - rank))
