"""The tuned kernel's proposals, for counts that change from step to step.

The tuned kernel carries the row scales a of its matrix, whose distribution depends on the counts and cannot be sampled.
Here they get a normal distribution with the same curvature, so each step can draw them afresh, and the state is the
matrix alone.
"""

import jax
import jax.numpy as jnp
from jax import Array

from jaxcopula._core import variates
from jaxcopula._core.driver.contract import Info, record_matrix
from jaxcopula._core.linalg import gram, inverse_root
from jaxcopula.kernels import rectangle, scaled_gamma
from jaxcopula.kernels.rectangle import State
from jaxcopula.kernels.scaled_gamma import Draw, Target
from jaxcopula.polytope import laplacian
from jaxcopula.polytope.fisher import log_trees

prepare = scaled_gamma.prepare
record = record_matrix


def init(key: Array, target: Target) -> State:
    return State(target.centre, jnp.int32(0))


def step(key: Array, state: State, target: Target) -> tuple[State, Info]:
    """For one chain: an independent proposal, and then a sweep of rectangles in case those do badly."""
    alpha, (proposing, sweeping) = target.density.alpha, jax.random.split(key)
    curvature = laplacian.grounded(gram(alpha, alpha / alpha.sum(0)[None]))
    first, second = variates.uniforms(variates.words(proposing), 0, (len(alpha),), alpha.dtype)
    log_scales = jnp.append(inverse_root(curvature) @ variates.normals(first, second)[0][:-1], 0)

    def log_weight(draw: Draw) -> Array:
        """With the normal distribution in place of the tuned kernel's."""
        a = jnp.log(draw.scales / draw.scales[-1])
        replaced = alpha.sum(1) @ a - alpha.sum(0) @ jnp.log(jnp.exp(a) @ alpha)
        return draw.log_weight - replaced - a[:-1] @ curvature @ a[:-1] / 2

    current = scaled_gamma.weigh(state.matrix, jnp.exp(log_scales), log_trees(state.matrix), target)
    proposal = scaled_gamma.propose(proposing, target)
    accept = jnp.log(first[-1]) < log_weight(proposal) - log_weight(current)
    state = state._replace(matrix=jnp.where(accept, proposal.matrix, state.matrix))
    return rectangle.step(sweeping, state, target.density)[0], Info(accept.astype(alpha.dtype))
