"""Dates, times and durations as people write them, and as each library holds them."""

import re
import sys
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from jaxcopula._core.checks import DataWarning, warn
from jaxcopula.data.io.cells import is_missing
from jaxcopula.data.io.series import library

STAMP, SPAN = np.dtype("M8[us]"), np.dtype("m8[us]")
SECOND = np.timedelta64(1_000_000, "us")
HOUR, DAY = 3600 * SECOND, 86400 * SECOND
YEAR = 36525 * DAY // 100
NO_TIME = np.timedelta64(0, "us")

Duration = str | timedelta | np.timedelta64

_UNITS = {
    r"s|secs?|seconds?": SECOND,
    r"min|mins|minutes?": 60 * SECOND,
    r"h|hrs?|hours?": HOUR,
    r"d|days?": DAY,
    r"w|weeks?": 7 * DAY,
}
_ZONES = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2}
_ZONES |= {"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_CELL = re.compile(
    r"(?P<day>.*?)(?:(?:^|[T ,_]+)(?P<clock>\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AP]M)?))?"
    rf" ?(?P<zone>(?<![A-Z])(?:{'|'.join(_ZONES)})|(?<=[:\dM] )[-+]\d\d:?\d\d|(?<=:\d\d)[-+]\d\d(?::?\d\d)?"
    r"|(?<=\.\d{3})[-+]\d\d:\d\d|(?<=\.\d{6})[-+]\d\d:\d\d)?"
)
_WEEKDAY_OR_ORDINAL = re.compile(r"^(MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*|(?<=\d)(ST|ND|RD|TH)\b")
_MONTH = re.compile(r"([A-Z]{3})[A-Z]*")
_COMPACT = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_FORMS = ("%Y %m %d", "%Y %b %d", "%d %b %Y", "%b %d %Y", "%d %b %y", "%b %d %y", "%Y %m", "%m %Y", "%b %Y", "%Y")
_EITHER_WAY = (("%d %m %Y", "%m %d %Y"), ("%d %m %y", "%m %d %y"))
_ISO = re.compile(r"\d{4}-\d\d(-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?)?)?")


class Times(NamedTuple):
    stamps: np.ndarray  # NaT where there is none
    zoned: bool = False  # whether they had a time zone, and so are now in UTC


def duration(name: str, value: object) -> np.timedelta64:
    if isinstance(value, str) and (found := re.fullmatch(r"(\d+\.?\d*) *([a-z]+)", value.strip().lower())):
        for spelling, unit in _UNITS.items():
            if re.fullmatch(spelling, found[2]):
                return unit * float(found[1])
    if isinstance(value, timedelta | np.timedelta64) and (span := np.timedelta64(value).astype(SPAN)) >= NO_TIME:
        return span
    if isinstance(value, int | str) and value in (0, "0"):
        return NO_TIME
    raise ValueError(f'{name} must be a length of time with its unit, such as "36h" or "2D", not {value!r}')


def spelled(span: np.timedelta64) -> str:
    """As `duration` reads it."""
    for suffix, unit in (("D", DAY), ("h", HOUR), ("min", 60 * SECOND)):
        if span % unit == NO_TIME:
            return f"{span // unit}{suffix}"
    return f"{span / SECOND:g}s"


def written(stamps: np.ndarray) -> np.ndarray:
    """In ISO 8601, as briefly as suits them all."""
    unit = next((unit for unit in ("D", "m", "s") if (stamps == stamps.astype(f"M8[{unit}]")).all()), "us")
    return np.datetime_as_string(stamps.astype(f"M8[{unit}]"))


def decimal_years(stamps: np.ndarray) -> np.ndarray:
    years = stamps.astype("M8[Y]")
    start, end = years.astype(STAMP), (years + np.timedelta64(1, "Y")).astype(STAMP)
    return np.where(np.isnat(stamps), np.nan, 1970 + years.astype(np.int64) + (stamps - start) / (end - start))


def holds_times(column: Any) -> bool:
    """Whether its type, or its first value, is a date's."""
    if re.match(r"<?M8|date|timestamp|period", str(getattr(column, "dtype", getattr(column, "type", ""))), re.I):
        return True
    first = next(iter(column), None) if np.iterable(column) and not isinstance(column, str) else column
    return isinstance(first, date | np.datetime64) or isinstance(first, str) and bool(_ISO.match(first))


