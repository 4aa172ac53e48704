"""An extreme-value distribution that was fitted to one column, under each draw of its parameters."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxcopula.margins.support import Support

# For each side, its law and the direction of its extremes.
SIDES = {"upper": ("pareto", 1), "lower": ("pareto", -1), "both": ("gev", 1), "minima": ("gev", -1)}


@dataclass(frozen=True, eq=False)
class Tail:
    """A GEV distribution for a whole column, or a generalised Pareto distribution for one of its tails.

    Attributes
    ----------
    column, axis : the column's name, and its place from 0
    side : "upper" or "lower" for a Pareto tail. For a GEV distribution, "both" or, if it is of minima, "minima".
    count : how many values it covers
    location, scale, shape : the draws. A Pareto tail's location is its threshold, from which a lower tail runs down.
        A positive shape is a heavy tail, and a negative one a bounded tail.
    support : the bounds at which it is truncated, the grid that it is rounded to, and the atoms beside it
    """

    column: str
    axis: int
    side: str
    count: int
    location: np.ndarray
    scale: np.ndarray
    shape: np.ndarray
    support: Support = Support()

    def __repr__(self) -> str:
        scale, shape = np.median([self.scale, self.shape], axis=1)
        return f"<Tail of {self.column!r}: {self.description}, scale {scale:.4g}, shape {shape:.3f}>"

    @property
    def law(self) -> str:
        return SIDES[self.side][0]

    @property
    def sign(self) -> int:
        return SIDES[self.side][1]

    @property
    def threshold(self) -> float | None:
        return None if self.law == "gev" else float(self.location[0])

    @property
    def description(self) -> str:
        if self.law == "gev":
            return f"GEV distribution of {self.count:,} {'values' if self.sign > 0 else 'minima'}"
        return (
            f"Pareto distribution of {self.count:,} values {'above' if self.sign > 0 else 'below'} {self.threshold:.6g}"
        )

    def holds(self, x: np.ndarray) -> np.ndarray:
        """Whether `x` lies beyond a Pareto tail's threshold. A GEV distribution holds everything."""
        return np.full(np.shape(x), True) if self.law == "gev" else self.sign * x > self.sign * self.location[0]

    def reduced(self, x: np.ndarray, draw: np.ndarray) -> np.ndarray:
        """y, such that the GEV cdf is exp(-exp(-y)) and the Pareto tail exp(-y). It is infinite outside the support."""
        shape = self.shape[draw]
        with np.errstate(divide="ignore", over="ignore"):
            return np.log1p(np.maximum((x - self._origin[draw]) / self.scale[draw] * (self.sign * shape), -1)) / shape

    def value(self, y: np.ndarray, draw: np.ndarray) -> np.ndarray:
        """The inverse of `reduced`."""
        shape = self.shape[draw]
        with np.errstate(over="ignore"):
            return self._origin[draw] + np.expm1(shape * y) / shape * (self.sign * self.scale[draw])

    def beyond(self, x: np.ndarray, draw: np.ndarray) -> np.ndarray:
        """The chance of an unrounded value that is more extreme than `x`, within the bounds."""
        past, inside = self._truncation
        return np.clip((self._untruncated(x, draw) - past[draw]) / inside[draw], 0, 1)

    def inverse(self, chance: np.ndarray, draw: np.ndarray) -> np.ndarray:
        """Of `beyond`."""
        past, inside = self._truncation
        chance = np.clip(past[draw] + inside[draw] * chance, 0, 1)
        with np.errstate(divide="ignore"):
            return self.value(-np.log(-np.log1p(-chance) if self.law == "gev" else chance), draw)

    def log_density(self, x: np.ndarray, draw: np.ndarray) -> np.ndarray:
        y, scale = self.reduced(x, draw), self.scale[draw] * self._truncation[1][draw]
        return -np.log(scale) - (1 + self.shape[draw]) * y - (np.exp(-y) if self.law == "gev" else 0)

    def _untruncated(self, x: np.ndarray, draw: np.ndarray) -> np.ndarray:
        y = self.reduced(x, draw)
        with np.errstate(over="ignore"):
            return -np.expm1(-np.exp(-y)) if self.law == "gev" else np.exp(-np.maximum(y, 0))

    @cached_property
    def _origin(self) -> np.ndarray:
        """The unrounded values of a Pareto tail begin half a step before its first level."""
        return self.location if self.law == "gev" else self.support.grid.edge(self.location, strict=self.sign < 0)

    @cached_property
    def _truncation(self) -> tuple[np.ndarray, np.ndarray]:
        """Under each draw, the mass past the extreme bound, and that between the two."""
        inner, outer = self._untruncated(self.support.ends[:: self.sign, None], np.arange(len(self.shape)))
        return outer, np.maximum(inner - outer, 1e-300)
