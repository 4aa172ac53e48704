"""CSV that keeps every digit, and whose column names stay text in a spreadsheet."""

import re
from collections.abc import Mapping, Sequence
from typing import TextIO

import numpy as np
from numpy.typing import ArrayLike

from jaxcopula.data.io.cells import is_text
from jaxcopula.data.io.times import written


def write_csv(stream: TextIO, names: Sequence[str], values: ArrayLike) -> None:
    """Write CSV that `read_table` reads back exactly. NaN becomes NA.

    Parameters
    ----------
    stream : an open text file
    names : the header
    values : an array of shape (n, len(names))

    Examples
    --------
    >>> import sys
    >>> jc.write_csv(sys.stdout, ["rain", "flow"], [[1.5, np.nan]])
    rain,flow
    1.5,NA
    """
    table = np.asarray(values, np.float64)
    if table.ndim != 2 or table.shape[1] != len(names):
        raise ValueError(f"values must have shape (n, {len(names)}), one column per name, not {table.shape}")
    stream.write(",".join(_header_cell(str(name)) for name in names) + "\n")
    for start in range(0, len(table), 4096):
        rows = table[start : start + 4096].tolist()
        stream.write("".join(",".join(map(repr, row)) + "\n" for row in rows).replace("nan", "NA"))


def write_columns(stream: TextIO, columns: Mapping[str, np.ndarray]) -> None:
    """The same for columns of which some are times."""
    stream.write(",".join(map(_header_cell, columns)) + "\n")
    cells = (written(x) if x.dtype.kind == "M" else map(repr, x.tolist()) for x in columns.values())
    stream.writelines(",".join(row) + "\n" for row in zip(*cells, strict=True))


def unescape(name: str) -> str:
    """A column name without the apostrophe that `write_csv` put before it."""
    return name[1:] if name.startswith("'") and _needs_escape(name[1:]) else name


def _needs_escape(name: str) -> bool:
    """Whether a name would be read as a formula, a comment, a number or a missing value."""
    bare = name.lstrip("'").strip()
    return bare.startswith(("=", "+", "-", "@", "#", "//")) or (bool(bare) and not is_text(bare))


def _header_cell(name: str) -> str:
    if _needs_escape(name):
        name = "'" + name
    return '"' + name.replace('"', '""') + '"' if re.search(r'[",;|\t\r\n]', name) else name
