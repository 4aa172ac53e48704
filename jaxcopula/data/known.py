"""Known margins, checked against the rows that they are said to describe."""

from collections.abc import Sequence

import numpy as np

from jaxcopula._core.checks import ModelWarning, among, warn
from jaxcopula.data.assumptions import Distribution, Margins, distributions, quantile_function, support, to_uniform
from jaxcopula.data.batches import Stacked, numbered, stack_to_uniform, stacks
from jaxcopula.data.dataset import Dataset
from jaxcopula.data.ranks import rank_intervals

FALSE_ALARM = 1e-3  # for a whole call, however many data sets it has
LEAST_GAP = 0.05  # between the two cdfs; with enough rows any distribution is rejected, even one that serves
MOST_TIED, FEWEST_TIED = 0.2, 5  # the share and the count of one value
FAR_OUT = 1e-13  # a tail probability that no row should have


def check_known(datasets: Sequence[Dataset], margins: Margins, axes: Sequence[int] = (0, 1)) -> None:
    """Refuse rows that their margins rule out, and warn of margins that plainly are not theirs."""
    doubted = np.zeros((len(datasets), 2), bool)
    try:
        for positions, values in stacks(datasets):
            u = stack_to_uniform(values, margins, datasets[0].names)
            gaps, ties = _gaps(values, u)
            doubted[positions] = gaps > _most_gap(values.shape[1], len(datasets))
            doubted[positions] |= (ties > max(MOST_TIED * values.shape[1], FEWEST_TIED)) | _far_out(u, margins).any(1)
    except ValueError:
        if len(datasets) > 1:
            for _ in numbered(lambda rows: to_uniform(rows, margins), datasets):  # to name the data set
                pass
        raise
    designed = [] if isinstance(datasets, Stacked) else [index for index, rows in enumerate(datasets) if rows.design]
    for index in designed:
        doubted[index] = [_designed_gap(datasets[index], margins, axis, len(datasets)) > 0 for axis in (0, 1)]
    for axis in axes:
        if indices := np.flatnonzero(doubted[:, axis]).tolist():
            rows = datasets[indices[0]]
            warn(
                f"column {rows.names[axis]!r} does not follow its known margin{among(indices, len(datasets))}: "
                f"{_reason(rows, margins, axis)}. That distorts the copula; leave `margins` out to use ranks",
                ModelWarning,
            )


def _most_gap(n: float, count: int) -> float:
    """By the inequality of Dvoretzky, Kiefer and Wolfowitz, for both columns of `count` data sets."""
    return max(np.sqrt(np.log(4 * count / FALSE_ALARM) / (2 * n)), LEAST_GAP)


def _gaps(values: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By column, how far the margin strays outside the steps of the data's cdf, and the largest group of ties."""
    low, high = rank_intervals(values)
    n = values.shape[-2]
    return np.maximum(low / n - u, u - high / n).max(-2), (high - low).max(-2)


def _designed_gap(rows: Dataset, margins: Margins, axis: int, count: int) -> float:
    """The gap to the weighted Kaplan-Meier cdf if that is plainly too large, and otherwise 0.

    The bound is rough: it goes by the sizes of that cdf's steps and, in a time series, by the first lag.
    """
    sample = rows.marginal(axis)
    low, high = np.array(sample.intervals()) / sample.total
    u, exact = to_uniform(rows, margins)[:, axis], sample.flags == 0
    jumps = (high - low)[exact] / sample.rows[sample.cells[exact] - 1]
    effective = 1 / (sample.counts[exact] @ jumps**2) * (1 - (sample.pmf[0] + sample.pmf[-1]) / sample.total) ** 2
    if rows.design.times is not None:
        lag = np.clip(np.corrcoef(low[1:], low[:-1])[0, 1], 0, 0.999)
        effective *= (1 - lag) / (1 + lag) / 2
    gap = float(np.maximum(low - u, u - high)[exact].max())
    return gap if gap > _most_gap(effective, count) else 0.0


def _far_out(u: np.ndarray, margins: Margins) -> np.ndarray:
    """Toward an endless side. A finite end of the support is no surprise: rounding leads there."""
    low, high = np.transpose([support(margin) for margin in distributions(margins)])
    return (u < FAR_OUT) & np.isinf(low) | (u > 1 - FAR_OUT) & np.isinf(high)


def _reason(rows: Dataset, margins: Margins, axis: int) -> str:
    if rows.design:
        return f"the two cdfs differ by {_designed_gap(rows, margins, axis, 1):.2f}; check its unit and parameters"
    u, column, margin = to_uniform(rows, margins), rows.values[:, axis], distributions(margins)[axis]
    gaps, ties = _gaps(rows.values, u)
    if gaps[axis] > _most_gap(len(rows), 1):
        if _fit_when_swapped(rows, margins, gaps.max()):
            return "the two margins fit better the other way round, so they look swapped"
        return f"the two cdfs differ by {gaps[axis]:.2f}{_quartiles(column, margin)}; check its unit and parameters"
    if ties[axis] > max(MOST_TIED * len(rows), FEWEST_TIED):
        return f"one value fills {ties[axis] / len(rows):.0%} of its rows, so it is discrete and not continuous"
    return f"it holds {column[_far_out(u, margins)[:, axis]][0]:g}, which that margin all but rules out"


def _fit_when_swapped(rows: Dataset, margins: Margins, gap: float) -> bool:
    try:
        u = to_uniform(Dataset(rows.values[:, ::-1]), margins)
    except ValueError:
        return False
    return bool(_gaps(rows.values[:, ::-1], u)[0].max() < gap / 2)


def _quartiles(column: np.ndarray, margin: Distribution | None) -> str:
    shares = np.array([0.25, 0.75])
    quantile = np.asarray if margin is None else quantile_function(margin)
    if quantile is None:
        return ""
    return ", and its quartiles are {:.4g} and {:.4g} where the margin's are {:.4g} and {:.4g}".format(
        *np.quantile(column, shares), *quantile(shares)
    )
