"""What the pairs of a vine's later trees learn from each other about their weak dependence.

Columns that share a cause leave many conditional correlations that are each too small to be found, yet all of one
sign. Shrinking each toward 0 would add up. So each is shrunk by empirical Bayes, toward what the others show.
Small errors of the pairs' shapes add up too, and so does a dependence that varies with what is given. One tilt of
all the later pairs makes good what they take from the columns' mean tau.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from jaxcopula._core.seeds import generator
from jaxcopula.copulas.vine.draws import VineDraws
from jaxcopula.copulas.vine.structure import Edge

# The prior of a correlation, in standard errors, mixes normals: each has a mean, a spread and a first count of pairs.
_MEANS, _SPREADS, _FIRST_COUNTS = np.transpose(
    [(0, 0, 2), (0, 2, 0.2), *((mean, 0.7, 0.2) for mean in (-1.5, 1.5)), (-3, 1.5, 0.1), (3, 1.5, 0.1), (0, 10, 0.2)]
)
_MEMORY = 0.6  # what a pair of one tree counts for in the next
_EM_STEPS = 30
_PAIRS_FOR_HALF = 6  # with fewer later pairs, a gap in tau is mostly their own noise
_SIMULATED_ROWS, _COMPARISONS = 2**14, 2**19
_PROBE, _MOST_TILT, _LEAST_RESPONSE, _RIDGE = 0.005, 0.05, 0.05, 1e-9
_STREAM = 76


class SharedPrior:
    """It is fitted to one tree after another."""

    def __init__(self) -> None:
        self._counts = np.zeros(len(_MEANS))

    def shrunk(self, scores: np.ndarray) -> np.ndarray:
        """The posterior means of the next tree's correlations, from their estimates. Both are in standard errors."""
        variances, gaps = 1 + _SPREADS**2, scores[:, None] - _MEANS[None]
        log_densities = -(gaps**2 / variances[None] + np.log(variances)[None]) / 2
        earlier, shares = _MEMORY * self._counts, np.zeros_like(gaps)
        for _ in range(_EM_STEPS):
            shares = special.softmax(log_densities + np.log(_FIRST_COUNTS + earlier + shares.sum(0))[None], axis=1)
        self._counts = earlier + shares.sum(0)
        return (shares * (scores[:, None] - gaps / variances[None])).sum(1)


def orientation(first_tree: Sequence[Edge], correlations: Sequence[float]) -> np.ndarray:
    """A sign for each column, with which every pair of the first tree has a positive correlation."""
    signs = np.zeros(len(first_tree) + 1)
    signs[0] = 1
    while not signs.all():
        for edge, correlation in zip(first_tree, correlations, strict=True):
            for known, other in ((edge.first, edge.second), (edge.second, edge.first)):
                signs[other] = signs[other] or signs[known] * np.copysign(1, correlation)
    return signs


def shared_tilt(
    vine: VineDraws, rows: np.ndarray, masses: np.ndarray, partials: dict[Edge, float], signs: dict[Edge, float]
) -> float:
    """What each later pair's correlation must gain, times its sign, for the vine to have the mean tau of its `rows`.

    `rows` (columns, n) have these `masses`. The pairs' `partials` correlations only tell how tau responds.
    """
    rng, (first, second) = generator(0, _STREAM), np.transpose([edge[:2] for edge in signs])

    def mean_of(taus: np.ndarray) -> float:
        return float(np.mean(taus[first, second] * np.array([*signs.values()])))

    def if_gaussian(tilt: float) -> float:
        moved = {edge: x + tilt * signs.get(edge, 0) * (1 - x**2) ** 2 / (1 + x**2) for edge, x in partials.items()}
        return mean_of(2 / np.pi * np.arcsin(_correlations(moved, len(rows)).clip(-1, 1)))

    simulated = vine.body.predictive_points(max(_SIMULATED_ROWS // vine.count, 1))
    gap = mean_of(_taus(rows, masses, rng)) - mean_of(_taus(simulated, np.ones(simulated.shape[1]), rng))
    response = (if_gaussian(_PROBE) - if_gaussian(0)) / _PROBE
    tilt = gap / max(response, _LEAST_RESPONSE) * len(signs) / (len(signs) + _PAIRS_FOR_HALF)
    return float(np.clip(tilt, -_MOST_TILT, _MOST_TILT))


def _taus(points: np.ndarray, masses: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Of every two columns of `points` (columns, n). Each row is compared with equally many others."""
    order = rng.permutation(len(masses))
    points, masses = points[:, order], masses[order]
    lags = range(1, min(len(masses) // 2, math.ceil(_COMPARISONS / len(masses))) + 1)
    total = np.zeros((len(points), len(points)))
    for lag in lags:
        signs = np.sign(points - np.roll(points, lag, axis=1))
        total += (signs * (masses * np.roll(masses, lag))[None]) @ signs.T
    return total / total.diagonal().max()


def _correlations(partials: dict[Edge, float], width: int) -> np.ndarray:
    """Those of a Gaussian vine, whose edges come tree after tree."""
    found = np.eye(width)
    for edge, partial in partials.items():
        given, own = sorted(edge.given), [edge.first, edge.second]
        across = found[np.ix_(given, own)]
        explained = across.T @ np.linalg.solve(found[np.ix_(given, given)] + _RIDGE * np.eye(len(given)), across)
        left = np.sqrt(np.prod(1 - explained.diagonal().clip(max=1)))
        found[own, own[::-1]] = explained[0, 1] + partial * left
    return found
