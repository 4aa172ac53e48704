"""Whether a candidate copula could have made the data."""

from typing import NamedTuple

import numpy as np
from scipy import special

from jaxcopula._core.arrays import grid_points, slices, standard_order
from jaxcopula._core.checks import whole_number
from jaxcopula._core.seeds import HostSeed, generator
from jaxcopula.copulas import foreign
from jaxcopula.data.counts import tabulate
from jaxcopula.data.ranks import cut_cells, rank_cuts
from jaxcopula.models.record import PairRecord
from jaxcopula.posterior.answers.answer import Answer
from jaxcopula.posterior.answers.measures import cdf_draws

MOST_CHECKED_ROWS = 5000
_LEVELS = np.array([0.04, 0.12, 0.3, 0.5, 0.7, 0.88, 0.96])
_CHECK_STREAM = 62  # so that data simulated with the same seed are not among the replicates
_BLOCK = 100


class Check(NamedTuple):
    """The verdict on a candidate copula.

    Attributes
    ----------
    p_value : the share of samples from the candidate that fit it as badly as the data do
    distance : the posterior of the largest gap between the two cdfs on a grid; None if no draws were kept
    """

    p_value: float
    distance: Answer | None


def check(
    post: PairRecord, copula: foreign.AnyCopula, *, replicates: int = 499, level: float = 0.9, seed: HostSeed = 0
) -> Check:
    """Could `copula` have made the data, and how far is it from the posterior?

    Parameters
    ----------
    copula : anything with `cdf`, for points of shape (n, 2), and one of `sample`, `simulate` and `rvs`
    replicates : how many samples from it the data are compared with
    level : the probability inside the interval of the distance
    seed : an integer, a JAX key or a NumPy generator

    Returns
    -------
    A `Check`.

    Examples
    --------
    >>> post = jc.fit(jc.families.Gumbel(2.0).sample(200))
    >>> post.check(jc.families.Clayton(2.0)).p_value < 0.05
    True
    """
    if post.observations is None:
        raise ValueError("a check needs the rows of data, and this posterior was made from counts")
    design = post.observations.design
    if design.arrays().keys() - {"frequencies"} or post.context.has_covariates:
        raise ValueError("a check simulates independent, exact rows of equal weight, so it cannot judge these")
    if isinstance(copula, type) or not hasattr(copula, "cdf"):
        raise ValueError(f"a check needs a copula with a cdf, such as families.Clayton(2.0), not {copula!r}")
    replicates = whole_number("replicates", replicates, 19, 100_000)
    rng = generator(seed, _CHECK_STREAM)
    distance = None
    if post.copula_draws.kept:
        gaps = cdf_draws(post, grid_points(_LEVELS, _LEVELS)) - foreign.cdf_grid(copula, _LEVELS, _LEVELS)
        distance = Answer.from_draws(np.abs(gaps).max((-2, -1)), level)
    rows = post.observations.values
    if design.frequencies is not None:
        total = post.observations.total
        picks = rng.choice(total, MOST_CHECKED_ROWS, replace=False) if total > MOST_CHECKED_ROWS else np.arange(total)
        rows = rows[np.searchsorted(design.frequencies.cumsum(), picks, "right")]
    if len(rows) > MOST_CHECKED_ROWS:
        rows = rng.choice(standard_order(rows), MOST_CHECKED_ROWS, replace=False)
    return Check(_p_value(rows, copula, replicates, rng), distance)


def _p_value(rows: np.ndarray, copula: foreign.AnyCopula, replicates: int, rng: np.random.Generator) -> float:
    """Compare tables of ranks, cut where the data have no tie, so that ties need no breaking."""
    n, ordered = len(rows), np.sort(rows.T)
    cuts = [rank_cuts(column, _LEVELS * n) for column in ordered]
    height, width = (len(cut) - 1 for cut in cuts)
    size = max(height, width)
    cells = np.stack([cut_cells(*each) for each in zip(rows.T, ordered, cuts, strict=True)], -1)
    tables = [tabulate(cells[None], size)]
    cell_of_rank = [np.repeat(np.arange(len(cut) - 1), np.diff(cut)) for cut in cuts]
    for block in slices(replicates, _BLOCK):
        samples = foreign.simulate(copula, n * (block.stop - block.start), rng).reshape(-1, n, 2)
        ranks = samples.argsort(1).argsort(1)
        tables.append(tabulate(np.stack([cell_of_rank[axis][ranks[..., axis]] for axis in (0, 1)], -1), size))
    counts = np.concatenate(tables)[:, :height, :width]

    expected = n * foreign.cell_masses(copula, cuts[0] / n, cuts[1] / n)
    # The first discrepancy notices a wrong strength of dependence, and the second a wrong shape.
    cumulative = ((counts - expected).cumsum(1).cumsum(2) ** 2).sum((1, 2))
    deviance = special.xlogy(counts, counts / np.maximum(expected, 1e-3)).sum((1, 2))
    as_bad = np.minimum(_at_least_as_large(cumulative), _at_least_as_large(deviance))
    return float(np.mean(as_bad <= as_bad[0]))


def _at_least_as_large(values: np.ndarray) -> np.ndarray:
    """For each value, how many are."""
    return np.searchsorted(np.sort(-values), -values, "right")
