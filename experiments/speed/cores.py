"""What a second core adds."""

import os
from concurrent.futures import Executor

import numpy as np

from experiments.report import print_table
from experiments.speed.measure import effective_rate, gaussian_counts
from experiments.speed.processes import fresh_process


def wide_rate(draws: int) -> float:
    return effective_rate(gaussian_counts(6, 100, 0.5), 1, chains=1024, draws=draws)


def cores(quick: bool) -> None:
    """The set-ups take turns, so that a drift in the machine's speed falls on all alike."""
    allowed = sorted(os.sched_getaffinity(0))
    if len(allowed) < 2:
        print("\nThe comparison of cores needs two, and this process may use one.")
        return
    draws, rounds = (50, 1) if quick else (1000, 15)

    def joint_rate(*processes: Executor) -> float:
        return sum(run.result() for run in [process.submit(wide_rate, draws) for process in processes])

    with fresh_process(allowed[:1]) as first, fresh_process(allowed[1:2]) as second, fresh_process(allowed[:2]) as both:
        joint_rate(first, second, both)  # compiles
        setups = (first,), (both,), (second,), (first, second)
        left, two, right, apart = np.array([[joint_rate(*setup) for setup in setups] for _ in range(rounds)]).T
    one = (left + right) / 2
    rows = (
        (name, *map(float, (np.median(rate), np.median(rate / one), *np.quantile(rate / one, (0.25, 0.75)))))
        for name, rate in (("one core", one), ("two cores", two), ("two processes, a core each", apart))
    )
    header = "set-up", "rate", "against one core", "lower quartile", "upper quartile"
    print_table(f"Effective draws per second by cores, m = 6: medians of {rounds} rounds", header, rows)
