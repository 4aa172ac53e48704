"""The prior's families, with their masses in the sampler's cells tabulated on a lattice of their coordinates."""

from functools import cache, reduce
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcopula import families
from jaxcopula.copulas.bases import LinearSplines
from jaxcopula.families.skewed import Frontier, Shock, SkewedFrank, SkewedGaussian

MOST_AXES = 3
_STENCIL = np.arange(4, dtype=np.int32)
_CUBICS = np.linalg.inv(np.vander(np.arange(4.0), increasing=True))  # by power and node
_FLOOR, _ROUNDING = 1e-6, 1e-14  # of the density, and of a mass: below these a table would only be harder to follow


class Axis(NamedTuple):
    """Equally spaced nodes. A coordinate beyond an end counts as that end."""

    first: float
    last: float
    length: int

    @property
    def nodes(self) -> np.ndarray:
        return np.linspace(*self)


class Entry(NamedTuple):
    """A family, with an axis for each of its unconstrained coordinates. The sampler interpolates along them."""

    family: type[families.Family]
    axes: tuple[Axis, ...]
    signed: bool = False  # a negative strength gives the reflected copula, and a negative theta
    sharpness: float = 1.0  # how fine a basis its tails need, as a factor on its strength
    leans: tuple[float, float] = (0, 0)  # how its other coordinates move for each unit that covariates add to that


SIGNED, ONE_SIDED = Axis(-3, 3, 61), Axis(-0.8, 3, 39)
ROUGH_SIGNED, ROUGH_ONE_SIDED = Axis(-2.7, 2.7, 37), Axis(-0.6, 2.4, 16)
SHARE = Axis(-2.1, 2.1, 7)
TAWN = Axis(-0.1, 2.3, 9), Axis(-1.8, 2.6, 27), Axis(-2.1, 2.1, 6)
SKEWED = Axis(0.3, 1.8, 7), Axis(-1.8, 2.6, 12), Axis(-2.1, 2.1, 5)
FRONTIER = Axis(0.5, 1.7, 5), Axis(-2.2, 2.2, 14), Axis(-2.1, 2.1, 13)
SHOCK = Axis(0.4, 2.0, 6), Axis(-2.4, 2.4, 11), Axis(-2.1, 2.1, 7)
# Where only some rows lie on a ridge, a sharper ridge hardly raises tau, so their share has to grow too.
_BY_POWERS, _BY_ONSET = (0, 4), (-3, 0)

# Saved fits hold places in this table, so it may only grow at its end.
FAMILIES = {
    "gaussian": Entry(families.Gaussian, (SIGNED,), signed=True, sharpness=0.7),
    "student": Entry(families.Student, (ROUGH_SIGNED, SHARE), signed=True),
    "frank": Entry(families.Frank, (SIGNED,), signed=True, sharpness=0.7),
    "clayton": Entry(families.Clayton, (ONE_SIDED,)),
    "gumbel": Entry(families.Gumbel, (ONE_SIDED,)),
    "joe": Entry(families.Joe, (ONE_SIDED,)),
    "bb1": Entry(families.BB1, (ROUGH_ONE_SIDED, SHARE)),
    "bb6": Entry(families.BB6, (ROUGH_ONE_SIDED, SHARE)),
    "bb7": Entry(families.BB7, (ROUGH_ONE_SIDED, SHARE)),
    "bb8": Entry(families.BB8, (ROUGH_ONE_SIDED, SHARE), sharpness=0.7),
    "tawn": Entry(families.Tawn, TAWN, sharpness=0.55, leans=_BY_POWERS),
    "skewed gaussian": Entry(SkewedGaussian, SKEWED, sharpness=0.45, leans=_BY_POWERS),
    "skewed frank": Entry(SkewedFrank, SKEWED, sharpness=0.45, leans=_BY_POWERS),
    "diamond": Entry(families.GaussianDiamond, (Axis(0, 2.6, 14),)),
    "frontier": Entry(Frontier, FRONTIER, sharpness=0.7, leans=_BY_ONSET),
    "shock": Entry(Shock, SHOCK, sharpness=0.7, leans=_BY_ONSET),
}


class Nodes(NamedTuple):
    """They come family after family, with the last coordinate running fastest."""

    owners: np.ndarray  # (nodes,) the family of each
    coordinates: np.ndarray  # (nodes, 3)
    offsets: np.ndarray  # (families,) the first node of each
    strides: np.ndarray  # (families, 3) from a node to the next along each axis
    axes: np.ndarray  # (families, 3, 3) the fields of each `Axis`; one that is not used has a single node


def _nodes() -> Nodes:
    axes = [(*entry.axes, *[Axis(0, 1, 1)] * (MOST_AXES - len(entry.axes))) for entry in FAMILIES.values()]
    nodes = [np.stack(np.meshgrid(*(axis.nodes for axis in own), indexing="ij"), -1).reshape(-1, 3) for own in axes]
    counts = [len(own) for own in nodes]
    return Nodes(
        np.repeat(np.arange(len(counts)), counts),
        np.concatenate(nodes),
        np.cumsum([0, *counts[:-1]], dtype=np.int32),
        np.array([(second.length * third.length, third.length, 1) for _, second, third in axes], np.int32),
        np.array(axes, np.float64),
    )


