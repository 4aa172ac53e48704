"""The likelihood of binned data under one submodel of the smooth prior, with its derivatives in `theta`.

A mixture needs no Sinkhorn scaling and has five coordinates, so it costs a small part of what a perturbation does.
`b_scales`, the prior standard deviations of the entries of B, is None for one.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcopula._core import variates
from jaxcopula._core.linalg import inverse_root, lift
from jaxcopula.copulas.sinkhorn import Scaled
from jaxcopula.copulas.symmetries import INVERSE
from jaxcopula.copulas.tables import perturbed
from jaxcopula.models.smooth.binning import Binned
from jaxcopula.models.smooth.constants import MIXTURE_SIZE, Constants, constants
from jaxcopula.models.smooth.lattice import interpolate
from jaxcopula.models.smooth.prior import PERTURBED_FLOOR
from jaxcopula.polytope import laplacian

_ROUGH = jnp.float32  # for what only shapes the proposals, which are then accepted on the exact posterior


class Mixed(NamedTuple):
    """A mixture's table, and what its derivatives need."""

    matrix: Array  # the size times each cell's mass
    by_rows: Array  # the same before its last scaling, when its rows' sums were right
    tangents: Array  # (5, size^2) of the unrotated log masses, in the mixture's theta and in float32
    rotation: Array


class Point(NamedTuple):
    mixed: Mixed
    matrix: Array  # after any perturbation
    own_share: Array  # of each cell, what is the mixture's and not the floor's
    bin_mass: Array
    log_likelihood: Array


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


def perturbation_table(entries: Array, prior: Constants) -> Array:
    """F B F^T, from the flat B."""
    features = jnp.asarray(prior.features)
    return features @ entries.reshape(features.shape[1], -1) @ features.T


def perturb(matrix: Array, log_factor: Array, floor: Array | float, prior: Constants) -> tuple[Scaled[Array], Array]:
    """`matrix` with the share `floor` of independence, perturbed and scaled; and its own share of each cell."""
    margin = jnp.asarray(prior.margin)
    floored = matrix + floor * jnp.outer(margin, margin) / len(margin)
    return perturbed(floored, log_factor, margin, steps=10, tolerance=2e-4), matrix / floored


def evaluate(mixed: Mixed, theta: Array, b_scales: Array | None, data: Binned, prior: Constants) -> Point:
    """The likelihood, from the `mixture_table` at `theta`."""
    matrix, own_share, converged = mixed.matrix, jnp.ones(()), jnp.array(True)
    if b_scales is not None:
        perturbation = perturbation_table(b_scales * theta[MIXTURE_SIZE:], prior)
        scaled, own_share = perturb(matrix, perturbation, PERTURBED_FLOOR, prior)
        matrix, converged = scaled.matrix, scaled.converged
    mass = jnp.maximum(data.shares[0] @ matrix @ data.shares[1].T / len(matrix), 1e-200)  # if empty
    value = data.counts.ravel() @ variates.log(mass).ravel()
    return Point(mixed, matrix, own_share, mass, jnp.where(converged, value, -jnp.inf))


def gradient(point: Point, b_scales: Array | None, data: Binned, prior: Constants) -> Array:
    """Of the log likelihood, found backwards: `adjoint` is that in the logarithms of each table in turn."""
    p, mixed = point.matrix, point.mixed
    adjoint = p * (data.shares[0].T @ (data.counts / point.bin_mass) @ data.shares[1]) / len(p)
    in_b = jnp.zeros(0)
    if b_scales is not None:
        rows, columns = _additive_part(p, _row_sums(adjoint), _column_sums(adjoint), prior)
        adjoint -= p * (rows[:, None] + columns[None])
        in_b = (prior.features.T @ adjoint @ prior.features).ravel() * b_scales
        adjoint *= point.own_share
    adjoint -= mixed.matrix * (_column_sums(adjoint) / prior.margin)[None]
    adjoint -= mixed.by_rows * (_row_sums(adjoint) / prior.margin)[:, None]
    unrotated = adjoint.astype(_ROUGH).ravel()[jnp.asarray(prior.lattice.orders)[jnp.asarray(INVERSE)[mixed.rotation]]]
    return jnp.append((mixed.tangents @ unrotated).astype(p.dtype), in_b)


def scores(point: Point, b_scales: Array | None, data: Binned, prior: Constants) -> Array:
    """Nearly the derivatives of each bin's log mass, of shape (len(theta), bins, bins) and in float32."""
    size, order = len(point.matrix), jnp.asarray(prior.lattice.orders)[point.mixed.rotation]
    # Transposed, since each product with the shares acts on the last axis, and the axes are swapped between the two.
    p = point.matrix.T
    by_cell = point.mixed.tangents[:, order.reshape(size, size).T]
    change = (p * point.own_share.T).astype(_ROUGH)[None] * by_cell
    if b_scales is not None:
        change = _scaled_change(p, change, b_scales, prior)
    first, second = data.shares.astype(_ROUGH)
    by_row = (change.reshape(-1, size) @ first.T).reshape(len(change), size, -1).swapaxes(1, 2)
    binned = (by_row.reshape(-1, size) @ second.T).reshape(len(change), len(first), len(second))
    return binned * (1 / jnp.maximum(size * point.bin_mass, 1e-30)).astype(_ROUGH)[None]


def _scaled_change(p: Array, in_mixture: Array, b_scales: Array, prior: Constants) -> Array:
    """The derivatives of the transposed table `p` in all of theta, from those in the mixture's before the scaling."""
    f = jnp.asarray(prior.features)
    left, right = jnp.tile(f, f.shape[1]) * b_scales[None], jnp.repeat(f, f.shape[1], axis=1)  # for each B_kl
    row_sums = jnp.concatenate([_row_sums(in_mixture).T, left * (p @ right)], axis=1)
    column_sums = jnp.concatenate([in_mixture.sum(1).T, (p.T @ left) * right], axis=1)
    rows, columns = (part.T.astype(_ROUGH) for part in _additive_part(p, row_sums, column_sums, prior))
    left, right = (jnp.pad(part.T.astype(_ROUGH), ((MIXTURE_SIZE, 0), (0, 0))) for part in (left, right))
    change = p.astype(_ROUGH)[None] * (left[..., None] * right[:, None] - rows[..., None] - columns[:, None])
    return lax.dynamic_update_slice_in_dim(change, change[:MIXTURE_SIZE] + in_mixture, 0, axis=0)


def _row_sums(table: Array) -> Array:
    """Over the last axis. XLA vectorises a product with a vector, but not such a sum."""
    return table @ jnp.ones(table.shape[-1], table.dtype)


def _column_sums(table: Array) -> Array:
    return jnp.ones(len(table), table.dtype) @ table


def _additive_part(p: Array, row_sums: Array, column_sums: Array, prior: Constants) -> tuple[Array, Array]:
    """x and y such that p_ij (x_i + y_j) has the given sums: the part of a change that the scaling takes out."""
    shares = p / prior.margin[None]
    edges, gaps = p @ shares.T, row_sums - shares @ column_sums
    if gaps.ndim == 1:
        rows = laplacian.solve(edges, gaps)[0]
    else:
        root = jnp.pad(inverse_root(laplacian.grounded(edges)), ((0, 1), (0, 0)))
        rows = root @ root.T @ gaps
    return rows, column_sums / lift(prior.margin, column_sums, 1) - shares.T @ rows
