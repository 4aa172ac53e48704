"""The values that each extreme-value distribution is fitted to, and their grouping into intervals."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxcopula._core.checks import ModelWarning, warn
from jaxcopula.data.design import LEFT, RIGHT
from jaxcopula.data.marginal import Marginal, cuts_at, spread_downward
from jaxcopula.margins.extreme.choice import GEV, SIGNS, Pareto, ShapePrior
from jaxcopula.margins.extreme.distributions import SIDES
from jaxcopula.margins.support import Limits, Support

FEWEST = 10  # values in a tail, or maxima
FEWEST_DISTINCT = 4
GROUPS = 64  # more values than this are fitted as counts in intervals, which crowd toward the ends
MOST_HIDDEN = 0.2  # the share of a column beyond its last exact value, past which no tail can be seen


@dataclass(frozen=True)
class Column:
    name: str
    sample: Marginal
    limits: Limits | None
    shape: ShapePrior | float | None = None

    @cached_property
    def support(self) -> Support:
        return Support.of(self.name, self.sample, self.limits)

    @cached_property
    def views(self) -> dict[int, Marginal]:
        """By the sign that makes its extremes the largest values."""
        return {1: self.sample, -1: self.sample.mirrored()}


@dataclass(frozen=True)
class Excesses:
    """What one distribution is fitted to."""

    column: Column
    side: str  # one of `SIDES`
    threshold: float = math.nan  # in the data's units

    @property
    def is_gev(self) -> bool:
        return SIDES[self.side][0] == "gev"

    @property
    def sign(self) -> int:
        return SIDES[self.side][1]

    @property
    def sample(self) -> Marginal:
        """The whole column, mirrored if its extremes are the low values."""
        return self.column.views[self.sign]

    @property
    def start(self) -> float:
        """On the sample's own scale."""
        return -math.inf if self.is_gev else self.sign * self.threshold

    @property
    def count(self) -> int:
        """Of the exact values."""
        return round(self.sample.rows[self.sample.values > self.start].sum())

    @cached_property
    def support(self) -> Support:
        column = self.column
        return column.support.with_atoms(column.sample, self.sign * column.sample.values > self.start, column.limits)

    @cached_property
    def continuous(self) -> Marginal:
        """The `sample` without its atoms. A censored row counts by its chance of not being one."""
        sample, atoms = self.sample, self.sign * np.array(self.support.atoms)
        if not len(atoms):
            return sample
        bounds = np.concatenate([[0], (sample.pmf * np.pad(np.isin(sample.values, atoms), 1)).cumsum()])
        (low, high), cells = sample.intervals(), sample.cells
        first, last = np.where(sample.flags == LEFT, 0, cells), np.where(sample.flags == RIGHT, -1, cells + 1)
        shares = 1 - (bounds[last] - bounds[first]) / np.maximum(high - low, 1e-200)
        kept = np.where(sample.flags == 0, ~np.isin(sample.column, atoms), shares > 1e-9)
        counts, masses = ((np.where(sample.flags == 0, 1, shares) * x)[kept] for x in (sample.counts, sample.masses))
        scale = counts.sum() / masses.sum() if kept.any() else 1
        return Marginal(sample.column[kept], sample.flags[kept], counts, masses * scale)

    @property
    def fitted_rows(self) -> np.ndarray:
        """How many have each distinct value that the distribution is fitted to."""
        return self.continuous.rows[self.continuous.values > self.start]


def candidates(name: str, sample: Marginal, choice: Pareto | GEV | None, limits: Limits | None) -> list[list[Excesses]]:
    """For each distribution that the column gets, the values to try it on, in the order of preference."""
    if isinstance(choice, Pareto) and choice.lower is None and sample.entries is not None and choice.upper is not False:
        choice = replace(choice, lower=False)  # the lowest values stand for many, and end at their entries
    sample = sample.untruncated()
    column = Column(name, sample, limits, None if choice is None else choice.shape)
    if choice is None:
        Support.of(name, sample, limits or (None, None))  # which checks them
        return []
    if isinstance(choice, GEV):
        return [[_enough(Excesses(column, "minima" if choice.minima else "both"))]]
    given = {side: getattr(choice, side) for side in SIGNS}
    for side, other in (("upper", "lower"), ("lower", "upper")):
        if given[other] is None and given[side] is not None and given[side] is not False:
            outside = sample.rows.sum() - Excesses(column, side, given[side]).count
            given[other] = False if outside < max(_usual_count(sample), FEWEST) + 1 else None
    found = [list(_tail(column, side, threshold)) for side, threshold in given.items()]
    if not any(found):
        raise ValueError(
            f"column {name!r} has too few distinct values in its tails: each end is a block of ties, or is censored"
        )
    if all(found) and found[1][0].threshold > found[0][0].threshold:
        raise ValueError(f"the lower threshold of column {name!r} lies above its upper one; set both, or one to False")
    return [tries for tries in found if tries]


