"""What a risk measure is taken of: a column, or a function of several."""

import inspect
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import combinations, product
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from jaxcopula._core.checks import DataWarning, warn
from jaxcopula._core.names import listed, locate
from jaxcopula.copulas.draws import Box, Stack, of_draws
from jaxcopula.models.record import Record
from jaxcopula.posterior.answers.questions import Conditions, Range, beyond, box_of

Function = Callable[..., ArrayLike]
Of = str | int | Function
Corner = dict[int, bool]  # for some columns, whether it lies at the upper end

_FAR, _FARTHER = 2.0**-36, 2.0**-48  # tail probabilities that are exact beside 1
_NEAR, _NEARER = 1e-5, 1e-8
DEPTHS = 2.0 ** np.array([-10, -18, -28, -38, -48])  # from which a heavy tail's remainder is extrapolated
_TRIAL_ROWS = 53  # at which a function shows the shape of its result; more than a fit has columns
_LAYERS = 12  # as deep as those between the `DEPTHS`
_HEAVY = 0.6  # the power of 1/p with which an outcome grows, below which the nodes leave out under 1e-5 of its mean
_DIVERGENT = 0.999  # such a power too
_DEPENDENT_ORDER = 1.05  # up to which a simulated order is taken for the 1 of a dependent tail


class Rows(NamedTuple):
    """Weighted rows that stand for one draw. Where a margin ends with the data, the values beyond are infinite."""

    columns: np.ndarray  # (the outcome's columns, rows)
    weights: np.ndarray
    draw: int


class Growth(NamedTuple):
    """How an outcome behaves far out, under each draw."""

    power: np.ndarray  # the highest of 1/p with which it grows toward any end, where p is the chance beyond
    negative: np.ndarray  # whether its negative part has an infinite mean
    positive: np.ndarray

    @property
    def is_heavy(self) -> np.ndarray:
        return self.power > _HEAVY


class Values(NamedTuple):
    """An outcome at some rows, under three views of those that lie beyond the data. Without such rows, all are one."""

    held: np.ndarray  # with the rows held within the data's range
    open: np.ndarray  # with them infinitely far out, where the function allows it
    doubled: np.ndarray  # the same where that is finite, and otherwise with them twice as far from the median


