"""The parts of a question: its numbers, the columns and tails that it is about, and its conditions."""

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from jaxcopula._core.arrays import Span, evenly, floats
from jaxcopula._core.checks import one_of, probability, rate, storable
from jaxcopula._core.names import locate
from jaxcopula.copulas.draws import Box
from jaxcopula.data.dataset import Dataset
from jaxcopula.margins.base import MarginDraws
from jaxcopula.models.record import Record

Value = TypeVar("Value")
Column = str | int  # a name, or a position from 1
ByColumn: TypeAlias = Mapping[str, Value] | Mapping[int, Value] | Mapping[Column, Value]
Sides = str | Sequence[str] | ByColumn[str]
Stated = ByColumn[ArrayLike] | None  # as `given`, `above` and `below` are

EXTRAPOLATE = (
    'to go beyond the data, fit with tails="pareto", or tails="gev" for block maxima, '
    "or margins= a pair of distributions (for a vine, one for each column)"
)


IMPOSSIBLE = "the conditions have no probability together, under some of the draws"


class Range(NamedTuple):
    """The event low < X <= high in a column's own units, where None leaves an end open. If `exact`, X == high."""

    low: np.ndarray | None = None
    high: np.ndarray | None = None
    exact: bool = False

    @classmethod
    def beyond(cls, threshold: np.ndarray, upper: bool) -> "Range":
        return cls(low=threshold) if upper else cls(high=threshold)

    @property
    def ends(self) -> list[np.ndarray]:
        return [end for end in (self.low, self.high) if end is not None]

    def with_ends(self, ends: Sequence[np.ndarray]) -> "Range":
        return Range(None if self.low is None else ends[0], None if self.high is None else ends[-1], self.exact)

    def __and__(self, other: "Range") -> "Range":
        """Of two that are not exact."""
        low = self.low if other.low is None else other.low if self.low is None else np.maximum(self.low, other.low)
        high = (
            self.high if other.high is None else other.high if self.high is None else np.minimum(self.high, other.high)
        )
        return Range(low, high if low is None or high is None else np.maximum(low, high))

    def holds(self, x: np.ndarray) -> np.ndarray:
        return np.asarray((self.low is None or x > self.low) & (self.high is None or x <= self.high))

    def clip(self, x: np.ndarray) -> np.ndarray:
        """For values that only rounding takes out of it."""
        if self.exact:
            return np.broadcast_to(self.ends[0], x.shape)
        x = (
            x
            if self.low is None
            else np.maximum(x, np.where(np.isinf(self.low), self.low, np.nextafter(self.low, np.inf)))
        )
        return x if self.high is None else np.minimum(x, self.high)

    def span(self, margin: MarginDraws, draw: np.ndarray) -> Span:
        """On the copula's scale. An exact value is an interval there if it is tied, and otherwise a point."""
        if self.exact:
            return margin.cdf(self.ends[0], draw, strict=True), margin.cdf(self.ends[0], draw)
        ends = [margin.cdf(end, draw) for end in self.ends]
        low = np.zeros_like(ends[0]) if self.low is None else ends[0]
        low, high = np.broadcast_arrays(low, np.ones_like(low) if self.high is None else ends[-1])
        return low, high

    def span_and_chance(self, margin: MarginDraws, draw: np.ndarray) -> tuple[Span, np.ndarray]:
        """An upper tail, which a search asks for many times, gets both from one pass."""
        if self.exact or self.low is None or self.high is not None:
            return (span := self.span(margin, draw)), self.chance(margin, draw, span)
        chance = margin.sf(self.low, draw)
        return (1 - chance, np.ones_like(chance)), chance

    def chance(self, margin: MarginDraws, draw: np.ndarray, span: Span) -> np.ndarray:
        """The width of its `span`, with all its digits."""
        low, high = span
        if self.low is None or low.max() < 1 - 1e-5:
            return high - low
        return np.maximum(margin.sf(self.low, draw) - (0 if self.high is None else margin.sf(self.high, draw)), 0)


Conditions = Mapping[int, Range]


