"""How likely all of some columns, or any of them, are to pass their thresholds."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from typing import NamedTuple, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from jaxcopula._core.arrays import Floats, blocks
from jaxcopula._core.checks import one_of, probability
from jaxcopula.copulas import kendall
from jaxcopula.copulas.draws import Box, CopulaDraws, Stack, of_draws
from jaxcopula.copulas.pair_draws import PairDraws
from jaxcopula.margins.base import MarginDraws
from jaxcopula.models.record import Record
from jaxcopula.posterior.answers import guard, questions, selection
from jaxcopula.posterior.answers.answer import Answer, summaries_of
from jaxcopula.posterior.answers.questions import ByColumn, Conditions, Range, Sides, Stated

Thresholds = ByColumn[ArrayLike] | Sequence[ArrayLike]

_BLOCK_NUMBERS = 2**23


def exceedance(
    fit: Record,
    thresholds: Thresholds,
    how: str = "and",
    *,
    level: float = 0.9,
    side: Sides = "upper",
    given: Stated = None,
    above: Stated = None,
    below: Stated = None,
) -> Answer:
    """The chance that some columns all pass their thresholds, or that any does.

    Parameters
    ----------
    thresholds : a dict from columns to values in the data's units, which leaves other columns free; or a list with one
        for every column. A column is a name, or a position from 1. All the values of a question broadcast together.
    how : "and", "or" or, for a pair, "kendall": a row beyond the copula's level curve through the thresholds
    level : the probability inside the interval
    side : "upper"; "lower", for X <= x; a list with one for each threshold; or a dict, in which "upper" may be left out
    given, above, below : conditions, as dicts from columns to the value that each equals, exceeds, or does not exceed

    Returns
    -------
    An `Answer`, whose estimate is the posterior median.

    Examples
    --------
    >>> vine = jc.fit_vine(np.random.default_rng(0).normal(size=(200, 3)).cumsum(1))
    >>> vine.exceedance({1: 1.0, 3: 2.0}).high < vine.exceedance({1: 1.0, 3: 2.0}, given={2: 2.0}).low
    True
    """
    asked = questions.by_axis(thresholds, fit.names, "thresholds")
    return chance_of(fit, asked, how, side, questions.conditions_of(fit, given, above, below), level)


def return_period(
    fit: Record,
    thresholds: Thresholds,
    how: str = "and",
    *,
    per_year: float | None = None,
    level: float = 0.9,
    side: Sides = "upper",
    given: Stated = None,
    above: Stated = None,
    below: Stated = None,
) -> Answer:
    """The mean number of years between exceedances.

    Parameters
    ----------
    thresholds, how, level, side, given, above, below : as for `exceedance`
    per_year : how many rows a year has, counting only those that meet any conditions. The default is the fit's own,
        or else 1. Where extremes cluster, every row of a cluster counts as an exceedance.

    Returns
    -------
    An `Answer`, whose estimate is the posterior median. Its `mean` is the period of the mean chance.

    Examples
    --------
    >>> vine = jc.fit_vine(np.random.default_rng(0).normal(size=(200, 3)).cumsum(1))
    >>> 1 < vine.return_period([1.0, 1.5, 2.0], per_year=4).estimate < 10
    True
    """
    per_year = questions.rate_of(fit, per_year, any(one is not None for one in (given, above, below)))
    chance = exceedance(fit, thresholds, how, level=level, side=side, given=given, above=above, below=below)

    if fit.context.rates is not None:
        chance = Answer.from_draws((chance.draws * selection.rate_factors(fit, np.ndim(chance.estimate)))[None], level)

    def years(chances: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore", over="ignore"):
            return 1 / (per_year * chances)

    found = years(np.array([chance.median, chance.high, chance.low, chance.mean]))
    return Answer.summarised(found, "median", lambda: years(chance.draws), selection.note_of(fit))


class Scenario(NamedTuple):
    """What counts as an event, given a threshold for each of some columns."""

    how: str
    uppers: dict[int, bool]

    @classmethod
    def parse(cls, fit: Record, how: str, side: Sides, axes: Sequence[int] = (0, 1)) -> Self:
        if one_of("how", how, ("and", "or", "kendall")) == "kendall" and not len(fit.names) == len(axes) == 2:
            raise ValueError('how="kendall" needs the level curves of a fit of two columns, and a threshold for each')
        return cls(how, questions.uppers_of(side, axes, fit.names))

    def chances(
        self,
        draws: CopulaDraws,
        margins: Sequence[MarginDraws],
        thresholds: Mapping[int, np.ndarray],
        conditions: Conditions,
    ) -> np.ndarray:
        """Under each draw. All the values have one number of axes, of which the first broadcasts with the draws."""
        shape = np.broadcast_shapes(*(x.shape for x in (*thresholds.values(), *questions.values_of(conditions))))[1:]
        draw = np.arange(draws.count).reshape(-1, *[1] * len(shape))
        stated = questions.box_of(margins, conditions, draw)
        parts = [_Part.of(*term, conditions, stated, margins, draw) for term in self._terms(thresholds)]
        boxes = [part.box for part in parts] + [stated] * bool(stated)

        def under(stack: Stack) -> np.ndarray:
            densities = stack.mean_densities([of_draws(box, stack.draws) for box in boxes])
            if stated:
                if not ((of_conditions := densities.pop()) > 0).all():
                    raise ValueError(questions.IMPOSSIBLE)
                densities = [one / of_conditions for one in densities]
            total = reduce(np.add, (part.mass(one, stack.draws) for part, one in zip(parts, densities, strict=True)))
            return np.broadcast_to(np.clip(total, 0, 1), (len(stack.draws), *shape)).reshape(len(stack.draws), 1, -1)

        columns = list(dict.fromkeys([*thresholds, *stated]))
        found = draws.for_boxes(boxes).integrate(under, columns, math.prod(shape) * len(boxes))[:, 0]
        if self.how == "kendall":
            found = kendall.chance(found, cast(PairDraws, draws).kendall_curves((self.uppers[0], self.uppers[1])))
        return found.reshape(-1, *shape)

    def check_counts(
        self, fit: Record, thresholds: Mapping[int, np.ndarray], conditions: Conditions, low: Floats, high: Floats
    ) -> None:
        """Warn if the rows contradict chances from `low` to `high`. Kendall's event depends on the copula itself."""
        if self.how != "kendall":
            guard.check_chances(
                questions.counted_rows(fit), self._passing(thresholds), self.how == "or", conditions, low, high
            )

    def _passing(self, thresholds: Mapping[int, np.ndarray]) -> dict[int, Range]:
        return {axis: Range.beyond(x, self.uppers[axis]) for axis, x in thresholds.items()}

    def _terms(self, thresholds: Mapping[int, np.ndarray]) -> Iterator[tuple[int, Conditions]]:
        """The event as a sum of boxes, with their signs. One less the chance that none passes would lose its digits."""
        passing = self._passing(thresholds)
        if self.how == "and":
            yield 1, passing
            return
        if len(passing) == 2:  # only the overlap then depends on the copula, and it is the smallest term
            yield from ((1, {axis: own}) for axis, own in passing.items())
            yield -1, passing
            return
        short: dict[int, Range] = {}
        for axis, own in passing.items():
            yield 1, {axis: own} | short
            short[axis] = Range.beyond(thresholds[axis], not self.uppers[axis])


