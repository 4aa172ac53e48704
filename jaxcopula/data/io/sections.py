"""Where the first table of a file ends, if another one stands below it."""

from collections.abc import Iterator
from itertools import islice, pairwise

from jaxcopula._core.checks import DataWarning, warn
from jaxcopula.data.io.cells import filled_cells, is_date, is_number, is_text
from jaxcopula.data.io.delimited import Row

_FEWEST_ROWS = 5  # a shorter block above a table holds facts about it, such as a station's position
_MOST_NOTES, _MOST_TOP_ROWS = 20, 300
_DIGITS = frozenset("-0123456789")


def first_table(rows: Iterator[Row]) -> Iterator[Row]:
    """The rows, up to a heading that has more rows of numbers below it."""
    top, recent = _top(rows)
    yield from top
    if len(recent) < _FEWEST_ROWS:
        yield from rows
        return
    headings = {tuple(filled_cells(cells)) for _, cells in top if _is_words(cells)}
    spacing = min(below[0] - above[0] for above, below in pairwise(recent))
    last, example = recent[-1]
    probe = max(place for place, cell in enumerate(example) if is_number(cell) or is_date(cell))
    words: list[Row] = []
    for row in rows:
        line, cells = row
        plainly_data = len(cells) > probe and cells[probe][:1] in _DIGITS and cells[probe][-1].isdigit()
        if not plainly_data and len(words) < _MOST_NOTES and _is_words(cells):
            words.append(row)
            continue
        if words:
            first_line, opening = words[0]
            if _begins_a_table([cells for _, cells in words], first_line - last > spacing, headings, example):
                warn(
                    f"read only the first table, and left out what follows from row {first_line} "
                    f"({' '.join(filled_cells(opening))[:40]!r}); to read that, save it as a file of its own",
                    DataWarning,
                )
                return
            yield from words
            words = []
        last = line
        yield row
    yield from words  # closing notes


def _top(rows: Iterator[Row]) -> tuple[list[Row], list[Row]]:
    """The rows until a table is under way, less any short block of facts above it; and that table's first records."""
    top: list[Row] = []
    recent: list[Row] = []
    start = 0
    for line, cells in islice(rows, _MOST_TOP_ROWS):
        if _is_words(cells):
            apart = len(top) > 1 and line - top[-1][0] > top[-1][0] - top[-2][0]
            if recent and apart and not _is_empty_record(cells, recent[-1][1]):
                start = len(top)
            recent = []
        elif _is_record(cells):
            recent.append((line, cells))
        top.append((line, cells))
        if len(recent) == _FEWEST_ROWS:
            if start:
                warn(f"left out the short block above row {top[start][0]}, and read the table below it", DataWarning)
            return top[start:], recent
    return top, recent


def _is_words(cells: list[str]) -> bool:
    return any(map(is_text, cells)) and not any(is_number(cell) or is_date(cell) for cell in cells)


def _is_record(cells: list[str]) -> bool:
    return sum(is_number(cell) or is_date(cell) for cell in cells[:50]) >= 2


def _begins_a_table(words: list[list[str]], apart: bool, headings: set[tuple[str, ...]], example: list[str]) -> bool:
    """Unless they stand `apart` or repeat the header, rows of words are data with bad cells, which must be reported."""
    if any(len(filled := filled_cells(cells)) > 1 and tuple(filled) in headings for cells in words):
        return True
    return apart and not all(_is_empty_record(cells, example) for cells in words)


def _is_empty_record(cells: list[str], example: list[str]) -> bool:
    """A row that has its labels, and none of its numbers."""
    if len(cells) != len(example):
        return False
    return not any(
        is_text(cell) and (is_number(usual) or is_date(usual)) for cell, usual in zip(cells, example, strict=True)
    )
