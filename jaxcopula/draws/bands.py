"""Credible intervals and bands from draws of shape (chains, draws, ...)."""

import numpy as np
from scipy import special

from jaxcopula.arrays import Floats
from jaxcopula.checks import probability


def pointwise(draws: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
    """The equal-tailed interval of each quantity."""
    tail = (1 - probability("level", level)) / 2
    low, high = np.quantile(draws, [tail, 1 - tail], axis=(0, 1))
    return low, high


def simultaneous(draws: np.ndarray, level: float, error: Floats = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """The pointwise band, stretched about the median until a share `level` of the draws lie wholly inside.

    It also makes room for a normal `error`, of that standard deviation, which the draws do not show.
    """
    low, high = pointwise(draws, level)
    median = np.median(draws, axis=(0, 1))
    below, above = median - low, high - median
    reach = np.maximum(np.where(draws < median, below, above), 1e-12)  # the floor is for rounding on the edges
    stretch = (np.abs(draws - median) / reach).reshape(*draws.shape[:2], -1).max(-1)
    factor = max(1, np.quantile(stretch, level, method="higher"))
    room = special.ndtri((1 + level) / 2) * error
    return median - np.hypot(factor * below, room), median + np.hypot(factor * above, room)
