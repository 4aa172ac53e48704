"""The data as the smooth prior sees them: counts in rectangles that are never finer than a group of ties.

The sampler's tables are masses in fixed cells, one for each spline of the basis. A bin is a cell, unless ties or too
few rows prevent that.
"""

from typing import NamedTuple

import numpy as np

from jaxcopula._core.variates import HostOrDevice
from jaxcopula.copulas import symmetries
from jaxcopula.copulas.bases import LinearSplines
from jaxcopula.data.counts import tabulate
from jaxcopula.data.design import LEFT, RIGHT
from jaxcopula.data.ranks import rank_intervals
from jaxcopula.models.smooth.prior import MIXTURES

DEFAULT_CHOICES = np.zeros(len(MIXTURES), np.float64), np.array(1.0)
_FEW_CELLS = 9
_NONE = np.array(0)


class Binned(NamedTuple):
    """One data set, rotated to a standard orientation. The axis of length 2 runs over the columns."""

    counts: HostOrDevice  # (bins, bins); negative in the bins that truncated rows had to lie in
    edges: HostOrDevice  # (2, bins + 1) on the copula's scale
    shares: HostOrDevice  # (2, bins, size): how much of each cell lies in each bin
    heights: HostOrDevice  # (2, bins - 1, size): each spline's density at each inner edge
    edge_variance: HostOrDevice  # 1/n where the edges are sample quantiles whose error counts, and otherwise 0
    rotation: HostOrDevice  # the one that leads back to the data's orientation
    favour: HostOrDevice  # what the user's choices add to each mixture's log prior weight, in this orientation
    departures: HostOrDevice  # their factor on the size of every departure
    imputed: HostOrDevice | None = None  # for censored rows, the counts of exact ones that would tell as much
    extra_effort: HostOrDevice = _NONE  # levels of `frame.Effort`, beyond what the resolution asks

    @property
    def complete(self) -> HostOrDevice:
        """Counts in bins that do not overlap, which come first."""
        return self.counts if self.imputed is None else self.imputed

    @property
    def disjoint(self) -> "Binned":
        """With the `complete` counts and their bins alone."""
        return self._replace(counts=self.complete, shares=self.shares[:, : len(self.complete)], imputed=None)

    @property
    def has_few_cells(self) -> HostOrDevice:
        """Whether ties leave so few bins that the posterior is the prior, cut by a thin and curved sheet.

        No normal approximation follows that, however good the search for one. Longer trajectories and runs do.
        """
        rows, columns = ((self.complete.sum(axis) > 0).sum() for axis in (1, 0))
        return (rows > 0) & (rows * columns <= _FEW_CELLS)


def bin_ranks(values: np.ndarray, basis: LinearSplines, uncertain: bool) -> Binned:
    """Bin (n, 2) `values` by rank. A group of ties stays whole, so an ordinal level is one bin."""
    return bin_intervals(*rank_intervals(values), None, len(values), basis, uncertain)


def bin_intervals(
    low: np.ndarray,
    high: np.ndarray,
    masses: np.ndarray | None,
    effective: float,
    basis: LinearSplines,
    uncertain: bool,
) -> Binned:
    """For rows that hold these ranks and have these `masses`, and this `effective` sample size."""
    n, cells = len(low) if masses is None else masses.sum(), basis.cell_edges
    # Counted from the nearer end, so that negating a column mirrors the bins exactly.
    from_end = np.searchsorted(cells[1:-1], np.minimum(low + high, 2 * n - low - high) / (2 * n))
    counts = tabulate(np.where(low + high > n, basis.size - 1 - from_end, from_end)[None], basis.size, masses)[0]
    counts, rotation = _standard_orientation(counts)
    edges = np.pad(np.stack([counts.sum(1), counts.sum(0)]).cumsum(1), ((0, 0), (1, 0))) / n
    # An edge that only rounding keeps from its cell's edge goes there, or strong dependence would be blurred.
    roomy = np.pad(np.minimum(basis.masses[:-1], basis.masses[1:]) * n > 2, 1)
    filled = np.diff(edges) > 0
    alone = np.pad(filled[:, :-1] & filled[:, 1:], ((0, 0), (1, 1)))  # an empty bin's two edges must stay together
    edges = np.where(roomy[None] & alone & (np.abs(edges - cells[None]) * n <= 0.5), cells[None], edges)
    return _binned(counts * (effective / n), np.minimum(edges, 1), basis, uncertain / effective, rotation)


def bin_uniform(points: np.ndarray, basis: LinearSplines, masses: np.ndarray | None = None) -> Binned:
    """Bin (n, 2) points with known margins."""
    edges = basis.cell_edges
    return bin_table(tabulate(np.searchsorted(edges[1:-1], points)[None], basis.size, masses)[0], basis, edges)


def bin_table(counts: np.ndarray, basis: LinearSplines, edges: np.ndarray) -> Binned:
    """For counts between `edges`, which are symmetric about 1/2."""
    counts, rotation = _standard_orientation(counts)
    return _binned(counts, np.stack([edges, edges]), basis, 0.0, rotation)


