"""Storms: runs of readings above each column's threshold, joined across the columns.

The storms alone would be a sample that was selected on its outcome, whose columns look opposed. So quiet windows of
about a storm's length cover the rest of the record, and a fit takes the maxima of both.
"""

import math
import numbers
from collections.abc import Mapping, Sequence
from itertools import permutations
from typing import NamedTuple, Self, TypeAlias, TypeVar

import numpy as np
from scipy import special

from jaxcopula._core.checks import ModelWarning, warn
from jaxcopula._core.names import locate
from jaxcopula.data.dated.readings import Columns, Readings, Time, readings_of
from jaxcopula.data.dated.table import Events, call_of, extremes_within, peaks_of, with_notices
from jaxcopula.data.io.missing import Missing
from jaxcopula.data.io.times import DAY, Duration, duration, spelled

Value = TypeVar("Value")
EachColumn: TypeAlias = Value | Sequence[Value | None] | Mapping[str, Value | None] | None

STORMS_A_YEAR, FEWEST_STORMS = 5, 40  # that a chosen threshold leaves in its column
_MOST_ABOVE = 0.25  # the share of the readings that it may
_LONGEST_GAP, _LONGEST_WINDOW = 12 * DAY, 7 * DAY  # that are chosen
_CALM = 12 * DAY, 36 * DAY  # lags at which a storm has been forgotten, and the season is still the same
_CLUSTERED = 2.0  # times the chance of a new storm, above which an exceedance is likelier to be part of the last
_FALSE_ALARM = 1e-3


class _Runs(NamedTuple):
    """One column's storms, as rows of the readings."""

    first: np.ndarray
    last: np.ndarray
    peaks: np.ndarray

    @classmethod
    def of(cls, readings: Readings, axis: int, threshold: float, gap: int) -> Self:
        above = np.flatnonzero(readings.values[axis] > threshold)
        if not len(above):
            name, most = readings.names[axis], readings.values[axis].max()
            raise ValueError(f"no reading of {name!r} exceeds its threshold of {threshold:g}; the largest is {most:g}")
        starts = np.flatnonzero(np.diff(readings.slots[above], prepend=readings.slots[0] - gap - 1) > gap)
        ends = np.append(starts[1:], len(above)) - 1
        return cls(above[starts], above[ends], above[peaks_of(readings.values[axis, above], starts)])


