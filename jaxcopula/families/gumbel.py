"""Gumbel's family."""

import math
from typing import Self

import numpy as np

from jaxcopula._core.dispatch import held_fixed, pytree, repeat, xp
from jaxcopula.copulas.base import Corners
from jaxcopula.families.base import Exchangeable, Norm, minus_log, norm
from jaxcopula.families.unconstrained import Parameters, positive_tau


@pytree()
class Gumbel(Exchangeable):
    """C(u, v) = exp(-w) with w^theta = (-log u)^theta + (-log v)^theta, for theta >= 1.

    Theta = 1 is independence. Family 2 in section 5 of Guillotte and Perron.
    """

    bounds = (1, math.inf)

    @staticmethod
    def _from_unconstrained(strength: np.ndarray) -> Parameters:
        return (1 / (1 - positive_tau(strength)),)

    @classmethod
    def from_tau(cls, tau: float) -> Self:
        """The member with this Kendall's tau, in [0, 1)."""
        return cls(1 / (1 - cls._within("tau", tau, 0, 1, "[)")))

    def kendall_tau(self) -> float:
        """1 - 1 / theta."""
        return self._measure(1 - 1 / self.theta)

    def _corner_dependence(self) -> Corners:
        return Corners(upper=2 - 2 ** (1 / self.theta))

    def _cdf(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return xp.exp(-self._norm(u, v)[2].value)

    def _logpdf(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        a, b, (w, log_first, log_second) = self._norm(u, v)
        return a + b - w + (self.theta - 1) * (log_first + log_second) + xp.log1p((self.theta - 1) / w)

    def _hfunc1(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        a, _, (w, log_first, _) = self._norm(u, v)
        return xp.exp(a - w + (self.theta - 1) * log_first)

    def _hinv1(self, u: np.ndarray, q: np.ndarray) -> np.ndarray:
        # t = log(w / a) solves a (e^t - 1) + (theta - 1) t = -log q. The left side is convex, so Newton's
        # method descends safely from the point where one term alone reaches the right side.
        a, target, slope = minus_log(u), minus_log(q), self.theta - 1

        def newton(t: np.ndarray) -> np.ndarray:
            growth = a * xp.expm1(t)
            return t - (growth + slope * t - target) / (growth + a + slope)

        t = repeat(10, newton, held_fixed(xp.minimum(xp.log1p(target / a), target / slope)))
        return xp.exp(-a * xp.exp(t) * (-xp.expm1(-self.theta * t)) ** (1 / self.theta))

    def _norm(self, u: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray, Norm]:
        """-log u, -log v and their norm w."""
        a, b = minus_log(u), minus_log(v)
        return a, b, norm(a, b, self.theta)
