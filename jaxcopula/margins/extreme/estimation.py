"""Fit the extreme-value distributions that `tails=` asks for, all the data sets' in one batch."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import jax
import numpy as np
from scipy import special

from jaxcopula import hardware
from jaxcopula._core.arrays import read_only, slices
from jaxcopula._core.checks import ConvergenceWarning, ModelWarning, among, storable, warn
from jaxcopula._core.dispatch import own_settings
from jaxcopula._core.seeds import Seed, digests, generator, keys_of
from jaxcopula._core.stages import stage
from jaxcopula.data.batches import numbered
from jaxcopula.data.dataset import Dataset
from jaxcopula.data.effective import tail_effect
from jaxcopula.data.marginal import Marginal
from jaxcopula.margins.extreme import kernel
from jaxcopula.margins.extreme.choice import Tails, bounds_by_column, shape_quantiles, tails_by_column
from jaxcopula.margins.extreme.distributions import Tail
from jaxcopula.margins.extreme.excesses import FEWEST, Column, Excesses, Grouped, are_enough, candidates, group
from jaxcopula.margins.support import Bounds, Limits

# Of Anderson and Darling's statistic. A true model passes the first about 98% of the time, the second nearly always.
POOR, PLAINLY_WRONG = 1.0, 3.0
LEAST_PLAIN_GAP = 0.03  # with enough rows any distribution is rejected, even one that serves
MOST_EXCESS = 5.0  # values that a distribution may expect beyond the largest; a true one expects about 1
LEAST_ACCEPTANCE = 0.1
_STREAM = 63


class Task(NamedTuple):
    dataset: int
    column: str
    axis: int
    tries: list[Excesses]
    rows: Dataset


class _Fitted(NamedTuple):
    tail: Tail
    acceptance: float
    misfit: float
    gap: float
    excess: float


def plan(datasets: Sequence[Dataset], tails: Tails, bounds: Bounds) -> list[Task]:
    """What is to be fitted, or the error that says why it cannot be."""

    def of_one(rows: Dataset) -> list[tuple[str, int, list[Excesses], Dataset]]:
        choices = zip(rows.names, tails_by_column(tails, rows.names), bounds_by_column(bounds, rows.names), strict=True)
        return [
            (name, axis, tries, rows)
            for axis, (name, choice, limits) in enumerate(choices)
            for tries in candidates(name, Marginal.of(rows.with_partial, rows.design, axis), choice, limits)
        ]

    if tails is None:
        return []
    found = numbered(of_one, datasets) if len(datasets) > 1 else map(of_one, datasets)
    return [Task(index, *each) for index, own in enumerate(found) for each in own]


def fit_tails(tasks: Sequence[Task], count: int, draws: int, seed: Seed, inflation: float) -> list[tuple[Tail, ...]]:
    """For each of `count` data sets, its tails with so many `draws`, spread `inflation` times as widely.

    A Pareto tail that fits poorly tries a higher threshold.
    """
    storable("the tails' draws", 24 * draws * len(tasks), "ask for fewer chains or draws")
    fitted: dict[int, _Fitted] = {}
    waiting = list(range(len(tasks)))
    while waiting:
        attempts = [tasks[index] for index in waiting]
        fitted |= zip(waiting, _run(attempts, draws, seed, inflation), strict=True)
        waiting = [index for index in waiting if fitted[index].misfit > POOR and len(tasks[index].tries) > 1]
        tasks = [task._replace(tries=task.tries[1:] or task.tries) for task in tasks]
    _review(tasks, [fitted[index] for index in range(len(tasks))], count)
    by_dataset: list[list[Tail]] = [[] for _ in range(count)]
    for index, task in enumerate(tasks):
        by_dataset[task.dataset].append(fitted[index].tail)
    return list(map(tuple, by_dataset))


def at_thresholds(
    rows: Dataset, axis: int, side: str, thresholds: np.ndarray, limits: Limits | None, seed: Seed
) -> list[Tail]:
    """A column's Pareto tail from each of the `thresholds` that leaves enough values, however well it fits."""
    column = Column(rows.names[axis], Marginal.of(rows.with_partial, rows.design, axis).untruncated(), limits)
    tries = (Excesses(column, side, threshold) for threshold in thresholds.tolist())
    tasks = [Task(0, column.name, axis, [one], rows) for one in tries if are_enough(one.fitted_rows, FEWEST)]
    if not tasks:
        raise ValueError(f"column {column.name!r} has too few distinct values for a Pareto tail at any threshold")
    return [one.tail for one in _run(tasks, kernel.DRAWS, seed, 1.0)]


