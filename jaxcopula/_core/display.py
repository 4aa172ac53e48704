"""Reports of paragraphs and tables, as text for a terminal and as HTML for a notebook."""

from collections.abc import Sequence
from html import escape
from typing import NamedTuple

from jaxcopula.text import aligned


class Grid(NamedTuple):
    """A table with a row of headings, whose first `labels` columns are flush left."""

    rows: Sequence[Sequence[str]]
    labels: int = 1
    footnote: str = ""


Part = str | Grid


def as_text(parts: Sequence[Part]) -> str:
    def text(part: Part) -> str:
        return (
            part if isinstance(part, str) else "\n".join(filter(None, [aligned(part.rows, part.labels), part.footnote]))
        )

    return "\n\n".join(filter(None, map(text, parts)))


def as_html(parts: Sequence[Part]) -> str:
    """A column's name stays text, whether it looks like markup or like a formula."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(map(_html, parts))}</div>'


def _html(part: Part) -> str:
    if isinstance(part, str):
        return "<p>{}</p>".format(_escaped(part).replace("\n", "<br>")) * bool(part)

    def row(cells: Sequence[str], tag: str) -> str:
        sides = ["left"] * part.labels + ["right"] * len(cells)
        inner = (
            f'<{tag} style="text-align: {side}">{_escaped(cell)}</{tag}>'
            for cell, side in zip(cells, sides, strict=False)
        )
        return f"<tr>{''.join(inner)}</tr>"

    body = "".join(row(cells, "td") for cells in part.rows[1:])
    return f"<table><thead>{row(part.rows[0], 'th')}</thead><tbody>{body}</tbody></table>{_html(part.footnote)}"


def _escaped(text: str) -> str:
    """Some front ends ignore the classes, but none joins dollar signs across elements."""
    return escape(text).replace("$", "<span>$</span>")
