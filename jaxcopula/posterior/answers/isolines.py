"""All the rows that share a return period: a line for two columns, and a surface for more.

It is found along parallel rays, in coordinates that are each column's log odds toward its tail. An event grows rarer
along every ray, so each holds one point of it. A ray is given by its offsets from the diagonal.
"""

import numbers
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from jaxcopula._core.arrays import evenly, floats
from jaxcopula._core.checks import ModelWarning, probability, warn, whole_number
from jaxcopula.margins.base import MarginDraws
from jaxcopula.margins.known import Known
from jaxcopula.models.record import PairRecord, Record
from jaxcopula.posterior.answers import selection
from jaxcopula.posterior.answers.answer import Answer, pointwise, summaries_of
from jaxcopula.posterior.answers.events import Scenario, warn_inside_corner
from jaxcopula.posterior.answers.questions import EXTRAPOLATE, Sides, beyond, chances_of_periods, rows_a_year

REACH = 30.0
LOG_ODDS = np.linspace(-REACH, REACH, 601)
LEAST_LOG_ODDS = -3.0  # at which a column is as good as free, and so the line ends
_USUAL = 0.8  # the quantile of the draws at which a margin's density is capped, so that no few of them decide a mode
_RULER_DRAWS = 300
PATH_RAYS = 121


def isoline(
    post: PairRecord,
    period: float,
    how: str = "and",
    *,
    per_year: float | None = None,
    side: Sides = "upper",
    level: float = 0.9,
    points: int = 61,
) -> Answer:
    """The line on which the return period is `period`, with a band.

    Parameters
    ----------
    period : in years
    how, per_year, side, level : as for `return_period`
    points : how many along the line

    Returns
    -------
    An `Answer` of three (points, 2) arrays in the data's units. On `estimate`, the estimated return period is `period`.
    On `low`, which is less extreme, that is its upper bound, and on `high` its lower bound. Its `draws` are each draw's
    own line.

    Examples
    --------
    >>> post = jc.fit(np.random.default_rng(0).gumbel(size=(60, 2)), tails="gev")
    >>> x, y = post.isoline(100).estimate.T
    >>> print(post.return_period(x, y).estimate.round().max())
    100.0
    """
    [rays] = Rays.of(post, [one_period(period)], how, per_year, side)
    return line_of(rays, probability("level", level), whole_number("points", points, 2, 2000))


def line_of(rays: "Rays", level: float, points: int) -> Answer:
    offsets = rays.spread(points)
    along = rays.solved(offsets, level)
    rays.review(rays.points(along[0], offsets))
    if np.isinf(along).any():
        warn(f"part of the isoline's band is outside the data, so infinite; {EXTRAPOLATE}", ModelWarning)

    def own_lines() -> np.ndarray:
        start = np.tile(rays.guess(offsets), (rays.fit.copula_draws.count, 1))
        return rays.points(root(lambda at: rays.rarity(rays.chances(at, offsets)), start), offsets)

    return Answer.of(*rays.points(along, offsets), draws=own_lines, note=selection.note_of(rays.fit))


def one_period(period: float) -> float:
    if not isinstance(period, numbers.Real):
        raise ValueError(f"period must be one number of years, not {period!r}")
    return period


