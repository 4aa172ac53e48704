"""All the pairs of values that share a return period, and the likeliest of them.

Both are found along parallel rays, in coordinates that are each column's log odds toward its tail. An event grows
rarer along every ray, so each holds one point of the line.
"""

import numbers
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from jaxcopula._core.arrays import evenly
from jaxcopula._core.checks import ModelWarning, probability, warn, whole_number
from jaxcopula.copulas.draws import Stack, of_draws
from jaxcopula.margins.base import MarginDraws
from jaxcopula.margins.known import Known
from jaxcopula.models.record import PairRecord
from jaxcopula.posterior.answers.answer import Answer, median_and_bounds, pointwise
from jaxcopula.posterior.answers.events import Scenario, warn_inside_corner
from jaxcopula.posterior.answers.questions import EXTRAPOLATE, Sides, beyond, checked_rate

_REACH = 30.0
_LOG_ODDS = np.linspace(-_REACH, _REACH, 601)
_RAYS_OF_A_DRAW = 31
_UNIFORM = [Known("u"), Known("v")]


def isoline(
    post: PairRecord,
    period: float,
    how: str = "and",
    *,
    per_year: float = 1,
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
    scenario, chance = Scenario.parse(post, how, side), _chance(period, per_year)
    offsets = _offsets(scenario, chance, whole_number("points", points, 2, 2000))
    level, rays = probability("level", level), _Rays.of(post, scenario, chance, offsets)
    lines = rays.lines(level)
    if np.isinf(lines).any():
        warn(f"part of the isoline's band is outside the data, so infinite; {EXTRAPOLATE}", ModelWarning)
    return Answer.of(*lines, draws=rays.own_lines)


def design_event(
    post: PairRecord, period: float, how: str = "and", *, per_year: float = 1, side: Sides = "upper", level: float = 0.9
) -> Answer:
    """The likeliest pair of values among those with this return period.

    Parameters
    ----------
    period, how, per_year, side, level : as for `isoline`

    Returns
    -------
    An `Answer` of three pairs (x, y). The estimate is where the joint density is highest on the estimated isoline. The
    bounds are each column's, over every draw's own likeliest point.

    Examples
    --------
    >>> post = jc.fit(np.random.default_rng(0).gumbel(size=(60, 2)), tails="gev")
    >>> event = post.design_event(100)
    >>> round(post.return_period(*event.estimate).estimate)
    100
    """
    scenario, chance, level = Scenario.parse(post, how, side), _chance(period, per_year), probability("level", level)
    draw = np.arange(post.copula_draws.count)[:, None]
    line = _Rays.of(post, scenario, chance, _offsets(scenario, chance, 121)).lines(None)[0]
    on_line = [margin.cdf(column, draw) for margin, column in zip(post.margins, line.T, strict=True)]
    estimate = line[_density(post, *on_line).mean(0).argmax()]

    offsets = _offsets(scenario, chance, _RAYS_OF_A_DRAW) + np.zeros(draw.shape)

    def on_rays(along: np.ndarray) -> list[np.ndarray]:
        return [
            beyond(special.expit(-(along + sign * offsets)), up)
            for sign, up in zip((1, -1), scenario.uppers.values(), strict=True)
        ]

    def rarity(along: np.ndarray) -> np.ndarray:
        return _rarity(scenario.chances(post.copula_draws, _UNIFORM, dict(enumerate(on_rays(along))), {}), chance)

    own = on_rays(np.clip(_root(rarity, offsets.shape, chance), -_REACH, _REACH))
    peak = _peak(_log(_density(post, *own)))
    columns = [
        margin.quantile(special.expit(_at(special.logit(u.clip(1e-15, 1 - 1e-15)), peak)), draw[:, 0])
        for margin, u in zip(post.margins, own, strict=True)
    ]
    _, low, high = median_and_bounds(np.transpose(columns), level)
    if np.isinf([low, high]).any():
        warn(f"a bound on the design event is outside the data, so infinite; {EXTRAPOLATE}", ModelWarning)
    return Answer(estimate, low, high, np.transpose(columns))


def _chance(period: float, per_year: float) -> float:
    if not isinstance(period, numbers.Real) or not 1 < period * checked_rate(per_year) < 1e12:
        raise ValueError(f"period must be one number of years, from the time between rows to 1e12 rows, not {period!r}")
    return 1 / (float(period) * per_year)


def _offsets(scenario: Scenario, chance: float, count: int) -> np.ndarray:
    """Of the rays from the diagonal. They run until the line all but meets its asymptotes, and crowd at its bend."""
    reach = max(3 - special.logit(chance), 3) / 2 if scenario.how == "and" else 2.0
    return reach * np.sinh(1.5 * np.linspace(-1, 1, count)) / np.sinh(1.5)


class _Rays(NamedTuple):
    post: PairRecord
    scenario: Scenario
    chance: float
    offsets: np.ndarray
    rulers: list[np.ndarray]

    @classmethod
    def of(cls, post: PairRecord, scenario: Scenario, chance: float, offsets: np.ndarray) -> Self:
        draw, sides = (
            np.arange(post.copula_draws.count)[:, None],
            list(zip(post.margins, scenario.uppers.values(), strict=True)),
        )
        for margin, upper in sides:
            if np.isinf(margin.quantile(beyond(np.array([chance]), upper), draw)).mean() > 0.5:
                raise ValueError(f"values of {margin.name!r} that rare are past the data; {EXTRAPOLATE}")
        return cls(post, scenario, chance, offsets, [_ruler(margin, upper, draw) for margin, upper in sides])

    def lines(self, level: float | None) -> np.ndarray:
        """Where the mean probability is the `chance` and, with a `level`, its bounds: (1 or 3, rays, 2)."""

        def rarity(along: np.ndarray) -> np.ndarray:
            chances = self._chances([x.reshape(1, -1) for x in self._values(along)]).reshape(1, -1, *along.shape)
            found = [chances[:, :, 0].mean((0, 1))]
            if level is not None:
                low, high = pointwise(chances[:, :, 1:], level)
                found += [low[0], high[1]]
            return _rarity(np.array(found), self.chance)

        along = _root(rarity, (1 if level is None else 3, len(self.offsets)), self.chance)
        if np.isinf(along[0]).any():
            raise ValueError(f"events that rare are past the data; {EXTRAPOLATE}")
        warn_inside_corner(self.post, thresholds := dict(enumerate(self._values(along[0]))), {})
        # On ties the line is a staircase, whose points need not have the chance that was asked for.
        _, low, high = Answer.from_draws(self._chances([x[None] for x in thresholds.values()])[None], 0.9)
        self.scenario.check_counts(self.post, thresholds, {}, low, high)
        return self._points(along)

    def own_lines(self) -> np.ndarray:
        """(draws, rays, 2): where each draw's probability is the `chance`."""
        shape = self.post.copula_draws.count, len(self.offsets)
        return self._points(_root(lambda at: _rarity(self._chances(self._values(at)), self.chance), shape, self.chance))

    def _values(self, along: np.ndarray) -> list[np.ndarray]:
        return [
            np.interp(along + sign * self.offsets, _LOG_ODDS, x) for sign, x in zip((1, -1), self.rulers, strict=True)
        ]

    def _chances(self, values: list[np.ndarray]) -> np.ndarray:
        return self.scenario.chances(self.post.copula_draws, self.post.margins, dict(enumerate(values)), {})

    def _points(self, along: np.ndarray) -> np.ndarray:
        outward = np.where(list(self.scenario.uppers.values()), 1, -1)
        return np.where(np.isinf(along)[..., None], along[..., None] * outward, np.stack(self._values(along), axis=-1))


def _ruler(margin: MarginDraws, upper: bool, draw: np.ndarray) -> np.ndarray:
    """The column's values for `_LOG_ODDS`. Far out they follow the most extreme draws, so they span them all."""
    sign = 1 if upper else -1
    values = margin.quantile(beyond(special.expit(-_LOG_ODDS), upper), draw[evenly(len(draw), 200)])
    ordered = np.sort(sign * np.clip(np.atleast_2d(values), *margin.limits), axis=0)
    chosen = np.round(special.ndtr(_LOG_ODDS / 8) * (len(ordered) - 1)).astype(int)
    return sign * ordered[chosen, np.arange(len(chosen))]


def _root(increasing: Callable[[np.ndarray], np.ndarray], shape: tuple[int, ...], chance: float) -> np.ndarray:
    """Where each entry crosses 0, and infinite where it never does; by the Illinois rule, from near the usual place.

    SciPy's solvers drop finished entries, but a pass over the draws needs them all in their places.
    """
    start = np.full(shape, -special.logit(chance))
    value = increasing(start)
    other, other_value = start, value
    for stride in (1.5, 3, 6, 2 * _REACH):
        if not (unbracketed := np.sign(other_value) == np.sign(value)).any():
            break
        start, value = np.where(unbracketed, other, start), np.where(unbracketed, other_value, value)
        other = np.where(unbracketed, np.clip(start - stride * np.sign(value), -_REACH, _REACH), other)
        other_value = increasing(other)
    lost = other_value * value > 0
    for _ in range(25):
        if (done := lost | (np.abs(value) < 1e-3) | (np.abs(start - other) < 5e-3)).all():
            break
        share = np.clip(value / np.where(done, 1, value - other_value), 0.02, 0.98)
        trial = np.where(done, start, start + share * (other - start))
        found = increasing(trial)
        crossed = found * value < 0
        other, other_value = np.where(crossed, start, other), np.where(crossed, value, other_value / 2)
        start, value = trial, found
    return np.where(lost, np.copysign(np.inf, -value), start)


def _density(post: PairRecord, u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """The joint density in the data's units, under each draw, at (draws, k) points of the square."""

    def on_square(stack: Stack) -> np.ndarray:
        return stack.mean_densities([of_draws({0: (u, u), 1: (v, v)}, stack.draws)])[0][:, None]

    draw = np.arange(len(u))[:, None]
    first, second = (margin.density(each, draw) for margin, each in zip(post.margins, (u, v), strict=True))
    return post.copula_draws.integrate(on_square, (0, 1), u.shape[1])[:, 0] * first * second


def _peak(heights: np.ndarray) -> np.ndarray:
    """In each row, the place of the maximum, refined by a parabola."""
    best = np.clip(heights.argmax(1), 1, heights.shape[1] - 2)
    before, middle, after = (_at(heights, best + step) for step in (-1, 0, 1))
    return best + np.clip((after - before) / np.maximum(2 * (2 * middle - before - after), 1e-12), -1, 1)


def _at(rows: np.ndarray, place: np.ndarray) -> np.ndarray:
    """Each row interpolated at its own place."""
    cell, index = np.minimum(place.astype(int), rows.shape[1] - 2), np.arange(len(rows))
    return rows[index, cell] * (cell + 1 - place) + rows[index, cell + 1] * (place - cell)


def _rarity(found: np.ndarray, chance: float) -> np.ndarray:
    """The log of how much rarer than `chance`; bounded, since beyond a bounded tail the probability is 0."""
    return np.minimum(-_log(found / chance), 10)


def _log(values: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(values, 1e-200))