class Outcome(NamedTuple):
    function: Function  # of an array for each of the `axes`
    axes: list[int]
    is_column: bool
    name: str
    labels: list[str]  # of the function's arguments
    limits: np.ndarray  # (2, axes, 1) within which each margin is known
    doubled: np.ndarray
    hidden: np.ndarray  # (2, axes, 1) the share that censoring puts beyond each limit
    wide: bool  # whether the fit has more than two columns
    shape: tuple[int, ...] = ()  # (k,) if the function gives k numbers for each row, as for so many portfolios

    @classmethod
    def parse(cls, fit: Record, of: Of) -> Self:
        return cls._of(fit, *_bound(of, fit.names)) if callable(of) else cls.column(fit, locate(of, list(fit.names)))

    @classmethod
    def column(cls, fit: Record, axis: int) -> Self:
        return cls._of(fit, np.asarray, [axis])._replace(is_column=True, name=repr(fit.names[axis]))

    @classmethod
    def _of(cls, fit: Record, function: Function, axes: list[int]) -> Self:
        margins, labels = [fit.margins[axis] for axis in axes], [fit.names[axis] for axis in axes]
        limits = np.array([margin.limits for margin in margins]).T[..., None]
        medians = np.array([margin.quantile(np.array([0.5]), np.array(0)) for margin in margins])
        doubled = 2 * limits - np.clip(medians, *limits)
        hidden = np.array([margin.hidden for margin in margins]).T[..., None]
        with np.errstate(all="ignore"):
            found = np.shape(function(*np.tile(np.clip(medians, *limits), _TRIAL_ROWS)))
        shape = found[1:] if len(found) == 2 and found[0] == _TRIAL_ROWS and found[1] else ()
        return cls(function, axes, False, "the function", labels, limits, doubled, hidden, len(fit.names) > 2, shape)

    @property
    def parts(self) -> list["Outcome"]:
        """One for each of the numbers that it gives."""

        def part(place: int) -> Outcome:
            return self._replace(function=lambda *columns: np.asarray(self.function(*columns))[:, place], shape=())

        return list(map(part, range(*self.shape))) if self.shape else [self]

    def at(self, columns: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):  # some rows are far out on purpose
            values = np.asarray(self.function(*columns.copy()), np.float64)
        if values.shape != (rows := columns.shape[1], *self.shape):
            raise ValueError(
                f"the function must give one number for each row, so {rows:,} here, or an array of shape (rows, k); "
                f"not shape {values.shape}"
            )
        return values.T

    def by_draw(self, columns: np.ndarray, weights: np.ndarray) -> Iterator[list[Values]]:
        """For `columns` (axes, draws, rows), each draw's values of its `parts`, from one call of the function."""
        whole = self._values(columns.reshape(len(columns), -1), weights.ravel())
        by_kind = (x.reshape(-1, *weights.shape).swapaxes(0, 1) for x in whole)
        for kinds in zip(*by_kind, strict=True):
            parts = map(Values, *kinds)
            yield [Values(*[one.held] * 3) for one in parts] if whole.doubled is whole.held else list(parts)

    def _values(self, columns: np.ndarray, weights: np.ndarray) -> Values:
        within = np.clip(columns, *self.limits)
        held = self.at(within)
        if (undefined := np.flatnonzero(np.isnan(np.atleast_2d(held)).any(0))).size:
            likeliest = within[:, undefined[weights[undefined].argmax()]]
            where = ", ".join(f"{label} = {value:g}" for label, value in zip(self.labels, likeliest, strict=True))
            raise ValueError(f"the function gives NaN at {where}, which the fit holds possible")
        if not np.isinf(columns).any():
            return Values(held, held, held)
        far, twice = self.at(columns), self.at(np.clip(columns, *self.doubled))
        doubled = np.where(np.isfinite(far), far, np.where(np.isnan(twice), held, twice))
        return Values(held, np.where(np.isnan(far), held, far), doubled)

    def unhidden(self, values: Values, rows: Rows) -> np.ndarray:
        """The `values` that are held, but with the rows that censoring hides further out."""
        if not self.hidden.any():
            return values.held
        further = np.where(self.hidden > 0, self.doubled + np.array([-1, 1])[:, None, None] * self._extent, self.limits)
        moved = self.at(np.clip(rows.columns, *further))
        return np.where(np.isfinite(moved), moved, values.held)

    @property
    def _extent(self) -> np.ndarray:
        """Of each column's known range, or 1 where that has no end."""
        return np.nan_to_num(self.limits[1] - self.limits[0], posinf=1)

    def remainders(self, values: Values, rows: Rows, ends: np.ndarray) -> np.ndarray:
        """What to add to each row's value, so that their mean takes in the tail beyond the last node.

        `ends` (DEPTHS, 2, axes, 1) are the columns' quantiles. A Pareto tail repeats itself from one layer of depth to
        the next, so the rows in the first layer, stretched, stand for those in each later one. The gains from the last
        layers continue as a geometric series.
        """
        columns, found = np.clip(rows.columns, *self.limits), np.zeros(len(rows.weights))
        outer, nearly, ends = ends[0], ends[1], ends[2:]
        deep = ((columns < ends[0, 0]) | (columns > ends[0, 1])).any(0)
        if not deep.any():
            return found
        with np.errstate(all="ignore"):
            # A column that is nearly as far out goes along. Such rows thin out faster, unless the tail is dependent.
            lower, upper = columns[:, deep] < nearly[0], columns[:, deep] > nearly[1]
            (start, end, further), shrink = np.where(upper, ends[:, 1], ends[:, 0]), DEPTHS[-1] / DEPTHS[-2]
            stretch = np.nan_to_num((further - end) / (end - start), posinf=1, neginf=1)
            shrink **= np.where((lower | upper).sum(0) > 1, _joint_order(columns, rows.weights, outer, nearly), 1)
            layer, gains = np.array([np.clip(columns[:, deep], *own) for own in ends[:2]]), []
            for depth in range(_LAYERS + 1):
                near, far = map(self.at, layer)
                gains.append(shrink**depth * (far - near))
                found[deep] += gains[-1] if depth else far - values.held[deep]
                layer = np.where(lower | upper, end + stretch * (layer - start), layer)
            ratio = gains[-1] / gains[-2]
            found[deep] += np.where(
                (ratio > 0) & (ratio < shrink ** (1 - _DIVERGENT)), gains[-1] * ratio / (1 - ratio), 0
            )
        return np.where(np.isfinite(found), found, 0)

    def unknown(self, values: Values, rows: Rows, sign: int) -> float:
        """The chance of a row whose outcome may be any amount out on that side.

        In a wide table some column is often past its data without deciding much, so there only the worst one counts.
        """
        endless = rows.weights * (sign * values.open == np.inf)
        return float((np.isinf(rows.columns) @ endless).max() if self.wide else endless.sum())

    def growth(self, fit: Record, conditions: Conditions) -> Growth:
        """No simulation can show that a mean is infinite.

        It is so where the outcome grows as fast as the probability falls, toward an end of one column or into a corner.
        Each of the `conditions` has one value.
        """
        draw = np.arange(fit.copula_draws.count)[:, None]
        box, ranges = box_of(fit.margins, conditions, draw), [conditions.get(axis, Range()) for axis in self.axes]

        def quantiles(tails: np.ndarray | None) -> np.ndarray:
            found = []
            for axis, own in zip(self.axes, ranges, strict=True):
                low, high = box.get(axis, (0.0, 1.0))
                u = np.full(2, 0.5) * (low + high) if tails is None else np.clip(tails, low, high)
                found.append(own.clip(fit.margins[axis].quantile(u, draw) + np.zeros((len(draw), 2))).ravel())
            return np.clip(found, *self.limits)

        middle = quantiles(None)
        ends = {upper: quantiles(beyond(np.array([_FAR, _FARTHER]), upper)) for upper in (False, True)}
        (negative, positive), power = np.zeros((2, len(draw)), bool), np.zeros(len(draw))
        sizes: dict[tuple[tuple[int, bool], ...], np.ndarray] = {}
        for corner in _directions(dict(zip(self.axes, ranges, strict=True))):
            columns = [
                (ends[corner[axis]] if axis in corner else middle)[place] for place, axis in enumerate(self.axes)
            ]
            far, farther = self.at(np.array(columns)).reshape(-1, 2).T
            # Terms that cancel in a corner would make its growth look steeper than that of any of them.
            sizes[tuple(corner.items())] = np.abs(far)
            size = np.fmax.reduce([np.abs(far), *(sizes[(end,)] for end in corner.items())])
            with np.errstate(all="ignore"):
                growth = np.where(np.isinf(farther), np.inf, np.log(np.abs(farther) / size) / np.log(_FAR / _FARTHER))
            power = np.fmax(power, np.where(far != 0, growth, 0))
            steep = (growth > _DIVERGENT) & (far != 0) & ~np.where(farther < 0, negative, positive)
            if len(corner.keys() | box.keys()) > 1 and steep.any():
                steep &= growth > _tail_order(fit, corner, box) - 0.001
            negative, positive = negative | steep & (farther < 0), positive | steep & (farther > 0)
        return Growth(power, negative, positive)