def is_block(sample: Marginal, upper: bool) -> bool:
    """Whether so many values equal that end that the column stops there: zeros, a limit, or the top of a scale."""
    end = -1 if upper else 0
    return bool(sample.rows[end] >= max(_usual_count(sample) / 4, 5)) and not sample.tallies[:, end].any()


def _usual_count(sample: Marginal) -> int:
    return usual_count(round(sample.rows.sum()))


def usual_count(n: int) -> int:
    """The tail grows with n, yet becomes a smaller share, so that both its noise and its bias fall."""
    return min(max(round(n ** (2 / 3)), FEWEST), n // 3)


def _tail(column: Column, side: str, given: float | None) -> Iterator[Excesses]:
    sign = SIGNS[side]
    sample = column.views[sign]
    if given is False:
        return
    if given is not None:
        yield _enough(Excesses(column, side, float(given)))
        return
    if is_block(sample, upper=True):
        return
    if (hidden := sample.pmf[-1] / sample.total) > MOST_HIDDEN:
        warn(
            f"censoring hides the {side} {hidden:.0%} of column {column.name!r}, so that end gets no Pareto "
            "distribution",
            ModelWarning,
        )
        return
    usual = _usual_count(sample)
    for count in (usual, usual // 2, usual // 4):
        tail = Excesses(column, side, sign * _threshold(sample, count))
        if count == usual:
            if tail.count >= FEWEST and not are_enough(tail.fitted_rows, FEWEST):
                return  # so coarse an end stays empirical, which must not cost the other its distribution
            yield _enough(tail)
        elif are_enough(tail.fitted_rows, 3 * FEWEST):
            yield tail


def _threshold(sample: Marginal, count: int) -> float:
    """One that about `count` exact values exceed, and that splits no tie."""
    distinct, first, n = sample.values, sample.rows.cumsum() - sample.rows, sample.rows.sum()
    # Down to the next gap that has enough distinct values above it, unless that takes in the bulk of the column.
    usual, middle = np.searchsorted(first, [n - count + 1, n / 2]).tolist()
    place = max(min(usual - 1, len(distinct) - FEWEST_DISTINCT), min(middle, len(distinct) - 1), 1)
    # Rounded values begin half a step before their first level; for others that step is next to nothing.
    return float(distinct[place - 1] + _step(distinct[place - 1 :]) / 2)


def _step(distinct: np.ndarray) -> float:
    """To which the values were rounded, and next to nothing if they were not."""
    return float(np.diff(distinct).min()) if len(distinct) > 1 else 0.0


def are_enough(rows: np.ndarray, fewest: int) -> bool:
    return bool(rows.sum() >= fewest and len(rows) >= FEWEST_DISTINCT)


def _enough(tail: Excesses) -> Excesses:
    if are_enough(rows := tail.fitted_rows, FEWEST):
        return tail
    where = "for a GEV distribution" if tail.is_gev else f"in its {tail.side} tail, beyond {tail.threshold:g}"
    where += "".join(f", besides those at {atom:g}" for atom in tail.support.atoms[:1])
    remedy = "" if tail.is_gev else '; for block maxima use tails="gev", or set the thresholds with Pareto'
    raise ValueError(
        f"column {tail.column.name!r} has too few values {where}: {rows.sum():.0f}, of which {len(rows)} differ, where "
        f"at least {FEWEST} and {FEWEST_DISTINCT} are needed{remedy}"
    )


class Grouped(NamedTuple):
    """Counts in intervals, on a scale that runs from 0 at `origin` to 1 at the top of the last one.

    There are `GROUPS` of exact values and, for a censored column, as many more that are open at one end.
    """

    bounds: np.ndarray  # (2, groups)
    counts: np.ndarray  # padded with 0
    flags: np.ndarray  # on which side a group is open
    seen: np.ndarray  # (2, groups) the data's cdf at the bounds
    tied: np.ndarray  # whether the group is one value
    ends: np.ndarray  # (2,) at which the likelihood is truncated
    origin: float
    width: float


def group(tail: Excesses) -> Grouped:
    """A value stands for the interval that rounds to it, so ties need no breaking and the likelihood is bounded."""
    sample, grid = tail.continuous, tail.support.grid
    part = slice(int(np.searchsorted(sample.values, tail.start, "right")), None)
    values, cuts = sample.values[part], _cuts(sample.rows[part], GROUPS)
    first, last = values[cuts[:-1]], values[cuts[1:] - 1]
    half = max(_step(values), 1e-9 * np.ptp(values)) / 2
    low, high = first - half, last + half
    # A group of several values also takes half of the gap beside it, and so has its share of the line.
    middles, several = (last[:-1] + first[1:]) / 2, first < last
    low[1:], high[:-1] = np.where(several[1:], middles, low[1:]), np.where(several[:-1], middles, high[:-1])

    exact, _, left = sample.tallies
    ranks, maxima = sample.ranks[part], tail.is_gev
    if not maxima:  # a row that may or may not lie in the tail counts by its chance of doing so
        exact = exact + spread_downward(left, sample.pmf)
    before = 0 if maxima else ranks[0]
    seen = (ranks[[cuts[:-1], cuts[1:]]] - before) / (sample.total - before)
    counts = np.add.reduceat(exact[1:-1][part], cuts[:-1])
    blocks = [np.array([low, high, counts, 0 * counts, *seen, ~several])]
    start = tail.sign * grid.edge(np.array(tail.threshold), strict=tail.sign < 0)
    ends = (tail.sign * tail.support.ends)[:: tail.sign]
    origin = max(min(low[0], sample.limits[0] - half * left.any()), ends[0]) if maxima else start
    top = min(max(high[-1], sample.limits[1] + grid.step / 2), ends[1])
    if sample.flags.any():
        blocks.append(np.concatenate([_open_groups(tail, flag) for flag in (RIGHT, LEFT)[: 1 + maxima]], axis=1))

    table = np.concatenate([np.pad(block, ((0, 0), (0, GROUPS - block.shape[1]))) for block in blocks], axis=1)
    bounds = np.clip((table[:2] - origin) / (top - origin), 0, 1)
    bounds[:, table[2] == 0] = [[0], [1]]
    # That no value has reached a bound is itself evidence, so only an atom there truncates the likelihood.
    at_atoms = np.isin([tail.support.low, tail.support.high], tail.support.atoms)[:: tail.sign]
    ends = np.where(at_atoms, ends, [-np.inf, np.inf])
    with np.errstate(over="ignore"):
        ends = ((ends if maxima else np.array([origin, ends[1]])) - origin) / (top - origin)
    return Grouped(bounds, table[2], table[3], table[4:6], table[6] > 0, ends, float(origin), float(top - origin))


def _open_groups(tail: Excesses, flag: int) -> np.ndarray:
    """The rows that are censored one way, each group at the mean of its values."""
    sample = tail.continuous
    chosen = (sample.flags == flag) & (sample.column >= tail.start)
    if not chosen.any():
        return np.empty((7, 0))
    values, places = np.unique(sample.column[chosen], return_inverse=True)
    rows, masses = (np.bincount(places, amounts[chosen]) for amounts in (sample.counts, sample.masses))
    starts, values = _cuts(np.ceil(rows), GROUPS // 2)[:-1], values + flag * tail.support.grid.step / 2
    counts, moments = np.add.reduceat(masses, starts), np.add.reduceat(masses * values, starts)
    return np.array([moments / counts, moments / counts, counts, np.full(len(counts), flag), *[0 * counts] * 3])


def _cuts(rows: np.ndarray, most: int) -> np.ndarray:
    cuts, per_end, n = np.arange(len(rows) + 1), most // 2, rows.sum()
    while len(cuts) > most + 1:
        from_end = np.append(np.geomspace(1, n / 2, per_end * 2 // 3), np.linspace(0, n / 2, per_end // 3))
        cuts, per_end = cuts_at(rows, np.append(from_end, n - from_end)), per_end * 3 // 4
    return cuts
