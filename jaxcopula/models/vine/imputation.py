"""Rows on the copula's scale, with a point imputed for each value that is tied, censored or missing.

The later trees need points. Two sets are drawn, and their difference shows how much was imputed.
Arrays have the shape (columns, sets, rows).
"""

import numpy as np
from scipy import special

from jaxcopula._core.arrays import blocks
from jaxcopula.copulas.vine.ghk import simulate
from jaxcopula.copulas.vine.pairs import PairCopulas
from jaxcopula.copulas.vine.structure import Trees
from jaxcopula.data.dataset import Spans

_EDGE = 1e-10
_MOST_BLUR = 0.02  # the share of a column's variance that a Gaussian copula may fill in unchecked
_SWEEPS, _SWEEPS_IF_BLURRED = 6, 40
_RIDGE_ROWS = 2
_METROPOLIS_STEPS = 10
_BLOCK_NUMBERS = 2**14


def is_blurred(spans: Spans) -> bool:
    return bool(((spans.high - spans.low) ** 2).mean(1).max() > _MOST_BLUR)


def gaussian_imputation(spans: Spans, masses: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """By stochastic EM under a Gaussian copula, which keeps the dependence that random tie-breaking would dilute."""
    if (spans.low == spans.high).all():
        return spans.low[:, None]
    sweeps = _SWEEPS_IF_BLURRED if is_blurred(spans) else _SWEEPS
    return np.stack([_gaussian_set(spans, masses, sweeps, rng) for _ in range(2)], axis=1)


def refreshed(
    points: np.ndarray, spans: Spans, trees: Trees, pairs: PairCopulas, rng: np.random.Generator
) -> np.ndarray:
    """After Metropolis steps under this vine. The GHK simulator proposes each, from a random first column."""
    points = points.copy()
    for _ in range(_METROPOLIS_STEPS):
        order = trees.order(rng.permutation(trees.width).tolist())
        for rows in blocks(points.shape[2], points.shape[1], _BLOCK_NUMBERS):
            box = dict(enumerate(zip(spans.low[:, None, rows], spans.high[:, None, rows], strict=True)))
            current = points[..., rows]
            uniforms = rng.random(current.shape)
            proposed = simulate(trees, pairs, order, box, uniforms)
            staying = simulate(trees, pairs, order, box, uniforms, through=dict(enumerate(current))).log_weights
            accepted = rng.standard_exponential(staying.shape) > staying - proposed.log_weights
            for column, values in proposed.points.items():
                current[column, accepted] = values[accepted]
    return points


def _gaussian_set(spans: Spans, masses: np.ndarray, sweeps: int, rng: np.random.Generator) -> np.ndarray:
    low, high = special.ndtri(spans)
    scores, wide = special.ndtri(np.clip(rng.uniform(*spans), _EDGE, 1 - _EDGE)), spans.low < spans.high
    for _ in range(sweeps):
        covariance = (scores * masses) @ scores.T + _RIDGE_ROWS * np.eye(len(scores))
        sizes = np.sqrt(np.diag(covariance))
        precision = np.linalg.inv(covariance / np.outer(sizes, sizes))
        for axis in np.flatnonzero(wide.any(1)):
            rows, deviation = wide[axis], precision[axis, axis] ** -0.5
            mean = (scores[axis] - precision[axis] @ scores * deviation**2)[rows]
            bounds = (low[axis, rows] - mean) / deviation, (high[axis, rows] - mean) / deviation
            scores[axis, rows] = mean + deviation * _truncated_normal(*bounds, rng)
    return np.clip(special.ndtr(scores), *spans)


def _truncated_normal(low: np.ndarray, high: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Drawn in the lower tail and in logs, where the cdf keeps its digits."""
    mirrored = low > -high
    start, end = special.log_ndtr(np.where(mirrored, [-high, -low], [low, high]))
    drawn = special.ndtri_exp(end + np.log1p(rng.random(len(low)) * np.expm1(start - end)))
    return np.where(mirrored, -drawn, drawn)
