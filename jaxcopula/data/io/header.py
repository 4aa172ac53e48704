"""Where a table's header is and its data begin, among titles, comments and units."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice, pairwise
from typing import NamedTuple

from jaxcopula._core.checks import DataWarning, warn
from jaxcopula.data.io.body import Table
from jaxcopula.data.io.cells import Marked, filled_cells, is_date, is_missing, is_number, is_text, number, trimmed_cells
from jaxcopula.data.io.delimited import Row
from jaxcopula.data.io.missing import Codes
from jaxcopula.data.io.sections import first_table
from jaxcopula.data.io.stacked import at, chosen_names, describes_values, names_the_index
from jaxcopula.data.io.writing import unescape

HEAD_ROWS = 300
# Spreadsheet errors (#N/A, #DIV/0!, ####) and labels (#12) begin like comments but are cells.
_COMMENT = re.compile(r"\s*(//|#(?!(N/?[AV]|[A-Z/0]+[!?]|\d+|##+)\s*$))")
_RULER = re.compile(r"[ :+]*[-=_]{3}[-=_ :+]*|```\w*")
_OTHER_COMMENT_SIGNS = ("%", ";", "!", "*")


class _Header(NamedTuple):
    names: list[str] | None
    start: int  # the place of the first row of data
    others: tuple[list[str], ...] = ()


def find_table(rows: Iterator[Row], delimiter: str | None, header: bool | None, codes: Codes) -> Table:
    comments: list[Row] = []
    rows = _content(rows, comments)
    if words := [mark for mark in codes.marks if is_text(mark)]:
        rows = _with_marks(rows, Codes(marks=frozenset(words)))
    rows = first_table(rows)
    head = list(islice(rows, HEAD_ROWS))
    if not head:
        raise ValueError("the file is empty, or holds only comments")
    numeric = _numeric_positions(head)
    widths = Counter(len(cells) for _, cells in head if any(map(is_number, at(cells, numeric))))
    width = max(widths, key=lambda each: (widths[each], each), default=len(head[0][1]))

    if header is not False:
        head = _commented_header(comments, head[0], numeric, width) + head
    names, start, others = _header(head, numeric, width, header)
    body = head[start:]
    if delimiter is None:
        width = max([len(names or [])] + [len(cells) for _, cells in body])
        names = names and names + [""] * (width - len(names))
    if names is None:
        width = width if delimiter == " " else max([width] + [len(trimmed_cells(cells)) for _, cells in body[:1]])
        return Table([""] * width, False, delimiter, body, rows)
    if delimiter == " " and len(names) == width + 1 and names[0] in _OTHER_COMMENT_SIGNS:
        names = names[1:]
    if delimiter == " " and len(names) not in (width, width - 1):
        raise ValueError(
            f"the header has {len(names)} words but the rows have {width} cells; "
            "put quotes around names with spaces, or skip it with --no-header"
        )
    if delimiter and len(names) == width - 1 and _has_row_names(body, width, delimiter):
        names = ["", *names]
    return Table([unescape(name.strip()) for name in names], True, delimiter, body, rows, list(others))


def _content(rows: Iterator[Row], comments: list[Row]) -> Iterator[Row]:
    """Rows other than empty ones, rulers and comments; the comments near the top go to `comments`."""
    for row in rows:
        cells = row[1]
        if cells and cells[0][-1:].isdigit() and cells[0][0] not in "#/ ":
            yield row
        elif cells and _COMMENT.match(cells[0]):
            if len(comments) < 10_000:
                comments.append(row)
        elif (filled := filled_cells(cells)) and not all(map(_RULER.fullmatch, filled)):
            yield row


def _with_marks(rows: Iterator[Row], codes: Codes) -> Iterator[Row]:
    return ((line, [Marked(cell) if codes.is_mark(cell) else cell for cell in cells]) for line, cells in rows)


def _commented_header(comments: list[Row], first: Row, numeric: list[int], width: int) -> list[Row]:
    """The names, as numpy.savetxt writes them or beginning with a column called "#", and any units below them."""
    above = [(line, _unmarked(cells, width)) for line, cells in comments if line < first[0]]
    above = [row for row in above if not all(map(_RULER.fullmatch, filled_cells(row[1])))]
    found: list[Row] = []
    for line, cells in reversed(above):
        if len(cells) != width or not _is_header(cells, numeric, width):
            break
        found.insert(0, (line, cells))
        if not describes_values(cells, numeric):
            break
    values = at(first[1], numeric)
    if any(map(is_number, values)) or all(map(is_missing, values)):
        return found
    # Names that look like units are names, unless the comment is right above them.
    return found if found and found[-1][0] + 1 == first[0] and describes_values(first[1], numeric) else []


def _unmarked(cells: list[str], width: int) -> list[str]:
    first = cells[0].lstrip("#/ ")
    return [first, *cells[1:]] if first else cells if len(cells) == width else cells[1:]


def _numeric_positions(head: list[Row]) -> list[int]:
    # The lower half is mostly data, however much text comes first.
    kinds = Counter(
        (position, is_number(cell))
        for _, cells in head[len(head) // 2 :][:50]
        for position, cell in enumerate(cells)
        if not is_missing(cell)
    )
    return sorted(
        position for position, numeric in kinds if numeric and 2 * kinds[position, True] >= kinds[position, False]
    )


def _is_header(cells: list[str], numeric: list[int], width: int) -> bool:
    above = at(cells, numeric)
    wide = len(filled_cells(cells)) > 1 or width == 1 or len(filled_cells(cells)) == len(numeric) == 1 or not cells[0]
    return wide and any(map(is_text, above)) and not any(map(is_number, above))


def _header(head: list[Row], numeric: list[int], width: int, header: bool | None) -> _Header:
    rows = [cells for _, cells in head]
    if not numeric:
        return _Header(None, 0) if header is False else _Header(rows[0], 1)
    first = next(i for i, cells in enumerate(rows) if _is_data(cells, numeric, width) or i == len(rows) - 1)
    if header is not False and (found := _header_of_words(head[:first], numeric, width)):
        return found

    start = next((i for i in range(first) if not _is_title(rows[i], numeric, width)), first)
    line, cells = head[start]
    if header is not None:
        return _Header(cells, start + 1) if header else _Header(None, start)
    if any(map(is_text, at(cells, numeric))):
        raise ValueError(
            f"row {line} mixes text and numbers ({', '.join(map(repr, cells[:6]))}); "
            "pass --header if it names the columns, or else correct it"
        )
    if _is_numbered_header(rows[start:], numeric):
        warn(f"took the numbers in row {line} for column names; --no-header reads them as data", DataWarning)
        return _Header(cells, start + 1)
    return _Header(None, start)


def _header_of_words(top: list[Row], numeric: list[int], width: int) -> _Header | None:
    """Among the rows above the first complete one of data."""
    stack: list[Row] = []  # rows of names, one right below the other
    notes: list[Row] = []  # the rows of units and formats below them
    end = 0
    for place, (line, cells) in enumerate(top):
        if not stack:
            # Rows such as "Station,12," look like incomplete data, so a header may follow them.
            if not _is_header(cells, numeric, width):
                continue
            stack = [(line, cells)]
        elif _is_numbers(cells, numeric) or is_date(cells[0]):
            break
        elif place == end and describes_values(cells, numeric):
            notes.append((line, cells))
        elif place == end and len(stack) > 1 and names_the_index(cells, numeric):
            stack = [(own, [cells[0], *names[1:]]) for own, names in stack]
        elif not _is_header(cells, numeric, width):
            continue
        elif notes or len(stack[-1][1]) == width and _has_gaps(cells, numeric, width):
            break  # data with a bad cell, which must be reported
        else:
            below = stack[-1][0] + 1 == line and len(stack[-1][1]) == width
            stack = [*stack, (line, cells)] if below else [(line, cells)]
        end = place + 1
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
    return _Header(names, end, tuple(cells for _, cells in stack + notes if cells is not names))


def _has_gaps(cells: list[str], numeric: list[int], width: int) -> bool:
    return len(filled_cells(cells)) < min(2, width) or not all(at(cells, numeric)[1:])


def _is_numbers(cells: list[str], numeric: list[int]) -> bool:
    return any(map(is_number, at(cells, numeric))) and not any(map(is_text, at(cells, numeric)))


def _is_data(cells: list[str], numeric: list[int], width: int) -> bool:
    return len(cells) <= width and all(map(is_number, at(cells, numeric)))


def _is_title(cells: list[str], numeric: list[int], width: int) -> bool:
    alone = len(filled_cells(cells)) == 1 < width and not is_date(cells[0])
    return is_text(cells[0]) and (alone or (len(cells) != width and not _is_numbers(cells, numeric)))


def _is_numbered_header(rows: list[list[str]], numeric: list[int]) -> bool:
    """Whether the first row is 0, 1, ... as pandas names columns, or a run of years, unlike the rows below."""
    labels = filled_cells(at(rows[0], numeric))
    if len(labels) < 2 or len(rows) < 2 or not all(re.fullmatch(r"\d{1,4}", label) for label in labels):
        return False
    if any(int(b) - int(a) != 1 for a, b in pairwise(labels)):
        return False
    below = [cell for cells in rows[1:20] for cell in filled_cells(at(cells, numeric))]
    if int(labels[0]) == 0:
        return not rows[0][0] or 2 * sum(cell.isdigit() for cell in below) < len(below)
    return 1800 < int(labels[0]) < 2200 and not any(1500 < (number(cell, ".") or 0) < 2500 for cell in below)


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
