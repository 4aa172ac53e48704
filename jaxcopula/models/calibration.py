"""All that is done to draws after sampling, so that intervals cover. docs/statistical-model.md gives the reasons.

Variance inflation spreads draws more widely than the posterior does. Rank reordering decides which draws of separate
posteriors go together, and changes none of those posteriors. Every constant here was set from simulated coverage.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxcopula._core.arrays import in_order_of, read_only, slices
from jaxcopula.copulas import measures
from jaxcopula.copulas.bases import Basis
from jaxcopula.copulas.pair_draws import PairDraws
from jaxcopula.margins.empirical import Empirical
from jaxcopula.margins.extreme.distributions import Tail

# --- The smooth prior's bands. Its allowance for the error of ranks is part of its kernel, in `smooth/ranks.py`.

# A bump or an empty region can be too small for the rows to reveal, yet leave a band that must hold everywhere. So it
# makes room for the empirical copula of this many times the rows, which is a third of the standard error.
BAND_ROWS = 9


def band_error(u: np.ndarray, v: np.ndarray, rows: float) -> np.ndarray:
    """The empirical copula's standard error under independence, from so many `rows`."""
    return np.sqrt(u * (1 - u) * v * (1 - v) / rows) if rows else np.zeros_like(u)


# --- Extreme-value margins.

# A joint probability is near the smaller of two uncertain ones, which an exact posterior puts too low. The sampler
# spreads its draws by this factor, in its own coordinates, where that keeps the data inside the support.
TAIL_INFLATION = 1.1
# A few extreme rows decide a return level, and one sample shows only about 0.7 of the correlation that such levels have
# over repeated samples. This factor restores it. Saved fits are reordered on loading, so it is part of their format.
GAIN = 1.5
_MOST_CORRELATION = 0.97
_EMPHASIS = 9  # on the return level, since a match cannot be close in every direction
_AT_ONCE = 200
_FEWEST_DRAWS = 10


def tail_inflation(calibrate: bool) -> float:
    return TAIL_INFLATION if calibrate else 1.0


class _Effects(NamedTuple):
    """In coordinates in which the tail's draws have unit covariance."""

    drawn: np.ndarray  # (draws, 3)
    resampled: np.ndarray
    direction: np.ndarray  # in which a return level just beyond the data grows

    @property
    def level(self) -> np.ndarray:
        return self.resampled @ self.direction


def reordered_tails(tails: Sequence[Tail], bodies: Sequence[Empirical], gain: float) -> list[Tail]:
    """With their draws in an order that makes their errors as dependent as the data.

    The resamples of the rows have that dependence, and go with the copula's draws. So each tail's draws follow the
    effect that the resamples would have on it.
    """
    count = len(bodies[0].by_rank.values)
    if not tails or count < _FEWEST_DRAWS or any(len(tail.shape) != count for tail in tails):
        return list(tails)
    effects = [_effects(tail, bodies[tail.axis]) for tail in tails]
    levels = _drawn_together(np.array([one.level for one in effects]), np.array([tail.axis for tail in tails]), gain)
    return [_reordered(*each) for each in zip(tails, effects, levels, strict=True)]


def _effects(tail: Tail, body: Empirical) -> _Effects:
    (weights, values), draw = body.resampled(), np.arange(len(tail.shape))
    inside = tail.holds(values) & ~np.isin(values, tail.support.atoms)
    drawn = _whitened(np.column_stack([tail.location / tail.scale[0], np.log(tail.scale), tail.shape]))
    # Reweighting a value moves the posterior mean by the covariance of the parameters with its log density.
    influence = np.nan_to_num(tail.log_density(values[inside], draw[:, None]), posinf=0, neginf=0).T @ drawn
    resampled = _whitened((weights[:, inside] / weights[:, inside].sum(1, keepdims=True)) @ influence)
    ranks = tail.value(np.array(np.log(2 * tail.count)), draw).argsort().argsort()
    direction = (ranks - ranks.mean()) @ drawn
    return _Effects(drawn, resampled, direction / np.linalg.norm(direction))


def _drawn_together(levels: np.ndarray, axes: np.ndarray, gain: float) -> np.ndarray:
    """Standardised series, changed as little as gives those of different `axes` `gain` times their correlation."""

    def power(matrix: np.ndarray, exponent: float) -> np.ndarray:
        sizes, directions = np.linalg.eigh(matrix)
        return directions * np.maximum(sizes, 1e-9) ** exponent @ directions.T

    now = levels @ levels.T / levels.shape[1]
    free = (axes[:, None] != axes) & (np.abs(now) < _MOST_CORRELATION)
    wanted = np.where(free, np.clip(gain * now, -_MOST_CORRELATION, _MOST_CORRELATION), now)
    return power(wanted, 0.5) @ power(now, -0.5) @ levels


