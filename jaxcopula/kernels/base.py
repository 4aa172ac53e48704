"""The target that the kernels on the polytope share, and the Metropolis step."""

from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from numpy.typing import ArrayLike

from jaxcopula.hardware import computed_once
from jaxcopula.kernels.bernstein import Likelihood
from jaxcopula.polytope.fisher import log_trees
from jaxcopula.priors import DensityPrior, PriorLike, density_prior

Tree = TypeVar("Tree")
Counts = ArrayLike | Likelihood


class Density(NamedTuple):
    """The posterior exp(log_factor(P)) prod(P^(alpha - 1))."""

    alpha: Array
    prior: DensityPrior
    likelihood: Likelihood | None = None  # a part of the likelihood that counts cannot express

    @property
    def is_general(self) -> bool:
        """Whether the factor is more than a power of T(P), and so may be sharp."""
        return not self.prior.built_in or self.likelihood is not None

    def log_factor(self, p: Array) -> Array:
        """The part of the log density that is not a product over cells, for `p` (m, m, *batch)."""
        if not self.is_general:
            return self.prior.kappa * log_trees(p) if self.prior.kappa else jnp.zeros_like(p[0, 0])
        values = jax.vmap(self._general_factor, 2)(p.reshape(*p.shape[:2], -1)).reshape(p.shape[2:])
        return jnp.where(jnp.isnan(values), -jnp.inf, values)

    def _general_factor(self, p: Array) -> Array:
        return self.prior.log_factor(p) + (0 if self.likelihood is None else self.likelihood.log_likelihood(p))


def density(counts: Counts, prior: PriorLike = "jeffreys") -> Density:
    """The posterior for a table of cell counts, or a `bernstein.Likelihood`."""
    prior = density_prior(prior)
    table, likelihood = split_data(counts)
    return Density(table + prior.concentration, prior, likelihood)


def split_data(data: Counts) -> tuple[Array, Likelihood | None]:
    """Counts and any other likelihood. Counts keep their float dtype; integers get JAX's default one."""
    if isinstance(data, Likelihood):
        return jnp.zeros_like(data.densities, shape=data.densities.shape[1:2] * 2), data
    counts = jnp.asarray(data)
    return counts.astype(jnp.result_type(counts, float)), None


def accepts(log_uniform: Array, proposed: Array, current: Array) -> Array:
    """The Metropolis rule. A chain outside the support takes any move, so that it can find its way in."""
    return (log_uniform < proposed - current) | (current == -jnp.inf)


def choose(first: Array, a: Tree, b: Tree) -> Tree:
    """The tree `a` where `first` holds and otherwise `b`; `first` has the shape of the leaves' last axes."""
    first = computed_once(first, a)
    return jax.tree.map(lambda x, y: jnp.where(jnp.broadcast_to(first, x.shape), x, y), a, b)
