"""Families with a ridge off the diagonal but no tail dependence, beside Tawn's which has both."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from jaxcopula._core.special import inside
from jaxcopula.copulas.base import Corners
from jaxcopula.families import Family, Frank, Gaussian
from jaxcopula.families.base import Range, tanh_sinh
from jaxcopula.families.unconstrained import Parameters, khoudraji_powers

_NODES, _WEIGHTS = special.roots_legendre(12)


@dataclass(frozen=True, repr=False)
class Skewed(Family):
    """Khoudraji's device, C(u, v) = u^(1 - psi1) v^(1 - psi2) G(u^psi1, v^psi2), on the member G of `inner`."""

    psi1: float
    psi2: float
    inner: ClassVar[type[Family]]
    others = {"psi1": Range(0, 1, "(]"), "psi2": Range(0, 1, "(]")}

    @classmethod
    def _from_unconstrained(cls, strength: np.ndarray, skew: np.ndarray, level: np.ndarray) -> Parameters:
        return *cls.inner._from_unconstrained(strength), *khoudraji_powers(skew, level)

    def kendall_tau(self) -> float:
        """1 - 4 times the integral of the product of the two h-functions."""
        nodes, weights = tanh_sinh()
        u, v = nodes[:, None], nodes[None]
        return float(1 - 4 * weights @ (self._hfunc1(u, v) * self._hfunc2(u, v)) @ weights)

    def spearman_rho(self) -> float:
        nodes, weights = tanh_sinh()
        return float(12 * weights @ self.cdf_grid(nodes, nodes) @ weights - 3)

    def _corner_dependence(self) -> Corners:
        return Corners()

    def _cdf(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        _, x, y = self._inner(u, v)
        return u / x * (v / y) * self._inner_cdf(x, y)

    def _logpdf(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        (inner, x, y), a, b = self._inner(u, v), self.psi1, self.psi2
        neither = (1 - a) * (1 - b) * self._inner_cdf(x, y) / (x * y)
        one = a * (1 - b) * inner._hfunc1(x, y) / y + (1 - a) * b * inner._hfunc2(x, y) / x
        return np.log(neither + one + a * b * np.exp(inner._logpdf(x, y)))

    def _hfunc1(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        inner, x, y = self._inner(u, v)
        return v / y * ((1 - self.psi1) * self._inner_cdf(x, y) / x + self.psi1 * inner._hfunc1(x, y))

    def _hfunc2(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return type(self)(self.theta, self.psi2, self.psi1)._hfunc1(v, u)

    def _inner(self, u: np.ndarray, v: np.ndarray) -> tuple[Family, np.ndarray, np.ndarray]:
        return self.inner._unchecked(self.theta), inside(u) ** self.psi1, inside(v) ** self.psi2

    def _inner_cdf(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self.inner._unchecked(self.theta)._cdf(x, y)


class SkewedFrank(Skewed):
    inner, bounds = Frank, (0, math.inf)


class SkewedGaussian(Skewed):
    inner, bounds, ends = Gaussian, (0, 1), "[)"

    def _inner_cdf(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """x y plus the integral of its derivative in arcsin(theta): five digits, for a tenth of the usual work."""
        a, b = special.ndtri(inside(x)), special.ndtri(inside(y))
        reach, squares, product = np.arcsin(self.theta), (a**2 + b**2) / 2, a * b
        total = x * y
        for node, weight in zip(_NODES, _WEIGHTS, strict=True):
            angle = reach * (node + 1) / 2
            exponent = (product * np.sin(angle) - squares) / np.cos(angle) ** 2
            total += reach * weight / (4 * math.pi) * np.exp(np.maximum(exponent, -300))
        return total
