"""The interface that every copula in the package shares."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxcopula.arrays import blockwise, floats, grid_points
from jaxcopula.checks import MAX_ROWS, whole_number
from jaxcopula.seeds import HostSeed, generator

Pointwise = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Corners(NamedTuple):
    """A number for each corner of the square, in the order of a 2 x 2 table whose rows belong to u."""

    lower: float = 0.0
    upper_left: float = 0.0
    lower_right: float = 0.0
    upper: float = 0.0


class Copula(ABC):
    """An immutable bivariate copula. Points have shape (..., 2) and results shape (...), in float64.

    The public methods check their input and are exact on the edges of the square. A subclass supplies the
    underscored ones, which take two flat arrays with values in [0, 1].
    """

    def cdf(self, u: ArrayLike) -> np.ndarray:
        """P(U <= u, V <= v)."""
        return _at(u, lambda a, b: frechet_clip(self._cdf(a, b), a, b))

    def cdf_grid(self, u: ArrayLike, v: ArrayLike) -> np.ndarray:
        """The cdf at every pair from the flat arrays `u` and `v`, of shape (len(u), len(v))."""
        a, b = unit_values(u).ravel(), unit_values(v).ravel()
        return frechet_clip(self._cdf_grid(a, b), a[:, None], b[None, :])

    def pdf(self, u: ArrayLike) -> np.ndarray:
        """The density."""
        return np.exp(self.logpdf(u))

    def logpdf(self, u: ArrayLike) -> np.ndarray:
        """The log density, -inf where the density is zero."""
        return _at(u, self._logpdf)

    def hfunc1(self, u: ArrayLike) -> np.ndarray:
        """P(V <= v | U = u)."""
        return _at(u, lambda a, b: _pinned(self._hfunc1(a, b), b))

    def hfunc2(self, u: ArrayLike) -> np.ndarray:
        """P(U <= u | V = v)."""
        return _at(u, lambda a, b: _pinned(self._hfunc2(a, b), a))

    def hinv1(self, u: ArrayLike) -> np.ndarray:
        """At (u, q), the q-quantile of V given U = u."""
        return _at(u, lambda a, q: _pinned(self._hinv1(a, q), q))

    def hinv2(self, u: ArrayLike) -> np.ndarray:
        """At (q, v), the q-quantile of U given V = v."""
        return _at(u, lambda q, b: _pinned(self._hinv2(q, b), q))

    def sample(self, n: int, seed: HostSeed = 0) -> np.ndarray:
        """`n` independent points, of shape (n, 2)."""
        return self._sample(whole_number("n", n, 0, MAX_ROWS), generator(seed))

    @abstractmethod
    def kendall_tau(self) -> float:
        """Kendall's tau, 4 E[C(U, V)] - 1."""

    @abstractmethod
    def spearman_rho(self) -> float:
        """Spearman's rho, 12 E[UV] - 3."""

    def blomqvist_beta(self) -> float:
        """Blomqvist's beta, 4 C(1/2, 1/2) - 1."""
        return float(4 * self.cdf([0.5, 0.5]) - 1)

    def lower_tail_concentration(self, t: ArrayLike) -> np.ndarray:
        """P(V <= t | U <= t); at t = 0, its value just above."""
        t = np.maximum(unit_values(t), 1e-15)
        return self.cdf(np.stack([t, t], axis=-1)) / t

    def upper_tail_concentration(self, t: ArrayLike) -> np.ndarray:
        """P(V > t | U > t); at t = 1, its value just below."""
        t = np.minimum(unit_values(t), 1 - 1e-8)  # any closer, and rounding swamps the numerator
        return np.clip(_at(np.stack([t, t], axis=-1), self._survival) / (1 - t), 0, 1)

    def lower_tail_dependence(self) -> float:
        """The limit of `lower_tail_concentration` at 0."""
        return self._corner_dependence().lower

    def upper_tail_dependence(self) -> float:
        """The limit of `upper_tail_concentration` at 1."""
        return self._corner_dependence().upper

    @abstractmethod
    def _cdf(self, u: np.ndarray, v: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def _logpdf(self, u: np.ndarray, v: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def _hfunc1(self, u: np.ndarray, v: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def _hfunc2(self, u: np.ndarray, v: np.ndarray) -> np.ndarray: ...

    def _corner_dependence(self) -> Corners:
        """Where the limits are not known, the concentrations 1e-8 from each corner."""
        p = 1e-8
        cdf = self.cdf_grid([p, 1 - p], [p, 1 - p])
        masses = [cdf[0, 0], p - cdf[0, 1], p - cdf[1, 0], 2 * p - 1 + cdf[1, 1]]
        return Corners(*np.clip(np.divide(masses, p), 0, 1).tolist())

    def _survival(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """P(U > u, V > v). A subclass may have a form that keeps the digits of a small result."""
        return (1 - u) - v + frechet_clip(self._cdf(u, v), u, v)

    def _cdf_grid(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return self.cdf(grid_points(u, v))

    def _hinv1(self, u: np.ndarray, q: np.ndarray) -> np.ndarray:
        return bisect(lambda v: self._hfunc1(u, v), q)

    def _hinv2(self, q: np.ndarray, v: np.ndarray) -> np.ndarray:
        return bisect(lambda u: self._hfunc2(u, v), q)

    def _sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        points = rng.random((n, 2))
        points[:, 1] = self.hinv1(points)
        return points


def unit_values(values: ArrayLike) -> np.ndarray:
    """`values` in float64, after checking that they lie in [0, 1]."""
    array = floats(values)
    outside = ~((array >= 0) & (array <= 1))
    if outside.any():
        raise ValueError(f"a copula takes values in [0, 1], not {array[outside].flat[0]:g}")
    return array


def unit_points(points: ArrayLike) -> np.ndarray:
    """Like `unit_values`, for points of shape (..., 2)."""
    array = unit_values(points)
    if array.shape[-1:] != (2,):
        raise ValueError(f"points must have shape (..., 2), not {array.shape}")
    return array


def frechet_clip(value: np.ndarray, u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """Hold a cdf within the Frechet-Hoeffding bounds, which meet on the edges and so make them exact."""
    high = np.minimum(u, v)
    edge = (high == 0) | (np.maximum(u, v) == 1)
    return np.where(edge, high, np.clip(value, np.maximum(u + v - 1, 0), high))


def bisect(increasing: Callable[[np.ndarray], np.ndarray], target: np.ndarray) -> np.ndarray:
    """The least x in [0, 1] with increasing(x) >= target, elementwise, to 2^-53."""
    low, high = np.zeros_like(target), np.ones_like(target)
    for _ in range(53):
        middle = (low + high) / 2
        reached = increasing(middle) >= target
        low, high = np.where(reached, low, middle), np.where(reached, middle, high)
    return high


def _pinned(value: np.ndarray, argument: np.ndarray) -> np.ndarray:
    return np.where((argument == 0) | (argument == 1), argument, np.clip(value, 0, 1))


def _at(points: ArrayLike, function: Pointwise) -> np.ndarray:
    array = unit_points(points)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):  # edge values are replaced afterwards
        result = blockwise(function, 8, *array.reshape(-1, 2).T)
    return result.reshape(array.shape[:-1])[()]
