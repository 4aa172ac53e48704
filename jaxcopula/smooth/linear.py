"""The inverse of a Cholesky factor, without LAPACK.

At these sizes the threads that BLAS starts for a triangular solve cost a hundred times the arithmetic, once the
driver has the cores busy.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax


@jax.jit
def inverse_root(matrix: Array) -> Array:
    """The upper triangular R with R R^T the inverse of the positive definite `matrix`, by Gram-Schmidt."""
    index = jnp.arange(len(matrix))

    def add(k: Array, rows: Array) -> Array:
        overlap = rows @ matrix[k]
        return rows.at[k].set(((index == k) - overlap @ rows) * lax.rsqrt(matrix[k, k] - overlap @ overlap))

    return lax.fori_loop(0, len(matrix), add, jnp.zeros_like(matrix)).T
