"""Rows that were seen only because their values passed their entries.

Each row's likelihood is divided by the chance of passing its entries, which is a count of -1 in the bin that runs from
them to the top of the square. The margins come first. A row that entered late in one column has another hazard in the
other, by a ratio that the best of a few families gives, so the two are estimated in turns.
"""

from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
from scipy import sparse

from jaxcopula._core.arrays import read_only
from jaxcopula._core.driver.programs import shared_table
from jaxcopula.copulas import symmetries
from jaxcopula.copulas.bases import LinearSplines
from jaxcopula.data.assumptions import Margins, distributions, is_known
from jaxcopula.data.dataset import Dataset
from jaxcopula.data.marginal import Marginal
from jaxcopula.models.smooth import lattice
from jaxcopula.models.smooth.binning import DEFAULT_CHOICES, LOSS, Binned, exact_edges, shares_below

_ROUNDS = 4
_FAMILIES = ("gaussian", "frank", "clayton", "gumbel", "joe")


class _Axis(NamedTuple):
    """A column's bins are the usual ones, and then one from each cell's start to the top."""

    rows: sparse.csr_array  # (rows, bins): each row's share of each
    entries: sparse.csr_array
    edges: np.ndarray
    shares: np.ndarray


def with_hazard_ratios(rows: Dataset, basis: LinearSplines) -> Dataset:
    """For each value, the mean hazard of the rows that were at risk there, over that of the whole population."""
    rows = replace(rows, design=replace(rows.design, hazard_ratios=None))
    for _ in range(_ROUNDS):
        samples = [rows.marginal(axis) for axis in (0, 1)]
        axes = [_axis(sample, None, basis) for sample in samples]
        table = _best_table(axes, _counts(axes, samples[0].masses), basis)
        ratios = [_ratios(samples[axis], axes[1 - axis], table.T if axis else table, basis) for axis in (0, 1)]
        rows = replace(rows, design=replace(rows.design, hazard_ratios=read_only(np.transpose(ratios))))
    return rows


def bin_truncated(rows: Dataset, margins: Margins, effective: float, basis: LinearSplines, uncertain: bool) -> Binned:
    samples = [rows.marginal(axis) for axis in (0, 1)]
    cdfs = (
        [np.asarray if one is None else one.cdf for one in distributions(margins)] if is_known(margins) else [None] * 2
    )
    axes = [_axis(sample, cdf, basis) for sample, cdf in zip(samples, cdfs, strict=True)]
    counts = _counts(axes, samples[0].masses * (effective / samples[0].total))
    edges, shares = np.array([axis.edges for axis in axes]), np.array([axis.shares for axis in axes])
    seen = effective * np.mean([np.average(one.flags == 0, weights=one.masses) for one in samples]) ** LOSS
    complete = seen * shares[0, : basis.size] @ _best_table(axes, counts, basis) @ shares[1, : basis.size].T
    variance = np.array(uncertain * np.mean([one.variance_factor for one in samples]) / seen)
    return Binned(counts, edges, shares, basis.pdf(edges[:, 1:-1]), variance, np.array(0), *DEFAULT_CHOICES, complete)


def _axis(sample: Marginal, cdf: object, basis: LinearSplines) -> _Axis:
    cells, size, exact = basis.cell_edges, basis.size, sample.flags == 0
    entries = cast(np.ndarray, sample.entries)
    if callable(cdf):
        low = high = np.clip(cdf(sample.column), 0, 1)
        entered = np.clip(cdf(entries), 0, 1)
    else:
        low, high = np.array(sample.intervals()) / sample.total
        entered = sample.ranks[np.searchsorted(sample.values, entries, "right")] / sample.total
    places = np.searchsorted(cells[1:-1], (low + high) / 2)
    edges = cells if callable(cdf) else exact_edges(low[exact], high[exact], places[exact], cells)

    def opening(starts: np.ndarray, own: np.ndarray) -> sparse.csr_array:
        """Between the two nearest starts, so that the errors of an entry and of a censoring near it cancel."""
        place = np.interp(starts, cells[:-1], np.arange(size))
        first = np.minimum(place.astype(int), size - 2)
        columns = np.where(own, places, size + first), size + first + 1
        shares = np.where(own, 1, first + 1 - place), np.where(own, 0, place - first)
        return sparse.csr_array(
            (np.ravel(shares), (np.tile(np.arange(len(own)), 2), np.ravel(columns))), (len(own), 2 * size)
        )

    shares = np.concatenate([np.diff(shares_below(edges, basis), axis=0), np.triu(np.ones((size, size)))])
    return _Axis(opening(low, exact), opening(entered, np.zeros(len(exact), bool)), edges, shares)


def _counts(axes: list[_Axis], masses: np.ndarray) -> np.ndarray:
    first, second = axes
    return (
        first.rows.T @ (second.rows * masses[:, None]) - first.entries.T @ (second.entries * masses[:, None])
    ).toarray()


def _best_table(axes: list[_Axis], counts: np.ndarray, basis: LinearSplines) -> np.ndarray:
    """The cells' masses under a few families, averaged by their likelihoods."""
    owners = np.isin(lattice.NODES.owners, [list(lattice.FAMILIES).index(name) for name in _FAMILIES])
    tables = np.exp(shared_table(lattice.tables, basis.size)[owners].astype(np.float64)).reshape(
        -1, basis.size, basis.size
    )
    tables = np.concatenate([symmetries.rotated(tables, rotation) for rotation in symmetries.REFLECTIONS])
    tables = tables + 1e-3 * np.outer(basis.masses, basis.masses)
    tables /= tables.sum((1, 2), keepdims=True)
    logs = (counts * np.log(np.maximum(axes[0].shares @ tables @ axes[1].shares.T, 1e-200))).sum((1, 2))
    return np.average(tables, axis=0, weights=np.exp(logs - logs.max()))


def _ratios(sample: Marginal, other: _Axis, table: np.ndarray, basis: LinearSplines) -> np.ndarray:
    """The rows of the `table` belong to the `sample`."""
    passing = table[:, ::-1].cumsum(1)[:, ::-1]  # by cell, and by the start of the other column's entry
    hazards = passing / (passing[::-1].cumsum(0)[::-1] - passing / 2)
    middles = np.clip(np.mean(sample.intervals(), axis=0) / sample.total, 0, 1)
    by_start = (hazards / hazards[:, :1])[np.searchsorted(basis.cell_edges[1:-1], middles)]
    starts = other.entries[:, basis.size :].toarray() * sample.masses[:, None]

    def up_to(limits: np.ndarray) -> np.ndarray:
        """By start, the rows whose `limits` lie below each row's value."""
        order = limits.argsort()
        return np.pad(starts[order].cumsum(0), ((1, 0), (0, 0)))[np.searchsorted(limits[order], sample.column)]

    at_risk = np.maximum(up_to(cast(np.ndarray, sample.entries)) - up_to(sample.column), 0) + 1e-12
    return np.clip((at_risk * by_start).sum(1) / at_risk.sum(1), 0.05, 20)
