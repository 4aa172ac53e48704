"""Credible intervals and bands from draws of shape (chains, draws, ...)."""

import numpy as np
from scipy import special

from jaxcopula.arrays import Floats
from jaxcopula.checks import probability


def pointwise(draws: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
    """The equal-tailed interval of each quantity."""
    tail = (1 - probability("level", level)) / 2
    # Sorting each quantity's draws side by side is several times quicker than `np.quantile` across them.
    ordered = np.ascontiguousarray(np.moveaxis(draws.reshape(-1, *draws.shape[2:]), 0, -1))
    ordered = np.sort(ordered)
    places = np.array([tail, 1 - tail]) * (ordered.shape[-1] - 1)
    below, above = ordered[..., np.floor(places).astype(int)], ordered[..., np.ceil(places).astype(int)]
    with np.errstate(invalid="ignore"):
        found = np.where(below == above, below, below + (above - below) * (places % 1))
    low, high = np.moveaxis(np.where(np.isnan(ordered[..., -1:]), np.nan, found), -1, 0)
    return low, high


def median_and_bounds(draws: np.ndarray, level: float) -> np.ndarray:
    """Over the first axis alone. Without interpolation, ordinal answers stay levels and infinite ones make no NaN."""
    tail = (1 - probability("level", level)) / 2
    return np.quantile(draws, [0.5, tail, 1 - tail], axis=0, method="inverted_cdf")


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
