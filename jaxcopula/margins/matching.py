"""Put the draws of the margins' laws in an order that makes their errors as dependent as the data.

The resamples of the rows have that dependence, and go with the copula's draws. Each law's draws are reordered to follow
the effect that the resamples would have on it, which changes no margin's own posterior.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxcopula.arrays import slices
from jaxcopula.margins.empirical import Empirical
from jaxcopula.margins.laws import Tail

# A few extreme rows decide a return level, and one sample shows only about 0.7 of the correlation that such levels have
# over repeated samples. This factor, set from simulation, restores it.
GAIN = 1.5
_MOST_CORRELATION = 0.97
_EMPHASIS = 9  # on the return level, since a match cannot be close in every direction
_AT_ONCE = 200
_FEWEST_DRAWS = 10


class _Effects(NamedTuple):
    """In coordinates in which the law's draws have unit covariance."""

    drawn: np.ndarray  # (draws, 3)
    resampled: np.ndarray
    direction: np.ndarray  # in which a return level just beyond the data grows

    @property
    def level(self) -> np.ndarray:
        return self.resampled @ self.direction


def matched(tails: Sequence[Tail], bodies: Sequence[Empirical]) -> list[Tail]:
    count = len(bodies[0].by_rank.values)
    if not tails or count < _FEWEST_DRAWS or any(len(tail.shape) != count for tail in tails):
        return list(tails)
    effects = [_effects(tail, bodies[tail.axis]) for tail in tails]
    levels = _drawn_together(np.array([one.level for one in effects]), np.array([tail.axis for tail in tails]))
    return [_reordered(*each) for each in zip(tails, effects, levels, strict=True)]


def _effects(tail: Tail, body: Empirical) -> _Effects:
    (weights, values), draw = body.resampled(), np.arange(len(tail.shape))
    inside = np.full(len(values), True) if tail.law == "gev" else tail.holds(values)
    drawn = _whitened(np.column_stack([tail.location, np.log(tail.scale), tail.shape]))
    # Reweighting a value moves the posterior mean by the covariance of the parameters with its log density.
    influence = np.nan_to_num(tail.log_density(values[inside], draw[:, None]), posinf=0, neginf=0).T @ drawn
    resampled = _whitened((weights[:, inside] / weights[:, inside].sum(1, keepdims=True)) @ influence)
    ranks = tail.value(np.array(np.log(2 * tail.count)), draw).argsort().argsort()
    direction = (ranks - ranks.mean()) @ drawn
    return _Effects(drawn, resampled, direction / np.linalg.norm(direction))


def _drawn_together(levels: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """Standardised series, changed as little as gives those of different `axes` `GAIN` times their correlation."""

    def power(matrix: np.ndarray, exponent: float) -> np.ndarray:
        sizes, directions = np.linalg.eigh(matrix)
        return directions * np.maximum(sizes, 1e-9) ** exponent @ directions.T

    now = levels @ levels.T / levels.shape[1]
    free = (axes[:, None] != axes) & (np.abs(now) < _MOST_CORRELATION)
    wanted = np.where(free, np.clip(GAIN * now, -_MOST_CORRELATION, _MOST_CORRELATION), now)
    return power(wanted, 0.5) @ power(now, -0.5) @ levels


def _reordered(tail: Tail, effects: _Effects, level: np.ndarray) -> Tail:
    from scipy.optimize import linear_sum_assignment  # slow to load

    aims = effects.resampled + np.outer(_EMPHASIS * level - effects.level, effects.direction)
    order = np.arange(len(aims))
    for block in slices(len(aims), _AT_ONCE):
        order[block] = block.start + linear_sum_assignment(aims[block] @ effects.drawn[block].T, maximize=True)[1]
    return replace(tail, location=tail.location[order], scale=tail.scale[order], shape=tail.shape[order])


def _whitened(points: np.ndarray) -> np.ndarray:
    """Centred, with unit covariance and turned as little as that allows. A constant column becomes 0."""
    centred = (points - points.mean(0)) * (np.ptp(points, axis=0) > 0)
    left, sizes, right = np.linalg.svd(centred / np.maximum(centred.std(0), 1e-300), full_matrices=False)
    return (left * (sizes > 1e-9 * sizes[0])) @ right * np.sqrt(len(points))
