"""The likelihood of binned data under one component of the smooth prior, with its derivatives in `theta`.

A blend needs no balance and has five coordinates, so it costs a small part of what a tilt does. `tilt_scales`, the
prior standard deviations of the entries of B, is None for one.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcopula import variates
from jaxcopula.polytope import laplacian
from jaxcopula.polytope.balance import Balanced, balance
from jaxcopula.polytope.batched import lift
from jaxcopula.polytope.linear import inverse_root
from jaxcopula.shapes.table import LOG_RANGE
from jaxcopula.shapes.turns import INVERSE
from jaxcopula.smooth.binning import Binned
from jaxcopula.smooth.constants import BLEND_SIZE, Constants, constants
from jaxcopula.smooth.lattice import interpolate
from jaxcopula.smooth.prior import TILT_FLOOR

_ROUGH = jnp.float32  # for what only shapes the proposals, which are then accepted on the exact posterior


class Blended(NamedTuple):
    """A blend's table, and what its derivatives need."""

    matrix: Array  # the size times each cell's mass
    by_rows: Array  # the same before its last scaling, when its rows' sums were right
    tangents: Array  # (5, size^2) of the unturned log masses, in the blend's theta and in float32
    turn: Array


class Point(NamedTuple):
    blended: Blended
    matrix: Array  # after any tilt
    own_share: Array  # of each cell, what is the blend's and not the floor's
    bin_mass: Array
    log_likelihood: Array


@jax.jit
def blend_table(theta: Array, blend: Array, tables: Array) -> Blended:
    """From the blend's five entries of theta. Its two parts have the same turn."""
    size = math.isqrt(tables.shape[1])
    prior = constants(size)
    shapes, turns, means, scales, *_ = jax.tree.map(lambda x: jnp.asarray(x)[blend], prior.blends)
    coordinates = means + scales * theta
    first = interpolate(prior.lattice, tables, shapes[0], coordinates[:3])
    major = jnp.exp(first.log_masses)

    def mixed() -> tuple[Array, Array]:
        second, share = interpolate(prior.lattice, tables, shapes[1], coordinates[3:4]), jax.nn.sigmoid(coordinates[4])
        minor = share * jnp.exp(second.log_masses)
        masses = (1 - share) * major + minor
        owed = (minor / masses).astype(_ROUGH)[None]  # how much of each cell's mass is the second part's
        return masses, jnp.concatenate([(1 - owed) * first.slopes, owed * second.slopes, owed - share.astype(_ROUGH)])

    masses, tangents = lax.cond(scales[4] > 0, mixed, lambda: (major, jnp.pad(first.slopes, ((0, 2), (0, 0)))))
    table = masses[jnp.asarray(prior.lattice.orders)[turns[0]]].reshape(size, size)
    # Interpolation leaves the margins a little off, which many rows would mistake for evidence.
    by_rows = table * (prior.margin / _row_sums(table))[:, None]
    matrix = by_rows * (prior.margin / _column_sums(by_rows))[None]
    return Blended(matrix, by_rows, tangents * scales.astype(_ROUGH)[:, None], turns[0])


def deviation_table(entries: Array, prior: Constants) -> Array:
    """F B F^T, from the flat B."""
    features = jnp.asarray(prior.features)
    return features @ entries.reshape(features.shape[1], -1) @ features.T


def tilted(matrix: Array, log_factor: Array, floor: Array | float, prior: Constants) -> tuple[Balanced, Array]:
    """`matrix` with the share `floor` of independence, tilted and balanced; and its own share of each cell."""
    margin = jnp.asarray(prior.margin)
    log_factor -= log_factor.max(1, keepdims=True)
    log_factor -= log_factor.max(0, keepdims=True)
    floored = matrix + floor * jnp.outer(margin, margin) / len(margin)
    table = floored * jnp.exp(jnp.maximum(log_factor, -LOG_RANGE))
    return balance(table, margin, sinkhorn_steps=10, tolerance=2e-4), matrix / floored


