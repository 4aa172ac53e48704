"""Product copulas (Liebscher 2008): each column is the larger of a value of its own and one that the two share.

They have ridges off the diagonal, edges, and dependence that sets in only near a corner.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import special

from jaxcopula._core.dispatch import repeat, xp
from jaxcopula._core.special import inside, log_ndtr, ndtr, ndtri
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
        density = a * (1 - b) * inner._hfunc1(x, y) / y + a * b * xp.exp(inner._logpdf(x, y))
        return xp.log(density + (1 - a) * ((1 - b) * self._inner_cdf(x, y) / y + b * inner._hfunc2(x, y)) / x)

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
        a, b = ndtri(inside(x)), ndtri(inside(y))
        reach, squares, product = xp.arcsin(self.theta), (a**2 + b**2) / 2, a * b
        total = x * y
        for node, weight in zip(_NODES, _WEIGHTS, strict=True):
            angle = reach * (node + 1) / 2
            exponent = (product * xp.sin(angle) - squares) / xp.cos(angle) ** 2
            total += reach * weight / (4 * math.pi) * xp.exp(xp.maximum(exponent, -300))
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
        return *Gumbel._from_unconstrained(strength), 1.1 + 0.55 * onset, xp.exp(0.6 + 0.65 * steepness)

    def _corner_dependence(self) -> Corners:
        """The limit decides the far tail if it outgrows Z."""
        outgrows = (self.slope > 1) | (self.slope == 1) & (self.onset < 0)
        return Corners(upper=outgrows * self._inner._corner_dependence().upper)

    def _shared(self, u: np.ndarray, v: np.ndarray) -> tuple[Shared, Shared]:
        return Shared(inside(u), 1.0), self._limit(v)

    def _logpdf(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """All four terms of a product's density are multiples of Gumbel's cdf, so they share most of their work."""
        (x, share_of_u), (y, share_of_v) = self._shared(u, v)
        a, b, (w, log_first, log_second) = Gumbel._unchecked(self.theta)._norm(x, y)
        power = self.theta - 1
        first, second = share_of_u * xp.exp(power * log_first), share_of_v * xp.exp(power * log_second)
        terms = (1 - share_of_u + first) * (1 - share_of_v + second) + first * second * (power / w)
        return a + b - w + xp.log(terms)

    def _limit(self, level: np.ndarray) -> Shared:
        """Newton's steps rise to the maximum's quantile at this `level`, since its log cdf is concave."""
        score, log_level = ndtri(inside(level)), xp.log(inside(level))

        def newton(state: tuple[np.ndarray, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
            z, w = state[0], self.onset + state[0] / self.slope
            log_own, log_limit = log_ndtr(z), log_ndtr(w)
            own, limit = _reverse_hazard(z, log_own), _reverse_hazard(w, log_limit) / self.slope
            return z - (log_own + log_limit - log_level) / (own + limit), limit / (own + limit)

        start = xp.maximum(score, self.slope * (score - self.onset))
        z, share = repeat(_NEWTON_STEPS, newton, (start, start))
        return Shared(inside(ndtr(self.onset + z / self.slope)), share)


class Shock(Frontier):
    """Both columns are like the frontier's second: independent, but for a rare shock that lifts the two together."""

    @classmethod
    def _from_unconstrained(cls, strength: np.ndarray, onset: np.ndarray, steepness: np.ndarray) -> Parameters:
        return *Gumbel._from_unconstrained(strength), 1.4 + 0.45 * onset, xp.exp(1.3 + 0.55 * steepness)

    def _shared(self, u: np.ndarray, v: np.ndarray) -> tuple[Shared, Shared]:
        return self._limit(u), self._limit(v)


def _reverse_hazard(x: np.ndarray, log_cdf: np.ndarray) -> np.ndarray:
    return xp.exp(-(x**2) / 2 - log_cdf) / math.sqrt(2 * math.pi)
