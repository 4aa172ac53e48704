"""Run a study: share out its batches, score the estimators on each, and gather the table."""

import os
from collections import deque
from collections.abc import Generator, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager, nullcontext
from itertools import cycle
from typing import NamedTuple

import jax
import numpy as np

from jaxcopula import hardware
from jaxcopula._core.checks import storable, whole_number
from jaxcopula._core.dispatch import own_settings
from jaxcopula._core.progress import progress_bar
from jaxcopula._core.seeds import Seed, seed_words
from jaxcopula.study.batch import Batch, simulate
from jaxcopula.study.checkpoints import Checkpoints
from jaxcopula.study.experiment import Cell, MarginChoice, Models, make_cells
from jaxcopula.study.scorers import PAPER_ESTIMATORS, Estimator, Scorer, make_scorers
from jaxcopula.study.table import MiseTable


class Job(NamedTuple):
    cell: Cell
    replicates: range
    key: str


class _Begun(NamedTuple):
    job: Job
    found: dict[str, np.ndarray]
    pending: dict[str, Future[np.ndarray]]


def mise_study(
    models: Models,
    sizes: int | Sequence[int] = (30, 100),
    estimators: Sequence[str] | Mapping[str, Estimator] = PAPER_ESTIMATORS,
    *,
    margins: MarginChoice | Mapping[str, MarginChoice] = "known",
    replicates: int = 1000,
    seed: Seed = 0,
    grid: int = 32,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> MiseTable:
    """The mean integrated squared error of each estimator's cdf, for every model, size and choice of margins.

    Parameters
    ----------
    models : a dict from labels to objects with `sample(n, seed)` and `cdf(points)`, or to pairs (family, parameters).
    sizes : the sample sizes.
    estimators : names among "jeffreys", "uniform", "smooth", "mle", "deheuvels", "kernel" and "beta"; or a dict from
        labels to such names, `Bayes` objects, or functions from an (n, 2) array to anything with `cdf(points)`.
    margins : "known"; a pair of SciPy distributions, which the data get and the estimators are not told; "unknown", for
        two standard normal ones; or a dict from labels to those.
    replicates : samples in each cell. Every estimator sees the same ones.
    seed : with a model's label, its parameter and n, this alone decides the samples.
    grid : quadrature nodes along each axis.
    checkpoint : a folder for finished work, which a later call with the same settings and code picks up. Under
        `jax.distributed` it is required, and every process must see it.
    progress : show a bar on standard error.

    Returns
    -------
    A `MiseTable`, with a row for each estimator in each cell.

    Examples
    --------
    >>> table = jc.mise_study({"frank": jc.families.Frank(2.0)}, [30, 300], ["deheuvels"], replicates=41)
    >>> small, large = table.column("mise")
    >>> print(small > 5 * large)
    True
    """
    cells, scorers = make_cells(models, sizes, margins), make_scorers(estimators)
    grid = whole_number("grid", grid, 2, 256)
    return MiseTable.of(run_study(cells, scorers, 2, replicates, seed, grid, checkpoint, progress))


def run_study(
    cells: list[Cell],
    scorers: dict[str, Scorer],
    count: int,
    replicates: int,
    seed: Seed,
    grid: int,
    checkpoint: str | os.PathLike[str] | None,
    progress: bool,
    most: int | None = None,
) -> dict[tuple[object, ...], np.ndarray]:
    """By the labels of a cell and a scorer, the `count` scores of each replicate. A job has at `most` so many."""
    replicates = whole_number("replicates", replicates, 2)
    storable("the scores", 8 * count * len(cells) * len(scorers) * replicates, "ask for fewer replicates")
    words = seed_words(seed).tolist()
    rank, processes = (jax.process_index(), jax.process_count()) if jax.distributed.is_initialized() else (0, 1)
    if processes > 1 and checkpoint is None:
        raise ValueError("under jax.distributed, pass checkpoint=, a folder that every process can read and write")
    store = Checkpoints(checkpoint)
    # Keys come first, before any of the user's code has run and changed its own state.
    keys = {label: store.key(scorer) for label, scorer in scorers.items()}
    jobs = [
        Job(cell, part, store.key(tuple(cell), part, words, grid))
        for cell in cells
        for part in cell.split(replicates, most)
    ]
    scores: dict[tuple[object, ...], np.ndarray] = {
        (*cell.labels, label): np.empty((count, replicates)) for cell in cells for label in scorers
    }
    ordered = share_first(jobs, rank, processes)
    with closing(_results(ordered, scorers, keys, store, words, grid)) as results:
        for job, found in progress_bar("study", "batch", len(jobs), progress and rank == 0, results):
            for label, result in found.items():
                scores[(*job.cell.labels, label)][:, job.replicates.start : job.replicates.stop] = result
    return scores


def _results(
    jobs: list[Job], scorers: dict[str, Scorer], keys: dict[str, str], store: Checkpoints, seed: list[int], grid: int
) -> Generator[tuple[Job, dict[str, np.ndarray]], None, None]:
    """Each job's scores, loaded or computed. The user's own code runs on this thread alone."""
    devices = hardware.devices()
    workers = max(hardware.cores(), len(devices))

    def score(label: str, job: Job, batch: Batch) -> np.ndarray:
        scorer = scorers[label]
        with _noted(f"in estimator {label!r} on {job.cell}"), own_settings() if scorer.pure else nullcontext():
            result = jax.device_get(scorer.scores(batch))[:, : len(job.replicates)]
        store.save(store.key(job.key, keys[label]), result)
        return result

    def begin(job: Job, device: jax.Device) -> _Begun:
        found = {
            label: saved for label in scorers if (saved := store.load(store.key(job.key, keys[label]))) is not None
        }
        if not (missing := [label for label in scorers if label not in found]):
            return _Begun(job, found, {})
        with _noted(f"while sampling {job.cell}"):
            inputs = job.cell.draw(job.replicates, seed, grid)
            with own_settings():
                batch = simulate(jax.device_put(inputs, device))
        pending = {label: pool.submit(score, label, job, batch) for label in missing if scorers[label].pure}
        return _Begun(
            job, found | {label: score(label, job, batch) for label in missing if label not in pending}, pending
        )

    def finish(begun: _Begun) -> tuple[Job, dict[str, np.ndarray]]:
        found = begun.found | {label: future.result() for label, future in begun.pending.items()}
        for label, result in found.items():
            scorers[label].review(result)
        return begun.job, found

    pool = ThreadPoolExecutor(workers)
    try:
        waiting: deque[_Begun] = deque()
        for job, device in zip(jobs, cycle(devices)):
            waiting.append(begin(job, device))
            if len(waiting) > workers:
                yield finish(waiting.popleft())
        yield from map(finish, waiting)
    finally:
        pool.shutdown(cancel_futures=True)


def share_first(jobs: list[Job], rank: int, processes: int) -> list[Job]:
    """Every job: this process's share, then the others' shares from their far ends.

    By then most of those only need loading. Computing the rest, rather than waiting, evens out the load and cannot
    hang on a dead process; a job done twice gives the same numbers.
    """
    others = (jobs[(rank + step) % processes :: processes] for step in range(1, processes))
    return jobs[rank::processes] + [job for share in others for job in reversed(share)]


@contextmanager
def _noted(place: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        error.add_note(place)
        raise
