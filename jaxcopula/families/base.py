"""What the parametric families share."""

import math
import numbers
from dataclasses import dataclass, fields
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from jaxcopula.arrays import grid_points
from jaxcopula.copulas.base import Copula


@dataclass(frozen=True, repr=False)
class Family(Copula):
    """A copula with the parameter `theta`, and any others that a subclass adds."""

    theta: float
    bounds: ClassVar[tuple[float, float]]
    ends: ClassVar[str] = "[]"  # a round bracket leaves that bound out
    singular: ClassVar[tuple[float, ...]] = ()  # the values of theta that have no density

    def __post_init__(self) -> None:
        self._require("theta", *self.bounds, self.ends)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(repr(getattr(self, field.name)) for field in fields(self))})"

    def logpdf(self, u: ArrayLike) -> np.ndarray:
        """The log density, -inf where the density is zero. Raises ValueError at a limit that has none."""
        if self.theta in self.singular:
            raise ValueError(f"{self!r} has no density: all its mass lies on lines; its cdf and samples do exist")
        return super().logpdf(u)

    @property
    def _divisor(self) -> float:
        """Theta, kept off zero by less than rounding shows, so that independence needs no formulas of its own."""
        return self.theta if abs(self.theta) > 1e-20 else 1e-20

    def _require(self, name: str, low: float, high: float, ends: str = "[]") -> None:
        """Check a parameter, and make it a float."""
        object.__setattr__(self, name, self._within(name, getattr(self, name), low, high, ends))

    @classmethod
    def _within(cls, name: str, value: float, low: float, high: float, ends: str = "[]") -> float:
        """`value` as a float, if it lies in the interval; a round bracket in `ends` leaves that end out."""
        if isinstance(value, bool) or not (isinstance(value, numbers.Real) or np.shape(value) == ()):
            raise ValueError(f"{cls.__name__} needs one number for {name}, not {value!r}")
        left, right = ("(" if low == -math.inf else ends[0]), (")" if high == math.inf else ends[1])
        number = float(value) if isinstance(value, numbers.Real) or np.asarray(value).dtype.kind in "iuf" else math.nan
        if not low <= number <= high or (number, left) == (low, "(") or (number, right) == (high, ")"):
            raise ValueError(f"{cls.__name__} needs {name} in {left}{low:g}, {high:g}{right}, not {value!r}")
        return number


class Exchangeable(Family):
    """A family with C(u, v) = C(v, u)."""

    def _hfunc2(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return self._hfunc1(v, u)

    def _hinv2(self, q: np.ndarray, v: np.ndarray) -> np.ndarray:
        return self._hinv1(v, q)

    def spearman_rho(self) -> float:
        """Spearman's rho, by quadrature of 12 E[UV] - 3."""
        # V as a conditional quantile stays smooth under strong dependence, where the cdf grows a ridge.
        nodes, weights = tanh_sinh()
        v = self.hinv1(grid_points(nodes, nodes))
        return float(np.clip(12 * (weights * (nodes - 0.5)) @ v @ weights, -1, 1))


def tanh_sinh(per_unit: int = 32) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on (0, 1) that absorb singularities at its ends."""
    reach = per_unit * 25 // 8
    t = np.arange(-reach, reach + 1) / per_unit
    nodes = 1 / (1 + np.exp(-np.pi * np.sinh(t)))
    weights = np.cosh(t) * nodes * nodes[::-1]
    return nodes, weights / weights.sum()


def inside(u: np.ndarray) -> np.ndarray:
    """`u` moved just off 0 and 1, where logarithms and normal scores would give inf - inf."""
    return np.clip(u, 1e-300, 1 - 2**-53)


def minus_log(u: np.ndarray) -> np.ndarray:
    """-log u, finite and positive."""
    return -np.log(inside(u))
