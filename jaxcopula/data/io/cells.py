"""What a cell holds: a number, in one of its spellings, a missing value or text."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable

import numpy as np

MISSING = frozenset(
    ["", "na", "n/a", "n.a.", "n.a", "nan", "-nan", "null", "none", "nil", "missing", "<na>", "(null)", "\\n"]
    + ["#n/a", "#na", "#nv", "#null!", "?", ".", "..", "...", "-", "--", "\u2013", "\u2014"]
)
# Those of NOAA's buoys, Eurostat and Bloomberg. Their case matters: mm is a unit.
AGENCY_MARKS = frozenset(["MM", "***", "---", ":", "(NA)", "#N/A N/A"])
# The US Geological Survey's reasons for having no value. In a header they are names.
STATUS_CODES = frozenset(["Ice", "Eqp", "Ssn", "Dis", "Mnt", "Rat", "Fld", "Pr", "Dry", "Bkw", "Tst", "ZFl", "Zfl"])
NO_FLOW = frozenset(["Dry", "ZFl", "Zfl"])
BOOLEANS = {"true": 1.0, "false": 0.0}
SIDES = {"<": -1, "\u2264": -1, ">": 1, "\u2265": 1}  # on which a censored value lies
# Eurostat's flags and the Survey's. None is a prefix such as k or M, which would change the number.
_QUALIFIED = re.compile(
    r"\s*(?:(?P<side>[<>\u2264\u2265])=?\s*)?(?P<bare>.*?[\d.:])(?P<flag> +(?:[bcdefnpruz]{1,3}|[AEPR])|\*{1,2})?\s*"
)
_SIGNS = str.maketrans("\u2212\u2013\u2019", "--'", "\u200b\u200e\u200f")
_CURRENCY = re.compile(r"^([-+]?)(?:US|[RAC])?[$€£¥₹] ?| ?[$€£¥₹]$")
_DATE = re.compile(r"\d{1,4}([-/.])\w{1,9}\1\d{1,4}|\d\d? [A-Za-z]{3,9} \d{4}|\d{4}-\d\d$|\d\d?:\d\d")
_BLOCK = 4096


def _grammar(point: str, group: str) -> re.Pattern[str]:
    # Groups of two before the last are the Indian lakh and crore.
    grouped = rf"[1-9]\d{{0,2}}(?P<by>[{group} '])(?:(?:\d{{3}}(?P=by))*|(?:\d\d(?P=by))+)\d{{3}}"
    return re.compile(
        rf"[-+]?(?:(?:(?:\d+|{grouped})(?:[{point}]\d*)?|[{point}]\d+)(?:e[-+]?\d+)?|inf(?:inity)?)", re.I
    )


_NUMBER = {".": _grammar(".", ","), ",": _grammar(",", ".")}


class Marked(str):
    """A cell that the user has named as missing. It keeps its text, in case it turns out to be a column's name."""


def is_missing(cell: str) -> bool:
    bare = cell.strip()
    return bare.lower() in MISSING or bare in AGENCY_MARKS or isinstance(cell, Marked)


def is_number(cell: str) -> bool:
    """With any flag, or sign of censoring."""
    bare = qualified(cell)[0]
    return number(bare, ".") is not None or number(bare, ",") is not None


def qualified(cell: str) -> tuple[str, int, str]:
    """A cell such as "<0.8" or "533 p" as its number, the side on which the true value lies, and its flag."""
    found = _QUALIFIED.fullmatch(cell) if len(cell) < 60 else None
    return (found["bare"], SIDES.get(found["side"], 0), (found["flag"] or "").strip()) if found else (cell, 0, "")


def is_text(cell: str) -> bool:
    return not is_missing(cell) and not is_number(cell)


def is_date(cell: str) -> bool:
    return bool(_DATE.match(cell.strip()))


def number(cell: str, mark: str) -> float | None:
    """The value of `cell` if it is a number with the decimal mark `mark`."""
    match, scale = _NUMBER[mark].fullmatch(cell), 1
    if not match:
        cell = unicodedata.normalize("NFKC", cell).translate(_SIGNS).strip()
        if cell.startswith('="') and cell.endswith('"'):
            cell = cell[2:-1]
        cell = _CURRENCY.sub(r"\1", cell).strip()
        if cell.startswith("(") and cell.endswith(")"):
            cell = "-" + _CURRENCY.sub(r"\1", cell[1:-1])
        elif cell.endswith("-"):
            cell = "-" + cell[:-1]
        if cell.endswith("%"):
            cell, scale = cell[:-1].rstrip(), 100
        if not (match := _NUMBER[mark].fullmatch(cell)):
            return None
    if match["by"]:
        cell = cell.replace(match["by"], "")
    return float(cell.replace(",", ".")) / scale


def evident_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that most cells prove: 1,5 and 1.234.567 prove a comma, and 1,234 proves nothing."""
    votes: Counter[str] = Counter()
    for cell in cells:
        if "." in cell or "," in cell:
            marks = [mark for mark in ".," if number(qualified(cell)[0], mark) is not None]
            if len(marks) == 1:
                votes[marks[0]] += 1
                if votes[marks[0]] == 100:
                    break
    return votes.most_common(1)[0][0] if votes else None


def parse(cells: np.ndarray, mark: str) -> tuple[np.ndarray, list[int]]:
    """The values of a column, NaN where there is none, and the positions of the cells that hold text."""
    values, bad = np.empty(len(cells)), []
    for start in range(0, len(cells), _BLOCK):
        block = cells[start : start + _BLOCK].tolist()
        if (plain := _plain(block, mark)) is not None:
            values[start : start + _BLOCK] = plain
            continue
        for position, cell in enumerate(block, start):
            value = number(cell, mark)
            values[position] = math.nan if value is None else value
            if value is None and not is_missing(cell):
                bad.append(position)
    return values, bad


def _plain(block: list[str], mark: str) -> list[float] | None:
    """The fast path, for blocks that `float` reads as `number` would; it would take 2020_01 for 202001."""
    joined = "".join(block)
    if "_" in joined or (mark == "," and "." in joined):
        return None
    if mark == ",":
        block = [cell.replace(",", ".") for cell in block]
    try:
        return [float(cell) if cell and cell != "NA" else math.nan for cell in block]
    except ValueError:
        return None


def trimmed_cells(cells: list[str]) -> list[str]:
    return cells[: max((i + 1 for i, cell in enumerate(cells) if cell.strip()), default=0)]


def filled_cells(cells: list[str]) -> list[str]:
    return [cell if isinstance(cell, Marked) else cell.strip() for cell in cells if cell.strip()]
