"""The smooth prior at one resolution, as arrays.

A blend has five coordinates: three for its first part, the strength of its second, and the log odds of that part's
share. A tilt has the entries of B after these. `theta` stands for the coordinates less their prior means and over their
prior standard deviations, so one that a component does not use is only a standard normal beside it.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from jaxcopula.copulas.bases import Hats
from jaxcopula.shapes import features
from jaxcopula.shapes.catalogue import SHAPES
from jaxcopula.shapes.turns import THEN, TRANSPOSE
from jaxcopula.smooth.lattice import Lattice, lattice
from jaxcopula.smooth.prior import BLENDS, EXTREME_VALUE_SHAPES, FOR_MAXIMA, INDEPENDENCE, TILTS, Blend
from jaxcopula.variates import HostOrDevice

BLEND_SIZE = 5


class Blends(NamedTuple):
    shapes: HostOrDevice  # (blends, 2) the places of its parts in the catalogue
    turns: HostOrDevice  # (blends, 2)
    means: HostOrDevice  # (blends, 5)
    scales: HostOrDevice  # (blends, 5), of which the last is 0 where there is no second part
    log_weights: HostOrDevice
    for_maxima: HostOrDevice  # (blends, 8) what those gain for block maxima, by the turn that leads to the data


class Tilts(NamedTuple):
    bases: HostOrDevice  # the place of a blend, or a rank
    ranked: HostOrDevice  # which of those it is
    scales: HostOrDevice  # (tilts, d^2)
    log_weights: HostOrDevice


class Constants(NamedTuple):
    margin: HostOrDevice  # (size,) the sums of a table's rows: the size times the cells' widths
    centres: HostOrDevice  # (size,) of the cells
    features: HostOrDevice  # (size, d)
    cosines: HostOrDevice  # (d, d) the plain cosines of u, each as a column of weights on the features
    decay: HostOrDevice  # (d, d) the usual sizes of the entries of B, relative to each other
    lattice: Lattice
    blends: Blends
    tilts: Tilts


@cache
def constants(size: int) -> Constants:
    basis, degree = Hats(size), np.arange(1, features.count(size) + 1)
    decay = 3.6 / np.add.outer(degree**2, degree**2)
    tilts = Tilts(
        np.array([tilt.base if isinstance(tilt.base, int) else BLENDS.index(tilt.base) for tilt in TILTS]),
        np.array([isinstance(tilt.base, int) for tilt in TILTS]),
        np.array([tilt.deviation * decay.ravel() for tilt in TILTS]),
        np.log([tilt.weight for tilt in TILTS]),
    )
    own = features.features(size, basis.means)
    cosines = (own.T * basis.masses[None]) @ (np.sqrt(2) * np.cos(np.pi * np.outer(basis.means, degree)))
    return Constants(size * basis.masses, basis.means, own, cosines, decay, lattice(size), blends(), tilts)


@cache
def blends() -> Blends:
    return Blends(*map(np.array, zip(*map(_row, BLENDS), strict=True)))


def _row(blend: Blend) -> tuple[list[int], list[int], list[float], list[float], float, np.ndarray]:
    first, second = blend.first, blend.second or INDEPENDENCE.first
    odds_mean, odds_sd = blend.log_odds if blend.second else (0, 0)
    extreme = first.shape in EXTREME_VALUE_SHAPES and blend.second is None
    axes = len(SHAPES[first.shape].axes)
    return (
        [list(SHAPES).index(part.shape) for part in (first, second)],
        [first.turn, second.turn],
        [first.mean, 0, 0, second.mean, odds_mean],
        [first.sd, axes > 1, axes > 2, second.sd, odds_sd],
        np.log(blend.weight),
        np.log(FOR_MAXIMA) * extreme * np.isin(THEN[first.turn], (0, TRANSPOSE)),
    )
