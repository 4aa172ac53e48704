"""Student's family."""

import math
from dataclasses import dataclass

import numpy as np

from jaxcopula._core import student
from jaxcopula._core.arrays import blocks
from jaxcopula._core.dispatch import in_jax, pytree, scalar, xp
from jaxcopula._core.special import is_single, matmul
from jaxcopula.copulas.base import Corners
from jaxcopula.families.base import Exchangeable, Range, frechet_bound, sign_of, tanh_sinh
from jaxcopula.families.unconstrained import Parameters, correlation

_ROUGH_RULE, _FINE_RULE = tanh_sinh(per_unit=16), tanh_sinh(per_unit=32)


@pytree()
@dataclass(frozen=True, repr=False)
class Student(Exchangeable):
    """The copula of the bivariate t distribution with correlation theta in (-1, 1) and df >= 1 degrees of freedom.

    All four corners are tail dependent. As df grows it nears the Gaussian copula.
    """

    df: float
    bounds = (-1, 1)
    ends = "()"
    others = {"df": Range(1, math.inf)}

    @staticmethod
    def _from_unconstrained(strength: np.ndarray, lightness: np.ndarray) -> Parameters:
        return correlation(strength), xp.exp(1.7 + 0.7 * lightness)

    def kendall_tau(self) -> float:
        """2 arcsin(theta) / pi."""
        return self._measure(2 * xp.arcsin(self.theta) / math.pi)

    def _corner_dependence(self) -> Corners:
        odds = (1 - self.theta) / (1 + self.theta)
        along, across = 2 * student.cdf(self.df + 1, -xp.sqrt((self.df + 1) * xp.stack([odds, 1 / odds])))
        return Corners(*map(scalar, (along, across, across, along)))

    def _cdf(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """The nearer Frechet bound, and the integral from there of the cdf's derivative in the angle arccos(theta)."""
        sign = sign_of(self.theta)
        x, y = self._score(u), sign * self._score(v)
        rough = not in_jax(self.df) and self.df < 30  # the integrand steepens with df
        nodes, weights = _ROUGH_RULE if rough else _FINE_RULE
        reach = xp.arccos(sign * self.theta)
        angles = reach * xp.maximum(nodes, 1e-7 if is_single(x) else 0)
        factors = xp.stack([xp.sin(angles), xp.cos(angles / 2)]) ** -2 / self.df
        forms = matmul(xp.stack([(x - y) ** 2, x * y], axis=-1), factors)
        total = reach * matmul(xp.exp(-self.df / 2 * xp.log1p(forms)), weights)
        return frechet_bound(self.theta, u, v) - sign * total / (2 * math.pi)

    def _cdf_grid(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        rows = [self._cdf(u[block, None], v[None]) for block in blocks(len(u), 100 * len(v))]
        return np.concatenate([np.empty((0, len(v))), *rows])

    def _logpdf(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        df, x, y = self.df, self._score(u), self._score(v)
        residual = (y - self.theta * x) / self._spread(x)
        given_x = student.log_density(df + 1, residual) - xp.log(self._spread(x))
        return given_x - student.log_density(df, y)

    def _hfunc1(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        x = self._score(u)
        return student.cdf(self.df + 1, (self._score(v) - self.theta * x) / self._spread(x))

    def _hinv1(self, u: np.ndarray, q: np.ndarray) -> np.ndarray:
        x = self._score(u)
        return student.cdf(self.df, self.theta * x + self._spread(x) * _quantile(self.df + 1, q))

    def _score(self, u: np.ndarray) -> np.ndarray:
        return _quantile(self.df, u)

    def _spread(self, x: np.ndarray) -> np.ndarray:
        """The scale of one score given that the other is x."""
        return xp.sqrt((self.df + x**2) * (1 - self.theta) * (1 + self.theta) / (self.df + 1))


def _quantile(df: float, u: np.ndarray) -> np.ndarray:
    """Short of the ends, so that its square is finite."""
    upper = u > 0.5
    x = student.lower_quantile(df, xp.maximum(xp.where(upper, 1 - u, u), 1e-12 if is_single(u) else 1e-60))
    return xp.where(upper, -x, x)
