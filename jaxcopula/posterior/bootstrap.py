"""The Bayesian bootstrap of two margins.

Half a row more lies beyond each end, so F(x) is Beta(k + 1/2, n - k + 1/2) at rank k.
"""

import numpy as np

from jaxcopula.data.ranks import cut_cells, rank_cuts
from jaxcopula.seeds import generator

_STREAM = 61


def margin_draws(rows: np.ndarray, rho: np.ndarray, seed: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each column, knots on the scale of ranks, and the cdf at them (draws, knots).

    Both margins share the rows' weights, since their errors are as dependent as the data. Rows are pooled between
    knots that crowd toward the ends, so the cost stops growing with n and no answer depends on what else is asked.
    The margins' errors also go with the copula's, so the resamples are matched to the draws in the order of
    Spearman's `rho`, which changes the law of neither.
    """
    n, count, ordered, rng = len(rows), len(rho), np.sort(rows.T), generator(seed, _STREAM)
    ranks = np.concatenate([np.geomspace(1, n / 2, 24), np.linspace(0, n / 2, 17)])
    cuts = [rank_cuts(column, np.append(ranks, n - ranks)) for column in ordered]
    first, second = (cut_cells(*each) for each in zip(rows.T, ordered, cuts, strict=True))
    pools, sizes = np.unique(first * len(cuts[1]) + second, return_counts=True)
    cells = divmod(pools, len(cuts[1]))
    masses = [rng.standard_gamma(0.5, (count, len(cut) + 1)) for cut in cuts]
    resampled_rho = np.empty(count)
    for start in range(0, count, 256):
        weights, scores = rng.standard_gamma(sizes, (min(256, count - start), len(sizes))), []
        for mass, cell in zip(masses, cells, strict=True):
            mass[start : start + 256, 1:-1] = pooled = weights @ np.eye(mass.shape[1] - 2)[cell]
            centred = pooled.cumsum(1) - (pooled + pooled.sum(1, keepdims=True)) / 2
            scores.append((centred / np.sqrt((pooled * centred**2).sum(1, keepdims=True)))[:, cell])
        resampled_rho[start : start + 256] = (weights * scores[0] * scores[1]).sum(1)
    matched = resampled_rho.argsort()[rho.argsort(kind="stable").argsort()]
    totals = [np.pad(mass[matched].cumsum(1), ((0, 0), (1, 0))) for mass in masses]
    return [
        (np.concatenate([[-1], cut, [n + 1]]), total / total[:, -1:]) for cut, total in zip(cuts, totals, strict=True)
    ]
