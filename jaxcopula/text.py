"""Text that lines up in a terminal, whatever its script."""

import unicodedata
from collections.abc import Sequence
from itertools import accumulate

__all__ = ["aligned", "shortened"]


def aligned(rows: Sequence[Sequence[str]], labels: int = 1) -> str:
    """A table whose first `labels` columns are flush left, and the others flush right."""
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]

    def padded(place: int, cell: str) -> str:
        room = " " * (widths[place] - _width(cell))
        return cell + room if place < labels else room + cell

    return "\n".join("  ".join(padded(*each) for each in enumerate(row)).rstrip() for row in rows)


def shortened(name: str, most: int = 32) -> str:
    """On one line of at most so many cells. Both ends are kept, since like names often differ only at the last."""
    name = " ".join(name.split())
    if _width(name) <= most:
        return name
    start, end = (sum(total <= (most - 3) // 2 for total in accumulate(map(_width, way))) for way in (name, name[::-1]))
    return f"{name[:start]}...{name[-end:]}"


def _width(text: str) -> int:
    shown = (each for each in text if unicodedata.category(each) not in ("Mn", "Me", "Cf"))
    return sum(2 if unicodedata.east_asian_width(each) in "WF" else 1 for each in shown)
