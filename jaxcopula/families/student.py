"""Student's family."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from jaxcopula.arrays import blocks
from jaxcopula.copulas.base import Corners
from jaxcopula.families.base import Exchangeable, tanh_sinh

_ROUGH_RULE, _FINE_RULE = tanh_sinh(per_unit=16), tanh_sinh(per_unit=32)


@dataclass(frozen=True, repr=False)
class Student(Exchangeable):
    """The copula of the bivariate t law with correlation theta in (-1, 1) and df >= 1 degrees of freedom.

    All four corners are tail dependent. As df grows it nears the Gaussian copula.
    """

    df: float
    bounds = (-1, 1)
    ends = "()"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require("df", 1, math.inf)

    def kendall_tau(self) -> float:
        """2 arcsin(theta) / pi."""
        return 2 * math.asin(self.theta) / math.pi

    def _corner_dependence(self) -> Corners:
        odds = (1 - self.theta) / (1 + self.theta)
        along, across = 2 * special.stdtr(self.df + 1, -np.sqrt((self.df + 1) * np.array([odds, 1 / odds])))
        return Corners(float(along), float(across), float(across), float(along))

    def _cdf(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """The nearer Frechet bound, and the integral from there of the cdf's derivative in the angle arccos(theta)."""
        sign = math.copysign(1, self.theta)
        x, y = self._score(u), sign * self._score(v)
        nodes, weights = _ROUGH_RULE if self.df < 30 else _FINE_RULE  # the integrand steepens with df
        reach = math.acos(abs(self.theta))
        factors = np.array([np.sin(reach * nodes), np.cos(reach * nodes / 2)]) ** -2 / self.df
        forms = np.stack([(x - y) ** 2, x * y], axis=-1) @ factors
        total = reach * np.exp(-self.df / 2 * np.log1p(forms)) @ weights
        bound = np.minimum(u, v) if sign > 0 else np.maximum(u + v - 1, 0)
        return bound - sign * total / (2 * math.pi)

    def _cdf_grid(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        rows = [self._cdf(u[block, None], v[None]) for block in blocks(len(u), 100 * len(v))]
        return np.concatenate([np.empty((0, len(v))), *rows])

    def _logpdf(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        df, x, y = self.df, self._score(u), self._score(v)
        residual = (y - self.theta * x) / self._spread(x)
        given_x = _log_density(df + 1, residual) - np.log(self._spread(x))
        return given_x - _log_density(df, y)

    def _hfunc1(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        x = self._score(u)
        return special.stdtr(self.df + 1, (self._score(v) - self.theta * x) / self._spread(x))

    def _hinv1(self, u: np.ndarray, q: np.ndarray) -> np.ndarray:
        x = self._score(u)
        return special.stdtr(self.df, self.theta * x + self._spread(x) * _quantile(self.df + 1, q))

    def _score(self, u: np.ndarray) -> np.ndarray:
        return _quantile(self.df, u)

    def _spread(self, x: np.ndarray) -> np.ndarray:
        """The scale of one score given that the other is x."""
        return np.sqrt((self.df + x**2) * (1 - self.theta) * (1 + self.theta) / (self.df + 1))


def _log_density(df: float, x: np.ndarray) -> np.ndarray:
    return -(df + 1) / 2 * np.log1p(x**2 / df) - special.betaln(df / 2, 0.5) - math.log(df) / 2


def _quantile(df: float, u: np.ndarray) -> np.ndarray:
    """Short of the ends, so that its square is finite. A Newton step adds the digits that older SciPy lacks."""
    nearer = np.maximum(np.minimum(u, 1 - u), 1e-60)
    x = special.stdtrit(df, nearer)
    x = x - (special.stdtr(df, x) - nearer) * np.exp(-_log_density(df, x))
    return np.where(u > 0.5, -x, x)
