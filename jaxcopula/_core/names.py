"""Finding a column or a sheet by its name or position, and listing names in messages."""

import difflib
import numbers
import unicodedata
from collections.abc import Sequence

from jaxcopula._core.checks import DataWarning, warn


class Position(int):
    """One that the package chose, and that no user can have meant as a name."""


FIRST, SECOND = Position(1), Position(2)


def folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def listed(names: Sequence[str]) -> str:
    return ", ".join(map(repr, names[:12])) + (f" and {len(names) - 12} more" if len(names) > 12 else "")


def locate(wanted: str | int, names: list[str], what: str = "column") -> int:
    """The position, from 0, of a name or of a position counted from 1."""
    if isinstance(wanted, str):
        # In an ASCII locale, the bytes of a UTF-8 argument arrive as surrogates.
        wanted = wanted.encode(errors="surrogateescape").decode(errors="replace")
        for form in (str, folded, lambda name: folded(name).replace(" ", "")):
            found = [i for i, name in enumerate(names) if form(name) == form(wanted)]
            if len(found) == 1:
                return found[0]
            if found:
                places = " and ".join(str(i + 1) for i in found)
                raise ValueError(f"{what}s {places} are all called {wanted!r}; choose by position")
        if not wanted.strip().isdecimal():
            by_fold = {folded(name): name for name in names}
            close = difflib.get_close_matches(folded(wanted), by_fold, 1)
            hint = f" (did you mean {by_fold[close[0]]!r}?)" if close else ""
            raise ValueError(f"no {what} is called {wanted!r}{hint}; the {what}s are {listed(names)}")
    elif isinstance(wanted, bool) or not isinstance(wanted, numbers.Integral):
        raise ValueError(f"a {what} is chosen by name or by position, not by {wanted!r}")
    position, label = int(wanted), str(wanted)
    by_name = f'for the one called {label}, give its name as text: "{label}"'
    if not 1 <= position <= len(names):
        hint = f"; {by_name}" if label in names else ""
        raise ValueError(f"there is no {what} {wanted}: positions run from 1 to {len(names)} ({listed(names)}){hint}")
    if label in names and names[position - 1] != label and not isinstance(wanted, Position):
        warn(f"took {position} as a position from 1, so as {what} {names[position - 1]!r}; {by_name}", DataWarning)
    return position - 1
