"""The law of one column, given the other."""

import numpy as np
from numpy.typing import ArrayLike

from jaxcopula.answers.answer import Answer
from jaxcopula.answers.condition import Condition
from jaxcopula.answers.questions import EXTRAPOLATE, Fitted, checked_probabilities, checked_thresholds, questions
from jaxcopula.answers.sides import is_upper, mass_beyond
from jaxcopula.checks import ModelWarning, probability, warn
from jaxcopula.copulas.bases import Basis
from jaxcopula.draws import bands, corners


def conditional_exceedance(
    post: Fitted,
    threshold: ArrayLike,
    *,
    given: str | int,
    at: ArrayLike | None = None,
    above: ArrayLike | None = None,
    level: float = 0.9,
    below: ArrayLike | None = None,
    side: str = "upper",
) -> Answer:
    """The chance that one column exceeds a threshold, under a condition on the other.

    Parameters
    ----------
    threshold : in the data's units. It broadcasts with the condition's value.
    given : the column that the condition is on: a name, or a position from 1
    at, above, below : the value that this column equals, exceeds, or does not exceed. Give one of them.
    level : the probability inside the interval
    side : "lower" gives the chance of not exceeding the threshold

    Returns
    -------
    An `Answer`, whose estimate is the posterior mean.

    Examples
    --------
    >>> post = jc.fit(jc.families.Gumbel(2.0).sample(200))
    >>> post.conditional_exceedance(0.8, given="x", above=0.9).low > 0.5
    True
    """
    condition = Condition.parse(post, given, at=at, above=above, below=below)
    other = post.scales[1 - condition.axis]
    upper = is_upper(side)
    asked = questions(post, checked_thresholds(other, threshold, upper), condition.value)

    def chance(basis: Basis, mass: np.ndarray, low: np.ndarray, high: np.ndarray, v: np.ndarray) -> np.ndarray:
        weights = condition.weights(basis, mass, low, high)
        return np.minimum((weights * mass_beyond(basis, v, upper)).sum(-1), 1)

    low, high = condition.span(post, asked.second, asked.draw)
    v = other.cdf(asked.first, asked.draw)
    corners.check_points(post.copula_draws, _innermost(low, high), np.median(v, 0))
    chances = post.copula_draws.evaluate(chance, low, high, v)
    return Answer.from_draws(asked.shaped(chances), level)


def conditional_quantile(
    post: Fitted,
    q: ArrayLike,
    *,
    given: str | int,
    at: ArrayLike | None = None,
    above: ArrayLike | None = None,
    level: float = 0.9,
    below: ArrayLike | None = None,
) -> Answer:
    """A quantile of one column, under a condition on the other.

    Parameters
    ----------
    q : probabilities strictly between 0 and 1. They broadcast with the condition's value.
    given, at, above, below, level : as for `conditional_exceedance`

    Returns
    -------
    An `Answer` in the data's units, whose estimate is the posterior median.

    Examples
    --------
    >>> post = jc.fit(jc.families.Gumbel(2.0).sample(200))
    >>> post.conditional_quantile(0.5, given=1, at=0.9).low > 0.7
    True
    """
    condition = Condition.parse(post, given, at=at, above=above, below=below)
    other = post.scales[1 - condition.axis]
    level = probability("level", level)
    asked = questions(post, checked_probabilities(q), condition.value)

    def quantile(basis: Basis, mass: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        return basis.quantile(condition.weights(basis, mass, low, high), np.broadcast_to(asked.first, low.shape))

    low, high = condition.span(post, asked.second, asked.draw)
    uniform = post.copula_draws.evaluate(quantile, low, high).reshape(len(asked.draw), -1)
    corners.check_points(post.copula_draws, _innermost(low, high), np.median(uniform, 0))
    draws = other.quantile(uniform, asked.draw)
    parts = bands.median_and_bounds(draws, level)
    if np.isinf(parts).any():
        warn(f"a quantile of {other.name!r} or its bound is outside the data, so infinite; {EXTRAPOLATE}", ModelWarning)
    return Answer.of(*parts.reshape(3, *asked.shape))


def _innermost(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """For each question, the point of its condition that is typically furthest from the square's edges."""
    return np.median(np.clip(0.5, low, high), 0)