def bin_traced_table(counts: HostOrDevice, basis: LinearSplines) -> Binned:
    """For counts in equal cells, which are taken as they lie."""
    edges = np.linspace(0, 1, len(counts) + 1)
    return _binned(counts, np.stack([edges, edges]), basis, 0.0, rotation=0)


def shares_below(points: np.ndarray, basis: LinearSplines) -> np.ndarray:
    """How much of each cell lies below each point."""
    cells = basis.cell_edges.reshape(*[1] * points.ndim, -1)
    return np.clip((points[..., None] - cells[..., :-1]) / np.diff(cells), 0, 1)


def _binned(counts: HostOrDevice, edges: np.ndarray, basis: LinearSplines, variance: float, rotation: int) -> Binned:
    return Binned(
        counts,
        edges,
        np.diff(shares_below(edges, basis), axis=1),
        basis.pdf(edges[:, 1:-1]),
        np.array(variance),
        np.array(rotation),
        *DEFAULT_CHOICES,
    )


def _standard_orientation(counts: np.ndarray) -> tuple[np.ndarray, int]:
    """The same one of its eight images for all of them, so that even the Monte Carlo error rotates with the data."""
    images = [np.ascontiguousarray(symmetries.rotated(counts, rotation)) for rotation in symmetries.ALL]
    best = max(symmetries.ALL, key=lambda rotation: images[rotation].tobytes())
    return images[best], symmetries.INVERSE[best]


_IMPUTING_STEPS = 15
LOSS = 0.5  # a censored row still tells something; set from simulated coverage


class Placed(NamedTuple):
    """The rows of one column on the copula's scale. With a known margin, an exact value is a point."""

    low: np.ndarray
    high: np.ndarray
    flags: np.ndarray


def bin_censored(
    columns: list[Placed], masses: np.ndarray, basis: LinearSplines, ranked: bool, uncertain: bool
) -> Binned:
    """`masses` sum to the effective sample size, before the loss to censoring.

    A column gets as many bins again, which overlap the usual ones: each runs from near one cell to an end of the scale.
    The likelihood takes the copula's mass in a pair of bins, so it needs to know no more.
    """
    places, edges, shares = map(np.array, zip(*(_axis(one, masses, basis, ranked) for one in columns), strict=True))
    counts = tabulate(places.T[None], 2 * basis.size, masses)[0]
    exact_share = np.mean([np.average(column.flags == 0, weights=masses) for column in columns])
    seen = masses.sum() * exact_share**LOSS
    complete = seen * _imputed(counts, shares, basis)
    heights = basis.pdf(edges[:, 1:-1])
    return Binned(counts, edges, shares, heights, np.array(uncertain / seen), np.array(0), *DEFAULT_CHOICES, complete)


def _axis(column: Placed, masses: np.ndarray, basis: LinearSplines, ranked: bool) -> tuple[np.ndarray, ...]:
    """Each row's bin, the edges of the usual bins, and how much of each cell lies in each bin."""
    cells, exact = basis.cell_edges, column.flags == 0
    start = np.select([exact, column.flags == RIGHT], [(column.low + column.high) / 2, column.low], column.high)
    places = np.searchsorted(cells[1:-1], start)
    edges = exact_edges(column.low[exact], column.high[exact], places[exact], cells) if ranked else cells
    shares = np.zeros((2 * basis.size, basis.size))
    shares[: basis.size] = np.diff(shares_below(edges, basis), axis=0)
    flags = [flag for flag in (RIGHT, LEFT) if (column.flags == flag).any()]
    for block, flag in enumerate(flags):
        own, room = column.flags == flag, basis.size // len(flags)
        used, groups = np.unique(places[own], return_inverse=True)
        groups = groups * room // max(len(used), room)  # neighbours share a bin only if they must
        starts = np.bincount(groups, (masses * start)[own]) / np.bincount(groups, masses[own])
        below, first = shares_below(np.clip(starts, 1e-12, 1 - 1e-12), basis), basis.size + block * room
        shares[first : first + len(starts)] = below if flag == LEFT else 1 - below
        places[own] = first + groups
    return places, edges, shares


def exact_edges(low: np.ndarray, high: np.ndarray, places: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Those of the exact values in each cell. Where censoring hides them all, the cells' own."""
    edges = np.full(len(cells), low.min())
    np.maximum.at(edges, places + 1, high)
    edges = np.maximum.accumulate(edges)
    before, after = slice(places.min()), slice(places.max() + 2, None)
    edges[before], edges[after] = np.minimum(cells[before], low.min()), np.maximum(cells[after], high.max())
    edges[0], edges[-1] = 0, 1
    return np.minimum(edges, 1)


def _imputed(counts: np.ndarray, shares: np.ndarray, basis: LinearSplines) -> np.ndarray:
    """The shares of the usual bins, with each censored row spread as the others suggest."""
    table = np.outer(basis.masses, basis.masses)
    for _ in range(_IMPUTING_STEPS):
        mass = np.maximum(shares[0] @ table @ shares[1].T, 1e-200)
        table = table * (shares[0].T @ (counts / mass) @ shares[1]) / counts.sum()
    return shares[0, : basis.size] @ table @ shares[1, : basis.size].T