def _reordered(tail: Tail, effects: _Effects, level: np.ndarray) -> Tail:
    from scipy.optimize import linear_sum_assignment  # slow to load

    aims = effects.resampled + np.outer(_EMPHASIS * level - effects.level, effects.direction)
    order = np.arange(len(aims))
    for block in slices(len(aims), _AT_ONCE):
        costs = _reduced_costs(aims[block], effects.drawn[block], effects.direction)
        order[block] = block.start + linear_sum_assignment(costs)[1]
    return replace(tail, location=tail.location[order], scale=tail.scale[order], shape=tail.shape[order])


def _reduced_costs(aims: np.ndarray, drawn: np.ndarray, direction: np.ndarray) -> np.ndarray:
    """Of each pairing, less a price for each row and column. Prices change no match, but good ones make it quick.

    These would be exact if only the `direction` counted, along which both would simply be sorted.
    """
    wanted, along = np.sort(aims @ direction), drawn @ direction
    by_rank = np.cumsum(np.diff(np.sort(along), prepend=0) * wanted)
    costs = by_rank[along.argsort().argsort()] + ((drawn**2).sum(1) - along**2) / 2 - aims @ drawn.T
    costs -= costs.min(1, keepdims=True)
    return costs - costs.min(0)


def _whitened(points: np.ndarray) -> np.ndarray:
    """Centred, with unit covariance and rotated as little as that allows. A constant column becomes 0."""
    centred = (points - points.mean(0)) * (np.ptp(points, axis=0) > 0)
    left, sizes, right = np.linalg.svd(centred / np.maximum(centred.std(0), 1e-300), full_matrices=False)
    return (left * (sizes > 1e-9 * sizes[0])) @ right * np.sqrt(len(points))


# --- A vine's pairs: which of their draws go together.

SHARED_LOADING, _TUNED_WIDTH = 0.5, 5  # of each pair's error on the one that all share, up to this many columns
_CORNER = 0.02  # the side of the squares that stand for a pair's tails
_MOST_FGM = 0.99


def standardised(values: np.ndarray) -> np.ndarray:
    """Each column with a root mean square of 1, unless it is all zeros."""
    return values / np.sqrt(np.mean(values**2, axis=0) + 1e-100)


def coupled(errors: np.ndarray, directions: np.ndarray, shared: np.ndarray, width: int) -> np.ndarray:
    """The `errors` (pairs, draws), with a `shared` one that runs in each pair's direction of dependence.

    Resamples do not see the prior's shrinkage or a wrong structure, which weaken all pairs' joint tails at once. The
    shared error adds up over the pairs, so the loading falls as the table's `width` grows.
    """
    loading = SHARED_LOADING * min(1, _TUNED_WIDTH / width)
    return np.sqrt(1 - loading**2) * errors + loading * np.outer(directions, shared)


def pair_order(draws: PairDraws, errors: np.ndarray) -> np.ndarray:
    """The order that puts the more concordant draws at the larger `errors`. The body and the corners count equally."""
    parts = draws.body.evaluate(_concordances).reshape(-1, 2)
    return read_only(in_order_of(errors, standardised(parts - parts.mean(0)).sum(1)))


def fgm_parameters(rho: float, seen: float, standard_error: float, errors: np.ndarray) -> np.ndarray:
    """For a pair that is too weak to be fitted: about Spearman's `rho`, and wide enough to reach what was `seen`."""
    return tilted_fgm(3 * np.hypot(standard_error, seen - rho) * errors, rho)


def tilted_fgm(thetas: np.ndarray, tilt: float) -> np.ndarray:
    """With so much added to their Spearman's rho."""
    return read_only(np.clip(thetas + 3 * tilt, -_MOST_FGM, _MOST_FGM))


def _concordances(basis: Basis, masses: np.ndarray) -> np.ndarray:
    """Spearman's rho, and the sum of the cdf near the four corners, which grows with the diagonal ones' mass."""
    first, second = np.meshgrid([_CORNER, 1 - _CORNER], [_CORNER, 1 - _CORNER])
    corners = measures.cdf(basis, masses, first.ravel(), second.ravel()).sum(-1)
    return np.stack([measures.spearman_rho(basis, masses), corners], axis=-1)
