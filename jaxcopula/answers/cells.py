"""Draws of any basis as masses in cells that crowd toward the corners, for answers that have no closed form."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jaxcopula.copulas.bases import Basis, Indicator
from jaxcopula.shapes.basis import DeepHats


class Cells(NamedTuple):
    edges: np.ndarray  # symmetric about 1/2
    shares: np.ndarray  # (cells, size): each basis density's mass in each cell

    def masses(self, mass: np.ndarray) -> np.ndarray:
        """From a stack of mixture weights."""
        return self.shares @ mass @ self.shares.T


@lru_cache(maxsize=64)
def cells_of(basis: Basis) -> Cells:
    edges = (basis if isinstance(basis, DeepHats) else DeepHats(73)).knots
    if isinstance(basis, Indicator):
        own = basis.edges
        edges = np.union1d(edges[np.abs(edges[:, None] - own[1:-1]).min(1, initial=1) > 1e-6], own)
    upper = (edges[1:] > 0.5)[:, None]  # each half from its own end, to keep the digits of small masses
    shares = np.where(upper, -np.diff(basis.survival(edges), axis=0), np.diff(basis.cdf(edges), axis=0))
    return Cells(edges, np.maximum(shares, 0))
