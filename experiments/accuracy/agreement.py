"""The default fit's posteriors beside those of far longer runs, from a far harder search."""

import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import jaxcopula as jc
from experiments.accuracy import mechanisms
from experiments.accuracy.designs import Sample, censored, persistent
from experiments.accuracy.models import Collection
from experiments.report import print_table
from jaxcopula.families import BB1, Clayton, Frank, Gaussian, GaussianCross, Gumbel, Joe, Rotated, Student, Tawn

LONG_RUN: jc.RunOptions = {"chains": 16, "draws": 100, "warmup": 54, "thin": 3}
_LEAST_SD = 1e-4  # for a corner that is empty under nearly every draw
Rng = np.random.Generator


def _plain(draw: Callable[[int, Rng], np.ndarray], n: int, rng: Rng, **arguments: Any) -> Sample:
    return draw(n, rng), arguments


def _levels(n: int, rng: Rng) -> np.ndarray:
    return np.digitize(Gaussian(0.6).sample(n, rng), [0.1, 0.35, 0.7, 0.9]).astype(float)


def _dry_days(n: int, rng: Rng) -> np.ndarray:
    rain, runoff = mechanisms.saturation(n, rng).T
    return np.column_stack([np.maximum(rain - 15, 0), runoff.round()])


def _weighted(n: int, rng: Rng) -> Sample:
    return Joe(2.0).sample(n, rng), {"weights": rng.lognormal(0, 0.5, n)}


def _truncated(n: int, rng: Rng) -> Sample:
    lives, entries = 10 * np.sqrt(-np.log(Frank(4.0).sample(n, rng))), rng.uniform(1, 8, (n, 1)).repeat(2, axis=1)
    seen = (lives > entries).all(1)
    return lives[seen], {"truncated": entries[seen]}


CASES: dict[str, Callable[[Rng], Sample]] = {
    "independent, 100": partial(_plain, Gaussian(0.0).sample, 100),
    "Gaussian, 30": partial(_plain, Gaussian(0.5).sample, 30),
    "Gaussian, 100": partial(_plain, Gaussian(0.5).sample, 100),
    "Gaussian, 1,000": partial(_plain, Gaussian(-0.4).sample, 1000),
    "Gaussian, 100,000": partial(_plain, Gaussian(0.6).sample, 100_000),
    "strong Gaussian, 1,000": partial(_plain, Gaussian(0.97).sample, 1000),
    "Student, 250": partial(_plain, Student(0.5, 4).sample, 250),
    "Student, 3,000": partial(_plain, Student(0.3, 5).sample, 3000),
    "Frank, 1,000": partial(_plain, Frank(5).sample, 1000),
    "Gumbel, 100": partial(_plain, Gumbel(2).sample, 100),
    "Gumbel, 10,000": partial(_plain, Gumbel(2).sample, 10_000),
    "strong Clayton, 200": partial(_plain, Rotated(Clayton(8), 90).sample, 200),
    "BB1, 1,000": partial(_plain, BB1(0.6, 1.6).sample, 1000),
    "Tawn, 500": partial(_plain, Tawn(3, 0.4, 0.9).sample, 500),
    "cross, 100": partial(_plain, GaussianCross(0.8).sample, 100),
    "cross, 1,000": partial(_plain, GaussianCross(0.8).sample, 1000),
    "cyclones, 100": partial(_plain, mechanisms.cyclones, 100),
    "crashes, 1,000": partial(_plain, mechanisms.crashes, 1000),
    "breaking waves, 1,000": partial(_plain, mechanisms.breaking_waves, 1000),
    "demand, 200": partial(_plain, mechanisms.demand, 200),
    "wind power, 2,000": partial(_plain, mechanisms.wind_power, 2000),
    "hedge, 10,000": partial(_plain, mechanisms.hedge, 10_000),
    "faulty sensors, 10,000": partial(_plain, mechanisms.faulty_sensors, 10_000),
    "saturation, 1,000,000": partial(_plain, mechanisms.saturation, 1_000_000),
    "known margins, 100": partial(_plain, Clayton(1.3).sample, 100, margins="uniform"),
    "known margins, 2,000": partial(_plain, Gumbel(1.7).sample, 2000, margins="uniform"),
    "five levels, 500": partial(_plain, _levels, 500),
    "dry days, 2,000": partial(_plain, _dry_days, 2000),
    "censored, 300": partial(censored, "own", 0.4, BB1(0.6, 1.6), 300),
    "censored both ways, 1,000": partial(censored, "both sides", 0.4, Frank(5), 1000),
    "truncated, 1,500": partial(_truncated, 1500),
    "weighted, 500": partial(_weighted, 500),
    "serial, 1,000": partial(persistent, 0.7, Gumbel(1.7), 1000),
    "one family, 200": partial(_plain, Gumbel(2).sample, 200, prior="gumbel"),
    "one family of three parameters, 2,000": partial(_plain, Tawn(3, 0.4, 0.9).sample, 2000, prior="tawn"),
}
QUANTITIES = "tau", "asymmetry", "lower 5%", "upper 5%", "opposite 5%", "lower 0.5%", "upper 0.5%"