def _joint_order(columns: np.ndarray, weights: np.ndarray, *ends: np.ndarray) -> float:
    """The power of p with which the chance falls that two columns are far out, between the first two `DEPTHS`."""
    first, second = (weights @ (((columns < low) | (columns > high)).sum(0) > 1) for low, high in ends)
    order = np.log(max(first, 1e-290) / max(second, 1e-300)) / np.log(DEPTHS[0] / DEPTHS[1])
    return min(float(order), 2.0) if order > _DEPENDENT_ORDER else 1.0


def _directions(ranges: Conditions) -> Iterator[Corner]:
    """Each open end of one column, each corner of two, and the two in which all agree."""
    axes = [axis for axis, own in ranges.items() if not own.exact]
    corners = [
        dict(zip(some, uppers, strict=True))
        for count in (1, 2)
        for some, uppers in product(combinations(axes, count), product((False, True), repeat=count))
    ]
    corners += [dict.fromkeys(axes, upper) for upper in (False, True) if len(axes) > 2]
    for corner in corners:
        if still_open := {axis: upper for axis, upper in corner.items() if ranges[axis][upper] is None}:
            yield still_open


def _tail_order(fit: Record, corner: Corner, box: Box) -> np.ndarray:
    """Under each draw, the power of p at which the mass of a corner of the box falls: 1 if it is tail dependent."""
    sizes = np.tile([_NEAR, _NEARER], (fit.copula_draws.count, 1))
    box = {**box, **{axis: (1 - sizes, 0 * sizes + 1) if up else (0 * sizes, sizes) for axis, up in corner.items()}}

    def densities(stack: Stack) -> np.ndarray:
        [found] = stack.mean_densities([of_draws(box, stack.draws)])
        return np.stack([0 * found, found], axis=1)  # as a check, which need only be rough

    near, nearer = np.maximum(fit.copula_draws.integrate(densities, list(box), 2)[:, 1], 1e-280).T
    return np.where(nearer > 1e-280, len(corner) + np.log(near / nearer) / np.log(_NEAR / _NEARER), np.inf)