def evaluate(blended: Blended, theta: Array, tilt_scales: Array | None, data: Binned, prior: Constants) -> Point:
    """The likelihood, from the `blend_table` at `theta`."""
    matrix, own_share, converged = blended.matrix, jnp.ones(()), jnp.array(True)
    if tilt_scales is not None:
        deviation = deviation_table(tilt_scales * theta[BLEND_SIZE:], prior)
        balanced, own_share = tilted(matrix, deviation, TILT_FLOOR, prior)
        matrix, converged = balanced.matrix, balanced.converged
    mass = jnp.maximum(data.shares[0] @ matrix @ data.shares[1].T / len(matrix), 1e-200)  # if empty
    value = data.counts.ravel() @ variates.log(mass).ravel()
    return Point(blended, matrix, own_share, mass, jnp.where(converged, value, -jnp.inf))


def gradient(point: Point, tilt_scales: Array | None, data: Binned, prior: Constants) -> Array:
    """Of the log likelihood, found backwards: `pull` is that in the logarithms of each table in turn."""
    p, blended = point.matrix, point.blended
    pull = p * (data.shares[0].T @ (data.counts / point.bin_mass) @ data.shares[1]) / len(p)
    in_deviation = jnp.zeros(0)
    if tilt_scales is not None:
        rows, columns = _additive_part(p, _row_sums(pull), _column_sums(pull), prior)
        pull -= p * (rows[:, None] + columns[None])
        in_deviation = (prior.features.T @ pull @ prior.features).ravel() * tilt_scales
        pull *= point.own_share
    pull -= blended.matrix * (_column_sums(pull) / prior.margin)[None]
    pull -= blended.by_rows * (_row_sums(pull) / prior.margin)[:, None]
    unturned = pull.astype(_ROUGH).ravel()[jnp.asarray(prior.lattice.orders)[jnp.asarray(INVERSE)[blended.turn]]]
    return jnp.append((blended.tangents @ unturned).astype(p.dtype), in_deviation)


def scores(point: Point, tilt_scales: Array | None, data: Binned, prior: Constants) -> Array:
    """Nearly the derivatives of each bin's log mass, of shape (len(theta), bins, bins) and in float32."""
    size, order = len(point.matrix), jnp.asarray(prior.lattice.orders)[point.blended.turn]
    # Transposed, since each product with the shares acts on the last axis, and the axes are swapped between the two.
    p = point.matrix.T
    by_cell = point.blended.tangents[:, order.reshape(size, size).T]
    change = (p * point.own_share.T).astype(_ROUGH)[None] * by_cell
    if tilt_scales is not None:
        change = _balanced_change(p, change, tilt_scales, prior)
    first, second = data.shares.astype(_ROUGH)
    by_row = (change.reshape(-1, size) @ first.T).reshape(len(change), size, -1).swapaxes(1, 2)
    binned = (by_row.reshape(-1, size) @ second.T).reshape(len(change), len(first), len(second))
    return binned * (1 / jnp.maximum(size * point.bin_mass, 1e-30)).astype(_ROUGH)[None]


def _balanced_change(p: Array, in_blend: Array, tilt_scales: Array, prior: Constants) -> Array:
    """The derivatives of the transposed table `p` in all of theta, from those in the blend's before the balance."""
    f = jnp.asarray(prior.features)
    left, right = jnp.tile(f, f.shape[1]) * tilt_scales[None], jnp.repeat(f, f.shape[1], axis=1)  # for each B_kl
    row_sums = jnp.concatenate([_row_sums(in_blend).T, left * (p @ right)], axis=1)
    column_sums = jnp.concatenate([in_blend.sum(1).T, (p.T @ left) * right], axis=1)
    rows, columns = (part.T.astype(_ROUGH) for part in _additive_part(p, row_sums, column_sums, prior))
    left, right = (jnp.pad(part.T.astype(_ROUGH), ((BLEND_SIZE, 0), (0, 0))) for part in (left, right))
    change = p.astype(_ROUGH)[None] * (left[..., None] * right[:, None] - rows[..., None] - columns[:, None])
    return lax.dynamic_update_slice_in_dim(change, change[:BLEND_SIZE] + in_blend, 0, axis=0)


def _row_sums(table: Array) -> Array:
    """Over the last axis. XLA vectorises a product with a vector, but not such a sum."""
    return table @ jnp.ones(table.shape[-1], table.dtype)


def _column_sums(table: Array) -> Array:
    return jnp.ones(len(table), table.dtype) @ table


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
