"""How well a copula describes data: a check of a candidate, and the score of the fit on held-out rows."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import special

from jaxcopula.arrays import grid_points, standard_order
from jaxcopula.checks import whole_number
from jaxcopula.copulas import foreign
from jaxcopula.data.counts import tabulate
from jaxcopula.data.observations import complete_rows
from jaxcopula.data.ranks import cut_cells, rank_cuts
from jaxcopula.posterior.answers import Answer, mean_density
from jaxcopula.seeds import generator

if TYPE_CHECKING:
    from jaxcopula.posterior.result import Posterior

MOST_CHECKED_ROWS = 5000
_LEVELS = np.array([0.04, 0.12, 0.3, 0.5, 0.7, 0.88, 0.96])
_CHECK_STREAM = 62  # so that data simulated with the same seed are not among the replicates


class Check(NamedTuple):
    """
    Attributes
    ----------
    p_value : the share of samples from the candidate that fit it as badly as the data do
    distance : the posterior of the largest gap between the two cdfs on a grid; None if no draws were kept
    """

    p_value: float
    distance: Answer | None


def check(post: "Posterior", copula: Any, replicates: int, level: float, seed: Any) -> Check:
    if post.observations is None:
        raise ValueError("a check needs the rows of data, and this posterior was made from counts")
    if isinstance(copula, type) or not hasattr(copula, "cdf"):
        raise ValueError(f"a check needs a copula with a cdf, such as families.Clayton(2.0), not {copula!r}")
    replicates, rng = whole_number("replicates", replicates, 19, 100_000), generator(seed, _CHECK_STREAM)
    distance = None
    if post.coefficients is not None:
        gaps = post.cdf_draws(grid_points(_LEVELS, _LEVELS)) - foreign.cdf_grid(copula, _LEVELS, _LEVELS)
        distance = Answer.from_draws(np.abs(gaps).max((-2, -1)), level)
    rows = post.observations.values
    if len(rows) > MOST_CHECKED_ROWS:
        rows = rng.choice(standard_order(rows), MOST_CHECKED_ROWS, replace=False)
    return Check(_p_value(rows, copula, replicates, rng), distance)


def log_score(post: "Posterior", data: Any) -> float:
    rows = complete_rows(data)
    if not len(rows):
        raise ValueError("there are no complete rows to score")
    values = rows.values[:, ::-1] if rows.names == post.names[::-1] != post.names else rows.values
    total = 0.0
    for scale, column in zip(post.scales, values.T, strict=True):
        if not scale.supports(column):
            raise ValueError(f"a held-out value of {scale.name!r} lies outside its known margin")
    for part in np.array_split(values, -(-len(values) // 16384)):
        first, second = (mean_density(post.basis, *post.scales[i].span(part[:, i])) for i in (0, 1))
        with np.errstate(divide="ignore"):
            total += np.log((first @ post.copula.mass * second).sum(-1)).sum()
    return float(total / len(values))


def _p_value(rows: np.ndarray, copula: Any, replicates: int, rng: np.random.Generator) -> float:
    """Compare tables of ranks, cut where the data have no tie, so that ties need no breaking."""
    n, ordered = len(rows), np.sort(rows.T)
    cuts = [rank_cuts(column, _LEVELS * n) for column in ordered]
    size = max(map(len, cuts)) - 1
    cells = np.stack([cut_cells(*each) for each in zip(rows.T, ordered, cuts, strict=True)], -1)
    tables = [tabulate(cells[None], size)]
    by_rank = [np.repeat(np.arange(len(cut) - 1), np.diff(cut)) for cut in cuts]
    for start in range(0, replicates, 100):
        ranks = foreign.simulate(copula, n * min(100, replicates - start), rng).reshape(-1, n, 2).argsort(1).argsort(1)
        tables.append(tabulate(np.stack([by_rank[i][ranks[..., i]] for i in (0, 1)], -1), size))
    counts = np.concatenate(tables)[:, : len(cuts[0]) - 1, : len(cuts[1]) - 1]

    expected = n * foreign.cell_masses(copula, cuts[0] / n, cuts[1] / n)
    # The first discrepancy notices a wrong strength of dependence, and the second a wrong shape.
    cumulative = ((counts - expected).cumsum(1).cumsum(2) ** 2).sum((1, 2))
    deviance = special.xlogy(counts, counts / np.maximum(expected, 1e-3)).sum((1, 2))
    worse = np.minimum(*(np.searchsorted(np.sort(-x), -x, "right") for x in (cumulative, deviance)))
    return float(np.mean(worse <= worse[0]))
