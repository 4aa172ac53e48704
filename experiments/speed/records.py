"""The time from a dated record to its report, and the cost of a covariate."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
from scipy import signal

import jaxcopula as jc
from experiments.accuracy import peers
from experiments.accuracy.records import SITES, record
from experiments.accuracy.varying import CASES, in_units, sample
from experiments.report import print_table
from experiments.speed.answers import COPULAS
from experiments.speed.measure import best_time, in_turns


def records(quick: bool) -> None:
    daily = record(SITES["fronts and cyclones"], 35, np.random.default_rng(0), missing=0)
    samples = [copula.sample(1000) for copula in COPULAS]
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        works = {
            "its events": lambda: jc.events(daily),
            "their fit": lambda: jc.fit(jc.events(daily)),
            "its design events": lambda: jc.fit(jc.events(daily)).design_events([10, 100]),
            "its report": lambda: jc.fit(jc.events(daily)).report(Path(folder, "site.html")),
        }
        seconds = in_turns(lambda: list(map(peers.aic, samples)), *works.values(), rounds=1 if quick else 5)
    ratios = np.median(seconds[:, 1:] / seconds[:, :1], axis=0) * len(samples)
    rows = zip(works, np.median(seconds[:, 1:], axis=0).tolist(), ratios.tolist(), strict=True)
    print_table("A daily record of 35 years", ("up to", "seconds", "over the peer's fit of 1,000 rows"), rows)

    def finding(n: int) -> tuple[object, ...]:
        first, second = signal.lfilter([1], [1, -0.99], np.random.default_rng(0).normal(size=(2, n)))
        times = np.datetime64("1900-01-01") + np.arange(n) * np.timedelta64(10, "m")
        time, _ = best_time(lambda: jc.events({"time": times, "first": first, "second": first + second}))
        return n, time, 1e9 * time / n

    sizes = (10**5,) if quick else (10**5, 10**6, 10**7)
    print_table("Finding the events of two columns", ("rows", "seconds", "ns a row"), map(finding, sizes))


def covariates(quick: bool) -> None:
    def row(n: int) -> tuple[object, ...]:
        u, x = sample(CASES["Gumbel, rising"], np.random.default_rng(0), n)
        rows, levels = in_units(u, x), in_units(np.array([0.9, 0.9]), np.array(0.7))
        seconds = in_turns(
            lambda: jc.fit(rows).exceedance(*levels),
            lambda: jc.fit(rows, covariates={"x": x}).at(x=0.7).exceedance(*levels),
            rounds=1 if quick else 3,
        )
        return n, *np.median(seconds, axis=0).tolist(), float(np.median(seconds[:, 1] / seconds[:, 0]))

    sizes = (200,) if quick else (1000, 10_000, 100_000)
    print_table("A fit and a joint exceedance", ("rows", "plain, s", "with a covariate, s", "ratio"), map(row, sizes))
