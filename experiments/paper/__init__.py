"""The six figures of the paper. Each function writes its table and returns its figure."""

from collections.abc import Callable
from functools import partial

from matplotlib.figure import Figure

from experiments.paper import densities, mise, prior
from experiments.paper.output import Request

FIGURES: dict[int, Callable[[Request], Figure]] = {
    1: prior.ball_probability,
    2: prior.radius,
    3: densities.cross_and_diamond,
    4: partial(mise.known_margins, 30),
    5: partial(mise.known_margins, 100),
    6: mise.unknown_margins,
}

__all__ = ["FIGURES", "Request"]
