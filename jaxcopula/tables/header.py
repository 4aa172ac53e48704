"""Where a table's header is and its data begin, among titles, comments and units."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice, pairwise

from jaxcopula.checks import DataWarning, warn
from jaxcopula.tables.body import Table
from jaxcopula.tables.cells import filled_cells, is_date, is_missing, is_number, is_text, number, trimmed_cells
from jaxcopula.tables.delimited import Row
from jaxcopula.tables.writing import unescape

HEAD_ROWS = 300
# Spreadsheet errors (#N/A, #DIV/0!, ####) and labels (#12) begin like comments but are cells.
_COMMENT = re.compile(r"\s*(//|#(?!(N/?[AV]|[A-Z/0]+[!?]|\d+|##+)\s*$))")
_RULER = re.compile(r"[ :+]*[-=_]{3}[-=_ :+]*|```\w*")
_UNIT = re.compile(r"\(.*\)|\[.*\]|[-%$€£]|°.|[kcm]?m[23²³]?|[kmµ]?g|ft|cfs|ppm|usd|eur|\w{1,3}/\w{1,3}|units?", re.I)


def find_table(rows: Iterator[Row], delimiter: str | None, header: bool | None) -> Table:
    comments: list[Row] = []
    rows = _content(rows, comments)
    head = list(islice(rows, HEAD_ROWS))
    if not head:
        raise ValueError("the file is empty, or holds only comments")
    numeric = _numeric_positions(head)
    widths = Counter(len(cells) for _, cells in head if any(map(is_number, _at(cells, numeric))))
    width = max(widths, key=lambda each: (widths[each], each), default=len(head[0][1]))

    # A header can be a comment, as numpy.savetxt writes it, or begin with a column called "#".
    marked = [(line, _unmarked(cells, width)) for line, cells in comments if line < head[0][0]][-1:]
    if marked and len(marked[0][1]) == width and _is_header(marked[0][1], numeric, width):
        head = marked + head if header is not False and any(map(is_number, _at(head[0][1], numeric))) else head

    names, start = _header(head, numeric, width, header)
    body = head[start:]
    if delimiter is None:
        width = max([len(names or [])] + [len(cells) for _, cells in body])
        names = names and names + [""] * (width - len(names))
    if names is None:
        width = width if delimiter == " " else max([width] + [len(trimmed_cells(cells)) for _, cells in body[:1]])
        return Table([""] * width, False, delimiter, body, rows)
    if delimiter == " " and len(names) not in (width, width - 1):
        raise ValueError(
            f"the header has {len(names)} words but the rows have {width} cells; "
            "put quotes around names with spaces, or skip it with --no-header"
        )
    if delimiter and len(names) == width - 1 and _has_row_names(body, width, delimiter):
        names = ["", *names]
    return Table([unescape(name.strip()) for name in names], True, delimiter, body, rows)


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


def _at(cells: list[str], positions: list[int]) -> list[str]:
    return [cells[position] if position < len(cells) else "" for position in positions]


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
    above = _at(cells, numeric)
    wide = len(filled_cells(cells)) > 1 or width == 1 or len(filled_cells(cells)) == len(numeric) == 1 or not cells[0]
    return wide and any(map(is_text, above)) and not any(map(is_number, above))


def _header(head: list[Row], numeric: list[int], width: int, header: bool | None) -> tuple[list[str] | None, int]:
    """The header's cells, if there is one, and the position of the first row of data."""
    rows = [cells for _, cells in head]
    if not numeric:
        return (None, 0) if header is False else (rows[0], 1)
    first = next(i for i, cells in enumerate(rows) if _is_data(cells, numeric, width) or i == len(rows) - 1)
    chosen = None
    for i, cells in enumerate(rows[:first]):
        if chosen is None:
            # Rows such as "Station,12," look like incomplete data, so a header may follow them.
            chosen = i if header is not False and _is_header(cells, numeric, width) else None
        elif _is_numbers(cells, numeric) or is_date(cells[0]):
            break
        elif i == chosen + 1 and _is_units(cells, numeric):
            warn(f"left out row {head[i][0]}, which holds units", DataWarning)
            return rows[chosen], i + 1
        elif _is_header(cells, numeric, width):
            if len(rows[chosen]) == width and (
                len(filled_cells(cells)) < min(2, width) or not all(_at(cells, numeric)[1:])
            ):
                break  # data with a bad cell, which must be reported
            if head[chosen][0] + 1 == head[i][0] and len(rows[chosen]) == width:
                warn(f"took row {head[i][0]} for the header, and left out the text above it", DataWarning)
            chosen = i
    if chosen is not None:
        return rows[chosen], chosen + 1

    start = next((i for i in range(first) if not _is_title(rows[i], numeric, width)), first)
    line, cells = head[start]
    if header is not None:
        return (cells, start + 1) if header else (None, start)
    if any(map(is_text, _at(cells, numeric))):
        raise ValueError(
            f"row {line} mixes text and numbers ({', '.join(map(repr, cells[:6]))}); "
            "pass --header if it names the columns, or else correct it"
        )
    if _is_numbered_header(rows[start:], numeric):
        warn(f"took the numbers in row {line} for column names; --no-header reads them as data", DataWarning)
        return cells, start + 1
    return None, start


def _is_numbers(cells: list[str], numeric: list[int]) -> bool:
    return any(map(is_number, _at(cells, numeric))) and not any(map(is_text, _at(cells, numeric)))


def _is_units(cells: list[str], numeric: list[int]) -> bool:
    units = [cell.strip() for cell in _at(cells, numeric)]
    if set(filled_cells(cells)) == {"-"}:
        return True
    return any(map(_UNIT.fullmatch, filter(is_text, filled_cells(cells)))) and all(
        _UNIT.fullmatch(cell) or is_missing(cell) for cell in units
    )


def _is_data(cells: list[str], numeric: list[int], width: int) -> bool:
    return len(cells) <= width and all(map(is_number, _at(cells, numeric)))


def _is_title(cells: list[str], numeric: list[int], width: int) -> bool:
    alone = len(filled_cells(cells)) == 1 < width and not is_date(cells[0])
    return is_text(cells[0]) and (alone or (len(cells) != width and not _is_numbers(cells, numeric)))


def _is_numbered_header(rows: list[list[str]], numeric: list[int]) -> bool:
    """Whether the first row is 0, 1, ... as pandas names columns, or a run of years, unlike the rows below."""
    labels = filled_cells(_at(rows[0], numeric))
    if len(labels) < 2 or len(rows) < 2 or not all(re.fullmatch(r"\d{1,4}", label) for label in labels):
        return False
    if any(int(b) - int(a) != 1 for a, b in pairwise(labels)):
        return False
    below = [cell for cells in rows[1:20] for cell in filled_cells(_at(cells, numeric))]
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
