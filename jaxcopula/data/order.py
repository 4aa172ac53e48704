"""Whether rows that are taken for independent depend on their neighbours."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import special

from jaxcopula._core.checks import ModelWarning, among, warn
from jaxcopula.data.batches import stacks
from jaxcopula.data.dataset import Dataset, is_sorted
from jaxcopula.data.ranks import pseudo_observations

FALSE_ALARM = 1e-3  # for a whole call
CLEAR_EFFECT = 2.0  # on a variance, at which a 90% interval covers about 75%
FEWEST_ROWS, MOST_ROWS = 30, 20_000
_LAGS = 10
_PASSED_ON = np.array([1, 1, 1, 0.5])  # about half of the volatility's memory shows in a count of extremes


def warn_of_order(datasets: Sequence[Dataset]) -> None:
    effects = np.ones(len(datasets))
    for positions, values in stacks(datasets):
        if values.shape[1] >= FEWEST_ROWS:
            found = _clear_effects(values[:, :MOST_ROWS], FALSE_ALARM / len(datasets))
            effects[positions] = np.where(is_sorted(values).any(1), 1, found)
    clear = np.flatnonzero(effects > CLEAR_EFFECT).tolist()
    if indices := [index for index in clear if _is_unordered(datasets[index])]:
        warn(
            f"neighbouring rows are alike{among(indices, len(datasets))}, as in a time series, so some intervals are "
            f"too short by a factor of {np.sqrt(effects[indices[0]]):.1f} or more; pass serial=True (--serial), or "
            "serial=False if the order means nothing",
            ModelWarning,
        )


def is_sorted_by_a_value(table: np.ndarray) -> bool:
    """Whether a column of a wide table is sorted, and is no counter or year, whose steps would all be alike."""
    sizes = (np.abs(np.diff(column)) for column in table.T[is_sorted(table)])
    return any(steps.any() and steps.max() > 5 * steps[steps > 0].min() for steps in sizes)


def _is_unordered(rows: Dataset) -> bool:
    """Whether the fit takes it so. The rows of a table of frequencies are in the order of its cells."""
    return rows.design.times is None and rows.design.frequencies is None


def _clear_effects(values: np.ndarray, level: float) -> np.ndarray:
    """The largest significant one, on either margin, on the dependence or, through the volatility, on the tails.

    A smooth trend is taken out first, as sorting a table by a third column leaves one.
    """
    n, centred = values.shape[1], pseudo_observations(values) - 0.5
    u, v = centred[..., 0], centred[..., 1]
    series, trends = np.stack([u, v, u * v, np.abs(u) + np.abs(v)]), _trends(n)
    series -= series @ trends @ trends.T
    lags = np.arange(1, min(_LAGS, n // 10) + 1)
    spread = np.maximum((series**2).sum(-1), 1e-200)
    correlations = np.array([(series[..., lag:] * series[..., :-lag]).sum(-1) / spread for lag in lags])
    sums, critical = correlations.cumsum(0), -special.ndtri(level / 16)
    # The first lag finds a short memory, and all of them a long and faint one. The error's distribution is skewed.
    significant = (sums[0] > 1.2 * critical / np.sqrt(n)) | (sums[-1] > 1.5 * critical * np.sqrt(len(lags) / n))
    return np.where(significant, 1 + 2 * _PASSED_ON[:, None] * sums.max(0), 1).max(0)


@lru_cache(maxsize=8)
def _trends(n: int) -> np.ndarray:
    place = (np.arange(n) + 0.5) / n
    return np.linalg.qr(np.vander(2 * place - 1, 4 if n < 100 else 7))[0]
