"""The inverse of a Cholesky factor, without LAPACK.

At these sizes the threads that BLAS starts for a triangular solve cost a hundred times the arithmetic, once the
driver has the cores busy.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

_BLOCK = 5


@jax.jit
def inverse_root(matrix: Array) -> Array:
    """The upper triangular R with R R^T the inverse of the positive definite `matrix`."""
    return _by_blocks(matrix) if len(matrix) > _BLOCK else _written_out(matrix)


def _by_blocks(matrix: Array) -> Array:
    """By Gram-Schmidt on blocks of rows, since a loop's own cost is that of a hundred products."""
    size, padding = len(matrix), -len(matrix) % _BLOCK
    padded = jnp.eye(size + padding, dtype=matrix.dtype).at[:size, :size].set(matrix)
    eye = jnp.eye(len(padded), dtype=matrix.dtype)

    def add(number: Array, rows: Array) -> Array:
        own, units = (lax.dynamic_slice_in_dim(one, number * _BLOCK, _BLOCK) for one in (padded, eye))
        overlap = own @ rows.T
        rest = lax.dynamic_slice_in_dim(own, number * _BLOCK, _BLOCK, axis=1) - overlap @ overlap.T
        return lax.dynamic_update_slice_in_dim(
            rows, _written_out(rest).T @ (units - overlap @ rows), number * _BLOCK, 0
        )

    return lax.fori_loop(0, len(padded) // _BLOCK, add, jnp.zeros_like(padded)).T[:size, :size]


def _written_out(matrix: Array) -> Array:
    """Gaussian elimination beside the identity, in steps that XLA fuses."""
    index = jnp.arange(len(matrix))
    system = jnp.concatenate([matrix, jnp.eye(len(matrix), dtype=matrix.dtype)], axis=1)
    for k in range(len(matrix) - 1):
        system -= jnp.where(index > k, system[:, k] / system[k, k], 0)[:, None] * system[k][None]
    return (system[:, len(matrix) :] * lax.rsqrt(jnp.diagonal(system))[:, None]).T
