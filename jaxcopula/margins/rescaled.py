"""A margin on another scale: at some values of covariates, or shifted for a scenario."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from jaxcopula._core.arrays import Span
from jaxcopula.margins.base import MarginDraws
from jaxcopula.margins.support import Grid, Support

FIRST = np.array(0)
_ROUNDING = 1e-11


class Rescaling(NamedTuple):
    """Rising maps, along the first axis of the arrays. Each is linear in pieces, perhaps between logarithms.

    A value's distance from the `centre` is stretched, by one factor out to its side's reach and by another beyond it.
    The result is multiplied by the scale and moved to the location. Last, it is rounded, bounded and offset.
    """

    location: np.ndarray
    log_scale: np.ndarray
    log_stretches: np.ndarray  # (maps, 2, 2): for the lower and the upper side, within its reach and beyond
    offset: np.ndarray
    centre: float = 0.0
    reaches: tuple[float, float] = (0.0, 0.0)
    logarithmic: bool = False
    support: Support = Support()

    @classmethod
    def identity(cls, count: int) -> Self:
        return cls(np.zeros(count), np.zeros(count), np.zeros((count, 2, 2)), np.zeros(count))

    @property
    def typical(self) -> "Rescaling":
        """A single map, of the medians."""
        return Rescaling._make([*(np.median(draws, 0)[None] for draws in self[:4]), *self[4:]])

    def forward(self, x: np.ndarray, which: np.ndarray) -> np.ndarray:
        """Without the last three steps."""
        distance = self._transformed(x) - self.centre
        reach, (inner, outer) = self._side(distance, which)
        size = np.minimum(np.abs(distance), reach) * inner + np.maximum(np.abs(distance) - reach, 0) * outer
        return self._restored(self.location[which] + np.exp(self.log_scale[which]) * np.sign(distance) * size, x)

    def backward(self, y: np.ndarray, which: np.ndarray) -> np.ndarray:
        """The inverse of `forward`."""
        distance = (self._transformed(y) - self.location[which]) * np.exp(-self.log_scale[which])
        reach, (inner, outer) = self._side(distance, which)
        size = np.minimum(np.abs(distance) / inner, reach) + np.maximum(np.abs(distance) - reach * inner, 0) / outer
        return self._restored(self.centre + np.sign(distance) * size, y)

    def applied(self, x: np.ndarray, which: np.ndarray = FIRST, rounded: bool = True) -> np.ndarray:
        """A value that is infinite, for being past the data, stays so."""
        y, support = self.forward(x, which), self.support
        held = np.clip(support.grid.rounded(y) if rounded else y, support.low, support.high)
        return np.where(np.isinf(x), x, held) + self.offset[which]

    def _side(self, distance: np.ndarray, which: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        upper = (distance > 0).astype(int)
        return np.take(self.reaches, upper), np.moveaxis(np.exp(self.log_stretches)[which, upper], -1, 0)

    def _transformed(self, x: np.ndarray) -> np.ndarray:
        return np.log(np.maximum(x, 1e-300)) if self.logarithmic else x

    def _restored(self, mapped: np.ndarray, x: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.where(x > 0, np.exp(mapped), x) if self.logarithmic else mapped


@dataclass(frozen=True, eq=False)
class Rescaled(MarginDraws):
    """The `base` margin under each draw's own map."""

    base: MarginDraws
    maps: Rescaling

    def cdf(self, x: np.ndarray, draw: np.ndarray, strict: bool = False) -> np.ndarray:
        return self.base.cdf(self._before(self.maps, x, draw, strict), draw, strict)

    def sf(self, x: np.ndarray, draw: np.ndarray) -> np.ndarray:
        return self.base.sf(self._before(self.maps, x, draw, False), draw)

    def quantile(self, u: np.ndarray, draw: np.ndarray) -> np.ndarray:
        return self.maps.applied(self.base.quantile(u, draw), draw)

    def unrounded_quantile(self, u: np.ndarray, draw: np.ndarray) -> np.ndarray:
        return self.maps.applied(self.base.unrounded_quantile(u, draw), draw, rounded=False)

    def span(self, x: np.ndarray) -> Span:
        low, high = (self.base.span(self._before(self._typical, x, FIRST, strict)) for strict in (True, False))
        return low[0], high[1]

    def level(self, x: np.ndarray) -> np.ndarray:
        return self._typical.applied(self.base.level(self._before(self._typical, x, FIRST, False, inward=True)))

    def supports(self, x: np.ndarray) -> bool:
        return self.base.supports(self._typical.backward(x - self._typical.offset[0], FIRST))

    @property
    def limits(self) -> tuple[float, float]:
        low, high = self._typical.applied(np.array(self.base.limits)).tolist()
        return low, high

    @property
    def steps(self) -> int:
        return self.base.steps

    @property
    def hidden(self) -> np.ndarray:
        return self.base.hidden

    @property
    def atoms(self) -> np.ndarray:
        return self._typical.applied(self.base.atoms)

    @cached_property
    def _typical(self) -> Rescaling:
        return self.maps.typical

    @staticmethod
    def _before(maps: Rescaling, x: np.ndarray, draw: np.ndarray, strict: bool, inward: bool = False) -> np.ndarray:
        """The base's value up to which the map gives at most `x`, or less if `strict`; or that of x's level, `inward`.

        A nudge keeps a tie on its side, which an offset's rounding might not.
        """
        support, y = maps.support, x - maps.offset[draw]
        y = y + np.where(np.isinf(x), 0, np.abs(x) + np.abs(y)) * (-_ROUNDING if strict else _ROUNDING) * (y != 0)
        edge = support.grid.edge(y, strict) - inward * support.grid.step / 2 if support.grid != Grid() else y
        below, above = (y <= support.low, y > support.high) if strict else (y < support.low, y >= support.high)
        return np.where(below, -np.inf, np.where(above, np.inf, maps.backward(edge, draw)))
