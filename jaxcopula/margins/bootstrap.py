"""The Bayesian bootstrap of the margins.

Half a row more lies beyond each end, so F(x) is Beta(k + 1/2, n - k + 1/2) at rank k.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from jaxcopula._core.arrays import in_order_of, slices
from jaxcopula._core.seeds import generator
from jaxcopula.data.effective import margin_effects
from jaxcopula.data.marginal import Marginal, cuts_at, product_limit
from jaxcopula.margins.base import Resamples, Source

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


class _Tallied(NamedTuple):
    """One column's cells, with the weight of their exact, right-censored and left-censored rows along a last axis."""

    drawn: np.ndarray  # (draws, cells, 3)
    usual: np.ndarray  # (cells, 3) the mean of that
    squares: np.ndarray  # and its variance


def margin_draws(
    source: Source, marginals: Sequence[Marginal], wanted: Sequence[Sequence[int]]
) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each column, knots on the scale of ranks, and the cdf at them (draws, knots).

    The margins share the rows' weights, since their errors are as dependent as the data. Rows are pooled between knots
    that crowd toward the ends, so the size stops growing with n and no answer depends on what else is asked.

    A row may lack values. `wanted` has further counts of exact rows, for each column, at which there must be knots.
    """
    coupling, rng, design = source.coupling, generator(source.seed, _STREAM), source.design
    axes = list(map(_axis, source.rows.T, marginals, wanted))
    rho = np.zeros(coupling.draws) if isinstance(coupling, Resamples) else coupling()
    halves = [rng.standard_gamma(0.5, (len(rho), axis.cells)) for axis in axes]
    tallied, order = _shared(coupling, axes) if isinstance(coupling, Resamples) else _matched(source, axes, rho, rng)

    found = []
    for place, (axis, (tally, usual, squares), half) in enumerate(zip(axes, tallied, halves, strict=True)):
        for end, neighbour in ((0, 1), (-1, -2)):
            tally[:, end, 0] = half[:, end] * squares[neighbour, 0] / usual[neighbour, 0]
        cdfs = _cdfs(_pmfs(tally[order], usual, axis))
        ranks, total = axis.marginal.ranks[axis.cuts], axis.marginal.total
        if design.times is not None:
            cdfs = _stretched(cdfs, margin_effects(source.rows, design, place, ranks / total))
        found.append((np.concatenate([[-1], ranks, [total + 1]]), cdfs))
    return found


def _shared(resamples: Resamples, axes: Sequence[_Axis]) -> tuple[list[_Tallied], np.ndarray]:
    """The tallies under these very weights, which keep their order."""
    moments = np.array([resamples.masses, resamples.masses**2])
    tallied = [_untallied(resamples.draws, moments, axis.slots, axis.cells) for axis in axes]
    for block, weights in resamples.weights():
        for tally, axis in zip(tallied, axes, strict=True):
            tally.drawn[block] = _tally(weights, axis.slots, axis.cells)
    return tallied, np.arange(resamples.draws)


def _matched(
    source: Source, axes: Sequence[_Axis], rho: np.ndarray, rng: np.random.Generator
) -> tuple[list[_Tallied], np.ndarray]:
    """Two columns' tallies, and the resample for each draw of their copula.

    The margins' errors go with the copula's, so the two are matched in the order of Spearman's rho, which changes the
    distribution of neither. Rows that lie in the same two cells get one weight, so the cost stops growing with n.
    """
    if len(axes) == 1:  # pooled in the same way, with nothing to match
        tallied, _ = _matched(source, [axes[0]] * 2, rho, rng)
        return tallied[:1], np.arange(len(rho))
    design, n, width = source.design, len(source.rows), 3 * axes[1].cells + 1
    pools, members = np.unique(axes[0].slots * width + axes[1].slots, return_inverse=True)
    slots = divmod(pools, width)
    # A pool's weight has the mean and the variance that its rows' would have together.
    means = np.bincount(members, design.masses(n))
    units = np.bincount(members, design.masses(n) ** 2 / design.counts(n)) / means
    moments = np.array([means, means * units])
    tallied = [_untallied(len(rho), moments, own, axis.cells) for axis, own in zip(axes, slots, strict=True)]

    resampled_rho = np.empty(len(rho))
    for block in slices(len(rho), _BLOCK):
        weights = units * rng.standard_gamma(means / units, (block.stop - block.start, len(pools)))
        scores = []
        for tally, own in zip(tallied, slots, strict=True):
            tally.drawn[block] = _tally(weights, own, len(tally.usual))
            scores.append(np.pad(_rank_scores(tally.drawn[block].sum(2)), ((0, 0), (0, 1)))[:, own // 3])
        resampled_rho[block] = (weights * scores[0] * scores[1]).sum(1)
    return tallied, in_order_of(rho, resampled_rho)


def _untallied(draws: int, moments: np.ndarray, slots: np.ndarray, cells: int) -> _Tallied:
    """With the draws still to be filled in. `moments` are the weights' means and variances."""
    return _Tallied(np.zeros((draws, cells, 3)), *_tally(moments, slots, cells))


def _axis(column: np.ndarray, marginal: Marginal, wanted: Sequence[int]) -> _Axis:
    n = marginal.rows.sum()
    from_end = np.concatenate([np.geomspace(1, n / 2, 24), np.linspace(0, n / 2, 17)])
    cuts = cuts_at(marginal.rows, np.concatenate([from_end, n - from_end, wanted]))
    slots = np.full(len(column), 3 * (len(cuts) + 1))
    slots[~np.isnan(column)] = 3 * np.searchsorted(cuts, marginal.cells) + marginal.flags % 3
    return _Axis(marginal, cuts, slots)


def _tally(weights: np.ndarray, slots: np.ndarray, cells: int) -> np.ndarray:
    """From the pools' weights to those of each cell's exact, right-censored and left-censored rows."""
    size = 3 * cells + 1
    by_slot = np.bincount(
        (slots + size * np.arange(len(weights))[:, None]).ravel(), weights.ravel(), size * len(weights)
    )
    return by_slot.reshape(-1, size)[:, :-1].reshape(-1, cells, 3)


def _pmfs(tallies: np.ndarray, usual: np.ndarray, axis: _Axis) -> np.ndarray:
    """Each draw's masses. Pooling loses the order of censored and exact values in a cell, which a factor makes good."""
    if not axis.marginal.flags.any():
        return tallies[..., 0]
    fine = np.add.reduceat(axis.marginal.pmf, np.append(0, axis.cuts + 1)) / axis.marginal.total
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
