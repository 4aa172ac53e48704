"""Which columns to use: those asked for, or those that hold data."""

import re
from collections.abc import Sequence
from itertools import islice, takewhile

import numpy as np

from jaxcopula._core.names import folded, listed
from jaxcopula.data.io.blocks import kind
from jaxcopula.data.io.cells import BOOLEANS, is_date, is_number

_INDEX_NAME = re.compile(
    r"(.*[ _.-])?(id|idx|index|key)|id[ _.-].*|unnamed: ?\d+|#|(row|obs|case|record|serial)([ _.]?(names?|no|number))?"
    r"|(no|nr)\.?|rowid|level_0|__index_level_\d+__|\.\.\.1"
)
_CODE_NAME = re.compile(r".*[ _.-](cd|code|flag|qc)")
_TIME_NAME = re.compile(r"t|time|step|period|week|hour|(.*[ _.-])?(year|date)")
_CALENDAR = {
    r"(.*[ _.-])?(year|yr|jahr|année|año|ano|anno)": (1000, 2500),
    r"month|monat|mois": (1, 12),
    r"day": (1, 31),
    r"(.*[ _.-])?(date|datum|datetime|timestamp)": (0, np.inf),
}
_CLOCK = ("yy|yyyy|yr|year", "mm|mo|mon|month", "dd|dy|da|day", "hh|hr|hour", "mm|mn|mi|min|minute", "ss|sec|second")


def clock_columns(names: Sequence[str]) -> range:
    """The positions of a date that is spread over several columns, such as YY MM DD hh mm."""
    for start in range(len(names)):
        matches = (
            re.fullmatch(part, folded(name)) for part, name in zip(_CLOCK, names[start : start + 6], strict=False)
        )
        if (length := len(list(takewhile(bool, matches)))) >= 3:
            return range(start, start + length)
    return range(0)


def time_columns(names: Sequence[str], dated: list[int]) -> list[int]:
    """Those that give each row's time: a date and perhaps a time of day, or its parts, or one that is named so."""
    if dated:
        with_clock = dated[1:2] == [dated[0] + 1] and folded(names[dated[1]]) in ("time", "hour", "zeit", "uhrzeit", "")
        return dated[: 1 + with_clock]
    named = [place for place, name in enumerate(names) if re.fullmatch(r"(.*[ _.-])?(date|time|year)\w*", folded(name))]
    if found := [*clock_columns(names)] or named[:1]:
        return found
    raise ValueError(f"none of the columns {listed(names)} looks like a time; name it with --time")


def not_numeric(cells: np.ndarray) -> str | None:
    """What a column is, unless at least half of its values are numbers."""
    filled = cells[cells != ""]
    sample = [cell for cell in filled[:: len(filled) // 500 | 1].tolist() if kind(cell)]
    sample = sample or list(islice(filter(kind, filled.tolist()), 500))
    text = [cell for cell in sample if not is_number(cell) and cell.strip().lower() not in BOOLEANS]
    if not sample:
        return "empty"
    if 2 * len(text) <= len(sample):
        return None
    return "dates" if is_date(text[0]) else f"text, such as {text[0][:30]!r}"


def not_data(name: str, values: np.ndarray, first: bool) -> str | None:
    """What a numeric column is, if it labels the rows instead of measuring something."""
    name, values = folded(re.sub(r"(?<=[a-z])(?=I[Dd]$)", " ", name)), values[np.isfinite(values)]
    if not len(values):
        return None
    if _CODE_NAME.fullmatch(name) and len(np.unique(values)) <= 20:
        return "codes"
    steps, low, high = np.diff(values), values.min(), values.max()
    whole = bool((values == np.floor(values)).all())
    for pattern, (least, most) in _CALENDAR.items():
        if re.fullmatch(pattern, name) and least <= low and high <= most and (whole or is_monotone(values)):
            return "dates"
    if _TIME_NAME.fullmatch(name) and len(steps) > 1 and steps[0] and np.allclose(steps, steps[0]):
        return "dates"
    if not whole:
        return None
    # A price index or the like is data, and repeats values or has fractions.
    if _INDEX_NAME.fullmatch(name) and (name.endswith("id") or len(np.unique(values)) == len(values)):
        return "row index"
    if low >= 19000101 and high <= 21001231 and (values % 100 <= 31).all() and (values // 100 % 100 <= 12).all():
        return "dates"
    counter = ((steps == 1).all() or (steps == -1).all()) and len(values) >= (3 if low in (0, 1) else 5)
    filtered = first and len(values) >= 10 and is_monotone(values) and high - low < 2 * len(values)
    return "row index" if counter or filtered else None


def is_monotone(values: np.ndarray) -> bool:
    return bool((values[1:] > values[:-1]).all() or (values[1:] < values[:-1]).all())