def to_times(column: Any, where: str, dayfirst: bool | None = None) -> Times:
    """From dates of any library, text, or numbers that are years or like 20240131."""
    if library(column) not in ("builtins", "numpy", "datetime"):
        column, zoned = _unwrapped(column)
        if zoned:
            return Times(column.astype(STAMP), True)
    cells = np.atleast_1d(np.asarray(column))
    if cells.dtype.kind == "M":
        return Times(cells.astype(STAMP, copy=False))
    if cells.dtype.kind in "iuf":
        return _from_numbers(cells.astype(np.float64), where)
    return _from_text([_as_text(cell) for cell in cells.tolist()], where, dayfirst)


def from_parts(parts: Sequence[Any], where: str, dayfirst: bool | None = None) -> Times:
    """From one column; from a date and a time of day; or from the year, month, day, hour, minute and second."""
    if len(parts) == 1:
        return to_times(parts[0], where, dayfirst)
    texts = [[_as_text(cell) for cell in np.asarray(part).tolist()] for part in parts]
    if not all(cell.isdecimal() or not cell for part in texts for cell in part):
        return _from_text([" ".join(row) * bool(row[0]) for row in zip(*texts, strict=True)], where, dayfirst)
    if len(parts) > 6:
        raise ValueError(f"{where}: a time has at most six parts, from the year to the second")
    numbers = [np.array([int(cell or -1) for cell in part]) for part in texts]
    blank = np.any([part < 0 for part in numbers], axis=0)
    year, month, day, *clock = (np.where(blank, 1, part) for part in [*numbers, *[np.array(1)] * (len(parts) == 2)])
    if year.max() < 100:
        year = _in_the_past(year + 2000, where)
    months = (12 * (year - 1970) + month - 1).astype("M8[M]")
    days = months.astype("M8[D]") + (day - 1).astype("m8[D]")
    wrong = (month < 1) | (month > 12) | (days.astype("M8[M]") != months) | ((year < 1000) | (year > 9999)) & ~blank
    stamps = days.astype(STAMP)
    for part, (unit, most) in zip(clock, ((HOUR, 24), (60 * SECOND, 59), (SECOND, 60)), strict=False):
        stamps, wrong = stamps + part * unit, wrong | (part > most)
    if wrong.any():
        row = " ".join(part[wrong.argmax()] for part in texts)
        raise ValueError(f"{where} holds {row!r}, which is no date; the order is year, month, day, hour, minute")
    return Times(np.where(blank, np.datetime64("NaT", "us"), stamps))


def _unwrapped(column: Any) -> tuple[np.ndarray, bool]:
    """A library's column as an array, and whether that is in UTC."""
    if library(column) == "pandas":
        column = sys.modules["pandas"].Series(column)
        column = column.dt.to_timestamp() if str(column.dtype).startswith("period") else column
    import narwhals as nw  # slow to load

    series = nw.from_native(column, allow_series=True, pass_through=True)
    if not isinstance(series, nw.Series):
        return np.asarray(column), False
    if getattr(series.dtype, "time_zone", None) is None:
        return series.to_numpy(), False
    local = series.dt.replace_time_zone(None).to_numpy()
    if _are_dates(local):
        return local, False
    return series.dt.convert_time_zone("UTC").dt.replace_time_zone(None).to_numpy(), True


def _are_dates(local: np.ndarray) -> bool:
    """Local midnights stand for days, which no time zone should move."""
    return bool((np.isnat(local) | (local == local.astype("M8[D]"))).all())


def _as_text(cell: object) -> str:
    if cell is None or type(cell).__name__ in ("NAType", "NaTType"):
        return ""
    text = str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell).strip()
    return "" if len(text) < 10 and (is_missing(text) or text == "NaT") else text


