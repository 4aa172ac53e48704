"""Checked rows of numbers in any number of columns, from arrays, lists and data frames."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from jaxcopula._core.arrays import read_only, standard_order
from jaxcopula._core.checks import MIN_ROWS, DataWarning, warn
from jaxcopula._core.seeds import digests
from jaxcopula.data.design import LEFT, PLAIN, RIGHT, About, Design, described_table
from jaxcopula.data.frames import UNNAMED, named_columns, numbered_names
from jaxcopula.data.io.missing import is_watchful
from jaxcopula.data.io.suspects import warn_of_codes
from jaxcopula.data.marginal import Marginal

_EDGE = 1e-10
_FEWEST_SORTED = 10  # fewer rows may be in order by chance


@dataclass(frozen=True, eq=False)
class Dataset:
    """The rows that a copula is fitted to.

    Attributes
    ----------
    values : (n, d) float64 array, read-only. A pair's rows are complete; a wider table has NaN for a missing value.
    names : those of the columns
    dropped : how many rows were left out for missing values
    partial : (k, 2) those of a pair's that have one value, with NaN for the other. Only a fit with `tails` keeps them.
    design : the censoring, weights, frequencies and time order of the rows `with_partial`
    inflation : for rows that are themselves estimates, as in a vine's later trees, what that multiplies a variance by
    """

    values: np.ndarray
    names: tuple[str, ...] = UNNAMED
    dropped: int = 0
    partial: np.ndarray | None = None
    design: Design = Design()
    inflation: float = 1.0

    def __len__(self) -> int:
        return len(self.values)

    @property
    def with_partial(self) -> np.ndarray:
        """All that is known of the margins."""
        return self.values if self.partial is None else np.concatenate([self.values, self.partial])

    def pair(self, first: int, second: int, partial: bool = False) -> "Dataset":
        """The rows of a wide table that have both of two columns; with `partial`, those that have one are set aside."""
        both, names = [first, second], (self.names[first], self.names[second])
        return usable_rows(self.values[:, both], names, self.design.of_columns(both), partial)

    def swapped(self) -> "Dataset":
        partial = None if self.partial is None else self.partial[:, ::-1]
        return replace(
            self,
            values=self.values[:, ::-1],
            names=self.names[::-1],
            partial=partial,
            design=self.design.of_columns([1, 0]),
        )

    @property
    def total(self) -> int:
        """How many complete rows they stand for."""
        frequencies = self.design.frequencies
        return len(self) if frequencies is None else round(frequencies[: len(self)].sum())

    @property
    def complete_design(self) -> Design:
        """That of the complete rows alone."""
        return self.design.take(slice(len(self)))

    def stream(self) -> int:
        """A digest for seeding, which neither the order of the rows nor the units of a column change."""
        if len(self.names) > 1:
            places = np.transpose([np.unique(column, return_inverse=True)[1] for column in self.values.T])
        else:  # its ranks would be those of any other column
            places = (self.values / 2 - self.values.min() / 2) / np.ptp(self.values / 2)
        return int(digests([standard_order(places)[None]])[0])

    def marginal(self, axis: int) -> Marginal:
        """Of the complete rows."""
        return Marginal.of(self.values, self.complete_design, axis)


class Frame(Protocol):
    """A data frame of any library."""

    @property
    def columns(self) -> object: ...


Data = ArrayLike | Frame | Mapping[str, ArrayLike] | Dataset


def observe(data: Data, about: About = PLAIN, *, quiet: bool = False, partial: bool = False) -> Dataset:
    """Check `data` for fitting and drop its incomplete rows, with warnings unless `quiet`.

    With `partial`, the rows that have one value are set aside for the margins.
    """
    if isinstance(data, Dataset):
        _require_two_columns(data.values)
        if about.given():
            raise ValueError(f"these rows are already described, so {about.given()[0]} needs their `values` instead")
        return data
    return fit_for_use(complete_rows(data, about, quiet=quiet, partial=partial))


def fit_for_use(rows: Dataset) -> Dataset:
    """The same rows, after checking that they can show a dependence."""
    if rows.total < MIN_ROWS:
        after = f" after dropping {rows.dropped} with a missing value" if rows.dropped else ""
        raise ValueError(f"too few rows: {rows.total}{after}; a fit needs at least {MIN_ROWS}")
    if (weights := rows.complete_design.weights) is not None:
        masses = rows.complete_design.masses(len(rows))
        if (effective := masses.sum() ** 2 / (masses @ weights)) < MIN_ROWS:
            raise ValueError(
                f"the weights are so uneven that the effective sample size is {effective:.1f}; a fit needs {MIN_ROWS}"
            )
    for axis, (name, column) in enumerate(zip(rows.names, rows.values.T, strict=True)):
        if (column == column[0]).all():
            lack = "it shows no dependence" if len(rows.names) > 1 else "it has no spread to fit"
            raise ValueError(f"column {name!r} is constant (every value is {column[0]:g}), so {lack}")
        if rows.design.censored is not None and len(rows.marginal(axis).values) < 2:
            raise ValueError(f"column {name!r} has under two distinct values that are not censored; 1 means censored")
        if rows.design.times is not None and len(rows) >= _FEWEST_SORTED and is_sorted(column[:, None]).all():
            raise ValueError(f"serial=True needs a stationary series in time order, but column {name!r} is sorted")
    return rows


def is_sorted(values: np.ndarray) -> np.ndarray:
    """For (..., n, k) values, whether each column is."""
    steps = np.diff(values, axis=-2)
    return np.asarray((steps >= 0).all(-2) | (steps <= 0).all(-2))


def sorted_rows(data: Data) -> np.ndarray:
    """The values of `observe(data)` in the standard order."""
    return standard_order(require_plain(observe(data), "this estimator").values)


def require_plain(rows: Dataset, user: str) -> Dataset:
    if rows.design:
        raise ValueError(f"{user} needs independent, exact rows of equal weight, which these are not")
    return rows


def complete_rows(data: Data, about: About = PLAIN, *, quiet: bool = False, partial: bool = False) -> Dataset:
    """Like `observe`, without the conditions that only a fit needs."""
    if not about.given():  # or some of its columns may only describe the rows
        _require_two_columns(data)
    table, design = described_table(data, about)
    _require_two_columns(table.values)
    first, second = table.names or UNNAMED
    require_finite(table.values, (first, second))
    if not quiet and is_watchful(about.missing):
        warn_of_codes(first, table.values[:, 0])
        warn_of_codes(second, table.values[:, 1])
    rows = usable_rows(table.values, (first, second), design, partial)
    if rows.dropped and not quiet:
        kept = "; a lone value still informs its margin" if rows.partial is not None and len(rows.partial) else ""
        warn(f"dropped {rows.dropped} of {rows.total + rows.dropped} rows with a missing value{kept}", DataWarning)
    return rows


def usable_rows(values: np.ndarray, names: tuple[str, ...], design: Design, partial: bool) -> Dataset:
    """Those that are complete, and weigh something. The design follows its rows."""
    absent, partial = np.isnan(values), partial and design.truncated is None
    if not (design or absent.any()):
        return Dataset(read_only(values), names)
    counted, lacking = design.counted(len(values)), absent.sum(1)
    complete = np.flatnonzero(counted & (lacking == 0))
    halves = np.flatnonzero(counted & (lacking == 1) & partial)
    dropped = design.total(counted & (lacking > 0))
    places = np.concatenate([complete, halves])
    lone = read_only(values[halves]) if partial and absent.any() else None
    return Dataset(read_only(values[complete]), names, dropped, lone, design.for_rows(places, absent))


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
        hint = "; choose two columns, or use fit_pairs or fit_vine"
    elif len(shape) == 3:
        hint = "; use fit_many for a batch of data sets"
    raise ValueError(f"data must have shape (n, 2), one row per observation, not {tuple(shape)}{hint}")


def one_column(data: object, about: About) -> Dataset:
    """Check the values of a single column for fitting, and drop those that are missing."""
    if named_columns(data) is None and np.ndim(data) == 1:  # type: ignore[arg-type]
        name = getattr(data, "name", None)
        data = {name if isinstance(name, str) and name else UNNAMED[0]: data}
    if isinstance(about.censored, str) or (named_columns(about.censored) is None and np.ndim(about.censored) == 1):  # type: ignore[arg-type]
        about = about._replace(censored={"1": about.censored})  # type: ignore[dict-item]
    table, design = described_table(data, about)
    if table.values.shape[1:] != (1,):
        raise ValueError(f"a margin is fitted to one column, not to shape {table.values.shape}; for two, use fit")
    [name] = table.names or UNNAMED[:1]
    require_finite(table.values, [name])
    if is_watchful(about.missing):
        warn_of_codes(name, table.values[:, 0])
    rows = usable_rows(table.values, (name,), design, partial=False)
    if rows.dropped:
        warn(f"dropped {rows.dropped} of {rows.total + rows.dropped} rows with a missing value", DataWarning)
    return fit_for_use(rows)


MOST_REPEATED = 2_000_000  # rows that frequencies may stand for, where they are written out


def wide_table(data: object, about: About, most_columns: int) -> Dataset:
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
    return Dataset(values, tuple(names), design=design)


def usable_table(table: Dataset, least_shared: int) -> Dataset:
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
    usable = Dataset(read_only(values), table.names, dropped, design=design)
    _require_shared_rows(usable, least_shared)
    for axis in range(len(table.names)):
        fit_for_use(usable.pair(axis, axis))
    if dropped:
        warn(f"dropped {dropped} of {len(usable) + dropped} rows that have no value at all", DataWarning)
    return usable


def _require_shared_rows(table: Dataset, least: int) -> None:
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


class Spans(NamedTuple):
    """Where each value lies on the copula's scale, (columns, rows). An exact value without ties is a point."""

    low: np.ndarray
    high: np.ndarray

    @classmethod
    def of(cls, table: Dataset, uniform: bool) -> Self:
        """By rank, unless the values are `uniform` already."""
        low, high = np.zeros(table.values.T.shape), np.ones(table.values.T.shape)
        for axis, present in enumerate(~np.isnan(table.values.T)):
            sample = Marginal.of(table.values, table.complete_design, axis)
            if uniform:
                start = end = np.clip(sample.column, _EDGE, 1 - _EDGE)
            else:
                start, end = np.array(sample.intervals()) / sample.total
                alone = (sample.flags == 0) & (np.pad(sample.rows, 1)[sample.cells] == 1)
                start, end = np.where(alone, (start + end) / 2, [start, end])
            low[axis, present] = np.where(sample.flags == LEFT, 0, np.minimum(start, 1 - _EDGE))
            high[axis, present] = np.where(sample.flags == RIGHT, 1, np.clip(end, _EDGE, 1))
        return cls(low, high)
