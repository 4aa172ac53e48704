"""Quantiles, expected shortfalls and expectations, of a column or of a function of several."""

import math
from collections.abc import Callable, Iterator
from itertools import product
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from jaxcopula._core.arrays import Floats, blocks, evenly, plain
from jaxcopula._core.checks import ModelWarning, probability, warn
from jaxcopula.copulas.draws import Nodes, Stack, depth_for, of_draws, one_box, weighted_quantiles
from jaxcopula.copulas.qmc import FEW_NODES, NODES
from jaxcopula.models.record import Record
from jaxcopula.posterior.answers import guard, questions, selection
from jaxcopula.posterior.answers.answer import Answer, Draws, median_and_bounds
from jaxcopula.posterior.answers.outcomes import DEPTHS, Growth, Of, Outcome, Rows, Values
from jaxcopula.posterior.answers.questions import EXTRAPOLATE, Conditions, Range, Stated

OfRows = Callable[[Outcome, Values, Rows, np.ndarray], np.ndarray]

_LEAST_TAIL = 1e-10
_SENSITIVE = 0.5  # of an interval's width: what values beyond the data may change without a warning
_DEPTH_OF_A_MEAN = 9
_BLOCK_NUMBERS = 2**19
_FEW_ROWS = 10
_MOST_GUARDED = 8  # of an outcome's parts, which are held against the rows


def quantile(
    fit: Record,
    q: ArrayLike,
    of: Of,
    *,
    level: float = 0.9,
    given: Stated = None,
    above: Stated = None,
    below: Stated = None,
) -> Answer:
    """A quantile of a column, which is a return level, or of a function of the row, such as a value at risk.

    Parameters
    ----------
    q : probabilities strictly between 0 and 1. The T-year level has q = 1 - 1 / (T times the rows in a year).
    of : a column's name or position from 1, or a function of arrays. Its parameters are named for some of the columns,
        in any order. With other names, it takes every column in turn, or a single array of rows (n, d). If it gives
        an array (n, k), as `rows @ portfolios` does, the answer has a last axis of k, for about the cost of one.
    level : the probability inside the interval
    given, above, below : conditions, as dicts from columns to the value that each equals, exceeds, or does not exceed.
        Those values broadcast with `q`.

    Returns
    -------
    An `Answer` in the outcome's units, whose estimate is the posterior median.

    Examples
    --------
    >>> post = jc.fit(np.random.default_rng(0).gumbel(size=(60, 2)), tails="gev")
    >>> post.quantile(0.99, of="x").estimate < post.quantile(0.99, of=lambda x, y: x + y, above={"y": 2}).estimate
    True
    """
    asked = Question.checked(fit, q, Outcome.parse(fit, of), questions.conditions_of(fit, given, above, below), level)
    answer = asked.quantile()
    if (lost := np.isinf(answer.estimate)).any():
        share = asked.q.ravel()[np.reshape(lost, (asked.q.size, -1)).any(1)][0]
        raise ValueError(f"the {share:g} quantile of {asked.outcome.name} is past the data; {EXTRAPOLATE}")
    asked.warn_if_unbounded(answer)
    return answer


def return_level(
    fit: Record, period: ArrayLike, of: Of, *, per_year: float | None = None, side: str = "upper", level: float = 0.9
) -> Answer:
    """The value that is passed once in so many years, on average: a form of `quantile`.

    Parameters
    ----------
    period : in years
    of, level : as for `quantile`
    per_year : how many rows a year has. The default is the fit's own, or else 1.
    side : "upper", or "lower" for a level that is undercut so rarely, such as a low flow

    Returns
    -------
    An `Answer` in the outcome's units, whose estimate is the posterior median.

    Examples
    --------
    >>> post = jc.fit(np.random.default_rng(0).gumbel(size=(60, 2)), tails="gev")
    >>> post.return_level(100, "x") == post.quantile(0.99, "x")
    True
    """
    chances = questions.chances_of_periods(period, questions.rate_of(fit, per_year))
    selection.require_leading(fit, list(Outcome.parse(fit, of).axes))
    if fit.context.rates is None:
        return quantile(fit, questions.beyond(chances, questions.is_upper(side)), of, level=level)
    factors, places = selection.rate_levels(fit.context.rates)
    chances = np.minimum(chances / factors.reshape(-1, *[1] * chances.ndim), 1 - 1e-9)
    by_factor = quantile(fit, questions.beyond(chances, questions.is_upper(side)), of, level=level)
    draws = by_factor.draws[np.arange(len(places)), places]
    return Answer.of_levels(draws, level)


