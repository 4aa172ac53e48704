"""A SciPy quantile function as a table, which a device can read."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from jaxcopula._core.dispatch import xp

Quantile = Callable[[np.ndarray], np.ndarray]

_REACH = 22.0  # in log odds: one value in two billion lies further out, and is moved in
_GAPS = 2**13
_TOLERANCE = 1e-5  # of the interquartile range plus the distance from the median


@dataclass(frozen=True, eq=False)
class Quantiles:
    """The margins that a study gives its samples."""

    first: Quantile
    second: Quantile

    @cached_property
    def tables(self) -> np.ndarray | None:
        """(2, nodes) for `interpolated`, if tables can stand for both."""
        first, second = _tabulated(self.first), _tabulated(self.second)
        return None if first is None or second is None else np.stack([first, second])

    def apply(self, points: np.ndarray) -> np.ndarray:
        """On the host."""
        u = np.clip(points, 2**-53, 1 - 2**-53)  # the quantiles of 0 and 1 may be infinite
        samples = np.stack([self.first(u[..., 0]), self.second(u[..., 1])], axis=-1).astype(np.float64)
        if not np.isfinite(samples).all():
            raise ValueError("the margins gave quantiles that are not finite; check their parameters")
        return samples


def _tabulated(quantile: Quantile) -> np.ndarray | None:
    """Its values at equal steps of log odds; or None if they do not stand for it, as where it has jumps or atoms."""
    levels = special.expit(np.linspace(-_REACH, _REACH, 2 * _GAPS + 1))
    try:
        values = np.asarray(quantile(levels), np.float64)
        lower, median, upper = np.asarray(quantile(np.array([0.25, 0.5, 0.75])), np.float64)
    except (ArithmeticError, RuntimeError, ValueError):  # a root search may fail this far out
        return None
    if not np.isfinite(values).all():
        return None
    table, between = values[::2], values[1::2]
    error = np.abs(interpolated(table, levels[1::2]) - between)
    close = error <= _TOLERANCE * (upper - lower + np.abs(between - median))
    return table if close.all() and (np.diff(table) > 0).all() else None


def interpolated(table: np.ndarray, u: np.ndarray) -> np.ndarray:
    place = xp.clip((xp.log(u / (1 - u)) + _REACH) * (_GAPS / (2 * _REACH)), 0, _GAPS)
    gap = xp.minimum(place.astype(int), _GAPS - 1)
    return table[gap] + (place - gap) * (table[gap + 1] - table[gap])
