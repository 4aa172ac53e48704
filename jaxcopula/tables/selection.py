"""Which columns to use: those asked for, or those that hold data."""

import difflib
import numbers
import re
import unicodedata
from collections.abc import Sequence
from itertools import takewhile

import numpy as np

from jaxcopula.checks import DataWarning, warn
from jaxcopula.tables.cells import is_date, is_missing, is_number

_INDEX_NAME = re.compile(
    r"(.*[ _.-])?(id|idx|index|key)|id[ _.-].*|unnamed: ?\d+|#|(row|obs|case|record|serial)([ _.]?(names?|no|number))?"
    r"|(no|nr)\.?|rowid|level_0|__index_level_\d+__|\.\.\.1"
)
_TIME_NAME = re.compile(r"t|time|step|period|week|hour|(.*[ _.-])?(year|date)")
_CALENDAR = {
    r"(.*[ _.-])?(year|yr|jahr|année|año|ano|anno)": (1000, 2500),
    r"month|monat|mois": (1, 12),
    r"day": (1, 31),
    r"(.*[ _.-])?(date|datum|datetime|timestamp)": (0, np.inf),
}
_CLOCK = ("yy|yyyy|yr|year", "mm|mo|mon|month", "dd|dy|da|day", "hh|hr|hour", "mm|mn|mi|min|minute", "ss|sec|second")


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def listed(names: Sequence[str]) -> str:
    return ", ".join(map(repr, names[:12])) + (f" and {len(names) - 12} more" if len(names) > 12 else "")


def locate(wanted: str | int, names: list[str], what: str = "column") -> int:
    """The position, from 0, of a name or of a position counted from 1."""
    if isinstance(wanted, str):
        # In an ASCII locale, the bytes of a UTF-8 argument arrive as surrogates.
        wanted = wanted.encode(errors="surrogateescape").decode(errors="replace")
        for form in (str, _folded, lambda name: _folded(name).replace(" ", "")):
            found = [i for i, name in enumerate(names) if form(name) == form(wanted)]
            if len(found) == 1:
                return found[0]
            if found:
                places = " and ".join(str(i + 1) for i in found)
                raise ValueError(f"{what}s {places} are all called {wanted!r}; choose by position")
        if not wanted.strip().isdecimal():
            folded = {_folded(name): name for name in names}
            close = difflib.get_close_matches(_folded(wanted), folded, 1)
            hint = f" (did you mean {folded[close[0]]!r}?)" if close else ""
            raise ValueError(f"no {what} is called {wanted!r}{hint}; the {what}s are {listed(names)}")
    elif isinstance(wanted, bool) or not isinstance(wanted, numbers.Integral):
        raise ValueError(f"a {what} is chosen by name or by position, not by {wanted!r}")
    position, label = int(wanted), str(wanted)
    by_name = f'for the one called {label}, give its name as text: "{label}"'
    if not 1 <= position <= len(names):
        hint = f"; {by_name}" if label in names else ""
        raise ValueError(f"there is no {what} {wanted}: positions run from 1 to {len(names)} ({listed(names)}){hint}")
    if label in names and names[position - 1] != label:
        warn(f"took {position} as a position from 1, so as {what} {names[position - 1]!r}; {by_name}", DataWarning)
    return position - 1


def clock_columns(names: Sequence[str]) -> range:
    """The positions of a date that is spread over several columns, such as YY MM DD hh mm."""
    for start in range(len(names)):
        matches = (
            re.fullmatch(part, _folded(name)) for part, name in zip(_CLOCK, names[start : start + 6], strict=False)
        )
        if (length := len(list(takewhile(bool, matches)))) >= 3:
            return range(start, start + length)
    return range(0)


def not_numeric(cells: np.ndarray) -> str | None:
    """What a column is, unless at least half of its values are numbers."""
    filled = cells[cells != ""]
    sample = [cell for cell in filled[:: len(filled) // 500 | 1].tolist() if not is_missing(cell)]
    sample = sample or [cell for cell in filled.tolist() if not is_missing(cell)][:500]
    text = [cell for cell in sample if not is_number(cell)]
    if not sample:
        return "empty"
    if 2 * len(text) <= len(sample):
        return None
    return "dates" if is_date(text[0]) else f"text, such as {text[0][:30]!r}"


def not_data(name: str, values: np.ndarray, first: bool) -> str | None:
    """What a numeric column is, if it labels the rows instead of measuring something."""
    name, values = _folded(re.sub(r"(?<=[a-z])(?=I[Dd]$)", " ", name)), values[np.isfinite(values)]
    if not len(values):
        return None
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
