"""Clayton's family."""

import math
from typing import Self

import numpy as np

from jaxcopula.copulas.base import Corners
from jaxcopula.families.base import Exchangeable, minus_log


class Clayton(Exchangeable):
    """C(u, v) = max(0, u^-theta + v^-theta - 1)^(-1/theta), for theta >= -1.

    Theta = 0 is independence, and theta = -1 the countermonotone copula, which has no density.
    Family 1 in section 5 of Guillotte and Perron, "Bayesian estimation of a bivariate copula using the Jeffreys prior".
    """

    bounds = (-1, math.inf)
    singular = (-1,)

    @classmethod
    def from_tau(cls, tau: float) -> Self:
        """The member with this Kendall's tau, in [-1, 1)."""
        tau = cls._within("tau", tau, -1, 1, "[)")
        return cls(2 * tau / (1 - tau))

    def kendall_tau(self) -> float:
        """theta / (theta + 2)."""
        return self.theta / (self.theta + 2)

    def _corner_dependence(self) -> Corners:
        if self.theta == -1:
            return Corners(upper_left=1.0, lower_right=1.0)
        return Corners(lower=2 ** (-1 / self.theta)) if self.theta > 0 else Corners()

    def _cdf(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return u * np.exp(-self._excess(u, v) / self._divisor)

    def _logpdf(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        theta, a, b, excess = self._divisor, minus_log(u), minus_log(v), self._excess(u, v)
        return np.where(excess > -np.inf, np.log1p(theta) + theta * (b - a) + b - (2 + 1 / theta) * excess, -np.inf)

    def _hfunc1(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        excess = self._excess(u, v)
        return np.where(excess > -np.inf, np.exp(-(1 + 1 / self._divisor) * excess), 0)

    def _hinv1(self, u: np.ndarray, q: np.ndarray) -> np.ndarray:
        theta = self._divisor
        return np.exp(-self._log1p_product(theta * minus_log(u), theta * minus_log(q) / (1 + theta)) / theta)

    def _excess(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """log(1 + u^theta (v^-theta - 1)), which is -inf outside the support."""
        return self._log1p_product(-self._divisor * minus_log(u), self._divisor * minus_log(v))

    def _log1p_product(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """log(1 + e^x (e^y - 1)) without overflow, for y of theta's sign."""
        if self._divisor > 0:
            return np.logaddexp(0, x + y + np.log(-np.expm1(-y)))
        return np.log1p(np.maximum(np.exp(x) * np.expm1(y), -1))