@dataclass(frozen=True, eq=False)
class Ruler:
    """A column's values at the `LOG_ODDS`, with its predictive distribution there."""

    margin: MarginDraws
    upper: bool
    draw: np.ndarray

    @cached_property
    def values(self) -> np.ndarray:
        """Far out they follow the most extreme draws, so they span them all."""
        sign, largest = 1 if self.upper else -1, np.finfo(float).max / 4
        values = self.margin.quantile(beyond(special.expit(-LOG_ODDS), self.upper), self.draw)
        ordered = np.sort(sign * np.atleast_2d(values).clip(*self.margin.limits).clip(-largest, largest), axis=0)
        chosen = np.round(special.ndtr(LOG_ODDS / 8) * (len(ordered) - 1)).astype(int)
        return sign * ordered[chosen, np.arange(len(chosen))]

    def value(self, z: np.ndarray) -> np.ndarray:
        return np.interp(z, LOG_ODDS, self.values)

    def place(self, x: np.ndarray) -> np.ndarray:
        """The log odds up to which `x` passes the ruler's value."""
        if self.upper:
            return np.interp(-x, -self.values[::-1], LOG_ODDS[::-1])
        return np.interp(-x, -self.values, LOG_ODDS)

    def cdf(self, z: np.ndarray) -> np.ndarray:
        """In the middle of a tie."""
        u, _ = self._around(z)
        return special.expit(np.interp(z, LOG_ODDS, special.logit(u.clip(1e-15, 1 - 1e-15))))

    def log_density(self, z: np.ndarray) -> np.ndarray:
        """It is -inf at an atom."""
        _, found = self._around(z)
        known = np.interp(z, LOG_ODDS, 1.0 * np.isfinite(found)) == 1
        return np.where(known, np.interp(z, LOG_ODDS, np.nan_to_num(found, neginf=0)), -np.inf)

    def _around(self, z: np.ndarray) -> np.ndarray:
        """The cdf and the log density at the `LOG_ODDS`. Each is found when some `z` first lies next to it."""
        above = np.searchsorted(LOG_ODDS, z)
        near = np.unique(np.clip([above - 1, above], 0, len(LOG_ODDS) - 1))
        if len(new := near[np.isnan(self._found[0, near])]):
            self._found[:, new] = self._predictive(self.values[new])
        return self._found

    @cached_property
    def _found(self) -> np.ndarray:
        return np.full((2, len(LOG_ODDS)), np.nan)

    def _predictive(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        levels = self.margin.level(values)
        u = np.atleast_2d(self.margin.cdf(levels, self.draw, strict=True) + self.margin.cdf(levels, self.draw)) / 2
        logs = np.where((u > 0) & (u < 1), self.margin.log_density(u, self.draw), -np.inf)
        capped = np.minimum(logs, np.sort(logs, axis=0)[int(_USUAL * len(u))])
        # Past the end of most draws' tails, the others are all that there is to go by.
        return u.mean(0), special.logsumexp(np.maximum(capped, logs - 20), axis=0) - np.log(len(u))


@dataclass(frozen=True, eq=False)
class Rays:
    """`along` is a place on each ray, and broadcasts with all but the last axis of its `offsets` (..., columns)."""

    fit: Record
    scenario: Scenario
    period: float
    per_year: float
    rulers: list[Ruler]

    @classmethod
    def of(cls, fit: Record, periods: ArrayLike, how: str, per_year: float | None, side: Sides) -> list[Self]:
        """For each of the `periods`."""
        scenario, per_year = Scenario.parse(fit, how, side, range(len(fit.names))), rows_a_year(fit, per_year)
        if not np.size(periods):
            raise ValueError("give at least one period")
        least, draw = chances_of_periods(periods, per_year).min(), evenly(fit.copula_draws.count, _RULER_DRAWS)[:, None]
        rulers = [Ruler(fit.margins[axis], upper, draw) for axis, upper in scenario.uppers.items()]
        for margin, upper in zip(fit.margins, scenario.uppers.values(), strict=True):
            if np.isinf(margin.quantile(beyond(np.array([least]), upper), draw)).mean() > 0.5:
                raise ValueError(f"values of {margin.name!r} that rare are past the data; {EXTRAPOLATE}")
        return [cls(fit, scenario, period, per_year, rulers) for period in floats(periods).ravel().tolist()]

    @property
    def chance(self) -> float:
        return 1 / (self.period * self.per_year)

    def spread(self, count: int) -> np.ndarray:
        """A pair's offsets. They run until the line all but meets its asymptotes, and crowd at its bend."""
        reach = max(-LEAST_LOG_ODDS - special.logit(self.chance), 3) / 2 if self.scenario.how == "and" else 2.0
        return np.outer(reach * np.sinh(1.5 * np.linspace(-1, 1, count)) / np.sinh(1.5), [1, -1])

    def guess(self, offsets: np.ndarray) -> np.ndarray:
        """Where the rays would meet the line if the columns were all one."""
        deciding = offsets.max(-1) if self.scenario.how == "and" else offsets.min(-1)
        return -special.logit(self.chance) - deciding

    def solved(self, offsets: np.ndarray, level: float | None = None) -> np.ndarray:
        """Where the estimate is the `chance` and, with a `level`, where its bounds are: (1 or 3, rays)."""
        shape = 1 if level is None else 3, len(offsets)
        tried, found = np.full((2, *shape), np.nan)

        def rarity(along: np.ndarray) -> np.ndarray:
            """Only where the search has moved."""
            kinds, rays = moved = np.nonzero(along != tried)
            places, again = np.unique(np.stack([along[moved], rays]), axis=1, return_inverse=True)
            chances = self.chances(places[:1], offsets[places[1].astype(int)])
            summaries = summaries_of(chances, level or 0.5)
            tried[moved], found[moved] = along[moved], self.rarity(summaries[kinds, again.ravel()])
            return found.copy()

        along = root(rarity, np.broadcast_to(self.guess(offsets), shape))
        self.require_reached(along[0])
        return along

    @cached_property
    def path(self) -> tuple[np.ndarray, np.ndarray]:
        """The offsets of many of a pair's rays, and where each meets the estimated line."""
        offsets = self.spread(PATH_RAYS)
        return offsets, self.solved(offsets)[0]

    def require_reached(self, along: np.ndarray) -> None:
        if np.isneginf(along).any():
            most = np.median(self.chances(np.full((1, 1), -REACH), np.zeros((1, len(self.rulers)))))
            raise ValueError(
                f"no event of this kind comes more often than once in {1 / max(most * self.per_year, 1e-300):.3g} "
                f"years, since {self.largest_tie()}; ask for a longer period"
            )
        if np.isinf(along).any():
            raise ValueError(f"events that rare are past the data; {EXTRAPOLATE}")

    def largest_tie(self) -> str:
        """In words, the commonest of the columns' least extreme values."""

        def share(ruler: Ruler) -> float:
            cdfs = (ruler.margin.cdf(ruler.values[:1], ruler.draw, strict).mean() for strict in (False, True))
            return float(np.subtract(*cdfs))

        ruler = max(self.rulers, key=share)
        return f"{share(ruler):.0%} of {ruler.margin.name!r} is {ruler.values[0]:g}"

    def review(self, points: np.ndarray) -> np.ndarray:
        """The chances (draws, k) of these `points`, after warning of what is wrong there."""
        thresholds = dict(enumerate(points.T))
        selection.require_selected(self.fit, thresholds, self.scenario.how, self.scenario.uppers)
        warn_inside_corner(self.fit, thresholds, {})
        # On ties the line is a staircase, whose points need not have the chance that was asked for.
        chances = self.chances_at(points[None])
        self.scenario.check_counts(self.fit, thresholds, {}, *pointwise(chances[None], 0.9))
        return chances

    def points(self, along: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """In the data's units."""
        values = np.stack([ruler.value(along + offsets[..., axis]) for axis, ruler in enumerate(self.rulers)], axis=-1)
        outward = np.where(list(self.scenario.uppers.values()), 1, -1)
        return np.where(np.isinf(along)[..., None], along[..., None] * outward, values)

    def chances(self, along: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """Under each draw, with which the first axis of `along` broadcasts."""
        return self.chances_at(self.points(along, offsets))

    def chances_at(self, points: np.ndarray, margins: list[MarginDraws] | None = None) -> np.ndarray:
        thresholds = dict(enumerate(points.reshape(len(points), -1, len(self.rulers)).transpose(2, 0, 1)))
        found = self.scenario.chances(self.fit.copula_draws, margins or self.fit.margins, thresholds, {})
        return found.reshape(-1, *points.shape[1:-1]) * selection.rate_factors(self.fit, points.ndim - 2)

    def uniform_points(self, along: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """With the rays laid on the copula's scale, where each draw's own margins play no part."""
        tails = special.expit(-np.clip(along[..., None] + offsets, -REACH, REACH))
        return np.where(list(self.scenario.uppers.values()), 1 - tails, tails)

    def uniform_chances(self, along: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        return self.chances_at(self.uniform_points(along, offsets), list(map(Known, self.fit.names)))

    def rarity(self, chances: np.ndarray) -> np.ndarray:
        """The log of how much rarer than the `chance`; bounded, since beyond a bounded tail the probability is 0."""
        return np.minimum(-np.log(np.maximum(chances / self.chance, 1e-200)), 10)

    def log_densities(self, along: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The predictive density in the data's units, and in the rays' own coordinates. An atom has neither."""
        z = (along[:, None] + offsets).T
        u = np.transpose([ruler.cdf(own) for ruler, own in zip(self.rulers, z, strict=True)])
        margins = (ruler.log_density(own) for ruler, own in zip(self.rulers, z, strict=True))
        with np.errstate(divide="ignore"):
            copula = self.fit.copula_draws.estimate.logpdf(u)
        joint = copula + sum(margins)
        return joint, np.where(np.isfinite(joint), copula + np.log(u * (1 - u)).sum(1), -np.inf)

    def steps(self, along: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """From each ray to the next, whether a tie makes some column's log odds move much further than the rays do."""
        z = (along[:, None] + offsets).T
        log_odds = special.logit([ruler.cdf(own) for ruler, own in zip(self.rulers, z, strict=True)])
        return (np.abs(np.diff(log_odds)) > 2 * np.abs(np.diff(z)) + 0.05).any(0)


def root(increasing: Callable[[np.ndarray], np.ndarray], start: np.ndarray, tolerance: float = 1e-3) -> np.ndarray:
    """Where each entry crosses 0, and infinite where it never does; by regula falsi.

    SciPy's solvers drop finished entries, but a pass over the draws needs them all in their places.
    """
    value = increasing(start)
    other, other_value = start, value
    # A rarity rises by about 1 for each unit along a ray.
    for stride in (np.clip(1.2 * np.abs(value), 0.1, 2), 1.5, 3, 6, 2 * REACH):
        if not (unbracketed := (np.sign(other_value) == np.sign(value)) & (value != 0)).any():
            break
        start, value = np.where(unbracketed, other, start), np.where(unbracketed, other_value, value)
        other = np.where(unbracketed, np.clip(start - stride * np.sign(value), -REACH, REACH), other)
        other_value = increasing(other)
    lost = other_value * value > 0
    for _ in range(25):
        if (done := lost | (np.abs(value) < tolerance) | (np.abs(start - other) < 5 * tolerance)).all():
            break
        share = np.clip(value / np.where(done, 1, value - other_value), 0.001, 0.98)
        trial = np.where(done, start, start + share * (other - start))
        found = increasing(trial)
        crossed = found * value < 0
        kept = 1 - found / np.where(done | crossed, np.inf, value)  # Anderson and Bjorck's factor
        other_value = np.where(crossed, value, other_value * np.where(kept > 0.05, kept, 0.5))
        other = np.where(crossed, start, other)
        start, value = trial, found
    return np.where(lost, np.copysign(np.inf, -value), start)
