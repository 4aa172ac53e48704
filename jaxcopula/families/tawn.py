"""Tawn's asymmetric logistic family."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxcopula._core.dispatch import pytree, scalar, xp
from jaxcopula._core.special import inside, log_of_density, matmul
from jaxcopula.copulas.base import Corners
from jaxcopula.families.base import Family, Range, minus_log, norm, tanh_sinh
from jaxcopula.families.unconstrained import Parameters, khoudraji_powers, positive_tau


class _Exponent(NamedTuple):
    """-log C as a function of a = -log u and b = -log v, with its derivatives."""

    value: np.ndarray
    in_a: np.ndarray
    in_b: np.ndarray
    in_both: np.ndarray


@pytree()
@dataclass(frozen=True, repr=False)
class Tawn(Family):
    """C(u, v) = u^(1 - psi1) v^(1 - psi2) G(u^psi1, v^psi2), with G Gumbel's copula, theta >= 1 and each psi in (0, 1].

    Unequal psis move the ridge off the diagonal. From Tawn (1988), "Bivariate extreme value theory", Biometrika 75.
    """

    psi1: float
    psi2: float
    bounds = (1, math.inf)
    others = {"psi1": Range(0, 1, "(]"), "psi2": Range(0, 1, "(]")}

    @staticmethod
    def _from_unconstrained(strength: np.ndarray, skew: np.ndarray, level: np.ndarray) -> Parameters:
        return 1 / (1 - positive_tau(strength)), *khoudraji_powers(skew, level)

    def kendall_tau(self) -> float:
        """1 - 4 times the integral of the product of the two h-functions, which is one along a ray."""
        a, b, weights = self._ray()
        exponent = self._exponent(a, b)
        return self._measure(1 - matmul(weights, exponent.in_a * exponent.in_b / exponent.value**2))

    def spearman_rho(self) -> float:
        """12 times the integral of 1 / (1 + A)^2, less 3, with A Pickands' function."""
        a, b, weights = self._ray()
        return self._measure(12 * matmul(weights, (1 + self._exponent(a, b).value) ** -2) - 3)

    def _corner_dependence(self) -> Corners:
        return Corners(upper=scalar(xp.maximum(2 - self._exponent(np.ones(()), np.ones(())).value, 0)))

    def _cdf(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return xp.exp(-self._exponent(minus_log(u), minus_log(v)).value)

    def _logpdf(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        a, b = minus_log(u), minus_log(v)
        exponent = self._exponent(a, b)
        return a + b - exponent.value + log_of_density(exponent.in_a * exponent.in_b - exponent.in_both)

    def _hfunc1(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        a = minus_log(u)
        exponent = self._exponent(a, minus_log(v))
        return xp.exp(a - exponent.value) * exponent.in_a

    def _hfunc2(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return Tawn(self.theta, self.psi2, self.psi1)._hfunc1(v, u)

    def _exponent(self, a: np.ndarray, b: np.ndarray) -> _Exponent:
        w, log_first, log_second = norm(self.psi1 * a, self.psi2 * b, self.theta)
        first, second = (
            self.psi1 * xp.exp((self.theta - 1) * log_first),
            self.psi2 * xp.exp((self.theta - 1) * log_second),
        )
        value = (1 - self.psi1) * a + (1 - self.psi2) * b + w
        return _Exponent(value, 1 - self.psi1 + first, 1 - self.psi2 + second, (1 - self.theta) * first * second / w)

    def _ray(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A rule for the segment a + b = 1, in two parts that meet on the ridge."""
        nodes, weights = tanh_sinh()
        ridge = self.psi2 / (self.psi1 + self.psi2)
        a = inside(xp.append(ridge * nodes, ridge + (1 - ridge) * nodes))
        return a, 1 - a, xp.append(ridge * weights, (1 - ridge) * weights)

    @property
    def _has_hidden_ridge(self) -> bool:
        return self.theta > 4
