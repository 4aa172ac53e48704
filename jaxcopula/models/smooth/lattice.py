"""The prior's families, with their masses in the sampler's cells tabulated on a lattice of their coordinates."""

from functools import cache, partial
from itertools import product
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcopula import families
from jaxcopula._core.variates import HostOrDevice
from jaxcopula.copulas import symmetries
from jaxcopula.copulas.bases import LinearSplines
from jaxcopula.families.skewed import Frontier, Shock, SkewedFrank, SkewedGaussian

MOST_AXES = 3
# The nodes around a point, as steps along each axis, so ordered that k axes need only the first 4^k.
_STEPS = np.array(list(product(range(4), repeat=MOST_AXES)), np.float64).T[::-1]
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


class Lattice(NamedTuple):
    """The nodes come family after family, with the last coordinate running fastest."""

    owners: HostOrDevice  # (nodes,) the family of each
    coordinates: HostOrDevice  # (nodes, 3)
    offsets: HostOrDevice  # (families,) the first node of each
    axes: HostOrDevice  # (families, 3, 3) the fields of each `Axis`; one that is not used has a single node
    orders: HostOrDevice  # (8, size^2) the cells in the order that each rotation gives them


@cache
def lattice(size: int) -> Lattice:
    axes = [(*entry.axes, *[Axis(0, 1, 1)] * (MOST_AXES - len(entry.axes))) for entry in FAMILIES.values()]
    nodes = [np.array(list(product(*(axis.nodes for axis in own)))) for own in axes]
    counts = [len(own) for own in nodes]
    cells = np.arange(size**2, dtype=np.int32).reshape(size, size)
    return Lattice(
        np.repeat(np.arange(len(counts)), counts),
        np.concatenate(nodes),
        np.cumsum([0, *counts[:-1]]),
        np.array(axes, np.float64),
        np.array([symmetries.rotated(cells, rotation).ravel() for rotation in symmetries.ALL]),
    )


@cache
def tables(size: int) -> np.ndarray:
    """(nodes, size^2) log masses. They are large, so the driver hands them to its programs as an argument."""
    grid, edges = lattice(size), LinearSplines(size).cell_edges
    nodes = np.split(np.asarray(grid.coordinates), np.asarray(grid.offsets)[1:])
    return np.concatenate([_tabulate(entry, own, edges) for entry, own in zip(FAMILIES.values(), nodes, strict=True)])


def _tabulate(entry: Entry, nodes: np.ndarray, edges: np.ndarray) -> np.ndarray:
    floor = _FLOOR * np.outer(np.diff(edges), np.diff(edges)) + _ROUNDING
    cdf, inner = np.minimum.outer(edges, edges), edges[1:-1]

    @cache
    def log_masses(*parameters: float) -> np.ndarray:
        if entry.signed and parameters[0] < 0:
            return log_masses(-parameters[0], *parameters[1:])[:, ::-1]
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):  # in branches that are not taken
            cdf[1:-1, 1:-1] = entry.family(*parameters)._cdf(inner[:, None], inner[None])
        return np.log(np.maximum(np.diff(np.diff(cdf, axis=0), axis=1), 0) + floor).astype(np.float32)

    members = np.transpose(entry.family._from_unconstrained(*nodes.T[: len(entry.axes)])).round(12)
    return np.array([log_masses(*member).ravel() for member in members.tolist()])


class Interpolated(NamedTuple):
    log_masses: Array  # (size^2,)
    slopes: Array  # (axes, size^2) in each coordinate. They only guide a search, so float32 will do.


def interpolate(grid: Lattice, log_masses: Array, family: Array, coordinates: Array) -> Interpolated:
    """One family, unrotated, at up to three `coordinates`; it must need no more. `log_masses` are the `tables`."""
    first, last, lengths = jnp.asarray(grid.axes)[family].T
    starts, values, slopes = _stencils(jnp.pad(coordinates, (0, MOST_AXES - len(coordinates))), first, last, lengths)
    strides = jnp.stack([lengths[1] * lengths[2], lengths[2], 1])
    corner = jnp.asarray(grid.offsets)[family] + starts @ strides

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
