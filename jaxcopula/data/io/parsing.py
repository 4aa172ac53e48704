"""From the cells of a text file or a workbook to columns of numbers."""

from collections.abc import Iterator

import numpy as np

from jaxcopula.data.io.body import Table
from jaxcopula.data.io.cells import evident_mark, is_number, number, parse
from jaxcopula.data.io.column import Column, Wanted
from jaxcopula.data.io.selection import not_numeric


class Cells:
    """A `Source`. `decimal` is the decimal mark, if the user gave it."""

    def __init__(self, table: Table, decimal: str | None) -> None:
        self.names, self.other_names, self.has_header = table.names, table.other_names, table.has_header
        self._table, self._decimal = table, decimal

    def columns(self, wanted: list[Wanted], sift: bool) -> Iterator[Column]:
        lines, gathered = self._table.gather([each.position for each in wanted])
        for _, name, codes in wanted:
            cells = gathered.pop(0)
            if codes.marks:
                folded = np.strings.lower(np.strings.strip(cells))
                for mark in codes.marks:
                    cells[folded == mark] = ""
            if sift and (kind := not_numeric(cells)):
                yield Column(name, np.empty(0), kind=kind)
            else:
                values, fault = self._parsed(name, cells, lines)
                yield Column(name, codes.blank(values), fault)

    def _parsed(self, name: str, cells: np.ndarray, lines: np.ndarray) -> tuple[np.ndarray, str | None]:
        mark, doubtful = (self._decimal, None) if self._decimal else _decimal_mark(cells, self._table)
        values, bad = parse(cells, mark)
        position = bad[0] if bad else doubtful
        if position is None:
            return values, None
        cell = cells[position].strip()
        if not bad:
            problem = (
                f"could be {number(cell, '.'):g} or {number(cell, ','):g}; "
                "give the decimal mark, as --decimal . or --decimal ,"
            )
        elif is_number(cell):
            problem = f"is not a number with the decimal mark {mark!r}; write the column one way, or set --decimal"
        else:
            more = f" (the first of {len(bad):,} such cells)" if len(bad) > 1 else ""
            problem = f"is not a number{more}; correct it, or name it with --missing if it marks a missing value"
        return values, f"row {lines[position]}, column {name!r}: {cell[:60]!r} {problem}"


def _decimal_mark(cells: np.ndarray, table: Table) -> tuple[str, int | None]:
    """A column's decimal mark and, if nothing in the table settles it, the position of an ambiguous cell."""
    commas = np.strings.find(cells, ",") >= 0
    # Programs that separate by commas or spaces write points and no thousands.
    if not commas.any() and table.delimiter in (",", " ", None):
        return ".", None
    marked = np.flatnonzero(commas | (np.strings.find(cells, ".") >= 0))
    if not len(marked):
        return ".", None
    mark = evident_mark(cells[i] for i in marked) or evident_mark(cell for _, row in table.head for cell in row)
    return (mark, None) if mark else (".", next((int(i) for i in marked if is_number(cells[i])), None))
