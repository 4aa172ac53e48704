"""The shorter forms of questions to a fit of one column, which need not name it."""

from collections.abc import Mapping

from numpy.typing import ArrayLike

from jaxcopula.models.record import Record
from jaxcopula.posterior.answers import events, risk
from jaxcopula.posterior.answers.answer import Answer
from jaxcopula.posterior.answers.outcomes import Of
from jaxcopula.posterior.answers.questions import ByColumn, Stated

Limit = ArrayLike | Stated


def quantile(
    fit: Record, q: ArrayLike, of: Of = 1, *, level: float = 0.9, above: Limit = None, below: Limit = None
) -> Answer:
    """`Posterior.quantile` of the column, or `of` a function of it. `above` and `below` are values of the column."""
    return risk.quantile(fit, q, of, level=level, above=_stated(above), below=_stated(below))


def return_level(
    fit: Record,
    period: ArrayLike,
    of: Of = 1,
    *,
    per_year: float | None = None,
    side: str | None = None,
    level: float = 0.9,
) -> Answer:
    """`Posterior.return_level`, on the side of the column's extremes unless another is named."""
    return risk.return_level(fit, period, of, per_year=per_year, side=side or extreme_side(fit), level=level)


def expected_shortfall(
    fit: Record,
    q: ArrayLike,
    of: Of = 1,
    *,
    side: str = "upper",
    level: float = 0.9,
    above: Limit = None,
    below: Limit = None,
) -> Answer:
    """`Posterior.expected_shortfall` of the column, or `of` a function of it."""
    return risk.expected_shortfall(fit, q, of, side=side, level=level, above=_stated(above), below=_stated(below))


def expectation(fit: Record, of: Of = 1, *, level: float = 0.9, above: Limit = None, below: Limit = None) -> Answer:
    """`Posterior.expectation` of the column, or `of` a function of it, such as a layer."""
    return risk.expectation(fit, of, level=level, above=_stated(above), below=_stated(below))


def exceedance(
    fit: Record,
    thresholds: ArrayLike | ByColumn[ArrayLike],
    *,
    level: float = 0.9,
    side: str = "upper",
    above: Limit = None,
    below: Limit = None,
) -> Answer:
    """P(X > x) at each of the `thresholds`, or P(X <= x) on the lower `side`."""
    asked = _stated(thresholds) or {}
    return events.exceedance(fit, asked, level=level, side=side, above=_stated(above), below=_stated(below))


def return_period(
    fit: Record,
    thresholds: ArrayLike | ByColumn[ArrayLike],
    *,
    per_year: float | None = None,
    level: float = 0.9,
    side: str | None = None,
) -> Answer:
    """The mean years between values past each of the `thresholds`, by default on the side of the column's extremes."""
    asked = _stated(thresholds) or {}
    return events.return_period(fit, asked, per_year=per_year, level=level, side=side or extreme_side(fit))


def extreme_side(fit: Record, axis: int = 0) -> str:
    """The lower one for a column of minima, or one that has only a lower tail."""
    own = [tail for tail in fit.tails if tail.axis == axis]
    return "lower" if own and all(tail.sign < 0 for tail in own) else "upper"


def _stated(value: Limit) -> Stated:
    return value if value is None or isinstance(value, Mapping) else {1: value}
