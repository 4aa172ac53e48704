"""The paper's Metropolis-within-Gibbs sampler (section 4), for one chain: use `vmap` for more."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcopula.kernels.base import Density, Info, accepts, choose, density
from jaxcopula.polytope.geometry import helmert_basis

prepare = density


class State(NamedTuple):
    matrix: Array


def init(key: Array, target: Density) -> State:
    """Start at the centre of the polytope."""
    return State(jnp.full_like(target.alpha, 1 / len(target.alpha)))


def step(key: Array, state: State, target: Density) -> tuple[State, Info]:
    """One sweep: along each direction v_i v_j^T in turn, propose uniformly on the chord through P."""
    m, dtype = len(state.matrix), state.matrix.dtype
    vectors = jnp.asarray(helmert_basis(m).T, dtype)

    def log_density(p: Array) -> Array:
        return target.log_factor(p) + ((target.alpha - 1) * jnp.log(p)).sum()

    def update(carry: tuple[Array, Array], inputs: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
        (p, current), (index, u) = carry, inputs
        direction = jnp.outer(vectors[index // (m - 1)], vectors[index % (m - 1)])
        reach = -p / jnp.where(direction == 0, 1, direction)
        low, high = jnp.where(direction > 0, reach, -jnp.inf).max(), jnp.where(direction < 0, reach, jnp.inf).min()
        proposal = p + (low + (high - low) * u[0]) * direction
        proposed = log_density(proposal)
        accept = accepts(jnp.log(u[1]), proposed, current) & (proposal > 0).all()
        return choose(accept, (proposal, proposed), carry), accept

    inputs = jnp.arange((m - 1) ** 2), jax.random.uniform(key, ((m - 1) ** 2, 2), dtype)
    (matrix, _), accepted = lax.scan(update, (state.matrix, log_density(state.matrix)), inputs)
    return State(matrix), Info(accepted.mean(dtype=dtype))
