"""The reader: a source, its rows, its layout, then the numbers of the chosen columns."""

from collections.abc import Iterable, Sequence

import numpy as np

from jaxcopula._core.checks import DataWarning, one_of, warn, whole_number
from jaxcopula._core.names import listed, locate
from jaxcopula.data.io import decoding, delimited, limits, netcdf, parquet, unpacking, workbook
from jaxcopula.data.io.column import Column, Source, Wanted
from jaxcopula.data.io.layout import HEAD_ROWS, find_table
from jaxcopula.data.io.missing import Codes, Missing, all_codes, codes_by_column, is_watchful
from jaxcopula.data.io.parsing import Cells
from jaxcopula.data.io.selection import clock_columns, is_monotone, not_data
from jaxcopula.data.io.suspects import warn_of_codes


def read_table(
    source: decoding.Source,
    columns: Sequence[str | int] | int | None = None,
    *,
    width: int | tuple[int, int] | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    sheet: str | int | None = None,
    missing: Missing = None,
    also: Sequence[str | int] = (),
    start: int | None = None,
) -> dict[str, np.ndarray]:
    """Read columns of numbers from delimited text, an .xlsx workbook, Parquet or NetCDF, which may be compressed.

    Parameters
    ----------
    source : a path, "-" for standard input, or an open file
    columns : names, or positions from 1. By default all but the date, row-index and text columns.
    width : how many columns are wanted, or the least and the most; of more data columns the first are taken, with a
        warning
    delimiter, decimal, encoding, header : what to use instead of detecting it
    sheet : a workbook's sheet or a zip archive's file, by name or by position from 1
    missing : codes and marks for a missing value, such as [-999, "M"], or a dict of them by column. A value that looks
        like another code gets a warning, unless this is [].
    also : further columns, such as weights, which come last and do not count toward `width`
    start : the row at which the table begins, from 1. By default the table is the file's largest block of like rows.

    Returns
    -------
    float64 columns by name, with NaN where a value is missing. One with limits such as <0.8 has `censored` flags.

    Examples
    --------
    >>> import io
    >>> jc.read_table(io.StringIO("rain;flow\\n1,5;80\\n7,25;NA\\n3,0;95\\n"))
    {'rain': array([1.5 , 7.25, 3.  ]), 'flow': array([80., nan, 95.])}
    """
    least, most = width if isinstance(width, tuple) else (width, width)
    if least is not None:
        whole_number("width", most, whole_number("width", least, 1))
    if decimal is not None:
        decimal = one_of("--decimal", {"point": ".", "dot": ".", "comma": ","}.get(decimal, decimal), ".,")
    if header not in (None, True, False) or type(header) is int:
        raise ValueError(f"header must be True, False or None, not {header!r}")
    start = None if start is None else whole_number("--start", start, 1)
    table = _open(source, delimiter, decimal, encoding, header, start, sheet, all_codes(missing))
    names = _distinct(_labels(table))
    every = list(map(Wanted, range(len(names)), names, codes_by_column(missing, names)))
    further = _asked_columns(table, every, list(also), None) if also else []
    if columns is None:
        chosen = _data_columns(table, every, least, most, further)
    else:
        asked = [columns] if isinstance(columns, str | int) else list(columns)
        wanted = _asked_columns(table, every, asked, most and int(np.clip(len(asked), least, most))) + further
        if len({each.position for each in wanted}) < len(wanted):
            raise ValueError("a column cannot both be data and describe the rows")
        chosen = list(table.columns(wanted, sift=False))
    for column in chosen:
        if column.fault:
            raise ValueError(column.fault)
        for notice in column.notices:
            warn(notice, DataWarning)
        if is_watchful(missing):
            warn_of_codes(column.name, column.values)
    return {column.name: column.values for column in chosen}


