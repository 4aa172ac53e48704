"""Pairs that are made as nature and markets make them, and so follow no copula family.

Each is a function of a number of rows and a generator. Nothing may be tuned on those in `HELD_OUT`.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

Mechanism = Callable[[int, Generator], np.ndarray]


def heavy_factor(n: int, rng: Generator) -> np.ndarray:
    """A heavy-tailed common factor under light noise, so that dependence grows toward the tails."""
    return rng.standard_t(3, (n, 1)) * [0.6, 0.8] + rng.normal(size=(n, 2))


def heavy_noise(n: int, rng: Generator) -> np.ndarray:
    """The other way round, so that it fades."""
    return 1.3 * rng.normal(size=(n, 1)) + 0.5 * rng.standard_t(2.7, (n, 2))


def common_loss(n: int, rng: Generator) -> np.ndarray:
    """Independent claims, and now and then a large loss that both share."""
    loss = (rng.random((n, 1)) < 0.04) * rng.lognormal(1.6, 0.7, (n, 1))
    return rng.gamma(2.5, size=(n, 2)) + loss * rng.uniform(0.6, 1.4, (n, 2))


def breaking_waves(n: int, rng: Generator) -> np.ndarray:
    """A wave's period cannot be shorter than a limit that grows with its height."""
    height, swell = rng.lognormal(0, 0.55, n), rng.lognormal(1.6, 0.3, n)
    return np.column_stack([height, ((3.2 * np.sqrt(height)) ** 5 + swell**5) ** 0.2])


def saturation(n: int, rng: Generator) -> np.ndarray:
    """Rain runs off only once the soil is full."""
    rain = rng.gamma(1.5, 15, n)
    return np.column_stack([rain, np.maximum(rain - rng.uniform(10, 50, n), 0) + rng.gamma(2, 3, n)])


def cyclones(n: int, rng: Generator) -> np.ndarray:
    """Most storms bring rain alone, and one in ten a surge as well."""
    cyclone = (rng.random(n) < 0.1) * rng.gamma(2.5, size=n)
    return np.column_stack([rng.gumbel(size=n) + cyclone * rng.lognormal(0, 0.4, n), rng.normal(size=n) + cyclone])


def crashes(n: int, rng: Generator) -> np.ndarray:
    """Mildly correlated returns, with a rare fall in common."""
    fall = (rng.random((n, 1)) < 0.02) * rng.exponential(4, (n, 1))
    return rng.multivariate_normal([0, 0], [[1, 0.3], [0.3, 1]], n) - fall * [1, 0.7]


def shared_volatility(n: int, rng: Generator) -> np.ndarray:
    """Returns whose volatility is partly common, and whose correlation rises with it."""
    level = rng.normal(size=(n, 1))
    loading = np.sqrt(0.45 + 0.35 * np.tanh(level))
    shocks = loading * rng.normal(size=(n, 1)) + np.sqrt(1 - loading**2) * rng.normal(size=(n, 2))
    return np.exp(0.4 * level + 0.3 * rng.normal(size=(n, 2))) * shocks


def hedge(n: int, rng: Generator) -> np.ndarray:
    """A share, and a fund that follows it loosely but holds a put on it."""
    share = rng.standard_t(5, n)
    return np.column_stack([share, 0.5 * share + 1.5 * np.maximum(-1.5 - share, 0) + 0.6 * rng.normal(size=n)])


def claim_counts(n: int, rng: Generator) -> np.ndarray:
    """Two lines with the same number of claims, of sizes that are their own."""
    count = 1 + rng.negative_binomial(2, 0.35, (n, 1))
    return rng.gamma(count * [0.8, 2.0])


def confluence(n: int, rng: Generator) -> np.ndarray:
    """A tributary's flow, and the sum of it and a more variable one."""
    season = rng.lognormal(0, 0.3, n)
    tributary = season * rng.lognormal(0, 0.45, n)
    return np.column_stack([tributary, tributary + season * rng.lognormal(0.2, 0.9, n)])


def reservoir(n: int, rng: Generator) -> np.ndarray:
    """An inflow, and a release that ignores it until the dam spills."""
    inflow = rng.lognormal(0, 0.7, n)
    return np.column_stack([inflow, rng.gamma(8, 0.12, n) + 0.8 * np.maximum(inflow - rng.normal(3.2, 0.4, n), 0)])


def wind_power(n: int, rng: Generator) -> np.ndarray:
    """Wind, and a farm's output, which levels off and then cuts out in a gale."""
    wind = 8 * rng.weibull(2, n)
    local = wind * rng.lognormal(0, 0.12, n)
    return np.column_stack([wind, np.minimum(local / 12, 1) ** 3 * (local < 20) + rng.normal(0, 0.06, n)])


def demand(n: int, rng: Generator) -> np.ndarray:
    """Temperature, and a load that rises with both heating and cooling."""
    degrees = rng.normal(12, 7, n)
    load = 0.5 * np.maximum(14 - degrees, 0) + 0.9 * np.maximum(degrees - 20, 0)
    return np.column_stack([degrees, load + rng.normal(0, 2.5, n)])


def common_cause(n: int, rng: Generator) -> np.ndarray:
    """Two parts that wear out apart, unless an accident ends both at about one time."""
    accident = rng.exponential(6, (n, 1)) * rng.lognormal(0, 0.15, (n, 2))
    return np.minimum(rng.weibull(3, (n, 2)) * [1, 1.3], accident)


def faulty_sensors(n: int, rng: Generator) -> np.ndarray:
    """Two good measurements of one quantity, each of which is now and then wild."""
    wild = (rng.random((n, 2)) < 0.02) * rng.normal(0, 5, (n, 2))
    return rng.normal(size=(n, 1)) + 0.45 * rng.normal(size=(n, 2)) + wild


def hydrograph(n: int, rng: Generator) -> np.ndarray:
    """A flood's peak, and its volume over a duration that is shorter for flashy floods."""
    peak = rng.lognormal(0, 0.6, n)
    return np.column_stack([peak, peak * (0.4 + rng.gamma(2, 0.6, n) / np.sqrt(peak))])


def tide_and_surge(n: int, rng: Generator) -> np.ndarray:
    """Wind, and a sea level that is a bounded tide plus a surge in the square of the wind from one side."""
    wind, tide = rng.weibull(2, n), np.sin(rng.uniform(0, 2 * np.pi, n)) * rng.uniform(0.6, 1, n)
    return np.column_stack([wind, tide + 0.35 * wind**2 * np.cos(rng.vonmises(0, 1.5, n))])


TUNING: list[Mechanism] = [heavy_factor, heavy_noise, common_loss, breaking_waves, saturation, cyclones]
HELD_OUT: list[Mechanism] = [
    crashes,
    shared_volatility,
    hedge,
    claim_counts,
    confluence,
    reservoir,
    wind_power,
    demand,
    common_cause,
    faulty_sensors,
    hydrograph,
    tide_and_surge,
]
