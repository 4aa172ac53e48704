"""The likelihood of binned data under one component of the smooth prior, with its derivatives in `theta`.

A blend needs no balance and has five coordinates, so it costs a small part of what a tilt does. `tilt_scales`, the
prior standard deviations of the entries of B, is None for one.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcopula import variates
from jaxcopula.polytope import laplacian
from jaxcopula.polytope.balance import balance
from jaxcopula.polytope.batched import lift
from jaxcopula.shapes.table import LOG_RANGE
from jaxcopula.smooth.binning import Binned
from jaxcopula.smooth.constants import BLEND_SIZE, Constants, constants
from jaxcopula.smooth.lattice import interpolate
from jaxcopula.smooth.linear import inverse_root
from jaxcopula.smooth.prior import TILT_FLOOR


class Table(NamedTuple):
    matrix: Array  # the size times each cell's mass
    tangents: Array  # (5, size, size) the derivatives of its logarithm in the blend's theta, before any balance


class Point(NamedTuple):
    matrix: Array
    tangents: Array
    bin_mass: Array
    log_likelihood: Array


@partial(jax.jit, static_argnums=2)
def blend_table(theta: Array, blend: Array, size: int) -> Table:
    """From the blend's five entries of theta."""
    prior = constants(size)
    shapes, turns, means, scales, *_ = jax.tree.map(lambda x: jnp.asarray(x)[blend], prior.blends)
    coordinates = means + scales * theta
    by_part = jnp.stack([coordinates[:3], jnp.pad(coordinates[3:4], (0, 2))])
    first, second = interpolate(prior.lattice, shapes, turns, by_part)
    share = jnp.where(scales[4] > 0, jax.nn.sigmoid(coordinates[4]), 0)
    minor = share * jnp.exp(second[0])
    masses = (1 - share) * jnp.exp(first[0]) + minor
    owed = (minor / masses)[None]  # how much of each cell's mass is the second part's
    tangents = jnp.concatenate([(1 - owed) * first[1:], owed * second[1:], owed - share])
    matrix, tangents = masses.reshape(size, size), (tangents * scales[:, None]).reshape(-1, size, size)
    # Interpolation leaves the margins a little off, which many rows would mistake for evidence.
    for axis in (1, 0):
        shares = matrix / matrix.sum(axis, keepdims=True)
        tangents -= (shares[None] * tangents).sum(axis + 1, keepdims=True)
        matrix = shares * jnp.expand_dims(prior.margin, axis)
    return Table(matrix, tangents)


def deviation_table(entries: Array, prior: Constants) -> Array:
    """F B F^T, from the flat B."""
    features = jnp.asarray(prior.features)
    return features @ entries.reshape(features.shape[1], -1) @ features.T


def tilted(table: Table, log_factor: Array, floor: Array | float, prior: Constants) -> tuple[Table, Array]:
    """`table` with the share `floor` of independence, tilted and balanced; and whether the balance converged."""
    margin = jnp.asarray(prior.margin)
    log_factor -= log_factor.max(1, keepdims=True)
    log_factor -= log_factor.max(0, keepdims=True)
    floored = table.matrix + floor * jnp.outer(margin, margin) / len(margin)
    balanced = balance(floored * jnp.exp(jnp.maximum(log_factor, -LOG_RANGE)), margin, sinkhorn_steps=10)
    return Table(balanced.matrix, table.tangents * (table.matrix / floored)[None]), balanced.converged


def evaluate(table: Table, theta: Array, tilt_scales: Array | None, data: Binned, prior: Constants) -> Point:
    """The likelihood, from the `blend_table` at `theta`."""
    converged = jnp.array(True)
    if tilt_scales is not None:
        table, converged = tilted(table, deviation_table(tilt_scales * theta[BLEND_SIZE:], prior), TILT_FLOOR, prior)
    mass = jnp.maximum(data.shares[0] @ table.matrix @ data.shares[1].T / len(table.matrix), 1e-200)  # if empty
    return Point(*table, mass, jnp.where(converged, (data.counts * variates.log(mass)).sum(), -jnp.inf))


def gradient(point: Point, tilt_scales: Array | None, data: Binned, prior: Constants) -> Array:
    """Of the log likelihood."""
    p = point.matrix
    expected = p * (data.shares[0].T @ (data.counts / point.bin_mass) @ data.shares[1]) / len(p)
    if tilt_scales is None:
        return jnp.tensordot(point.tangents, expected, 2)
    rows, columns = _additive_part(p, expected.sum(1), expected.sum(0), prior)
    residual = expected - p * (rows[:, None] + columns[None])
    by_feature = prior.features.T @ residual @ prior.features
    return jnp.append(jnp.tensordot(point.tangents, residual, 2), by_feature.ravel() * tilt_scales)


def scores(point: Point, tilt_scales: Array | None, data: Binned, prior: Constants) -> Array:
    """The derivatives of each bin's log mass, of shape (bins, bins, len(theta))."""
    size, by_cell = len(point.matrix), jnp.moveaxis(point.tangents, 0, -1)
    if tilt_scales is not None:
        by_cell = _balanced_tangents(point.matrix, by_cell, prior)
        by_cell *= jnp.append(jnp.ones(BLEND_SIZE), tilt_scales)[None, None]
    change = point.matrix[..., None] * by_cell
    by_row = (data.shares[0] @ change.reshape(size, -1)).reshape(-1, *change.shape[1:])
    binned = jnp.broadcast_to(data.shares[1], (len(by_row), *data.shares[1].shape)) @ by_row
    return binned / (size * point.bin_mass[..., None])


def _balanced_tangents(p: Array, tangents: Array, prior: Constants) -> Array:
    """The derivatives of log p in the blend's theta and in B, along a last axis."""
    f = jnp.asarray(prior.features)

    def join(leading: Array, deviation: Array) -> Array:
        return jnp.concatenate([leading, deviation.reshape(*leading.shape[:-1], -1)], axis=-1)

    steep = p[..., None] * tangents
    row_sums = join(steep.sum(1), f[:, :, None] * (p @ f)[:, None, :])
    column_sums = join(steep.sum(0), (p.T @ f)[:, :, None] * f[:, None, :])
    rows, columns = _additive_part(p, row_sums, column_sums, prior)
    return join(tangents, f[:, None, :, None] * f[None, :, None, :]) - rows[:, None] - columns[None]


def _additive_part(p: Array, row_sums: Array, column_sums: Array, prior: Constants) -> tuple[Array, Array]:
    """x and y such that p_ij (x_i + y_j) has the given sums: the part of a change that the balance takes out."""
    shares = p / prior.margin[None]
    edges, gaps = p @ shares.T, row_sums - shares @ column_sums
    if gaps.ndim == 1:
        rows = laplacian.solve(edges, gaps)[0]
    else:
        root = jnp.pad(inverse_root(laplacian.grounded(edges)), ((0, 1), (0, 0)))
        rows = root @ root.T @ gaps
    return rows, column_sums / lift(prior.margin, column_sums, 1) - shares.T @ rows
