"""Tawn's asymmetric logistic family."""

import math
from dataclasses import dataclass

import numpy as np

from jaxcopula._core.dispatch import pytree, scalar, xp
from jaxcopula._core.special import inside, log_of_density, matmul
from jaxcopula.copulas.base import Corners
from jaxcopula.families.base import Family, Range, minus_log, norm, tanh_sinh
from jaxcopula.families.unconstrained import Parameters, khoudraji_powers, positive_tau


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
        slopes = self._slope(self.psi1, self._share(a, b, 0)) * self._slope(self.psi2, self._share(a, b, 1))
        return self._measure(1 - matmul(weights, slopes / self._exponent(a, b) ** 2))

    def spearman_rho(self) -> float:
        """12 times the integral of 1 / (1 + A)^2, less 3, with A Pickands' function."""
        a, b, weights = self._ray()
        return self._measure(12 * matmul(weights, (1 + self._exponent(a, b)) ** -2) - 3)

    def _corner_dependence(self) -> Corners:
        return Corners(upper=scalar(xp.maximum(2 - self._exponent(np.ones(()), np.ones(())), 0)))

    def _cdf(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return xp.exp(-self._exponent(minus_log(u), minus_log(v)))

    def _logpdf(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        a, b = minus_log(u), minus_log(v)
        first, second = self._share(a, b, 0), self._share(a, b, 1)
        ridge = (self.theta - 1) * self.psi1 * self.psi2 * first * second / self._norm(a, b)
        slopes = self._slope(self.psi1, first) * self._slope(self.psi2, second)
        return a + b - self._exponent(a, b) + log_of_density(slopes + ridge)

    def _hfunc1(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        a, b = minus_log(u), minus_log(v)
        return xp.exp(a - self._exponent(a, b)) * self._slope(self.psi1, self._share(a, b, 0))

    def _hfunc2(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return Tawn(self.theta, self.psi2, self.psi1)._hfunc1(v, u)

    def _exponent(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """-log C, from a = -log u and b = -log v."""
        return (1 - self.psi1) * a + (1 - self.psi2) * b + self._norm(a, b)

    def _norm(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return norm(self.psi1 * a, self.psi2 * b, self.theta)

    def _share(self, a: np.ndarray, b: np.ndarray, axis: int) -> np.ndarray:
        """The derivative of the norm in one of its two terms."""
        term = self.psi2 * b if axis else self.psi1 * a
        return (term / self._norm(a, b)) ** (self.theta - 1)

    @staticmethod
    def _slope(psi: float, share: np.ndarray) -> np.ndarray:
        """The derivative of the exponent in a or in b."""
        return 1 - psi + psi * share

    def _ray(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A rule for the segment a + b = 1, in two parts that meet on the ridge."""
        nodes, weights = tanh_sinh()
        ridge = self.psi2 / (self.psi1 + self.psi2)
        a = inside(xp.append(ridge * nodes, ridge + (1 - ridge) * nodes))
        return a, 1 - a, xp.append(ridge * weights, (1 - ridge) * weights)

    @property
    def _has_hidden_ridge(self) -> bool:
        return self.theta > 4