def expected_shortfall(
    fit: Record,
    q: ArrayLike,
    of: Of,
    *,
    side: str = "upper",
    level: float = 0.9,
    given: Stated = None,
    above: Stated = None,
    below: Stated = None,
) -> Answer:
    """The mean of an outcome beyond its quantile.

    Parameters
    ----------
    q, of, level, given, above, below : as for `quantile`
    side : "upper" for the mean of the highest share 1 - q, or "lower" for that of the lowest share q

    Returns
    -------
    An `Answer`. Its estimate is the posterior median, and it has the `probability_infinite`.

    Examples
    --------
    >>> post = jc.fit(np.random.default_rng(0).normal(size=(500, 2)), tails="pareto")
    >>> post.expected_shortfall(0.01, of=1, side="lower").estimate < post.quantile(0.01, of=1).estimate
    True
    """
    asked = Question.checked(fit, q, Outcome.parse(fit, of), questions.conditions_of(fit, given, above, below), level)
    outcome, sign = asked.outcome, 1 if questions.is_upper(side) else -1
    if asked.share < 1:
        asked.require_stormy(asked.quantile().estimate if sign > 0 else -np.inf)

    def shortfall(values: np.ndarray, weights: np.ndarray, tails: np.ndarray) -> np.ndarray:
        starts = weighted_quantiles(sign * values, weights, 1 - tails)
        return sign * (starts + np.maximum(sign * values - starts[:, None], 0) @ weights / tails)

    def under_draws(asked: Question) -> np.ndarray:
        growth = asked.growth()

        def shortfalls(outcome: Outcome, values: Values, rows: Rows, q: np.ndarray) -> np.ndarray:
            held, _, doubled = values
            tails, unhidden = 1 - q if sign > 0 else q, outcome.unhidden(values, rows)
            found = shortfall(held, rows.weights, tails)
            moved, hidden = (x is not held and shortfall(x, rows.weights, tails) - found for x in (doubled, unhidden))
            remainder = (asked.remainders(outcome, values, rows, growth) * (sign * held > 0)) @ rows.weights / tails
            parts = found + remainder, np.abs(moved), np.abs(hidden), outcome.unknown(values, rows, sign) / tails
            return np.stack(np.broadcast_arrays(*parts))

        draws, *checks = asked.over_draws(shortfalls, asked.checked_depth())
        infinite = (growth.positive if sign > 0 else growth.negative)[asked.draws]
        return np.array([np.where(infinite, sign * np.inf, draws), *checks, infinite])

    draws, moved, hidden, unknown, infinite = under_draws(asked)
    answer = Answer.of_levels(draws, asked.level, asked.under_every_draw(under_draws, draws), selection.note_of(fit))
    median, low, high = np.array(answer)
    if (np.isfinite(median) & (np.median(unknown, 0) > 0.5)).any():
        raise ValueError(f"that tail of {outcome.name} lies mostly past the data; {EXTRAPOLATE}")
    with np.errstate(invalid="ignore"):
        sensitive = np.median(moved, 0) > _SENSITIVE * (high - low)
    return _reviewed(answer, f"expected shortfall of {outcome.name}", outcome, infinite, hidden, sensitive)


def expectation(
    fit: Record, of: Of, *, level: float = 0.9, given: Stated = None, above: Stated = None, below: Stated = None
) -> Answer:
    """The mean of a column, or of a function of the row such as a reinsurance layer.

    Parameters
    ----------
    of, level, given, above, below : as for `quantile`

    Returns
    -------
    An `Answer`, whose estimate is the posterior mean, so that the prices of layers add up. Where some draw's tail is
    too heavy for a mean, the estimate is the posterior median, and `probability_infinite` is the share of such draws.

    Examples
    --------
    >>> post = jc.fit(np.random.default_rng(0).exponential(size=(500, 2)), tails="pareto")
    >>> estimate, low, high = post.expectation(lambda x, y: np.clip(x + y - 8, 0, 4))
    >>> 0 < low < estimate < high < 0.1
    True
    """
    asked = Question.checked(fit, 0.5, Outcome.parse(fit, of), questions.conditions_of(fit, given, above, below), level)

    outcome = asked.outcome
    if asked.share < 1:  # the quiet windows must add nothing
        asked.require_stormy(-np.abs(asked.of_quiet()).max(0))

    def under_draws(asked: Question) -> np.ndarray:
        growth = asked.growth()

        def means(outcome: Outcome, values: Values, rows: Rows, _: np.ndarray) -> np.ndarray:
            held, far, doubled = values
            with np.errstate(invalid="ignore"):
                whole = held + asked.remainders(outcome, values, rows, growth)
                parts = np.array([whole, doubled - held, outcome.unhidden(values, rows) - held]) @ rows.weights
            return np.append(parts, (far != held).any())[:, None]

        draws, moved, hidden, open_ended = asked.over_draws(means, _DEPTH_OF_A_MEAN) / asked.share
        negative, positive = growth.negative[asked.draws], growth.positive[asked.draws]
        each = np.select([negative & positive, negative, positive], [np.nan, -np.inf, np.inf], draws)
        return np.array([each, np.abs(moved), np.abs(hidden), open_ended, negative, positive])

    with np.errstate(invalid="ignore"):  # a mean may be infinite both ways, and then counts on either side
        draws, moved, hidden, open_ended, negative, positive = under_draws(asked)
        lower, low, _ = median_and_bounds(np.where(negative, -np.inf, draws), asked.level)
        upper, _, high = median_and_bounds(np.where(positive, np.inf, draws), asked.level)
        median, mean, width = lower / 2 + upper / 2, draws.mean(0), high - low
        sensitive = (np.median(moved, 0) > _SENSITIVE * width) | (width == 0) & open_ended.any(0)
    every = asked.under_every_draw(under_draws, draws)
    answer = Answer.summarised(np.array([median, low, high, mean]), "mean", every, selection.note_of(fit))
    return _reviewed(
        answer, f"expectation of {outcome.name}", outcome, np.maximum(negative, positive), hidden, sensitive
    )


