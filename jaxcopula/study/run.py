"""Run a study: share out its batches, score the estimators on each, and gather the table."""

import os
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import NamedTuple

import jax
import numpy as np

from jaxcopula.checks import storable, whole_number
from jaxcopula.progress import progress_bar
from jaxcopula.seeds import Seed, seed_words
from jaxcopula.study.checkpoints import Checkpoints
from jaxcopula.study.experiment import Batch, Cell, MarginChoice, Models, make_cells
from jaxcopula.study.scorers import PAPER_ESTIMATORS, Estimator, Scorer, is_thread_safe, make_scorers
from jaxcopula.study.table import MiseTable


class Job(NamedTuple):
    cell: Cell
    replicates: range
    key: str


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
    margins : "known"; a pair of SciPy distributions, which the data get and the estimators are not told; or a dict
        from labels to those.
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
    replicates, grid = whole_number("replicates", replicates, 2), whole_number("grid", grid, 2, 256)
    storable("the errors", 16 * len(cells) * len(scorers) * replicates, "ask for fewer replicates")
    words = seed_words(seed).tolist()
    rank, processes = (jax.process_index(), jax.process_count()) if jax.distributed.is_initialized() else (0, 1)
    if processes > 1 and checkpoint is None:
        raise ValueError("under jax.distributed, pass checkpoint=, a folder that every process can read and write")
    store = Checkpoints(checkpoint)
    # Keys come first, before any of the user's code has run and changed its own state.
    keys = {label: store.key(scorer) for label, scorer in scorers.items()}
    jobs = [
        Job(cell, part, store.key(tuple(cell), part, words, grid)) for cell in cells for part in cell.split(replicates)
    ]
    scores: dict[tuple[object, ...], np.ndarray] = {
        (*cell.labels, label): np.empty((2, replicates)) for cell in cells for label in scorers
    }
    ordered = share_first(jobs, rank, processes)
    for job in progress_bar("study", "batch", len(jobs), progress and rank == 0, ordered):
        names = {label: store.key(job.key, keys[label]) for label in scorers}
        found = {label: saved for label, name in names.items() if (saved := store.load(name)) is not None}
        if missing := {label: scorers[label] for label in scorers if label not in found}:
            with _noted(f"while sampling {job.cell}"):
                batch = job.cell.draw(job.replicates, words, grid)
            for label, result in _score(missing, job.cell, batch):
                store.save(names[label], result)
                found[label] = result
        for label, result in found.items():
            scores[(*job.cell.labels, label)][:, job.replicates.start : job.replicates.stop] = result
    return MiseTable.of(scores)


def _score(scorers: dict[str, Scorer], cell: Cell, batch: Batch) -> Iterator[tuple[str, np.ndarray]]:
    """Each estimator's scores as they finish. The frequentist built-in ones fill the gaps that the samplers leave."""

    def score(label: str) -> np.ndarray:
        with _noted(f"in estimator {label!r} on {cell}"):
            return scorers[label](batch)

    with ThreadPoolExecutor(1) as pool:
        beside = {label: pool.submit(score, label) for label, scorer in scorers.items() if is_thread_safe(scorer)}
        yield from ((label, score(label)) for label in scorers if label not in beside)
        yield from ((label, future.result()) for label, future in beside.items())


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
