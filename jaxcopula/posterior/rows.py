"""The rows as the summary and the plots show them, with their weights and censoring taken into account."""

import numpy as np

from jaxcopula._core.seeds import generator
from jaxcopula.copulas.measures import sample_tau
from jaxcopula.data.assumptions import Margins, is_known, to_uniform
from jaxcopula.data.dataset import Dataset
from jaxcopula.data.marginal import Marginal
from jaxcopula.data.ranks import pseudo_observations, sample_rho

_MOST_RESAMPLED = 20_000
_MOST_CELLS = 2**22  # of the table behind a weighted tau
_MOST_VALUES = 400  # of a column that are drawn, which include the most extreme


def shown_values(rows: Dataset) -> np.ndarray:
    return rows.values[_shown_rows(rows)]


def _shown_rows(rows: Dataset) -> np.ndarray:
    """The places of the rows to draw: none that is censored, and each about as often as it weighs."""
    design, places = rows.complete_design, np.arange(len(rows))
    if design.weights is not None or design.frequencies is not None:
        count, reached = min(rows.total, _MOST_RESAMPLED), design.masses(len(rows)).cumsum()
        places = np.searchsorted(reached, (np.arange(count) + 0.5) * (reached[-1] / count))
    return places if design.censored is None else places[~design.censored[places].any(1)]


def uniform_points(rows: Dataset, margins: Margins) -> np.ndarray:
    """The `shown_values` on the copula's scale, with ties scattered over their ranks."""
    places = _shown_rows(rows)
    if is_known(margins):
        return to_uniform(rows, margins)[places]
    low, high = np.stack([rows.marginal(axis).intervals() for axis in (0, 1)], axis=-1)[:, places]
    steps = np.maximum(np.round(high - low), 1)
    return (low + (high - low) * (generator(0).integers(steps) + 0.5) / steps) / rows.total


def plotting_positions(rows: Dataset | None, axis: int) -> tuple[np.ndarray, np.ndarray, float]:
    """Ranks over n + 1, the values that have them, and n."""
    if rows is None:
        return np.empty(0), np.empty(0), 0
    sample = Marginal.of(rows.with_partial, rows.design, axis)
    reached = np.append(0, sample.rows.cumsum())
    counts = np.arange(1, min(reached[-1], _MOST_VALUES) + 1)
    if reached[-1] > _MOST_VALUES:
        from_end = np.floor(np.geomspace(1, reached[-1] / 2, _MOST_VALUES // 2))
        counts = np.union1d(from_end, reached[-1] + 1 - from_end)
    ranks = np.interp(counts, reached, sample.ranks)
    return ranks / (sample.total + 1), sample.values[np.searchsorted(reached, counts) - 1], sample.total


def sample_measures(rows: Dataset | None) -> dict[str, float]:
    """The data's own rank correlations, with the usual corrections for ties. Censored rows have none."""
    if rows is None or rows.design.censored is not None:
        return {}
    if rows.design.weights is None and rows.design.frequencies is None:
        points, masses = pseudo_observations(rows.values), np.ones(len(rows))
        found = {"kendall_tau": sample_tau(points), "spearman_rho": float(sample_rho(points))}
    else:
        first, second = rows.marginal(0), rows.marginal(1)
        points, masses = np.column_stack([first.scores(), second.scores()]), first.masses
        covariance = np.cov(points.T, aweights=masses, ddof=0)
        found = {"spearman_rho": covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])}
        found["kendall_tau"] = _weighted_tau(first, second)
    signs = np.sign((points - 0.5).prod(1))
    return found | {"blomqvist_beta": masses @ signs / max(masses @ np.abs(signs), 1)}


def _weighted_tau(first: Marginal, second: Marginal) -> float:
    """Tau-b, or NaN if the columns have too many distinct values."""
    shape = len(first.values) + 2, len(second.values) + 2
    if shape[0] * shape[1] > _MOST_CELLS:
        return np.nan
    table = np.zeros(shape)
    np.add.at(table, (first.cells, second.cells), first.masses / first.total)
    before = table.cumsum(0) - table  # in each column, the rows that come earlier
    running = before.cumsum(1)
    balance = (table * ((running - before) - (running[:, -1:] - running))).sum()
    return float(2 * balance / np.sqrt(np.prod([1 - (table.sum(axis) ** 2).sum() for axis in (0, 1)])))