class Question(NamedTuple):
    """With its `conditions` as k cases, each of which has j probabilities in `q` (k, j)."""

    fit: Record
    outcome: Outcome
    conditions: Conditions
    q: np.ndarray
    shape: tuple[int, ...]  # as it was asked, and then that of the outcome
    level: float
    draws: np.ndarray  # under which it is integrated
    share: float  # of the rows that the question is about; `q` is for all of them

    @classmethod
    def checked(cls, fit: Record, q: ArrayLike, outcome: Outcome, conditions: Conditions, level: float) -> Self:
        shares, values = questions.checked_probabilities(q), questions.values_of(conditions)
        shape = questions.common_shape(fit, [shares, *values])
        cases = 1 if all(x.size == 1 for x in values) else math.prod(shape)
        flat = [np.broadcast_to(x, shape).flat[:cases] for x in values]
        shares = np.broadcast_to(shares, shape).copy().reshape(cases, -1)
        level = probability("level", level)
        draws = evenly(fit.copula_draws.count, fit.copula_draws.most_integrated(outcome.axes))
        if (share := selection.share_under(fit, conditions)) < 1:
            shares = 1 - (1 - shares) * share
        conditions = questions.with_values(conditions, flat)
        asked = cls(fit, outcome, conditions, shares, shape + outcome.shape, level, draws, share)
        if not asked.random:
            raise ValueError(f"{outcome.name} is fixed by `given`; ask about another column")
        return asked

    @property
    def random(self) -> list[int]:
        """The outcome's columns that are not given."""
        return [axis for axis in self.outcome.axes if not self.conditions.get(axis, Range()).exact]

    def quantile(self) -> Answer:
        """It is infinite where it lies past the data."""
        outcome = self.outcome

        def quantiles(outcome: Outcome, values: Values, rows: Rows, q: np.ndarray) -> np.ndarray:
            if not outcome.wide:
                return weighted_quantiles(values.open, rows.weights, q)[None]
            past = [outcome.unknown(values, rows, 1) > 1 - q, outcome.unknown(values, rows, -1) > q]
            return np.select(past, [np.inf, -np.inf], weighted_quantiles(values.doubled, rows.weights, q))[None]

        def under_draws(asked: Question) -> np.ndarray:
            return asked.over_draws(quantiles, asked.checked_depth(), needs_tails=False)

        draws = self._of_column() if outcome.is_column else under_draws(self)[0]
        every = self.under_every_draw(under_draws, draws)
        answer = Answer.of_levels(draws, self.level, every, selection.note_of(self.fit))
        median, low, high = np.array(answer)
        values = [np.repeat(x, self.q.shape[1]) for x in questions.values_of(self.conditions)]
        cases, bounds = questions.with_values(self.conditions, values), np.reshape([low, high], (2, self.q.size, -1))
        for place in evenly(len(parts := outcome.parts), _MOST_GUARDED):
            own = bounds[0, :, place], bounds[1, :, place]
            guard.check_quantiles(
                questions.counted_rows(self.fit), parts[place].at, outcome.axes, cases, self.q.ravel(), own
            )
        if self.share < 1:
            self.require_stormy(median)
        return answer

    def of_quiet(self) -> np.ndarray:
        """(windows, ...): the outcome in the quiet windows between storms."""
        storms = selection.storms_of(self.fit)
        columns = (
            np.empty((len(self.outcome.axes), 0)) if storms is None else storms.quiet_values.T[list(self.outcome.axes)]
        )
        return np.transpose([part.at(columns) for part in self.outcome.parts]).reshape(-1, *self.outcome.shape)

    def require_stormy(self, answer: Floats) -> None:
        selection.require_stormy(self.fit, self.outcome.name, self.of_quiet(), np.asarray(answer))

    def under_every_draw(self, under_draws: Callable[["Question"], np.ndarray], found: np.ndarray) -> Draws:
        """Where the first part of `under_draws` has been `found` for only some draws, the rest wait to be wanted."""
        every = np.arange(self.fit.copula_draws.count)

        def completed() -> np.ndarray:
            if not np.array_equal(under_draws(self)[0], found, equal_nan=True):
                raise ValueError("the function has changed since this answer was found; ask again for its draws")
            return under_draws(self._replace(draws=every))[0]

        return found if len(found) == len(every) else completed

    def warn_if_unbounded(self, answer: Answer) -> None:
        if np.isinf(np.array(answer)).any():
            subject = f"a bound on the quantile of {self.outcome.name}"
            warn(f"{subject} is outside the data, so infinite; {EXTRAPOLATE}", ModelWarning)

    def checked_depth(self) -> int:
        """The log odds to which the nodes must be dense, after checking that the fit reaches that far."""
        tails = np.minimum(self.q, 1 - self.q)
        if tails.min() < _LEAST_TAIL:
            raise ValueError(f"q must be at least {_LEAST_TAIL:g} from 0 and 1 here, since the answer is simulated")
        self.fit.copula_draws.warn_inside_corner([tails] * len(self.random))
        return depth_for(self.q)

    def over_draws(self, function: OfRows, depth: int, needs_tails: bool = True) -> np.ndarray:
        """(parts, draws, *shape) from `function` of one outcome, a draw's rows and a case's q: it gives (parts, j)."""
        fit, random, cases, parts = self.fit, self.random, self._cases(), self.outcome.parts
        box = questions.box_of(fit.margins, self.conditions, np.arange(fit.copula_draws.count)[:, None])
        draws = fit.copula_draws if needs_tails else fit.copula_draws.for_quantiles(self.q, box)
        count = FEW_NODES if draws is not fit.copula_draws and self._is_wide_open() else NODES
        last: dict[int, tuple[np.ndarray, np.ndarray]] = {}  # a margin that does not vary is inverted once for a grid

        def column(axis: int, nodes: Nodes) -> np.ndarray:
            if axis not in random:
                return nodes.weights  # the condition puts its own value in their place
            margin, grid = fit.margins[axis], nodes.grids[axis]
            known = last.get(axis)  # read once, since other threads may replace it
            if margin.varies or known is None or not np.array_equal(grid, known[0]):
                last[axis] = known = grid, margin.quantile(grid, nodes.draws[: None if margin.varies else 1, None])
            return nodes.placed(axis, known[1])

        def in_case(stack: Stack, place: int) -> Iterator[np.ndarray]:
            for nodes in stack.nodes(random, one_box(of_draws(box, stack.draws), place), depth, count):
                if not (nodes.weights.sum(1) > 0).all():
                    raise ValueError(questions.IMPOSSIBLE)
                columns = np.array(
                    [cases[place].get(axis, Range()).clip(column(axis, nodes)) for axis in self.outcome.axes]
                )
                each_rows = map(Rows, columns.swapaxes(0, 1), nodes.weights, nodes.draws.tolist())
                for rows, values in zip(each_rows, self.outcome.by_draw(columns, nodes.weights), strict=True):
                    each = np.array([function(*own, rows, self.q[place]) for own in zip(parts, values, strict=True)])
                    yield each.transpose(1, 2, 0).reshape(each.shape[1], -1)

        def under(stack: Stack) -> np.ndarray:
            return np.concatenate([list(in_case(stack, place)) for place in range(len(cases))], axis=-1)

        if len(columns := list(dict.fromkeys([*box, *random]))) > 1:
            questions.warn_of_outer_conditions(fit, self.conditions)
        found = draws.integrate(under, columns, draws=self.draws).swapaxes(0, 1)
        return found.reshape(*found.shape[:2], *self.shape)

    def _is_wide_open(self) -> bool:
        """Whether so few rows lie beyond each quantile that the margins' uncertainty hides a rough rule's error."""
        rows, tails = self.fit.dataset, np.minimum(self.q, 1 - self.q)
        is_estimated = all(self.fit.margins[axis].varies for axis in self.random)
        return rows is not None and is_estimated and rows.design.counts(len(rows)).sum() * tails.max() <= _FEW_ROWS

    def growth(self) -> Growth:
        """With arrays (all the draws, *shape)."""
        found = [[part.growth(self.fit, case) for part in self.outcome.parts] for case in self._cases()]
        by_field = (np.array([[one[field] for one in case] for case in found]) for field in range(len(Growth._fields)))
        return Growth(*(np.repeat(x.transpose(2, 0, 1), self.q.shape[1], 1).reshape(-1, *self.shape) for x in by_field))

    def remainders(self, outcome: Outcome, values: Values, rows: Rows, growth: Growth) -> np.ndarray:
        """Those of one part of the outcome, if any is heavy enough under this draw to have them."""
        if not growth.is_heavy[rows.draw].any():
            return np.zeros(len(rows.weights))
        u, ends = np.column_stack([DEPTHS, 1 - DEPTHS]), []
        for axis in outcome.axes:
            margin, free = self.fit.margins[axis], axis in self.random
            ends.append(margin.quantile(u, np.array(rows.draw)) if free else np.full(u.shape, [-np.inf, np.inf]))
        return outcome.remainders(values, rows, np.stack(ends, axis=-1)[..., None])

    def _cases(self) -> list[Conditions]:
        values = questions.values_of(self.conditions)
        return [questions.with_values(self.conditions, [x[place] for x in values]) for place in range(len(self.q))]

    def _of_column(self) -> np.ndarray:
        """Its quantiles, in pieces that bound the memory."""
        (cases, each), count = self.q.shape, self.fit.copula_draws.count
        found, values = np.empty((count, cases, each)), questions.values_of(self.conditions)
        for some, own in product(blocks(cases, count, _BLOCK_NUMBERS), blocks(each, count, _BLOCK_NUMBERS)):
            conditions = questions.with_values(self.conditions, [x[some] for x in values])
            found[:, some, own] = self._replace(conditions=conditions, q=self.q[some, own])._piece_of_column()
        return found.reshape(-1, *self.shape)

    def _piece_of_column(self) -> np.ndarray:
        """They are found on the copula's scale, where a pair has a closed form."""
        [axis], draws = self.outcome.axes, self.fit.copula_draws
        draw = np.arange(draws.count)[:, None]
        box = questions.box_of(self.fit.margins, self.conditions, draw)

        def under(stack: Stack) -> np.ndarray:
            u = stack.quantiles(axis, self.q, of_draws(box, stack.draws)).reshape(len(stack.draws), -1)
            return np.stack([special.logit(u), u], axis=1)  # an error matters in the log odds

        u = draws.integrate(under, list(dict.fromkeys([*box, axis])))[:, 1].reshape(-1, *self.q.shape)
        points = {other: x[:, None] for other, x in questions.typical_points(self.fit, self.conditions).items()}
        draws.warn_inside_corner(list((points | {axis: np.median(u, 0)}).values()))
        values = self.fit.margins[axis].quantile(u, draw[..., None]).swapaxes(1, 2)
        return self.conditions.get(axis, Range()).clip(values).swapaxes(1, 2)


