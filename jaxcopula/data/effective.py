"""The effective sample size of weighted or serially dependent rows, for the copula and for each part of a margin.

Each estimate is nearly a mean of one score for each row. Its design effect is the variance of that mean under the
rows' weights and order, over what it would be without them. The constants were set from simulated coverage.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from jaxcopula import diagnostics
from jaxcopula.data.dataset import Dataset
from jaxcopula.data.design import Design
from jaxcopula.data.marginal import Marginal
from jaxcopula.data.ranks import pseudo_observations

ESTIMATION_INFLATION = (
    8.0  # over the count of independent stretches: what a design effect gains for being an estimate itself
)
MEMORY_INFLATION = 25.0  # the same for a long memory, which a series that missed its wild spells understates
LEAST_ROWS = 3.0
_PROBES = special.expit(np.linspace(-4.5, 4.5, 9))
_CLEAR_MEMORY = 0.25  # a sum of autocorrelations
_SHORT_MEMORY, _MEMORY_WINDOW = 15, 6  # lags
_FEWEST_BEYOND = 10  # rows past a probe


def effective_rows(rows: Dataset) -> float:
    """For the strength of dependence, before any loss to censoring."""
    n, design, total = len(rows), rows.complete_design, float(rows.total)
    least = min(LEAST_ROWS, total)
    if design.weights is None and design.times is None:
        return max(total / rows.inflation, least)
    u, v = (rows.marginal(axis).scores() for axis in (0, 1))
    scores = np.array(
        [correlation_score(scale(u), scale(v), design.masses(n)) for scale in (np.asarray, special.ndtri)]
    )
    effect = float(np.mean(weights_effect(scores, design) * serial_effect(scores, design, np.array([u, v]))))
    return max(total / effect / rows.inflation, least)


def weights_effect(scores: np.ndarray, design: Design) -> np.ndarray:
    """For each series of `scores`, (k, n).

    The few rows that weigh most decide it, so it is held part of the way to Kish's, which ignores the scores.
    """
    if design.weights is None:
        return np.ones(len(scores))
    counts = design.counts(scores.shape[1])
    weights = design.weights / np.average(design.weights, weights=counts)
    squares = _centred(scores, counts * weights) ** 2 + 1e-200
    own, kish = squares @ (counts * weights**2) / (squares @ (counts * weights)), np.average(weights**2, weights=counts)
    effect = np.maximum(own, np.sqrt(own * kish))
    return effect * (1 + ESTIMATION_INFLATION * (kish - 1) / counts.sum())


def serial_effect(scores: np.ndarray, design: Design, columns: np.ndarray) -> np.ndarray:
    """Twice the sum of each series' autocorrelations plus 1, as far as Geyer's rule finds any; at least 1.

    That rule stops too soon where a memory is long and faint, as under volatility clustering. The volatility of the
    `columns`, on the copula's scale, shows that memory more clearly, so the autocorrelations are also fitted to its.
    A series that is many times longer than that memory bounds the fit by its own sum.
    """
    if design.times is None:
        return np.ones(len(scores))
    n, order = scores.shape[1], design.times.argsort()
    series = (_centred(scores, design.masses(n)) * design.masses(n))[:, order]
    effect = np.nan_to_num(diagnostics.autocorrelation_time(series), nan=1)
    memory = _memory(np.abs(special.ndtri(columns)).mean(0)[order])
    if memory.sum() > _CLEAR_MEMORY + 2 * np.sqrt(len(memory) / n):
        own = _autocorrelations(series)[:, : len(memory)]
        shares = own @ memory / (memory @ memory)
        inflation = 1 + MEMORY_INFLATION * max(len(memory) - _SHORT_MEMORY, 0) / n
        fitted = 1 + 2 * shares * memory.sum() * inflation
        if (error := np.sqrt(4 * len(memory) / n)) < 0.5:  # the relative one, of a plain sum over so many lags
            fitted = np.minimum(fitted, np.maximum(1 + 2 * own.sum(1), effect) / (1 - 2 * error))
        effect = np.maximum(effect, fitted)
    effect = np.clip(effect, 1, n / LEAST_ROWS)
    return effect * (1 + ESTIMATION_INFLATION * (effect - 1) / n)


def count_effect(sets: np.ndarray, rows: Dataset) -> float:
    """A generous design effect on a count of rows, from whether each row is in some `sets` (k, n) around that one.

    The count itself may be 0, and then shows nothing of how its rows would cluster or what they would weigh.
    """
    design, effect = rows.complete_design, 1.0
    if design.weights is not None:
        effect = float(design.weights[sets.any(0) | ~sets.any()].max())
    if design.times is not None:
        columns = np.nan_to_num(pseudo_observations(rows.values).T, nan=0.5)
        varied = np.concatenate([1.0 * sets[np.ptp(1 * sets, axis=1) > 0], columns])
        effect *= float(serial_effect(varied, replace(design, weights=None), columns).max())
    return max(effect, 1.0)


def margin_effects(rows: np.ndarray, design: Design, axis: int, shares: np.ndarray) -> np.ndarray:
    """The serial effect on a column's cdf where it reaches `shares`. Extremes cluster less than the body does.

    Two columns that swell together err together, so the effect on the sum of their cdfs counts if it is larger.
    """
    design, columns = _columns(rows, design, axis)
    u, v = columns
    probes = _PROBES[np.minimum(_PROBES, 1 - _PROBES) * len(u) >= min(_FEWEST_BEYOND, len(u) / 3)]
    own, other = (1.0 * (each[None] <= probes[:, None]) for each in (u, v if (u - 0.5) @ (v - 0.5) > 0 else 1 - v))
    varied = np.ptp(own, axis=1) > 0
    if not varied.any():
        return np.full(len(shares), serial_effect(u[None], design, columns)[0])
    effects = serial_effect(np.concatenate([own[varied], (own + other)[varied]]), design, columns)
    logs = np.log(effects.reshape(2, -1).max(0))
    smoothed = np.convolve(np.pad(logs, 1, "edge"), [0.25, 0.5, 0.25], "valid")
    return np.exp(np.interp(shares, probes[varied], np.maximum(logs, smoothed)))


def tail_effect(rows: np.ndarray, design: Design, axis: int, inside: np.ndarray, sign: int) -> float:
    """On the tail with this `sign`, which is fitted to the values `inside`, of those that are present.

    The scores are those of an exponential tail's scale and shape. How many values the tail has is the bootstrap's part.
    """
    design, columns = _columns(rows, design, axis)
    heights = -np.log(1 - columns[0] if sign > 0 else columns[0])
    excess = heights - heights[inside].min()
    scores = [np.where(inside, score - score[inside].mean(), 0) for score in (excess, excess**2 / 2 - excess)]
    effect = serial_effect(np.array(scores), design, columns).max()
    return float(effect * weights_effect(heights[None, inside], design.take(inside))[0])


def _columns(rows: np.ndarray, design: Design, axis: int) -> tuple[Design, np.ndarray]:
    """At the rows where one column is present, it and then the one most like it, on the copula's scale."""
    present, columns = ~np.isnan(rows.T), np.full(rows.T.shape, 0.5)
    for each in range(len(columns)):
        columns[each, present[each]] = Marginal.of(rows, design, each).scores()
    likeness = np.abs((columns - 0.5) @ (columns[axis] - 0.5))
    likeness[axis] = -1
    return design.take(present[axis]), columns[[axis, likeness.argmax()]][:, present[axis]]


def _autocorrelations(series: np.ndarray) -> np.ndarray:
    """From the first lag on."""
    covariances = diagnostics.autocovariances(series[..., None, :])
    return covariances[..., 1:] / np.maximum(covariances[..., :1], 1e-200)


def _memory(series: np.ndarray) -> np.ndarray:
    """Its autocorrelations, until some in a row have no positive sum."""
    found = _autocorrelations(series)
    ahead = np.convolve(found, np.ones(_MEMORY_WINDOW))[_MEMORY_WINDOW - 1 :]
    return found[: np.argmax(np.append(ahead, 0) <= 0)]


def _centred(scores: np.ndarray, masses: np.ndarray) -> np.ndarray:
    return scores - np.average(scores, -1, masses, keepdims=True)


def correlation_score(x: np.ndarray, y: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """Each row's influence on the correlation, with the means and variances estimated too."""
    centred = _centred(np.array([x, y]), masses)
    x, y = centred / np.sqrt(np.average(centred**2, 1, masses, keepdims=True))
    return x * y - np.average(x * y, weights=masses) * (x**2 + y**2) / 2
