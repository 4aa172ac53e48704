"""Rows from a vine within given boxes: candidates from the GHK simulator, resampled by their weights."""

import numpy as np

from jaxcopula._core.arrays import evenly
from jaxcopula._core.checks import ConvergenceWarning, warn
from jaxcopula.copulas.draws import Box
from jaxcopula.copulas.vine.ghk import Points, Simulated, simulate, weighted_points
from jaxcopula.copulas.vine.pairs import PairCopulas
from jaxcopula.copulas.vine.structure import Trees

_EFFECTIVE, _EFFECTIVE_EACH = 50, 4  # the effective size that a group's candidates should have: in all, and per row
_LEAST_EFFICIENCY = 1 / 500
_PILOT_ROWS, _PILOT_POINTS = 16, 2048


def candidates_needed(trees: Trees, pairs: PairCopulas, box: Box, members: int, rng: np.random.Generator) -> int:
    """For a group of rows that share a box, from a trial. Where the simulator is exact, none is spare."""
    some = evenly(next(iter(box.values()))[0].size, _PILOT_ROWS)
    trial = {axis: (low.reshape(-1, 1)[some], high.reshape(-1, 1)[some]) for axis, (low, high) in box.items()}
    simulated = _candidates(trees, pairs, trial, (len(some), _PILOT_POINTS), rng)
    weights = np.exp(simulated.log_weights - simulated.log_weights.max(1, keepdims=True))
    efficiency = np.quantile(weights.mean(1) ** 2 / (weights**2).mean(1), 0.1)
    if efficiency < _LEAST_EFFICIENCY:
        warn(
            "under the vine these conditions are so unlikely together that the sample follows them only roughly; give "
            "fewer columns, or pass a `structure` whose first tree joins the given ones",
            ConvergenceWarning,
        )
    return members + round(max(_EFFECTIVE, _EFFECTIVE_EACH * members) * (1 / max(efficiency, _LEAST_EFFICIENCY) - 1))


def _candidates(
    trees: Trees, pairs: PairCopulas, box: Box, shape: tuple[int, int], rng: np.random.Generator
) -> Simulated:
    return weighted_points(trees, pairs, box, lambda dimension: rng.random((dimension, *shape)), whole=True)


def drawn(
    trees: Trees, pairs: PairCopulas, box: Box, shape: tuple[int, int, int], candidates: int, rng: np.random.Generator
) -> Points:
    """Candidates for the columns up to the last given one are picked by weight, and the others then drawn exactly."""
    copies, groups, members = shape
    picked: Box = {}
    if box:
        repeated = {
            axis: (np.repeat(low[..., 0], candidates, 1), np.repeat(high[..., 0], candidates, 1))
            for axis, (low, high) in box.items()
        }
        simulated = _candidates(trees, pairs, repeated, (copies, groups * candidates), rng)
        chosen = _resampled(simulated.log_weights.reshape(-1, candidates), members, rng).reshape(copies, -1)
        picked = {axis: (u.ravel()[chosen],) * 2 for axis, u in simulated.points.items()}
    uniforms = rng.random((trees.width, copies, groups * members))
    return simulate(trees, pairs, trees.order(list(picked)), picked, uniforms).points


def _resampled(log_weights: np.ndarray, members: int, rng: np.random.Generator) -> np.ndarray:
    """Flat positions of so many from each row, by systematic resampling, which repeats as few as it can."""
    running = np.exp(log_weights - log_weights.max(1, keepdims=True)).cumsum(1)
    lift = np.arange(len(running))[:, None]
    targets = (np.arange(members) + rng.random(lift.shape)) / members
    return np.searchsorted((running / running[:, -1:] + 2 * lift).ravel(), targets + 2 * lift)
