"""The data as the smooth prior sees them: counts in rectangles that are never finer than a group of ties."""

from typing import NamedTuple

import numpy as np

from jaxcopula.copulas.bases import Hats
from jaxcopula.data.counts import tabulate
from jaxcopula.data.ranks import rank_intervals
from jaxcopula.variates import HostOrDevice


class Binned(NamedTuple):
    """One data set, turned to a standard orientation. The axis of length 2 runs over the columns."""

    counts: HostOrDevice  # (bins, bins)
    edges: HostOrDevice  # (2, bins + 1) on the copula's scale
    shares: HostOrDevice  # (2, bins, size): the mass of each basis density in each bin
    heights: HostOrDevice  # (2, bins - 1, size): each basis density at each inner edge
    edge_variance: HostOrDevice  # 1/n where the edges are sample quantiles whose error counts, and otherwise 0
    guides: HostOrDevice  # (2, size, size): see `_guides`
    turn: HostOrDevice  # whether to reverse the rows, reverse the columns and transpose, to get the data's way round


def bin_ranks(values: np.ndarray, basis: Hats, uncertain: bool) -> Binned:
    """Bin (n, 2) `values` by rank. A group of ties stays whole, so an ordinal level is one bin."""
    low, high = rank_intervals(values)
    middle, bounds = (low + high) / (2 * len(values)), _bounds(basis)
    # Counted from the nearer end, so that negating a column mirrors the bins exactly.
    from_end = np.searchsorted(bounds, np.minimum(low + high, 2 * len(values) - low - high) / (2 * len(values)))
    counts = tabulate(np.where(middle > 0.5, basis.size - 1 - from_end, from_end)[None], basis.size)[0]
    counts, turn = _standard_orientation(counts)
    edges = np.pad(np.cumsum([counts.sum(1), counts.sum(0)], axis=1), ((0, 0), (1, 0))) / len(values)
    return _binned(counts, edges, basis, uncertain / len(values), turn)


def bin_uniform(points: np.ndarray, basis: Hats) -> Binned:
    """Bin (n, 2) points with known margins."""
    bounds = _bounds(basis)
    return bin_table(tabulate(np.searchsorted(bounds, points)[None], basis.size)[0], basis, np.r_[0, bounds, 1])


def bin_table(counts: np.ndarray, basis: Hats, edges: np.ndarray) -> Binned:
    """For counts between `edges`, which are symmetric about 1/2."""
    counts, turn = _standard_orientation(counts)
    return _binned(counts, np.stack([edges, edges]), basis, 0.0, turn)


def _bounds(basis: Hats) -> np.ndarray:
    return (basis.knots[:-1] + basis.knots[1:]) / 2


def _binned(counts: np.ndarray, edges: np.ndarray, basis: Hats, variance: float, turn: np.ndarray) -> Binned:
    shares = np.maximum(np.diff(basis.cdf(edges), axis=1), 0)
    return Binned(
        counts, edges, shares, basis.pdf(edges[:, 1:-1]), np.array(variance), _guides(counts, edges, basis), turn
    )


def _guides(counts: np.ndarray, edges: np.ndarray, basis: Hats) -> np.ndarray:
    """Two directions that span the influence functions of Spearman's rho and Kendall's tau: uv, and the cdf.

    A fit that is free along them matches the sample in both measures, even if its shape is wrong.
    """
    below = np.clip((basis.means[:, None] - edges[:, None, :-1]) / np.maximum(np.diff(edges), 1e-300)[:, None], 0, 1)
    independent = np.outer(counts.sum(1), counts.sum(0)) / max(counts.sum(), 1e-300)
    excess = below[0] @ (counts - independent) @ below[1].T / max(counts.sum(), 1)
    return np.stack([12 * np.outer(basis.means - 0.5, basis.means - 0.5), 40 * excess])


def _standard_orientation(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same one of its eight images for all of them, so that even the Monte Carlo error turns with the data."""
    turns = list(np.ndindex(2, 2, 2))
    images = [np.ascontiguousarray((counts.T if t else counts)[:: 1 - 2 * r, :: 1 - 2 * c]) for r, c, t in turns]
    best = max(range(8), key=lambda index: images[index].tobytes())
    return images[best], np.array(turns[best], bool)
