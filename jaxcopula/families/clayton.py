"""Clayton's family."""

import math
from typing import Self

import numpy as np

from jaxcopula._core.dispatch import branch, pytree, scalar, xp
from jaxcopula._core.special import exprel, log1p_ratio, softplus
from jaxcopula.copulas.base import Corners
from jaxcopula.families.base import Exchangeable, minus_log
from jaxcopula.families.unconstrained import Parameters, clayton_theta, positive_tau


@pytree()
class Clayton(Exchangeable):
    """C(u, v) = max(0, u^-theta + v^-theta - 1)^(-1/theta), for theta >= -1.

    Theta = 0 is independence, and theta = -1 the countermonotone copula, which has no density.
    Family 1 in section 5 of Guillotte and Perron, "Bayesian estimation of a bivariate copula using the Jeffreys prior".
    """

    bounds = (-1, math.inf)
    singular = (-1,)

    @staticmethod
    def _from_unconstrained(strength: np.ndarray) -> Parameters:
        return (clayton_theta(positive_tau(strength)),)

    @classmethod
    def from_tau(cls, tau: float) -> Self:
        """The member with this Kendall's tau, in [-1, 1)."""
        tau = cls._within("tau", tau, -1, 1, "[)")
        return cls(2 * tau / (1 - tau))

    def kendall_tau(self) -> float:
        """theta / (theta + 2)."""
        return self._measure(self.theta / (self.theta + 2))

    def _corner_dependence(self) -> Corners:
        positive, across = self.theta > 0, 1.0 * (self.theta == -1)
        return Corners(scalar(positive * 2 ** (-1 / xp.where(positive, self.theta, 1))), across, across)

    def _cdf(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        drop, supported = self._drop(-minus_log(u), minus_log(v))
        return xp.where(supported, u * xp.exp(-drop), 0)

    def _logpdf(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        theta, a, b = self.theta, minus_log(u), minus_log(v)
        drop, supported = self._drop(-a, b)
        return xp.where(supported, xp.log1p(theta) + theta * (b - a) + b - (1 + 2 * theta) * drop, -np.inf)

    def _hfunc1(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        drop, supported = self._drop(-minus_log(u), minus_log(v))
        return xp.where(supported, xp.exp(-(1 + self.theta) * drop), 0)

    def _hinv1(self, u: np.ndarray, q: np.ndarray) -> np.ndarray:
        drop, supported = self._drop(minus_log(u), minus_log(q) / xp.maximum(1 + self.theta, 1e-17))
        return xp.where(supported, xp.exp(-drop), 0)

    def _drop(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """log(1 + e^(theta x) (e^(theta y) - 1)) / theta, and where it exists. At (log u, -log v): log(u / C)."""
        theta = self.theta

        def without_overflow() -> tuple[np.ndarray, np.ndarray]:
            drop = softplus(theta * (x + y) + xp.log(-xp.expm1(-theta * y))) / theta
            return drop, xp.ones_like(drop, dtype=bool)

        def through_independence() -> tuple[np.ndarray, np.ndarray]:
            linear = xp.exp(theta * x) * (y * exprel(theta * y))
            supported = theta * linear > -1
            linear = xp.where(supported, linear, 0)
            return linear * log1p_ratio(theta * linear), supported

        return branch(theta > 0.5, without_overflow, through_independence)
