"""What the families' maps from unconstrained coordinates share. Those coordinates suit a normal prior.

The first, the strength, is roughly atanh of Kendall's tau. Any others have a range of about -2 to 2.
"""

from collections.abc import Callable

import numpy as np

from jaxcopula._core.dispatch import xp
from jaxcopula._core.special import ndtr

Parameters = tuple[np.ndarray, ...]


def positive_tau(strength: np.ndarray) -> np.ndarray:
    """Near independence it moves by ratios, as a corner's mass does."""
    return xp.tanh(0.2 * xp.logaddexp(0, strength / 0.2))


def strength_of(tau: np.ndarray) -> np.ndarray:
    """The inverse of `positive_tau`."""
    return 0.2 * np.log(np.expm1(np.arctanh(tau) / 0.2))


def correlation(strength: np.ndarray) -> np.ndarray:
    return xp.sin(np.pi / 2 * xp.tanh(strength))


def clayton_theta(tau: np.ndarray) -> np.ndarray:
    return 2 * tau / (1 - tau)


def frank_theta(tau: np.ndarray) -> np.ndarray:
    """Nearly the theta with this tau, as is the next."""
    return tau * (9 - tau**2) / (1 - tau**2)


def joe_theta(tau: np.ndarray) -> np.ndarray:
    return 1 + clayton_theta(tau) * (0.86 + 0.14 * tau)


def with_power(theta_of: Callable[[np.ndarray], np.ndarray], strength: np.ndarray, share: np.ndarray) -> Parameters:
    """For a generator to the power delta, which divides 1 - tau by delta; `share` splits the dependence."""
    rest = 1 - positive_tau(strength)
    return theta_of(1 - rest ** ndtr(-share)), rest ** -ndtr(share)


def khoudraji_powers(skew: np.ndarray, level: np.ndarray) -> Parameters:
    """Their ratio places the ridge, so it has a coordinate of its own."""
    ratio = xp.exp(-0.55 - 0.45 * skew)
    larger = ndtr(1 + 0.75 * level) / (1 + ratio**12) ** (1 / 12)
    return ratio * larger, larger
