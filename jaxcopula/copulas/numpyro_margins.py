"""The cdfs and quantiles of NumPyro's distributions, with the gradients and inverses that its own lack."""

from contextlib import suppress

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy import special
from numpyro import distributions as dist
from numpyro.distributions import Distribution

from jaxcopula._core import student
from jaxcopula._core.dispatch import bisect

_TERMS = 100  # of the beta cdf's continued fraction, which needs about the root of its larger parameter
_REACH = 80.0  # of a search for a quantile, in the inverse hyperbolic sine of its unconstrained value


def cdf(margin: Distribution, x: Array) -> Array:
    """For `x` within the support."""
    margin = _plain(margin)
    if isinstance(margin, dist.StudentT):
        return jnp.vectorize(student.cdf)(margin.df * jnp.ones(()), (x - margin.loc) / margin.scale)
    if isinstance(margin, dist.Weibull):
        return -jnp.expm1(-((x / margin.scale) ** margin.concentration))
    if isinstance(margin, dist.Beta):
        return _beta_cdf(
            *jnp.broadcast_arrays(margin.concentration1 * jnp.ones(()), margin.concentration0 * jnp.ones(()), x)
        )
    return jnp.asarray(margin.cdf(x))


def quantile(margin: Distribution, u: Array) -> Array:
    """By bisection, unless it has a closed form."""
    margin = _plain(margin)
    if isinstance(margin, dist.StudentT):
        lower = jnp.vectorize(student.lower_quantile)(margin.df * jnp.ones(()), jnp.minimum(u, 1 - u))
        return margin.loc + margin.scale * jnp.where(u < 0.5, lower, -lower)
    if isinstance(margin, dist.Weibull):
        return margin.scale * (-jnp.log1p(-u)) ** (1 / margin.concentration)
    if not isinstance(margin, dist.Gamma | dist.Beta):
        with suppress(NotImplementedError, ImportError):  # the second is for TensorFlow Probability
            return jnp.asarray(margin.icdf(u))
    constrained, is_real = dist.biject_to(margin.support), margin.support is dist.constraints.real

    def value(t: Array) -> Array:
        free = _REACH * (2 * t - 1)
        return constrained(jnp.sinh(free) if is_real else free)

    return value(bisect(lambda t: cdf(margin, value(t)), u))  # type: ignore[arg-type, return-value]


def _plain(margin: Distribution) -> Distribution:
    """Without the wrapper that only repeats it over a batch."""
    return _plain(margin.base_dist) if isinstance(margin, dist.ExpandedDistribution) else margin


def _beta_cdf(a: Array, b: Array, x: Array) -> Array:
    """JAX's has no derivatives in a and b. A continued fraction, whose value cancels here, lends its own."""
    fixed = lax.stop_gradient
    flipped, inner = x > (a + 1) / (a + b + 2), jnp.clip(fixed(x), jnp.finfo(x.dtype).tiny, 1 - jnp.finfo(x.dtype).eps)
    tail = _beta_tail(jnp.where(flipped, b, a), jnp.where(flipped, a, b), jnp.where(flipped, 1 - inner, inner))
    return special.betainc(fixed(a), fixed(b), x) + jnp.where(flipped, -1, 1) * (tail - fixed(tail))


@jax.jit
def _beta_tail(a: Array, b: Array, x: Array) -> Array:
    """Below the mean, by equation 8.17.22 of the NIST Digital Library of Mathematical Functions."""

    def outward(rest: Array, m: Array) -> tuple[Array, None]:
        odd = -(a + m) * (a + b + m) * x / ((a + 2 * m) * (a + 2 * m + 1))
        even = (m + 1) * (b - m - 1) * x / ((a + 2 * m + 1) * (a + 2 * m + 2))
        return 1 + odd / (1 + even / rest), None

    fraction, _ = lax.scan(outward, jnp.ones_like(x), jnp.arange(_TERMS, dtype=x.dtype), reverse=True)
    return jnp.exp(a * jnp.log(x) + b * jnp.log1p(-x) - special.betaln(a, b)) / (a * fraction)
