"""What the parametric families share."""

import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import reduce
from operator import or_
from typing import ClassVar, NamedTuple, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from jaxcopula._core.dispatch import in_default_float, is_numeric, is_traced, xp
from jaxcopula._core.special import inside, matmul
from jaxcopula.copulas.base import Copula


class Range(NamedTuple):
    low: float
    high: float
    ends: str = "[]"  # a round bracket leaves that bound out

    def __str__(self) -> str:
        left, right = self._brackets
        return f"{left}{self.low:g}, {self.high:g}{right}"

    def holds(self, value: float) -> bool:
        left, right = self._brackets
        above = value > self.low if left == "(" else value >= self.low
        return above & (value < self.high if right == ")" else value <= self.high)

    @property
    def _brackets(self) -> tuple[str, str]:
        return "(" if self.low == -math.inf else self.ends[0], ")" if self.high == math.inf else self.ends[1]


@dataclass(frozen=True, repr=False)
class Family(Copula):
    """A copula with the parameter `theta`, and any others that a subclass adds."""

    theta: float
    bounds: ClassVar[tuple[float, float]]
    ends: ClassVar[str] = "[]"
    others: ClassVar[Mapping[str, Range]] = {}  # the further parameters
    singular: ClassVar[tuple[float, ...]] = ()  # the values of theta that have no density
    # For the families of the smooth prior: the parameters, from the coordinates that `unconstrained` describes.
    _from_unconstrained: ClassVar[Callable[..., tuple[np.ndarray, ...]]]

    def __post_init__(self) -> None:
        for name, allowed in self._ranges().items():
            object.__setattr__(self, name, self._within(name, getattr(self, name), *allowed))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(repr(getattr(self, field.name)) for field in fields(self))})"

    def logpdf(self, u: ArrayLike) -> np.ndarray:
        """The log density, -inf where the density is zero. Raises ValueError at a limit that has none."""
        if is_traced(self.theta):
            return xp.where(self._is_singular, np.nan, super().logpdf(u))
        if self._settled()._is_singular:
            raise ValueError(f"{self!r} has no density: all its mass lies on lines; its cdf and samples do exist")
        return super().logpdf(u)

    @property
    def _is_singular(self) -> bool:
        return reduce(or_, (self.theta == value for value in self.singular), False)

    def _is_valid(self) -> bool:
        if not is_numeric(self):  # a user's subclass is no pytree, so its constructor has seen every value
            return True
        valid = True
        for name, allowed in self._ranges().items():
            valid &= allowed.holds(self._within(name, getattr(self, name), *allowed))
        return valid

    def _nodes(self, nodes: np.ndarray) -> np.ndarray:
        """Those of a quadrature rule, held off the ends as far as the precision of traced parameters needs."""
        return inside(in_default_float(nodes) if is_traced(self) else nodes)

    @classmethod
    def _log_densities(cls, members: Sequence[Self], nodes: np.ndarray) -> np.ndarray:
        """Each one's at every pair of `nodes`, with each parameter as an array along the first axis."""
        parameters = np.array([[getattr(one, name) for name in cls._ranges()] for one in members])
        return cls._unchecked(*parameters.T[..., None, None])._logpdf_on_grid(nodes)

    @classmethod
    def _unchecked(cls, *parameters: float) -> Self:
        """From parameters that are known to be in range, and may be arrays."""
        member = object.__new__(cls)
        vars(member).update(zip(cls._ranges(), parameters, strict=True))
        return member

    @classmethod
    def _ranges(cls) -> dict[str, Range]:
        return {"theta": Range(*cls.bounds, cls.ends), **cls.others}

    @classmethod
    def _within(cls, name: str, value: float, low: float, high: float, ends: str = "[]") -> float:
        """`value` as a float, if it lies in the range. Of a traced one, only the shape is known."""
        if isinstance(value, bool) or not (isinstance(value, numbers.Real) or np.shape(value) == ()):
            raise ValueError(f"{cls.__name__} needs one number for {name}, not {value!r}")
        if isinstance(value, numbers.Real):
            number = float(value)
        elif is_traced(value):
            return cast(float, in_default_float(value))
        else:
            number = float(value) if np.asarray(value).dtype.kind in "iuf" else math.nan
        if not (allowed := Range(low, high, ends)).holds(number):
            raise ValueError(f"{cls.__name__} needs {name} in {allowed}, not {value!r}")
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
        v = self.hinv1(xp.stack(xp.meshgrid(*[self._nodes(nodes)] * 2, indexing="ij"), axis=-1))
        return self._measure(xp.clip(12 * matmul(weights * (nodes - 0.5), matmul(v, weights)), -1, 1))


def tanh_sinh(per_unit: int = 32) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on (0, 1) that absorb singularities at its ends."""
    reach = per_unit * 25 // 8
    t = np.arange(-reach, reach + 1) / per_unit
    nodes = 1 / (1 + np.exp(-np.pi * np.sinh(t)))
    weights = np.cosh(t) * nodes * nodes[::-1]
    return nodes, weights / weights.sum()


def minus_log(u: np.ndarray) -> np.ndarray:
    """-log u, finite and positive."""
    return -xp.log(inside(u))


class Norm(NamedTuple):
    """w = (a^p + b^p)^(1/p), with log(a / w) and log(b / w)."""

    value: np.ndarray
    log_first: np.ndarray
    log_second: np.ndarray


def norm(a: np.ndarray, b: np.ndarray, power: float) -> Norm:
    """The larger term is factored out, so that nothing overflows. On a grid, logarithms cost far less than powers."""
    gap = xp.log(b) - xp.log(a)
    lead = xp.where(gap > 0, gap, 0)  # unlike a maximum, this has the right derivatives on the diagonal
    excess = xp.log(1 + xp.exp(power * (gap - 2 * lead))) / power
    return Norm(xp.where(gap > 0, b, a) * xp.exp(excess), -lead - excess, gap - lead - excess)


def sign_of(theta: float) -> float:
    """1 at zero. Unlike `abs`, a product with it has the derivative of one side there."""
    return cast(float, xp.where(theta < 0, -1.0, 1.0)[()])


def frechet_bound(theta: float, u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """The lower one for a negative `theta`, and otherwise the upper."""
    return xp.where(theta < 0, xp.maximum(u + v - 1, 0), xp.minimum(u, v))
