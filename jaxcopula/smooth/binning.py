"""The data as the smooth prior sees them: counts in rectangles that are never finer than a group of ties.

The sampler's tables are masses in fixed cells, one for each hat of the basis. A bin is a cell, unless ties or too few
rows prevent that.
"""

from typing import NamedTuple

import numpy as np

from jaxcopula.copulas.bases import Hats
from jaxcopula.data.counts import tabulate
from jaxcopula.data.ranks import rank_intervals
from jaxcopula.shapes import turns
from jaxcopula.variates import HostOrDevice


class Binned(NamedTuple):
    """One data set, turned to a standard orientation. The axis of length 2 runs over the columns."""

    counts: HostOrDevice  # (bins, bins)
    edges: HostOrDevice  # (2, bins + 1) on the copula's scale
    shares: HostOrDevice  # (2, bins, size): how much of each cell lies in each bin
    heights: HostOrDevice  # (2, bins - 1, size): each hat's density at each inner edge
    edge_variance: HostOrDevice  # 1/n where the edges are sample quantiles whose error counts, and otherwise 0
    turn: HostOrDevice  # the one that leads back to the data's orientation
    maxima: HostOrDevice  # whether both columns are block maxima, whose copula is likely an extreme-value one
    completed: HostOrDevice | None = None  # for censored rows, the counts of exact ones that would tell as much

    @property
    def complete(self) -> HostOrDevice:
        """Counts in bins that do not overlap, which come first."""
        return self.counts if self.completed is None else self.completed


def bin_ranks(values: np.ndarray, basis: Hats, uncertain: bool) -> Binned:
    """Bin (n, 2) `values` by rank. A group of ties stays whole, so an ordinal level is one bin."""
    return bin_intervals(*rank_intervals(values), None, len(values), basis, uncertain)


def bin_intervals(
    low: np.ndarray, high: np.ndarray, masses: np.ndarray | None, worth: float, basis: Hats, uncertain: bool
) -> Binned:
    """For rows that hold these ranks and have these `masses`, and together tell as much as `worth` plain rows."""
    n, cells = len(low) if masses is None else masses.sum(), basis.cell_edges
    # Counted from the nearer end, so that negating a column mirrors the bins exactly.
    from_end = np.searchsorted(cells[1:-1], np.minimum(low + high, 2 * n - low - high) / (2 * n))
    counts = tabulate(np.where(low + high > n, basis.size - 1 - from_end, from_end)[None], basis.size, masses)[0]
    counts, turn = _standard_orientation(counts)
    edges = np.pad(np.cumsum([counts.sum(1), counts.sum(0)], axis=1), ((0, 0), (1, 0))) / n
    # An edge that only rounding keeps from its cell's edge goes there, or strong dependence would be blurred.
    roomy = np.pad(np.minimum(basis.masses[:-1], basis.masses[1:]) * n > 2, 1)
    filled = np.diff(edges) > 0
    alone = np.pad(filled[:, :-1] & filled[:, 1:], ((0, 0), (1, 1)))  # an empty bin's two edges must stay together
    edges = np.where(roomy[None] & alone & (np.abs(edges - cells[None]) * n <= 0.5), cells[None], edges)
    return _binned(counts * (worth / n), np.minimum(edges, 1), basis, uncertain / worth, turn)


def bin_uniform(points: np.ndarray, basis: Hats, masses: np.ndarray | None = None) -> Binned:
    """Bin (n, 2) points with known margins."""
    edges = basis.cell_edges
    return bin_table(tabulate(np.searchsorted(edges[1:-1], points)[None], basis.size, masses)[0], basis, edges)


def bin_table(counts: np.ndarray, basis: Hats, edges: np.ndarray) -> Binned:
    """For counts between `edges`, which are symmetric about 1/2."""
    counts, turn = _standard_orientation(counts)
    return _binned(counts, np.stack([edges, edges]), basis, 0.0, turn)


def bin_traced_table(counts: HostOrDevice, basis: Hats) -> Binned:
    """For counts in equal cells, which are taken as they lie."""
    edges = np.linspace(0, 1, len(counts) + 1)
    return _binned(counts, np.stack([edges, edges]), basis, 0.0, turn=0)


def shares_below(points: np.ndarray, basis: Hats) -> np.ndarray:
    """How much of each cell lies below each point."""
    cells = basis.cell_edges
    return np.clip((points[..., None] - cells[:-1]) / np.diff(cells), 0, 1)


def _binned(counts: HostOrDevice, edges: np.ndarray, basis: Hats, variance: float, turn: int) -> Binned:
    return Binned(
        counts,
        edges,
        np.diff(shares_below(edges, basis), axis=1),
        basis.pdf(edges[:, 1:-1]),
        np.array(variance),
        np.array(turn),
        np.array(False),
    )


def _standard_orientation(counts: np.ndarray) -> tuple[np.ndarray, int]:
    """The same one of its eight images for all of them, so that even the Monte Carlo error turns with the data."""
    images = [np.ascontiguousarray(turns.turned(counts, turn)) for turn in turns.ALL]
    best = max(turns.ALL, key=lambda turn: images[turn].tobytes())
    return images[best], turns.INVERSE[best]
