"""The paper's Metropolis-within-Gibbs sampler (section 4). Matrices have shape (m, m, *batch), keys (*batch)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxcopula._core import variates
from jaxcopula._core.driver.contract import Info, record_matrix
from jaxcopula._core.linalg import largest, lift, total
from jaxcopula.kernels.base import Density, accepts, choose, density
from jaxcopula.polytope.geometry import helmert_basis

prepare = density
record = record_matrix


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
        return target.log_factor(p) + total(total((target.alpha - 1) * variates.log(p)))

    def update(carry: tuple[Array, Array], inputs: tuple[Array, Array, Array]) -> tuple[tuple[Array, Array], Array]:
        (p, current), (index, position, log_u) = carry, inputs
        direction = lift(jnp.outer(vectors[index // (m - 1)], vectors[index % (m - 1)]), p)
        # A step of t multiplies a cell by 1 + t * rate, so the extreme rates set the ends of the chord.
        rates = direction / p
        low, high = -1 / largest(largest(rates)), 1 / largest(largest(-rates))
        proposal = p + (low + (high - low) * position)[None, None] * direction
        proposed = log_density(proposal)
        accept = accepts(log_u, proposed, current) & (largest(largest(-proposal)) < 0)
        return choose(accept, (proposal, proposed), carry), accept

    positions, tests = variates.uniforms(variates.words(key), 0, ((m - 1) ** 2,), dtype)
    inputs = jnp.arange((m - 1) ** 2), positions, variates.log(tests)
    (matrix, _), accepted = lax.scan(update, (state.matrix, log_density(state.matrix)), inputs)
    return State(matrix), Info(accepted.mean(0, dtype=dtype))
