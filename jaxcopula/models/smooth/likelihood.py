"""The likelihood of binned data under the smooth prior, with its derivatives.

Derivatives pass through the logarithms of the cells before Sinkhorn scaling. `slopes` are a gradient in those.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcopula._core import variates
from jaxcopula._core.linalg import inverse_root
from jaxcopula._core.variates import HostOrDevice
from jaxcopula.copulas.sinkhorn import sinkhorn
from jaxcopula.copulas.symmetries import INVERSE
from jaxcopula.copulas.tables import perturbed
from jaxcopula.models.smooth.binning import Binned
from jaxcopula.models.smooth.constants import Constants, constants
from jaxcopula.models.smooth.lattice import interpolate
from jaxcopula.polytope import laplacian

_ROUGH = jnp.float32  # for what only shapes the proposals, which are then accepted on the exact posterior
_EMPTY = 1e-17  # a bin's mass, whose square float32 still holds


class Mixed(NamedTuple):
    """A mixture's table, and what its derivatives need."""

    matrix: Array  # the size times each cell's mass
    by_rows: Array  # the same before its last scaling, when its rows' sums were right
    tangents: Array  # (5, size^2) of the unrotated log masses, in the mixture's theta and in float32
    rotation: Array


@jax.jit
def mixture_table(theta: Array, mixture: Array, tables: Array) -> Mixed:
    """From the mixture's five entries of theta. Its two components have the same rotation."""
    size = math.isqrt(tables.shape[1])
    prior = constants(size)
    shapes, rotations, means, scales, *_ = jax.tree.map(lambda x: jnp.asarray(x)[mixture], prior.mixtures)
    coordinates = means + scales * theta
    first = interpolate(prior.lattice, tables, shapes[0], coordinates[:3])
    major = jnp.exp(first.log_masses)

    def mixed() -> tuple[Array, Array]:
        second, share = interpolate(prior.lattice, tables, shapes[1], coordinates[3:4]), jax.nn.sigmoid(coordinates[4])
        minor = share * jnp.exp(second.log_masses)
        masses = (1 - share) * major + minor
        owed = (minor / masses).astype(_ROUGH)[None]  # how much of each cell's mass is the second component's
        return masses, jnp.concatenate([(1 - owed) * first.slopes, owed * second.slopes, owed - share.astype(_ROUGH)])

    masses, tangents = lax.cond(scales[4] > 0, mixed, lambda: (major, jnp.pad(first.slopes, ((0, 2), (0, 0)))))
    table = masses[jnp.asarray(prior.lattice.orders)[rotations[0]]].reshape(size, size)
    # Interpolation leaves the margins a little off, which many rows would mistake for evidence.
    by_rows = table * (prior.margin / _row_sums(table))[:, None]
    matrix = by_rows * (prior.margin / _column_sums(by_rows))[None]
    return Mixed(matrix, by_rows, tangents * scales.astype(_ROUGH)[:, None], rotations[0])


def log_factor(weights: Array, prior: Constants) -> Array:
    """The departure in each cell, from the weights of the local features and then of the steps. It is in float32."""
    cosines, weights = jnp.asarray(prior.cosines), weights.astype(_ROUGH)
    side = cosines.shape[1]
    local = cosines @ weights[: side**2].reshape(side, side) @ cosines.T
    return _mirrored(local + (weights[side**2 :] @ prior.steps).reshape(local.shape), prior)


def by_feature(table: Array, prior: Constants) -> Array:
    """The sum of `table` times each feature: the transpose of `log_factor`."""
    table = _mirrored(table.astype(_ROUGH), prior)
    return jnp.append((prior.cosines.T @ table @ prior.cosines).ravel(), prior.steps @ table.ravel())


def feature_tables(prior: Constants) -> Array:
    """(weights, size, size), in float32."""
    cosines, size = jnp.asarray(prior.cosines.T), len(prior.margin)
    local = (cosines[:, None, :, None] * cosines[None, :, None, :]).reshape(-1, size, size)
    return _mirrored(jnp.concatenate([local, jnp.reshape(prior.steps, (-1, size, size))]), prior)


def _mirrored(tables: Array, prior: Constants) -> Array:
    if prior.mirror is None:
        return tables
    return (tables + tables.reshape(*tables.shape[:-2], -1)[..., prior.mirror].reshape(tables.shape)) / 2


def floored(matrix: Array, floor: Array, prior: Constants) -> Array:
    """With the share `floor` of independence on top."""
    return matrix + floor * np.outer(prior.margin, prior.margin) / len(matrix)


class Point(NamedTuple):
    matrix: Array  # the size times each cell's mass
    bin_mass: Array
    log_likelihood: Array


def evaluate(base: Array, weights: Array, data: Binned, prior: Constants) -> Point:
    """The copula that departs from the table `base` by these `weights` of the features."""
    table = perturbed(base, log_factor(weights, prior).astype(base.dtype))
    scaled = sinkhorn(table, jnp.asarray(prior.margin), steps=10, tolerance=2e-3)
    point = binned(scaled.matrix, data)
    return point._replace(log_likelihood=jnp.where(scaled.converged, point.log_likelihood, -jnp.inf))


