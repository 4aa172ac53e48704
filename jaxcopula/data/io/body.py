"""The rows below a header, gathered into columns without the totals and notes at their foot."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from jaxcopula._core.checks import DataWarning, warn
from jaxcopula.data.io.blocks import TEXT, Shape, holds_values, kind
from jaxcopula.data.io.cells import filled_cells, trimmed_cells
from jaxcopula.data.io.delimited import Row
from jaxcopula.data.io.limits import require_shape

_FOOT_ROWS = 100
_TOTAL = re.compile(r"((grand )?totals?|sum|summe|gesamt|mean|average|median|(min|max)(imum)?|count):?", re.I)


@dataclass(frozen=True)
class Table:
    """A table whose header has been read; a name is empty where the file gives none."""

    labels: list[str]
    has_header: bool
    delimiter: str | None  # None for a workbook, whose cells cannot slip into another column
    shape: Shape
    head: list[Row]
    rest: Iterator[Row]
    other_names: list[list[str]]  # the further rows of its header

    @cached_property
    def names(self) -> list[str]:
        if self.has_header:
            return self.labels
        widths = [len(trimmed_cells(cells)) for _, cells in self.head[: None if self.delimiter is None else 1]]
        return [""] * max(self.shape.width, *widths * (self.delimiter != " "), 0)

    def gather(self, positions: list[int]) -> tuple[np.ndarray, list[np.ndarray]]:
        """The row numbers, and the cells of some columns as compact string arrays. This uses the rows up."""
        lines, count = [], 0
        columns: list[list[np.ndarray]] = [[] for _ in positions]
        width = len(self.names)
        for block in self._blocks():
            require_shape(count := count + len(block), len(positions))
            lines.append(np.array([line for line, _ in block], np.int64))
            rows = [cells if len(cells) == width else self._fitted(line, cells) for line, cells in block]
            for column, position in zip(columns, positions, strict=True):
                column.append(np.array([cells[position] for cells in rows], np.dtypes.StringDType()))
        if not count:
            raise ValueError("the file has no rows of data below its header")
        return np.concatenate(lines), [np.concatenate(columns.pop(0)) for _ in positions]

    def _blocks(self) -> Iterator[list[Row]]:
        block = list(self.head)
        while more := list(islice(self.rest, 512)):
            yield block[:-_FOOT_ROWS]
            block = block[-_FOOT_ROWS:] + more
        yield _without_footer(block, self.shape)

    def _fitted(self, line: int, cells: list[str]) -> list[str]:
        width = len(self.names)
        if self.delimiter == " ":
            fix = "between spaces, write NA for a missing value and put quotes around text"
        elif self.delimiter is None or len(trimmed_cells(cells)) <= width:
            return cells + [""] * (width - len(cells))
        else:
            fix = f"put quotes around any number or text with {self.delimiter!r} in it, or set --delimiter or --start"
        raise ValueError(f"row {line} has {len(cells)} cells, but the table has {width} columns; {fix}")


def _without_footer(block: list[Row], shape: Shape) -> list[Row]:
    """Drop closing notes and totals. A note must be unlike a row, or a bad cell in the last row would pass for one."""
    end = len(block)
    for i in range(len(block) - 1, max(0, len(block) - _FOOT_ROWS), -1):
        line, cells = block[i]
        filled, apart = filled_cells(cells), line - block[i - 1][0] > shape.spacing
        is_note = kind(filled[0]) == TEXT and len(filled) == 1 < shape.width and (" " in filled[0] or len(cells) == 1)
        undated = not shape.allows(cells[: shape.width])
        # A label that other rows have too is a category.
        if _TOTAL.fullmatch(filled[0]) and sum(filled[0] in row for _, row in block) <= 1:
            end = i
        elif shape.fits(cells) and len(cells) >= shape.width:
            break
        elif is_note or undated or apart and (shape.width > 1 or not holds_values(cells)):
            end = i
    if end < len(block):
        line, cells = block[end]
        warn(f"left out the totals or notes from row {line} on ({filled_cells(cells)[0][:40]!r})", DataWarning)
    return block[:end]
