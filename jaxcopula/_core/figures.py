"""Figures and axes that a notebook shows, though pyplot has never been loaded. Import this on use: it is slow."""

import io
from typing import Any

from matplotlib import axes, figure


class Axes(axes.Axes):
    def _repr_png_(self) -> bytes:
        return _png(self.figure.figure)


class Figure(figure.Figure):
    def add_subplot(self, *arguments: Any, **keywords: Any) -> Any:
        if not {"projection", "polar"} & keywords.keys():
            keywords.setdefault("axes_class", Axes)
        return super().add_subplot(*arguments, **keywords)

    def _repr_png_(self) -> bytes:
        return _png(self)


def _png(drawn: figure.Figure) -> bytes:
    drawn.savefig(picture := io.BytesIO(), format="png")
    return picture.getvalue()
