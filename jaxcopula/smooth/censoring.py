"""Censored rows as the smooth prior sees them.

A column gets as many bins again, which overlap the usual ones: each runs from near one cell to an end of the scale. The
likelihood takes the copula's mass in a pair of bins, so it needs to know no more.
"""

from typing import NamedTuple

import numpy as np

from jaxcopula.copulas.bases import Hats
from jaxcopula.data.counts import tabulate
from jaxcopula.data.design import LEFT, RIGHT
from jaxcopula.smooth.binning import Binned, shares_below

_COMPLETING_STEPS = 15
_LOSS = 0.5  # a censored row still tells something; set from simulated coverage


class Placed(NamedTuple):
    """The rows of one column on the copula's scale. With a known margin, an exact value is a point."""

    low: np.ndarray
    high: np.ndarray
    flags: np.ndarray


def bin_censored(columns: list[Placed], masses: np.ndarray, basis: Hats, ranked: bool, uncertain: bool) -> Binned:
    """`masses` sum to the effective rows, before the loss to censoring."""
    places, edges, shares = map(np.array, zip(*(_axis(one, masses, basis, ranked) for one in columns), strict=True))
    counts = tabulate(places.T[None], 2 * basis.size, masses)[0]
    exact_share = np.mean([np.average(column.flags == 0, weights=masses) for column in columns])
    seen = masses.sum() * exact_share**_LOSS
    complete = seen * _completed(counts, shares, basis)
    heights, no = basis.pdf(edges[:, 1:-1]), np.array(False)
    return Binned(counts, edges, shares, heights, np.array(uncertain / seen), np.array(0), no, complete)


def _axis(column: Placed, masses: np.ndarray, basis: Hats, ranked: bool) -> tuple[np.ndarray, ...]:
    """Each row's bin, the edges of the usual bins, and how much of each cell lies in each bin."""
    cells, exact = basis.cell_edges, column.flags == 0
    start = np.select([exact, column.flags == RIGHT], [(column.low + column.high) / 2, column.low], column.high)
    places = np.searchsorted(cells[1:-1], start)
    edges = _edges(column.low[exact], column.high[exact], places[exact], cells) if ranked else cells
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


def _edges(low: np.ndarray, high: np.ndarray, places: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Those of the exact values in each cell. Where censoring hides them all, the cells' own."""
    edges = np.full(len(cells), low.min())
    np.maximum.at(edges, places + 1, high)
    edges = np.maximum.accumulate(edges)
    before, after = slice(places.min()), slice(places.max() + 2, None)
    edges[before], edges[after] = np.minimum(cells[before], low.min()), np.maximum(cells[after], high.max())
    edges[0], edges[-1] = 0, 1
    return np.minimum(edges, 1)


def _completed(counts: np.ndarray, shares: np.ndarray, basis: Hats) -> np.ndarray:
    """The shares of the usual bins, with each censored row spread as the others suggest."""
    table = np.outer(basis.masses, basis.masses)
    for _ in range(_COMPLETING_STEPS):
        mass = np.maximum(shares[0] @ table @ shares[1].T, 1e-200)
        table = table * (shares[0].T @ (counts / mass) @ shares[1]) / counts.sum()
    return shares[0, : basis.size] @ table @ shares[1, : basis.size].T
