"""Every shape's masses in the sampler's cells, tabulated on a lattice of its coordinates and interpolated between."""

from functools import cache, partial
from itertools import product
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcopula.copulas.bases import Hats
from jaxcopula.shapes import turns
from jaxcopula.shapes.catalogue import SHAPES, Axis, Shape
from jaxcopula.variates import HostOrDevice

MOST_AXES = 3
# The nodes around a point, as steps along each axis, so ordered that k axes need only the first 4^k.
_STEPS = np.array(list(product(range(4), repeat=MOST_AXES)), np.float64).T[::-1]
_CUBICS = np.linalg.inv(np.vander(np.arange(4.0), increasing=True))  # by power and node
_FLOOR, _ROUNDING = 1e-6, 1e-14  # of the density, and of a mass: below these a table would only be harder to follow


class Lattice(NamedTuple):
    """The nodes come shape after shape, with the last coordinate running fastest."""

    owners: HostOrDevice  # (nodes,) the shape of each
    coordinates: HostOrDevice  # (nodes, 3)
    offsets: HostOrDevice  # (shapes,) the first node of each
    axes: HostOrDevice  # (shapes, 3, 3) the fields of each `Axis`; one that is not used has a single node
    orders: HostOrDevice  # (8, size^2) the cells in the order that each turn gives them


@cache
def lattice(size: int) -> Lattice:
    axes = [(*shape.axes, *[Axis(0, 1, 1)] * (MOST_AXES - len(shape.axes))) for shape in SHAPES.values()]
    nodes = [np.array(list(product(*(axis.nodes for axis in own)))) for own in axes]
    counts = [len(own) for own in nodes]
    cells = np.arange(size**2, dtype=np.int32).reshape(size, size)
    return Lattice(
        np.repeat(np.arange(len(counts)), counts),
        np.concatenate(nodes),
        np.cumsum([0, *counts[:-1]]),
        np.array(axes, np.float64),
        np.array([turns.turned(cells, turn).ravel() for turn in turns.ALL]),
    )


@cache
def tables(size: int) -> np.ndarray:
    """(nodes, size^2) log masses. They are large, so the driver hands them to its programs as an argument."""
    grid, edges = lattice(size), Hats(size).cell_edges
    nodes = np.split(np.asarray(grid.coordinates), np.asarray(grid.offsets)[1:])
    return np.concatenate([_tabulate(shape, own, edges) for shape, own in zip(SHAPES.values(), nodes, strict=True)])


def _tabulate(shape: Shape, nodes: np.ndarray, edges: np.ndarray) -> np.ndarray:
    floor = _FLOOR * np.outer(np.diff(edges), np.diff(edges)) + _ROUNDING
    cdf, inner = np.minimum.outer(edges, edges), edges[1:-1]

    @cache
    def log_masses(*parameters: float) -> np.ndarray:
        if shape.signed and parameters[0] < 0:
            return log_masses(-parameters[0], *parameters[1:])[:, ::-1]
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):  # in branches that are not taken
            cdf[1:-1, 1:-1] = shape.family(*parameters)._cdf(inner[:, None], inner[None])
        return np.log(np.maximum(np.diff(np.diff(cdf, axis=0), axis=1), 0) + floor).astype(np.float32)

    members = np.transpose(shape.parameters(*nodes.T[: len(shape.axes)])).round(12)
    return np.array([log_masses(*member).ravel() for member in members.tolist()])


class Interpolated(NamedTuple):
    log_masses: Array  # (size^2,)
    slopes: Array  # (axes, size^2) in each coordinate. They only guide a search, so float32 will do.


def interpolate(grid: Lattice, log_masses: Array, shape: Array, coordinates: Array) -> Interpolated:
    """One shape, unturned, at up to three `coordinates`; it must need no more. `log_masses` are the `tables`."""
    first, last, lengths = jnp.asarray(grid.axes)[shape].T
    starts, values, slopes = _stencils(jnp.pad(coordinates, (0, MOST_AXES - len(coordinates))), first, last, lengths)
    strides = jnp.stack([lengths[1] * lengths[2], lengths[2], 1])
    corner = jnp.asarray(grid.offsets)[shape] + starts @ strides

    def combine(axes: int) -> Interpolated:
        rows = log_masses[(corner + strides[:axes] @ _STEPS[:axes, : 4**axes]).astype(jnp.int32)]
        # Row r of the weights takes the slopes of axis r - 1, and the values of the others.
        factors = jnp.where(np.eye(axes + 1, axes, -1, bool)[..., None], slopes[None, :axes], values[None, :axes])
        weights = factors[:, 0]
        for axis in range(1, axes):
            weights = (factors[:, axis, :, None] * weights[:, None]).reshape(axes + 1, -1)
        by_axis = [one.astype(rows.dtype) @ rows for one in weights[1:]]
        unused = [jnp.zeros_like(rows[0])] * (len(coordinates) - axes)
        return Interpolated(weights[0] @ rows.astype(weights.dtype), jnp.stack(by_axis + unused))

    return lax.switch((lengths[1:] > 1).sum(), [partial(combine, axes + 1) for axes in range(len(coordinates))])


def _stencils(x: Array, first: Array, last: Array, lengths: Array) -> tuple[Array, Array, Array]:
    """The first of the four nodes around each x, and the weights of the cubic through them and of its derivative."""
    per_unit = (lengths - 1) / (last - first)
    place = (jnp.clip(x, first, last) - first) * per_unit
    start = jnp.maximum(jnp.minimum(jnp.floor(place) - 1, lengths - 4), 0)
    t, (a, b, c, d) = (place - start)[..., None], _CUBICS[:, None]
    speed = jnp.where((first < x) & (x < last), per_unit, 0)[..., None]
    return start, a + t * (b + t * (c + t * d)), speed * (b + t * (2 * c + t * 3 * d))
