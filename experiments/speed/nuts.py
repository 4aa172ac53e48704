"""NumPyro's NUTS on the Jeffreys posterior, through stick-breaking coordinates."""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpyro.infer import NUTS

import jaxcopula as jc


def stick_breaking(x: Array) -> tuple[Array, Array]:
    """The doubly stochastic matrix of the free reals `x` (m - 1, m - 1), and the log Jacobian.

    Each entry in turn takes a share of the interval that the entries before it leave open.
    """

    def entry(row_left: Array, inputs: tuple[Array, Array, Array]) -> tuple[Array, Any]:
        value, column_left, room_after = inputs
        low, high = jnp.maximum(row_left - room_after, 0), jnp.minimum(row_left, column_left)
        p = low + (high - low) * jax.nn.sigmoid(value)
        return row_left - p, (p, jnp.log(high - low) + jax.nn.log_sigmoid(value) + jax.nn.log_sigmoid(-value))

    def row(columns_left: Array, values: Array) -> tuple[Array, Any]:
        room_after = lax.cumsum(columns_left[1:], reverse=True)
        last, (entries, logs) = lax.scan(entry, jnp.ones(()), (values, columns_left[:-1], room_after), unroll=True)
        return columns_left - jnp.append(entries, last), (jnp.append(entries, last), logs.sum())

    last, (rows, logs) = lax.scan(row, jnp.ones(len(x) + 1), x)
    return jnp.vstack([rows, last]), logs.sum()


def runs(counts: np.ndarray, chains: int, draws: int) -> Iterator[np.ndarray]:
    """One stretch after another of vectorised chains, (chains, draws, m, m). The first is the warm-up."""

    def potential(x: Array) -> Array:
        p, log_jacobian = stick_breaking(x)
        return -(jc.priors.Jeffreys().log_density(p) + (counts * jnp.log(p)).sum() + log_jacobian)

    def run(state: object, length: int) -> tuple[object, Array]:
        def step(state: object, _: None) -> tuple[object, Array]:
            moved = kernel.sample(state, (), {})
            return moved, jax.vmap(stick_breaking)(moved.z)[0]

        return lax.scan(step, state, length=length)

    with jax.enable_x64(True):
        kernel, start = NUTS(potential_fn=potential), jnp.full((chains, len(counts) - 1, len(counts) - 1), -1.0)
        state = kernel.init(jax.random.split(jax.random.key(0), chains), draws, start, (), {})
        compiled = jax.jit(run, static_argnums=1).lower(state, draws).compile()
    while True:
        with jax.enable_x64(True):
            state, matrices = compiled(state)
        yield np.asarray(matrices).swapaxes(0, 1)
