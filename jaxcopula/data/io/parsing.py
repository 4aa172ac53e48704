"""From the cells of a text file or a workbook to columns of numbers."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxcopula.data.io.body import Table
from jaxcopula.data.io.cells import BOOLEANS, NO_FLOW, STATUS_CODES, evident_mark, is_number, number, parse, qualified
from jaxcopula.data.io.column import Censored, Column, Wanted, censoring_notice
from jaxcopula.data.io.selection import not_numeric

_NEAR_THE_TOP = 50  # rows, among which one of text may be a header that was missed


class Merged(NamedTuple):
    """A workbook's cells that hold one value between them. Rows count from 1, and columns from 0."""

    rows: range
    columns: range
    name: str


class Cells:
    """A `Source`. `decimal` is the decimal mark, if the user gave it."""

    def __init__(self, table: Table, decimal: str | None, merged: Sequence[Merged] = ()) -> None:
        self.names, self.other_names, self.has_header = table.names, table.other_names, table.has_header
        self._table, self._decimal, self._merged = table, decimal, merged
        self.dated = table.shape.dates

    def columns(self, wanted: list[Wanted], sift: bool) -> Iterator[Column]:
        lines, gathered = self._table.gather([each.position for each in wanted])
        for position, name, codes, raw in wanted:
            cells = gathered.pop(0)
            if codes.marks:
                folded = np.strings.lower(np.strings.strip(cells))
                for mark in codes.marks:
                    cells[folded == mark] = ""
            if raw and not_numeric(cells):
                yield Column(name, cells)
            elif sift and (kind := not_numeric(cells)):
                yield Column(name, np.empty(0), kind=kind)
            else:
                column = self._parsed(name, cells, lines)
                codes.blank(column.values)
                yield column._replace(notices=(*column.notices, *self._merged_in(name, position, lines)))

    def _parsed(self, name: str, cells: np.ndarray, lines: np.ndarray) -> Column:
        mark, doubtful = (self._decimal, None) if self._decimal else _decimal_mark(cells, self._table)
        values, others = parse(cells, mark)
        column, bad = _with_words(name, values, {place: cells[place].strip() for place in others}, mark)
        position = bad[0] if bad else doubtful
        if position is None:
            return column
        cell = cells[position].strip()
        if not bad:
            either = number(bare := qualified(cell)[0], ".")
            problem = (
                f"could be {'a list' if either is None else format(either, 'g')} or {number(bare, ','):g}; "
                "give the decimal mark, as --decimal . or --decimal ,"
            )
        elif is_number(cell):
            problem = f"is not a number with the decimal mark {mark!r}; write the column one way, or set --decimal"
        else:
            more = f" (the first of {len(bad):,} such cells)" if len(bad) > 1 else ""
            problem = f"is not a number{more}; correct it, or name it with --missing if it marks a missing value"
            problem += ", or give --start if the table begins there" * (position < _NEAR_THE_TOP)
        return column._replace(fault=f"row {lines[position]}, column {name!r}: {cell[:60]!r} {problem}")

    def _merged_in(self, name: str, position: int, lines: np.ndarray) -> Iterator[str]:
        for rows, columns, cells in self._merged:
            blank = rows[position == columns[0] :] if position in columns else []
            if blank and lines[0] <= blank[-1] and blank[0] <= lines[-1]:
                yield f"column {name!r} has merged cells, such as {cells}, of which all but the first count as missing"
                return


def _with_words(name: str, values: np.ndarray, words: dict[int, str], mark: str) -> tuple[Column, list[int]]:
    """The column with those of its `words` that stand for values, and the places of the others."""
    sides, bad, notices = np.zeros(len(values) * bool(words), np.int8), [], []
    flags, codes, booleans = Counter[str](), Counter[str](), 0
    for place, word in words.items():
        bare, side, flag = qualified(word)
        if word.lower() in BOOLEANS:
            values[place], booleans = BOOLEANS[word.lower()], booleans + 1
        elif word in STATUS_CODES:
            codes[word] += 1
        elif (value := number(bare, mark)) is not None:
            values[place], sides[place] = value, side
            flags.update([flag] * bool(flag))
        elif bare != ":":  # Eurostat's missing value, with a flag
            bad.append(place)
    if flags:
        notices.append(
            f"column {name!r} has {flags.total():,} numbers with a flag ({', '.join(flags)}), which is ignored"
        )
    if codes:
        notices.append(f"column {name!r} has {codes.total():,} cells with a code ({', '.join(codes)}), read as missing")
        if dry := sorted(NO_FLOW & codes.keys()):
            notices[-1] += f"; {dry[0]} means no flow, so write 0 there if this column is a flow"
    if sides.any():
        notices.append(
            censoring_notice(f"column {name!r}", sides) + ", but a copy in a frame or another array has only the limits"
        )
    return Column(name, Censored.of(values, sides), notices=tuple(notices), is_boolean=booleans > 0), bad


def _decimal_mark(cells: np.ndarray, table: Table) -> tuple[str, int | None]:
    """A column's decimal mark and, if nothing in the table settles it, the position of an ambiguous cell."""
    commas = np.strings.find(cells, ",") >= 0
    # Programs that separate by commas or spaces write points and no thousands.
    if not commas.any() and table.delimiter in (",", " ", None):
        return ".", None
    marked = np.flatnonzero(commas | (np.strings.find(cells, ".") >= 0))
    if not len(marked):
        return ".", None
    own, usual = evident_mark(cells[i] for i in marked), None
    if own is None or (own == "," and 2 * len(marked) < len(cells)):
        usual = evident_mark(cell for _, row in table.head for cell in row)
    if own == "," and usual == ".":  # a few commas among whole numbers, where the other columns have points
        return own, int(marked[0])
    return (
        (mark, None) if (mark := own or usual) else (".", next((int(i) for i in marked if is_number(cells[i])), None))
    )
