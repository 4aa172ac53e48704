"""How likely both columns, or either, are to pass their thresholds."""

import numbers
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from jaxcopula.answers import kendall
from jaxcopula.answers.answer import Answer
from jaxcopula.answers.questions import Fitted, checked_thresholds, questions
from jaxcopula.answers.sides import Sides, beyond, both_sides, mass_beyond
from jaxcopula.arrays import blocks
from jaxcopula.checks import one_of, probability
from jaxcopula.copulas.bases import Basis
from jaxcopula.draws import corners
from jaxcopula.draws.copula_draws import CopulaDraws

_BLOCK_NUMBERS = 2**23


class Scenario(NamedTuple):
    """What counts as an event, given a threshold for each column."""

    how: str
    uppers: tuple[bool, bool]

    @classmethod
    def parse(cls, how: str, side: Sides) -> Self:
        return cls(one_of("how", how, ("and", "or", "kendall")), both_sides(side))

    def chances(self, draws: CopulaDraws, u: np.ndarray, v: np.ndarray, *, crossed: bool = False) -> np.ndarray:
        """At (draws, k) thresholds on the copula's scale or, if `crossed`, at every pair from `u` and `v`; flat."""

        def of_stack(basis: Basis, mass: np.ndarray, u: np.ndarray, v: np.ndarray, *curve: np.ndarray) -> np.ndarray:
            leading, following = mass_beyond(basis, u, self.uppers[0]) @ mass, mass_beyond(basis, v, self.uppers[1])
            first, second = beyond(u, self.uppers[0]), beyond(v, self.uppers[1])
            if crossed:
                both, first, second = leading @ following.swapaxes(1, 2), first[:, :, None], second[:, None]
            else:
                both = (leading * following).sum(-1)
            total = first + second
            both = np.minimum(np.maximum(both, total - 1), np.minimum(first, second))
            found = (both if self.how == "and" else np.minimum(total - both, 1)).reshape(len(mass), -1)
            return kendall.chance(found, *curve) if curve else found

        curves = [kendall.curves(draws, self.uppers)] if self.how == "kendall" else []
        return draws.evaluate(of_stack, u, v, *curves)


def exceedance(
    post: Fitted, x: ArrayLike, y: ArrayLike, how: str = "and", *, level: float = 0.9, side: Sides = "upper"
) -> Answer:
    """P(X > x and Y > y), or the chance of another event that those thresholds define.

    Parameters
    ----------
    x, y : thresholds in the data's units, which broadcast. One that every value passes, such as `-np.inf`, leaves its
        column free.
    how : "and", "or", or "kendall" for a row beyond the copula's level curve through (x, y)
    level : the probability inside the interval
    side : "upper"; "lower", for X <= x and Y <= y; or a pair, with one for each column

    Returns
    -------
    An `Answer`, whose estimate is the posterior mean.

    Examples
    --------
    >>> post = jc.fit(jc.families.Gumbel(2.0).sample(200))
    >>> estimate, low, high = post.exceedance(0.9, 0.8)
    >>> post.exceedance(0.9, 0.2, side=("upper", "lower")).high < low < estimate < high < 0.2
    True
    """
    scenario, level = Scenario.parse(how, side), probability("level", level)
    thresholds = map(checked_thresholds, post.scales, (x, y), scenario.uppers)
    asked = questions(post, *thresholds)
    (xs, x_place), (ys, y_place) = (np.unique(values, return_inverse=True) for values in (asked.first, asked.second))
    crossed = len(xs) * len(ys) <= 4 * len(x_place)  # a grid, for which matrix products share most of the work
    if not crossed:
        xs, ys = asked.first, asked.second
    u, v = (margin.cdf(values, asked.draw) for margin, values in zip(post.scales, (xs, ys), strict=True))
    places = (x_place, y_place) if crossed else (slice(None), slice(None))
    corners.check_points(post.copula_draws, np.median(u, 0)[places[0]], np.median(v, 0)[places[1]])

    parts = []
    for block in blocks(len(xs), len(u) * (len(ys) if crossed else 1), _BLOCK_NUMBERS):
        chances = scenario.chances(post.copula_draws, u[:, block], v if crossed else v[:, block], crossed=crossed)
        parts.append(np.array(Answer.from_draws(chances, level)))
    found = np.concatenate(parts, axis=1)[:, x_place * len(ys) + y_place if crossed else slice(None)]
    return Answer.of(*found.reshape(3, *asked.shape))


def return_period(
    post: Fitted,
    x: ArrayLike,
    y: ArrayLike,
    how: str = "and",
    *,
    per_year: float = 1,
    level: float = 0.9,
    side: Sides = "upper",
) -> Answer:
    """The mean number of years between exceedances.

    Parameters
    ----------
    x, y, how, level, side : as for `exceedance`
    per_year : how many rows a year has. Where extremes cluster, every row of a cluster counts as an exceedance.

    Returns
    -------
    An `Answer`. Its estimate inverts the mean probability, since the mean of the inverse can be infinite.

    Examples
    --------
    >>> post = jc.fit(jc.families.Gumbel(2.0).sample(200))
    >>> either, beyond, both = (post.return_period(0.9, 0.9, how).estimate for how in ("or", "kendall", "and"))
    >>> either < beyond < both
    True
    """
    per_year = checked_rate(per_year)
    return period_of(exceedance(post, x, y, how, level=level, side=side), per_year)


def period_of(chance: Answer, per_year: float) -> Answer:
    yearly = per_year * np.array([chance.estimate, chance.high, chance.low])
    with np.errstate(divide="ignore", over="ignore"):
        return Answer.of(*(1 / yearly))


def checked_rate(per_year: float) -> float:
    if not isinstance(per_year, numbers.Real) or not 0 < per_year < np.inf:
        raise ValueError(f"per_year must be a positive number of rows, not {per_year!r}")
    return float(per_year)