def _from_numbers(numbers: np.ndarray, where: str) -> Times:
    known = numbers[~np.isnan(numbers)]
    if len(known) and known.min() >= 1000 and known.max() < 3000:
        whole = np.nan_to_num(numbers // 1 - 1970).astype(np.int64)
        start, end = ((whole + step).astype("M8[Y]").astype(STAMP) for step in (0, 1))
        return Times(start + ((end - start) * (numbers % 1) + SECOND / 2).astype("m8[s]"))
    return _from_text([_as_text(cell) for cell in numbers.tolist()], where, None)


def _from_text(cells: list[str], where: str, dayfirst: bool | None) -> Times:
    if not (filled := list(filter(None, cells))):
        raise ValueError(f"{where} has no dates")
    if all(map(_ISO.fullmatch, filled)):
        with suppress(ValueError):
            return Times(np.array(cells, STAMP))
    if all(re.fullmatch(r"[12]\d{3}(\.\d{3,}|\.\d)?", cell) for cell in filled):
        return _from_numbers(np.array([cell or "nan" for cell in cells], float), where)
    parts = [found.groups("") for cell in cells if (found := _CELL.fullmatch(" ".join(cell.upper().split())))]
    days, clocks, zones = zip(*parts, strict=True)
    if any(clock and not day for day, clock in zip(days, clocks, strict=True)):
        raise ValueError(f"{where} holds a time of day without a date; name the date's column as well")
    by_day = _read_days(list(dict.fromkeys(filter(None, days))), where, dayfirst) | {"": None}
    try:
        local = np.array([by_day[day] for day in days], STAMP) + np.array(list(map(_clock, clocks)), SPAN)
    except ValueError as error:
        raise ValueError(f"{where} holds {error}, which is no time of day") from None
    if not any(zones) or _are_dates(local):
        return Times(local)
    if bare := next((cell for cell, zone in zip(cells, zones, strict=True) if cell and not zone), None):
        raise ValueError(f"{where} has times with a time zone and others without, such as {bare!r}; write them one way")
    return Times(local - np.array(list(map(_offset, zones)), SPAN), True)


def _read_days(days: list[str], where: str, dayfirst: bool | None) -> dict[str, datetime | None]:
    """All in one form, since a guess for each would swap some days and months."""
    bare = (_MONTH.sub(r" \1 ", _WEEKDAY_OR_ORDINAL.sub("", day)) for day in days)
    words = [" ".join(re.findall(r"[A-Z]+|\d+", day)) for day in bare]
    furthest = 0

    def read(form: str) -> list[datetime] | None:
        nonlocal furthest
        found: list[datetime] = []
        with suppress(ValueError):
            found.extend(datetime.strptime(day, form) for day in words)
        furthest = max(furthest, len(found))
        if len(found) < len(words) or not 1000 <= found[0].year < 3000:
            return None
        if "%y" in form:
            years = _in_the_past(np.array([2000 + day.year % 100 for day in found]), where)
            return [day.replace(year=year) for day, year in zip(found, years.tolist(), strict=True)]
        return found

    compact = [_COMPACT[len(words[0])]] if words[0].isdecimal() and len(words[0]) in _COMPACT else []
    for form in compact or _FORMS:
        if found := read(form):
            return dict(zip(days, found, strict=True))
    for forms in _EITHER_WAY:
        readings = [found for form in (forms if dayfirst is None else [forms[not dayfirst]]) if (found := read(form))]
        if len(readings) == 2 and readings[0] != readings[1]:
            day, first, second = next(each for each in zip(days, *readings, strict=True) if each[1] != each[2])
            raise ValueError(
                f"the day and the month are ambiguous in {where}: {day!r} could be {first:%d %B %Y} or "
                f"{second:%d %B %Y}; pass dayfirst=True or False (--dayfirst or --no-dayfirst)"
            )
        if readings:
            return dict(zip(days, readings[0], strict=True))
    like = " like those above it" * (0 < furthest < len(days))
    raise ValueError(f"{where} holds {days[furthest % len(days)]!r}, which is no date{like}; write dates as 2024-01-31")


def _in_the_past(years: np.ndarray, where: str) -> np.ndarray:
    years = np.where(years > datetime.now(UTC).year, years - 100, years)
    warn(f"{where} has years of two digits, which were read as {years.min()} to {years.max()}", DataWarning)
    return years


@cache
def _clock(text: str) -> np.timedelta64:
    hour, minute, second = [*map(float, text.rstrip("APM ").split(":")), 0.0][:3] if text else (0.0, 0.0, 0.0)
    if hour > (12 if text.endswith("M") else 24) or minute > 59 or second > 60:
        raise ValueError(repr(text))
    hour = hour % 12 + 12 * text.endswith("PM") if text.endswith("M") else hour
    return SECOND * (3600 * hour + 60 * minute + second)


@cache
def _offset(zone: str) -> np.timedelta64:
    if not zone or zone in _ZONES:
        return HOUR * _ZONES.get(zone, 0)
    digits = zone[1:].replace(":", "")
    return (HOUR * int(digits[:2]) + 60 * SECOND * int(digits[2:] or 0)) * (-1 if zone[0] == "-" else 1)
