"""The smooth prior at one resolution, as arrays.

A mixture has five coordinates: three for its first component, the strength of its second, and the log odds of that
component's share. A perturbation has the entries of B after these. `theta` stands for the coordinates less their prior
means and over their prior standard deviations, so one that a submodel does not use is only a standard normal beside it.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from jaxcopula._core.variates import HostOrDevice
from jaxcopula.copulas.bases import LinearSplines
from jaxcopula.models.smooth import features
from jaxcopula.models.smooth.lattice import FAMILIES, Lattice, lattice
from jaxcopula.models.smooth.prior import INDEPENDENCE, MIXTURES, PERTURBED, Mixture

MIXTURE_SIZE = 5


class Mixtures(NamedTuple):
    families: HostOrDevice  # (mixtures, 2) the places of its components in `FAMILIES`
    rotations: HostOrDevice  # (mixtures, 2)
    means: HostOrDevice  # (mixtures, 5)
    scales: HostOrDevice  # (mixtures, 5), of which the last is 0 where there is no second component
    log_weights: HostOrDevice


class Perturbations(NamedTuple):
    bases: HostOrDevice  # the place of a mixture, or a rank
    ranked: HostOrDevice  # which of those it is
    scales: HostOrDevice  # (perturbations, d^2)
    log_weights: HostOrDevice


class Constants(NamedTuple):
    margin: HostOrDevice  # (size,) the sums of a table's rows: the size times the cells' widths
    centres: HostOrDevice  # (size,) of the cells
    features: HostOrDevice  # (size, d)
    cosines: HostOrDevice  # (d, d) the plain cosines of u, each as a column of weights on the features
    decay: HostOrDevice  # (d, d) the usual sizes of the entries of B, relative to each other
    lattice: Lattice
    mixtures: Mixtures
    perturbations: Perturbations


@cache
def constants(size: int) -> Constants:
    basis, degree = LinearSplines(size), np.arange(1, features.count(size) + 1)
    decay = 3.6 / np.add.outer(degree**2, degree**2)
    perturbations = Perturbations(
        np.array(
            [
                perturbation.base if isinstance(perturbation.base, int) else MIXTURES.index(perturbation.base)
                for perturbation in PERTURBED
            ]
        ),
        np.array([isinstance(perturbation.base, int) for perturbation in PERTURBED]),
        np.array([perturbation.size * decay.ravel() for perturbation in PERTURBED]),
        np.log([perturbation.weight for perturbation in PERTURBED]),
    )
    own = features.features(size, basis.means)
    cosines = (own.T * basis.masses[None]) @ (np.sqrt(2) * np.cos(np.pi * np.outer(basis.means, degree)))
    return Constants(size * basis.masses, basis.means, own, cosines, decay, lattice(size), mixtures(), perturbations)


@cache
def mixtures() -> Mixtures:
    return Mixtures(*map(np.array, zip(*map(_row, MIXTURES), strict=True)))


def _row(mixture: Mixture) -> tuple[list[int], list[int], list[float], list[float], float]:
    first, second = mixture.first, mixture.second or INDEPENDENCE.first
    odds_mean, odds_sd = mixture.log_odds if mixture.second else (0, 0)
    axes = len(FAMILIES[first.family].axes)
    return (
        [list(FAMILIES).index(component.family) for component in (first, second)],
        [first.rotation, second.rotation],
        [first.mean, 0, 0, second.mean, odds_mean],
        [first.sd, axes > 1, axes > 2, second.sd, odds_sd],
        np.log(mixture.weight),
    )
