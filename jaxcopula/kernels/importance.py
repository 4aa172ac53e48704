"""Independent importance weights from the tuned kernel's proposals, in the form of a kernel for the driver."""

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from jaxcopula._core.driver.contract import Info
from jaxcopula.kernels import scaled_gamma
from jaxcopula.kernels.scaled_gamma import Target

prepare = scaled_gamma.prepare


def init(key: Array, target: Target) -> Array:
    return jnp.zeros_like(target.rates[0, 0])


def step(key: Array, state: Array, target: Target) -> tuple[Array, Info]:
    log_weight = scaled_gamma.propose(key, target).log_weight
    return log_weight, Info(jnp.isfinite(log_weight).astype(state.dtype))


def record(key: Array, state: Array, target: Target) -> dict[str, Array]:
    """The log weight, or NaN for a void draw, with the proposal's constant apart from the integral over the scales."""
    alpha = target.density.alpha
    constant = (gammaln(alpha) - alpha * jnp.log(target.rates)).sum((0, 1)) - gammaln(alpha.sum(0)).sum(0)
    return {"value": state + constant}
