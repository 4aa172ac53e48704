"""How long a user waits for a fit or a command."""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from typing import Any

import numpy as np

import jaxcopula as jc
from experiments.accuracy.designs import censored, persistent
from experiments.report import print_table
from experiments.speed.measure import best_time
from experiments.speed.processes import in_fresh_process

CHOICES: list[tuple[int, dict[str, Any]]] = [
    (1000, {}),
    (100_000, {}),
    (1_000_000, {}),
    (1000, {"prior": "jeffreys"}),
    (1000, {"prior": "jeffreys", "margins": "rank"}),
    (1000, {"basis": "bernstein"}),
    (1000, {"m": "average"}),
    (1000, {"prior": "permutations"}),
    (1000, {"margins": "histogram"}),
]


def fit_times(rows: int, arguments: dict[str, Any]) -> tuple[float, float, float]:
    """Seconds to a first interval, and for a later fit; and the effective draws of Kendall's tau."""
    warnings.simplefilter("ignore", jc.ModelWarning)
    began = time.perf_counter()
    data = jc.families.Clayton(1.5).sample(rows)
    jc.fit(data, progress=False, **arguments).interval("kendall_tau")
    cold = time.perf_counter() - began
    warm, posterior = best_time(lambda: jc.fit(data, progress=False, **arguments), 2)
    return cold, warm, float(posterior.ess("kendall_tau"))


def fits(quick: bool) -> None:
    def label(arguments: dict[str, Any]) -> str:
        return ", ".join(f'`{name}="{value}"`' for name, value in arguments.items()) or "default"

    rows = ((label(given), n, *in_fresh_process(fit_times, n, given)) for n, given in CHOICES[: 1 if quick else None])
    print_table(
        "Seconds for one fit",
        ("arguments", "rows", "first answer, cold", "a fit, compiled", "effective draws of tau"),
        rows,
    )


def demo(quick: bool) -> None:
    with tempfile.TemporaryDirectory() as folder:
        # The cache makes a folder named after the package, which Python would import from the working one.
        environment = os.environ | {"JAXCOPULA_CACHE": os.path.join(folder, "cache")}

        def run() -> None:
            command = [sys.executable, "-m", "jaxcopula", "demo"]
            subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)

        print_table("Seconds for `jaxcopula demo`", ("cold", "again"), [(best_time(run, 1)[0], best_time(run, 1)[0])])


def figures(quick: bool) -> None:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "experiments", "all", "--out", folder, *["--quick"] * quick]
        environment = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
        seconds, _ = best_time(lambda: subprocess.run(command, env=environment, check=True, capture_output=True), 1)
    print_table("Minutes for `make figures`", ("cold",), [(seconds / 60,)])


def designs(quick: bool) -> None:
    """The fits take turns, so that the machine's changes of pace fall on all alike."""
    rng, copula, n = np.random.default_rng(0), jc.families.Gumbel(1.7), 1000
    rows, counts = copula.sample(n), rng.integers(1, 4, n)
    cases = {
        "plain": (rows, {}),
        "`serial`": persistent(0.5, copula, n, rng),
        "`censored`, 40% from above": censored("own", 0.4, copula, n, rng),
        "`censored`, 40% from both sides": censored("both sides", 0.4, copula, n, rng),
        "`weights`": (rows, {"weights": counts}),
        "`frequencies`": (rows, {"frequencies": counts}),
    }

    def seconds(data: np.ndarray, arguments: dict[str, Any], seed: int) -> tuple[float, float]:
        fitting, post = best_time(lambda: jc.fit(data, seed=seed, progress=False, **arguments), 1)
        return fitting, fitting + best_time(lambda: post.exceedance(0.5, 0.5), 1)[0]

    rounds = np.array([[seconds(*case, seed) for case in cases.values()] for seed in range(2 if quick else 10)])[1:]
    table = (
        [name, *map(float, ratios)] for name, ratios in zip(cases, np.median(rounds / rounds[:, :1], 0), strict=True)
    )
    print_table("Time over a plain fit's, for 1,000 rows", ("rows", "fit", "fit and first answer"), table)
