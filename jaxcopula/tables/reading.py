"""The reader: a source, its rows, its layout, then the numbers of the chosen columns."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from jaxcopula.checks import DataWarning, one_of, warn, whole_number
from jaxcopula.tables import decoding, delimited, limits, workbook
from jaxcopula.tables.body import Table
from jaxcopula.tables.cells import evident_mark, is_number, number, parse
from jaxcopula.tables.header import HEAD_ROWS, find_table
from jaxcopula.tables.selection import is_monotone, listed, locate, not_data, not_numeric


@dataclass(frozen=True)
class _Column:
    """A parsed column. Its fault is raised only if the column is used."""

    name: str
    values: np.ndarray
    fault: str | None


def read_table(
    source: decoding.Source,
    columns: Sequence[str | int] | int | None = None,
    *,
    width: int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    sheet: str | int | None = None,
) -> dict[str, np.ndarray]:
    """Read columns of numbers from delimited text or an .xlsx workbook.

    Parameters
    ----------
    source : a path, "-" for standard input, or an open file
    columns : names, or positions from 1. By default all but the date, row-index and text columns.
    width : how many columns are wanted; of more data columns the first are taken, with a warning
    delimiter, decimal, encoding, header : what to use instead of detecting it
    sheet : a workbook sheet's name, or position from 1

    Returns
    -------
    float64 columns by name, with NaN where a value is missing

    Examples
    --------
    >>> import io
    >>> jc.read_table(io.StringIO("rain;flow\\n1,5;80\\n7,25;NA\\n3,0;95\\n"))
    {'rain': array([1.5 , 7.25, 3.  ]), 'flow': array([80., nan, 95.])}
    """
    if width is not None:
        whole_number("width", width, 1)
    if decimal is not None:
        decimal = one_of("--decimal", {"point": ".", "dot": ".", "comma": ","}.get(decimal, decimal), ".,")
    if header not in (None, True, False) or type(header) is int:
        raise ValueError(f"header must be True, False or None, not {header!r}")
    table = _open(source, delimiter, encoding, header, sheet)
    if columns is None:
        chosen = _data_columns(table, width, decimal)
    else:
        chosen = _asked_columns(table, [columns] if isinstance(columns, str | int) else list(columns), width, decimal)
    for column in chosen:
        if column.fault:
            raise ValueError(column.fault)
    return {column.name: column.values for column in chosen}


def _open(
    source: decoding.Source, delimiter: str | None, encoding: str | None, header: bool | None, sheet: str | int | None
) -> Table:
    content = decoding.load(source)
    if isinstance(content, bytes) and content.startswith(workbook.SIGNATURE):
        return find_table(workbook.sheet_rows(content, sheet), None, header)
    if sheet is not None:
        raise ValueError("--sheet applies to .xlsx workbooks, but this is a text file; leave it out")
    text = decoding.decode(content, encoding)
    # An early bound that allows for titles; the rows of data are counted exactly as they are read.
    limits.require_shape(text.count("\n") - HEAD_ROWS)
    return find_table(*delimited.split(text, delimiter), header)


def _labels(table: Table) -> list[str]:
    return [name or f"column {position}" for position, name in enumerate(table.names, 1)]


def _distinct(names: Iterable[str]) -> list[str]:
    seen: dict[str, None] = {}
    for position, name in enumerate(names, 1):
        while name in seen:
            name += f" ({position})"
        seen[name] = None
    return list(seen)


def _asked_columns(table: Table, wanted: list[str | int], width: int | None, decimal: str | None) -> list[_Column]:
    if not wanted or len(wanted) != (width or len(wanted)):
        raise ValueError(f"--columns must name {width or 'one or more'} columns, not {len(wanted)}")
    labels = _labels(table)
    positions = [locate(each, labels) for each in wanted]
    if len(set(positions)) < len(positions):
        raise ValueError(f"--columns names the same column twice ({listed([labels[i] for i in positions])})")
    names = _distinct(labels)
    lines, cells = table.gather(positions)
    return [_column(names[i], each, lines, table, decimal) for i, each in zip(positions, cells, strict=True)]


def _data_columns(table: Table, width: int | None, decimal: str | None) -> list[_Column]:
    lines, columns = table.gather(list(range(len(table.names))))
    data: list[_Column] = []
    left_out: list[str] = []
    for name, label in zip(table.names, _distinct(_labels(table)), strict=True):
        cells, first = columns.pop(0), not data and not left_out
        reason = not_numeric(cells)
        if reason == "empty" and not name:
            continue
        if first and table.has_header and not name:
            reason = "row index"
        if not reason:
            column = _column(label, cells, lines, table, decimal)
            reason = not_data(name, column.values, first)
        if reason:
            left_out.append(f"{label!r} ({reason})")
            continue
        data.append(column)
        if first and len(lines) >= 10 and is_monotone(column.values) and (column.values == column.values.round()).all():
            warn(f"{label!r} is read as data but runs like a row index; --columns chooses others", DataWarning)

    names = [column.name for column in data]
    omitted = ", ".join(left_out[:12]) + (", ..." if len(left_out) > 12 else "")
    if len(data) < (width or 1):
        found = f"only {listed(names)}" if data else "none"
        fix = (
            f"left out {omitted}; --columns takes a column anyway" if left_out else "check the file, or set --delimiter"
        )
        raise ValueError(f"needed {width or 'one or more'} columns of numbers but found {found}; {fix}")
    if left_out:
        warn(f"left out {omitted}; --columns chooses columns by name", DataWarning)
    if width and len(data) > width:
        warn(f"took {listed(names[:width])} and not {listed(names[width:])}; --columns chooses others", DataWarning)
    return data[:width]


def _column(name: str, cells: np.ndarray, lines: np.ndarray, table: Table, decimal: str | None) -> _Column:
    mark, doubtful = (decimal, None) if decimal else _decimal_mark(cells, table)
    values, bad = parse(cells, mark)
    position = bad[0] if bad else doubtful
    if position is None:
        return _Column(name, values, None)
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
        problem = f"is not a number{more}; correct it, or leave it empty if the value is missing"
    return _Column(name, values, f"row {lines[position]}, column {name!r}: {cell[:60]!r} {problem}")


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
