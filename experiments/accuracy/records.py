"""Joint return periods from simulated records, against the storms' own peaks. Run it to write the example file."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import signal, stats

import jaxcopula as jc
from experiments.accuracy.models import Collection
from experiments.report import print_table
from jaxcopula.families import Clayton, Frank, Gaussian, Gumbel, Joe

PERIODS = np.array([3, 10, 30, 100])
TRUTH_YEARS = 300_000


class StormType(NamedTuple):
    rate: float  # a year
    season: float  # the share of the year at which they are likeliest
    copula: jc.Copula
    rain: stats.rv_continuous
    surge: stats.rv_continuous

    def peaks(self, count: int, rng: np.random.Generator) -> np.ndarray:
        u = self.copula.sample(count, rng)
        return np.column_stack([self.rain.ppf(u[:, 0]), self.surge.ppf(u[:, 1])])


class Site(NamedTuple):
    types: tuple[StormType, StormType]
    lag: int  # the most days by which the surge follows
    fade: float  # days in which a storm falls by a factor of e


SITES = {
    "fronts and cyclones": Site(
        (
            StormType(14, 0.05, Gaussian(0.3), stats.gamma(2, scale=11), stats.gamma(3, scale=0.11)),
            StormType(2.5, 0.7, Gumbel(2.0), stats.genpareto(0.1, 15, 30), stats.genpareto(0.05, 0.2, 0.28)),
        ),
        1,
        1.0,
    ),
    "wet summers, windy winters": Site(
        (
            StormType(10, 0.55, Frank(1.0), stats.lognorm(0.7, scale=28), stats.gamma(2, scale=0.08)),
            StormType(10, 0.0, Gaussian(0.5), stats.gamma(2, scale=10), stats.weibull_min(1.5, scale=0.5)),
        ),
        2,
        1.3,
    ),
    "slow lows": Site(
        (
            StormType(9, 0.9, Joe(2.0), stats.weibull_min(1.2, scale=32), stats.gumbel_r(0.4, 0.16)),
            StormType(6, 0.4, Clayton(1.0), stats.expon(5, 18), stats.gamma(4, scale=0.07)),
        ),
        2,
        2.0,
    ),
}


def record(site: Site, years: int, rng: np.random.Generator, missing: int = 3) -> dict[str, np.ndarray]:
    """Each day has the highest of the background and the storms around it. Some whole years are absent."""
    days = round(365.25 * years)
    rain = rng.exponential(2.5, days) * (rng.random(days) < 0.3)
    surge = 0.06 * np.cos(2 * np.pi * np.arange(days) / 365.25) + signal.lfilter(
        [0.05], [1, -0.7], rng.normal(size=days)
    )
    for kind in site.types:
        count = rng.poisson(kind.rate * years)
        when = 365.25 * (
            rng.integers(years, size=count) + (kind.season + rng.vonmises(0, 1.5, count) / (2 * np.pi)) % 1
        )
        lags = rng.integers(site.lag + 1, size=count)
        for column, peaks, lag in zip((rain, surge), kind.peaks(count, rng).T, (0, lags), strict=True):
            for offset in range(-4, 8):
                share = np.exp(-abs(offset) / site.fade * (1 + (offset < 0))) * (
                    rng.uniform(0.5, 1, count) if offset else 1
                )
                np.maximum.at(column, np.clip(when.astype(int) + lag + offset, 0, days - 1), peaks * share)
    kept = ~np.isin(np.arange(days) // 365.25, rng.choice(np.arange(1, years - 1), missing, replace=False))
    dates = np.datetime64("1985-01-01") + np.arange(days).astype("m8[D]")
    return {"date": dates[kept], "rain": rain.round(1)[kept], "surge": surge.round(3)[kept]}


def levels_of(site: Site, years: int) -> np.ndarray:
    """(2 shapes, periods, 2): thresholds with each true joint period, where both are rare, or the rain alone."""
    rng = np.random.default_rng(1)
    peaks = np.concatenate([kind.peaks(round(kind.rate * years), rng) for kind in site.types])
    ordered, ranks = -np.sort(-peaks, axis=0), (-peaks).argsort(0).argsort(0)
    counts, common = years // PERIODS, 8 * years  # a surge that comes eight times a year
    alike = ordered[np.sort(ranks.max(1))[counts]]
    rains = -np.sort(-peaks[ranks[:, 1] < common, 0])[counts]
    return np.array([alike, np.column_stack([rains, np.full(len(rains), ordered[common, 1])])])


def records(copulas: Collection, out: Path, quick: bool) -> None:
    count = 1 if quick else 40

    def rows() -> Iterator[list[str]]:
        for place, (name, site) in enumerate(list(SITES.items())[: 1 if quick else None]):
            levels, answers = levels_of(site, 3000 if quick else TRUTH_YEARS), []
            for seed in range(count):
                storms = jc.events(record(site, 40, np.random.default_rng([place, seed])), window=f"{site.lag}D")
                answers.append(np.array(jc.fit(storms, progress=False).return_period(levels[..., 0], levels[..., 1])))
            estimates, low, high = np.moveaxis(np.array(answers), 1, 0)
            for shape, label in enumerate(("both", "rain alone")):
                covered = ((low <= PERIODS) & (high >= PERIODS))[:, shape].mean(0)
                yield [name, label, *(f"{x:.2f}" for x in covered), f"{np.median(estimates[:, shape, 0]):.2f}"]

    header = "site", "extreme in", *(f"{years} years" for years in PERIODS), "median for 3 years"
    print_table(f"Coverage of joint return periods, {count} records of 40 years each", header, rows())


if __name__ == "__main__":
    table = record(SITES["fronts and cyclones"], 30, np.random.default_rng(2024), missing=1)
    lines = (f"{day},{rain:g},{surge + 0.0:g}\n" for day, rain, surge in zip(*table.values(), strict=True))
    jc.example_file("estuary.csv").write_text("date,rain,surge\n" + "".join(lines))
