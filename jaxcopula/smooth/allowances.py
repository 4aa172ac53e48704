"""What is added to each draw for errors that the likelihood cannot see. docs/methods.md gives the reasons.

The constants were set from simulated coverage.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxcopula import variates
from jaxcopula.shapes import features, turns
from jaxcopula.smooth.binning import Binned
from jaxcopula.smooth.constants import Constants

WIDENING = 1.1  # with rank margins, since the edges' error is only of the first order
UNRESOLVED = 0.7  # over the root of n: the size of a deviation that n rows would not reveal
CORNER_ROWS = 40  # a corner is left open as far as this many rows reach
CORNER_SD, LEAST_CORNER_SD = 5.0, 0.4  # the first is over the cube root of n


class Allowances(NamedTuple):
    widening: Array  # of the distance from the mode
    edge_error: Array  # the bins' true inner edges less the sample's
    deviation: Array  # the flat B
    corners: Array  # the weights of the corners' features
    reach: Array  # of those


def draw(key: Array, data: Binned, prior: Constants) -> Allowances:
    rows, cells, entries = data.complete.sum(), data.complete.size, prior.decay.size
    uniforms = variates.uniforms(variates.words(key), 0, (max(cells, entries + 4),), data.complete.dtype)
    for_edges, others = variates.normals(*uniforms)
    widening = jnp.where(data.edge_variance > 0, WIDENING, 1)
    edge_error = widening * _edge_error(for_edges[:cells].reshape(data.complete.shape), data)
    # In plain cosines, which unlike the features do not swell in the corners. The strength has matched the first.
    sizes = UNRESOLVED * lax.rsqrt(rows + 30) * jnp.sqrt(prior.decay).at[0, 0].set(0)
    deviation = prior.cosines @ (sizes * others[:entries].reshape(sizes.shape)) @ prior.cosines.T
    corners = jnp.maximum(CORNER_SD / jnp.cbrt(rows + 30), LEAST_CORNER_SD) * others[-4:]
    return Allowances(widening, edge_error, deviation.ravel(), corners, jnp.asarray(corner_reach(rows)))


def corner_reach(rows: Array | float) -> Array | float:
    return CORNER_ROWS / (rows + 4 * CORNER_ROWS)


def corner_table(allowed: Allowances, prior: Constants) -> Array:
    """The corners' part of the deviation, in the sampler's cells."""
    lower = features.corner_feature(jnp.asarray(prior.centres), allowed.reach)
    orders = jnp.asarray(prior.lattice.orders)[jnp.array(turns.TO_CORNERS)]
    return (allowed.corners @ lower.ravel()[orders]).reshape(lower.shape)


def _edge_error(normals: Array, data: Binned) -> Array:
    """The two margins of a Brownian bridge with the sample's dependence."""
    noise = jnp.sqrt(data.complete * (data.edge_variance / jnp.maximum(data.complete.sum(), 1))) * normals
    below = jnp.tri(len(noise) - 1, len(noise), dtype=noise.dtype)
    return (jnp.stack([noise.sum(1), noise.sum(0)]) @ below.T - noise.sum() * data.edges[:, 1:-1]).ravel()
