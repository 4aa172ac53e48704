"""The Bayesian bootstrap of two margins.

Half a row more lies beyond each end, so F(x) is Beta(k + 1/2, n - k + 1/2) at rank k.
"""

from collections.abc import Sequence

import numpy as np

from jaxcopula.arrays import slices, sorted_present
from jaxcopula.data.ranks import cut_cells, rank_cuts
from jaxcopula.seeds import generator

_STREAM = 61
_BLOCK = 256


def margin_draws(
    rows: np.ndarray, rho: np.ndarray, seed: int, wanted: Sequence[Sequence[int]]
) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each column, knots on the scale of ranks, and the cdf at them (draws, knots).

    Both margins share the rows' weights, since their errors are as dependent as the data. Rows are pooled between
    knots that crowd toward the ends, so the cost stops growing with n and no answer depends on what else is asked.
    The margins' errors also go with the copula's, so the resamples are matched to the draws in the order of
    Spearman's `rho`, which changes the law of neither.

    A row may lack one value. `wanted` has further ranks, for each column, that must be knots.
    """
    count, rng = len(rho), generator(seed, _STREAM)
    cuts, places = zip(*map(_cut, rows.T, wanted), strict=True)
    pools, sizes = np.unique(places[0] * len(cuts[1]) + places[1], return_counts=True)
    pool_cells = divmod(pools, len(cuts[1]))

    # The two outer masses are the half rows; the inner ones are replaced by the pools' weights.
    masses = [rng.standard_gamma(0.5, (count, len(cut) + 1)) for cut in cuts]
    resampled_rho = np.empty(count)
    for block in slices(count, _BLOCK):
        weights = rng.standard_gamma(sizes, (block.stop - block.start, len(sizes)))
        scores = []
        for mass, cells in zip(masses, pool_cells, strict=True):
            pooled = weights @ np.eye(mass.shape[1] - 1, mass.shape[1] - 2)[cells]
            mass[block, 1:-1] = pooled
            scores.append(np.pad(_rank_scores(pooled), ((0, 0), (0, 1)))[:, cells])
        resampled_rho[block] = (weights * scores[0] * scores[1]).sum(1)

    rank_of_draw = rho.argsort(kind="stable").argsort()
    matched = resampled_rho.argsort()[rank_of_draw]
    return [
        (np.concatenate([[-1], cut, [cut[-1] + 1]]), _cdfs(mass[matched]))
        for cut, mass in zip(cuts, masses, strict=True)
    ]


def _cut(column: np.ndarray, wanted: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """The knots, and each value's cell between them. A missing value gets a cell past the last."""
    ordered = sorted_present(column)
    n = len(ordered)
    from_end = np.concatenate([np.geomspace(1, n / 2, 24), np.linspace(0, n / 2, 17)])
    cuts = rank_cuts(ordered, np.concatenate([from_end, n - from_end, wanted]))
    return cuts, cut_cells(column, ordered, cuts)


def _rank_scores(masses: np.ndarray) -> np.ndarray:
    """The centred mid-rank of each cell, scaled so that its weighted squares sum to one."""
    centred = masses.cumsum(1) - (masses + masses.sum(1, keepdims=True)) / 2
    return centred / np.sqrt((masses * centred**2).sum(1, keepdims=True))


def _cdfs(masses: np.ndarray) -> np.ndarray:
    totals = np.pad(masses.cumsum(1), ((0, 0), (1, 0)))
    return totals / totals[:, -1:]
