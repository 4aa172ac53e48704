"""The likelihood of binned data under one component of the smooth prior, with its derivatives.

`theta` holds the strength, the weights of the two guides and the entries of B, each less its prior mean and over
its prior standard deviation.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcopula import variates
from jaxcopula.polytope import laplacian
from jaxcopula.polytope.balance import balance
from jaxcopula.polytope.batched import lift
from jaxcopula.smooth.binning import Binned
from jaxcopula.smooth.linear import inverse_root
from jaxcopula.smooth.prior import STRENGTHS, Design
from jaxcopula.variates import HostOrDevice

LOG_RANGE = 30.0  # below a row's and a column's largest entry; keeps the balance well conditioned


class Point(NamedTuple):
    matrix: Array  # the basis size times the mixture weights
    tangents: Array  # (3, size, size) derivatives of the log table in the strength and in the guides' weights
    bin_mass: Array
    log_likelihood: Array


def coefficients(theta: Array, component: Array, guides: HostOrDevice, design: Design) -> tuple[Array, Array, Array]:
    """The balanced matrix, its tangents, and whether the balance converged."""
    scaled, features = theta * design.scales[component], design.features
    shape, tangent = _shape(design.shapes, design.shape_of[component], design.strength_means[component] + scaled[0])
    deviation = features @ scaled[3:].reshape(features.shape[1], -1) @ features.T
    log_x = shape + scaled[1] * guides[0] + scaled[2] * guides[1] + deviation
    log_x -= log_x.max(1, keepdims=True)
    log_x -= log_x.max(0, keepdims=True)
    balanced = balance(jnp.exp(jnp.maximum(log_x, -LOG_RANGE)), jnp.asarray(design.margin), sinkhorn_steps=10)
    return balanced.matrix, jnp.concatenate([tangent[None], guides]), balanced.converged


@jax.jit
def evaluate(theta: Array, component: Array, data: Binned, design: Design) -> Point:
    matrix, tangents, converged = coefficients(theta, component, data.guides, design)
    mass = jnp.maximum(data.shares[0] @ matrix @ data.shares[1].T / len(matrix), 1e-200)  # empty bins have none
    return Point(matrix, tangents, mass, jnp.where(converged, (data.counts * variates.log(mass)).sum(), -jnp.inf))


def gradient(point: Point, component: Array, data: Binned, design: Design) -> Array:
    """Of the log likelihood in theta."""
    p = point.matrix
    expected = p * (data.shares[0].T @ (data.counts / point.bin_mass) @ data.shares[1]) / len(p)
    rows, columns = _additive_part(p, expected.sum(1), expected.sum(0), design)
    residual = expected - p * (rows[:, None] + columns[None])
    by_feature = design.features.T @ residual @ design.features
    return jnp.append(jnp.tensordot(point.tangents, residual, 2), by_feature) * design.scales[component]


def scores(point: Point, component: Array, data: Binned, design: Design) -> Array:
    """The derivatives of each bin's log mass in theta, of shape (bins, bins, len(theta))."""
    p, f, size = point.matrix, jnp.asarray(design.features), len(point.matrix)

    def join(leading: Array, deviation: Array) -> Array:
        return jnp.concatenate([leading, deviation.reshape(*leading.shape[:-1], -1)], axis=-1)

    tangents = jnp.moveaxis(point.tangents, 0, -1)
    steep = p[..., None] * tangents
    row_sums = join(steep.sum(1), f[:, :, None] * (p @ f)[:, None, :])
    column_sums = join(steep.sum(0), (p.T @ f)[:, :, None] * f[:, None, :])
    rows, columns = _additive_part(p, row_sums, column_sums, design)
    raw = join(tangents, f[:, None, :, None] * f[None, :, None, :])
    change = p[..., None] * (raw - rows[:, None] - columns[None])
    by_row = (data.shares[0] @ change.reshape(size, -1)).reshape(-1, *change.shape[1:])
    binned = jnp.broadcast_to(data.shares[1], (len(by_row), *data.shares[1].shape)) @ by_row
    return binned / (size * point.bin_mass[..., None]) * design.scales[component][None, None]


def _additive_part(p: Array, row_sums: Array, column_sums: Array, design: Design) -> tuple[Array, Array]:
    """x and y such that p_ij (x_i + y_j) has the given sums: the part of a change that the balance takes out."""
    shares = p / design.margin[None]
    edges, gaps = p @ shares.T, row_sums - shares @ column_sums
    if gaps.ndim == 1:
        rows = laplacian.solve(edges, gaps)[0]
    else:
        root = jnp.pad(inverse_root(laplacian.grounded(edges)), ((0, 1), (0, 0)))
        rows = root @ root.T @ gaps
    return rows, column_sums / lift(design.margin, column_sums, 1) - shares.T @ rows


def _shape(tables: HostOrDevice, shape: Array, strength: Array) -> tuple[Array, Array]:
    """Catmull-Rom interpolation between the tabulated strengths, and its derivative."""

    def interpolate(strength: Array) -> Array:
        t = place(strength) - first
        weights = t * (t * (2 - t) - 1), t * t * (3 * t - 5) + 2, t * (t * (4 - 3 * t) + 1), t * t * (t - 1)
        return jnp.asarray(sum(weight * table for weight, table in zip(weights, near, strict=True))) / 2

    def place(strength: Array) -> Array:
        return jnp.clip((strength - STRENGTHS[0]) / (STRENGTHS[1] - STRENGTHS[0]), 1, len(STRENGTHS) - 2.001)

    first = jnp.floor(place(strength))
    near = lax.dynamic_slice(tables, (shape, first.astype(shape.dtype) - 1, 0, 0), (1, 4, *tables.shape[2:]))[0]
    return jax.jvp(interpolate, (strength,), (jnp.ones_like(strength),))