def conditions_of(fit: Record, given: object, above: object, below: object, at: ArrayLike | None = None) -> Conditions:
    """From dicts by column; or from `given` as one column, whose value is in one of the others."""
    stated = {"given": given, "above": above, "below": below}
    if at is not None or isinstance(given, str | numbers.Integral):
        values = {kind: value for kind, value in (stated | {"given": at}).items() if value is not None}
        if len(values) != 1 or not isinstance(given, str | numbers.Integral):
            raise ValueError(
                f"a condition is a dict by column, such as given={{{fit.names[0]!r}: ...}}; or else `given` is a "
                "column, with exactly one of `at`, `above` and `below`"
            )
        stated = {kind: {given: value} for kind, value in values.items()}
    found: dict[int, Range] = {}
    for kind, by_column in stated.items():
        for axis, value in by_axis({} if by_column is None else by_column, fit.names, kind).items():
            own = _condition(fit.margins[axis], kind, checked_numbers(value))
            found[axis] = _between(fit.margins[axis], found[axis], own) if axis in found else own
    return found


def _condition(margin: MarginDraws, kind: str, value: np.ndarray) -> Range:
    low, high = margin.limits
    outside = {"given": (value < low) | (value > high) | np.isinf(value), "above": value >= high, "below": value < low}
    if (unknown := outside[kind] | margin.is_hidden(value)).any():
        raise beyond_the_data(margin, value[unknown][0])
    start, end = margin.span(value)
    if {"given": not margin.supports(value), "above": (start >= 1).any(), "below": (end <= 0).any()}[kind]:
        raise ValueError(f"the condition has no probability under the margin of {margin.name!r}")
    return Range(high=value, exact=True) if kind == "given" else Range.beyond(value, kind == "above")


def _between(margin: MarginDraws, first: Range, second: Range) -> Range:
    if first.exact:
        raise ValueError(f"{margin.name!r} is given, so it cannot be bounded as well")
    if (margin.span(second.ends[0])[1] <= margin.span(first.ends[0])[1]).any():
        raise ValueError(f"the fit has no value of {margin.name!r} between `above` and `below`")
    return first & second


def values_of(ranges: Conditions) -> list[np.ndarray]:
    return [end for one in ranges.values() for end in one.ends]


def with_values(ranges: Conditions, values: Sequence[np.ndarray]) -> Conditions:
    """With others in place of their `values_of`."""
    remaining = iter(values)
    return {axis: one.with_ends([next(remaining) for _ in one.ends]) for axis, one in ranges.items()}


def box_of(margins: Sequence[MarginDraws], ranges: Conditions, draw: np.ndarray) -> Box:
    return {axis: one.span(margins[axis], draw) for axis, one in ranges.items()}


def typical_points(fit: Record, conditions: Conditions) -> dict[int, np.ndarray]:
    """For each condition, the point of its span that is furthest from 0 and 1, under a typical draw."""
    box = box_of(fit.margins, conditions, some_draws(fit, max((np.ndim(x) for x in values_of(conditions)), default=0)))
    return {axis: np.median(np.clip(0.5, low, high), 0) for axis, (low, high) in box.items()}


def warn_of_outer_conditions(fit: Record, conditions: Conditions) -> None:
    """What is asked under a condition that lies in an outer cell is wanted for its corner."""
    for point in typical_points(fit, conditions).values():
        fit.copula_draws.warn_inside_corner([point, point], every=True)


def some_draws(fit: Record, axes: int) -> np.ndarray:
    """Enough for a median, shaped to broadcast with an array of so many `axes`."""
    return evenly(fit.copula_draws.count, 31).reshape(-1, *[1] * axes)


def by_axis(values: Any, names: Sequence[str], what: str) -> dict[int, Any]:
    """From a dict or a Series by column, or from a list for all the columns."""
    if hasattr(values, "items"):
        stated = list(values.items())
        found = {locate(column, list(names)): value for column, value in stated}
        if len(found) < len(stated):
            raise ValueError(f"{what} names a column twice")
        return found
    in_order = isinstance(values, tuple | list) or (isinstance(values, np.ndarray) and values.ndim > 0)
    if in_order and len(values) == len(names):
        return dict(enumerate(values))
    raise ValueError(f"{what} must be a dict by column, such as {{{names[0]!r}: ...}}, or a list for all {len(names)}")


def is_upper(side: object) -> bool:
    return one_of("side", side, ("upper", "lower")) == "upper"


