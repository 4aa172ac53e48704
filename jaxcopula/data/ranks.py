"""Ranks as intervals, so that ties need no breaking."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcopula._core.dispatch import in_jax, is_traced, xp
from jaxcopula.data.dataset import Data
from jaxcopula.data.frames import numeric_columns
from jaxcopula.data.marginal import cuts_at


def rank_intervals(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For `values` of shape (..., n, 2), integers `(low, high)` of that shape.

    An observation and its ties hold the ranks low + 1, ..., high in their column. Without ties, `high` is the rank.
    """
    if in_jax(values):
        by_column = jnp.vectorize(_traced_intervals, signature="(n)->(n),(n)")(jnp.swapaxes(values, -1, -2))
        return by_column[0].swapaxes(-1, -2), by_column[1].swapaxes(-1, -2)
    columns = np.ascontiguousarray(np.swapaxes(values, -1, -2))
    n = columns.shape[-1]
    order = np.argsort(columns, axis=-1)
    ordered = np.take_along_axis(columns, order, axis=-1)
    edge = np.ones((*columns.shape[:-1], n + 1), bool)
    edge[..., 1:-1] = ordered[..., 1:] != ordered[..., :-1]
    position = np.arange(n + 1)
    first = np.maximum.accumulate(np.where(edge, position, 0), axis=-1)[..., :-1]
    last = np.minimum.accumulate(np.where(edge, position, n)[..., ::-1], axis=-1)[..., -2::-1]
    low, high = np.empty_like(order), np.empty_like(order)
    np.put_along_axis(low, order, first, axis=-1)
    np.put_along_axis(high, order, last, axis=-1)
    return np.swapaxes(low, -1, -2), np.swapaxes(high, -1, -2)


def _traced_intervals(column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if len(column) <= 256:  # comparing every pair is vectorised, which sorting is not
        return (column[None] < column[:, None]).sum(1), (column[None] <= column[:, None]).sum(1)
    place = partial(xp.searchsorted, xp.sort(column), column)
    return place(side="left").astype(int), place(side="right").astype(int)


def pseudo_observations(values: Data) -> np.ndarray:
    """Mid-ranks over n + 1, within each column.

    Parameters
    ----------
    values : an array of shape (..., n, 2), which may be traced; or a table in any form that `fit` takes

    Returns
    -------
    An array of that shape, with values strictly between 0 and 1. A missing value stays NaN, and is not counted in n.

    Examples
    --------
    >>> jc.pseudo_observations(np.array([[5, 1], [7, 1], [6, 0]])).tolist()
    [[0.25, 0.625], [0.75, 0.625], [0.5, 0.25]]
    """
    # Whole numbers, dates and text are ranked as they are; floats would tie large numbers.
    exact = isinstance(values, np.ndarray) and values.dtype.kind in "biumMSU" and not np.ma.isMaskedArray(values)
    if is_traced_data(values):
        table = traced_table(values)
    else:
        table = np.asarray(values) if exact else numeric_columns(values).values
    if table.ndim == 1:
        return pseudo_observations(table[:, None])[:, 0]
    low, high = rank_intervals(table)  # NaN sorts last
    absent = table != table
    return xp.where(absent, np.nan, (low + high + 1) / (2 * ((~absent).sum(-2, keepdims=True) + 1)))


def is_traced_data(values: object) -> bool:
    """Whether it is a traced array, or a dict of them."""
    return is_traced(list(values.values()) if isinstance(values, dict) else [values] * isinstance(values, jax.Array))


def traced_table(values: Any) -> np.ndarray:
    return xp.stack(list(values.values()), axis=-1) if isinstance(values, dict) else values


def sample_rho(values: np.ndarray) -> np.ndarray:
    """Spearman's rho of (..., n, 2) `values`, with mid-ranks for ties."""
    u, v = np.moveaxis(pseudo_observations(values) - 0.5, -1, 0)
    return (u * v).sum(-1) / np.sqrt((u * u).sum(-1) * (v * v).sum(-1))


def rank_cuts(ordered: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """0, n and both ends of the tie group at each of `ranks`: places to cut a sorted column that split no tie."""
    _, counts = np.unique(ordered, return_counts=True)
    return np.append(0, counts.cumsum())[cuts_at(counts, ranks)]


def cut_cells(column: np.ndarray, ordered: np.ndarray, cuts: np.ndarray) -> np.ndarray:
    """Which piece between `cuts` holds each value."""
    return np.searchsorted(ordered[cuts[1:] - 1], column)


def padded_length(n: int) -> int:
    """A power of two, so that likelihoods that keep the rows share a compiled program among similar sizes."""
    return max(128, 1 << (n - 1).bit_length())


def pad(array: np.ndarray, value: float = 0) -> np.ndarray:
    """Pad the last axis, which runs over the rows."""
    n = array.shape[-1]
    return np.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, padded_length(n) - n)], constant_values=value)