def sample_of(name: str) -> Sample:
    return CASES[name](np.random.default_rng(zlib.crc32(name.encode())))


def readings(post: jc.Posterior) -> np.ndarray:
    """(chains, draws, `QUANTITIES`). A corner's is the logarithm of its chance, taken as at least 1e-6."""
    points = [[0.3, 0.6], [0.6, 0.3], [0.05, 0.05], [0.95, 0.95], [0.05, 0.95], [0.005, 0.005], [0.995, 0.995]]
    above, below, lower, upper, opposite, far_lower, far_upper = np.moveaxis(post.cdf_draws(points), -1, 0)
    corners = np.log(np.maximum([lower, upper - 0.9, 0.05 - opposite, far_lower, far_upper - 0.99], 1e-6))
    return np.stack([post.values("kendall_tau"), above - below, *corners], axis=-1)


class Agreement(NamedTuple):
    """For each of the `QUANTITIES`, in the long run's standard deviations."""

    gaps: np.ndarray  # between the means
    errors: np.ndarray  # of those gaps, from both runs
    spreads: np.ndarray

    @classmethod
    def of(cls, name: str, seeds: int) -> "Agreement":
        """From default fits with so many `seeds`."""
        rows, arguments = sample_of(name)
        long = readings(jc.fit(rows, seed=seeds, progress=False, **{**arguments, **LONG_RUN}))
        fits = (jc.fit(rows, seed=seed, progress=False, **arguments) for seed in range(seeds))
        draws = np.concatenate(list(map(readings, fits)))
        spread, sd = (np.maximum(one.std((0, 1)), _LEAST_SD) for one in (draws, long))
        error = np.hypot(*(one.mean(1).std(0, ddof=1) / np.sqrt(len(one)) for one in (draws, long)))
        return cls((draws.mean((0, 1)) - long.mean((0, 1))) / sd, error / sd, spread / sd)


def agreement(copulas: Collection, out: Path, quick: bool) -> None:
    def row(name: str) -> tuple[object, ...]:
        gaps, errors, spreads = Agreement.of(name, 1 if quick else 3)
        worst = np.abs(gaps).argmax()
        of_tau = f"{gaps[0]:+.2f}", f"{spreads[0]:.2f}"
        return name, *of_tau, QUANTITIES[worst], f"{gaps[worst]:+.2f} ± {errors[worst]:.2f}", f"{spreads[worst]:.2f}"

    header = "rows", "tau's mean", "its sd", "worst quantity", "its mean", "its sd"
    print_table(
        "Default fits, in the long run's standard deviations", header, map(row, list(CASES)[: 1 if quick else None])
    )
