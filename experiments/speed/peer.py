"""The default fit's time and size, beside pyvinecopulib's default."""

import pickle
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import jaxcopula as jc
from experiments.accuracy.peers import aic
from experiments.report import print_table
from experiments.speed.measure import in_turns
from jaxcopula.families import Frank, Gaussian, GaussianCross, Gumbel, Student

COPULAS = Gaussian(0.5), Student(0.6, 4), Frank(5), Gumbel(2), GaussianCross(0.8)
FOR_MEANS: jc.FitOptions = {"keep_draws": False, "chains": 1, "warmup": 10, "draws": 30, "progress": False}


def peer(quick: bool) -> None:
    """A fit's draws become tables at its first question, so each is timed with and without one."""
    copulas, rounds = (COPULAS[:1], 1) if quick else (COPULAS, 7)
    header = ("copula", "peer, ms", "fit", "fit and an interval", "effective draws of tau", "MB pickled", "MB saved")
    print_table("One fit of 1,000 rows, over the peer's time", header, (_one(copula, rounds) for copula in copulas))
    samples = [copula.sample(100, seed) for copula in copulas for seed in range(10)]
    columns = ("run", "peer, ms each", "fits", "fits and their means")
    print_table(f"{len(samples)} fits of 100 rows, over the peer's time", columns, _batches(samples, rounds))


def _one(copula: jc.Copula, rounds: int) -> tuple[object, ...]:
    data = copula.sample(1000)
    seconds = in_turns(
        lambda: aic(data), lambda: jc.fit(data), lambda: jc.fit(data).interval("kendall_tau"), rounds=rounds
    )
    post = jc.fit(data)
    with tempfile.TemporaryDirectory() as folder:
        post.save(path := Path(folder, "fit"))
        sizes = len(pickle.dumps(post)) / 1e6, path.stat().st_size / 1e6
    return repr(copula), *_over_the_first(seconds, 1), float(post.ess("kendall_tau")), *sizes


def _batches(samples: list[np.ndarray], rounds: int) -> Iterator[tuple[object, ...]]:
    def row(name: str, options: jc.FitOptions) -> tuple[object, ...]:
        seconds = in_turns(
            lambda: [aic(sample) for sample in samples],
            lambda: jc.fit_many(samples, **options),
            lambda: jc.fit_many(samples, **options).mean,
            rounds=rounds,
        )
        return name, *_over_the_first(seconds, len(samples))

    yield row("default", {"progress": False})
    yield row("for means", FOR_MEANS)


def _over_the_first(seconds: np.ndarray, fits: int) -> list[float]:
    """The first's milliseconds for a fit, and the others' ratios to it; all are medians over the rounds."""
    return [1000 * float(np.median(seconds[:, 0])) / fits, *np.median(seconds[:, 1:] / seconds[:, :1], axis=0).tolist()]
