"""A record of any library, as the readings of its columns at the steps at which all of them were observed."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple, Self

import numpy as np

from jaxcopula._core.checks import DataWarning, warn
from jaxcopula._core.names import listed, locate
from jaxcopula.data.frames import named_columns, numbered_names
from jaxcopula.data.io.gauges import Gauge, gauges_of, require_one_clock
from jaxcopula.data.io.missing import Missing, codes_by_column, is_watchful
from jaxcopula.data.io.selection import clock_columns, not_data
from jaxcopula.data.io.series import NotNumbers, library, to_floats
from jaxcopula.data.io.suspects import warn_of_codes
from jaxcopula.data.io.times import (
    DAY,
    HOUR,
    NO_TIME,
    STAMP,
    YEAR,
    Duration,
    Times,
    duration,
    from_parts,
    holds_times,
    spelled,
    to_times,
    written,
)

Time = Any  # a column's name or position, a list of those, or the times themselves in any library's type
Columns = Sequence[str | int] | str | int | None

FEWEST_READINGS = 10
BRIDGED = 6 * HOUR  # a hole no longer than this hides no storm, so it counts as observed
_RUN, _LEAST_SHARE = 20, 0.02  # equal steps in a row, and of the record, that make a step one of its own
_MONTH = YEAR // 12
_ORIGIN = np.datetime64(0, "us")


class Clock(NamedTuple):
    """Numbers the steps of a record: fixed lengths from a `phase`, or calendar months, or weekdays."""

    step: np.timedelta64
    months: int = 0
    weekdays: bool = False
    phase: np.timedelta64 = NO_TIME

    @classmethod
    def of(cls, gauge: Gauge) -> Self:
        gaps = np.diff(gauge.times)
        usual = np.median(gaps[:: len(gaps) // 10_000 + 1])
        if usual >= 28 * DAY and (np.abs(gaps / _MONTH - np.round(gaps / _MONTH)) < 0.15).mean() > 0.9:
            return cls(round(usual / _MONTH) * _MONTH, round(usual / _MONTH))
        step = _only_step(gauge, gaps)
        days = gauge.times.astype("M8[D]") if step == DAY and len(gaps) > 40 else None
        return cls(step, 0, days is not None and bool(np.is_busday(days).all()), (gauge.times[0] - _ORIGIN) % step)

    @property
    def per_year(self) -> float:
        return float(YEAR / self.step) * (5 / 7 if self.weekdays else 1)

    @property
    def description(self) -> str:
        if self.months:
            return "a month" if self.months == 1 else f"{self.months} months"
        return "a weekday" if self.weekdays else spelled(self.step)

    def slots(self, times: np.ndarray, own: "Clock | None") -> np.ndarray:
        """A gauge whose `own` step is this one goes to its nearest steps, so that summer time moves none."""
        if self.months:
            return times.astype("M8[M]").astype(np.int64) // self.months
        if own is not None and own.step == self.step:
            times = times + (self.step // 2 - own.phase)
        if self.weekdays:
            return np.busday_count(np.datetime64(0, "D"), times.astype("M8[D]"))
        return (times - _ORIGIN) // self.step

    def times(self, slots: np.ndarray) -> np.ndarray:
        if self.months:
            return (slots * self.months).astype("M8[M]").astype(STAMP)
        if self.weekdays:
            return np.busday_offset(np.datetime64(0, "D"), slots).astype(STAMP)
        return _ORIGIN + self.phase + slots * self.step

    def steps(self, span: np.timedelta64) -> int:
        return int(span // self.step)


def _only_step(gauge: Gauge, gaps: np.ndarray) -> np.timedelta64:
    changes = np.flatnonzero(np.concatenate([[True], gaps[1:] != gaps[:-1], [True]]))
    starts, lengths = changes[:-1], np.diff(changes)
    steps, which = np.unique(gaps[starts], return_inverse=True)
    held = np.bincount(which, lengths * (lengths >= _RUN)) * (steps / DAY)
    if len(own := steps[held > _LEAST_SHARE * held.sum()]) > 1:
        when = gauge.times[[starts[(gaps[starts] == step) & (lengths >= _RUN)][0] for step in own[[0, -1]]]]
        raise ValueError(
            f"column {gauge.name!r} has mixed steps: {spelled(own[0])} from {written(when)[0]}, and {spelled(own[-1])} "
            f"from {written(when)[1]}. A shorter step sees higher peaks, and a total over it is smaller. For levels, "
            f"pass step={spelled(own[-1])!r} (--step); for totals, add them up to one step first"
        )
    if len(own) or (counts := np.bincount(which, lengths)).max() > 0.3 * len(gaps):
        return own[0] if len(own) else steps[counts.argmax()]
    if np.abs(np.median(gaps) / DAY - 1) < 0.05 and (gaps > DAY / 2).all():  # read by hand, at no fixed hour
        return DAY
    raise ValueError(f'column {gauge.name!r} has no regular step; pass one, such as step="1D" (--step 1D)')


@dataclass(frozen=True, eq=False)
class Readings:
    """Rows in time order.

    Attributes
    ----------
    slots : the number of each row's step on the `clock`
    values : (columns, rows)
    others : the record's further columns, which may serve as covariates
    time : the name of its times
    """

    names: tuple[str, ...]
    slots: np.ndarray
    values: np.ndarray
    clock: Clock
    others: list[Gauge]
    time: str

    @property
    def exposures(self) -> np.ndarray:
        """The years that each row stands for."""
        steps = np.diff(self.slots, append=self.slots[-1] + 1)
        return np.where(steps <= 1 + self.clock.steps(BRIDGED), steps, 1) / self.clock.per_year

    def times(self, rows: np.ndarray) -> np.ndarray:
        return self.clock.times(self.slots[rows])

    def around(self, first: np.ndarray, last: np.ndarray, reach: int) -> tuple[np.ndarray, np.ndarray]:
        """The rows from `reach` steps before each of the rows `first` to as many after `last`, as start and stop."""
        slots = self.slots
        return np.searchsorted(slots, slots[first] - reach), np.searchsorted(slots, slots[last] + reach, "right")

    def warn_of_holes(self) -> None:
        """Those that make a rate doubtful."""
        exposures, length = self.exposures, (self.slots[-1] + 1 - self.slots[0]) / self.clock.per_year
        some = slice(None, None, len(exposures) // 100_000 + 1)
        months = self.clock.times(self.slots[some]).astype("M8[M]").astype(np.int64) % 12
        by_month = np.bincount(months, exposures[some], 12)
        holes = (np.diff(self.slots) > 1 + self.clock.steps(BRIDGED)).sum()
        if length > 2 and self.clock.months < 2 and by_month.min() < 0.4 * by_month.mean():
            warn(
                f"month {by_month.argmin() + 1} is seldom observed, so a year here is 365 days of the seasons that "
                "are. If storms come only in those, fill in the others with low values",
                DataWarning,
            )
        elif exposures.sum() < 0.6 * length and holes > 10 * length:
            warn(
                f"the record has {holes:,} holes, and covers {exposures.sum() / length:.0%} of its span. Absent rows "
                "count as not observed; if they stand for zeros, fill them in",
                DataWarning,
            )


def readings_of(
    record: object,
    time: Time,
    columns: Columns,
    step: Duration | None,
    missing: Missing,
    dayfirst: bool | None,
    pool: np.ufunc = np.maximum,
) -> Readings:
    """Where a step holds several readings, they `pool` to their maximum, their minimum or, by `np.add`, their mean."""
    every, label = _gauges(record, time, missing, dayfirst, sift=columns is None)
    wanted = [columns] if isinstance(columns, str | int) else columns
    places = range(len(every)) if wanted is None else [locate(one, [gauge.name for gauge in every]) for one in wanted]
    if not places or len(set(places)) < len(places):
        raise ValueError("the record needs at least one column of numbers, and no column twice")
    gauges = [every[place] for place in places]
    require_one_clock(gauges)
    for gauge in gauges:
        if len(gauge.times) < FEWEST_READINGS:
            raise ValueError(f"column {gauge.name!r} has {len(gauge.times)} readings, and needs {FEWEST_READINGS}")
        if is_watchful(missing):
            warn_of_codes(gauge.name, gauge.values)
    clock, own = _common_clock(gauges, step, pool)
    placed = [_pooled(clock.slots(one.times, its), one.values, pool) for one, its in zip(gauges, own, strict=True)]
    slots = reduce(_shared, (slots for slots, _ in placed))
    names = tuple(gauge.name for gauge in gauges)
    if len(slots) < FEWEST_READINGS:
        spans = (f"{one.name!r} runs from {' to '.join(written(one.times[[0, -1]]))}" for one in gauges)
        raise ValueError(f"the columns share only {len(slots)} times: {', and '.join(spans)}")
    values = np.array([x if len(x) == len(slots) else x[np.searchsorted(its, slots)] for its, x in placed])
    for name, (its, whole), kept in zip(names, placed, values, strict=True):
        lost = f", among them its largest, {whole.max():g}" * bool(whole.max() > kept.max())
        if lost or len(slots) < 0.8 * len(its):
            warn(
                f"left out {len(its) - len(slots):,} of {len(its):,} readings of {name!r}{lost}, since another column "
                "has none at those times",
                DataWarning,
            )
    return Readings(names, slots, values, clock, [one for one in every if one.name not in names], label)


def _common_clock(gauges: list[Gauge], step: Duration | None, pool: np.ufunc) -> tuple[Clock, Sequence[Clock | None]]:
    if step is not None:
        if (length := duration("step", step)) == NO_TIME:
            raise ValueError("step must be longer than 0")
        return Clock(length), [None] * len(gauges)
    own = list(map(Clock.of, gauges))
    clock = max(own, key=lambda one: (one.step, one.weekdays))
    if finer := [gauge.name for gauge, one in zip(gauges, own, strict=True) if one.step < clock.step]:
        kind = "mean" if pool is np.add else pool.__name__
        warn(f"the columns' steps differ, so {listed(finer)} got its {kind} over {clock.description}", DataWarning)
    return clock, own


def _pooled(slots: np.ndarray, values: np.ndarray, pool: np.ufunc) -> tuple[np.ndarray, np.ndarray]:
    if (new := slots[1:] > slots[:-1]).all():
        return slots, values
    starts = np.flatnonzero(np.append(True, new))
    pooled = pool.reduceat(values, starts)
    return slots[starts], pooled / np.diff(starts, append=len(slots)) if pool is np.add else pooled


def _shared(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return first if np.array_equal(first, second) else first[np.isin(first, second, assume_unique=True)]


def _gauges(record: Any, time: Time, missing: Missing, dayfirst: bool | None, sift: bool) -> tuple[list[Gauge], str]:
    """All the columns of numbers, and what the times are called. `sift` leaves out labels of the rows."""
    named = _named(record)
    times, label, taken = _times(named, time, dayfirst)
    codes = codes_by_column(missing, [name for name, _ in named])
    columns, left_out, gauges = {}, [], []
    for place, (name, column) in enumerate(named):
        if place in taken:
            continue
        try:
            values = to_floats(column, f"column {name!r}", codes[place])
        except NotNumbers as error:
            if not error.kind:
                raise
            left_out.append(f"{name!r} ({error.kind})")
            continue
        if sift and len(named) > 2 and (kind := not_data(name, values[:: len(values) // 10_000 + 1], False)):
            left_out.append(f"{name!r} ({kind})")
        elif times is None:
            gauges += gauges_of(to_times(column.index, f"the index of {name!r}", dayfirst), {name: values})
        else:
            columns[name] = values
    if left_out and sift:
        warn(f"left out {', '.join(left_out[:12])}; columns= chooses by name", DataWarning)
    return gauges if times is None else gauges_of(times, columns), label


def _named(record: Any) -> list[tuple[str, Any]]:
    if isinstance(record, str | bytes) or hasattr(record, "__fspath__"):
        raise ValueError(f"the record must be a table, not the text {record!r}; read files with read_table(time=...)")
    if library(record) == "xarray":
        record = record.to_pandas()
    if library(record) == "pandas" and record.ndim == 1:
        record = [record]
    if isinstance(record, list | tuple) and record and all(library(one) in ("pandas", "xarray") for one in record):
        parts = [one.to_series() if library(one) == "xarray" else one for one in record]
        named = [each for one in parts for each in (one.items() if one.ndim == 2 else [(one.name, one)])]
        names = [f"column {place}" if name is None else str(name) for place, (name, _) in enumerate(named, 1)]
        if len(set(names)) < len(names):
            raise ValueError(f"two of the series are called {max(names, key=names.count)!r}; pass a dict of them")
        return [(name, column) for name, (_, column) in zip(names, named, strict=True)]
    if (columns := named_columns(record)) is not None:
        return [(name, one.to_series() if library(one) == "xarray" else one) for name, one in columns]
    values = np.atleast_2d(np.asarray(record).T)
    return list(zip(numbered_names(len(values)), values, strict=True))


def _times(named: list[tuple[str, Any]], time: Time, dayfirst: bool | None) -> tuple[Times | None, str, list[int]]:
    """Those of all the rows, or None if each column has its own index; their name; and the columns that hold them."""
    names, pandas = [name for name, _ in named], sys.modules.get("pandas")
    indexes = [column.index for _, column in named if pandas and isinstance(column, pandas.Series)]
    indexed = len(indexes) == len(named) > 0
    if indexed and (time is None and all(map(holds_times, indexes)) or _names_the_index(time, indexes[0], names)):
        label = str(indexes[0].name or "time")
        shared = all(
            index is indexes[0] or index.equals(indexes[0]) and index.dtype == indexes[0].dtype for index in indexes
        )
        return to_times(indexes[0], "the index", dayfirst) if shared else None, label, []
    if time is None:
        taken = [*clock_columns(names)] or [place for place, (_, one) in enumerate(named) if holds_times(one)][:1]
        if not taken:
            raise ValueError("the record has no date index and no column of dates; name its times with time=")
    elif isinstance(time, str | int) or isinstance(time, list | tuple) and len(time) <= 6:
        taken = [locate(one, names) for one in ([time] if isinstance(time, str | int) else time)]
    else:
        return to_times(time, "time", dayfirst), "time", []
    labels = [names[place] for place in taken]
    times = from_parts([named[place][1] for place in taken], f"column {listed(labels)}", dayfirst)
    return times, labels[0] if len(labels) == 1 else "time", taken


def _names_the_index(time: Time, index: Any, names: list[str]) -> bool:
    return isinstance(time, str) and time == index.name and time not in names
