"""Quantiles, expected shortfalls and expectations under any joint law."""

import math

import numpy as np
from numpy.typing import ArrayLike

from jaxcopula.answers.answer import Answer
from jaxcopula.answers.outcomes import Of, Outcome
from jaxcopula.answers.questions import EXTRAPOLATE, checked_probabilities
from jaxcopula.answers.scenarios import Law, Rows, over_draws
from jaxcopula.answers.sides import is_upper
from jaxcopula.checks import ModelWarning, probability, warn
from jaxcopula.draws import bands

_LEAST_TAIL = 1e-10
_SENSITIVE = 0.5  # of an interval's width: what values beyond the data may change without a warning


def quantile(law: Law, q: ArrayLike, of: Of, level: float) -> Answer:
    shares, outcome, level = checked_probabilities(q), Outcome.parse(law, of), probability("level", level)
    if outcome.only is None:

        def quantiles(rows: Rows) -> np.ndarray:
            values, q = outcome.values(rows), shares.ravel()
            if len(rows.columns) == 2:
                return _weighted_quantiles(values.open, rows.weights, q)[None]
            found = np.where(
                values.unknown(rows, -1) > q, -np.inf, _weighted_quantiles(values.stretched, rows.weights, q)
            )
            return np.where(values.unknown(rows, 1) > 1 - q, np.inf, found)[None]

        draws = over_draws(law, quantiles, _depth(law, outcome, shares), None)[:, 0]
    else:
        every = np.arange(law.count)[:, None]
        draws = law.scales[outcome.only].quantile(shares.ravel(), every) + np.zeros(every.shape)
    parts = bands.median_and_bounds(draws, level)
    if (lost := np.isinf(parts[0])).any():
        raise ValueError(f"the {shares.ravel()[lost][0]:g} quantile of {outcome.name} is past the data; {EXTRAPOLATE}")
    if np.isinf(parts).any():
        warn(f"a bound on the quantile of {outcome.name} is outside the data, so infinite; {EXTRAPOLATE}", ModelWarning)
    return Answer.of(*parts.reshape(3, *shares.shape))


def expected_shortfall(law: Law, q: ArrayLike, of: Of, side: str, level: float) -> Answer:
    shares, outcome, level = checked_probabilities(q), Outcome.parse(law, of), probability("level", level)
    sign = 1 if is_upper(side) else -1
    tails = 1 - shares.ravel() if sign > 0 else shares.ravel()

    def shortfall(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        starts = _weighted_quantiles(sign * values, weights, 1 - tails)
        return sign * (starts + np.maximum(sign * values - starts[:, None], 0) @ weights / tails)

    def shortfalls(rows: Rows) -> np.ndarray:
        held, _, stretched = values = outcome.values(rows)
        found, unknown = shortfall(held, rows.weights), values.unknown(rows, sign) / tails
        return np.stack([found, found if stretched is held else shortfall(stretched, rows.weights), unknown])

    draws, moved, unknown = over_draws(law, shortfalls, _depth(law, outcome, shares), outcome.only).swapaxes(0, 1)
    infinite = outcome.diverges(law)[sign > 0]
    if not infinite.any() and (np.median(unknown, 0) > 0.5).any():
        raise ValueError(f"that tail of {outcome.name} lies mostly past the data; {EXTRAPOLATE}")
    parts = bands.median_and_bounds(np.where(infinite[:, None], sign * np.inf, draws), level)
    if infinite.any():
        parts[0] = sign * np.inf
        _warn_infinite(f"expected shortfall of {outcome.name}", infinite)
    elif (np.median(np.abs(moved - draws), 0) > _SENSITIVE * (parts[2] - parts[1])).any():
        _warn_sensitive(f"expected shortfall of {outcome.name}")
    return Answer.of(*parts.reshape(3, *shares.shape))


def expectation(law: Law, of: Of, level: float) -> Answer:
    outcome, level = Outcome.parse(law, of), probability("level", level)

    def means(rows: Rows) -> np.ndarray:
        held, far, stretched = outcome.values(rows)
        with np.errstate(invalid="ignore"):
            return np.array([rows.weights @ held, rows.weights @ stretched, (far != held).any()])

    draws, moved, open_ended = over_draws(law, means, 9, outcome.only).T
    negative, positive = outcome.diverges(law)
    low = bands.median_and_bounds(np.where(negative, -np.inf, np.where(positive, np.inf, draws)), level)[1]
    high = bands.median_and_bounds(np.where(positive, np.inf, np.where(negative, -np.inf, draws)), level)[2]
    estimate = sum(value for value, where in ((-math.inf, negative), (math.inf, positive)) if where.any())
    if estimate:
        _warn_infinite(f"expectation of {outcome.name}", negative | positive)
    elif np.median(np.abs(moved - draws)) > _SENSITIVE * (high - low) or (low == high and open_ended.any()):
        _warn_sensitive(f"expectation of {outcome.name}")
    return Answer(float(estimate or draws.mean()), float(low), float(high))


def _depth(law: Law, outcome: Outcome, shares: np.ndarray) -> int:
    """The log odds to which the rows must be dense, after checking that the fit reaches that far."""
    tails = np.minimum(shares, 1 - shares).ravel()
    if tails.min() < _LEAST_TAIL:
        raise ValueError(f"q must be at least {_LEAST_TAIL:g} from 0 and 1 here, since the answer is simulated")
    if outcome.only is None:
        law.check_reach(tails)
    return math.ceil(1 - math.log(tails.min()))


def _weighted_quantiles(values: np.ndarray, weights: np.ndarray, shares: np.ndarray) -> np.ndarray:
    order = values.argsort()
    return values[order[np.minimum(np.searchsorted(weights[order].cumsum(), shares), len(order) - 1)]]


def _warn_infinite(what: str, infinite: np.ndarray) -> None:
    warn(
        f"the {what} is infinite under {infinite.mean():.1%} of the draws, whose tails are too heavy for a mean; ask "
        "for a quantile, or cap the outcome",
        ModelWarning,
    )


def _warn_sensitive(what: str) -> None:
    warn(f"the {what} leaves out values beyond the data, which could well change it; {EXTRAPOLATE}", ModelWarning)
