"""Integrals over the unit square, on a grid that shifts from one replicate to the next.

A fixed grid misjudges errors that sit on a diagonal, as those of a singular model do. The shifts run through a rank-1
lattice, so u, v, u - v and u + v are each resolved `SHIFTS` times more finely than by one grid, and the true cdf is
still needed on `SHIFTS` grids only.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from jaxcopula.copulas import foreign

SHIFTS = 41
_STRIDES = (16, 28)
# Their sum and difference are the roots of x^2 - x + 1/6, which cancels the leading error of a kink on either diagonal.
_PHASES = (0.5, 12**-0.5)


class Grids(NamedTuple):
    """One product grid per replicate, by its nodes of shape (k, g)."""

    u: np.ndarray
    v: np.ndarray

    @classmethod
    def of(cls, replicates: range, size: int) -> "Grids":
        index = np.array(replicates)[:, None]
        shifts = ((index * stride % SHIFTS + phase) / SHIFTS for stride, phase in zip(_STRIDES, _PHASES, strict=True))
        return cls(*((np.arange(size)[None, :] + shift) / size for shift in shifts))

    def cdfs(self, copulas: Iterable[foreign.AnyCopula]) -> np.ndarray:
        """Each copula's cdf on its own grid, (k, g, g)."""
        return np.array([foreign.cdf_grid(copula, u, v) for copula, u, v in zip(copulas, self.u, self.v, strict=False)])


def squared_distance(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The integral of the squared difference, for each replicate."""
    return ((first - second) ** 2).mean((1, 2))
