"""Checked pairs of numbers, from arrays, lists and data frames."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from jaxcopula.arrays import read_only, standard_order
from jaxcopula.checks import MIN_ROWS, DataWarning, warn
from jaxcopula.data.frames import UNNAMED, numeric_columns
from jaxcopula.tables.missing import Missing, is_watchful
from jaxcopula.tables.suspects import warn_of_codes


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
    names: tuple[str, str] = UNNAMED
    dropped: int = 0
    partial: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.values)

    @property
    def with_partial(self) -> np.ndarray:
        """All that is known of the margins."""
        return self.values if self.partial is None else np.concatenate([self.values, self.partial])

    def swapped(self) -> "Observations":
        partial = None if self.partial is None else self.partial[:, ::-1]
        return replace(self, values=self.values[:, ::-1], names=self.names[::-1], partial=partial)


class Frame(Protocol):
    """A data frame of any library."""

    @property
    def columns(self) -> object: ...


Data = ArrayLike | Frame | Mapping[str, ArrayLike] | Observations


def observe(data: Data, missing: Missing = None, *, quiet: bool = False, partial: bool = False) -> Observations:
    """Check `data` for fitting and drop its incomplete rows, with warnings unless `quiet`.

    With `partial`, the rows that have one value are set aside for the margins.
    """
    if isinstance(data, Observations):
        return data
    rows = complete_rows(data, missing, quiet=quiet, partial=partial)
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


def complete_rows(data: Data, missing: Missing = None, *, quiet: bool = False, partial: bool = False) -> Observations:
    """Like `observe`, without the conditions that only a fit needs."""
    _require_two_columns(data)
    values, names = numeric_columns(data, missing)
    _require_two_columns(values)
    first, second = names or UNNAMED
    if not quiet and is_watchful(missing):
        warn_of_codes(first, values[:, 0])
        warn_of_codes(second, values[:, 1])
    dropped, halves = 0, None
    if not np.isfinite(values).all():
        require_finite(values, (first, second))
        complete = ~np.isnan(values).any(axis=1)
        dropped = int((~complete).sum())
        halves = read_only(values[np.isnan(values).sum(1) == 1]) if partial else None
        if not quiet:
            kept = "; a lone value still informs its margin" if halves is not None and len(halves) else ""
            warn(f"dropped {dropped} of {len(values)} rows with a missing value{kept}", DataWarning)
        values = values[complete]
    return Observations(read_only(values), (first, second), dropped, halves)


def require_finite(values: np.ndarray, names: Sequence[str]) -> None:
    """Or missing."""
    if np.isinf(values).any():
        row, column = np.argwhere(np.isinf(values))[0]
        raise ValueError(f"column {names[column]!r} has an infinite value, at row index {row}")


def _require_two_columns(data: object) -> None:
    shape = getattr(data, "shape", None)
    if shape is None or (len(shape) == 2 and shape[1] == 2) or getattr(getattr(data, "dtype", None), "names", None):
        return
    hint = '; to fit two columns, pass {"x": x, "y": y}' if len(shape) == 1 else ""
    if len(shape) == 2 and shape[0] == 2:
        hint = "; it looks transposed, so pass its transpose, or a dict of the two columns"
    elif len(shape) == 2 and shape[1] > 2:
        hint = "; choose two columns, or use fit_pairs"
    elif len(shape) == 3:
        hint = "; use fit_many for a batch of data sets"
    raise ValueError(f"data must have shape (n, 2), one row per observation, not {tuple(shape)}{hint}")
