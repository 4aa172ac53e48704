"""Warn when an answer plainly contradicts the rows' own count, which no interval of a wrong model would show.

A count is judged against the end of the answer's interval that suits it best, by a binomial test at an effective
sample size that errs low. Censored rows count whichever way favours the answer.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from jaxcopula._core.arrays import Floats, evenly
from jaxcopula._core.checks import ModelWarning, warn
from jaxcopula.data.dataset import Dataset
from jaxcopula.data.design import LEFT, RIGHT
from jaxcopula.data.effective import count_effect
from jaxcopula.posterior.answers.questions import Conditions, Range, values_of, with_values

FALSE_ALARM = 1e-4  # for a whole call
LEAST_GAP = 0.1  # in log odds; with enough rows any answer is contradicted, even one that serves
_MOST_COMPARISONS, _FEWEST_CHECKED = 2**20, 8  # of a large question, some values are checked, evenly spread


class Members(NamedTuple):
    """(questions, rows): whether each row is in a set for sure, and whether it may be, given its censoring."""

    surely: np.ndarray
    maybe: np.ndarray

    @classmethod
    def of(cls, rows: Dataset, axis: int, own: Range) -> Self:
        x, censored = rows.values[None, :, axis], rows.complete_design.censored
        inside = x == own.high if own.exact else own.holds(x)
        if censored is None:
            return cls(inside, inside)
        above, below = censored[None, :, axis] == RIGHT, censored[None, :, axis] == LEFT
        low, high = -np.inf if own.low is None else own.low, np.inf if own.high is None else own.high
        if own.exact:
            return cls(inside & ~above & ~below, np.select([above, below], [x < high, x > high], inside))
        surely = np.select([above, below], [(x >= low) & (high == np.inf), (x <= high) & (low == -np.inf)], inside)
        return cls(surely, np.select([above, below], [x < high, x > low], inside))


def check_chances(
    rows: Dataset | None, event: Conditions, either: bool, conditions: Conditions, low: Floats, high: Floats
) -> None:
    """For the chance that all of the `event`'s ranges hold, or `either` of them, which lies from `low` to `high`."""
    if rows is None:
        return
    *values, low, high = _some(rows, *values_of(event), *values_of(conditions), low, high)
    event, conditions = with_values(event, values), with_values(conditions, values[len(event) :])
    parts = [Members.of(rows, axis, own) for axis, own in event.items()]
    passing = Members(*(np.any if either else np.all)(parts, axis=0))
    if found := _contradiction(rows, list(event), passing, parts, conditions, low[:, 0], high[:, 0]):
        place, count = found
        interval = f"{low[place, 0]:.3g} to {high[place, 0]:.3g}"
        _warn(f"the event holds in {count}, but the fit gives it a chance of {interval}")


def check_quantiles(
    rows: Dataset | None,
    outcome: Callable[[np.ndarray], np.ndarray],
    axes: Sequence[int],
    conditions: Conditions,
    q: np.ndarray,
    bounds: tuple[Floats, Floats],
) -> None:
    """For the quantiles `q` of an `outcome` of the columns `axes`, which lie within `bounds`."""
    if rows is None:
        return
    *values, q, low, high = _some(rows, *values_of(conditions), q, *bounds)
    conditions, seen = with_values(conditions, values), outcome(np.nan_to_num(rows.values[:, axes].T))[None]
    unknown = np.isnan(seen) | (rows.complete_design.flags(*rows.values.shape)[:, axes] != 0).any(1)[None]
    # Too many rows below the lower bound contradict it, and so do too few up to the upper one.
    below = Members((seen < low) & ~unknown, (seen <= high) | unknown)
    parts = [Members(side, side) for side in (seen < low, seen > high)]
    if found := _contradiction(rows, axes, below, parts, conditions, q[:, 0], q[:, 0]):
        place, count = found
        interval = f"{low[place, 0]:.4g} to {high[place, 0]:.4g}"
        _warn(f"the fit puts the {q[place, 0]:g} quantile at {interval}, but {count} lie below there")


def _some(rows: Dataset, *arrays: Floats) -> list[np.ndarray]:
    """Broadcast together, and as columns of as many values as can be checked quickly."""
    broadcast = np.broadcast_arrays(*arrays)
    places = evenly(broadcast[0].size, max(_MOST_COMPARISONS // len(rows), _FEWEST_CHECKED))
    return [array.flat[places][:, None] for array in broadcast]


def _contradiction(
    rows: Dataset,
    axes: Sequence[int],
    event: Members,
    parts: Sequence[Members],
    conditions: Mapping[int, Range],
    low: np.ndarray,
    high: np.ndarray,
) -> tuple[int, str] | None:
    """The question whose count is plainly outside its chances, if any, and that count in words."""
    present = ~np.isnan(rows.values[:, [*axes, *conditions]]).any(1) & np.ones(event.surely.shape, bool)
    stated = Members(*np.all([Members(present, present), *(Members.of(rows, *one) for one in conditions.items())], 0))
    design = rows.complete_design
    masses = design.masses(len(rows))

    def total(chosen: np.ndarray) -> np.ndarray:
        return chosen @ masses if design else chosen.sum(1)

    # The fewest rows in the event that there can be, with the most outside it; and the other way round.
    fewest = total(event.surely & stated.surely), total(~event.surely & stated.maybe)
    most = total(event.maybe & stated.maybe), total(~event.maybe & stated.surely)

    def chances(effect: Floats) -> np.ndarray:
        return np.array([_chance_of_more(*fewest, high, effect), _chance_of_more(*most[::-1], 1 - low, effect)])

    level = FALSE_ALARM / (2 * len(low))
    side, place = divmod(int((plain := chances(rows.inflation)).argmin()), len(low))
    if plain[side, place] > level:
        return None
    sets = [(one.maybe & stated.maybe)[place] for one in (event, *parts)] + [stated.maybe[place]] * bool(conditions)
    if chances(rows.inflation * count_effect(np.array(sets), rows))[side, place] > level:
        return None
    inside, outside = (float(part[place]) for part in (fewest, most)[side])
    kind = "weighted rows" if design.weights is not None else "rows"
    bound = "" if design.censored is None else ("at least ", "at most ")[side]
    which = " that meet the conditions" if conditions else ""
    return place, f"{bound}{inside:,.0f} of the {inside + outside:,.0f} {kind}{which}"


def _chance_of_more(inside: np.ndarray, outside: np.ndarray, chance: np.ndarray, effect: Floats) -> np.ndarray:
    """That so many rows, or more, fall inside; and 1 where their share is not far above the `chance`."""
    far = inside * (1 - chance) > np.exp(LEAST_GAP) * outside * chance
    return np.where(far, special.betainc(np.maximum(inside / effect, 1e-9), outside / effect + 1, chance), 1)


def _warn(contradiction: str) -> None:
    warn(
        f"the rows contradict this answer: {contradiction}. The model does not fit there, so trust the count",
        ModelWarning,
    )
