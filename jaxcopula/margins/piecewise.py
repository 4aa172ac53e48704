"""A margin whose cdf is linear between knots."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxcopula.margins.base import Margin, Span


@dataclass(frozen=True, eq=False)
class Piecewise(Margin):
    """At the `knots`, the cdf takes `values` (draws, knots)."""

    knots: np.ndarray
    values: np.ndarray

    def cdf(self, x: np.ndarray, draw: np.ndarray, strict: bool = False) -> np.ndarray:
        place = np.interp(x, self.knots, np.arange(len(self.knots)))
        cell = np.minimum(place.astype(int), len(self.knots) - 2)
        return self.values[draw, cell] * (cell + 1 - place) + self.values[draw, cell + 1] * (place - cell)

    def quantile(self, u: np.ndarray, draw: np.ndarray) -> np.ndarray:
        size = len(self.knots)
        if np.ndim(draw) == 0:
            place = np.searchsorted(self.values[draw], u)
        else:
            place = np.searchsorted(self._lifted, u + 2 * draw) - draw * size
        cell = np.clip(place - 1, 0, size - 2)
        low, high = self.values[draw, cell], self.values[draw, cell + 1]
        share = np.clip((u - low) / np.maximum(high - low, 1e-300), 0, 1)
        return self.knots[cell] + np.diff(self.knots)[cell] * share

    def span(self, x: np.ndarray) -> Span:
        u = np.interp(x, self.knots, self.values.mean(0))
        return u, u

    @property
    def limits(self) -> tuple[float, float]:
        return self.knots[0], self.knots[-1]

    @cached_property
    def _lifted(self) -> np.ndarray:
        """Lifting each draw above the last one makes a single sorted array, which one search serves."""
        return (self.values + 2 * np.arange(len(self.values))[:, None]).ravel()