def uppers_of(side: Sides, axes: Sequence[int], names: Sequence[str]) -> dict[int, bool]:
    """For the columns that have thresholds, whether each one's side is the upper one."""
    if isinstance(side, Mapping):
        sides = by_axis(side, names, "side")
        if spare := sides.keys() - set(axes):
            raise ValueError(f"side names {names[min(spare)]!r}, which has no threshold")
        return {axis: is_upper(sides.get(axis, "upper")) for axis in axes}
    if not isinstance(side, tuple | list):
        return dict.fromkeys(axes, is_upper(side))
    if len(side) != len(axes):
        raise ValueError(
            f"side must be one word, or one for each: it has {len(side)} entries for {len(axes)} thresholds"
        )
    return dict(zip(axes, map(is_upper, side), strict=True))


def beyond(u: np.ndarray, upper: bool) -> np.ndarray:
    """The probability on that side of `u`; and, as it is its own inverse, the way back."""
    return 1 - u if upper else u


def common_shape(fit: Record, arrays: Sequence[np.ndarray]) -> tuple[int, ...]:
    """That of a question with these values. It is refused if empty, or too large to hold under every draw."""
    try:
        shape = np.broadcast_shapes(*(array.shape for array in arrays))
    except ValueError:
        shapes = " and ".join(str(array.shape) for array in arrays if array.ndim)
        raise ValueError(f"the question's values must broadcast together, and have the shapes {shapes}") from None
    if not (size := math.prod(shape)):
        raise ValueError("the question is empty: give at least one value")
    storable("the answers at every draw", 16 * fit.copula_draws.count * size, "ask for fewer at once")
    return shape


def checked_numbers(values: ArrayLike) -> np.ndarray:
    array = floats(values)
    if np.isnan(array).any():
        raise ValueError("thresholds, conditions and probabilities must be numbers, but one is missing (NaN)")
    return array


def checked_probabilities(values: ArrayLike) -> np.ndarray:
    array = checked_numbers(values)
    if not array.size:
        raise ValueError("the question is empty: give at least one value")
    for share in (array.min(), array.max()):
        probability("q", float(share))
    return array


def checked_thresholds(margin: MarginDraws, values: ArrayLike, upper: bool) -> np.ndarray:
    array, (lowest, highest) = checked_numbers(values), margin.limits
    outside = np.isfinite(array) & (array > highest if upper else array < lowest) | margin.is_hidden(array)
    if outside.any():
        raise beyond_the_data(margin, array[outside][0])
    return array


def beyond_the_data(margin: MarginDraws, value: float) -> ValueError:
    low, high = margin.limits
    cause = " (censoring hides the rest)" * bool(margin.hidden.any())
    return ValueError(
        f"the fit knows {margin.name!r} only from {low:g} to {high:g}{cause}, so it has no answer at or past "
        f"{value:g}; {EXTRAPOLATE}"
    )


def rate_of(fit: Record, per_year: float | None, conditional: bool = False) -> float:
    """How many rows a year has: as asked, or else as the fit was told, or else 1."""
    if per_year is not None and not conditional and (events := fit.context.events) is not None:
        if not math.isclose(rate(per_year), fit.settings.per_year or 1, rel_tol=0.01):
            raise ValueError(f"the fit has the rate of its {events.kind}, so leave per_year out")
        per_year = None
    if per_year is None and conditional and fit.settings.per_year is not None:
        raise ValueError(
            f"the fit's per_year of {fit.settings.per_year:g} counts all its rows, and a return period under "
            "conditions needs that of the rows that meet them; pass per_year"
        )
    return (fit.settings.per_year or 1.0) if per_year is None else rate(per_year)


def rows_a_year(fit: Record, per_year: float | None) -> float:
    """`rate_of`, with any quiet windows between storms."""
    return rate_of(fit, per_year) / fit.context.share


def counted_rows(fit: Record) -> Dataset | None:
    """Those whose counts an answer should match: not if they are truncated, or each has its own covariates."""
    rows = fit.dataset
    return None if rows is None or fit.context.has_covariates or rows.design.truncated is not None else rows


def chances_of_periods(periods: ArrayLike, per_year: float) -> np.ndarray:
    """That one row is an event with each of these return periods."""
    try:
        rows = floats(periods) * per_year
    except (TypeError, ValueError):
        rows = np.array(np.nan)
    if isinstance(periods, str) or not (rows.size and ((rows > 1) & (rows < 1e12)).all()):
        raise ValueError(f"period must be a number of years, from the time between rows to 1e12 rows, not {periods!r}")
    return 1 / rows
