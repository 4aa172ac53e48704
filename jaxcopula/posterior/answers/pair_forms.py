"""The shorter forms of questions that only make sense for two columns."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from jaxcopula.models.record import PairRecord
from jaxcopula.posterior.answers import events, questions
from jaxcopula.posterior.answers.answer import Answer
from jaxcopula.posterior.answers.events import Thresholds
from jaxcopula.posterior.answers.outcomes import Outcome
from jaxcopula.posterior.answers.questions import Column, Conditions, Sides, Stated
from jaxcopula.posterior.answers.risk import Question


def exceedance(
    post: PairRecord,
    x: ArrayLike | Thresholds | None = None,
    y: ArrayLike | None = None,
    how: str = "and",
    *,
    thresholds: Thresholds | None = None,
    level: float = 0.9,
    side: Sides = "upper",
    given: Stated = None,
    above: Stated = None,
    below: Stated = None,
) -> Answer:
    """P(X > x and Y > y), or the chance of another event that thresholds define.

    Parameters
    ----------
    x, y : thresholds in the data's units. All the values of a question broadcast together.
    thresholds : in their place, and also as the first argument: a dict from one or both columns to thresholds
    how : "and", "or", or "kendall" for a row beyond the copula's level curve through (x, y)
    level : the probability inside the interval
    side : "upper"; "lower", for X <= x and Y <= y; or one for each threshold, as a pair or a dict
    given, above, below : conditions, as dicts from columns to the value that each equals, exceeds, or does not exceed

    Returns
    -------
    An `Answer`, whose estimate is the posterior median.

    Examples
    --------
    >>> post = jc.fit(jc.families.Gumbel(2.0).sample(200))
    >>> estimate, low, high = post.exceedance(0.9, 0.8)
    >>> high < 0.2 < 0.5 < post.exceedance({"y": 0.8}, above={"x": 0.9}).low
    True
    """
    asked, how = _thresholds(x, y, thresholds, how)
    return events.exceedance(post, asked, how, level=level, side=side, given=given, above=above, below=below)


def return_period(
    post: PairRecord,
    x: ArrayLike | Thresholds | None = None,
    y: ArrayLike | None = None,
    how: str = "and",
    *,
    thresholds: Thresholds | None = None,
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
    x, y, thresholds, how, level, side, given, above, below : as for `exceedance`
    per_year : how many rows a year has, counting only those that meet any conditions. The default is the fit's own,
        or else 1. Where extremes cluster, every row of a cluster counts as an exceedance.

    Returns
    -------
    An `Answer`, whose estimate is the posterior median. Its `mean` is the period of the mean chance.

    Examples
    --------
    >>> post = jc.fit(jc.families.Gumbel(2.0).sample(200))
    >>> either, beyond, both = (post.return_period(0.9, 0.9, how).estimate for how in ("or", "kendall", "and"))
    >>> either < beyond < both
    True
    """
    asked, how = _thresholds(x, y, thresholds, how)
    return events.return_period(
        post, asked, how, per_year=per_year, level=level, side=side, given=given, above=above, below=below
    )


def conditional_exceedance(
    post: PairRecord,
    threshold: ArrayLike,
    *,
    given: Column | Stated = None,
    at: ArrayLike | None = None,
    above: ArrayLike | None = None,
    level: float = 0.9,
    below: ArrayLike | None = None,
    side: str = "upper",
) -> Answer:
    """The chance that one column exceeds a threshold, under a condition on the other: a form of `exceedance`.

    Parameters
    ----------
    threshold : in the data's units. It broadcasts with the condition's value.
    given : the column that the condition is on: a name, or a position from 1
    at, above, below : the value that this column equals, exceeds, or does not exceed. Give one of them.
    level : the probability inside the interval
    side : "lower" gives the chance of not exceeding the threshold

    Returns
    -------
    An `Answer`, whose estimate is the posterior median.

    Examples
    --------
    >>> post = jc.fit(jc.families.Gumbel(2.0).sample(200))
    >>> post.conditional_exceedance(0.8, given="x", above=0.9).low > 0.5
    True
    """
    conditions, other = _one_condition(post, given, at, above, below)
    return events.chance_of(post, {other: threshold}, "and", side, conditions, level)


def conditional_quantile(
    post: PairRecord,
    q: ArrayLike,
    *,
    given: Column | Stated = None,
    at: ArrayLike | None = None,
    above: ArrayLike | None = None,
    level: float = 0.9,
    below: ArrayLike | None = None,
) -> Answer:
    """A quantile of one column, under a condition on the other: a form of `quantile`.

    Parameters
    ----------
    q : probabilities strictly between 0 and 1. They broadcast with the condition's value.
    given, at, above, below, level : as for `conditional_exceedance`

    Returns
    -------
    An `Answer` in the data's units, whose estimate is the posterior median. Past the data, that is infinite.

    Examples
    --------
    >>> post = jc.fit(jc.families.Gumbel(2.0).sample(200))
    >>> post.conditional_quantile(0.5, given=1, at=0.9).low > 0.7
    True
    """
    conditions, other = _one_condition(post, given, at, above, below)
    asked = Question.checked(post, q, Outcome.column(post, other), conditions, level)
    asked.warn_if_unbounded(answer := asked.quantile())
    return answer


def _thresholds(x: Any, y: Any, thresholds: Thresholds | None, how: str) -> tuple[Thresholds, str]:
    """Where the thresholds come as one argument, `how` may stand in the place of `y`."""
    if thresholds is not None and x is None and y is None:
        return thresholds, how
    if thresholds is None and x is not None:
        if y is None or (isinstance(y, str) and y in ("and", "or", "kendall")):
            return x, y or how
        if not isinstance(x, Mapping):
            return [x, y], how
    raise ValueError("give the thresholds x and y, or else one dict of thresholds by column")


def _one_condition(
    post: PairRecord, given: Column | Stated, at: ArrayLike | None, above: ArrayLike | None, below: ArrayLike | None
) -> tuple[Conditions, int]:
    """And the column that it leaves free."""
    if len(conditions := questions.conditions_of(post, given, above, below, at)) != 1:
        raise ValueError("this needs a condition on one column: `given`, and exactly one of `at`, `above` and `below`")
    return conditions, 1 - next(iter(conditions))
