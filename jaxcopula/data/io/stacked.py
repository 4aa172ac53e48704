"""A header of several rows: which one names the columns, and which hold units or formats."""

import re

from jaxcopula.data.io.blocks import at
from jaxcopula.data.io.cells import filled_cells, is_missing, is_number, is_text

_SIMPLE_UNIT = (
    r"[kcmnµu]?m[23²³]?|[kmµu]?g|ft3?|in|n?mi|cfs|cms|cumecs?|pp[mbt]|psu|ntu|usd|eur|gbp|[hkm]?pa|m?bars?|mb|psi"
    r"|kts?|kn|knots|mph|kph|[kmg]?wh?|volts|deg(rees?)?([ _]?([cfkt]|true|north|east|celsius))?|celsius|kelvin|percent"
    r"|utc|ts|rn|s|secs?|seconds?|mn|min(utes)?|h|hrs?|hours|dy|days|mo|yr|years"
    r"|m?l|met(er|re)s|feet|inches|units?|y+-m+-d+"
)
_UNIT = re.compile(
    rf"\(.*\)|\[.*\]|[-%$€£]|°.?|\w{{1,6}}/[\w^]{{1,4}}|\w{{1,3}}([ .]\w{{1,2}}\^?-\d)+|{_SIMPLE_UNIT}", re.I
)
# The widths and types of an RDB file, the statistics of a data logger, and the names of types.
_FORMAT = re.compile(
    r"\d*[sdn]|smp|avg|tot|<\w+>|(u?int|float|[if])\d\d|float|double|integer|real|numeric|string", re.I
)


def describes_values(cells: list[str], numeric: list[int]) -> bool:
    """Whether a row below the names holds units or formats."""
    if set(filled_cells(cells)) == {"-"}:
        return True
    above = [cell.strip() for cell in at(cells, numeric) if not is_missing(cell)]
    if any(is_number(cell) and cell != "1" for cell in above):  # which is the unit of a ratio
        return False
    if "1" in above and len(set(above)) < 3:
        return False
    known = [bool(_UNIT.fullmatch(cell) or _FORMAT.fullmatch(cell)) for cell in above]
    if not known:
        return any(map(_UNIT.fullmatch, filter(is_text, filled_cells(cells))))
    return 3 * sum(known) >= 2 * len(known)


def names_the_index(cells: list[str], numeric: list[int]) -> bool:
    """Whether it is the row that pandas writes below a header of several rows, such as "Date,,"."""
    return bool(filled_cells(cells)) and not filled_cells(at(cells, numeric)) and not re.search(r"\d", "".join(cells))


def chosen_names(rows: list[list[str]], numeric: list[int]) -> list[str]:
    """The lowest row that tells the columns apart. If it takes several full rows to do that, they are joined."""
    full = [cells for cells in rows if all(cell.strip() for cell in at(cells, numeric))]
    for cells in reversed(full):
        if len(set(at(cells, numeric))) == len(numeric):
            return cells
    if len(full) < 2:
        return rows[-1]
    return [" ".join(dict.fromkeys(filled_cells(list(parts)))) for parts in zip(*full, strict=False)]
