"""Quantiles, expected shortfalls and expectations, of a column or of a function of both."""

from numpy.typing import ArrayLike

from jaxcopula.answers import risk_measures
from jaxcopula.answers.answer import Answer
from jaxcopula.answers.outcomes import Of
from jaxcopula.answers.questions import Fitted
from jaxcopula.answers.scenarios import PairLaw


def quantile(post: Fitted, q: ArrayLike, of: Of, *, level: float = 0.9) -> Answer:
    """A quantile of a column, which is a return level, or of a function of both, such as a value at risk.

    Parameters
    ----------
    q : probabilities strictly between 0 and 1. The T-year level has q = 1 - 1 / (T times the rows in a year).
    of : a column's name or position from 1, or a function of two arrays
    level : the probability inside the interval

    Returns
    -------
    An `Answer` in the outcome's units, whose estimate is the posterior median.

    Examples
    --------
    >>> post = jc.fit(np.random.default_rng(0).gumbel(size=(60, 2)), tails="gev")
    >>> post.quantile(0.99, of="x").estimate < post.quantile(0.99, of=lambda x, y: x + y).estimate
    True
    """
    return risk_measures.quantile(PairLaw(post), q, of, level)


def expected_shortfall(post: Fitted, q: ArrayLike, of: Of, *, side: str = "upper", level: float = 0.9) -> Answer:
    """The mean of an outcome beyond its quantile.

    Parameters
    ----------
    q, of, level : as for `quantile`
    side : "upper" for the mean of the highest share 1 - q, or "lower" for that of the lowest share q

    Returns
    -------
    An `Answer`. Its estimate is the posterior median or, with a warning, infinite if any draw's shortfall is.

    Examples
    --------
    >>> post = jc.fit(np.random.default_rng(0).normal(size=(500, 2)), tails="pareto")
    >>> post.expected_shortfall(0.01, of=1, side="lower").estimate < post.quantile(0.01, of=1).estimate
    True
    """
    return risk_measures.expected_shortfall(PairLaw(post), q, of, side, level)


def expectation(post: Fitted, of: Of, *, level: float = 0.9) -> Answer:
    """The mean of a column, or of a function of both such as a reinsurance layer.

    Parameters
    ----------
    of, level : as for `quantile`

    Returns
    -------
    An `Answer`, whose estimate is the posterior mean. With a warning, that is infinite if any draw's mean is, and NaN
    if it can be infinite both ways.

    Examples
    --------
    >>> post = jc.fit(np.random.default_rng(0).exponential(size=(500, 2)), tails="pareto")
    >>> estimate, low, high = post.expectation(lambda x, y: np.clip(x + y - 8, 0, 4))
    >>> 0 < low < estimate < high < 0.1
    True
    """
    return risk_measures.expectation(PairLaw(post), of, level)
