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


def mislabelled(n: int, rng: Generator) -> np.ndarray:
    """Two tests of one sample, except that a few samples were mixed up."""
    content = rng.gamma(3, size=n)
    second = np.where(rng.random(n) < 0.03, rng.gamma(3, size=n), content)
    return np.column_stack([content, second]) * rng.lognormal(0, 0.25, (n, 2))


def congestion(n: int, rng: Generator) -> np.ndarray:
    """Traffic, and a journey's time, which hardly depends on it until the road is nearly full."""
    traffic = rng.gamma(9, 0.07, n)
    return np.column_stack([traffic, (1 + 0.15 * traffic**6) * rng.lognormal(0, 0.12, n)])


def harvest(n: int, rng: Generator) -> np.ndarray:
    """Rain, and a yield that gains from it until the fields flood."""
    rain = rng.gamma(6, size=n)
    return np.column_stack([rain, np.log(rain) - 0.3 * np.maximum(rain - 10, 0) + 0.4 * rng.normal(size=n)])


def weakest_link(n: int, rng: Generator) -> np.ndarray:
    """Two chains, each as strong as the weaker of its own link and one from a common batch."""
    common = rng.weibull(3, (n, 1)) * rng.lognormal(0, 0.1, (n, 2))
    return np.minimum(common, rng.weibull(6, (n, 2)) * [1.0, 0.8])


def price_spikes(n: int, rng: Generator) -> np.ndarray:
    """Demand for power, and its price, whose largest spikes come from outages at any demand."""
    load = rng.normal(size=n)
    return np.column_stack(
        [load, 0.4 * load + 0.3 * rng.normal(size=n) + (rng.random(n) < 0.03) * rng.gamma(2, size=n)]
    )


def wind_and_gusts(n: int, rng: Generator) -> np.ndarray:
    """Speeds at two masts, which share the wind's mean vector and have eddies of their own."""
    shared = rng.normal([1.0, 0], [1, 0.6], (n, 2))
    return np.linalg.norm(shared[:, None] + rng.normal(size=(n, 2, 2)) * [[0.4], [0.8]], axis=-1)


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


def gauge_overflow(n: int, rng: Generator) -> np.ndarray:
    """Flows up and down a river, whose flood plain holds back part of the largest floods."""
    upstream = rng.lognormal(0, 0.6, n)
    passed = np.minimum(upstream, 2 + 0.3 * (upstream - 2))
    return np.column_stack([upstream, passed * rng.lognormal(0, 0.15, n) + rng.gamma(2, 0.25, n)])


def contagion(n: int, rng: Generator) -> np.ndarray:
    """Two banks' returns. The second shares in the first's loss beyond its capital."""
    first, second = rng.multivariate_normal([0, 0], [[1, 0.4], [0.4, 1]], n).T + 0.3 * rng.standard_t(4, (2, n))
    return np.column_stack([first, second - rng.uniform(0.5, 2, n) * np.maximum(-1.8 - first, 0)])


def heat_and_drought(n: int, rng: Generator) -> np.ndarray:
    """A summer's heat and its rain. Dry soil no longer cools the air."""
    rain = rng.gamma(4, 0.25, n)
    return np.column_stack([1.5 * np.exp(-2.5 * rain) - 0.2 * rain + 0.35 * rng.normal(size=n), rain])


def queue(n: int, rng: Generator) -> np.ndarray:
    """The work that arrives, and the wait in a queue whose server is sometimes slow."""
    work, speed = rng.gamma(12, 0.05, n), np.where(rng.random(n) < 0.06, 0.7, 1.0)
    return np.column_stack([work, rng.gamma(6, size=n) / np.maximum(speed - work, 0.03)])


def hail(n: int, rng: Generator) -> np.ndarray:
    """Losses in two towns, from a storm whose track may pass near either or both."""
    track, size = rng.normal(0, 1.5, (n, 1)), rng.lognormal(0, 0.8, (n, 1))
    return size * np.exp(-((track - [-0.5, 0.7]) ** 2) / 2) + rng.gamma(2, 0.08, (n, 2))


def snowmelt(n: int, rng: Generator) -> np.ndarray:
    """The annual floods of two rivers: the larger of a shared melt and each one's own cloudburst."""
    melt = rng.gamma(10, 0.1, (n, 1)) * rng.lognormal(0, 0.12, (n, 2))
    return np.maximum(melt, rng.lognormal([-0.6, -0.9], [0.5, 0.7], (n, 2)))


