"""Linear systems in a graph Laplacian: the Hessian of every problem with fixed row and column sums."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import cho_solve

from jaxcopula._core import variates
from jaxcopula._core.linalg import UNROLLED, lift


def solve(weights: Array, rhs: Array, *, stiff: bool = False) -> tuple[Array, Array]:
    """Solve L x = rhs with the last entry of x at 0; also the log determinant of L less its last row and column.

    L is the Laplacian of the symmetric `weights` (m, m, *batch), whose diagonal is ignored. Building L's diagonal
    from the other entries avoids the cancellation that 1 - sum(P^2) suffers when P is nearly a permutation.
    `stiff` is for weights that span more digits than the dtype has, where a Cholesky factorisation breaks down;
    it is the slowest to run and the quickest to compile.
    """
    if stiff:
        return _eliminate_in_loop(weights, rhs)
    return _eliminate(weights, rhs) if len(weights) <= UNROLLED else _cholesky(weights, rhs)


def grounded(weights: Array) -> Array:
    """L without its last row and column."""
    eye = lift(np.eye(len(weights), dtype=bool), weights)
    edges = jnp.where(eye, 0, weights)
    return jnp.where(eye, edges.sum(0)[None], -edges)[:-1, :-1]


def _cholesky(weights: Array, rhs: Array) -> tuple[Array, Array]:
    factor = jnp.linalg.cholesky(jnp.moveaxis(grounded(weights), (0, 1), (-2, -1)), symmetrize_input=False)
    x = cho_solve((factor, True), jnp.moveaxis(rhs[:-1], 0, -1)[..., None])[..., 0]
    log_det = 2 * jnp.log(jnp.diagonal(factor, axis1=-2, axis2=-1)).sum(-1)
    return jnp.concatenate([jnp.moveaxis(x, -1, 0), jnp.zeros_like(rhs[:1])]), log_det


@jax.jit
def _eliminate(weights: Array, rhs: Array) -> tuple[Array, Array]:
    """Remove one node at a time; what is left is again a Laplacian, so nothing is ever subtracted."""
    m = len(weights)
    edge = {(i, j): weights[i, j] for i in range(m) for j in range(i + 1, m)}
    b = list(rhs)
    inverses = []
    for k in range(m - 1):
        inverses.append(1 / sum(edge[k, j] for j in range(k + 1, m)))
        for i in range(k + 1, m - 1):
            share = edge[k, i] * inverses[k]
            b[i] += share * b[k]
            for j in range(i + 1, m):
                edge[i, j] += share * edge[k, j]
    x = [jnp.zeros_like(b[0])] * m
    for k in reversed(range(m - 1)):
        x[k] = (b[k] + sum(edge[k, j] * x[j] for j in range(k + 1, m - 1))) * inverses[k]
    return jnp.stack(x), -jnp.asarray(sum(variates.log(inverse) for inverse in inverses))


def _eliminate_in_loop(weights: Array, rhs: Array) -> tuple[Array, Array]:
    nodes = jnp.arange(len(weights))

    def remove(system: tuple[Array, Array], k: Array) -> tuple[tuple[Array, Array], tuple[Array, Array, Array]]:
        edges, b = system
        row = jnp.where(lift(nodes > k, weights), edges[k], 0)
        degree = row.sum(0)
        share = row / degree[None]
        return (edges + share[:, None] * row[None], b + share * b[k][None]), (share, b[k] / degree, degree)

    shares, offsets, degrees = lax.scan(remove, (weights, rhs), nodes[:-1])[1]

    def restore(x: Array, k: Array) -> tuple[Array, None]:
        return x.at[k].set(offsets[k] + (shares[k] * x).sum(0)), None

    return lax.scan(restore, jnp.zeros_like(rhs), nodes[:-1], reverse=True)[0], jnp.log(degrees).sum(0)