class _Part(NamedTuple):
    """A box within the conditions' own, and for each column with a threshold, the share of its span that is left."""

    sign: int
    box: Box
    shares: list[np.ndarray]
    conditional: bool

    @classmethod
    def of(
        cls,
        sign: int,
        ranges: Conditions,
        conditions: Conditions,
        stated: Box,
        margins: Sequence[MarginDraws],
        draw: np.ndarray,
    ) -> Self:
        box, shares = dict(stated), []
        for axis, own in ranges.items():
            margin, condition = margins[axis], conditions.get(axis)
            if condition and condition.exact:
                shares.append(own.holds(condition.ends[0]) + np.zeros(draw.shape))
                continue
            both = own & condition if condition else own
            box[axis], chance = both.span_and_chance(margin, draw)
            whole = np.maximum(condition.chance(margin, draw, stated[axis]), 1e-300) if condition else 1
            shares.append(chance / whole)
        return cls(sign, box if len(box) > 1 or conditions else {}, shares, bool(conditions))

    def mass(self, density: np.ndarray, draws: np.ndarray) -> np.ndarray:
        """Within the bounds of Frechet and Hoeffding, where they apply, which make it exact if a column is free."""
        shares = [share[draws] for share in self.shares]
        mass = reduce(np.multiply, shares, density)
        if len(shares) > 1 and not self.conditional:
            mass = np.clip(mass, sum(shares[1:], shares[0] - (len(shares) - 1)), reduce(np.minimum, shares))
        return mass if self.sign > 0 else -mass


