"""The tuned kernel on tables of counts: against other samplers, and as the problem grows."""

import json
import time
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import jaxcopula as jc
from experiments.report import print_table
from experiments.speed.measure import best_time, effective_rate, gaussian_counts, in_turns, worst_ess
from experiments.speed.processes import in_fresh_process

REFERENCES = Path(__file__).parents[2] / "tests" / "kernels" / "reference_posteriors.json"


def kernels(quick: bool) -> None:
    def row(m: int, n: int, correlation: float) -> tuple[object, ...]:
        counts, thin = gaussian_counts(m, n, correlation), 1 if quick else 20
        tuned = effective_rate(counts, chains=512 if m <= 6 else 64, draws=100 if quick else 1000)
        paper = effective_rate(counts, 2, kernel="helmert", chains=32 if m <= 6 else 8, thin=thin, warmup=100 * thin)
        return m, n, str(correlation), tuned, paper, tuned / paper

    cases = [(6, 30, 0.5), (6, 100, 0.85), (12, 500, 0.7)][: 1 if quick else None]
    header = "m", "n", "correlation", "tuned", "paper's", "ratio"
    print_table("Effective draws per second of the two kernels", header, (row(*case) for case in cases))


def nuts(quick: bool) -> None:
    """The two take turns, so that a drift in the machine's speed falls on both alike."""
    from experiments.speed.nuts import runs

    draws, rounds = (20, 1) if quick else (500, 15)

    def row(n: int, correlation: float, chains: int) -> tuple[object, ...]:
        counts = gaussian_counts(6, n, correlation)
        tuned = partial(jc.sample_posterior, counts, chains=512, draws=1000, progress=False)
        stretch = partial(next, runs(counts, chains, draws))
        ours, _ = tuned(), stretch()  # both compile, and NUTS warms up
        turns = [(best_time(tuned, 1)[0], *best_time(stretch, 1)) for _ in range(rounds)]
        our_times, their_times, stretches = zip(*turns, strict=True)
        theirs = np.concatenate(stretches, axis=1)
        rates = worst_ess(ours.draws) / np.array(our_times), worst_ess(theirs) / rounds / np.array(their_times)
        gap = np.abs(theirs.mean((0, 1)) - ours.mean) / np.hypot(jc.diagnostics.mcse(theirs), ours.running.mcse)
        return n, str(correlation), chains, *np.median([*rates, rates[0] / rates[1]], axis=1), gap.max()

    cases = [(n, r, chains) for n, r in ((30, 0.5), (100, 0.85)) for chains in (1, 2, 16)][: 1 if quick else None]
    header = "n", "correlation", "NUTS chains", "tuned", "NUTS", "ratio", "largest gap in means, in MC errors"
    title = f"Effective draws per second against NUTS, m = 6: medians of {rounds} rounds"
    print_table(title, header, (row(*case) for case in cases))


def _cost_and_floor(m: int, n: int, quick: bool) -> tuple[float, float, float]:
    """Microseconds for an effective draw, and for m^2 gammas; and the median of their ratio over rounds in turns."""
    counts, chains, draws = gaussian_counts(m, n, 0.5), max(8, 18432 // m**2), 50 if quick else 1000
    rng, shapes = np.random.default_rng(0), np.broadcast_to(counts + 0.5, (2**22 // m**2, m, m))
    sample = partial(jc.sample_posterior, counts, chains=chains, draws=draws, progress=False)
    seconds = in_turns(sample, partial(rng.standard_gamma, shapes), rounds=1 if quick else 7)
    cost, floor = (1e6 * seconds / [worst_ess(sample().draws), len(shapes)]).T
    return float(np.median(cost)), float(np.median(floor)), float(np.median(cost / floor))


def scaling(quick: bool) -> None:
    def rows() -> Iterator[tuple[object, ...]]:
        first = None
        for m, n in [(6, 1000), (6, 30), (6, 10**5), (6, 10**7), (8, 1000), (12, 1000), (24, 1000), (64, 1000)]:
            cost, floor, ratio = _cost_and_floor(m, n, quick)
            first = first or cost
            yield m, n, cost, cost / first, (m / 6) ** 3, floor, ratio * jc.hardware.cores()
            if quick:
                return

    header = "m", "n", "µs", "against the first row", "(m/6)³", "floor: m² NumPy gammas, µs", "core time over floor"
    print_table("Cost of an effective draw", header, rows())


def chains(quick: bool) -> None:
    counts, total = gaussian_counts(6, 100, 0.5), 10**4 if quick else 10**6
    rows = (
        (c, effective_rate(counts, chains=c, draws=min(total // c, 20_000)))
        for c in (1, 8, 64, 4096)[: 1 if quick else None]
    )
    print_table("Effective draws per second by chains, m = 6", ("chains", "rate"), rows)


def batch_run(count: int) -> tuple[float, float, float, float]:
    """Seconds from a cold start; the mean effective draws; the peak memory, and that less inputs and results, in MB."""
    began = time.perf_counter()
    warnings.simplefilter("ignore", jc.ModelWarning)
    samples = np.empty((count, 100, 2))
    for start in range(0, count, 1000):
        samples[start : start + 1000] = jc.families.Gaussian(0.5).sample(100_000, start).reshape(-1, 100, 2)
    many = jc.fit_many(samples, "jeffreys", chains=1, draws=300, keep_draws=False, progress=False)
    seconds = time.perf_counter() - began
    # Not getrusage, whose peak is inherited from the parent process.
    peak = 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    runs = [posterior.running for posterior in many[:5000]]
    effective = 1 / np.mean([(run.mcse / run.sd) ** 2 for run in runs], axis=0).max()
    # The results are each data set's own copy of its rows, its counts, and its mean, sd and mcse.
    return seconds, float(effective), peak / 1e6, (peak - 2 * samples.nbytes - 4 * many.mean.nbytes) / 1e6


def batch(quick: bool) -> None:
    header = "data sets", "seconds, cold", "effective draws each", "peak MB", "less inputs and results"
    rows = ((count, *in_fresh_process(batch_run, count)) for count in ((1000,) if quick else (10_000, 100_000)))
    print_table("Posterior means with fit_many, m = 6, n = 100", header, rows)


def float32(quick: bool) -> None:
    def row(case: dict[str, Any]) -> tuple[object, ...]:
        counts: list[list[float]] = case["counts"]

        def sample(dtype: str) -> jc.Posterior:
            draws = 50 if quick else 1000
            return jc.sample_posterior(counts, chains=1024, draws=draws, dtype=dtype, keep_draws=False, progress=False)

        slow, in_double = best_time(lambda: sample("float64"), 2)
        fast, in_single = best_time(lambda: sample("float32"), 2)
        double, single = in_double.running, in_single.running
        gap = np.abs(single.mean - case["mean"])
        errors = gap / np.hypot(single.mcse, case["mcse"])
        return case["name"], float((gap / double.sd).max()), float(errors.max()), slow / fast

    cases = [case for case in json.loads(REFERENCES.read_text()) if case["prior"] == "jeffreys"][: 1 if quick else None]
    header = "table", "largest gap, in posterior sd", "in MC errors", "speed over float64"
    print_table("float32 against the reference means", header, map(row, cases))
