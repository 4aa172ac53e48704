"""Joe's family, and the three that are built on it. From Joe (2014), "Dependence modeling with copulas", chapter 4.

Each has psi(t) = J(r(t)), where J(r) = 1 - (1 - e^-r)^(1/theta) is Joe's own. The functions here take log r.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from jaxcopula.copulas.base import Corners
from jaxcopula.families.archimedean import Archimedean, log_expm1, log_rise, softplus


class _OnJoe(Archimedean):
    bounds = (1, math.inf)

    def _corner_dependence(self) -> Corners:
        return Corners(upper=2 - 2 ** (1 / self.theta))

    def _joe_generator(self, u: np.ndarray) -> np.ndarray:
        """log r, where r = -log(1 - (1 - u)^theta)."""
        log_power = self.theta * np.log1p(-u)
        floored = np.maximum(log_power, -40)
        return np.log(-_log1mexp(floored)) + (log_power - floored)

    def _joe(self, log_r: np.ndarray) -> np.ndarray:
        log_base = np.where(log_r < 0, log_rise(log_r), np.log1p(-np.exp(-np.exp(log_r))))
        return -np.expm1(log_base / self.theta)

    def _joe_slope(self, log_r: np.ndarray) -> np.ndarray:
        """log(-J'(r))."""
        return (1 / self.theta - 1) * log_rise(log_r) - np.exp(log_r) - math.log(self.theta)

    def _joe_bend(self, log_r: np.ndarray) -> np.ndarray:
        """-r J''(r) / J'(r)."""
        r = np.maximum(np.exp(log_r), 1e-300)
        return (1 - 1 / self.theta) * r / np.expm1(r) + r


class Joe(_OnJoe):
    """C(u, v) = 1 - (a + b - a b)^(1/theta), with a = (1 - u)^theta and b = (1 - v)^theta, for theta >= 1.

    Theta = 1 is independence. The upper tail is dependent.
    """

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
        return np.log(self._joe_bend(x)) - x


@dataclass(frozen=True, repr=False)
class BB6(_OnJoe):
    """Joe's generator to the power delta >= 1, for theta >= 1. Theta = 1 is Gumbel's family, and delta = 1 Joe's."""

    delta: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require("delta", 1, math.inf)

    def _corner_dependence(self) -> Corners:
        return Corners(upper=2 - 2 ** (1 / (self.theta * self.delta)))

    def _log_generator(self, u: np.ndarray) -> np.ndarray:
        return self.delta * self._joe_generator(u)

    def _psi(self, x: np.ndarray) -> np.ndarray:
        return self._joe(x / self.delta)

    def _log_slope(self, x: np.ndarray) -> np.ndarray:
        log_r = x / self.delta
        return self._joe_slope(log_r) + log_r - x - math.log(self.delta)

    def _log_bend(self, x: np.ndarray) -> np.ndarray:
        return np.log((self._joe_bend(x / self.delta) + (self.delta - 1)) / self.delta) - x


@dataclass(frozen=True, repr=False)
class BB7(_OnJoe):
    """The generator is (1 - (1 - u)^theta)^-delta - 1, for theta >= 1 and delta > 0.

    Theta sets the upper tail, and delta the lower. Theta = 1 is Clayton's family, and delta near 0 Joe's.
    """

    delta: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require("delta", 0, math.inf, "()")

    def _corner_dependence(self) -> Corners:
        return super()._corner_dependence()._replace(lower=2 ** (-1 / self.delta))

    def _log_generator(self, u: np.ndarray) -> np.ndarray:
        return log_expm1(self._joe_generator(u) + math.log(self.delta))

    def _psi(self, x: np.ndarray) -> np.ndarray:
        return self._joe(self._log_r(x))

    def _log_slope(self, x: np.ndarray) -> np.ndarray:
        return self._joe_slope(self._log_r(x)) - softplus(x) - math.log(self.delta)

    def _log_bend(self, x: np.ndarray) -> np.ndarray:
        log_r = self._log_r(x)
        return np.log(self._joe_bend(log_r) / self.delta + np.exp(log_r)) - log_r - softplus(x)

    def _log_r(self, x: np.ndarray) -> np.ndarray:
        """r = log(1 + t) / delta."""
        floored = np.maximum(x, -40)
        return np.log(softplus(floored) / self.delta) + (x - floored)


@dataclass(frozen=True, repr=False)
class BB8(_OnJoe):
    """The generator is Joe's at delta u, less its value at delta, for theta >= 1 and delta in (0, 1].

    Delta = 1 is Joe's family. Below that neither tail is dependent, and small deltas resemble Frank's family.
    """

    delta: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require("delta", 0, 1, "(]")

    def _corner_dependence(self) -> Corners:
        return super()._corner_dependence() if self.delta == 1 else Corners()

    def _log_generator(self, u: np.ndarray) -> np.ndarray:
        log_r = self._joe_generator(self.delta * u)
        return log_r + _log1mexp(np.minimum(self._log_offset - log_r, -1e-17))

    def _psi(self, x: np.ndarray) -> np.ndarray:
        return self._joe(self._log_r(x)) / self.delta

    def _log_slope(self, x: np.ndarray) -> np.ndarray:
        return self._joe_slope(self._log_r(x)) - math.log(self.delta)

    def _log_bend(self, x: np.ndarray) -> np.ndarray:
        log_r = self._log_r(x)
        return np.log(self._joe_bend(log_r)) - log_r

    @property
    def _log_offset(self) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return self._joe_generator(np.array(self.delta))

    def _log_r(self, x: np.ndarray) -> np.ndarray:
        return x + softplus(self._log_offset - x)


def _log1mexp(x: np.ndarray) -> np.ndarray:
    """log(1 - e^x), for x < 0."""
    with np.errstate(divide="ignore"):  # in the branch that is not taken
        return np.where(x > -0.7, np.log(-np.expm1(x)), np.log1p(-np.exp(x)))