def _run(tasks: Sequence[Task], draws: int, seed: Seed, inflation: float) -> list[_Fitted]:
    """Each task's first try."""
    chains, groups = -(-draws // kernel.DRAWS), [group(task.tries[0]) for task in tasks]
    slots = max(len(one.counts) for one in groups)
    inputs = [_input(task, one, slots) for task, one in zip(tasks, groups, strict=True)]
    own = zip(tasks, (int(digests([one.bounds[None], one.counts[None]])[0]) for one in groups), strict=True)
    streams = [generator(seed, _STREAM, task.dataset, task.axis, task.tries[0].sign < 0, one) for task, one in own]
    keys = np.concatenate([rng.integers(2**32, size=(chains, 2), dtype=np.uint32) for rng in streams])
    result = _sample_all(keys, jax.tree.map(lambda *leaves: np.repeat(leaves, chains, axis=0), *inputs), inflation)
    by_task = jax.tree.map(lambda x: x.reshape(len(tasks), chains, *x.shape[1:]), result)

    fitted = []
    for task, one, parameters, acceptance, *checks in zip(tasks, groups, *by_task, strict=True):
        excesses, (location, scale, shape) = task.tries[0], parameters.reshape(-1, 3)[:draws].T
        location = excesses.sign * (one.origin + one.width * location)
        location = location if excesses.is_gev else np.full(draws, excesses.threshold)
        location, scale, shape = map(read_only, (location, one.width * scale, shape.copy()))
        tail = Tail(task.column, task.axis, excesses.side, excesses.count, location, scale, shape, excesses.support)
        fitted.append(_Fitted(tail, acceptance.min(), *(check[0] for check in checks)))
    return fitted


def _input(task: Task, grouped: Grouped, slots: int) -> kernel.Data:
    """With its counts scaled to their effective number, and empty groups to fill the `slots`."""
    tail, design, counts = task.tries[0], task.rows.design, grouped.counts
    if design.truncated is not None:
        fitted = tail.continuous
        inside = (fitted.column > tail.start) & (fitted.flags == 0)
        counts = counts * fitted.masses[inside].sum() / (fitted.masses**2 / fitted.counts)[inside].sum()
    elif design.weights is not None or design.times is not None:
        inside = tail.sample.column > tail.start
        effect, fitted = tail_effect(task.rows.with_partial, design, task.axis, inside, tail.sign), tail.continuous
        inside = fitted.column > tail.start
        counts = counts * fitted.counts[inside].sum() / fitted.masses[inside].sum() / effect
    spare = (0, slots - len(counts))
    bounds, seen = np.pad(grouped.bounds, ((0, 0), spare), "edge"), np.pad(grouped.seen, ((0, 0), spare))
    flags, tied, shapes = np.pad(grouped.flags, spare, "edge"), np.pad(grouped.tied, spare), kernel.SHAPE_KNOTS
    if tail.column.shape is not None:
        shapes = shape_quantiles(tail.column.shape, special.stdtr(kernel.SHAPE_FREEDOM, shapes / kernel.SHAPE_SCALE))
    return kernel.Data(bounds, np.pad(counts, spare), flags, seen, tied, np.array(tail.is_gev), grouped.ends, shapes)


def _sample_all(keys: np.ndarray, data: kernel.Data, inflation: float) -> kernel.Result:
    """In blocks of one size, so that one program serves every batch."""
    device = hardware.devices()[0]
    width, threads = (1, hardware.cores()) if device.platform == "cpu" else (256, 2)

    def run(block: slice) -> kernel.Result:
        lanes = np.minimum(block.start + np.arange(width), block.stop - 1)
        with own_settings():
            result = _sample_block(
                inflation, *jax.device_put((keys[lanes], jax.tree.map(lambda x: x[lanes], data)), device)
            )
        return jax.tree.map(lambda x: np.asarray(x)[: block.stop - block.start], result)

    with ThreadPoolExecutor(threads) as pool:
        return jax.tree.map(lambda *parts: np.concatenate(parts), *pool.map(run, slices(len(keys), width)))


@stage(0, effort=hardware.Effort.LITTLE)
def _sample_block(inflation: float, words: jax.Array, data: kernel.Data) -> kernel.Result:
    return jax.vmap(kernel.sample, (0, 0, None))(keys_of(words), data, inflation)


def _review(tasks: Sequence[Task], fitted: Sequence[_Fitted], count: int) -> None:
    def first_of(failing: list[int]) -> tuple[_Fitted, str]:
        one, datasets = fitted[failing[0]], sorted({tasks[index].dataset for index in failing})
        return one, f"the {one.tail.description} of column {one.tail.column!r}{among(datasets, count)}"

    if wrong := [i for i, one in enumerate(fitted) if one.misfit > PLAINLY_WRONG and one.gap > LEAST_PLAIN_GAP]:
        one, subject = first_of(wrong)
        remedy = 'if these are not block maxima, use tails="pareto"' if one.tail.law == "gev" else "set the threshold"
        warn(
            f"{subject} does not fit: its cdf is off by up to {one.gap:.2f}, so answers beyond the data may be far "
            f"out; look at plot_quantiles, and {remedy}",
            ModelWarning,
        )
    if collapsed := [i for i, one in enumerate(fitted) if not one.excess < MOST_EXCESS and i not in wrong]:
        one, subject = first_of(collapsed)
        warn(
            f"{subject} has collapsed onto a cluster of values: it expects {one.excess:.0f} beyond the most extreme "
            "one seen, so answers beyond the data are far too extreme; look at plot_quantiles, and set values that "
            "only stand for 0 to 0, or give the shape a prior",
            ModelWarning,
        )
    if stuck := [
        i for i, one in enumerate(fitted) if not one.acceptance > LEAST_ACCEPTANCE and i not in wrong + collapsed
    ]:
        warn(f"the sampler mixes poorly for {first_of(stuck)[1]}, so its intervals are rough", ConvergenceWarning)
