"""Special functions for both kinds of array. JAX's have accurate derivatives, at removable singularities too."""

import math
from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy import special as jax_special
from scipy import special

from jaxcopula._core.dispatch import either, in_jax, xp

_SERIES_BELOW = 0.05
_POWERS = range(12, -1, -1)

betaln = either(special.betaln, jax_special.betaln)
expit = either(special.expit, jax_special.expit)
softmax = either(special.softmax, jax_special.softmax)
xlog1py = either(special.xlog1py, jax_special.xlog1py)
xlogy = either(special.xlogy, jax_special.xlogy)
matmul = either(np.matmul, partial(jnp.matmul, precision="highest"))  # whatever precision the user has set


def is_single(like: np.ndarray) -> bool:
    """Whether work on `like` is done in float32."""
    return in_jax(like) and like.dtype == np.float32


def tiny(like: np.ndarray) -> float:
    """A positive number whose reciprocal is still well within the range of `like`."""
    return 1e-30 if is_single(like) else 1e-300


def inside(u: np.ndarray) -> np.ndarray:
    """`u` moved just off 0 and 1, where logarithms and normal scores would give inf - inf."""
    return xp.clip(u, tiny(u), 1 - (2**-24 if is_single(u) else 2**-53))


def _softplus(x: np.ndarray) -> np.ndarray:
    """log(1 + e^x). NumPy's `logaddexp` takes several times as long."""
    return np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))


def _log1p_ratio(x: np.ndarray) -> np.ndarray:
    """log(1 + x) / x."""
    return np.divide(np.log1p(x), x, out=np.ones(np.shape(x)), where=x != 0)


@partial(jax.jit, static_argnums=(0, 1))
def _ratio_in_jax(function: Callable[[Array], Array], coefficients: tuple[float, ...], x: Array) -> Array:
    """function(x) / x, by its series where the derivative of that would cancel."""
    near = jnp.abs(x) < _SERIES_BELOW
    small, large = jnp.where(near, x, 0), jnp.where(near, 1, x)
    series = jnp.zeros_like(small)
    for coefficient in coefficients:
        series = series * small + coefficient
    return jnp.where(near, series, function(large) / large)


def log_of_density(x: np.ndarray) -> np.ndarray:
    """At zero, -inf with a finite gradient."""
    return xp.where(x == 0, -np.inf, xp.log(xp.where(x == 0, 1, x))) if in_jax(x) else np.log(x)


# Derivatives in closed form compile several times as fast as those of the approximations' own code.
@jax.custom_jvp
@jax.jit
def _ndtri_in_jax(p: Array) -> Array:
    return jax_special.ndtri(p)


_ndtri_in_jax.defjvps(lambda change, x, _: change * math.sqrt(2 * math.pi) * jnp.exp(x**2 / 2))

ndtr = either(special.ndtr, lambda x: jax_special.erfc(-x / math.sqrt(2)) / 2)
ndtri = either(special.ndtri, _ndtri_in_jax)
log_ndtr = either(special.log_ndtr, jax.jit(jax_special.log_ndtr))
owens_t = either(special.owens_t, jax.jit(jax_special.owens_t))
softplus = either(_softplus, lambda x: jnp.logaddexp(x, 0))
exprel = either(special.exprel, partial(_ratio_in_jax, jnp.expm1, tuple(1 / math.factorial(k + 1) for k in _POWERS)))
log1p_ratio = either(_log1p_ratio, partial(_ratio_in_jax, jnp.log1p, tuple((-1) ** k / (k + 1) for k in _POWERS)))
