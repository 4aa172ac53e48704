"""What the kernels share."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcopula.priors import DensityPrior, density_prior


class Info(NamedTuple):
    acceptance: Array  # the share of this step's main proposals that were accepted


class Density(NamedTuple):
    """The posterior exp(prior.log_factor(P)) prod(P^(alpha - 1))."""

    alpha: Array
    prior: DensityPrior


def density(counts: Any, prior: Any = "jeffreys") -> Density:
    """The posterior for a table of cell counts. It keeps their float dtype; integers get JAX's default one."""
    prior = density_prior(prior)
    counts = jnp.asarray(counts)
    return Density(counts.astype(jnp.result_type(counts, float)) + prior.concentration, prior)


def accepts(log_uniform: Array, proposed: Array, current: Array) -> Array:
    """The Metropolis rule. A chain outside the support takes any move, so that it can find its way in."""
    return (log_uniform < proposed - current) | (current == -jnp.inf)
