"""How likely both columns, or either, are to exceed their thresholds."""

import numbers

import numpy as np
from numpy.typing import ArrayLike

from jaxcopula.answers.answer import Answer
from jaxcopula.answers.questions import Fitted, checked_thresholds, questions
from jaxcopula.checks import one_of
from jaxcopula.copulas.bases import Basis
from jaxcopula.draws import corners


def exceedance(post: Fitted, x: ArrayLike, y: ArrayLike, how: str = "and", *, level: float = 0.9) -> Answer:
    """P(X > x and Y > y), or the chance of either.

    Parameters
    ----------
    x, y : thresholds in the data's units, which broadcast. `-np.inf` leaves a column free.
    how : "and" or "or"
    level : the probability inside the interval

    Returns
    -------
    An `Answer`, whose estimate is the posterior mean.

    Examples
    --------
    >>> post = jc.fit(jc.families.Gumbel(2.0).sample(200))
    >>> estimate, low, high = post.exceedance(0.9, 0.8)
    >>> low < estimate < high < 0.2
    True
    """
    one_of("how", how, ("and", "or"))
    first, second = post.scales
    asked = questions(post, checked_thresholds(first, x), checked_thresholds(second, y))

    def chance(basis: Basis, mass: np.ndarray, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        both = (basis.survival(u) @ mass * basis.survival(v)).sum(-1)
        both = np.clip(both, np.maximum(1 - u - v, 0), 1 - np.maximum(u, v))
        return both if how == "and" else np.minimum((1 - u) + (1 - v) - both, 1)

    u, v = first.cdf(asked.first, asked.draw), second.cdf(asked.second, asked.draw)
    corners.check_points(post.copula_draws, np.median(u, 0), np.median(v, 0))
    return Answer.from_draws(asked.shaped(post.copula_draws.evaluate(chance, u, v)), level)


def return_period(
    post: Fitted, x: ArrayLike, y: ArrayLike, how: str = "and", *, per_year: float = 1, level: float = 0.9
) -> Answer:
    """The mean number of years between exceedances.

    Parameters
    ----------
    x, y, how, level : as for `exceedance`
    per_year : how many independent rows a year has

    Returns
    -------
    An `Answer`. Its estimate inverts the mean probability, since the mean of the inverse can be infinite.

    Examples
    --------
    >>> post = jc.fit(jc.families.Gumbel(2.0).sample(200))
    >>> post.return_period(0.9, 0.8).estimate > post.return_period(0.9, 0.8, how="or").estimate
    True
    """
    chance = exceedance(post, x, y, how, level=level)
    if not isinstance(per_year, numbers.Real) or not 0 < per_year < np.inf:
        raise ValueError(f"per_year must be a positive number of rows, not {per_year!r}")
    yearly = per_year * np.array([chance.estimate, chance.high, chance.low])
    with np.errstate(divide="ignore"):
        return Answer.of(*(1 / yearly))
