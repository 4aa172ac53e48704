"""Probabilities, quantiles and samples in the data's own units."""

import numbers
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxcopula.arrays import floats
from jaxcopula.checks import MAX_ROWS, ModelWarning, one_of, probability, storable, warn, whole_number
from jaxcopula.copulas.bases import Basis
from jaxcopula.posterior import bands
from jaxcopula.posterior.scales import Scale, Span
from jaxcopula.seeds import generator
from jaxcopula.tables.selection import locate

if TYPE_CHECKING:
    from jaxcopula.posterior.result import Posterior

_EXTRAPOLATE = "to go beyond the data, fit with margins= a pair of distributions"


class Answer(NamedTuple):
    """An estimate and its equal-tailed credible interval: floats, or arrays shaped like the question."""

    estimate: Any
    low: Any
    high: Any

    @classmethod
    def of(cls, *parts: np.ndarray) -> "Answer":
        return cls(*(float(part) if np.ndim(part) == 0 else part for part in parts))

    @classmethod
    def from_draws(cls, draws: np.ndarray, level: float) -> "Answer":
        return cls.of(draws.mean((0, 1)), *bands.pointwise(draws, level))


class Condition(NamedTuple):
    """The event that one column equals `value` or, if `above`, exceeds it."""

    axis: int
    value: np.ndarray
    above: bool

    @classmethod
    def parse(cls, post: "Posterior", given: str | int | None, at: Any, above: Any) -> "Condition":
        if given is None or (at is None) == (above is None):
            raise ValueError("a condition needs `given`, a column, and exactly one of `at` and `above`, its value")
        axis = locate(given, list(post.names))
        scale, value = post.scales[axis], _numbers(above if at is None else at)
        low, high = scale.limits
        outside = value >= high if at is None else (value < low) | (value > high) | np.isinf(value)
        if outside.any():
            raise _beyond(scale, value[outside][0])
        if (scale.span(value)[0] >= 1).any() if at is None else not scale.supports(value):
            raise ValueError(f"the condition has no probability under the margin of {scale.name!r}")
        return cls(axis, value, at is None)

    def span(self, post: "Posterior", value: np.ndarray, draw: np.ndarray) -> Span:
        """The event on the copula's scale. A tied value is an interval there, and any other a point."""
        scale = post.scales[self.axis]
        reached = scale.cdf(value, draw)
        return (reached, np.ones_like(reached)) if self.above else (scale.cdf(value, draw, strict=True), reached)

    def weights(self, basis: Basis, mass: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """The other column's law, given that this one is in [low, high], as weights (b, points, size) on the basis."""
        weights = mean_density(basis, low, high) @ (np.swapaxes(mass, 1, 2) if self.axis else mass)
        return weights / weights.sum(-1, keepdims=True)


def mean_density(basis: Basis, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Each basis density's average over [low, high], which may be a point."""
    width = (high - low)[..., None]
    point = width < 1e-10  # any narrower, and rounding swamps the difference
    if point.all():
        return basis.pdf(high)
    average = np.maximum(basis.cdf(high) - basis.cdf(low), 0) / np.where(point, 1, width)
    return np.where(point, basis.pdf(high), average)


def exceedance(post: "Posterior", x: ArrayLike, y: ArrayLike, how: str, level: float) -> Answer:
    one_of("how", how, ("and", "or"))
    shape, draw, (x, y) = _questions(post, _threshold(post.scales[0], x), _threshold(post.scales[1], y))

    def chance(basis: Basis, mass: np.ndarray, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        both = (_survival(basis, u) @ mass * _survival(basis, v)).sum(-1)
        both = np.clip(both, np.maximum(1 - u - v, 0), 1 - np.maximum(u, v))
        return both if how == "and" else np.minimum((1 - u) + (1 - v) - both, 1)

    draws = post.evaluate(chance, post.scales[0].cdf(x, draw), post.scales[1].cdf(y, draw))
    return Answer.from_draws(draws.reshape(draws.shape[:2] + shape), level)


def return_period(chance: Answer, per_year: float) -> Answer:
    """The estimate inverts the mean probability, since the mean of the inverse can be infinite."""
    if not isinstance(per_year, numbers.Real) or not 0 < per_year < np.inf:
        raise ValueError(f"per_year must be a positive number of rows, not {per_year!r}")
    with np.errstate(divide="ignore"):
        return Answer.of(*(1 / (per_year * np.array([chance.estimate, chance.high, chance.low]))))


def conditional_exceedance(post: "Posterior", threshold: ArrayLike, condition: Condition, level: float) -> Answer:
    other = post.scales[1 - condition.axis]
    shape, draw, (threshold, value) = _questions(post, _threshold(other, threshold), condition.value)

    def chance(basis: Basis, mass: np.ndarray, low: np.ndarray, high: np.ndarray, v: np.ndarray) -> np.ndarray:
        return np.minimum((condition.weights(basis, mass, low, high) * _survival(basis, v)).sum(-1), 1)

    draws = post.evaluate(chance, *condition.span(post, value, draw), other.cdf(threshold, draw))
    return Answer.from_draws(draws.reshape(draws.shape[:2] + shape), level)


def conditional_quantile(post: "Posterior", q: ArrayLike, condition: Condition, level: float) -> Answer:
    other, tail = post.scales[1 - condition.axis], (1 - probability("level", level)) / 2
    shape, draw, (shares, value) = _questions(post, _numbers(q), condition.value)
    for share in (shares.min(), shares.max()):
        probability("q", float(share))

    def quantile(basis: Basis, mass: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        return basis.quantile(condition.weights(basis, mass, low, high), np.broadcast_to(shares, low.shape))

    draws = other.quantile(post.evaluate(quantile, *condition.span(post, value, draw)).reshape(len(draw), -1), draw)
    # Without interpolation, ordinal answers stay levels and infinite ones make no NaN.
    parts = np.quantile(draws, [0.5, tail, 1 - tail], axis=0, method="inverted_cdf")
    if np.isinf(parts).any():
        warn(
            f"a quantile of {other.name!r} or its bound is outside the data, so infinite; {_EXTRAPOLATE}", ModelWarning
        )
    return Answer.of(*parts.reshape(3, *shape))


def sample(post: "Posterior", n: int, condition: Condition | None, seed: Any) -> np.ndarray:
    n, rng, count = whole_number("n", n, 0, MAX_ROWS), generator(seed), post.draw_count
    condition = condition or Condition(0, np.array(-np.inf), True)
    if condition.value.shape not in ((), (n,)):
        raise ValueError(f"the condition must be one value, or one for each of the {n} rows")
    # Each draw gets an equal number of slots, and the rows take slots at random.
    each = max(1, -(-n // count))
    slots = rng.choice(count * each, n, replace=False)
    draw, grid = slots // each, np.full(count * each, 0.5)
    low, high = condition.span(post, condition.value, draw)
    grid[slots] = low + (high - low) * rng.random(n)

    def partner(basis: Basis, mass: np.ndarray, u: np.ndarray) -> np.ndarray:
        running = condition.weights(basis, mass, u, u).cumsum(-1)[..., :-1]
        return basis.draw((running <= rng.random((*u.shape, 1))).sum(-1), rng)

    points = grid[slots], post.evaluate(partner, grid.reshape(count, each)).ravel()[slots]
    rows = np.empty((n, 2))
    for axis, u in zip((condition.axis, 1 - condition.axis), points, strict=True):
        rows[:, axis] = np.clip(post.scales[axis].quantile(u, draw), *post.scales[axis].limits)
    if not condition.above:
        rows[:, condition.axis] = condition.value
    return rows


def _survival(basis: Basis, u: np.ndarray) -> np.ndarray:
    return np.maximum(1 - basis.cdf(u), 0) * (u < 1)[..., None]


def _numbers(values: Any) -> np.ndarray:
    array = floats(values)
    if np.isnan(array).any():
        raise ValueError("thresholds, conditions and probabilities must be numbers, but one is missing (NaN)")
    return array


def _threshold(scale: Scale, values: ArrayLike) -> np.ndarray:
    array = _numbers(values)
    if (outside := np.isfinite(array) & (array > scale.limits[1])).any():
        raise _beyond(scale, array[outside][0])
    return array


def _beyond(scale: Scale, value: float) -> ValueError:
    low, high = scale.limits
    return ValueError(
        f"the fit knows {scale.name!r} only from {low:g} to {high:g}, so it has no answer at or past {value:g}; "
        + _EXTRAPOLATE
    )


def _questions(post: "Posterior", *arrays: np.ndarray) -> tuple[tuple[int, ...], np.ndarray, list[np.ndarray]]:
    """The arrays' common shape, the draws' positions as a column, and the arrays as rows."""
    together = np.broadcast_arrays(*arrays)
    if not together[0].size:
        raise ValueError("the question is empty: give at least one value")
    storable("the answers at every draw", 64 * post.draw_count * together[0].size, "ask for fewer at once")
    return together[0].shape, np.arange(post.draw_count)[:, None], [array.ravel() for array in together]
