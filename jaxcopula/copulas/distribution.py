"""A copula and two margins as a NumPyro distribution. It is imported only on use, since NumPyro is an extra."""

import math
from collections.abc import Sequence
from typing import Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import ArrayLike
from numpyro.distributions import Distribution, Uniform, constraints
from numpyro.distributions.util import validate_sample

from jaxcopula._core.dispatch import in_default_float
from jaxcopula._core.special import inside
from jaxcopula.copulas import numpyro_margins
from jaxcopula.copulas.traced import KeyUniforms, Uniforms


class _Copula(Protocol):
    def logpdf(self, u: ArrayLike) -> ArrayLike: ...

    def cdf(self, u: ArrayLike) -> ArrayLike: ...

    def _transform(self, n: int, uniforms: Uniforms) -> ArrayLike: ...


class CopulaDistribution(Distribution):
    """The distribution of a pair. Its batch shape is that of the margins, so each row may have margins of its own."""

    pytree_data_fields = ("copula", "margins")

    def __init__(self, copula: _Copula, margins: Sequence[Distribution] | None = None) -> None:
        self.copula, self.margins = copula, (Uniform(), Uniform()) if margins is None else _checked(margins)
        super().__init__(lax.broadcast_shapes(*(margin.batch_shape for margin in self.margins)), event_shape=(2,))

    @constraints.dependent_property(is_discrete=False, event_dim=1)
    def support(self) -> constraints.Constraint:
        columns = [_as_column(margin.support) for margin in self.margins]
        return constraints.independent(constraints.cat(columns, dim=-1, lengths=[1, 1]), 1)

    def log_prob(self, value: Array) -> Array:
        return self._log_prob(jnp.stack(self._columns(value), axis=-1))

    @validate_sample
    def _log_prob(self, value: Array) -> Array:
        """Of values that have the batch's shape, which the check of the support needs."""
        first, second = (margin.log_prob(x) for margin, x in zip(self.margins, self._columns(value), strict=True))
        return first + second + jnp.asarray(self.copula.logpdf(inside(self._levels(value))))

    def cdf(self, value: Array) -> Array:
        return jnp.asarray(self.copula.cdf(self._levels(value)))

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        shape = (*sample_shape, *self.batch_shape)
        points = in_default_float(self.copula._transform(math.prod(shape), KeyUniforms(key)))
        levels = jnp.reshape(inside(points), (*shape, 2))
        return jnp.stack(
            [numpyro_margins.quantile(margin, levels[..., axis]) for axis, margin in enumerate(self.margins)], axis=-1
        )

    @property
    def mean(self) -> Array:
        return jnp.stack([jnp.broadcast_to(margin.mean, self.batch_shape) for margin in self.margins], axis=-1)

    @property
    def variance(self) -> Array:
        return jnp.stack([jnp.broadcast_to(margin.variance, self.batch_shape) for margin in self.margins], axis=-1)

    def _columns(self, value: Array) -> tuple[Array, ...]:
        value = jnp.asarray(value)
        if value.shape[-1:] != (2,):
            raise ValueError(f"values must have shape (..., 2), not {value.shape}")
        return jnp.unstack(jnp.broadcast_to(value, lax.broadcast_shapes(value.shape, self.shape())), axis=-1)

    def _levels(self, value: Array) -> np.ndarray:
        """Outside a margin's support, NumPyro's cdf may be NaN; the margin's own density is zero there."""
        levels = []
        for margin, x in zip(self.margins, self._columns(value), strict=True):
            possible, usual = margin.support(x), margin.support.feasible_like(x)
            levels.append(
                jnp.where(
                    possible, numpyro_margins.cdf(margin, jnp.where(possible, x, usual)), (x > usual).astype(float)
                )
            )
        return in_default_float(jnp.clip(jnp.stack(levels, axis=-1), 0, 1))


def _as_column(support: constraints.Constraint) -> constraints.Constraint:
    """Bounds that vary over the batch get an axis for the column."""
    return jax.tree.map(lambda bound: jnp.expand_dims(bound, -1) if jnp.ndim(bound) else bound, support)


def _checked(margins: Sequence[Distribution]) -> tuple[Distribution, ...]:
    if not isinstance(margins, Sequence) or len(margins) != 2 or not all(isinstance(m, Distribution) for m in margins):
        raise ValueError(f"margins must be two NumPyro distributions, such as dist.Normal(0, 1), not {margins!r}")
    for margin in margins:
        name = type(margin).__name__
        if margin.event_shape or margin.is_discrete:
            raise ValueError(f"a margin must be the distribution of one continuous number, which {name} is not")
        if type(margin).cdf is Distribution.cdf:
            raise ValueError(f"a margin needs a cdf, and NumPyro has none for {name}")
    return tuple(margins)
