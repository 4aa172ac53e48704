"""What a user's function computes just now, which the values of its globals and attributes are part of."""

import hashlib
from collections.abc import Callable

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcopula.priors import DensityPrior, Prior
from jaxcopula.tracing.settings import own_settings


def behaviour(function: Callable[[Array], ArrayLike] | None, order: int) -> str:
    """A digest of its program for a matrix of this order. What is compiled or computed from it is kept under that."""
    if function is None:
        return ""
    with own_settings():
        # A new function each time, since JAX would remember an old one's trace.
        lowered = jax.jit(lambda p: function(p)).lower(jax.ShapeDtypeStruct((order, order), np.float64))
    return hashlib.sha256(lowered.as_text().encode()).hexdigest()


def prior_behaviour(prior: Prior | None, order: int) -> str:
    """Empty for the built-in priors, which never change."""
    return behaviour(prior.log_factor, order) if isinstance(prior, DensityPrior) and not prior.built_in else ""
