"""The BB1 family."""

import math
from dataclasses import dataclass

import numpy as np

from jaxcopula._core.dispatch import pytree, xp
from jaxcopula._core.special import expit, softplus
from jaxcopula.copulas.base import Corners
from jaxcopula.families.archimedean import Archimedean, log_expm1
from jaxcopula.families.base import Range, minus_log
from jaxcopula.families.unconstrained import Parameters, clayton_theta, with_power


@pytree()
@dataclass(frozen=True, repr=False)
class BB1(Archimedean):
    """The generator is (u^-theta - 1)^delta, for theta > 0 and delta >= 1. Both tails are dependent.

    Delta = 1 is Clayton's family, and theta near 0 Gumbel's. From Joe (2014), "Dependence modeling with copulas", 4.17.
    """

    delta: float
    bounds = (0, math.inf)
    ends = "()"
    others = {"delta": Range(1, math.inf)}

    @staticmethod
    def _from_unconstrained(strength: np.ndarray, share: np.ndarray) -> Parameters:
        return with_power(clayton_theta, strength, share)

    def kendall_tau(self) -> float:
        """1 - 2 / (delta (theta + 2))."""
        return self._measure(1 - 2 / (self.delta * (self.theta + 2)))

    def _corner_dependence(self) -> Corners:
        return Corners(lower=2 ** (-1 / (self.theta * self.delta)), upper=2 - 2 ** (1 / self.delta))

    def _log_generator(self, u: np.ndarray) -> np.ndarray:
        return self.delta * log_expm1(xp.log(self.theta * minus_log(u)))

    def _psi(self, x: np.ndarray) -> np.ndarray:
        return xp.exp(-softplus(x / self.delta) / self.theta)

    def _log_slope(self, x: np.ndarray) -> np.ndarray:
        root = x / self.delta
        return root - x - (1 + 1 / self.theta) * softplus(root) - xp.log(self.theta * self.delta)

    def _log_bend(self, x: np.ndarray) -> np.ndarray:
        share = expit(x / self.delta)
        return xp.log(((1 + 1 / self.theta) * share + (self.delta - 1)) / self.delta) - x
