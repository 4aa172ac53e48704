"""Which block of a file is its table, and an account of whatever else held numbers."""

import re
from collections.abc import Iterator
from itertools import chain, dropwhile, groupby, islice, takewhile
from typing import NamedTuple

from jaxcopula._core.checks import DataWarning, warn
from jaxcopula.data.io import blocks
from jaxcopula.data.io.blocks import FEWEST_ROWS, Shape, holds_values
from jaxcopula.data.io.body import Table
from jaxcopula.data.io.cells import Marked, filled_cells, is_number, is_text
from jaxcopula.data.io.delimited import Row
from jaxcopula.data.io.header import commented_header, header_of, top_of
from jaxcopula.data.io.missing import Codes

HEAD_ROWS = 2000  # that are held while the table is chosen; a larger one further down is still noticed
_YEAR = re.compile(r"(18|19|20)\d\d")


class _Block(NamedTuple):
    rows: list[Row]
    shape: Shape
    top: int  # the place of its header or, if it has none, of its first row
    size: int  # in rows that have values

    @classmethod
    def of(cls, rows: list[Row]) -> "_Block":
        shape = Shape.of(rows)
        top = top_of(rows, shape)
        opening = takewhile(lambda row: not holds_values(row[1]), rows[top:])
        closing = takewhile(lambda row: not holds_values(row[1]), reversed(rows[top:]))
        return cls(rows, shape, top, max(len(rows) - top - len([*opening, *closing]), 0))

    @property
    def line(self) -> int:
        return self.rows[self.top][0]

    @property
    def has_header(self) -> bool:
        return not holds_values(self.rows[self.top][1])


def find_table(
    rows: Iterator[Row], delimiter: str | None, header: bool | None, start: int | None, codes: Codes
) -> Table:
    """The largest block of like rows or, from the line `start` on, the first."""
    comments: list[Row] = []
    rows = blocks.content(dropwhile(lambda row: row[0] < start, rows) if start else rows, comments)
    if words := [mark for mark in codes.marks if is_text(mark)]:
        rows = _with_marks(rows, Codes(marks=frozenset(words)))
    parts = blocks.parted(rows)
    head = list(islice(parts, HEAD_ROWS))
    found = [_Block.of([row for row in own if row]) for is_rows, own in groupby(head, bool) if is_rows]
    if not found:
        raise ValueError(
            f"the file has no rows from row {start} on" if start else "the file is empty, or holds only comments"
        )
    chosen = found[0] if start else _dominant(found)
    still_open = chosen is found[-1] and head[-1] is not None
    own = _without_comments(chosen.rows[chosen.top :], chosen.shape, comments)
    if header is not False:
        own = commented_header(comments, own[0], chosen.shape) + own
    names, body, others = header_of(own, chosen.shape, header, delimiter)
    _report_above(found[: found.index(chosen)], chosen)

    def rest() -> Iterator[Row]:
        count = chosen.size
        while still_open and (more := list(takewhile(bool, islice(parts, 512)))):
            yield from _without_comments(more, chosen.shape, comments)  # type: ignore[arg-type]
            count += len(more)
            if len(more) < 512:
                break
        passed = head.index(chosen.rows[-1]) + 1
        _report_below(chain(head[passed:], parts), chosen, count, chosen is found[0], asked=bool(start))
        _report_comments(comments, own[0][0])

    return Table(names or [], names is not None, delimiter, chosen.shape, body, rest(), others)


def _dominant(found: list[_Block]) -> _Block:
    """The first of the largest, unless another has as good a claim."""
    best = max(found, key=lambda block: block.size)
    for other in found:
        earlier = other.line < best.line and 2 * other.size >= best.size and other.has_header >= best.has_header
        if other.size >= FEWEST_ROWS and (earlier or other.has_header > best.has_header):
            first, second = sorted([other, best], key=lambda block: block.line)
            raise ValueError(_two_tables(first.line, first.size, second.line, second.size))
    return best


def _two_tables(first: int, first_size: int, second: int, second_size: int) -> str:
    return (
        f"the file has a table of {first_size:,} rows from row {first}, and one of {second_size:,} from row {second}; "
        f"choose with --start {first} or --start {second}"
    )


def _report_above(earlier: list[_Block], chosen: _Block) -> None:
    """A title may hold a year."""
    skipped = [row for block in earlier for row in block.rows] + chosen.rows[: chosen.top]
    numbers = [cell for _, cells in skipped for cell in filled_cells(cells) if is_number(cell)]
    if len(numbers) > 1 or (numbers and not _YEAR.fullmatch(numbers[0])):
        rival = max((block for block in earlier if block.size > 1), key=lambda block: block.size, default=None)
        other = (
            f"--start {rival.line} reads the block of {rival.size:,} there" if rival else "--start says where it begins"
        )
        lines = _lines(skipped[0][0], skipped[-1][0])
        warn(f"left out {lines}, with numbers that are not of the table from row {chosen.line}; {other}", DataWarning)


def _report_below(parts: Iterator[Row | None], chosen: _Block, count: int, is_first: bool, asked: bool) -> None:
    first, last, sizes = 0, 0, {}
    for own in (own for is_rows, own in groupby(parts, bool) if is_rows):
        size, line = 0, 0
        for last, cells in filter(None, own):
            first, line, size = first or last, line or last, size + bool(size or holds_values(cells))
        sizes[line] = size
    if not sizes:
        return
    line = max(sizes, key=sizes.__getitem__)
    if sizes[line] > count + FEWEST_ROWS and not asked:
        raise ValueError(_two_tables(chosen.line, count, line, sizes[line]))
    warn(
        f"read only the {'first ' * is_first}table, from row {chosen.line}, and left out {_lines(first, last)}; "
        f"--start {line} reads the block of {sizes[line]:,} there",
        DataWarning,
    )


def _report_comments(comments: list[Row], first_line: int) -> None:
    """Those within the table that hold numbers, and those above it that hold nothing else."""

    def holds_data(line: int, cells: list[str]) -> bool:
        filled = filled_cells([cells[0].lstrip("#/ "), *cells[1:]])
        numbers = sum(map(is_number, filled))
        return numbers > 0 if line > first_line else numbers == len(filled) > 1

    if lines := sorted(line for line, cells in comments if holds_data(line, cells)):
        named = ", ".join(map(str, lines[:10])) + f" and {len(lines) - 10:,} more" * (len(lines) > 10)
        warn(f"left out the comment{'s' * (len(lines) > 1)} with numbers in row {named}", DataWarning)


def _without_comments(rows: list[Row], shape: Shape, comments: list[Row]) -> list[Row]:
    """A row that begins with # is data if the table has labels there, and the rest of the row is like the others."""
    kept = [row for row in rows if row[1][0][:1] not in ("#", "/", " ") or not blocks.is_commented(row[1])]
    if len(kept) == len(rows):
        return rows
    lines = {line for line, _ in kept}
    for line, cells in (row for row in rows if row[0] not in lines):
        if 0 in shape.numeric or not shape.fits(cells):
            comments.append((line, cells))
            continue
        lines.add(line)
        if not re.match(r"\s*#\w", cells[0]):
            warn(f"read row {line} as data, though it begins like a comment; delete it if it is one", DataWarning)
    return [row for row in rows if row[0] in lines] or rows


def _with_marks(rows: Iterator[Row], codes: Codes) -> Iterator[Row]:
    return ((line, [Marked(cell) if codes.is_mark(cell) else cell for cell in cells]) for line, cells in rows)


def _lines(first: int, last: int) -> str:
    return f"row {first}" if first == last else f"rows {first} to {last}"
