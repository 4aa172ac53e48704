"""The draws of the smooth prior in a saved fit."""

import math

import numpy as np

from jaxcopula.checks import MAX_ORDER, whole_number
from jaxcopula.copulas.bases import Basis
from jaxcopula.reports.archive import Header
from jaxcopula.shapes import features, turns
from jaxcopula.shapes.basis import DeepHats
from jaxcopula.shapes.draws import FAMILIES, ShapeDraws

_ARRAYS = ("families", "turns", "parameters", "shares", "deviations", "corners")
_MOST_SIZE = 4 * MAX_ORDER + 1


def describe(shapes: ShapeDraws) -> tuple[Header, dict[str, np.ndarray]]:
    header = {"size": shapes.basis.size, "rows": shapes.rows, "reach": shapes.reach, "turn": shapes.turn}
    return header, {f"shape_{name}": getattr(shapes, name) for name in _ARRAYS}


def rebuild(header: Header, saved: dict[str, np.ndarray], basis: Basis, count: int | None) -> ShapeDraws:
    """For a fit with this `basis`, and `count` draws if they were kept."""
    arrays = {name: saved[f"shape_{name}"] for name in _ARRAYS}
    count, side = count or len(arrays["shares"]), features.count(basis.size)
    for (name, array), each in zip(arrays.items(), [(2,), (2,), (2, 3), (2,), (side, side), (4,)], strict=True):
        if array.shape != (count, *each) or not count or not np.isfinite(array).all():
            raise ValueError(f"shape_{name} is not finite, or does not match the header")
    for name, most in (("families", len(FAMILIES) - 1), ("turns", max(turns.ALL)), ("shares", 1)):
        if arrays[name].min() < 0 or arrays[name].max() > most:
            raise ValueError(f"shape_{name} is out of range")
    size, rows, reach = (
        whole_number("size", header["size"], 9, _MOST_SIZE),
        float(header["rows"]),
        float(header["reach"]),
    )
    if size % 2 == 0 or not 0 <= rows < math.inf or not 0 < reach < 1:
        raise ValueError("the header of its shapes is out of range")
    turn = whole_number("turn", header["turn"], 0, max(turns.ALL))
    shapes = ShapeDraws(DeepHats(size, basis.order), basis.size, rows, reach, turn, **arrays)
    for draw in range(count):
        shapes.parts(draw)  # each family checks its own parameters
    return shapes
