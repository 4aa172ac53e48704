"""The weighted analytic centre: the doubly stochastic P that maximises sum(alpha log P)."""

import jax.numpy as jnp
from jax import Array, lax

from jaxcopula._core.linalg import gram, total
from jaxcopula.polytope import laplacian

MAX_STEPS = 80


def centre(alpha: Array) -> tuple[Array, Array]:
    """The maximiser P for positive `alpha` (m, m, *batch), and its multipliers R = alpha / P.

    R_ij has the form lambda_i + mu_j. Primal-dual Newton steps follow the path from alpha + constant down to alpha,
    which copes with weights that span twenty digits.
    """
    tolerance = 1e-7 if alpha.dtype == jnp.float64 else 1e-3

    def move(x: Array, change: Array) -> Array:
        return x + change * (0.95 / jnp.maximum((-change / x).max((0, 1)), 0.95))[None, None]

    def newton(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        p, rates, padding, done, count = carry
        aim, slope = (alpha + padding[None, None]) / rates, p / rates
        column_slope = total(slope, 0)
        shares, column_gap = slope / column_slope[None], total(aim, 0) - 1
        row_gap = total(aim, 1) - 1 - total(shares * column_gap[None], 1)
        rows = laplacian.solve(gram(slope, shares), row_gap, stiff=True)[0]
        change = rows[:, None] + (column_gap / column_slope - total(shares * rows[:, None], 0))[None]
        new_p, new_rates = move(p, aim - p - slope * change), move(rates, change)
        keep = (done | ~jnp.isfinite(new_p + new_rates).all((0, 1)))[None, None]
        p, rates = jnp.where(keep, p, new_p), jnp.where(keep, rates, new_rates)
        return p, rates, padding / 8, jnp.abs(p * rates / alpha - 1).max((0, 1)) < tolerance, count + 1

    padding = alpha.max((0, 1))
    rates = jnp.broadcast_to(len(alpha) * padding, alpha.shape)
    start: tuple[Array, ...] = (
        jnp.full_like(alpha, 1 / len(alpha)),
        rates,
        padding,
        jnp.zeros_like(padding, bool),
        jnp.int32(0),
    )
    p, rates, *_ = lax.while_loop(lambda c: ~c[3].all() & (c[4] < MAX_STEPS), newton, start)
    return p, rates