@with_notices
def events(
    record: object,
    columns: Columns = None,
    *,
    time: Time = None,
    window: Duration | None = None,
    gap: EachColumn[Duration] = None,
    thresholds: EachColumn[float] = None,
    step: Duration | None = None,
    missing: Missing = None,
    dayfirst: bool | None = None,
) -> Events:
    """The independent storms of a dated record: the spans in which any column is high, with each column's peak.

    Parameters
    ----------
    record : a data frame, a dict of columns, what `read_table(time=...)` returns, or several Series with date indexes
    columns : the drivers; by default every column of numbers. The others can be a fit's `covariates`.
    time : the column of times, a list such as ["year", "month", "day"], or the times. By default a date index, or the
        first column of dates.
    window : how far apart two drivers may be high and still be one storm, such as "1D". By default a day, or as long
        as one column's peaks are seen to follow another's.
    gap : readings of a column above its threshold that are at most so far apart are one storm. By default, as long as
        they are seen to cluster.
    thresholds : by default those that leave each column five storms a year. Like `gap`, one for all columns, a list or
        a dict by name.
    step : for readings at mixed or irregular steps, the length of time over which to take their maxima
    missing : as for `fit`
    dayfirst : whether 01/02/2024 is in February, where the dates do not tell

    Returns
    -------
    `Events`, which `fit` and `fit_vine` take.

    Examples
    --------
    >>> storms = jc.events(jc.read_table(jc.example_file("estuary.csv"), time="date"), window="1D")
    >>> storms.names, round(storms.years)
    (('rain', 'surge'), 29)
    """
    readings = readings_of(record, time, columns, step, missing, dayfirst)
    readings.warn_of_holes()
    clock, names = readings.clock, readings.names
    given_gaps: list[Duration | None] = _each(gap, names, "gap")
    given_levels: list[float | None] = _each(thresholds, names, "thresholds")
    chosen = [_declustering(readings, axis, given_levels[axis], given_gaps[axis]) for axis in range(len(names))]
    levels, gaps = zip(*chosen, strict=True)
    runs = [_Runs.of(readings, axis, *own) for axis, own in enumerate(chosen)]
    reach = _window(readings, runs, window)
    peaks, first, last = _linked(readings, runs, reach)
    starts, stops = readings.around(first, last, reach)
    values = extremes_within(readings.values, starts, stops)
    length = max(round(float(np.mean(stops - starts))), max(gaps) + 1)
    quiet_starts, quiet_stops = _quiet_windows(starts, stops, len(readings.slots), length)
    quiet = (quiet_starts + quiet_stops) // 2, extremes_within(readings.values, quiet_starts, quiet_stops)

    def told(text: str, given: object) -> str:
        return text + " (chosen)" * (given is None)

    def lasting(steps: int) -> str:
        return spelled(steps * clock.step)

    choices = {
        f"Column {name!r}": f"{(peak > level).sum():,} storms above {told(f'{level:.6g}', given_level)}, "
        f"more than {told(lasting(steps), given_gap)} apart"
        for name, peak, level, steps, given_level, given_gap in zip(
            names, values.T, levels, gaps, given_levels, given_gaps, strict=True
        )
    }
    if len(names) > 1:
        together = ((values > levels).sum(1) > 1).sum()
        choices["Window"] = f"{told(lasting(reach), window)}; {together:,} storms are high in several columns"
    choices["Between storms"] = f"{len(quiet_starts):,} quiet windows of about {lasting(length)}"
    by_name = dict(zip(names, levels, strict=True))
    call = call_of(
        "events",
        "record",
        list(names),
        time=time,
        window=lasting(reach),
        gap=list(map(lasting, gaps)),
        thresholds=list(levels),
        step=step and spelled(clock.step),
        missing=missing,
        dayfirst=dayfirst,
    )
    return Events.of(
        readings, "storms", values, (peaks, first, last), quiet, thresholds=by_name, choices=choices, call=call
    )


def _each(given: EachColumn[Value], names: tuple[str, ...], what: str) -> list[Value | None]:
    if isinstance(given, Mapping):
        by_place = {locate(name, list(names)): value for name, value in given.items()}
        return [by_place.get(place) for place in range(len(names))]
    if not isinstance(given, list | tuple | np.ndarray):
        return [given] * len(names)  # type: ignore[list-item]
    if len(given) != len(names):
        raise ValueError(f"{what} has {len(given)} entries for {len(names)} columns")
    return list(given)


def _declustering(readings: Readings, axis: int, threshold: float | None, gap: Duration | None) -> tuple[float, int]:
    """A column's threshold, and its gap in steps."""
    if threshold is not None and not (isinstance(threshold, numbers.Real) and math.isfinite(threshold)):
        raise ValueError(f"a threshold must be a finite number in its column's units, not {threshold!r}")
    steps = max(readings.clock.steps(DAY if gap is None else duration("gap", gap)), 1)
    level = _chosen_threshold(readings, axis, steps) if threshold is None else float(threshold)
    if gap is None and (longer := _chosen_gap(readings, axis, level, steps)) > steps:
        return _chosen_threshold(readings, axis, longer) if threshold is None else level, longer
    return level, steps


