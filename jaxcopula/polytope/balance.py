"""Scale the rows and columns of a positive matrix until it has given margins."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcopula.hardware import computed_once
from jaxcopula.polytope import laplacian
from jaxcopula.polytope.batched import gram, largest, lift, total, weighted
from jaxcopula.polytope.linear import inverse_root

MAX_NEWTON_STEPS = 60
GUIDED_STEPS = 6
_DAMPING = 0.01


class Balanced(NamedTuple):
    matrix: Array  # diag(row_scale) X diag(column scale)
    row_scale: Array
    log_trees: Array  # log T of the matrix, for unit margins
    converged: Array


def balance(
    x: Array, margin: Array | float = 1.0, sinkhorn_steps: int = 4, tolerance: float = 1e-6, guide: Array | None = None
) -> Balanced:
    """Balance `x` (m, m, *batch) so that row i and column i both sum to `margin[i]`.

    Sinkhorn steps are cheap but stall under strong dependence, so Newton steps on the log row scales finish.
    A matrix stops changing once it has converged, so its result does not depend on the rest of the batch.
    `tolerance` is on the last Newton step, which leaves an error of its square. With a `guide`, steps
    that use it come between, and mostly leave Newton's nothing to do but confirm them.
    """
    eps = float(jnp.finfo(x.dtype).eps)
    tolerance = tolerance if eps < 1e-10 else 1e-3

    def column_scale(rows: Array) -> Array:
        return margin / weighted(x, rows, 0)

    def guided(guide: Array, rows: Array) -> Array:
        step = weighted(guide, margin - rows * weighted(x, column_scale(rows), 1), 0)
        return rows * jnp.exp(jnp.clip(step, -0.5, 0.5))

    def newton(carry: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        rows, log_trees, done, count = carry
        shares = computed_once(x * rows[:, None] * (column_scale(rows) / margin)[None], x)
        matrix = shares * (margin * jnp.ones_like(rows))[None]
        residual = margin - total(matrix, 1)
        step, log_det = laplacian.solve(gram(matrix, shares), residual)
        size, at_rounding = computed_once((largest(jnp.abs(step)), largest(jnp.abs(residual)) < 4 * eps), x)
        rows = jnp.where((done | at_rounding)[None], rows, rows * jnp.exp(step / jnp.maximum(size / 1.5, 1)[None]))
        return rows, jnp.where(done, log_trees, log_det), done | at_rounding | ~(size >= tolerance), count + 1

    rows = lax.fori_loop(
        0,
        sinkhorn_steps if guide is None else 1,
        lambda _, r: margin / weighted(x, column_scale(r), 1),
        jnp.ones_like(x[0]),
    )
    if guide is not None:
        rows = lax.fori_loop(0, GUIDED_STEPS, lambda _, current: guided(guide, current), rows)
    start = (rows, jnp.zeros_like(x[0, 0]), jnp.zeros_like(x[0, 0], bool), jnp.int32(0))
    rows, log_trees, done, _ = lax.while_loop(lambda c: ~c[2].all() & (c[3] < MAX_NEWTON_STEPS), newton, start)
    return Balanced(x * rows[:, None] * column_scale(rows)[None], rows, log_trees, done & jnp.isfinite(total(rows)))


def guide_near(p: Array) -> Array:
    """The inverse of Newton's matrix at the doubly stochastic `p`, damped so that it serves matrices around `p`."""
    eye = lift(np.eye(len(p), dtype=p.dtype), p)
    hessian = (1 + _DAMPING) * eye - gram(p, p) + 1 / len(p)
    roots = jax.vmap(inverse_root, 2, 2)(hessian.reshape(len(p), len(p), -1)).reshape(p.shape)
    return gram(roots, roots)