def _open(
    source: decoding.Source,
    delimiter: str | None,
    decimal: str | None,
    encoding: str | None,
    header: bool | None,
    start: int | None,
    sheet: str | int | None,
    codes: Codes,
) -> Source:
    content = decoding.load(source)
    if isinstance(content, bytes):
        content, sheet = unpacking.unpack(content, sheet)
        if content.startswith(unpacking.ZIP):
            rows, merged = workbook.sheet_rows(content, sheet)
            return Cells(find_table(rows, None, header, start, codes), decimal, merged)
    if sheet is not None:
        raise ValueError(
            "--sheet applies to workbooks and archives, not to a text file, Parquet or NetCDF; leave it out"
        )
    if isinstance(content, bytes) and content.startswith((parquet.SIGNATURE, *netcdf.SIGNATURES)):
        if start is not None:
            raise ValueError("--start applies to text and workbooks, not to Parquet or NetCDF; leave it out")
        return parquet.Parquet(content) if content.startswith(parquet.SIGNATURE) else netcdf.NetCDF(content)
    text = decoding.decode(content, encoding)
    # An early bound that allows for titles; the rows of data are counted exactly as they are read.
    limits.require_shape(text.count("\n") - HEAD_ROWS)
    return Cells(find_table(*delimited.split(text, delimiter, start), header, start, codes), decimal)


def _labels(table: Source) -> list[str]:
    return [name or f"column {position}" for position, name in enumerate(table.names, 1)]


def _distinct(names: Iterable[str]) -> list[str]:
    seen: dict[str, None] = {}
    for position, name in enumerate(names, 1):
        while name in seen:
            name += f" ({position})"
        seen[name] = None
    return list(seen)


def _asked_columns(table: Source, every: list[Wanted], wanted: list[str | int], width: int | None) -> list[Wanted]:
    if not wanted or len(wanted) != (width or len(wanted)):
        raise ValueError(f"--columns must name {width or 'one or more'} columns, not {len(wanted)}")
    labels = _labels(table)

    def find(asked: str | int) -> Wanted:
        if isinstance(asked, str) and not asked.isdecimal() and asked not in labels:
            for row in table.other_names:
                if row[: len(labels)].count(asked) == 1:
                    return every[row.index(asked)]._replace(name=asked)
        return every[locate(asked, labels)]

    found = list(map(find, wanted))
    positions = [each.position for each in found]
    if len(set(positions)) < len(positions):
        raise ValueError(f"--columns names the same column twice ({listed([labels[i] for i in positions])})")
    return found


def _data_columns(
    table: Source, every: list[Wanted], least: int | None, most: int | None, further: list[Wanted]
) -> list[Column]:
    apart: dict[int, Column] = {}
    data: list[Column] = []
    left_out: list[str] = []
    clock = clock_columns(table.names)
    for position, column in enumerate(table.columns(every, sift=True)):
        name, values, first = table.names[position], column.values, not data and not left_out
        if any(each.position == position for each in further):
            fault = column.kind and f"column {column.name!r} holds no numbers ({column.kind})"
            apart[position] = column._replace(fault=fault or column.fault)
            continue
        if column.kind == "empty" and not name:
            continue
        if first and table.has_header and not name:
            reason: str | None = "row index"
        else:
            reason = "dates" if position in clock else column.kind or not_data(name, values, first)
        if reason:
            left_out.append(f"{column.name!r} ({reason})")
            continue
        data.append(column)
        if first and len(values) >= 10 and is_monotone(values) and (values == values.round()).all():
            warn(f"{column.name!r} is read as data but runs like a row index; --columns chooses others", DataWarning)

    # Where there is a choice, neither a station's number on every row nor a column of flags is what was meant.
    spare = {column.name: "true or false" for column in data if column.is_boolean}
    spare |= {column.name: "constant" for column in data if (column.values == column.values[:1]).all()}
    if least and len(data) - len(spare) >= least:
        left_out += [f"{name!r} ({reason})" for name, reason in spare.items()]
        data = [column for column in data if column.name not in spare]
    names = [column.name for column in data]
    omitted = ", ".join(left_out[:12]) + (", ..." if len(left_out) > 12 else "")
    if len(data) < (least or 1):
        found = f"only {listed(names)}" if data else "none"
        fix = (
            f"left out {omitted}; --columns takes a column anyway" if left_out else "check the file, or set --delimiter"
        )
        raise ValueError(
            f"needed {least if least and least == most else 'one or more'} columns of numbers but found {found}; {fix}"
        )
    if left_out:
        warn(f"left out {omitted}; --columns chooses columns by name", DataWarning)
    if most and len(data) > most:
        warn(f"took {listed(names[:most])} and not {listed(names[most:])}; --columns chooses others", DataWarning)
    return data[:most] + [apart[each.position] for each in further]
