"""A file as blocks of like rows, each with the lines of words above it."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple, Self

from jaxcopula.data.io.cells import STATUS_CODES, filled_cells, is_date, is_missing, is_number, trimmed_cells
from jaxcopula.data.io.delimited import Row

FEWEST_ROWS = 5  # a shorter block beside a table holds facts about it, such as a station's position
NUMBER, DATE, TEXT, GAP = "number", "date", "text", ""
_MOST_WORDS, _SAMPLE, _MOST_CELLS = 300, 100, 50
_DIGITS = frozenset("-0123456789")
# Spreadsheet errors (#N/A, #DIV/0!, ####) and labels (#12) begin like comments but are cells.
_COMMENT = re.compile(r"\s*(//|#(?!(N/?[AV]|[A-Z/0]+[!?]|\d+|##+)\s*$))")
_RULER = re.compile(r"[ :+]*[-=_]{3}[-=_ :+]*|```\w*")


def kind(cell: str) -> str:
    if is_number(cell):
        return NUMBER
    return GAP if is_missing(cell) or cell.strip() in STATUS_CODES else DATE if is_date(cell) else TEXT


def holds_values(cells: list[str]) -> bool:
    return any(kind(cell) in (NUMBER, DATE) for cell in cells)


def at(cells: list[str], positions: list[int]) -> list[str]:
    return [cells[position] if position < len(cells) else "" for position in positions]


class Shape(NamedTuple):
    """What most of a block's rows are like."""

    width: int
    numeric: list[int]
    dates: list[int]
    spacing: int  # in lines, from one row to the next

    @classmethod
    def of(cls, rows: Sequence[Row]) -> Self:
        sample = [cells for _, cells in rows[:: len(rows) // _SAMPLE + 1]]
        sample = [cells for cells in sample if holds_values(cells)] or sample
        widths = Counter(map(len, sample))
        width = max(widths, key=lambda each: (widths[each], each))
        kinds = Counter(
            (place, kind(cell)) for cells in sample if len(cells) <= width for place, cell in enumerate(cells)
        )
        places = range(width)
        numeric = [i for i in places if kinds[i, NUMBER] and 2 * kinds[i, NUMBER] >= kinds[i, TEXT] + kinds[i, DATE]]
        dates = [i for i in places if i not in numeric and kinds[i, DATE] > kinds[i, TEXT] + kinds[i, NUMBER]]
        return cls(width, numeric, dates, min((b[0] - a[0] for a, b in pairwise(rows[-_SAMPLE:])), default=1))

    def allows(self, cells: list[str]) -> bool:
        """Whether a row is no wider, and has nothing else where the dates belong."""
        return len(trimmed_cells(cells)) <= self.width and all(kind(x) in (DATE, GAP) for x in at(cells, self.dates))

    def fits(self, cells: list[str]) -> bool:
        """Whether it is like the others, though it may have gaps."""
        kinds = set(map(kind, at(cells, self.numeric)))
        return NUMBER in kinds and kinds <= {NUMBER, GAP} and self.allows(cells)


def content(rows: Iterator[Row], comments: list[Row]) -> Iterator[Row]:
    """The rows other than empty ones, rulers and `comments`. A label that begins with # is no comment."""
    for row in rows:
        cells = row[1]
        if cells and cells[0][-1:].isdigit() and cells[0][0] not in "#/ ":
            yield row
        elif cells and is_commented(cells) and not _is_labelled(cells):
            if len(comments) < 10_000:
                comments.append(row)
        elif (filled := filled_cells(cells)) and not is_ruler(filled):
            yield row


def is_commented(cells: list[str]) -> bool:
    return bool(_COMMENT.match(cells[0]))


def is_ruler(filled: list[str]) -> bool:
    return all(map(_RULER.fullmatch, filled))


def _is_labelled(cells: list[str]) -> bool:
    return kind(cells[0].lstrip("#/ ")) == TEXT and any(map(is_number, cells[1:_MOST_CELLS]))


def parted(rows: Iterator[Row]) -> Iterator[Row | None]:
    """The rows, with None where a heading, or a gap before another kind of row, parts two blocks."""
    words: list[Row] = []
    headings: set[tuple[str, ...]] = set()
    last, count, probe, width, spacing = (0, [""]), 0, 0, 0, 2
    for row in rows:
        line, cells = row
        if len(cells) != width or cells[probe][:1] not in _DIGITS or not cells[probe][-1].isdigit():
            places = [place for place, cell in enumerate(cells) if kind(cell) in (NUMBER, DATE)]
            if not places and len(words) < _MOST_WORDS:
                words.append(row)
                continue
            probe, width = max(places, default=0), len(cells)
        if words:
            spacing = min(spacing, *(b[0] - a[0] for a, b in pairwise([*words, row])))
            if count and _begins_a_block(
                [cells for _, cells in words], words[0][0] - last[0] > spacing, headings, last[1], cells, count
            ):
                yield None
                count, headings = 0, set()
            headings |= {tuple(filled_cells(cells)) for _, cells in words if not count}
            yield from words
            words = []
        elif count and line - last[0] != spacing:
            if line - last[0] > spacing and (len(cells) != len(last[1]) or _clash(last[1][:1], cells[:1])):
                yield None
                count, headings = 0, set()
            spacing = min(spacing, line - last[0])
        last, count = row, count + 1
        yield row
    yield from words  # closing notes


def _begins_a_block(
    words: list[list[str]], apart: bool, headings: set[tuple[str, ...]], before: list[str], after: list[str], count: int
) -> bool:
    """Otherwise the rows of `words` are data with gaps or bad cells, which must be reported.

    `headings` stand above the `count` rows that end with the one `before`.
    """
    if any(len(filled := filled_cells(cells)) > 1 and tuple(filled) in headings for cells in words):
        return True
    if all(len(cells) == len(before) and not _clash(cells, before) for cells in words):
        return False
    has_header = any(len(heading) > 1 for heading in headings) or len(before) == 1
    unlike = _clash(before, after) or len(after) != len(before) != len(words[-1])
    titled = len(words) > 1 and any(len(filled_cells(cells)) == 1 for cells in words)
    return apart or unlike or titled or (count < FEWEST_ROWS and not has_header)


def _clash(first: list[str], second: list[str]) -> bool:
    """Whether two rows have different kinds of cell in one place."""
    return any(GAP != a != b != GAP for a, b in zip(map(kind, first), map(kind, second), strict=False))
