"""The Gaussian family."""

import math
from typing import Self

import numpy as np

from jaxcopula._core.dispatch import branch, pytree, xp
from jaxcopula._core.special import inside, is_single, ndtr, ndtri, owens_t
from jaxcopula.copulas.base import Corners
from jaxcopula.families.base import Exchangeable, frechet_bound, sign_of
from jaxcopula.families.unconstrained import Parameters, correlation


@pytree()
class Gaussian(Exchangeable):
    """C(u, v) = Phi_theta(Phi^-1(u), Phi^-1(v)), the bivariate normal cdf with correlation theta in [-1, 1].

    There is no density at -1 and 1. Family 4 in section 5 of Guillotte and Perron.
    """

    bounds = (-1, 1)
    singular = (-1, 1)

    @staticmethod
    def _from_unconstrained(strength: np.ndarray) -> Parameters:
        return (correlation(strength),)

    @classmethod
    def from_tau(cls, tau: float) -> Self:
        """The member with this Kendall's tau, in [-1, 1]."""
        return cls(xp.sin(math.pi / 2 * cls._within("tau", tau, -1, 1)))

    def kendall_tau(self) -> float:
        """2 arcsin(theta) / pi."""
        return self._measure(2 * xp.arcsin(self.theta) / math.pi)

    def spearman_rho(self) -> float:
        """6 arcsin(theta / 2) / pi."""
        return self._measure(xp.arcsin(self.theta / 2) / np.arcsin(0.5))

    @property
    def _spread(self) -> float:
        """The standard deviation of one normal score given the other."""
        return xp.sqrt((1 - self.theta) * (1 + self.theta))

    def _corner_dependence(self) -> Corners:
        along, across = 1.0 * (self.theta == 1), 1.0 * (self.theta == -1)
        return Corners(along, across, across, along)

    def _cdf(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        def by_owens_formula() -> np.ndarray:
            # It divides by the scores, but is continuous where they vanish.
            x, y = (xp.where(w == 0.5, 1e-9 if is_single(w) else 1e-70, _score(w)) for w in (u, v))
            wedges = owens_t(x, self._residual(x, y) / x) + owens_t(y, self._residual(y, x) / y)
            return xp.where(x * y < 0, u + v - 1, u + v) / 2 - wedges

        return branch(self._is_singular, lambda: frechet_bound(self.theta, u, v), by_owens_formula)

    def _logpdf(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        y = _score(v)
        return (y**2 - self._residual(_score(u), y) ** 2) / 2 - xp.log(self._spread)

    def _hfunc1(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return branch(
            self._is_singular,
            lambda: (v >= self._line(u)).astype(float),
            lambda: ndtr(self._residual(_score(u), _score(v))),
        )

    def _hinv1(self, u: np.ndarray, q: np.ndarray) -> np.ndarray:
        return branch(
            self._is_singular, lambda: self._line(u), lambda: ndtr(self.theta * _score(u) + self._spread * _score(q))
        )

    def _line(self, u: np.ndarray) -> np.ndarray:
        """Where a singular member has its mass."""
        return xp.where(self.theta > 0, u, 1 - u)

    def _residual(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """(y - theta x) / spread, grouped to keep its digits as theta nears -1 or 1."""
        sign = sign_of(self.theta)
        return ((y - sign * x) + (sign - self.theta) * x) / self._spread


def _score(u: np.ndarray) -> np.ndarray:
    return ndtri(inside(u))
