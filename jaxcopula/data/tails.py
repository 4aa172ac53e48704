"""The `tails` argument, and the values that each extreme-value law is fitted to."""

import math
import numbers
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxcopula.arrays import sorted_present
from jaxcopula.data.ranks import rank_cuts
from jaxcopula.tables.selection import locate

FEWEST = 10  # values in a tail, or maxima
FEWEST_DISTINCT = 4
GROUPS = 64  # more values than this are fitted as counts in intervals, which crowd toward the ends
SIGNS = {"upper": 1, "lower": -1}


@dataclass(frozen=True)
class Pareto:
    """Generalised Pareto tails with thresholds of your own, to pass as `tails`.

    Parameters
    ----------
    upper, lower : a threshold in the data's units; None to have it chosen, or False to leave that end empirical

    Examples
    --------
    >>> data = np.random.default_rng(0).gumbel(size=(300, 2))
    >>> post = jc.fit(data, tails=(jc.Pareto(upper=1.5, lower=False), None))
    >>> [(tail.column, tail.side, tail.threshold) for tail in post.tails]
    [('x', 'upper', 1.5)]
    """

    upper: float | None = None
    lower: float | None = None

    def __post_init__(self) -> None:
        for side in SIGNS:
            value = getattr(self, side)
            number = isinstance(value, numbers.Real) and value is not True and math.isfinite(value)
            if not (value is None or number):
                raise ValueError(f"the {side} threshold must be a finite number, None or False, not {value!r}")
        if self.upper is False and self.lower is False:
            raise ValueError("Pareto needs at least one tail; use None for a column that stays empirical")


Choice = str | Pareto | None
Tails = Choice | Sequence[Choice] | Mapping[str, Choice]


class Excesses(NamedTuple):
    """What one law is fitted to. For a lower tail, the `values` are negated."""

    side: str  # "upper" or "lower" for a Pareto tail, and "both" for a GEV law
    threshold: float  # in the data's units, and NaN for a GEV law
    values: np.ndarray  # sorted
    step: float  # to which they were rounded, and next to nothing if they were not


class ForTable(dict[str, Choice]):
    """A choice for every column of a wide table, of which each pair takes its own."""


def check_tails(tails: Tails) -> None:
    """As far as is possible without the columns' names."""
    several = tails.values() if isinstance(tails, Mapping) else tails if isinstance(tails, tuple | list) else [tails]
    for choice in several:
        if not (
            choice is None or isinstance(choice, Pareto) or (isinstance(choice, str) and choice in ("gev", "pareto"))
        ):
            raise ValueError(f'tails must be "gev", "pareto", a Pareto or None, or one for each column; not {choice!r}')


def by_column(tails: Tails, names: Sequence[str]) -> list[Choice]:
    if isinstance(tails, ForTable):
        return [tails[name] for name in names]
    if isinstance(tails, Mapping):
        chosen = {locate(column, list(names)): choice for column, choice in tails.items()}
        return [chosen.get(place) for place in range(len(names))]
    if isinstance(tails, str | Pareto | None):
        return [tails] * len(names)
    if len(tails) != len(names):
        raise ValueError(f"tails has {len(tails)} choices for {len(names)} columns")
    return list(tails)


def candidates(name: str, column: np.ndarray, choice: Choice) -> list[list[Excesses]]:
    """For each law that the column gets, the values to try it on, in the order of preference."""
    ordered = sorted_present(column)
    if choice is None:
        return []
    if choice == "gev":
        return [[_enough(name, Excesses("both", math.nan, ordered, _step(ordered)))]]
    tails = choice if isinstance(choice, Pareto) else Pareto()
    found = [list(_tail(name, side, np.sort(sign * ordered), getattr(tails, side))) for side, sign in SIGNS.items()]
    if not any(found):
        raise ValueError(f"column {name!r} has too few distinct values in its tails: each end is a block of ties")
    if all(found) and found[1][0].threshold > found[0][0].threshold:
        raise ValueError(f"the lower threshold of column {name!r} lies above its upper one; set both, or one to False")
    return [tries for tries in found if tries]


def is_block(column: np.ndarray, end: float) -> bool:
    """Whether so many values equal `end` that the column stops there: zeros, a limit, or the top of a scale."""
    return bool((column == end).sum() >= max(_usual_count(len(column)) / 4, 5))


