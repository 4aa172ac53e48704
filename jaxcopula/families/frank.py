"""Frank's family."""

import math
from collections.abc import Callable
from typing import Self

import numpy as np
from scipy import special

from jaxcopula._core.dispatch import pytree, xp
from jaxcopula._core.special import expit, exprel, log1p_ratio, matmul
from jaxcopula.copulas.base import Corners
from jaxcopula.families.base import Exchangeable, sign_of
from jaxcopula.families.unconstrained import Parameters, frank_theta

_SERIES_BELOW = 0.05  # nearer to independence, the Debye forms of tau and rho cancel
_NODES, _WEIGHTS = special.roots_sh_legendre(48)


@pytree()
class Frank(Exchangeable):
    """C(u, v) = -log(1 + (e^(-theta u) - 1) (e^(-theta v) - 1) / (e^-theta - 1)) / theta, for any real theta.

    Theta = 0 is independence. Family 3 in section 5 of Guillotte and Perron.
    """

    bounds = (-math.inf, math.inf)

    @staticmethod
    def _from_unconstrained(strength: np.ndarray) -> Parameters:
        return (frank_theta(xp.tanh(strength)),)

    @classmethod
    def from_tau(cls, tau: float) -> Self:
        """The member with this Kendall's tau, in (-1, 1)."""
        from scipy.optimize import brentq

        size = abs(cls._within("tau", tau, -1, 1, "()"))
        theta = brentq(lambda t: cls(t).kendall_tau() - size, 0, 10 * size / (1 - size), xtol=1e-300)
        return cls(math.copysign(theta, tau))

    def kendall_tau(self) -> float:
        """1 - 4 (1 - D1(theta)) / theta, with the Debye function D1."""
        return self._correlation((1 / 9, -1 / 900, 1 / 52920), lambda t: 1 - 4 * (1 - _debye(1, t)) / t)

    def spearman_rho(self) -> float:
        """1 - 12 (D1(theta) - D2(theta)) / theta, with the Debye functions D1 and D2."""
        return self._correlation((1 / 6, -1 / 450, 1 / 23520), lambda t: 1 - 12 * (_debye(1, t) - _debye(2, t)) / t)

    def _correlation(self, series: tuple[float, ...], closed: Callable[[np.ndarray], np.ndarray]) -> float:
        """An odd function of theta, from the first terms of its `series`, and its `closed` form for positive ones."""
        near, sign = abs(self.theta) < _SERIES_BELOW, sign_of(self.theta)
        small, large = xp.where(near, self.theta, 0), xp.where(near, 1, sign * self.theta)
        summed = sum(coefficient * small ** (2 * k + 1) for k, coefficient in enumerate(series))
        return self._measure(xp.where(near, summed, sign * closed(large)))

    def _corner_dependence(self) -> Corners:
        return Corners()

    def _cdf(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return self._shrunk_log(xp.logaddexp(*self._terms(u, v)), self._rise(1.0), self._rise(u) + self._rise(v))

    def _logpdf(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return self._rise(1.0) - self.theta * (u + v) - 2 * xp.logaddexp(*self._terms(u, v))

    def _hfunc1(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return expit(xp.subtract(*self._terms(u, v)))

    def _hinv1(self, u: np.ndarray, q: np.ndarray) -> np.ndarray:
        log_q, rest = xp.log(q), xp.log1p(-q) - self.theta * u
        top, bottom = xp.logaddexp(log_q - self.theta, rest), xp.logaddexp(log_q, rest)
        return self._shrunk_log(top, bottom, log_q + self._rise(1.0))

    def _rise(self, x: np.ndarray | float) -> np.ndarray:
        """log((1 - e^(-theta x)) / theta), which is log x at independence."""
        sign = sign_of(self.theta)
        return (sign - 1) / 2 * self.theta * x + xp.log(x * exprel(-sign * self.theta * x))

    def _terms(self, u: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Logs of two positive terms that sum to e^(-theta C) (1 - e^-theta) / theta, so nothing cancels."""
        return self._rise(v) - self.theta * u, self._rise(1 - v) - self.theta * v

    def _shrunk_log(self, top: np.ndarray, bottom: np.ndarray, gap: np.ndarray) -> np.ndarray:
        """(bottom - top) / theta, where e^top = e^bottom - theta e^gap; by way of `gap` when the two are close."""
        linear = xp.exp(xp.minimum(gap - bottom, 60))  # far beyond close, and finite
        close = xp.abs(self.theta * linear) < 0.5
        linear, divisor = xp.where(close, linear, 0), xp.where(close, 1, self.theta)
        return xp.where(close, linear * log1p_ratio(-self.theta * linear), (bottom - top) / divisor)


def _debye(k: int, x: np.ndarray) -> np.ndarray:
    """k / x^k times the integral of t^k / (e^t - 1) from 0 to x. Beyond 50, the integrand is below rounding."""
    reach = xp.minimum(x, 50)
    t = reach * _NODES
    return k * reach * matmul((t / x) ** k * xp.exp(-t) / -xp.expm1(-t), _WEIGHTS)
