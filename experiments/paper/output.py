"""What the figures share: the request, the table and the page."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path
from string import ascii_lowercase
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from jaxcopula.files import replacing_text


class Request(NamedTuple):
    stem: Path  # of the figure's files
    quick: bool
    kernel: str


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with replacing_text(path) as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(header)
        writer.writerows([f"{value:.6g}" if isinstance(value, float) else value for value in row] for row in rows)


def panels(heading: str, titles: Sequence[str], **subplot: object) -> tuple[Figure, list[Any]]:
    """Lettered panels in two columns, as in the paper."""
    rows = len(titles) // 2
    figure = Figure(figsize=(10, 0.8 + 3.2 * rows), layout="constrained")
    figure.suptitle(heading)
    axes = list(figure.subplots(rows, 2, squeeze=False, subplot_kw=subplot).flat)
    for axis, letter, title in zip(axes, ascii_lowercase, titles, strict=False):
        axis.set_title(f"({letter}) {title}", fontsize="medium")
    return figure, axes
