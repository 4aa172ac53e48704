"""The posterior of a copula, as draws of its coefficients."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Protocol

import numpy as np

from jaxcopula.checks import storable
from jaxcopula.copulas.bases import Basis, Indicator
from jaxcopula.copulas.matrix import MatrixCopula

_BLOCK_NUMBERS = 2**20


@dataclass(frozen=True, eq=False)
class CopulaDraws:
    """Draws in one basis or, with `orders`, each in the indicator basis of its own order.

    Attributes
    ----------
    mean : (size, size) the posterior mean of the coefficients in `basis`
    coefficients : (chains, draws, size, size), or None if they were not kept
    orders : (chains, draws); a draw's matrix is then the leading m x m block of its coefficients
    """

    basis: Basis
    mean: np.ndarray
    coefficients: np.ndarray | None
    orders: np.ndarray | None = None
    has_tails: ClassVar[bool] = False  # whether a draw can be tail dependent

    @property
    def kept(self) -> bool:
        return self.coefficients is not None

    @property
    def run(self) -> tuple[int, int]:
        """How many chains there are, and how many draws of each."""
        chains, draws = self._coefficients().shape[:2]
        return chains, draws

    @property
    def count(self) -> int:
        """How many draws there are, over all chains."""
        return math.prod(self.run)

    @property
    def corner(self) -> float:
        """The width of the corner cells, inside which the basis and not the data decides."""
        return self.basis.corner

    @property
    def tail_dependence(self) -> np.ndarray:
        """(chains, draws, 4) in the order of `Corners`."""
        return np.zeros((*self.run, 4))

    @cached_property
    def estimate(self) -> MatrixCopula:
        """The posterior mean of the copula."""
        return MatrixCopula(self.mean, self.basis)

    @cached_property
    def matrices(self) -> np.ndarray:
        """The doubly stochastic matrix that stands for each draw, (chains, draws, m, m)."""
        if self.orders is None:
            return self.basis.to_matrix(self._coefficients())
        return self.evaluate(lambda basis, mass: basis.project(mass * basis.size, self.basis.order))

    def unseen_error(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """The size of an error of the cdf that simultaneous bands allow for, beyond the draws' spread."""
        return np.zeros_like(u)

    def evaluate(self, function: Callable[..., np.ndarray], *extras: np.ndarray) -> np.ndarray:
        """`function(basis, mass, *extras)` at every draw, in bounded memory; see `Posterior.evaluate`."""
        run = self.run
        result = None
        for basis, positions in self._by_basis():
            # The first draw goes alone, to show how much memory each one needs.
            start, step = 0, 1
            while start < len(positions):
                part = positions[start : start + step]
                mass = self._masses(basis, part)
                values = np.asarray(function(basis, mass, *(extra[part] for extra in extras)))
                if result is None:
                    storable("the values at every draw", 8 * self.count * values[0].size, "ask for fewer points")
                    result = np.empty((self.count, *values.shape[1:]))
                result[part] = values
                start += step
                numbers_each = basis.size * max(basis.size, values[0].size)
                step = max(1, _BLOCK_NUMBERS // numbers_each)
        assert result is not None
        return result.reshape(*run, *result.shape[1:])

    def _by_basis(self) -> Iterator[tuple[Basis, np.ndarray]]:
        """Each basis in use, with the positions of its draws."""
        if self.orders is None:
            yield self.basis, np.arange(self.count)
        else:
            for m in np.unique(self.orders):
                yield Indicator(int(m)), np.flatnonzero(self.orders == m)

    def _masses(self, basis: Basis, positions: np.ndarray) -> np.ndarray:
        kept = self._coefficients()
        return (
            kept[(*divmod(positions, kept.shape[1]), slice(basis.size), slice(basis.size))].astype(float) / basis.size
        )

    def _coefficients(self) -> np.ndarray:
        if self.coefficients is None:
            raise ValueError("this needs the draws, which were not kept; sample again without keep_draws=False")
        return self.coefficients


class Sampled(Protocol):
    """Anything that holds draws of a copula. A function that takes one first can serve as its method."""

    @property
    def copula_draws(self) -> CopulaDraws: ...