def chance_of(
    fit: Record, asked: Mapping[int, ArrayLike], how: str, side: Sides, conditions: Conditions, level: float
) -> Answer:
    """`exceedance`, with its columns found and its conditions checked."""
    if not asked:
        raise ValueError("the question is empty: give at least one threshold")
    if how == "kendall" and conditions:
        raise ValueError('how="kendall" takes no conditions, since its level curves are those of the whole copula')
    scenario, level = Scenario.parse(fit, how, side, list(asked)), probability("level", level)
    values = [questions.checked_thresholds(fit.margins[axis], x, scenario.uppers[axis]) for axis, x in asked.items()]
    values += questions.values_of(conditions)
    shape, thresholds = questions.common_shape(fit, values), dict(zip(asked, values, strict=False))
    selection.require_selected(fit, thresholds, how, scenario.uppers, bool(conditions))
    share = selection.share_under(fit, conditions)
    # A pair's grid costs so little that one with gaps is filled in.
    values, places = _laid_out(values, shape, most_waste=4 if len(fit.names) == 2 else 1)
    layout = np.broadcast_shapes(*(x.shape for x in values))

    def split(arrays: list[np.ndarray]) -> tuple[dict[int, np.ndarray], Conditions]:
        return dict(zip(asked, arrays, strict=False)), questions.with_values(conditions, arrays[len(asked) :])

    def in_block(block: slice) -> np.ndarray:
        own = [(x[block] if len(x) > 1 else x)[None] for x in values]
        return scenario.chances(fit.copula_draws, fit.margins, *split(own))

    def as_asked(parts: list[np.ndarray]) -> np.ndarray:
        joined = np.concatenate(parts, axis=1)
        return joined.reshape(len(joined), -1)[:, places].reshape(-1, *shape)

    warn_inside_corner(fit, *split(values))
    pieces = list(blocks(layout[0], fit.copula_draws.count * math.prod(layout[1:]), _BLOCK_NUMBERS))
    held = [in_block(pieces[0])] if len(pieces) == 1 else []  # more are computed again, if their draws are wanted
    found = as_asked([summaries_of(draws, level) for draws in held or map(in_block, pieces)])
    scenario.check_counts(fit, thresholds, conditions, *found[1:3])

    def draws() -> np.ndarray:
        return np.minimum(as_asked(held or list(map(in_block, pieces))) / share, 1)

    return Answer.summarised(np.minimum(found / share, 1), "median", draws, selection.note_of(fit))


def _laid_out(
    values: Sequence[np.ndarray], shape: tuple[int, ...], most_waste: int
) -> tuple[list[np.ndarray], np.ndarray | slice]:
    """Copies along one axis or, where two of them form a grid, along two; and each question's flat place there."""
    distinct, places = zip(*(np.unique(x, return_inverse=True) for x in values), strict=True)
    varied = [index for index, x in enumerate(distinct) if len(x) > 1]
    if len(varied) == 2 and math.prod(map(len, distinct)) <= most_waste * math.prod(shape):
        first, second = (np.broadcast_to(places[index].reshape(values[index].shape), shape).ravel() for index in varied)
        grid = [x[None] if index == varied[1] else x[:, None] for index, x in enumerate(distinct)]
        return grid, first * len(distinct[varied[1]]) + second
    flat = [
        np.broadcast_to(x, shape).flatten() if index in varied else distinct[index] for index, x in enumerate(values)
    ]
    return flat, slice(None) if varied else np.zeros(math.prod(shape), int)


def warn_inside_corner(fit: Record, thresholds: Mapping[int, np.ndarray], conditions: Conditions) -> None:
    draw = questions.some_draws(fit, next(iter(thresholds.values())).ndim)
    points = {axis: np.median(fit.margins[axis].cdf(x, draw), 0) for axis, x in thresholds.items()}
    fit.copula_draws.warn_inside_corner(list((questions.typical_points(fit, conditions) | points).values()))