NODES = _nodes()


@cache
def tables(size: int) -> np.ndarray:
    """In the sampler's cells. They are large, so the driver hands them to its programs as an argument."""
    return log_masses(LinearSplines(size).cell_edges)


def shape(size: int) -> tuple[int, int]:
    return len(NODES.owners), size**2


def log_masses(edges: np.ndarray) -> np.ndarray:
    """(nodes, cells), in float32."""
    nodes = np.split(NODES.coordinates, NODES.offsets[1:])
    return np.concatenate([_tabulate(entry, own, edges) for entry, own in zip(FAMILIES.values(), nodes, strict=True)])


def _tabulate(entry: Entry, nodes: np.ndarray, edges: np.ndarray) -> np.ndarray:
    floor = _FLOOR * np.outer(np.diff(edges), np.diff(edges)) + _ROUNDING
    cdf, inner = np.minimum.outer(edges, edges), edges[1:-1]

    @cache
    def of_member(*parameters: float) -> np.ndarray:
        if entry.signed and parameters[0] < 0:
            return of_member(-parameters[0], *parameters[1:])[:, ::-1]
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):  # in branches that are not taken
            cdf[1:-1, 1:-1] = entry.family(*parameters)._cdf(inner[:, None], inner[None])
        return np.log(np.maximum(np.diff(np.diff(cdf, axis=0), axis=1), 0) + floor).astype(np.float32)

    members = np.transpose(entry.family._from_unconstrained(*nodes.T[: len(entry.axes)])).round(12)
    return np.array([of_member(*member).ravel() for member in members.tolist()])


class Stencil(NamedTuple):
    """The nodes around a point of the lattice, and the weights of the cubics through them."""

    nodes: Array
    weights: Array

    def interpolated(self, log_masses: Array) -> Array:
        """For one point. XLA fuses these slices into one pass, where it would first copy the rows of a gather."""
        rows = (
            lax.dynamic_index_in_dim(log_masses, node, 0, False, allow_negative_indices=False) for node in self.nodes
        )
        return reduce(jnp.add, (weight * row for weight, row in zip(self.weights, rows, strict=True)))


def stencils(families: Array, coordinates: Array) -> Stencil:
    """Of each lane's family at its `coordinates` (lanes, axes). No family may need more axes than are given."""
    lanes, axes = coordinates.shape
    first, last, lengths = jnp.moveaxis(jnp.asarray(NODES.axes, coordinates.dtype)[families, :axes], -1, 0)
    place = (jnp.clip(coordinates, first, last) - first) * (lengths - 1) / (last - first)
    start = jnp.maximum(jnp.minimum(jnp.floor(place) - 1, lengths - 4), 0)
    t, (a, b, c, d) = (place - start)[..., None], _CUBICS.astype(coordinates.dtype)[:, None, None]
    factors = a + t * (b + t * (c + t * d))
    # An axis that a family lacks has one node, which is read four times and counts once.
    along = jnp.minimum(
        start[..., None].astype(np.int32) + _STENCIL[None, None], lengths[..., None].astype(np.int32) - 1
    )
    along *= jnp.asarray(NODES.strides)[families, :axes, None]
    nodes, weights = jnp.asarray(NODES.offsets)[families, None], jnp.ones((lanes, 1), coordinates.dtype)
    for axis in range(axes):
        nodes = (nodes[..., None] + along[:, None, axis]).reshape(lanes, -1)
        weights = (weights[..., None] * factors[:, None, axis]).reshape(lanes, -1)
    return Stencil(nodes, weights)


def held_coordinates(families: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """(draws, 2, 3): the coordinates of each component, within the ends of its family's axes."""
    ends = np.full((len(FAMILIES), MOST_AXES, 2), [-np.inf, np.inf])
    for own, entry in zip(ends, FAMILIES.values(), strict=True):
        own[: len(entry.axes)] = [(axis.first, axis.last) for axis in entry.axes]
    coordinates = np.pad(numbers[:, :4], ((0, 0), (0, 2))).reshape(-1, 2, MOST_AXES)
    own = np.take(ends, families, axis=0)
    return np.clip(coordinates, own[..., 0], own[..., 1])


def parameters_at(families: np.ndarray, held: np.ndarray) -> np.ndarray:
    """The families' own, from their `held_coordinates`."""
    parameters = np.zeros_like(held)
    for place, entry in enumerate(FAMILIES.values()):
        if (own := families == place).any():
            values = entry.family._from_unconstrained(*held[own].T[: len(entry.axes)])
            parameters[own, : len(values)] = np.stack(values, axis=-1)
    return parameters
