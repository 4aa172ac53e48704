"""The parametric shapes, in coordinates that suit a normal prior.

The first coordinate sets the strength of dependence: roughly atanh of Kendall's tau. Any others are standard normal
under the prior. The sampler interpolates between the members at the nodes of each shape's `axes`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from jaxcopula import families
from jaxcopula.families import Family
from jaxcopula.shapes.skewed import SkewedFrank, SkewedGaussian

Parameters = tuple[np.ndarray, ...]


class Axis(NamedTuple):
    """Equally spaced nodes. A coordinate beyond an end counts as that end."""

    first: float
    last: float
    length: int

    @property
    def nodes(self) -> np.ndarray:
        return np.linspace(*self)


class Shape(NamedTuple):
    family: type[Family]
    parameters: Callable[..., Parameters]  # the family's, from the coordinates
    axes: tuple[Axis, ...]
    signed: bool = False  # a negative strength gives the reflected copula, and a negative theta
    sharpness: float = 1.0  # how fine a basis its tails need, as a factor on its strength


SIGNED, ONE_SIDED = Axis(-3, 3, 61), Axis(-0.8, 3, 39)
ROUGH_SIGNED, ROUGH_ONE_SIDED = Axis(-2.7, 2.7, 37), Axis(-0.6, 2.4, 16)
SHARE = Axis(-2.1, 2.1, 7)
TAWN = Axis(-0.1, 2.3, 9), Axis(-1.8, 2.6, 27), Axis(-2.1, 2.1, 6)
SKEWED = Axis(0.3, 1.8, 7), Axis(-1.8, 2.6, 12), Axis(-2.1, 2.1, 5)


def positive_tau(strength: np.ndarray) -> np.ndarray:
    """Near independence it moves by ratios, as a corner's mass does."""
    return np.tanh(0.2 * np.logaddexp(0, strength / 0.2))


def _correlation(strength: np.ndarray) -> Parameters:
    return (np.sin(np.pi / 2 * np.tanh(strength)),)


def _clayton(tau: np.ndarray) -> np.ndarray:
    return 2 * tau / (1 - tau)


def _frank(tau: np.ndarray) -> np.ndarray:
    """Nearly the theta with this tau, as is the next."""
    return tau * (9 - tau**2) / (1 - tau**2)


def _joe(tau: np.ndarray) -> np.ndarray:
    return 1 + _clayton(tau) * (0.86 + 0.14 * tau)


def _frank_theta(strength: np.ndarray) -> Parameters:
    return (_frank(np.tanh(strength)),)


def _student(strength: np.ndarray, lightness: np.ndarray) -> Parameters:
    return *_correlation(strength), np.exp(1.7 + 0.7 * lightness)


def _with_power(inner: Callable[[np.ndarray], np.ndarray]) -> Callable[..., Parameters]:
    """For a generator to the power delta, which divides 1 - tau by delta; `share` splits the dependence."""

    def parameters(strength: np.ndarray, share: np.ndarray) -> Parameters:
        rest = 1 - positive_tau(strength)
        return inner(1 - rest ** ndtr(-share)), rest ** -ndtr(share)

    return parameters


def _bb7(strength: np.ndarray, share: np.ndarray) -> Parameters:
    rest, angle = 1 - positive_tau(strength), np.pi / 2 * ndtr(share)
    return _joe(1 - rest ** np.sin(angle)), _clayton(1 - rest ** np.cos(angle))


def _bb8(strength: np.ndarray, reach: np.ndarray) -> Parameters:
    tau, delta = positive_tau(strength), ndtr(0.7 + 0.55 * reach)
    return 1 + ((1 - delta**3) * _frank(tau) + delta**3 * (_joe(tau) - 1)) / delta, delta


def _powers(skew: np.ndarray, level: np.ndarray) -> Parameters:
    """Khoudraji's two powers. Their ratio places the ridge, so it has an axis of its own, which can be fine."""
    ratio = np.exp(-0.55 - 0.45 * skew)
    larger = ndtr(1 + 0.75 * level) / (1 + ratio**12) ** (1 / 12)
    return ratio * larger, larger


def _tawn(strength: np.ndarray, skew: np.ndarray, level: np.ndarray) -> Parameters:
    return 1 / (1 - positive_tau(strength)), *_powers(skew, level)


def _skewed(inner: Callable[[np.ndarray], Parameters]) -> Callable[..., Parameters]:
    return lambda strength, skew, level: (*inner(strength), *_powers(skew, level))


SHAPES = {
    "gaussian": Shape(families.Gaussian, _correlation, (SIGNED,), signed=True, sharpness=0.7),
    "student": Shape(families.Student, _student, (ROUGH_SIGNED, SHARE), signed=True),
    "frank": Shape(families.Frank, _frank_theta, (SIGNED,), signed=True, sharpness=0.7),
    "clayton": Shape(families.Clayton, lambda s: (_clayton(positive_tau(s)),), (ONE_SIDED,)),
    "gumbel": Shape(families.Gumbel, lambda s: (1 / (1 - positive_tau(s)),), (ONE_SIDED,)),
    "joe": Shape(families.Joe, lambda s: (_joe(positive_tau(s)),), (ONE_SIDED,)),
    "bb1": Shape(families.BB1, _with_power(_clayton), (ROUGH_ONE_SIDED, SHARE)),
    "bb6": Shape(families.BB6, _with_power(_joe), (ROUGH_ONE_SIDED, SHARE)),
    "bb7": Shape(families.BB7, _bb7, (ROUGH_ONE_SIDED, SHARE)),
    "bb8": Shape(families.BB8, _bb8, (ROUGH_ONE_SIDED, SHARE), sharpness=0.7),
    "tawn": Shape(families.Tawn, _tawn, TAWN, sharpness=0.55),
    "skewed gaussian": Shape(SkewedGaussian, _skewed(_correlation), SKEWED, sharpness=0.45),
    "skewed frank": Shape(SkewedFrank, _skewed(_frank_theta), SKEWED, sharpness=0.45),
    "diamond": Shape(families.GaussianDiamond, _correlation, (Axis(0, 2.6, 14),)),
}