def _reviewed(
    answer: Answer, what: str, outcome: Outcome, infinite: np.ndarray, hidden: np.ndarray, sensitive: np.ndarray
) -> Answer:
    """A mean with the chance that it is `infinite`, after a warning of whatever it cannot see.

    `hidden` is how far the values that censoring hides could move it under each draw.
    """
    answer.probability_infinite = plain(infinite.mean(0))
    if infinite.any():
        chance = f"The {what} is infinite with a posterior probability of {100 * infinite.mean(0).max():.2g}%."
        answer.note = f"{chance} {answer.note}".strip()
    if infinite.any() and not np.isfinite(np.array(answer)).all():
        warn(
            f"the {what} is infinite under {infinite.mean(0).max():.1%} of the draws, whose tails are too heavy for a "
            "mean, so its interval has no end; ask for a quantile, cap the outcome, or give bounds or a prior for the "
            "tail's shape",
            ModelWarning,
        )
    if (np.median(hidden, 0) > 0).any():
        place = int(outcome.hidden.sum(0).argmax())
        warn(
            f"censoring hides {outcome.hidden[:, place].sum():.1%} of {outcome.labels[place]!r}, which the {what} puts "
            f"at the end of the values seen, so it may be far out; {EXTRAPOLATE}",
            ModelWarning,
        )
    elif sensitive.any():
        warn(f"the {what} leaves out values beyond the data, which could well change it; {EXTRAPOLATE}", ModelWarning)
    return answer
