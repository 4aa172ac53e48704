"""What the Archimedean families with tail parameters share: C(u, v) = psi(phi(u) + phi(v)), with psi = phi^-1.

All is done in logarithms, so that no power overflows and the corners keep their digits.
"""

from abc import abstractmethod
from functools import cache

import numpy as np

from jaxcopula._core.dispatch import xp
from jaxcopula._core.special import inside, matmul, softplus
from jaxcopula.families.base import Exchangeable, tanh_sinh


class Archimedean(Exchangeable):
    """A subclass gives its generator, and psi and its derivatives as functions of x = log t."""

    @abstractmethod
    def _log_generator(self, u: np.ndarray) -> np.ndarray:
        """log phi(u)."""

    @abstractmethod
    def _psi(self, x: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def _log_slope(self, x: np.ndarray) -> np.ndarray:
        """log(-psi'(t))."""

    @abstractmethod
    def _log_bend(self, x: np.ndarray) -> np.ndarray:
        """log(-psi''(t) / psi'(t))."""

    def kendall_tau(self) -> float:
        """1 + 4 times the integral of phi / phi'."""
        nodes, weights = tanh_sinh()
        x = self._log_generator(self._nodes(nodes))
        return self._measure(1 - 4 * matmul(weights, xp.exp(x + self._log_slope(x))))

    def _cdf(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        *_, both = self._logs(u, v)
        return self._psi(both)

    def _logpdf(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        first, second, both = self._logs(u, v)
        return self._log_slope(both) + self._log_bend(both) - self._log_slope(first) - self._log_slope(second)

    def _logpdf_on_grid(self, nodes: np.ndarray) -> np.ndarray:
        """Only half of the grid is worked out, since the density is symmetric."""
        rows, columns, places = _triangle(len(nodes))
        single = self._log_generator(inside(nodes[None, None]))
        first, second, slopes = single[..., rows], single[..., columns], self._log_slope(single)
        both = first + softplus(second - first)
        return (self._log_slope(both) + self._log_bend(both))[:, 0, places] - slopes - slopes.swapaxes(1, 2)

    def _hfunc1(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        first, _, both = self._logs(u, v)
        return xp.exp(self._log_slope(both) - self._log_slope(first))

    def _logs(self, u: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The logarithms of phi(u), phi(v) and their sum."""
        first, second = self._log_generator(inside(u)), self._log_generator(inside(v))
        return first, second, first + softplus(second - first)


@cache
def _triangle(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows and columns of a square's upper triangle, and for each cell its own or its mirror's place there."""
    (rows, columns), places = np.triu_indices(size), np.empty((size, size), int)
    places[rows, columns] = places[columns, rows] = np.arange(len(rows))
    return rows, columns, places


def log_expm1(log_x: np.ndarray) -> np.ndarray:
    """log(e^x - 1), from log x."""
    return xp.exp(log_x) + log_rise(log_x)


def log_rise(log_x: np.ndarray) -> np.ndarray:
    """log(1 - e^-x), from log x. It is good to rounding beside 1, not beside itself."""
    floored = xp.maximum(log_x, -40)
    return xp.log(-xp.expm1(-xp.exp(floored))) + (log_x - floored)
