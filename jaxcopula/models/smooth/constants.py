"""The smooth prior at one resolution, as arrays.

A mixture has five coordinates: three for its first component, the strength of its second, and the log odds of that
component's share. At most three of them are free, and `theta` stands for those less their prior means and over their
prior standard deviations. In the same way `beta` stands for a departure's weights: the entries of B, and then what is
new in each of the tails' steps. So an entry that a submodel does not use is only a standard normal beside it.
"""

from functools import cache
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy import special

from jaxcopula._core.variates import HostOrDevice
from jaxcopula.copulas.bases import LinearSplines
from jaxcopula.models.smooth import features
from jaxcopula.models.smooth.lattice import FAMILIES
from jaxcopula.models.smooth.prior import (
    CORNER_SIZES,
    DEPARTURES,
    EDGE_FAMILIES,
    INDEPENDENCE,
    MIXTURES,
    PERSISTENCE,
    POWERS,
    REACHES,
    SIDE_SIZES,
    STEEPNESS,
    Mixture,
)

_FOLLOWS = 0, 1, 2, 1, 2  # the entry of theta that each coordinate follows
MIXTURE_SIZE, THETA_SIZE = len(_FOLLOWS), 3
_SHAPES = 4 * (len(POWERS) + len(SIDE_SIZES))
STEP_COUNT = len(REACHES) * _SHAPES


class Mixtures(NamedTuple):
    families: HostOrDevice  # (mixtures, 2) the places of its components in `FAMILIES`
    rotations: HostOrDevice  # (mixtures, 2)
    means: HostOrDevice  # (mixtures, 5)
    scales: HostOrDevice  # (mixtures, 5), of which the last is 0 where there is no second component
    log_weights: HostOrDevice
    ends: HostOrDevice  # (mixtures, 2, 3) the least and the most theta, beyond which the table no longer changes

    def moves(self, mixture: Array, theta: Array) -> Array:
        """(5, lanes): how far each lane's `theta` (3, lanes) takes the coordinates of its `mixture`."""
        return jnp.asarray(self.scales)[mixture].T * theta[np.array(_FOLLOWS)]

    def coordinates(self, mixture: Array, theta: Array) -> Array:
        return jnp.asarray(self.means)[mixture].T + self.moves(mixture, theta)


class Departures(NamedTuple):
    scales: HostOrDevice  # (departures, weights) the prior standard deviation of each feature's weight
    floors: HostOrDevice
    log_weights: HostOrDevice  # (departures, mixtures) given each mixture


class Constants(NamedTuple):
    widths: HostOrDevice  # (size,) of the cells
    cosines: HostOrDevice  # (size, d) the local features of one column
    steps: HostOrDevice  # (size^2, steps) the tails' features, each with what the later steps repeat of it
    mixtures: Mixtures
    departures: Departures
    mirror: HostOrDevice | None = None  # an order of the cells, with which every departure is averaged

    def features(self) -> Array:
        """(size^2, weights). The barrier keeps so large an array out of a compiled program's constants."""
        cosines = lax.optimization_barrier(jnp.asarray(self.cosines))
        both = jnp.concatenate([jnp.kron(cosines, cosines), self.steps], axis=1)
        return both if self.mirror is None else (both + both[self.mirror]) / 2


@cache
def constants(size: int) -> Constants:
    basis, degrees = LinearSplines(size), np.arange(1, features.count(size) + 1)
    drift, onset, local, floors, weights = np.transpose(DEPARTURES)
    by_reach = drift[:, None] / (1 + (np.array(REACHES) / onset[:, None]) ** 2)
    by_shape = np.array([4 * ([size] * len(POWERS) + [1] * len(SIDE_SIZES)) for size in CORNER_SIZES])
    step_sizes = (by_reach[..., None] * by_shape[None]).reshape(len(drift), -1)
    scales = np.column_stack([np.outer(local, 3.6 / np.add.outer(degrees**2, degrees**2)), step_sizes])
    has_edge = np.array([mixture.first.family in EDGE_FAMILIES for mixture in MIXTURES])
    log_weights = np.where(np.outer(local == 0, has_edge), -np.inf, np.log(weights)[:, None])
    departures = Departures(scales, floors, special.log_softmax(log_weights, axis=0))

    cosines = features.features(size, features.gauss_nodes(size)).reshape(size, 2, -1).mean(1)
    by_innovation = np.column_stack([part.reshape(STEP_COUNT, -1) for part in steps_of(np.eye(STEP_COUNT))])
    shapes = features.Shapes(size, REACHES, POWERS, STEEPNESS, len(SIDE_SIZES))
    cosines, steps = map(features.significant, (cosines, shapes.in_cells[:, -STEP_COUNT:] @ by_innovation.T))
    return Constants(basis.masses, cosines, steps, mixtures(), departures)


def steps_of(innovations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weights that `features.Steps` takes, from rows of what is new in each step."""
    order, dtype = np.arange(len(REACHES)), innovations.dtype
    repeats = np.tril(PERSISTENCE ** np.abs(order[:, None] - order)).astype(dtype)
    steps = (repeats @ innovations.reshape(-1, len(REACHES), _SHAPES)).reshape(len(innovations), len(REACHES), 4, -1)
    corners, sides = np.split(steps.swapaxes(1, 2), [len(POWERS)], -1)
    return corners, sides * np.array(SIDE_SIZES, dtype)


@cache
def mixtures() -> Mixtures:
    return Mixtures(*map(np.array, zip(*map(_row, MIXTURES), strict=True)))


def _row(mixture: Mixture) -> tuple[list[int], list[int], list[float], list[float], float, np.ndarray]:
    first, second = mixture.first, mixture.second or INDEPENDENCE.first
    odds_mean, odds_sd = mixture.log_odds if mixture.second else (0, 0)
    axes = len(FAMILIES[first.family].axes)
    return (
        [list(FAMILIES).index(component.family) for component in (first, second)],
        [first.rotation, second.rotation],
        [first.mean, 0, 0, second.mean, odds_mean],
        [first.sd, axes > 1, axes > 2, second.sd, odds_sd],
        np.log(mixture.weight),
        _ends(mixture),
    )


def _ends(mixture: Mixture) -> np.ndarray:
    components = [one for one in (mixture.first, mixture.second) if one is not None and one.sd]
    strengths = [(np.array(FAMILIES[one.family].axes[0][:2]) - one.mean) / one.sd for one in components]
    others = [axis[:2] for axis in FAMILIES[mixture.first.family].axes[1:]]
    return np.array([*strengths, *others, *[(-np.inf, np.inf)] * THETA_SIZE])[:THETA_SIZE].T
