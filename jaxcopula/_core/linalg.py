"""Linear algebra on small matrices, most of it on batches of shape (m, m, *batch).

With the batch last, every operation on a small matrix is elementwise over the batch, which a CPU vectorises. Up to
order `UNROLLED`, sums are written out term by term so that XLA fuses them with their neighbours.
"""

from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

UNROLLED = 8


def total(x: Array, axis: int = 0) -> Array:
    """Sum over one matrix axis."""
    return term_by_term(x, axis) if x.shape[axis] <= UNROLLED else x.sum(axis)


def term_by_term(x: Array, axis: int) -> Array:
    """The sum over an axis, written out. XLA vectorises that over a batch, as it does not its own sum."""
    return reduce(lax.add, jnp.unstack(x, axis=axis))


def largest(x: Array) -> Array:
    """Maximum over the first axis."""
    return reduce(jnp.maximum, jnp.unstack(x)) if len(x) <= UNROLLED else x.max(0)


def gram(x: Array, y: Array) -> Array:
    """x y^T."""
    if len(x) <= UNROLLED:
        columns = zip(jnp.unstack(x, axis=1), jnp.unstack(y, axis=1), strict=True)
        return reduce(jnp.add, (a[:, None] * b[None] for a, b in columns))
    if x.ndim == 2:  # XLA multiplies by a transpose slowly
        return jnp.matmul(x, lax.optimization_barrier(y.T), precision="highest")
    return jnp.einsum("ik...,jk...->ij...", x, y, precision="highest")


def weighted(x: Array, weights: Array, axis: int) -> Array:
    """The sum over one matrix axis of `x` times the vector `weights`."""
    if x.ndim == 2 and len(x) > UNROLLED:
        return jnp.tensordot(x, weights, (axis, 0), precision="highest")
    return total(x * jnp.expand_dims(weights, 1 - axis), axis)


def transposed(matrices: Array) -> Array:
    """As a new array. XLA would otherwise only note the order, and then multiply by it slowly or copy it in a loop."""
    swapped = matrices.swapaxes(-1, -2)
    return lax.optimization_barrier(swapped.ravel()).reshape(swapped.shape)


def reshaped(x: Array, *shape: int) -> Array:
    """Once it is computed. XLA would otherwise compute it in the new shape, with a division for every index."""
    return lax.optimization_barrier(x).reshape(shape)


def column_sums(x: Array) -> Array:
    """Over a long first axis, by a product. XLA's own sum would go down one column at a time."""
    rows = reshaped(x, len(x), -1)
    return (lax.optimization_barrier(jnp.ones((2, len(x)), x.dtype)) @ rows)[0].reshape(x.shape[1:])


def lift(constant: np.ndarray | Array, like: Array, rank: int = 2) -> Array:
    """Give `constant` a unit axis for each batch axis of `like`, whose first `rank` axes are not batch."""
    return jnp.reshape(constant, constant.shape + (1,) * (like.ndim - rank))


_BLOCK, _WIDE_BLOCK = 5, 20


@jax.jit
def inverse_root(matrix: Array) -> Array:
    """The upper triangular R with R R^T the inverse of the positive definite `matrix`.

    It avoids LAPACK: while the driver has the cores busy, the threads of a triangular solve cost a hundred times its
    arithmetic.
    """
    if len(matrix) <= _BLOCK:
        return _eliminated(matrix)
    return _by_blocks(matrix, _WIDE_BLOCK if len(matrix) > 4 * _WIDE_BLOCK else _BLOCK)


def _by_blocks(matrix: Array, block: int) -> Array:
    """By Gram-Schmidt on blocks of rows, since a loop's own cost is that of a hundred products."""
    size, padding = len(matrix), -len(matrix) % block
    padded = jnp.eye(size + padding, dtype=matrix.dtype).at[:size, :size].set(matrix)
    eye = jnp.eye(len(padded), dtype=matrix.dtype)

    def add(number: Array, rows: Array) -> Array:
        own, units = (lax.dynamic_slice_in_dim(one, number * block, block) for one in (padded, eye))
        overlap = own @ rows.T
        rest = lax.dynamic_slice_in_dim(own, number * block, block, axis=1) - overlap @ overlap.T
        return lax.dynamic_update_slice_in_dim(rows, inverse_root(rest).T @ (units - overlap @ rows), number * block, 0)

    return lax.fori_loop(0, len(padded) // block, add, jnp.zeros_like(padded)).T[:size, :size]


def _eliminated(matrix: Array) -> Array:
    """Gaussian elimination beside the identity. XLA compiles so small a loop as one kernel."""
    index = jnp.arange(len(matrix))

    def eliminate(k: Array, system: Array) -> Array:
        return system - jnp.where(index > k, system[:, k] / system[k, k], 0)[:, None] * system[k][None]

    beside = jnp.concatenate([matrix, jnp.eye(len(matrix), dtype=matrix.dtype)], axis=1)
    system = lax.fori_loop(0, len(matrix) - 1, eliminate, beside)
    return (system[:, len(matrix) :] * lax.rsqrt(jnp.diagonal(system))[:, None]).T