def earthquake(n: int, rng: Generator) -> np.ndarray:
    """The shaking at two sites, from a source of any magnitude anywhere on a fault."""
    magnitude, place = rng.exponential(0.45, (n, 1)), rng.uniform(-40, 40, (n, 1))
    distance = np.hypot(place - [-10, 15], [8, 20])
    return 1.2 * magnitude - np.log(distance) + 0.25 * rng.normal(size=(n, 1)) + 0.35 * rng.normal(size=(n, 2))


def volume_and_return(n: int, rng: Generator) -> np.ndarray:
    """A day's trading and its return, both of which grow with the news."""
    news = rng.lognormal(0, 0.6, n)
    return np.column_stack([news * rng.lognormal(0, 0.3, n), np.sqrt(news) * rng.normal(size=n) - 0.15 * news])


def swell_and_sea(n: int, rng: Generator) -> np.ndarray:
    """Wind, and the height of the waves that it raises on top of a swell from far away."""
    wind = 9 * rng.weibull(2.2, n)
    sea = 0.02 * wind**2 * rng.beta(5, 2, n)
    return np.column_stack([wind, np.hypot(sea, rng.lognormal(0, 0.5, n))])


def legal_costs(n: int, rng: Generator) -> np.ndarray:
    """A claim and its expenses, which are large only if it goes to court, as large claims do more often."""
    claim = rng.lognormal(0, 1.3, n)
    in_court = rng.random(n) < claim / (claim + 8)
    return np.column_stack([claim, (0.05 + in_court * 0.4 * np.sqrt(claim)) * rng.lognormal(0, 0.8, n)])


def dilution(n: int, rng: Generator) -> np.ndarray:
    """A river's flow, and a pollutant that it dilutes until storm drains overflow."""
    flow = rng.lognormal(0, 0.8, n)
    overflow = np.maximum(flow - rng.lognormal(1.4, 0.3, n), 0)
    return np.column_stack([flow, (0.5 + 1 / flow + 0.8 * overflow) * rng.lognormal(0, 0.35, n)])


def overlapping_sums(n: int, rng: Generator) -> np.ndarray:
    """Two portfolios of a few heavy-tailed risks, of which they have one in common."""
    risks = rng.pareto([2.5, 3.5, 3.0], (n, 3))
    return risks @ [[1, 0], [0.8, 1.2], [0, 1]] + rng.gamma(3, 0.15, (n, 2))


def household_spending(n: int, rng: Generator) -> np.ndarray:
    """An income, and spending whose noise fans out with it."""
    income = rng.lognormal(0, 0.5, n)
    return np.column_stack([income, 0.3 + 0.5 * income + 0.25 * income**1.2 * rng.normal(size=n)])


def river_and_tide(n: int, rng: Generator) -> np.ndarray:
    """A river's flow, and a level near its mouth, which is the sea's unless the river stands higher."""
    flow = rng.gamma(2.5, size=n)
    return np.column_stack([flow, np.maximum(rng.normal(2, 0.4, n), np.sqrt(flow) + 0.12 * rng.normal(size=n))])


def blackouts(n: int, rng: Generator) -> np.ndarray:
    """Two districts' minutes without power, from faults of their own and a rare failure of the whole grid."""
    failure = (rng.random((n, 1)) < 0.012) * rng.lognormal(3, 0.8, (n, 1))
    return rng.gamma(1.5, 2, (n, 2)) * rng.lognormal(0, 0.3, (n, 1)) + failure * rng.uniform(0.5, 1, (n, 2))


def solar_yield(n: int, rng: Generator) -> np.ndarray:
    """The sun's height at noon, and a panel's output, which a clear sky bounds and clouds lower."""
    height = 0.6 + 0.35 * np.sin(rng.uniform(0, 2 * np.pi, n))
    return np.column_stack([height + 0.02 * rng.normal(size=n), height * rng.beta(1.4, 0.9, n)])


def two_seasons(n: int, rng: Generator) -> np.ndarray:
    """Temperature and humidity, which differ between a wet and a dry season and are opposed within each."""
    wet = rng.random((n, 1)) < 0.4
    return wet * [1.2, 2.2] + rng.multivariate_normal([0, 0], [[1, -0.45], [-0.45, 1]], n) * [1, 0.8]


TUNING: list[Mechanism] = [
    heavy_factor,
    heavy_noise,
    common_loss,
    breaking_waves,
    saturation,
    cyclones,
    mislabelled,
    congestion,
    harvest,
    weakest_link,
    price_spikes,
    wind_and_gusts,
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
    heat_and_drought,
    queue,
    hail,
    earthquake,
]
HELD_OUT: list[Mechanism] = [
    gauge_overflow,
    contagion,
    snowmelt,
    volume_and_return,
    swell_and_sea,
    legal_costs,
    dilution,
    overlapping_sums,
    household_spending,
    river_and_tide,
    blackouts,
    solar_yield,
    two_seasons,
]
