"""The numbers and names of a table of any width: an array, a dict of columns, or a data frame of any library."""

import sys
from collections.abc import Mapping, Sized
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from jaxcopula._core.checks import MAX_ROWS, DataWarning, warn
from jaxcopula._core.names import listed
from jaxcopula.data.io.missing import Missing, all_codes, codes_by_column
from jaxcopula.data.io.series import NotNumbers, library, to_floats

Named = list[tuple[str, Any]]  # a column is whatever its library makes it
UNNAMED = ("x", "y")


@dataclass(frozen=True)
class Numbers:
    values: np.ndarray  # a float64 copy, with NaN where a value is missing
    names: list[str] | None
    index: Any = None  # pandas' labels of the rows
    realigned: bool = False  # whether the columns had different ones
    censored: np.ndarray | None = None  # flags, if some values were written as limits


def numeric_columns(data: object, missing: Missing = None, *, sift: bool = False) -> Numbers:
    """With `sift`, columns of dates or text are left out with a warning, and an array's are called "column 1", ..."""
    if isinstance(data, Sized) and getattr(data, "ndim", None) != 0 and len(data) > MAX_ROWS:
        raise ValueError(f"{len(data):,} rows are above the limit of {MAX_ROWS:,}")
    if isinstance(data, str | bytes) or hasattr(data, "__fspath__"):
        raise ValueError(f"data must be numbers, not the text {data!r}; read a file with jaxcopula.read_table first")
    if hasattr(data, "quiet_values"):
        raise ValueError("events have a rate and a selection of their own, so they go to fit, fit_vine or fit_margin")
    named = named_columns(data)
    if named is None:
        values = _array(data, missing, sift)
        return Numbers(np.asarray(values), None, censored=getattr(values, "censored", None))
    columns, left_out, paired = [], [], _paired(named)
    for (name, column), codes in zip(paired, codes_by_column(missing, [name for name, _ in named]), strict=True):
        try:
            columns.append((name, to_floats(column, f"column {name!r}", codes)))
        except NotNumbers as error:
            if not (sift and error.kind):
                raise
            left_out.append(f"{name!r} ({error.kind})")
    if left_out:
        warn(f"left out {', '.join(left_out[:12])}{', ...' * (len(left_out) > 12)}", DataWarning)
    if not columns:
        raise ValueError("the table has no column of numbers")
    shapes = [column.shape for _, column in columns]
    if len(set(shapes)) != 1 or len(shapes[0]) != 1:
        raise ValueError(f"columns must be flat and of one length, not of shapes {shapes}")
    values, indexes = np.stack([column for _, column in columns], axis=1), _indexes(paired)
    index = indexes[0] if indexes and all(each.equals(indexes[0]) for each in indexes) else None
    realigned = index is not None and not all(each.equals(index) for each in _indexes(named))
    flags, censored = [getattr(column, "censored", None) for _, column in columns], None
    if any(own is not None for own in flags):
        censored = np.column_stack([np.zeros(len(values)) if own is None else own for own in flags])
    return Numbers(np.asarray(values), [name for name, _ in columns], index, realigned, censored)


def named_columns(data: Any) -> Named | None:
    """None for an array or a list."""
    if isinstance(data, Mapping) or (hasattr(data, "items") and hasattr(data, "columns")):
        return [(str(name), column) for name, column in data.items()]  # pandas allows names that Narwhals does not
    if library(data) not in ("builtins", "numpy", "jax", "jaxlib"):
        import narwhals as nw  # slow to load

        if library(data) == "pyarrow" and hasattr(data, "schema"):
            data = sys.modules["pyarrow"].table(data)  # from a record batch
        frame = nw.from_native(data, pass_through=True)
        frame = frame.collect() if isinstance(frame, nw.LazyFrame) else frame
        if isinstance(frame, nw.DataFrame):
            return [(str(column.name), column.to_native()) for column in frame.iter_columns()]
    fields = getattr(data, "columns", None) or getattr(getattr(data, "dtype", None), "names", None)
    return [(str(name), data[name]) for name in fields] if fields else None


def numbered_names(width: int) -> list[str]:
    return [f"column {position}" for position in range(1, width + 1)]


def _array(data: object, missing: Missing, wide: bool) -> np.ndarray:
    values = to_floats(data, "data", all_codes(missing)._replace(values=()))
    if missing is not None and values.ndim == 2:
        names = UNNAMED if values.shape[1] == 2 and not wide else numbered_names(values.shape[1])
        for column, codes in zip(values.T, codes_by_column(missing, names), strict=True):
            codes.blank(column)
    return values


def _paired(named: Named) -> Named:
    """Series whose indexes differ, laid out on all their labels."""
    named = [(name, one.to_series() if library(one) == "xarray" and one.ndim == 1 else one) for name, one in named]
    indexes = _indexes(named)
    if all(index.equals(indexes[0]) for index in indexes[1:]):
        return named
    if len(indexes) < len(named):
        obstacle = "another column has none"
    elif not all(index.is_unique for index in indexes):
        obstacle = "labels repeat"
    elif len(labels := _union(indexes)) == sum(map(len, indexes)):
        obstacle = "they share no label"
    else:
        return [(name, series.reindex(labels)) for name, series in named]
    problem = f"the indexes of {listed([name for name, _ in named])} differ, and cannot pair them since {obstacle}"
    if len({np.shape(column) for _, column in named}) > 1:
        raise ValueError(f"{problem}; give them one index")
    warn(f"{problem}, so rows are paired by position; give them one index, or pass arrays", DataWarning)
    return named


def _indexes(named: Named) -> list[Any]:
    pandas = sys.modules.get("pandas")
    return [one.index for _, one in named if pandas and isinstance(one, pandas.Series)]


def _union(indexes: list[Any]) -> Any:
    """As dates with and without a time zone cannot be compared, they count as different."""
    try:
        return reduce(lambda first, second: first.union(second), indexes)
    except (TypeError, ValueError, NotImplementedError):
        return range(sum(map(len, indexes)))
