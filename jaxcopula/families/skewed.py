"""Product copulas (Liebscher 2008): each column is the larger of a value of its own and one that the two share.

They have ridges off the diagonal, edges, and dependence that sets in only near a corner.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import special

from jaxcopula._core.special import inside
from jaxcopula.copulas.base import Corners
from jaxcopula.families import Family, Frank, Gaussian, Gumbel
from jaxcopula.families.base import Range, tanh_sinh
from jaxcopula.families.unconstrained import Parameters, khoudraji_powers

_NODES, _WEIGHTS = special.roots_legendre(12)
_NEWTON_STEPS = 7


class Shared(NamedTuple):
    """A column's shared value, where the column itself is at some level."""

    cdf: np.ndarray
    share: np.ndarray | float  # the chance that it is the larger one, which is d log cdf / d log level


class Product(Family):
    """C(u, v) = (u / x) (v / y) G(x, y), for the member G of `inner` and the `_shared` cdfs x and y."""

    inner: ClassVar[type[Family]]

    @abstractmethod
    def _shared(self, u: np.ndarray, v: np.ndarray) -> tuple[Shared, Shared]: ...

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
        (x, _), (y, _) = self._shared(u, v)
        return u / x * (v / y) * self._inner_cdf(x, y)

    def _logpdf(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        inner, ((x, a), (y, b)) = self._inner, self._shared(u, v)
        density = a * (1 - b) * inner._hfunc1(x, y) / y + a * b * np.exp(inner._logpdf(x, y))
        if np.any(a != 1):
            density += (1 - a) * ((1 - b) * self._inner_cdf(x, y) / y + b * inner._hfunc2(x, y)) / x
        return np.log(density)

    def _hfunc1(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        (x, a), (y, _) = self._shared(u, v)
        return v / y * ((1 - a) * self._inner_cdf(x, y) / x + a * self._inner._hfunc1(x, y))

    def _hfunc2(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        (x, _), (y, b) = self._shared(u, v)
        return u / x * ((1 - b) * self._inner_cdf(x, y) / y + b * self._inner._hfunc2(x, y))

    @property
    def _inner(self) -> Family:
        return self.inner._unchecked(self.theta)

    def _inner_cdf(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self._inner._cdf(x, y)


@dataclass(frozen=True, repr=False)
class Skewed(Product):
    """Khoudraji's device, with x = u^psi1 and y = v^psi2. Unlike Tawn's copula, these have no tail dependence."""

    psi1: float
    psi2: float
    others = {"psi1": Range(0, 1, "(]"), "psi2": Range(0, 1, "(]")}

    @classmethod
    def _from_unconstrained(cls, strength: np.ndarray, skew: np.ndarray, level: np.ndarray) -> Parameters:
        return *cls.inner._from_unconstrained(strength), *khoudraji_powers(skew, level)

    def _shared(self, u: np.ndarray, v: np.ndarray) -> tuple[Shared, Shared]:
        return Shared(inside(u) ** self.psi1, self.psi1), Shared(inside(v) ** self.psi2, self.psi2)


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


@dataclass(frozen=True, repr=False)
class Frontier(Product):
    """The copula of X and max(Z, slope (W - onset)): a value of its own, unless a limit that follows X is higher.

    X, Z and W are standard normal. X and W have Gumbel's copula, and Z is independent of both. So the density has a
    ridge along the limit, and is nearly 0 below it. A steep limit is a threshold, past which the columns move together.
    """

    onset: float
    slope: float
    inner, bounds = Gumbel, (1, math.inf)
    others = {"onset": Range(-math.inf, math.inf), "slope": Range(0, math.inf, "()")}

    @classmethod
    def _from_unconstrained(cls, strength: np.ndarray, onset: np.ndarray, steepness: np.ndarray) -> Parameters:
        return *Gumbel._from_unconstrained(strength), 1.1 + 0.55 * onset, np.exp(0.6 + 0.65 * steepness)

    def _corner_dependence(self) -> Corners:
        """The limit decides the far tail if it outgrows Z."""
        return self._inner._corner_dependence() if (self.slope, -self.onset) > (1, 0) else Corners()

    def _shared(self, u: np.ndarray, v: np.ndarray) -> tuple[Shared, Shared]:
        return Shared(inside(u), 1.0), self._limit(v)

    def _limit(self, level: np.ndarray) -> Shared:
        """Newton's steps rise to the maximum's quantile at this `level`, since its log cdf is concave."""
        score, log_level = special.ndtri(inside(level)), np.log(inside(level))
        z = np.maximum(score, self.slope * (score - self.onset))
        for _ in range(_NEWTON_STEPS):
            w = self.onset + z / self.slope
            own, limit = _reverse_hazard(z), _reverse_hazard(w) / self.slope
            z = z - (special.log_ndtr(z) + special.log_ndtr(w) - log_level) / (own + limit)
        return Shared(inside(special.ndtr(self.onset + z / self.slope)), limit / (own + limit))


class Shock(Frontier):
    """Both columns are like the frontier's second: independent, but for a rare shock that lifts the two together."""

    @classmethod
    def _from_unconstrained(cls, strength: np.ndarray, onset: np.ndarray, steepness: np.ndarray) -> Parameters:
        return *Gumbel._from_unconstrained(strength), 1.4 + 0.45 * onset, np.exp(1.3 + 0.55 * steepness)

    def _shared(self, u: np.ndarray, v: np.ndarray) -> tuple[Shared, Shared]:
        return self._limit(u), self._limit(v)


def _reverse_hazard(x: np.ndarray) -> np.ndarray:
    return np.exp(-(x**2) / 2 - special.log_ndtr(x)) / math.sqrt(2 * math.pi)
