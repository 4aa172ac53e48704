"""The Bayesian bootstrap of two margins.

Half a row more lies beyond each end, so F(x) is Beta(k + 1/2, n - k + 1/2) at rank k.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from jaxcopula.arrays import slices
from jaxcopula.data.marginal import Marginal, cuts_at, product_limit
from jaxcopula.effective import margin_effects
from jaxcopula.margins.base import Source
from jaxcopula.seeds import generator

_STREAM = 61
_BLOCK = 256
_SETTLED = 0.005  # over the root of n, so far inside the spread of the draws


class _Axis(NamedTuple):
    """A column's values pooled between cuts, with one more cell beyond each end."""

    marginal: Marginal
    cuts: np.ndarray
    slots: np.ndarray  # for each row, 3 times its cell plus its kind; a missing value has the slot after the last

    @property
    def cells(self) -> int:
        return len(self.cuts) + 1


def margin_draws(
    source: Source, marginals: Sequence[Marginal], wanted: Sequence[Sequence[int]]
) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each column, knots on the scale of ranks, and the cdf at them (draws, knots).

    Both margins share the rows' weights, since their errors are as dependent as the data. Rows are pooled between
    knots that crowd toward the ends, so the cost stops growing with n and no answer depends on what else is asked.
    The margins' errors also go with the copula's, so the resamples are matched to the draws in the order of
    Spearman's rho, which changes the law of neither.

    A row may lack one value. `wanted` has further counts of exact rows, for each column, at which there must be knots.
    """
    rho, rng, design, n = source.rho(), generator(source.seed, _STREAM), source.design, len(source.rows)
    axes = list(map(_axis, source.rows.T, marginals, wanted))
    width = 3 * axes[1].cells + 1
    pools, members = np.unique(axes[0].slots * width + axes[1].slots, return_inverse=True)
    slots = divmod(pools, width)
    # A pool's weight has the mean and the variance that its rows' would have together.
    means = np.bincount(members, design.masses(n))
    units = np.bincount(members, design.masses(n) ** 2 / design.counts(n)) / means

    tallies = [np.zeros((len(rho), axis.cells, 3)) for axis in axes]
    halves = [rng.standard_gamma(0.5, (len(rho), axis.cells)) for axis in axes]
    resampled_rho = np.empty(len(rho))
    for block in slices(len(rho), _BLOCK):
        weights = units * rng.standard_gamma(means / units, (block.stop - block.start, len(pools)))
        scores = []
        for tally, own in zip(tallies, slots, strict=True):
            tally[block] = _tally(weights, own, tally.shape[1])
            scores.append(np.pad(_rank_scores(tally[block].sum(2)), ((0, 0), (0, 1)))[:, own // 3])
        resampled_rho[block] = (weights * scores[0] * scores[1]).sum(1)
    matched = resampled_rho.argsort()[rho.argsort(kind="stable").argsort()]

    found = []
    for place, (axis, tally, half, own) in enumerate(zip(axes, tallies, halves, slots, strict=True)):
        usual, squares = _tally(np.array([means, means * units]), own, axis.cells)
        for end, neighbour in ((0, 1), (-1, -2)):
            tally[:, end, 0] = half[:, end] * squares[neighbour, 0] / usual[neighbour, 0]
        cdfs = _cdfs(_laws(tally[matched], usual, axis))
        ranks, total = axis.marginal.ranks[axis.cuts], axis.marginal.total
        if design.times is not None:
            cdfs = _stretched(cdfs, margin_effects(source.rows, design, place, ranks / total))
        found.append((np.concatenate([[-1], ranks, [total + 1]]), cdfs))
    return found


def _axis(column: np.ndarray, marginal: Marginal, wanted: Sequence[int]) -> _Axis:
    n = marginal.rows.sum()
    from_end = np.concatenate([np.geomspace(1, n / 2, 24), np.linspace(0, n / 2, 17)])
    cuts = cuts_at(marginal.rows, np.concatenate([from_end, n - from_end, wanted]))
    slots = np.full(len(column), 3 * (len(cuts) + 1))
    slots[~np.isnan(column)] = 3 * np.searchsorted(cuts, marginal.cells) + marginal.flags % 3
    return _Axis(marginal, cuts, slots)


def _tally(weights: np.ndarray, slots: np.ndarray, cells: int) -> np.ndarray:
    """From the pools' weights to those of each cell's exact, right-censored and left-censored rows."""
    return np.array([np.bincount(slots, one, 3 * cells + 1)[:-1] for one in weights]).reshape(-1, cells, 3)


def _laws(tallies: np.ndarray, usual: np.ndarray, axis: _Axis) -> np.ndarray:
    """Each draw's masses. Pooling loses the order of censored and exact values in a cell, which a factor makes good."""
    if not axis.marginal.flags.any():
        return tallies[..., 0]
    fine = np.add.reduceat(axis.marginal.law, np.append(0, axis.cuts + 1)) / axis.marginal.total
    settled = _SETTLED / np.sqrt(axis.marginal.total)

    def estimate(tally: np.ndarray) -> np.ndarray:
        exact, right, left = np.moveaxis(tally, -1, 0).copy()
        return product_limit(exact, right, left, settled)

    pooled = estimate(usual)
    factors = np.divide(fine, pooled, out=np.ones_like(fine), where=np.minimum(fine, pooled) > 1e-9)
    return estimate(tallies) * factors


def _stretched(cdfs: np.ndarray, effects: np.ndarray) -> np.ndarray:
    """With `effects` times the variance at each inner knot, in log odds."""
    log_odds = special.logit(np.clip(cdfs[:, 1:-1], 1e-15, 1 - 1e-15))
    centre = special.logit(cdfs[:, 1:-1].mean(0))
    inner = special.expit(np.sort(centre + np.sqrt(effects) * (log_odds - centre), axis=1))
    return np.column_stack([cdfs[:, 0], np.clip(inner, 1e-15, 1 - 1e-15), cdfs[:, -1]])


def _rank_scores(masses: np.ndarray) -> np.ndarray:
    """The centred mid-rank of each cell, scaled so that its weighted squares sum to one."""
    centred = masses.cumsum(1) - (masses + masses.sum(1, keepdims=True)) / 2
    return centred / np.sqrt((masses * centred**2).sum(1, keepdims=True))


def _cdfs(masses: np.ndarray) -> np.ndarray:
    totals = np.pad(masses.cumsum(1), ((0, 0), (1, 0)))
    return totals / totals[:, -1:]
