"""Convergence diagnostics after Vehtari, Gelman, Simpson, Carpenter & Buerkner (2021), as ArviZ computes them.

Each takes draws of shape (chains, draws, ...) and returns shape (...), or NaN with fewer than 4 draws a chain
or with a draw that is NaN.
"""

from collections.abc import Callable
from functools import wraps

import numpy as np
from scipy import special

from jaxcopula._core.arrays import blocks
from jaxcopula._core.driver.lockstep import nested_rhat
from jaxcopula.data.ranks import rank_intervals

MOST_RHAT = 1.05  # above which chains have not converged


def _by_quantity(function: Callable[[np.ndarray], np.ndarray]) -> Callable[[np.ndarray], np.ndarray]:
    """Apply `function` to a few quantities at a time, as an array (quantities, chains, draws)."""

    @wraps(function)
    def apply(draws: np.ndarray) -> np.ndarray:
        draws = np.asarray(draws)
        flat = draws.reshape(*draws.shape[:2], -1)
        result = np.full(flat.shape[2], np.nan)
        with np.errstate(divide="ignore", invalid="ignore"):
            for part in blocks(flat.shape[2] * (flat.shape[1] >= 4), flat.shape[0] * flat.shape[1], 2**20):
                result[part] = function(np.ascontiguousarray(np.moveaxis(flat[..., part], -1, 0), np.float64))
                result[part][np.isnan(flat[..., part]).any((0, 1))] = np.nan
        return result.reshape(draws.shape[2:])[()]

    return apply


def rhat(draws: np.ndarray, pieces: int = 1) -> np.ndarray:
    """Rank-normalised split R-hat: the larger of those for location and for scale.

    Where each chain is made of so many short `pieces`, as under the smooth prior, it is the nested R-hat.
    """
    draws = np.asarray(draws)
    count = draws.shape[1]
    length = -(-count // pieces)
    if pieces == 1 or length < 4:
        return _split_rhat(draws)
    short = draws[:, : count // length * length].reshape(-1, length, *draws.shape[2:])
    return nested_rhat(_split_rhat(short), length // 2, count / 2)


@_by_quantity
def _split_rhat(x: np.ndarray) -> np.ndarray:
    x = _split(x)
    folded = np.abs(x - np.median(x, axis=(1, 2), keepdims=True))
    return np.maximum(_plain_rhat(_normal_scores(x)), _plain_rhat(_normal_scores(folded)))


@_by_quantity
def ess(x: np.ndarray) -> np.ndarray:
    """The bulk effective sample size."""
    return _plain_ess(_normal_scores(_split(x)))


@_by_quantity
def tail_ess(x: np.ndarray) -> np.ndarray:
    """The smaller effective sample size of the 5% and 95% quantiles."""
    below = (x <= q for q in np.quantile(x, [0.05, 0.95], axis=(1, 2), keepdims=True))
    return np.minimum(*(_plain_ess(_split(flags.astype(np.float64))) for flags in below))


@_by_quantity
def mcse(x: np.ndarray) -> np.ndarray:
    """The Monte Carlo standard error of the mean."""
    return x.std(axis=(1, 2), ddof=1) / np.sqrt(_plain_ess(_split(x)))


def autocorrelation_time(series: np.ndarray) -> np.ndarray:
    """How many values of each of some series, (k, n), are worth one independent value."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return series.shape[1] / _plain_ess(series[:, None])


def autocovariances(series: np.ndarray) -> np.ndarray:
    """Of (..., chains, n), from lag 0 and averaged over the chains."""
    from scipy import fft

    n = series.shape[-1]
    size = fft.next_fast_len(2 * n)
    power = np.abs(fft.rfft(series - series.mean(-1, keepdims=True), size)) ** 2
    return fft.irfft(power.mean(-2), size)[..., :n] / n


def _split(x: np.ndarray) -> np.ndarray:
    half = x.shape[2] // 2
    return np.concatenate([x[..., :half], x[..., -half:]], axis=1)


def _normal_scores(x: np.ndarray) -> np.ndarray:
    low, high = rank_intervals(x.reshape(len(x), -1).T)
    return special.ndtri(((low + high + 1) / 2 - 3 / 8) / (len(low) + 1 / 4)).T.reshape(x.shape)


def _plain_rhat(x: np.ndarray) -> np.ndarray:
    n = x.shape[2]
    return np.sqrt((n - 1) / n + x.mean(2).var(1, ddof=1) / x.var(2, ddof=1).mean(1))


def _plain_ess(x: np.ndarray) -> np.ndarray:
    """By Geyer's initial monotone sequence."""
    chains, n = x.shape[1:]
    means, covariance = x.mean(2), autocovariances(x)
    variance = covariance[:, :1] + means.var(1, ddof=int(chains > 1), keepdims=True)
    rho = 1 - (covariance[:, :1] * n / (n - 1) - covariance) / variance
    rho[:, 0] = 1
    pairs = (rho[:, 0 : n - 1 : 2] + rho[:, 1::2])[:, : max((n - 1) // 2, 1)]
    counted = np.cumprod(pairs > 0, axis=1)
    counted[:, -1] = 0
    used = counted.sum(1, keepdims=True)
    next_even, next_pair = np.take_along_axis(rho, 2 * used, 1)[:, 0], np.take_along_axis(pairs, used, 1)[:, 0]
    last = np.where(next_pair >= 0, next_even, np.maximum(next_even, 0))  # the first holds where the lags ran out
    time = 2 * (np.minimum.accumulate(pairs, axis=1) * counted).sum(1) - 1 + last
    constant = np.ptp(x, axis=(1, 2)) == 0
    return chains * n / np.where(constant, 1, np.maximum(time, 1 / np.log10(chains * n)))