def _usual_count(n: int) -> int:
    """The tail grows with n, yet becomes a smaller share, so that both its noise and its bias fall."""
    return min(max(round(n ** (2 / 3)), FEWEST), n // 3)


def _tail(name: str, side: str, ordered: np.ndarray, given: float | None) -> Iterator[Excesses]:
    sign = SIGNS[side]

    def beyond(threshold: float) -> Excesses:
        values = ordered[ordered > threshold]
        return Excesses(side, sign * threshold, values, _step(values))

    if given is False:
        return
    if given is not None:
        if sign * given < ordered[0]:
            raise ValueError(f"the {side} threshold {given:g} leaves no value of column {name!r} outside that tail")
        yield _enough(name, beyond(float(sign * given)))
        return
    if is_block(ordered, ordered[-1]):
        return
    usual = _usual_count(len(ordered))
    for count in (usual, usual // 2, usual // 4):
        tail = beyond(_threshold(ordered, count))
        if count == usual:
            if len(tail.values) >= FEWEST and len(np.unique(tail.values)) < FEWEST_DISTINCT:
                return  # so coarse an end stays empirical, which must not cost the other its law
            yield _enough(name, tail)
        elif len(tail.values) >= 3 * FEWEST and len(np.unique(tail.values)) >= FEWEST_DISTINCT:
            yield tail


def _threshold(ordered: np.ndarray, count: int) -> float:
    """One that about `count` values exceed, and that splits no tie."""
    distinct, first = np.unique(ordered, return_index=True)
    # Down to the next gap that has enough distinct values above it, unless that takes in the bulk of the column.
    usual, middle = np.searchsorted(first, [len(ordered) - count + 1, len(ordered) / 2]).tolist()
    place = max(min(usual - 1, len(distinct) - FEWEST_DISTINCT), min(middle, len(distinct) - 1), 1)
    # Rounded values begin half a step before their first level; for others that step is next to nothing.
    return float(distinct[place - 1] + _step(ordered[first[place - 1] :]) / 2)


def _step(ordered: np.ndarray) -> float:
    gaps = np.diff(ordered)
    return float(gaps[gaps > 0].min()) if gaps.any() else 0.0


def _enough(name: str, tail: Excesses) -> Excesses:
    count, distinct = len(tail.values), len(np.unique(tail.values))
    if count >= FEWEST and distinct >= FEWEST_DISTINCT:
        return tail
    where = "for a GEV law" if tail.side == "both" else f"in its {tail.side} tail, beyond {tail.threshold:g}"
    remedy = "" if tail.side == "both" else '; for block maxima use tails="gev", or set the thresholds with Pareto'
    raise ValueError(
        f"column {name!r} has too few values {where}: {count}, of which {distinct} differ, where at least {FEWEST} "
        f"and {FEWEST_DISTINCT} are needed{remedy}"
    )


class Grouped(NamedTuple):
    """Counts in intervals, on a scale that runs from 0 at `origin` to 1 at the top of the last one."""

    bounds: np.ndarray  # (2, GROUPS)
    counts: np.ndarray  # (GROUPS,), padded with 0
    tied: np.ndarray  # (GROUPS,) whether the group is one value
    origin: float
    width: float


def group(tail: Excesses) -> Grouped:
    """A value stands for the interval that rounds to it, so ties need no breaking and the likelihood is bounded."""
    values, n = tail.values, len(tail.values)
    cuts = np.append(np.unique(values, return_index=True)[1], n)
    per_end = GROUPS // 2
    while len(cuts) > GROUPS + 1:
        from_end = np.append(np.geomspace(1, n / 2, per_end * 2 // 3), np.linspace(0, n / 2, per_end // 3))
        cuts, per_end = rank_cuts(values, np.append(from_end, n - from_end)), per_end * 3 // 4
    first, last = values[cuts[:-1]], values[cuts[1:] - 1]
    half = max(tail.step, 1e-9 * np.ptp(values)) / 2
    low, high = first - half, last + half
    # A group of several values also takes half of the gap beside it, and so has its share of the line.
    middles, several = (last[:-1] + first[1:]) / 2, first < last
    low[1:], high[:-1] = np.where(several[1:], middles, low[1:]), np.where(several[:-1], middles, high[:-1])
    origin = low[0] if tail.side == "both" else SIGNS[tail.side] * tail.threshold
    bounds = np.clip((np.stack([low, high]) - origin) / (high[-1] - origin), 0, 1)
    spare = (0, GROUPS - len(low))
    padded = np.pad(bounds, ((0, 0), spare), "edge"), np.pad(np.diff(cuts), spare), np.pad(~several, spare)
    return Grouped(*padded, float(origin), float(high[-1] - origin))
