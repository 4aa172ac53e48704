"""How often one column's 100-year interval holds the truth, when the column is as awkward as real ones are."""

import warnings
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import stats

import jaxcopula as jc
from experiments.accuracy.models import Collection
from experiments.report import print_table

Quantiles = Callable[[np.ndarray], np.ndarray]
FLOODS, LOW_FLOWS = stats.genextreme(-0.15, 60, 20), stats.weibull_min(1.5, scale=3)


class Case(NamedTuple):
    quantiles: Quantiles
    tails: str
    n: int
    per_year: int = 1


def dry(quantiles: Quantiles, share: float) -> Quantiles:
    return lambda u: np.where(u < share, 0, np.maximum(quantiles(np.abs(u - share) / (1 - share)), 0))


CASES = {
    "maxima": Case(FLOODS.ppf, "gev", 50),
    "maxima, a fifth of them dry": Case(dry(FLOODS.ppf, 0.2), "gev", 50),
    "maxima, half of them dry": Case(dry(FLOODS.ppf, 0.5), "gev", 60),
    "lognormal maxima, a third of them dry": Case(dry(stats.lognorm(0.8, scale=30).ppf, 0.33), "gev", 60),
    "maxima in whole numbers, scale 1.2": Case(lambda u: stats.genextreme(-0.1, 4, 1.2).ppf(u).round(), "gev", 60),
    "maxima in whole numbers, scale 5": Case(lambda u: stats.gumbel_r(20, 5).ppf(u).round(), "gev", 50),
    "Weibull minima": Case(LOW_FLOWS.ppf, "gev-minima", 50),
    "lognormal minima": Case(stats.lognorm(0.5).ppf, "gev-minima", 50),
    "rounded rain, 60% dry": Case(dry(lambda u: stats.gamma(0.7, 0, 12).ppf(u).round(1), 0.6), "pareto", 2000, 50),
    "geometric durations": Case(stats.geom(0.3).ppf, "pareto", 1000, 20),
    "lognormal claims": Case(stats.lognorm(1.2).ppf, "pareto", 1000, 10),
}


def margins(copulas: Collection, out: Path, quick: bool) -> None:
    count = 2 if quick else 300

    def row(name: str, case: Case) -> list[object]:
        rng, chance = np.random.default_rng(zlib.crc32(name.encode())), 1 / (100 * case.per_year)
        truth = float(case.quantiles(np.array(chance if case.tails == "gev-minima" else 1 - chance)))
        trials = [_trial(case, case.quantiles(rng.random(case.n))) for _ in range(count)]
        estimates, low, high, warned = np.transpose(trials)
        covered = np.mean((low <= truth) & (truth <= high))
        return [name, case.n, f"{covered:.2f}", f"{np.median(estimates) / truth:.2f}", f"{warned.mean():.1%}"]

    header = "column", "n", "covered", "median estimate over truth", "fits that warn"
    cases = list(CASES.items())[: 2 if quick else None]
    print_table(f"The 100-year level, {count} samples each", header, (row(*case) for case in cases))


def _trial(case: Case, values: np.ndarray) -> list[float]:
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        answer = jc.fit_margin(values, case.tails, per_year=case.per_year, draws=150).return_level(100)
    return [*np.array(answer), bool(said)]