def _bound(function: Function, names: Sequence[str]) -> tuple[Function, list[int]]:
    """A user's function as one of an array for each column that it reads, and those columns.

    Its parameters may be named for columns, in any order. Otherwise it takes them all in turn, or as rows (n, d).
    """
    parameters, every = [], list(range(len(names)))
    with suppress(ValueError, TypeError):  # not every callable has a signature
        parameters = list(inspect.signature(function).parameters.values())
    if not parameters or any(one.kind is one.VAR_POSITIONAL for one in parameters):
        return function, every
    in_turn = [one for one in parameters if one.kind < one.VAR_POSITIONAL]
    needed = [one.name for one in in_turn if one.default is one.empty]
    if len(names) == 2 <= len(in_turn) and len(needed) < 2:  # both of a pair's columns go to whatever can take them
        needed = [one.name for one in in_turn[:2]]
    keywords = [one.name for one in parameters if one.kind is one.KEYWORD_ONLY and one.default is one.empty]
    places = [_place(name, names) for name in needed + keywords]
    if places and None not in places:
        axes = sorted({place for place in places if place is not None})

        def by_name(*columns: np.ndarray) -> ArrayLike:
            own = [columns[axes.index(place)] for place in places]  # type: ignore[arg-type]
            return function(*own[: len(needed)], **dict(zip(keywords, own[len(needed) :], strict=True)))

        return by_name, axes
    if len(needed) == 1 == len(names) and not keywords:
        return function, every
    if len(needed) == 1 and not keywords:
        return lambda *columns: function(np.column_stack(columns)), every
    misplaced = [name for axis, name in enumerate(needed) if _resembles_another(name, axis, names)]
    if keywords or len(needed) != len(names) or (len(names) > 2 and set(misplaced) & set(names)):
        raise ValueError(
            f"the function takes {listed(needed + keywords)}. Name its parameters for some of the columns "
            f"{listed(names)}, or let it take all {len(names)} in that order, or one array of shape (n, {len(names)})"
        )
    if misplaced:
        warn(
            f"the function's parameters {listed(needed)} are not all named for columns, so they get {listed(names)} in "
            f"that order, though {misplaced[0]!r} looks like another of them; name each for its column",
            DataWarning,
        )
    return function, every


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name.casefold())


def _place(parameter: str, names: Sequence[str]) -> int | None:
    """That of the column with this name or, failing that, of the only one with its words: "Wave height" has two."""
    alike = [axis for axis, name in enumerate(names) if name == parameter]
    alike = alike or [axis for axis, name in enumerate(names) if _words(name) == _words(parameter) != []]
    return alike[0] if len(alike) == 1 else None


def _resembles_another(parameter: str, axis: int, names: Sequence[str]) -> bool:
    """Whether its words begin the name of a column, and not that of the one at `axis`."""
    words = _words(parameter)
    alike = [place for place, name in enumerate(names) if words and _words(name)[: len(words)] == words]
    return bool(alike) and axis not in alike
