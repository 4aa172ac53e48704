"""From text to rows of cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from itertools import chain, islice

from jaxcopula._core.checks import DataWarning, warn
from jaxcopula.data.io.cells import is_number

Row = tuple[int, list[str]]  # the row number that an editor shows, and the cells

_NAMES = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "pipe": "|", "space": " ", "whitespace": " "}
_SAMPLED = 2000  # characters on either side of the middle, at the least
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t]*(?=\n)', re.I)


def split(text: str, delimiter: str | None, start: int | None = None) -> tuple[Iterator[Row], str]:
    """The rows, and the delimiter used; a space stands for any run of spaces and tabs."""
    if re.match(r'\s*(\{\s*"|\[\s*[\[{]|<\?xml|<!doctype|<html|<table)', text, re.I):
        raise ValueError("the file is JSON, HTML or XML, not a table of rows; save it as CSV or .xlsx")
    if declared := _DECLARATION.match(text):
        text, delimiter = text[declared.end() :], delimiter or declared[1]
    if delimiter is None:
        delimiter = _detect(text, start)
    delimiter = _NAMES.get(str(delimiter).lower(), str(delimiter))
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise ValueError(f"--delimiter must be one character, 'tab' or 'space', not {delimiter!r}")
    return _rows(text, delimiter), delimiter


def _pieces(text: str) -> Iterator[io.StringIO]:
    """Whole lines, a piece at a time, because StringIO takes four bytes a character."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + 2**18) + 1 or len(text)
        yield io.StringIO(text[start:end])
        start = end


def _reader(lines: Iterator[str], delimiter: str, strict: bool = False) -> Iterator[list[str]]:
    if delimiter == " ":
        lines = (" ".join(line.split()) + "\n" for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    line, quoted, physical = 1, '"' in text, cache(lambda: text.split("\n"))
    try:
        for cells in _reader(chain.from_iterable(_pieces(text)), delimiter):
            yield line, cells
            if quoted and "\n" in (joined := "".join(cells)):
                # A quote left open swallows the rows below it, which would then vanish without a word.
                below = [part.split(delimiter) for part in joined.split("\n")[1:]]
                if alike := sum(len(row) >= max(2, len(cells)) and any(map(is_number, row)) for row in below):
                    own = (part + "\n" for part in physical()[line - 1 : line + len(below)])
                    list(_reader(own, delimiter, strict=True))  # which raises an error, unless the quote is closed
                if alike > 1:
                    warn(
                        f"rows {line} to {line + len(below)} are one row, with quotes around a cell of several lines",
                        DataWarning,
                    )
                line += len(below)
            line += 1
    except csv.Error:
        raise ValueError(f'row {line} has an unclosed quote (") or an overlong cell; correct that row') from None


def _detect(text: str, start: int | None) -> str:
    """The delimiter that splits most lines and leaves the most characters inside numbers.

    The lines are from the `start` or else from the middle of the text, where a preamble has the least say.
    """
    middle = 0 if start else text.rfind("\n", 0, max(len(text) // 2 - _SAMPLED, 0)) + 1
    lines = islice(
        chain.from_iterable(_pieces(text[middle : None if start else middle + 2**18])), (start or 1) - 1, None
    )
    sample = list(islice((line for line in lines if line.strip() and not line.startswith(("# ", "#\t"))), 200))
    scores: dict[str, int] = {}
    for delimiter in "\t;|, ":
        rows: list[list[str]] = []
        with suppress(csv.Error):
            rows.extend(row[:50] for row in _reader(iter(sample), delimiter))
        # Rows with digits decide, so that the titles above a short table do not.
        widths = Counter(len(row) > 1 for row in rows if re.search(r"\d", "".join(row)))
        if widths[True] < widths[False] or not any(len(row) > 1 for row in rows):
            continue
        cells = [cell.strip() for row in rows for cell in row]
        if delimiter == " " and scores:
            # Spaces also occur in dates and labels, so they can win only against commas that are part of numbers.
            commas = Counter(is_number(cell) and cell[-1] != "," for cell in cells if "," in cell)
            if list(scores) != [","] or commas[False] > commas[True]:
                continue
        scores[delimiter] = sum(len(cell) for cell in cells if is_number(cell))
    return max(scores, key=scores.__getitem__, default=",")
