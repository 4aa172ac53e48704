"""The header that stands just above a block of like rows."""

import re
from itertools import pairwise
from typing import NamedTuple

from jaxcopula._core.checks import DataWarning, warn
from jaxcopula.data.io.blocks import DATE, NUMBER, TEXT, Shape, at, holds_values, is_ruler, kind
from jaxcopula.data.io.cells import filled_cells, is_missing, is_number, is_text, number, trimmed_cells
from jaxcopula.data.io.delimited import Row
from jaxcopula.data.io.stacked import chosen_names, describes_values, names_the_index
from jaxcopula.data.io.writing import unescape

_OTHER_COMMENT_SIGNS = ("%", ";", "!", "*")
_NEAR_IN_YEARS = 150


class Header(NamedTuple):
    names: list[str] | None
    body: list[Row]
    others: list[list[str]]  # its further rows


def top_of(rows: list[Row], shape: Shape) -> int:
    """The place at which a block's table begins. It is found upward from the first row that is like most."""
    first = next((i for i, (_, cells) in enumerate(rows) if shape.fits(cells)), 0)
    start = first
    while start and _is_flawed(rows[start - 1][1], shape):
        start -= 1
    top = start
    while top and _is_heading(rows, top - 1, shape, adjoins=top == first):
        if top < start and rows[top][0] - rows[top - 1][0] > shape.spacing:
            break
        top -= 1
    if names := [place for place in range(top, start) if _is_header(rows[place][1], shape)]:
        return names[0]
    while (
        first > start
        and rows[first][0] - rows[first - 1][0] <= shape.spacing
        and not _is_title(rows[first - 1][1], shape)
    ):
        first -= 1
    return first


def _is_flawed(cells: list[str], shape: Shape) -> bool:
    """Whether it could be a row of data, with gaps or bad cells."""
    kinds = set(map(kind, at(cells, shape.numeric + shape.dates)))
    is_data = bool(kinds & {NUMBER, DATE}) or TEXT not in kinds or len(filled_cells(cells)) == 1 < shape.width
    return is_data and shape.allows(cells) and not describes_values(cells, shape.numeric)


def _is_heading(rows: list[Row], place: int, shape: Shape, adjoins: bool) -> bool:
    """Whether it holds names or units. One of another width must be the last row of words before the data."""
    cells = rows[place][1]
    if not (
        _is_header(cells, shape) or describes_values(cells, shape.numeric) or names_the_index(cells, shape.numeric)
    ):
        return False
    if len(cells) in (shape.width, shape.width - 1) or len(trimmed_cells(cells)) == shape.width:
        return True
    among_facts = place and len(rows[place - 1][1]) == len(cells) > shape.width
    return adjoins and not among_facts and not holds_values(cells)


def header_of(rows: list[Row], shape: Shape, header: bool | None, delimiter: str | None) -> Header:
    """From the rows of a table, with a name for each of its columns if it has any."""
    (names, body, others), width = _header(rows, shape, header), shape.width
    if delimiter is None:
        width = max([len(names or [])] + [len(cells) for _, cells in body])
        names = names and names + [""] * (width - len(names))
    if names is None:
        return Header(None, body, others)
    if delimiter == " " and len(names) == width + 1 and names[0] in _OTHER_COMMENT_SIGNS:
        names = names[1:]
    if delimiter == " " and len(names) not in (width, width - 1):
        raise ValueError(
            f"the header has {len(names)} words but the rows have {width} cells; put quotes around names with spaces, "
            "or skip it with --no-header"
        )
    if delimiter and len(names) == width - 1 and _has_row_names(body, width, delimiter):
        names = ["", *names]
    return Header([unescape(name.strip()) for name in names], body, others)


def commented_header(comments: list[Row], first: Row, shape: Shape) -> list[Row]:
    """The names, as numpy.savetxt writes them or beginning with a column called "#", and any units below them."""
    above = [(line, _unmarked(cells, shape.width)) for line, cells in comments if line < first[0]]
    found: list[Row] = []
    for line, cells in reversed([row for row in above if not is_ruler(filled_cells(row[1]))]):
        if len(cells) != shape.width or not _is_header(cells, shape):
            break
        found.insert(0, (line, cells))
        if not describes_values(cells, shape.numeric):
            break
    values = at(first[1], shape.numeric)
    if any(map(is_number, values)) or all(map(is_missing, values)):
        return found
    # Names that look like units are names, unless the comment is right above them.
    return found if found and found[-1][0] + 1 == first[0] and describes_values(first[1], shape.numeric) else []


def _unmarked(cells: list[str], width: int) -> list[str]:
    first = cells[0].lstrip("#/ ")
    return [first, *cells[1:]] if first else cells if len(cells) == width else cells[1:]