def binned(matrix: Array, data: Binned) -> Point:
    mass = jnp.maximum(in_bins(matrix, data), 1e-200)  # if empty
    return Point(matrix, mass, data.counts.ravel() @ variates.log(mass).ravel())


def in_bins(matrix: Array, data: Binned) -> Array:
    first, second = data.shares.astype(matrix.dtype)
    return first @ matrix @ second.T / len(matrix)


def in_cells(by_bin: HostOrDevice, data: Binned) -> Array:
    """The transpose of `in_bins`."""
    first, second = data.shares.astype(by_bin.dtype)
    return jnp.matmul(first.T, by_bin) @ second / first.shape[1]


def slopes(point: Point, counts: HostOrDevice, data: Binned, prior: Constants) -> Array:
    """Of the log likelihood of `counts`."""
    p = point.matrix
    return _within_margins(p * in_cells(counts / point.bin_mass, data), p, None, prior)


def in_mixture(slopes: Array, mixed: Mixed, prior: Constants) -> Array:
    """A gradient in the mixture's theta, from the `slopes` in the logarithms of its table."""
    slopes -= mixed.matrix * (_column_sums(slopes) / prior.margin)[None]
    slopes -= mixed.by_rows * (_row_sums(slopes) / prior.margin)[:, None]
    unrotated = slopes.astype(_ROUGH).ravel()[jnp.asarray(prior.lattice.orders)[jnp.asarray(INVERSE)[mixed.rotation]]]
    return (mixed.tangents @ unrotated).astype(slopes.dtype)


def tangent_tables(mixed: Mixed, prior: Constants) -> Array:
    """(5, size, size): nearly the derivatives of the logarithms of the mixture's table."""
    return mixed.tangents[:, jnp.asarray(prior.lattice.orders)[mixed.rotation]].reshape(-1, *mixed.matrix.shape)


class Curvature(NamedTuple):
    """What the Fisher information at one copula needs, in float32."""

    matrix: Array
    solver: Array  # from the gaps in a change's row sums, to the rows' log scales that close them
    precision: Array  # of each bin's mass


def curvature(point: Point, data: Binned, prior: Constants) -> Curvature:
    p = point.matrix
    root = jnp.pad(inverse_root(laplacian.grounded(p @ (p / prior.margin[None]).T)), ((0, 1), (0, 0)))
    # What censored rows to expect depends on how they were censored, so there the rows themselves stand in.
    expected = data.counts.sum() * point.bin_mass if data.imputed is None else jnp.maximum(data.counts, 0)
    precision = jnp.where(point.bin_mass > _EMPTY, expected / point.bin_mass**2, 0)
    return Curvature(*(one.astype(_ROUGH) for one in (p, root @ root.T, precision)))


def slopes_at(at: Curvature, counts: Array, data: Binned, prior: Constants) -> Array:
    """The `slopes` of any `counts`, in float32."""
    mass = in_bins(at.matrix, data)
    by_bin = jnp.where(mass > _EMPTY, counts.astype(_ROUGH) / mass, 0)
    return _within_margins(at.matrix * in_cells(by_bin, data), at.matrix, at.solver, prior)


def information_times(direction: Array, at: Curvature, data: Binned, prior: Constants) -> Array:
    """The information about the cells' logarithms before the scaling, times a `direction` of them."""
    by_bin = at.precision * in_bins(
        _within_margins(at.matrix * direction.astype(_ROUGH), at.matrix, at.solver, prior), data
    )
    return _within_margins(at.matrix * in_cells(by_bin, data), at.matrix, at.solver, prior)


def information(directions: Array, at: Curvature, data: Binned, prior: Constants) -> Array:
    """About the weights of a stack of `directions`, in float32. Its diagonal is raised by more than that rounds."""
    size = len(at.matrix)
    changes = jax.vmap(lambda one: _within_margins(at.matrix * one, at.matrix, at.solver, prior))(directions)
    first, second = data.shares.astype(_ROUGH)
    # Each product acts on the last axis, and the axes are swapped between the two.
    halves = (changes.reshape(-1, size) @ second.T).reshape(len(changes), size, -1).swapaxes(1, 2)
    binned = (halves.reshape(-1, size) @ first.T).reshape(len(changes), -1)
    weighted = binned * (jnp.sqrt(at.precision.T) / size).reshape(1, -1)
    return (weighted @ weighted.T).astype(float) * (1 + 1e-5 * jnp.eye(len(weighted)))


def _within_margins(change: Array, p: Array, solver: Array | None, prior: Constants) -> Array:
    """What the scaling leaves of a small `change` to the table `p`."""
    shares, by_column = p / prior.margin.astype(p.dtype)[None], _column_sums(change)
    gaps = _row_sums(change) - shares @ by_column
    rows = laplacian.solve(p @ shares.T, gaps)[0] if solver is None else solver @ gaps
    return change - p * rows[:, None] - shares * (by_column - rows @ p)[None]


def _row_sums(table: Array) -> Array:
    """Over the last axis. XLA vectorises a product with a vector, but not such a sum."""
    return table @ jnp.ones(table.shape[-1], table.dtype)


def _column_sums(table: Array) -> Array:
    return jnp.ones(len(table), table.dtype) @ table
