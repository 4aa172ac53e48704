"""Checked pairs of numbers, from arrays, lists and data frames."""

from collections.abc import Mapping, Sequence, Sized
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from jaxcopula.arrays import read_only, standard_order
from jaxcopula.checks import MAX_ROWS, MIN_ROWS, DataWarning, warn


@dataclass(frozen=True, eq=False)
class Observations:
    """The complete rows of two columns.

    Attributes
    ----------
    values : (n, 2) float64 array, read-only
    names : the two column names
    dropped : how many rows were left out for a missing value
    partial : (k, 2) those of them that have one value, with NaN for the other. Only a fit with `tails` keeps them.
    """

    values: np.ndarray
    names: tuple[str, str] = ("x", "y")
    dropped: int = 0
    partial: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.values)

    @property
    def with_partial(self) -> np.ndarray:
        """All that is known of the margins."""
        return self.values if self.partial is None else np.concatenate([self.values, self.partial])


class Frame(Protocol):
    """A data frame of any library."""

    @property
    def columns(self) -> object: ...


Data = ArrayLike | Frame | Mapping[str, ArrayLike] | Observations


def observe(data: Data, *, quiet: bool = False, partial: bool = False) -> Observations:
    """Check `data` for fitting and drop its incomplete rows, with a warning unless `quiet`.

    With `partial`, the rows that have one value are set aside for the margins.
    """
    if isinstance(data, Observations):
        return data
    rows = complete_rows(data, quiet=quiet, partial=partial)
    if len(rows) < MIN_ROWS:
        after = f" after dropping {rows.dropped} with a missing value" if rows.dropped else ""
        raise ValueError(f"too few rows: {len(rows)}{after}; a fit needs at least {MIN_ROWS}")
    for name, column in zip(rows.names, rows.values.T, strict=True):
        if (column == column[0]).all():
            raise ValueError(f"column {name!r} is constant (every value is {column[0]:g}), so it shows no dependence")
    return rows


def sorted_rows(data: Data) -> np.ndarray:
    """The values of `observe(data)` in the standard order."""
    return standard_order(observe(data).values)


def complete_rows(data: Data, *, quiet: bool = False, partial: bool = False) -> Observations:
    """Like `observe`, without the conditions that only a fit needs."""
    _require_two_columns(data)
    values, names = numeric_columns(data)
    _require_two_columns(values)
    first, second = names or ("x", "y")
    dropped, halves = 0, None
    if not np.isfinite(values).all():
        if np.isinf(values).any():
            row, column = np.argwhere(np.isinf(values))[0]
            raise ValueError(f"column {(first, second)[column]!r} has an infinite value, at row index {row}")
        complete = ~np.isnan(values).any(axis=1)
        dropped = int((~complete).sum())
        halves = read_only(values[np.isnan(values).sum(1) == 1]) if partial else None
        if not quiet:
            kept = "; a lone value still informs its margin" if halves is not None and len(halves) else ""
            warn(f"dropped {dropped} of {len(values)} rows with a missing value{kept}", DataWarning)
        values = values[complete]
    return Observations(read_only(values), (first, second), dropped, halves)


def numeric_columns(data: Data) -> tuple[np.ndarray, list[str] | None]:
    """A float64 copy of a table of any width, with NaN where a value is missing, and its column names."""
    if isinstance(data, Sized) and getattr(data, "ndim", None) != 0 and len(data) > MAX_ROWS:
        raise ValueError(f"{len(data):,} rows are above the limit of {MAX_ROWS:,}")
    if isinstance(data, str | bytes) or hasattr(data, "__fspath__"):
        raise ValueError(f"data must be numbers, not the text {data!r}; read a file with jaxcopula.read_table first")
    named = _named_columns(data)
    if named is None:
        return _floats(data, None), None
    columns = [_floats(column, name) for name, column in named]
    if len({column.shape for column in columns}) != 1 or columns[0].ndim != 1:
        raise ValueError(f"columns must be flat and of one length, not of shapes {[c.shape for c in columns]}")
    return np.stack(columns, axis=1), [name for name, _ in named]


def _require_two_columns(data: object) -> None:
    shape = getattr(data, "shape", None)
    if shape is None or (len(shape) == 2 and shape[1] == 2) or getattr(getattr(data, "dtype", None), "names", None):
        return
    hint = ""
    if len(shape) == 2 and shape[0] == 2:
        hint = "; it looks transposed, so pass its transpose"
    elif len(shape) == 2 and shape[1] > 2:
        hint = "; choose two columns, or use fit_pairs"
    elif len(shape) == 3:
        hint = "; use fit_many for a batch of data sets"
    raise ValueError(f"data must have shape (n, 2), one row per observation, not {tuple(shape)}{hint}")


def _named_columns(data: Any) -> Sequence[tuple[str, Any]] | None:
    if isinstance(data, Mapping) or (hasattr(data, "columns") and hasattr(data, "items")):
        return [(str(name), column) for name, column in data.items()]
    fields = getattr(data, "columns", None) or getattr(getattr(data, "dtype", None), "names", None)
    return [(str(name), data[name]) for name in fields] if fields else None


def _floats(data: Any, name: str | None) -> np.ndarray:
    where = "data" if name is None else f"column {name!r}"
    missing = np.ma.getmaskarray(data) if np.ma.isMaskedArray(data) else None
    if hasattr(data, "isna"):
        missing = np.asarray(data.isna())
    try:
        cells = np.asarray(data)
    except ValueError:
        raise ValueError(f"{where} has no regular shape: its rows differ in length") from None
    if cells.dtype.kind in "cmM":
        raise ValueError(f"{where} must hold real numbers, not {cells.dtype}")
    if cells.dtype.kind in "biuf":
        values = cells.astype(np.float64)
    else:
        values = np.full(cells.shape, np.nan)
        for index, cell in np.ndenumerate(cells):
            if cell is None or type(cell).__name__ == "NAType" or (missing is not None and missing[index]):
                continue
            try:
                values[index] = float(cell)
            except (TypeError, ValueError):
                place = ", ".join(f"{axis} index {i}" for axis, i in zip(("row", "column"), index, strict=False))
                raise ValueError(f"{where} holds {str(cell)!r}, which is not a number, at {place or 'top'}") from None
    if missing is not None:
        values[missing] = np.nan
    return values
