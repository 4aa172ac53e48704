"""Each year's extremes."""

import calendar
import numbers

import numpy as np

from jaxcopula._core.checks import DataWarning, one_of, warn, whole_number
from jaxcopula._core.names import locate
from jaxcopula.data.dated.readings import Columns, Time, readings_of
from jaxcopula.data.dated.table import Events, call_of, extremes_within, peaks_of, with_notices
from jaxcopula.data.io.missing import Missing
from jaxcopula.data.io.times import NO_TIME, Duration, duration, spelled

_MONTHS = [name.lower() for name in calendar.month_abbr[1:]]


@with_notices
def annual_maxima(
    record: object,
    columns: Columns = None,
    *,
    time: Time = None,
    water_year: int | str = 1,
    completeness: float = 0.8,
    at: str | int | None = None,
    window: Duration | None = None,
    minima: bool = False,
    step: Duration | None = None,
    missing: Missing = None,
    dayfirst: bool | None = None,
) -> Events:
    """The largest readings of each year of a dated record.

    Parameters
    ----------
    record, columns, time, step, missing, dayfirst : as for `events`
    water_year : the month in which a year begins, such as 10 or "October"
    completeness : the share of a year that must have been observed; other years are left out with a warning
    at : a column, at whose peak the others are read. By default each column has its own maximum, whenever that came.
    window : with `at`, the others are their maxima within this time of that peak
    minima : True for the smallest readings, such as low flows

    Returns
    -------
    `Events`, to which `fit` gives GEV margins.

    Examples
    --------
    >>> record = jc.read_table(jc.example_file("estuary.csv"), time="date")
    >>> own, concurrent = jc.annual_maxima(record), jc.annual_maxima(record, at="rain")
    >>> print((own["surge"] >= concurrent["surge"]).all())
    True
    """
    if isinstance(water_year, str):
        water_year = 1 + _MONTHS.index(one_of("water_year", water_year[:3].lower(), _MONTHS))
    month, sign = whole_number("water_year", water_year, 1, 12), -1 if minima else 1
    if isinstance(completeness, bool) or not isinstance(completeness, numbers.Real) or not 0 <= completeness <= 1:
        raise ValueError(f"completeness must be a share from 0 to 1, not {completeness!r}")
    if window is not None and at is None:
        raise ValueError("window is the time around one column's peak, so it needs at= that column")
    readings = readings_of(record, time, columns, step, missing, dayfirst, np.minimum if minima else np.maximum)
    values, names, clock = sign * readings.values, readings.names, readings.clock
    years = (clock.times(readings.slots).astype("M8[M]").astype(np.int64) - month + 1) // 12 + 1970
    starts = np.flatnonzero(np.diff(years, prepend=years[0] - 1))
    stops, lead = np.append(starts[1:], len(years)), 0 if at is None else locate(at, list(names))
    peaks, reach = peaks_of(values[lead], starts), NO_TIME if window is None else duration("window", window)
    maxima = extremes_within(values, starts, stops)
    if at is not None:
        others = np.arange(len(names)) != lead
        maxima[:, others] = extremes_within(values[others], *readings.around(peaks, peaks, clock.steps(reach)))

    kept = np.add.reduceat(readings.exposures, starts) >= completeness * 365 / 365.25 - 0.5 / clock.per_year
    if not kept.any():
        raise ValueError(f"no year has {completeness:.0%} of its readings; lower completeness, or use events")
    kind = "annual minima" if minima else "annual maxima"
    choices = {"Year": f"from 1 {calendar.month_name[month]}, if {completeness:.0%} of it was observed"}
    if not kept.all():
        choices["Left out"] = "the years that begin in " + ", ".join(map(str, years[starts[~kept]]))
        lost = [name for name, column in zip(names, maxima.T, strict=True) if column.max() > column[kept].max()]
        if lost or not kept[1:-1].all():  # a record seldom begins or ends with its year
            extreme = f"; the most extreme reading of {lost[0]!r} is in one of them" if lost else ""
            warn(f"left out {choices['Left out']}, which are incomplete{extreme}", DataWarning)
    if len(names) > 1:
        concurrent = f"within {spelled(reach)} of the peak of {names[lead]!r}"
        choices["Values"] = "each column's own, perhaps from different storms" if at is None else concurrent
    leading = None if at is None else names[lead]
    call = call_of(
        "annual_maxima",
        "record",
        list(names),
        time=time,
        water_year=month,
        completeness=completeness,
        at=leading,
        window=window and spelled(reach),
        minima=minima or None,
        step=step and spelled(clock.step),
        missing=missing,
        dayfirst=dayfirst,
    )
    rows = peaks[kept], starts[kept], stops[kept] - 1
    return Events.of(
        readings, kind, sign * maxima[kept], rows, years=float(kept.sum()), choices=choices, call=call, leading=leading
    )
