"""Make a table on a fine basis have given masses in the cells of a coarser one.

A step multiplies each spline's weight by the geometric mean of what its cells lack, and a sweep of Sinkhorn scaling
comes between. What the cells do not decide stays as it was. Saved fits rest on these steps.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jaxcopula._core.dispatch import xp
from jaxcopula.copulas.bases import LinearSplines
from jaxcopula.copulas.sinkhorn import Numbers, column_sums, deep_sinkhorn, row_sums

_NO_DENSITY = 1e-5  # below which a cell counts as empty, whatever it holds
_FURTHER = 0.6  # splines blur a step, so a small one goes this share further
STEPS = 12  # after which the cells are as right as the basis allows


class Cells(NamedTuple):
    """The cells of a coarse basis, as a fine one sees them."""

    overlaps: np.ndarray  # (cells, splines) each spline's share in each cell
    areas: np.ndarray  # (cells, cells)

    def masses(self, tables: np.ndarray) -> np.ndarray:
        return self.overlaps @ tables @ self.overlaps.T.copy()


@lru_cache(maxsize=64)
def cells_of(m: int, basis: LinearSplines) -> Cells:
    coarse = LinearSplines(m)
    return Cells(basis.in_spans(coarse.cell_edges), np.outer(coarse.masses, coarse.masses))


def log_step(wanted: Numbers, found: Numbers, areas: np.ndarray) -> Numbers:
    """What to add to the log mass of each cell."""
    gaps = xp.log((wanted + _NO_DENSITY * areas) / (found + _NO_DENSITY * areas))
    return gaps + _FURTHER * xp.minimum(xp.maximum(gaps, -1), 1)


def matched(tables: np.ndarray, wanted: np.ndarray, basis: LinearSplines, steps: int = STEPS) -> np.ndarray:
    """A stack of `tables`, which is overwritten, with nearly the `wanted` masses and nearly uniform margins."""
    cells, ones = cells_of(wanted.shape[-1], basis), np.ones((1, basis.size))
    for _ in range(steps):
        tables *= (basis.masses / column_sums(tables, ones))[:, None]
        tables *= (basis.masses / row_sums(tables, ones))[..., None]
        logs = cells.overlaps.T.copy() @ log_step(wanted, cells.masses(tables), cells.areas) @ cells.overlaps
        tables *= np.exp(logs, out=logs)
    return tables


def divergence(masses: np.ndarray, basis: LinearSplines) -> float:
    """Kullback and Leibler's, from one copula's `masses` in its cells to the nearest that `basis` gives."""
    coarse = LinearSplines(len(masses))
    cells, wanted = cells_of(coarse.size, basis), deep_sinkhorn(masses[None] + 1e-100, coarse.masses, 1e-4).matrix
    start = cells.overlaps.T @ (wanted / cells.areas) @ cells.overlaps * np.outer(basis.masses, basis.masses)
    nearest = deep_sinkhorn(matched(start, wanted, basis), basis.masses, 1e-2).matrix
    wanted, found = (one + _NO_DENSITY * cells.areas for one in (wanted, cells.masses(nearest)))
    return float((wanted * np.log(wanted / found) - wanted + found).sum())
