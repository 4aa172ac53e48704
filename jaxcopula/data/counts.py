"""Tables of cell counts, the sufficient statistic of the indicator model. Rows belong to the first column."""

from collections.abc import Sequence
from typing import cast

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxcopula._core.arrays import floats
from jaxcopula._core.checks import MAX_ORDER, whole_number
from jaxcopula._core.dispatch import in_jax, xp
from jaxcopula._core.special import matmul
from jaxcopula.copulas.bases import Indicator
from jaxcopula.data.assumptions import Margins, check_margins, is_known, margins_kind
from jaxcopula.data.batches import stack_to_uniform, stacks
from jaxcopula.data.dataset import Data, Dataset, observe, require_plain
from jaxcopula.data.known import check_known
from jaxcopula.data.ranks import is_traced_data, rank_intervals, traced_table

Table = np.ndarray[tuple[int, int], np.dtype[np.float64]]
# One table or a stack of them, as far as a type can tell them apart.
OneTable = np.ndarray[tuple[int, int], np.dtype[np.number]] | Sequence[Sequence[float]]
Tables = np.ndarray[tuple[int, int, int], np.dtype[np.number]] | Sequence[OneTable]


def cell_counts(data: Data, m: int = 6, margins: Margins = "empirical") -> Table:
    """How many rows fall in each of m x m equal cells.

    Parameters
    ----------
    data : two columns, in any form that `fit` takes, or a traced array (n, 2)
    m : cells along each axis
    margins : "empirical", "uniform" or a pair of SciPy distributions

    Returns
    -------
    An (m, m) array. Tied rows are spread over their rank rectangle, so counts may be fractions.

    Examples
    --------
    >>> jc.cell_counts([[1, 40], [2, 30], [3, 10], [4, 20]], m=2).tolist()
    [[0.0, 2.0], [2.0, 0.0]]
    """
    check_margins(margins)
    if margins_kind(margins) in ("rank", "histogram"):
        raise ValueError(f"with {margins_kind(margins)} margins the counts are not fixed; use empirical or known ones")
    m = whole_number("m", m, 1, MAX_ORDER)
    if is_traced_data(data):
        return _traced_counts(traced_table(data), m, margins)
    datasets = [require_plain(observe(data), "a table of counts")]
    if is_known(margins):
        check_known(datasets, margins)
    return count_all(datasets, m, margins)[0]


def _traced_counts(values: np.ndarray, m: int, margins: Margins) -> Table:
    """Rows with a missing value are left out. Points outside the unit square give NaN."""
    if values.ndim != 2 or values.shape[1] != 2:
        raise ValueError(f"the data must have the shape (n, 2), not {values.shape}; for a stack, use vmap")
    if margins_kind(margins) not in ("empirical", "uniform"):
        raise ValueError('SciPy\'s margins do not trace; apply their cdfs in JAX, and pass margins="uniform"')
    present = (values == values).all(1, keepdims=True)
    if margins == "empirical":
        low, high = rank_intervals(xp.where(present, values, np.nan))
        return counts_of(present[..., None] * rank_shares(low, high, present.sum(), m))
    counts = counts_of(present[..., None] * cell_shares(xp.where(present, values, 0.5), m))
    return cast(Table, xp.where((((values < 0) | (values > 1)) & present).any(), np.nan, counts))


def cell_shares(points: np.ndarray, m: int) -> np.ndarray:
    """Along a new last axis, 1 for the cell that holds each of the traced `points`."""
    return cast(np.ndarray, jax.nn.one_hot(Indicator(m).cell(points), m, dtype=float))


def counts_of(shares: np.ndarray) -> Table:
    """From each row's `shares` (n, 2, m) of its columns' cells."""
    return cast(Table, matmul(shares[:, 0].T, shares[:, 1]))


def count_all(datasets: Sequence[Dataset], m: int, margins: Margins) -> np.ndarray:
    """The counts of each data set, of shape (k, m, m)."""
    known = is_known(margins)
    counts = np.empty((len(datasets), m, m))
    for indices, values in stacks(datasets):
        if known:
            counts[indices] = uniform_counts(stack_to_uniform(values, margins, datasets[0].names), m)
        else:
            counts[indices] = rank_counts(values, m)
    return counts


def uniform_counts(points: np.ndarray, m: int) -> np.ndarray:
    """Counts (k, m, m) of `points` (k, n, 2) in the unit square."""
    return tabulate(Indicator(m).cell(points), m)


def rank_counts(samples: np.ndarray, m: int) -> np.ndarray:
    """Counts (k, m, m) of the pseudo-observations rank / (n + 1) of `samples` (k, n, 2), binned in integers."""
    n = samples.shape[1]
    low, high = rank_intervals(samples)
    first, last = ((low + 1) * m - 1) // (n + 1), (high * m - 1) // (n + 1)
    if (first == last).all():
        return tabulate(first, m)
    # A tie group is either inside one cell or alone in crossing its edges, so first + last names its pattern.
    pattern = first + last
    bounds = np.zeros((2, len(samples), 2, 2 * m - 1, 1), int)
    where = np.arange(len(samples))[:, None, None], np.arange(2), pattern, 0
    bounds[0][where], bounds[1][where] = low, high
    shares = rank_shares(bounds[0, ..., 0], bounds[1, ..., 0], n, m)
    return np.swapaxes(shares[:, 0], 1, 2) @ tabulate(pattern, 2 * m - 1) @ shares[:, 1]


def rank_shares(low: np.ndarray, high: np.ndarray, n: int, m: int) -> np.ndarray:
    """Along a new last axis, the share of the ranks low + 1, ..., high whose pseudo-observations are in each cell."""
    edges = (np.arange(m + 1) * (n + 1) // m).reshape(*[1] * low.ndim, -1)
    overlap = xp.diff(xp.clip(edges, low[..., None], high[..., None]), axis=-1)
    return overlap / xp.maximum(high - low, 1)[..., None]


def tabulate(cells: np.ndarray, size: int, weights: np.ndarray | None = None) -> np.ndarray:
    """Counts (k, size, size) of the integer pairs `cells` (k, n, 2), which may have flat `weights`."""
    flat = (np.arange(len(cells))[:, None] * size + cells[..., 0]) * size + cells[..., 1]
    length = {"length" if in_jax(flat) else "minlength": len(cells) * size**2}
    return xp.bincount(flat.ravel(), weights, **length).reshape(-1, size, size).astype(np.float64)  # type: ignore[call-overload]


def checked_counts(counts: ArrayLike | Tables, least_order: int = 2) -> np.ndarray:
    """`counts` as float64 of shape (m, m) or (k, m, m), after checking them."""
    try:
        table = floats(cast(ArrayLike, counts))
    except (TypeError, ValueError):
        raise ValueError("counts must be a square table of numbers, or a stack of such tables") from None
    if table.ndim not in (2, 3) or table.shape[-1] != table.shape[-2] or not len(table):
        raise ValueError(
            f"counts must be square, of shape (m, m) or (k, m, m), not {table.shape}; for raw data use fit"
        )
    whole_number("m", table.shape[-1], least_order, MAX_ORDER)
    if not np.isfinite(table).all():
        raise ValueError("counts must be finite: found a missing or infinite value")
    if (table < 0).any():
        raise ValueError(f"counts must not be negative: found {table.min():g}")
    if table.max() > 1e11:
        raise ValueError(f"a count of {table.max():g} is above the limit of 1e11")
    return table
