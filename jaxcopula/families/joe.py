"""Joe's family, and the three that are built on it. From Joe (2014), "Dependence modeling with copulas", chapter 4.

Each has psi(t) = J(r(t)), where J(r) = 1 - (1 - e^-r)^(1/theta) is Joe's own. The functions here take log r.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from jaxcopula._core.dispatch import pytree, xp
from jaxcopula._core.special import exprel, ndtr, softplus, tiny
from jaxcopula.copulas.base import Corners
from jaxcopula.families.archimedean import Archimedean, log_expm1, log_rise
from jaxcopula.families.base import Range
from jaxcopula.families.unconstrained import Parameters, clayton_theta, frank_theta, joe_theta, positive_tau, with_power


class _OnJoe(Archimedean):
    bounds = (1, math.inf)

    def _corner_dependence(self) -> Corners:
        return Corners(upper=2 - 2 ** (1 / self.theta))

    def _joe_generator(self, u: np.ndarray) -> np.ndarray:
        """log r, where r = -log(1 - (1 - u)^theta)."""
        log_power = self.theta * xp.log1p(-u)
        floored = xp.maximum(log_power, -40)
        return xp.log(-_log1mexp(floored)) + (log_power - floored)

    def _joe(self, log_r: np.ndarray) -> np.ndarray:
        small = log_r < 0
        log_base = xp.where(small, log_rise(log_r), xp.log1p(-xp.exp(-xp.exp(xp.where(small, 0, log_r)))))
        return -xp.expm1(log_base / self.theta)

    def _joe_slope(self, log_r: np.ndarray) -> np.ndarray:
        """log(-J'(r))."""
        return (1 / self.theta - 1) * log_rise(log_r) - xp.exp(log_r) - xp.log(self.theta)

    def _joe_bend(self, log_r: np.ndarray) -> np.ndarray:
        """-r J''(r) / J'(r)."""
        r = xp.maximum(xp.exp(log_r), tiny(log_r))
        return (1 - 1 / self.theta) * xp.exp(-r) / exprel(-r) + r


@pytree()
class Joe(_OnJoe):
    """C(u, v) = 1 - (a + b - a b)^(1/theta), with a = (1 - u)^theta and b = (1 - v)^theta, for theta >= 1.

    Theta = 1 is independence. The upper tail is dependent.
    """

    @staticmethod
    def _from_unconstrained(strength: np.ndarray) -> Parameters:
        return (joe_theta(positive_tau(strength)),)

    @classmethod
    def from_tau(cls, tau: float) -> Self:
        """The member with this Kendall's tau, in [0, 1)."""
        from scipy.optimize import brentq

        tau = cls._within("tau", tau, 0, 1, "[)")
        if tau <= cls(1).kendall_tau():
            return cls(1)
        return cls(brentq(lambda theta: cls(theta).kendall_tau() - tau, 1, 3 / (1 - tau), xtol=1e-14))

    def _log_generator(self, u: np.ndarray) -> np.ndarray:
        return self._joe_generator(u)

    def _psi(self, x: np.ndarray) -> np.ndarray:
        return self._joe(x)

    def _log_slope(self, x: np.ndarray) -> np.ndarray:
        return self._joe_slope(x)

    def _log_bend(self, x: np.ndarray) -> np.ndarray:
        return xp.log(self._joe_bend(x)) - x


@pytree()
@dataclass(frozen=True, repr=False)
class BB6(_OnJoe):
    """Joe's generator to the power delta >= 1, for theta >= 1. Theta = 1 is Gumbel's family, and delta = 1 Joe's."""

    delta: float
    others = {"delta": Range(1, math.inf)}

    @staticmethod
    def _from_unconstrained(strength: np.ndarray, share: np.ndarray) -> Parameters:
        return with_power(joe_theta, strength, share)

    def _corner_dependence(self) -> Corners:
        return Corners(upper=2 - 2 ** (1 / (self.theta * self.delta)))

    def _log_generator(self, u: np.ndarray) -> np.ndarray:
        return self.delta * self._joe_generator(u)

    def _psi(self, x: np.ndarray) -> np.ndarray:
        return self._joe(x / self.delta)

    def _log_slope(self, x: np.ndarray) -> np.ndarray:
        log_r = x / self.delta
        return self._joe_slope(log_r) + log_r - x - xp.log(self.delta)

    def _log_bend(self, x: np.ndarray) -> np.ndarray:
        return xp.log((self._joe_bend(x / self.delta) + (self.delta - 1)) / self.delta) - x


@pytree()
@dataclass(frozen=True, repr=False)
class BB7(_OnJoe):
    """The generator is (1 - (1 - u)^theta)^-delta - 1, for theta >= 1 and delta > 0.

    Theta sets the upper tail, and delta the lower. Theta = 1 is Clayton's family, and delta near 0 Joe's.
    """

    delta: float
    others = {"delta": Range(0, math.inf, "()")}

    @staticmethod
    def _from_unconstrained(strength: np.ndarray, share: np.ndarray) -> Parameters:
        rest, angle = 1 - positive_tau(strength), np.pi / 2 * ndtr(share)
        return joe_theta(1 - rest ** xp.sin(angle)), clayton_theta(1 - rest ** xp.cos(angle))

    def _corner_dependence(self) -> Corners:
        return super()._corner_dependence()._replace(lower=2 ** (-1 / self.delta))

    def _log_generator(self, u: np.ndarray) -> np.ndarray:
        return log_expm1(self._joe_generator(u) + xp.log(self.delta))

    def _psi(self, x: np.ndarray) -> np.ndarray:
        return self._joe(self._log_r(x))

    def _log_slope(self, x: np.ndarray) -> np.ndarray:
        return self._joe_slope(self._log_r(x)) - softplus(x) - xp.log(self.delta)

    def _log_bend(self, x: np.ndarray) -> np.ndarray:
        log_r = self._log_r(x)
        return xp.log(self._joe_bend(log_r) / self.delta + xp.exp(log_r)) - log_r - softplus(x)

    def _log_r(self, x: np.ndarray) -> np.ndarray:
        """r = log(1 + t) / delta."""
        floored = xp.maximum(x, -40)
        return xp.log(softplus(floored) / self.delta) + (x - floored)


@pytree()
@dataclass(frozen=True, repr=False)
class BB8(_OnJoe):
    """The generator is Joe's at delta u, less its value at delta, for theta >= 1 and delta in (0, 1].

    Delta = 1 is Joe's family. Below that neither tail is dependent, and small deltas resemble Frank's family.
    """

    delta: float
    others = {"delta": Range(0, 1, "(]")}

    @staticmethod
    def _from_unconstrained(strength: np.ndarray, reach: np.ndarray) -> Parameters:
        tau, delta = positive_tau(strength), ndtr(0.7 + 0.55 * reach)
        return 1 + ((1 - delta**3) * frank_theta(tau) + delta**3 * (joe_theta(tau) - 1)) / delta, delta

    def _corner_dependence(self) -> Corners:
        return Corners(upper=(self.delta == 1) * super()._corner_dependence().upper)

    def _log_generator(self, u: np.ndarray) -> np.ndarray:
        log_r = self._joe_generator(self.delta * u)
        return log_r + _log1mexp(xp.minimum(self._log_offset - log_r, -1e-17))

    def _psi(self, x: np.ndarray) -> np.ndarray:
        return self._joe(self._log_r(x)) / self.delta

    def _log_slope(self, x: np.ndarray) -> np.ndarray:
        return self._joe_slope(self._log_r(x)) - xp.log(self.delta)

    def _log_bend(self, x: np.ndarray) -> np.ndarray:
        log_r = self._log_r(x)
        return xp.log(self._joe_bend(log_r)) - log_r

    @property
    def _log_offset(self) -> np.ndarray:
        """Of Joe's generator at delta. At 1, a huge number stands for infinity, which has no derivative."""
        whole = self.delta == 1
        return xp.where(whole, -1e30, self._joe_generator(xp.where(whole, 0.5, self.delta)))

    def _log_r(self, x: np.ndarray) -> np.ndarray:
        return x + softplus(self._log_offset - x)


def _log1mexp(x: np.ndarray) -> np.ndarray:
    """log(1 - e^x), for x < 0."""
    near = x > -0.7
    return xp.where(near, xp.log(-xp.expm1(x)), xp.log1p(-xp.exp(xp.where(near, -1, x))))
