"""Droughts and floods as runs beyond a threshold (Yevjevich's method), with their duration, volume and peak."""

import math
import numbers

import numpy as np

from jaxcopula.data.dated.readings import BRIDGED, Time, readings_of
from jaxcopula.data.dated.table import Events, call_of, peaks_of, with_notices
from jaxcopula.data.io.missing import Missing
from jaxcopula.data.io.times import DAY, NO_TIME, Duration, duration, spelled


@with_notices
def spells(
    record: object,
    column: str | int | None = None,
    *,
    below: float | None = None,
    above: float | None = None,
    time: Time = None,
    gap: Duration | None = None,
    shortest: Duration | None = None,
    step: Duration | None = None,
    missing: Missing = None,
    dayfirst: bool | None = None,
) -> Events:
    """The spells in which a column stays below a threshold, or above one.

    Parameters
    ----------
    record, time, missing, dayfirst : as for `events`
    column : a name, or a position from 1 among the columns of numbers. A record of one column needs none.
    below, above : the threshold of a drought, or that of a flood. Give one of them.
    gap : spells with at most so long between them are pooled into one. A hole in the record always ends a spell.
    shortest : spells that are shorter after pooling are left out
    step : for readings at mixed or irregular steps, the length of time over which to take their means

    Returns
    -------
    `Events` with three columns: the "duration" in days from start to end; the "deficit" or the "volume" beyond the
    threshold, in the column's unit times days; and the "peak", which is the most extreme reading. `fit` takes the first
    two, `select` chooses others, and `fit_vine` takes all three.

    Examples
    --------
    >>> record = jc.read_table(jc.example_file("estuary.csv"), time="date")
    >>> jc.spells(record, "surge", above=0.5, gap="2D").names
    ('duration', 'volume', 'peak')
    """
    if (below is None) == (above is None):
        raise ValueError("give one threshold: below= for droughts, or above= for floods")
    threshold, sign = (above, 1) if below is None else (below, -1)
    if isinstance(threshold, bool) or not isinstance(threshold, numbers.Real) or not math.isfinite(threshold):
        raise ValueError(f"the threshold must be a finite number in the column's units, not {threshold!r}")
    pooled, least = (NO_TIME if x is None else duration(name, x) for name, x in (("gap", gap), ("shortest", shortest)))
    readings = readings_of(record, time, column, step, missing, dayfirst, np.add)
    if len(readings.names) > 1:
        raise ValueError(f"spells are of one column; name it, such as {readings.names[0]!r}")
    readings.warn_of_holes()
    [name], [values], slots, clock = readings.names, readings.values, readings.slots, readings.clock
    side = "above" if sign > 0 else "below"
    if not len(inside := np.flatnonzero(sign * values > sign * threshold)):
        raise ValueError(
            f"no reading of {name!r} is {side} {threshold:g}; they run from {values.min():g} to {values.max():g}"
        )

    holes = np.append(0, np.diff(slots) > 1 + clock.steps(BRIDGED)).cumsum()
    interrupted = (np.diff(inside) > 1) & (np.diff(slots[inside]) > 1 + clock.steps(pooled))
    starts = np.flatnonzero(np.append(True, interrupted | (np.diff(holes[inside]) > 0)))
    first, last = inside[starts], inside[np.append(starts[1:], len(inside)) - 1]
    excesses, days = sign * (values[inside] - threshold), clock.step / DAY
    peaks, steps = inside[peaks_of(excesses, starts)], slots[last] + 1 - slots[first]
    weights = np.round(readings.exposures[inside] * clock.per_year)
    table = np.column_stack([steps * days, np.add.reduceat(excesses * weights, starts) * days, values[peaks]])
    if not (kept := steps * clock.step >= least).any():
        raise ValueError(f"no spell lasts {spelled(least)}; the longest has {table[:, 0].max():g} days")

    edges = np.pad(holes, 1, constant_values=-1)
    cut = (edges[first] != edges[first + 1]) | (edges[last + 1] != edges[last + 2])
    choices = {"Spells": f"{name!r} {side} {threshold:.6g}; durations are in days, and volumes in its unit times days"}
    choices["Pooling"] = f"of spells at most {spelled(pooled)} apart" if pooled > NO_TIME else "none"
    if not kept.all():
        choices["Left out"] = f"{(~kept).sum():,} shorter than {spelled(least)}"
    if cut[kept].any():
        choices["Cut short"] = f"{cut[kept].sum():,} touch a hole or an end of the record, and count as they were seen"
    keywords = {
        side: float(threshold),
        "time": time,
        "gap": gap and spelled(pooled),
        "shortest": shortest and spelled(least),
    }
    call = call_of(
        "spells",
        "record",
        repr(name),
        **keywords,
        step=step and spelled(clock.step),
        missing=missing,
        dayfirst=dayfirst,
    )
    return Events.of(
        readings,
        "spells",
        table[kept],
        (peaks[kept], first[kept], last[kept]),
        names=("duration", "volume" if sign > 0 else "deficit", "peak"),
        thresholds={name: float(threshold)},
        choices=choices,
        call=call,
    )
