"""A table of many columns, with its missing values still in place."""

from dataclasses import dataclass, replace

import numpy as np

from jaxcopula.arrays import read_only
from jaxcopula.checks import DataWarning, warn
from jaxcopula.data.described import About, described_table
from jaxcopula.data.design import Design
from jaxcopula.data.frames import numbered_names
from jaxcopula.data.observations import Observations, fit_for_use, require_finite, usable_rows
from jaxcopula.tables.missing import is_watchful
from jaxcopula.tables.suspects import warn_of_codes

MOST_REPEATED = 2_000_000  # rows that frequencies may stand for, where they are written out


@dataclass(frozen=True, eq=False)
class Table:
    """Named columns.

    Attributes
    ----------
    values : (n, d) float64 array, with NaN where a value is missing
    design : the censoring, weights, frequencies and time order of the rows
    dropped : how many rows were left out for having no value at all
    """

    values: np.ndarray
    names: tuple[str, ...]
    design: Design = Design()
    dropped: int = 0

    def __len__(self) -> int:
        return len(self.values)

    @property
    def with_partial(self) -> np.ndarray:
        return self.values

    def pair(self, first: int, second: int, partial: bool = False) -> Observations:
        """The rows that have both of two columns; with `partial`, those that have one are set aside."""
        both, names = [first, second], (self.names[first], self.names[second])
        return usable_rows(self.values[:, both], names, self.design.of_columns(both), partial)


def wide_table(data: object, about: About, most_columns: int) -> Table:
    """Its design is not checked yet. Columns of dates or text are left out with a warning."""
    numbers, design = described_table(data, about, wide=True)
    values = numbers.values
    if values.ndim != 2 or values.shape[1] < 2:
        raise ValueError(f"the table must have shape (n, k) with at least two columns, not {values.shape}")
    if (width := values.shape[1]) > most_columns:
        hint = "; or, if it is transposed, pass its transpose" * (len(values) < width)
        raise ValueError(f"{width:,} columns are above the limit of {most_columns}; choose some (--columns){hint}")
    names = numbers.names or numbered_names(width)
    if len(set(names)) < width:
        raise ValueError(f"two columns are called {max(names, key=names.count)!r}; give each its own name")
    require_finite(values, names)
    if is_watchful(about.missing):
        for name, column in zip(names, values.T, strict=True):
            warn_of_codes(name, column)
    return Table(values, tuple(names), design)


def usable_table(table: Table, least_shared: int) -> Table:
    """Its rows that have a value and weigh something, with frequencies written out, if every pair has enough."""
    absent, counted = np.isnan(table.values), table.design.counted(len(table))
    places, dropped = np.flatnonzero(counted & ~absent.all(1)), table.design.total(counted & absent.all(1))
    values, design = table.values[places], table.design.for_rows(places, absent)
    if design.frequencies is not None:
        if (total := design.frequencies.sum()) > MOST_REPEATED:
            raise ValueError(
                f"the frequencies add up to {total:,.0f}, above the limit of {MOST_REPEATED:,} for more than two "
                "columns, where each repeated row is written out"
            )
        repeated = np.repeat(np.arange(len(values)), design.frequencies.astype(int))
        values, design = values[repeated], replace(design, frequencies=None).take(repeated)
    usable = Table(read_only(values), table.names, design, dropped)
    _require_shared_rows(usable, least_shared)
    for axis in range(len(table.names)):
        fit_for_use(usable.pair(axis, axis))
    if dropped:
        warn(f"dropped {dropped} of {len(usable) + dropped} rows that have no value at all", DataWarning)
    return usable


def _require_shared_rows(table: Table, least: int) -> None:
    if len(table) < least:
        raise ValueError(f"too few rows: {len(table)}; a fit of more than two columns needs at least {least}")
    present = 1.0 * ~np.isnan(table.values)
    shared = (present.T @ present).astype(int)
    if (own := shared.diagonal()).min() < least:
        raise ValueError(f"column {table.names[own.argmin()]!r} has only {own.min()} values, and needs {least}")
    if shared.min() < least:
        first, second = (table.names[axis] for axis in divmod(int(shared.argmin()), len(shared)))
        raise ValueError(
            f"columns {first!r} and {second!r} have only {shared.min()} rows in common, and need {least} to show how "
            "they depend on each other; leave one of them out"
        )
