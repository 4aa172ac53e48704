"""The reader: a source, its rows, its layout, then the numbers of the chosen columns."""

import os
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxcopula._core.checks import DataWarning, one_of, warn, whole_number
from jaxcopula._core.names import folded, listed, locate
from jaxcopula.data.io import decoding, delimited, limits, netcdf, parquet, unpacking, workbook
from jaxcopula.data.io.cells import is_date
from jaxcopula.data.io.column import Column, Source, Wanted
from jaxcopula.data.io.gauges import gauges_of, joined
from jaxcopula.data.io.layout import HEAD_ROWS, find_table
from jaxcopula.data.io.missing import Codes, Missing, all_codes, codes_by_column, is_watchful
from jaxcopula.data.io.parsing import Cells
from jaxcopula.data.io.selection import clock_columns, is_monotone, not_data, time_columns
from jaxcopula.data.io.suspects import warn_of_codes
from jaxcopula.data.io.times import Times, from_parts, to_times


def read_table(
    source: decoding.Source | Sequence[decoding.Source],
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
    time: str | int | Sequence[str | int] | bool | None = None,
    dayfirst: bool | None = None,
    labels: Sequence[str | int] = (),
) -> dict[str, np.ndarray]:
    """Read columns of numbers from delimited text, an .xlsx workbook, Parquet or NetCDF, which may be compressed.

    Parameters
    ----------
    source : a path, "-" for standard input, or an open file; or a list of them, which are joined by their `time`
    columns : names, or positions from 1. By default all but the date, row-index and text columns.
    width : how many columns are wanted, or the least and the most; of more data columns the first are taken, with a
        warning
    delimiter, decimal, encoding, header : what to use instead of detecting it
    sheet : a workbook's sheet or a zip archive's file, by name or by position from 1
    missing : codes and marks for a missing value, such as [-999, "M"], or a dict of them by column. A value that looks
        like another code gets a warning, unless this is [].
    also : further columns, such as weights, which come last and do not count toward `width`
    start : the row at which the table begins, from 1. By default the table is the file's largest block of like rows.
    time : the column of times to keep, a list such as ["year", "month", "day"], or True to have it found
    dayfirst : whether 01/02/2024 is in February, where the dates do not tell
    labels : further columns that may also hold dates or text, such as covariates; they come after those of `also`

    Returns
    -------
    float64 columns by name, with NaN where a value is missing. One with limits such as <0.8 has `censored` flags.
    Any times come first, as datetime64; those that had a time zone are in UTC.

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
    if dayfirst not in (None, True, False):
        raise ValueError(f"dayfirst must be True, False or None, not {dayfirst!r}")
    opening = partial(_open, delimiter=delimiter, decimal=decimal, encoding=encoding, header=header, start=start)
    opening = partial(opening, sheet=sheet, codes=all_codes(missing))
    sources: list[Any] = list(source) if isinstance(source, list | tuple) else [source]
    if len(sources) == 1:
        asked = _Asked(columns, least, most, also, labels, time or None, dayfirst, missing)
        times, found = _read(opening(sources[0]), asked)
        return {name: own.stamps for name, own in times.items()} | found
    if labels or not sources:
        raise ValueError("give one file, or several whose columns are all numbers and times")
    table = _joined(sources, opening, _Asked(None, None, None, (), (), time or True, dayfirst, missing))
    clock, *names = table
    chosen = names if columns is None else [columns] if isinstance(columns, str | int) else columns
    kept = dict.fromkeys(names[locate(column, names)] for column in (*chosen, *also))
    return {name: table[name] for name in (clock, *kept)}


class _Asked(NamedTuple):
    """The arguments of `read_table` that choose among a table's columns."""

    columns: Sequence[str | int] | int | None
    least: int | None
    most: int | None
    also: Sequence[str | int]
    labels: Sequence[str | int]
    time: str | int | Sequence[str | int] | bool | None
    dayfirst: bool | None
    missing: Missing


def _read(table: Source, asked: _Asked) -> tuple[dict[str, Times], dict[str, np.ndarray]]:
    """Any times under their name, and the other columns."""
    names, least, most = _distinct(_labels(table)), asked.least, asked.most
    every = list(map(Wanted, range(len(names)), names, codes_by_column(asked.missing, names)))

    def named(columns: Sequence[str | int] | int, width: int | None = None) -> list[Wanted]:
        return _asked_columns(table, every, [columns] if isinstance(columns, str | int) else list(columns), width)

    if asked.time is True:
        clock = [every[place] for place in time_columns(table.names, table.dated)]
    else:
        clock = named(asked.time) if asked.time else []
    texts = (named(asked.labels) if asked.labels else []) + clock
    further = (named(asked.also) if asked.also else []) + [each._replace(raw=True) for each in texts]
    if asked.columns is None:
        by_position = {each.position: each for each in further}
        chosen = _data_columns(table, [by_position.get(each.position, each) for each in every], least, most, further)
    else:
        count = 1 if isinstance(asked.columns, str | int) else len(asked.columns)
        wanted = named(asked.columns, most and int(np.clip(count, least, most))) + further
        if len({each.position for each in wanted}) < len(wanted):
            raise ValueError("a column cannot both be data and describe the rows")
        chosen = list(table.columns(wanted, sift=False))
    for place, column in enumerate(chosen):
        if column.fault:
            raise ValueError(column.fault)
        for notice in column.notices:
            warn(notice, DataWarning)
        if is_watchful(asked.missing) and place < len(chosen) - len(texts):
            warn_of_codes(column.name, column.values)
    parts, times = [chosen.pop() for _ in clock][::-1], {}
    if parts:
        where = f"column {listed([part.name for part in parts])}"
        label = parts[0].name if len(parts) == 1 or "time" in (column.name for column in chosen) else "time"
        times[label] = from_parts([part.values for part in parts], where, asked.dayfirst)
    return times, {column.name: _with_dates(column, asked.dayfirst) for column in chosen}


def _with_dates(column: Column, dayfirst: bool | None) -> np.ndarray:
    values = column.values if isinstance(column.values, np.ndarray) else np.asarray(column.values)
    if values.dtype.kind in "TO" and is_date(str(next(filter(None, values), ""))):
        return to_times(values, f"column {column.name!r}", dayfirst).stamps
    return values


def _joined(sources: list[decoding.Source], opening: Callable[..., Source], asked: _Asked) -> dict[str, np.ndarray]:
    """A file that has no column of the name that `time` gives has its own found."""
    files, label, named = {}, "", asked.time is True
    for place, source in enumerate(sources, 1):
        name = Path(source).name if isinstance(source, str | os.PathLike) else f"file {place}"
        try:
            table = opening(source)
            lacks = isinstance(asked.time, str) and folded(asked.time) not in map(folded, table.names)
            times, columns = _read(table, asked._replace(time=True) if lacks else asked)
            [(own, stamps)], stem, named = times.items(), name.partition(".")[0], named or not lacks
            files[f"{stem} ({place})" if stem in files else stem], label = gauges_of(stamps, columns), label or own
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
    if not named:
        raise ValueError(f"none of the files has a column called {asked.time!r}")
    return joined(files, label)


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