def _is_header(cells: list[str], shape: Shape) -> bool:
    above, filled = at(cells, shape.numeric), len(filled_cells(cells))
    wide = filled > 1 or shape.width == 1 or filled == len(shape.numeric) == 1 or not cells[0]
    return wide and any(map(is_text, above)) and not any(map(is_number, above))


def _header(rows: list[Row], shape: Shape, header: bool | None) -> Header:
    (line, cells), named = rows[0], Header(rows[0][1], rows[1:], [])
    if header is False:
        titles = next((i for i, (_, cells) in enumerate(rows) if not _is_title(cells, shape)), 0)
        return Header(None, rows[titles:], [])
    if not shape.numeric:
        return named
    if found := _header_of_words(rows, shape):
        return found
    if header:
        return named
    if TEXT in map(kind, at(cells, shape.numeric)):
        raise ValueError(
            f"row {line} mixes text and numbers ({', '.join(map(repr, cells[:6]))}); pass --header if it names the "
            f"columns, or --start {line + 1} if it is no part of the table, or else correct it"
        )
    if _is_numbered_header([cells for _, cells in rows[:50]], shape.numeric):
        warn(f"took the numbers in row {line} for column names; --no-header reads them as data", DataWarning)
        return named
    return Header(None, rows, [])


def _header_of_words(rows: list[Row], shape: Shape) -> Header | None:
    """The first rows of names, and below them any rows of units and formats."""
    stack: list[Row] = []
    notes: list[Row] = []
    end, numeric = 0, shape.numeric
    for line, cells in rows:
        if stack and describes_values(cells, numeric):
            notes.append((line, cells))
        elif len(stack) > 1 and names_the_index(cells, numeric):
            stack = [(own, [cells[0], *names[1:]]) for own, names in stack]
        elif _is_header(cells, shape):
            full = stack and len(stack[-1][1]) == shape.width
            if notes or (stack and holds_values(cells)) or (full and _has_gaps(cells, shape)):
                break  # data with a bad cell, which must be reported
            stack = [*stack, (line, cells)] if full else [(line, cells)]
        elif stack or holds_values(cells):
            break
        end += 1
    if not stack:
        return None
    names = chosen_names([cells for _, cells in stack], numeric)
    if len(stack) > 1:
        named = next((line for line, cells in stack if cells is names), None)
        taken = (
            f"row {named} for the header, and left out the text beside it" if named else "several rows for the header"
        )
        warn(f"took {taken}; --columns knows a column by any of its names", DataWarning)
    for line, _ in notes:
        warn(f"left out row {line}, which holds units or formats", DataWarning)
    return Header(names, rows[end:], [cells for _, cells in stack + notes if cells is not names])


def _has_gaps(cells: list[str], shape: Shape) -> bool:
    return len(filled_cells(cells)) < min(2, shape.width) or not all(at(cells, shape.numeric)[1:])


def _is_title(cells: list[str], shape: Shape) -> bool:
    alone = len(filled_cells(cells)) == 1 < shape.width
    return kind(cells[0]) == TEXT and (alone or (len(cells) != shape.width and not shape.fits(cells)))


def _is_numbered_header(rows: list[list[str]], numeric: list[int]) -> bool:
    """Whether the first row is 0, 1, ... as pandas names columns, or a run of years, unlike the rows below."""
    labels = filled_cells(at(rows[0], numeric))
    if len(labels) < 2 or len(rows) < 2 or not all(re.fullmatch(r"\d{1,4}", label) for label in labels):
        return False
    first, steps = int(labels[0]), {int(b) - int(a) for a, b in pairwise(labels)}
    below = [cell for cells in rows[1:] for cell in filled_cells(at(cells, numeric))]
    if first == 0 and steps == {1}:
        return not rows[0][0] or 2 * sum(cell.isdigit() for cell in below) < len(below)
    near = sum(abs((number(cell, ".") or 0) - first) < _NEAR_IN_YEARS for cell in below)
    return 1800 < first < 2200 and steps in ({1}, {-1}) and 3 * near < len(below)


def _has_row_names(body: list[Row], width: int, delimiter: str) -> bool:
    """Whether the rows begin with a label that has no name in the header, as R writes them."""
    rows = [cells for _, cells in body if len(cells) == width]
    labels = [cells[0].strip() for cells in rows]
    if not any(cells[-1].strip() for cells in rows) or len(set(labels)) < len(labels):
        return False
    if not all(label.isdecimal() for label in labels):
        return not all(map(is_number, labels))
    # An unquoted decimal comma makes one cell too many as well.
    return delimiter != "," or all(float(a) < float(b) for a, b in pairwise(labels))
