"""What the plots share. Figures are made without pyplot, so they need no display and touch no global state.

Matplotlib is slow to load, so it is imported on use.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxcopula._core.seeds import generator
from jaxcopula.text import shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_DOTS = 2000
TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}  # a column name is never a formula
BLUE, RED = "#1f5fa8", "#b5451b"


def thinned(points: np.ndarray) -> np.ndarray:
    """A random share of many points, and the most extreme ones, which a picture of risk must not lose."""
    if len(points) <= MOST_DOTS:
        return points
    order = points.argsort(0)
    extreme = np.union1d(order[:10], order[-10:])
    return points[np.union1d(extreme, generator(0).choice(len(points), MOST_DOTS - len(extreme), replace=False))]


def dots(ax: Axes, points: np.ndarray, colour: str = RED) -> None:
    ax.scatter(points[:, 0], points[:, 1], np.clip(2500 / max(len(points), 1), 2, 12), colour, alpha=0.7, linewidths=0)


def new_figure(width: float, height: float) -> Figure:
    from jaxcopula._core.figures import Figure

    return Figure(figsize=(width, height), layout="constrained")


def axes_or_new(ax: object, size: tuple[float, float] = (5.4, 4.4)) -> Axes:
    from matplotlib.axes import Axes

    if ax is not None and not isinstance(ax, Axes):
        raise ValueError(f"ax must be Matplotlib axes, not {ax!r}")
    return new_figure(*size).add_subplot() if ax is None else ax


def labelled(ax: Axes, title: str, x: str, y: str) -> Axes:
    ax.set_title(shortened(title, 56), **TEXT)
    ax.set_xlabel(_label(x), **TEXT)
    ax.set_ylabel(_label(y), **TEXT)
    return ax


def _label(text: str) -> str:
    """The plots' own words always fit. A long name is cut well short, to leave room for the axis's exponent."""
    return text if shortened(text, 43) == text else shortened(text, 26)