def _chosen_threshold(readings: Readings, axis: int, gap: int) -> float:
    """The highest that leaves enough storms or, for a column that stays high for long, nearly as many as any does."""
    values, wanted = readings.values[axis], max(STORMS_A_YEAR * readings.exposures.sum(), FEWEST_STORMS)
    some = values[:: len(values) // 10**6 | 1]
    shares = np.geomspace(min(wanted / len(values), _MOST_ABOVE / 2), _MOST_ABOVE, 60)
    levels = np.unique(np.quantile(some, 1 - shares, method="lower"))[::-1]
    if not len(levels := levels[levels < values.max()]):
        raise ValueError(f"column {readings.names[axis]!r} has no peaks: a quarter of its readings equal its largest")
    slots, high, counts = readings.slots[values > levels[-1]], values[values > levels[-1]], []
    for level in levels:
        counts.append(1 + (np.diff(slots[high > level]) > gap).sum())
        if counts[-1] >= wanted:
            return float(level)
    return float(levels[np.argmax(np.array(counts) >= 0.8 * max(counts))])


def _chosen_gap(readings: Readings, axis: int, threshold: float, least: int) -> int:
    """The shortest after which the next exceedance is hardly likelier than it is weeks later."""
    waits, clock = np.diff(readings.slots[readings.values[axis] > threshold]), readings.clock

    def ended(start: int, end: int) -> tuple[int, int]:
        """How many waits end within these steps, and the steps that all of them spend there."""
        return int(((waits > start) & (waits <= end)).sum()), int(np.clip(waits - start, 0, end - start).sum())

    count, exposure = ended(*map(clock.steps, _CALM))
    for gap in range(least, clock.steps(_LONGEST_GAP), least):
        soon, time = ended(gap, gap + max(gap // 2, least))
        if soon <= _CLUSTERED * time * (count + 1) / max(exposure, 1) + 1:
            return gap
    return max(clock.steps(_LONGEST_GAP), least)


def _window(readings: Readings, runs: list[_Runs], window: Duration | None) -> int:
    """In steps. One that is given gets a warning if it is plainly too short."""
    clock = readings.clock
    reach = needed = clock.steps(DAY if window is None else duration("window", window))
    day, (near, far), lagging = max(clock.steps(DAY), 1), map(clock.steps, _CALM), ("", "")
    for one, other in permutations(range(len(runs)), 2):
        ends, begins = readings.slots[runs[one].last], readings.slots[runs[other].first]

        def following(start: int, end: int) -> int:
            return int(np.diff(np.searchsorted(begins, [ends + start, ends + end], "right"), axis=0).sum())  # noqa: B023

        usual = (following(near, far) + 1) / max(far - near, 1) * day
        for lag in range(needed, clock.steps(_LONGEST_WINDOW), day):
            count = following(lag, lag + day)
            if count > _CLUSTERED * usual and special.gammainc(count, 1.5 * usual) < _FALSE_ALARM / len(runs) ** 2:
                needed, lagging = lag + day, (readings.names[other], readings.names[one])
    if window is not None and needed > reach:
        warn(
            "storms of {!r} follow those of {!r} by up to {}, so a window of {} parts them and understates joint "
            "extremes".format(*lagging, spelled(needed * clock.step), spelled(reach * clock.step)),
            ModelWarning,
        )
    return needed if window is None else reach


def _linked(readings: Readings, runs: list[_Runs], reach: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows at which each storm has its rarest peak, begins and ends."""
    ranks = (-readings.values[axis, own.peaks] for axis, own in enumerate(runs))
    rarities = np.concatenate([-np.argsort(np.argsort(own, kind="stable")) for own in ranks])
    first, last, peaks = map(np.concatenate, zip(*runs, strict=True))
    order = np.argsort(first, kind="stable")
    first, last = first[order], np.maximum.accumulate(last[order])
    starts = np.flatnonzero(np.append(True, readings.slots[first[1:]] - readings.slots[last[:-1]] > reach))
    return peaks[order][peaks_of(rarities[order], starts)], first[starts], last[np.append(starts[1:], len(last)) - 1]


def _quiet_windows(starts: np.ndarray, stops: np.ndarray, rows: int, length: int) -> tuple[np.ndarray, np.ndarray]:
    """The rows between storms, cut into equal windows of about this `length`. A remnant of half that is none."""
    begins, sizes = np.append(0, stops), np.append(starts, rows) - np.append(0, stops)
    counts = np.maximum(np.round(sizes / length), 0).astype(int)
    owners = np.repeat(np.arange(len(counts)), counts)
    places = np.arange(len(owners)) - (counts.cumsum() - counts)[owners]
    first, second = (begins[owners] + (places + end) * sizes[owners] // counts[owners] for end in (0, 1))
    return first, second
