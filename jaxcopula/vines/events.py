"""How likely all of some columns, or any of them, are to pass their thresholds."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from jaxcopula.answers.answer import Answer
from jaxcopula.answers.joint import checked_rate, period_of
from jaxcopula.answers.questions import checked_thresholds, require_answerable
from jaxcopula.answers.sides import Sides, is_upper
from jaxcopula.checks import one_of, probability
from jaxcopula.vines import boxes
from jaxcopula.vines.columns import ByColumn, Column, by_axis
from jaxcopula.vines.draws import Stack
from jaxcopula.vines.record import VineRecord
from jaxcopula.vines.walk import Box

_POINTS, _FEWEST_POINTS = 256, 32


def exceedance(
    vine: VineRecord,
    thresholds: ByColumn[ArrayLike] | Sequence[ArrayLike],
    how: str = "and",
    *,
    level: float = 0.9,
    side: Sides | Mapping[Column, str] = "upper",
) -> Answer:
    """The chance that some columns all pass their thresholds, or that any does.

    Parameters
    ----------
    thresholds : a dict from columns to values in the data's units, which broadcast; other columns are left free. Or a
        list with one for every column.
    how : "and" or "or"
    level : the probability inside the interval
    side : "upper"; "lower", for X <= x; a list with one for each threshold; or a dict, in which "upper" may be left out

    Returns
    -------
    An `Answer`, whose estimate is the posterior mean.

    Examples
    --------
    >>> vine = jc.fit_vine(np.random.default_rng(0).normal(size=(200, 3)).cumsum(1))
    >>> vine.exceedance({1: 1.0, 3: 2.0}).high < vine.exceedance({1: 1.0, 3: 2.0}, "or").low
    True
    """
    if how == "kendall":
        raise ValueError('how="kendall" needs the level curves of two columns; ask one of the vine\'s `pairs`')
    how, level = one_of("how", how, ("and", "or")), probability("level", level)
    asked = by_axis(thresholds, vine.names, "thresholds")
    uppers, draws = _uppers(side, list(asked), vine.names), vine.vine_draws
    values = np.broadcast_arrays(*(checked_thresholds(vine.scales[axis], asked[axis], uppers[axis]) for axis in asked))
    require_answerable(sum(own.size for own in values), draws.count)
    every = np.arange(draws.count)
    cuts = {axis: vine.scales[axis].cdf(own.ravel(), every[:, None]) for axis, own in zip(asked, values, strict=True)}
    if len(cuts) > 1:
        middles = np.array([np.median(cut, 0) for cut in cuts.values()])
        draws.check_reach(np.sort(np.where(middles % 1 > 0, np.minimum(middles, 1 - middles), 0.5), 0)[1])

    def chances(stack: Stack) -> np.ndarray:
        found = np.zeros((len(stack.draws), 1, values[0].size))
        for question in range(values[0].size):
            parts = list(_parts({axis: cut[stack.draws, question, None] for axis, cut in cuts.items()}, uppers, how))
            points = max(stack.points >> (len(parts).bit_length() - 1), _FEWEST_POINTS)
            total = sum(boxes.chance(draws.trees, stack.links, box, points, stack.rng) for box in parts)
            found[:, 0, question] = np.minimum(total, 1)
        return found

    walks = values[0].size * (len(asked) if how == "or" else 1)
    found = draws.integrate(chances, every, draws.trees.head(list(asked)), _POINTS, walks)
    return Answer.from_draws(found.reshape(1, draws.count, *values[0].shape), level)


def return_period(
    vine: VineRecord,
    thresholds: ByColumn[ArrayLike] | Sequence[ArrayLike],
    how: str = "and",
    *,
    per_year: float = 1,
    level: float = 0.9,
    side: Sides | Mapping[Column, str] = "upper",
) -> Answer:
    """The mean number of years between exceedances.

    Parameters
    ----------
    thresholds, how, level, side : as for `exceedance`
    per_year : how many rows a year has. Where extremes cluster, every row of a cluster counts as an exceedance.

    Returns
    -------
    An `Answer`. Its estimate inverts the mean probability.

    Examples
    --------
    >>> vine = jc.fit_vine(np.random.default_rng(0).normal(size=(200, 3)).cumsum(1))
    >>> 1 < vine.return_period([1.0, 1.5, 2.0], per_year=4).estimate < 10
    True
    """
    per_year = checked_rate(per_year)
    return period_of(exceedance(vine, thresholds, how, level=level, side=side), per_year)


def _uppers(side: Sides | Mapping[Column, str], axes: list[int], names: Sequence[str]) -> dict[int, bool]:
    if isinstance(side, Mapping):
        sides = by_axis(side, names, "side")
        if spare := sides.keys() - axes:
            raise ValueError(f"side names {names[min(spare)]!r}, which has no threshold")
        return {axis: is_upper(sides.get(axis, "upper")) for axis in axes}
    if not isinstance(side, tuple | list):
        return dict.fromkeys(axes, is_upper(side))
    if len(side) != len(axes):
        raise ValueError(f"side has {len(side)} entries for {len(axes)} thresholds")
    return dict(zip(axes, map(is_upper, side), strict=True))


def _parts(cuts: dict[int, np.ndarray], uppers: dict[int, bool], how: str) -> Iterator[Box]:
    """The event as boxes that do not overlap. To take 1 less the chance that none passes would lose its digits."""
    passing = {axis: boxes.span_beyond(cut, uppers[axis]) for axis, cut in cuts.items()}
    if how == "and":
        yield passing
        return
    short: dict[int, tuple[np.ndarray, np.ndarray]] = {}
    for axis, span in passing.items():
        yield {axis: span} | short
        short[axis] = boxes.span_beyond(cuts[axis], not uppers[axis])
