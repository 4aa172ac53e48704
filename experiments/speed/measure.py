"""Tables to sample from, and timing."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

import jaxcopula as jc

Result = TypeVar("Result")


def gaussian_counts(m: int, n: int, correlation: float) -> np.ndarray:
    """Rank counts of a Gaussian sample; beyond a million rows, a multinomial draw from the projection."""
    copula = jc.families.Gaussian(correlation)
    if n > 10**6:
        return np.random.default_rng(0).multinomial(n, jc.project(copula, m).matrix.ravel() / m).reshape(m, m)
    return jc.cell_counts(copula.sample(n), m)


def best_time(work: Callable[[], Result], repeats: int = 3) -> tuple[float, Result]:
    """The shortest of `repeats` runs, and the last result. The first run may compile."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def in_turns(*works: Callable[[], object], rounds: int = 15) -> np.ndarray:
    """(rounds, works) seconds, after a round that may compile. The machine's changes of pace fall on all alike."""
    return np.array([[best_time(work, 1)[0] for work in works] for _ in range(rounds + 1)])[1:]


def worst_ess(draws: np.ndarray) -> float:
    """The bulk effective sample size of the worst cell, from at most 64 of the chains and scaled to all."""
    return float(jc.diagnostics.ess(draws[:64]).min() * max(1, len(draws) / 64))


def effective_rate(counts: np.ndarray, repeats: int = 3, **options: Any) -> float:
    """Effective draws per second of a whole `sample_posterior` call, warm-up included."""
    seconds, posterior = best_time(lambda: jc.sample_posterior(counts, progress=False, **options), repeats)
    return worst_ess(posterior.draws) / seconds


def peak_megabytes() -> float:
    """Of this process alone: `ru_maxrss` would start from its parent's."""
    status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    return int(status["VmHWM"].split()[0]) / 1024
