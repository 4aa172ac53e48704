"""The values that a column can take: its bounds, the grid that it is rounded to, and its atoms."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from jaxcopula.data.marginal import Marginal

Limits = Sequence[float | None]  # the lowest and the highest value, where None leaves an end open
Bounds = Limits | Sequence[Limits | None] | Mapping[str, Limits | None] | None

_ON_GRID = 1e-3  # of a step: what single precision, or a change of units, leaves of a round number
_MOST_DIVISIONS, _MOST_STEPS, _PROBED_GAPS = 1000, 1e7, 20
_LEAST_ATOM, _LEAST_ATOM_SHARE = 5, 0.05  # in rows, and of the rows that it is judged among
_NEIGHBOURS = 5
_PROMINENCE, _FALSE_ATOM = 2, 1e-4  # an atom has significantly more than twice the rows of the values around it


class Grid(NamedTuple):
    """The values (k + phase) * step for whole k. A step of 0 stands for the whole line."""

    step: float = 0.0
    phase: float = 0.0

    @classmethod
    def of(cls, values: np.ndarray) -> Self:
        """The coarsest that holds these sorted, distinct values. It changes with their units."""
        gaps = np.diff(values)
        if len(gaps) < 2 or not np.isfinite(extent := values[-1] - values[0]):
            return cls()
        smallest = np.unique(gaps)[:_PROBED_GAPS]
        steps = smallest[0] / np.arange(1, _MOST_DIVISIONS + 1)
        steps = steps[steps >= extent / _MOST_STEPS]
        dividing = _are_whole(smallest / steps[:, None]).all(1)
        for rough in steps[dividing][:3]:
            measured = float(extent / np.round(gaps / rough).sum())
            for step in (float(f"{measured:.5g}"), measured):
                for phase in (0.0, float(values[0] / step % 1)):
                    if _are_whole(values / step - phase).all():
                        return cls(step, phase)
        return cls()

    def edge(self, x: np.ndarray, strict: bool = False) -> np.ndarray:
        """The unrounded value below which a rounded one is at most `x`, or less than `x` if `strict`."""
        if not self.step:
            return x
        with np.errstate(over="ignore"):
            place = x / self.step - self.phase
        return self._value(np.ceil(place - _ON_GRID) - 0.5 if strict else np.floor(place + _ON_GRID) + 0.5)

    def rounded(self, x: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return self._value(np.round(x / self.step - self.phase)) if self.step else x

    def _value(self, place: np.ndarray) -> np.ndarray:
        """3 / 10 is the float that "0.3" is read as, and 3 * 0.1 is not."""
        with np.errstate(over="ignore"):
            per_unit = float(f"{1 / self.step:.12g}")
            if self.step < 1 and per_unit.is_integer():
                return (place + self.phase) / per_unit
            return (place + self.phase) * self.step


@dataclass(frozen=True)
class Support:
    """Where a fitted distribution puts its mass.

    Attributes
    ----------
    low, high : the least and the greatest value that is possible
    grid : to which the values are rounded
    atoms : values that have masses of their own, and so play no part in the distribution's fit
    """

    low: float = -math.inf
    high: float = math.inf
    grid: Grid = Grid()
    atoms: tuple[float, ...] = ()

    @classmethod
    def of(cls, name: str, sample: Marginal, limits: Limits | None) -> Self:
        """With no atoms yet. Unless `limits` say otherwise, a column that is never negative stays so."""
        grid, (least, most) = Grid.of(sample.values), (sample.column.min(), sample.column.max())
        if limits is None:
            # A positive column is not rounded down to 0 either, since its logarithm may be wanted.
            return cls(-math.inf if least < 0 else float(min(grid.step / 2, least)), math.inf, grid)
        low, high = checked_limits(limits)
        if least < low or most > high:
            value = least if least < low else most
            raise ValueError(f"column {name!r} has the value {value:g}, outside its bounds of {low:g} to {high:g}")
        return cls(low, high, grid)

    def with_atoms(self, sample: Marginal, among: np.ndarray, limits: Limits | None) -> "Support":
        """Those `among` the sample's values. One at an end of the sample stops the column, unless it has `limits`."""
        chosen = among & (are_atoms(sample, self.grid, among) | np.isin(sample.values, [self.low, self.high]))
        closed = [limits is None and chosen[end] and not sample.tallies[:, end].any() for end in (0, -1)]
        low, high = np.where(closed, sample.values[[0, -1]], [self.low, self.high]).tolist()
        return Support(low, high, self.grid, tuple(sample.values[chosen].tolist()))

    @property
    def ends(self) -> np.ndarray:
        """Of the unrounded values that are not atoms."""
        low, high = np.array(self.low), np.array(self.high)
        return np.array(
            [self.grid.edge(low, self.low not in self.atoms), self.grid.edge(high, self.high in self.atoms)]
        )

    def rounded(self, x: np.ndarray) -> np.ndarray:
        """To a possible value."""
        if not self.grid.step:
            return np.clip(x, self.low, self.high)
        low, high = self.ends + np.array([0.5, -0.5]) * self.grid.step
        return np.clip(self.grid.rounded(np.clip(x, low, high)), self.low, self.high)


def checked_limits(limits: Limits) -> tuple[float, float]:
    try:
        low, high = (sign * math.inf if end is None else float(end) for sign, end in zip((-1, 1), limits, strict=True))
    except (TypeError, ValueError):
        low = high = math.nan
    if isinstance(limits, str) or not low < high:
        raise ValueError(f"bounds must be (low, high) with low < high, and None for an open end; not {limits!r}")
    return low, high


def are_atoms(sample: Marginal, grid: Grid, among: np.ndarray | slice = slice(None)) -> np.ndarray:
    """Whether each of the sample's values has more rows than rounding explains, and a real share of those `among`."""
    values, rows, found = sample.values, sample.rows, np.zeros(len(sample.values), bool)
    for place in np.flatnonzero(rows >= max(_LEAST_ATOM, _LEAST_ATOM_SHARE * rows[among].sum())):
        usual = 1e-9
        for side in (slice(max(place - _NEIGHBOURS, 0), place), slice(place + 1, place + 1 + _NEIGHBOURS)):
            # The rows for each step of the grid, out to each neighbour in turn. Ties there show a coarser one.
            order = np.abs(values[side] - values[place]).argsort()
            distances, counts = np.abs(values[side] - values[place])[order], rows[side][order]
            step = np.diff(distances, prepend=0).min() if (counts > 1).any() else grid.step
            usual = (counts.cumsum() * (step / distances)).max(initial=usual)
        found[place] = special.gammainc(rows[place], _PROMINENCE * usual) < _FALSE_ATOM
    return found


def _are_whole(values: np.ndarray) -> np.ndarray:
    return (np.abs(values - np.round(values)) < _ON_GRID) & (np.abs(values) < 1e12)
