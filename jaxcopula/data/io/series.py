"""One column of any library, or any array, as float64 with NaN where a value is missing."""

import sys
from contextlib import suppress
from datetime import date, time, timedelta
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxcopula._core.checks import DataWarning, warn
from jaxcopula.data.io.cells import BOOLEANS, qualified
from jaxcopula.data.io.column import Censored, censoring_notice
from jaxcopula.data.io.missing import Codes

if TYPE_CHECKING:
    import narwhals as nw

_SAMPLE = 500


class NotNumbers(ValueError):
    """`kind` says what the column is instead, and is None if it is numbers with a stray cell."""

    def __init__(self, message: str, kind: str | None = None) -> None:
        super().__init__(message)
        self.kind = kind


def library(value: object) -> str:
    return type(value).__module__.partition(".")[0]


def to_floats(data: object, where: str, codes: Codes) -> np.ndarray:
    """A copy. Ordered categories count by their order, and durations in seconds. `where` names it in an error.

    If it has limits such as "<0.8", it is `Censored`.
    """
    if isinstance(data, Censored) and data.censored is not None:
        return Censored.of(codes.blank(np.array(data, np.float64)), data.censored)
    series = _as_series(data)
    if series is None:
        return codes.blank(_from_cells(data, _mask(data), where, codes))
    import narwhals as nw

    # Older Polars calls every categorical ordered, by the order of its first rows.
    if nw.is_ordered_categorical(series) and (library(data) != "polars" or series.dtype == nw.Enum):
        return _by_order(series, codes)
    cells = series.to_list() if series.dtype == nw.Categorical else series.to_numpy()
    return codes.blank(_from_cells(cells, series.is_null().to_numpy(), where, codes))


def _as_series(data: Any) -> "nw.Series[Any] | None":
    if library(data) in ("builtins", "numpy", "jax", "jaxlib"):
        return None
    import narwhals as nw  # slow to load

    if library(data) == "pandas" and data.ndim == 1:
        data = sys.modules["pandas"].Series(data)  # an index, or what qcut makes of an array
        if hasattr(data.dtype, "pyarrow_dtype") and hasattr(data.dtype.pyarrow_dtype, "index_type"):
            data = sys.modules["pyarrow"].chunked_array(data.array.__arrow_array__())  # a dictionary, with no `cat`
    elif library(data) == "pyarrow" and isinstance(data, sys.modules["pyarrow"].Array):
        data = sys.modules["pyarrow"].chunked_array([data])
    series = nw.from_native(data, allow_series=True, pass_through=True)
    return series if isinstance(series, nw.Series) else None


def _mask(data: Any) -> np.ndarray | None:
    if hasattr(data, "isna"):
        return np.asarray(data.isna())
    return np.ma.getmaskarray(data) if np.ma.isMaskedArray(data) else None


def _by_order(series: "nw.Series[Any]", codes: Codes) -> np.ndarray:
    """Labels that are rising numbers keep their values. Any others become their places, from 1."""
    labels = [label for label in _categories(series) if not (codes.is_mark(label) or label in codes.values)]
    values = np.arange(1.0, len(labels) + 1)
    with suppress(TypeError, ValueError):
        if (np.diff(own := np.array([float(label) for label in labels])) > 0).all():
            values = own
    by_label = dict(zip(labels, values.tolist(), strict=True))
    return np.array([by_label.get(label, np.nan) for label in series.to_list()], np.float64)


def _categories(series: "nw.Series[Any]") -> list[Any]:
    if (declared := getattr(series.dtype, "categories", None)) is not None:
        return list(declared)
    array = series.to_arrow()
    return (array.combine_chunks() if hasattr(array, "chunks") else array).dictionary.to_pylist()


def _from_cells(data: object, missing: np.ndarray | None, where: str, codes: Codes) -> np.ndarray:
    try:
        cells = np.asarray(data)
    except ValueError:
        raise ValueError(f"{where} has no regular shape: its rows differ in length") from None
    if cells.dtype.kind in "cM":
        kind = "dates" if cells.dtype.kind == "M" else None
        raise NotNumbers(f"{where} must hold real numbers, not {cells.dtype}", kind)
    if cells.dtype.kind == "m":
        values = np.asarray(cells.astype("m8[s]") if cells.dtype in ("m8[Y]", "m8[M]") else cells) / np.timedelta64(
            1, "s"
        )
    elif cells.dtype.kind in "biuf":
        values = cells.astype(np.float64)
    else:
        values, sides = np.full(cells.shape, np.nan), np.zeros(cells.shape, np.int8)
        for index, cell in np.ndenumerate(cells):
            if missing is not None and missing[index]:
                continue
            if (value := _number(cell, codes)) is None:
                place = ", ".join(f"{axis} index {i}" for axis, i in zip(("row", "column"), index, strict=False))
                advice = "; if it marks a missing value, name it in missing=" if isinstance(cell, str) else ""
                message = f"{where} holds {str(cell)!r}, which is not a number, at {place or 'top'}{advice}"
                raise NotNumbers(message, _kind(cells if missing is None else cells[~missing], cell, codes))
            values[index], sides[index] = value, qualified(cell)[1] if isinstance(cell, str) else 0
        if sides.any():
            warn(censoring_notice(where, sides), DataWarning)
        values = Censored.of(values, sides)
    if missing is not None:
        values[missing] = np.nan
    return values


def _number(cell: Any, codes: Codes) -> float | None:
    if cell is None or type(cell).__name__ in ("NAType", "NaTType") or codes.is_mark(cell):
        return np.nan
    if isinstance(cell, timedelta):
        return cell.total_seconds()
    if isinstance(cell, str):
        bare, side, flag = qualified(cell)
        cell = bare if side and not flag else BOOLEANS.get(cell.strip().lower(), cell)
    try:
        return float(cell)
    except (TypeError, ValueError):
        return None


def _kind(cells: np.ndarray, example: object, codes: Codes) -> str | None:
    sample = cells.ravel()[:: cells.size // _SAMPLE | 1]
    if 2 * sum(_number(cell, codes) is None for cell in sample) <= len(sample):
        return None
    is_date = isinstance(example, date | time) or type(example).__name__ == "Period"
    return "dates" if is_date else f"text, such as {str(example)[:30]!r}"
