"""An extreme-value distribution that was fitted to one column, under each draw of its parameters."""

from dataclasses import dataclass

import numpy as np

from jaxcopula.margins.extreme.choice import SIGNS


@dataclass(frozen=True, eq=False)
class Tail:
    """A GEV distribution for a whole column, or a generalised Pareto distribution for one of its tails.

    Attributes
    ----------
    column, axis : the column's name, and its place from 0
    side : "upper" or "lower" for a Pareto tail, and "both" for a GEV distribution
    count : how many values it was fitted to
    location, scale, shape : the draws. A Pareto tail's location is its threshold, from which a lower tail runs down.
        A positive shape is a heavy tail, and a negative one a bounded tail.
    """

    column: str
    axis: int
    side: str
    count: int
    location: np.ndarray
    scale: np.ndarray
    shape: np.ndarray

    def __repr__(self) -> str:
        scale, shape = np.median([self.scale, self.shape], axis=1)
        return f"<Tail of {self.column!r}: {self.description}, scale {scale:.4g}, shape {shape:.3f}>"

    @property
    def law(self) -> str:
        return "gev" if self.side == "both" else "pareto"

    @property
    def threshold(self) -> float | None:
        return None if self.side == "both" else float(self.location[0])

    @property
    def description(self) -> str:
        if self.side == "both":
            return f"GEV distribution of {self.count:,} values"
        return (
            f"Pareto distribution of {self.count:,} values {'above' if self.sign > 0 else 'below'} {self.threshold:.6g}"
        )

    @property
    def sign(self) -> int:
        return SIGNS.get(self.side, 1)

    def holds(self, x: np.ndarray) -> np.ndarray:
        """Whether `x` lies beyond a Pareto tail's threshold."""
        return self.sign * (x - self.location[0]) > 0

    def reduced(self, x: np.ndarray, draw: np.ndarray) -> np.ndarray:
        """y, such that the GEV cdf is exp(-exp(-y)) and the Pareto tail exp(-y). It is infinite outside the support."""
        shape = self.shape[draw]
        with np.errstate(divide="ignore"):
            return np.log1p(np.maximum((x - self.location[draw]) * (self.sign * shape / self.scale[draw]), -1)) / shape

    def value(self, y: np.ndarray, draw: np.ndarray) -> np.ndarray:
        """The inverse of `reduced`."""
        shape = self.shape[draw]
        with np.errstate(over="ignore"):
            return self.location[draw] + np.expm1(shape * y) * (self.sign * self.scale[draw] / shape)

    def log_density(self, x: np.ndarray, draw: np.ndarray) -> np.ndarray:
        y = self.reduced(x, draw)
        return -np.log(self.scale[draw]) - (1 + self.shape[draw]) * y - (np.exp(-y) if self.side == "both" else 0)
