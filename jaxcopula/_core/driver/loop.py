"""Run blocks on threads and devices, and gather what they return."""

import hashlib
import math
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from functools import reduce
from itertools import chain, groupby, islice, pairwise, product, starmap
from threading import Event
from typing import NamedTuple, TypeVar

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from tqdm import tqdm

from jaxcopula._core.arrays import read_only, slices
from jaxcopula._core.checks import storable
from jaxcopula._core.dispatch import own_settings
from jaxcopula._core.driver.contract import Batching, PyTree, Sampler
from jaxcopula._core.driver.lockstep import Pieces
from jaxcopula._core.driver.moments import Moments, Tally
from jaxcopula._core.driver.options import Options
from jaxcopula._core.driver.plan import Plan, make_plan, schedule
from jaxcopula._core.driver.programs import Programs, Spec, compile_programs
from jaxcopula._core.progress import progress_bar
from jaxcopula._core.seeds import seed_words
from jaxcopula._core.workers import BLAS
from jaxcopula.hardware import cores, in_turn

Item = TypeVar("Item")
_SUMMED = "accepted", "statistic", "doubts"
MOST_ESSENTIAL_DRAWS = 1000  # of a data set, when its draws are not kept


@dataclass(frozen=True, eq=False)
class Result:
    """Arrays with a first axis over the data sets.

    Attributes
    ----------
    running : "mean", "sd" and "mcse" of the matrix, "rhat", "acceptance", the largest "doubt" and any "statistic"
    kept : (data sets, chains, draws, ...) arrays: "value", "statistic" and whatever else the kernel records
    """

    running: dict[str, np.ndarray]
    kept: dict[str, np.ndarray]


class Run(NamedTuple):
    """The first arguments of `run`."""

    sampler: Sampler
    data: PyTree
    order: int
    options: Options


class Share(NamedTuple):
    """The data sets and chains of one block on one device."""

    groups: slice
    chains: slice


def run(sampler: Sampler, data: PyTree, order: int, options: Options, indices: np.ndarray | None = None) -> Result:
    """Sample every data set along the first axis of `data`, a NumPy array or a tuple of them.

    `order` is the size of the matrix. `indices` number the data sets for seeding, by default from 0.
    """
    if sampler.batching is not Batching.LOCKSTEP:
        return _run(sampler, data, order, options, indices)
    pieces = Pieces.of(options)
    short = _run(sampler, data, order, pieces.options, indices)
    running = short.running | {"rhat": pieces.rhat(short.running["rhat"])}
    return Result(running, {name: pieces.joined(x) for name, x in short.kept.items()})


def _run(sampler: Sampler, data: PyTree, order: int, options: Options, indices: np.ndarray | None) -> Result:
    count = len(jax.tree.leaves(data)[0])
    if not sampler.essential:
        options.require_room(count * order**2)
    job = _Job(sampler, data, order, options, np.arange(count) if indices is None else indices)
    running: dict[str, np.ndarray] = {}
    with (
        progress_bar("sampling", "step", count * options.chains * options.steps, options.progress) as bar,
        closing(job.tallies(bar)) as all_,
    ):
        for groups, parts in groupby(all_, key=lambda item: item[0].groups):
            tally = reduce(Tally.merge, (part for _, part in parts))
            for name, value in tally.finish(options.chains * options.steps).items():
                if name not in running:
                    running[name] = np.empty((count, *value.shape[1:]))
                running[name][groups] = value
    for array in (*running.values(), *job.kept.values()):
        read_only(array)
    return Result(running, job.kept)


class _Job:
    def __init__(self, sampler: Sampler, data: PyTree, order: int, options: Options, indices: np.ndarray) -> None:
        self.data, self.options, self.indices = data, options, indices.astype(np.uint32)
        self.plan, self.programs = _within_budget(sampler, data, order, options)
        self.seed = seed_words(options.seed)
        self.cancelled = Event()
        self.kept = {}
        for name, like in self.programs.kept.items():
            chains, draws = options.chains, options.draws
            if name in sampler.essential and not options.keep_draws:
                chains = min(chains, MOST_ESSENTIAL_DRAWS)
                draws = min(draws, MOST_ESSENTIAL_DRAWS // chains)
            shape = (len(indices), chains, draws, *like.shape[3:])
            storable(f"the draws of the {name}", math.prod(shape) * like.dtype.itemsize, "ask for fewer draws")
            self.kept[name] = np.empty(shape, like.dtype)

    def tallies(self, bar: tqdm) -> Generator[tuple[Share, Tally], None, None]:
        """Every block's tally, in a fixed order. Only a few blocks are under way at once, so memory stays flat."""
        groups, chains = (
            slices(len(self.indices), self.plan.groups),
            slices(self.options.chains, self.plan.chains - self.plan.idle),
        )
        shares = (Share(*pair) for pair in product(groups, chains))
        waiting: deque[Future[list[tuple[Share, Tally]]]] = deque()
        with ThreadPoolExecutor(self.plan.threads) as pool, BLAS.on_one_thread():
            try:
                while batch := list(islice(shares, len(self.plan.devices))):
                    waiting.append(pool.submit(own_settings()(self._run_blocks), batch, bar.update))
                    if len(waiting) > 4 * self.plan.threads:
                        yield from waiting.popleft().result()
                while waiting:
                    yield from waiting.popleft().result()
            finally:
                self.cancelled.set()

    def _run_blocks(self, shares: list[Share], report: Callable[[int], object]) -> list[tuple[Share, Tally]]:
        """Take one share on each device from its start to its last draw."""
        plan, devices = self.plan, len(self.plan.devices)
        filled = shares + shares[-1:] * (devices - len(shares))
        rows = np.array([padded(share.groups, plan.groups) for share in filled])
        chains = np.array([padded(share.chains, plan.chains) for share in filled], np.uint32)
        data = jax.tree.map(lambda x: x[rows], self.data)
        block = self.programs.start(data, np.tile(self.seed, (devices, 1)), self.indices[rows], chains)
        lanes = sum(_length(share.groups) * _length(share.chains) for share in shares)

        def launch(
            draws: slice, steps: np.ndarray
        ) -> tuple[slice, np.ndarray, dict[str, jax.Array], dict[str, jax.Array]]:
            nonlocal block
            state, done, sums, kept = self.programs.advance(in_turn(block), np.tile(steps, (devices, 1)))
            block = block._replace(state=state, steps_done=done)
            return draws, steps, sums, kept

        halves = []
        for span, chunks in schedule(self.options, plan.chunk):
            totals: dict[str, np.ndarray] = {}
            # Each chunk is launched before the last is read, so an accelerator does not wait for Python.
            for draws, steps, sums, kept in _one_ahead(starmap(launch, chunks)):
                if self.cancelled.is_set():
                    return []
                for name, value in sums.items():
                    if _length(draws) or name == "accepted":
                        totals[name] = totals.get(name, 0) + np.asarray(value)
                for name, value in kept.items():
                    for share, part in zip(shares, np.asarray(value), strict=False):
                        self._keep(self.kept[name], share, draws, self._trim(part, share))
                report(lanes * int(steps.sum()))
            halves.append((totals, span))
        return [
            (share, reduce(Tally.merge, (self._tally(*half, i, share) for half in halves)))
            for i, share in enumerate(shares)
        ]

    def _keep(self, store: np.ndarray, share: Share, draws: slice, values: np.ndarray) -> None:
        """`store` may have room for only the first chains, and their last draws."""
        dropped = self.options.draws - store.shape[2]
        first = max(draws.start, dropped)
        if first < draws.stop:
            room = store[share.groups, share.chains, first - dropped : draws.stop - dropped]
            room[:] = values[:, : room.shape[1], first - draws.start : _length(draws)]

    def _tally(self, totals: dict[str, np.ndarray], length: int, device: int, share: Share) -> Tally:
        sums = {name: self._trim(np.moveaxis(value[device], -1, 0), share) for name, value in totals.items()}
        matrix = Moments.of_half(sums["value"], sums["value_square"], length)
        monitor = Moments.of_half(sums["monitor"], sums["monitor_square"], length) if "monitor" in sums else matrix
        return Tally(matrix, monitor, {name: sums[name].sum(1) for name in _SUMMED if name in sums})

    def _trim(self, lanes: np.ndarray, share: Share) -> np.ndarray:
        """From (lanes, ...) to (data sets, chains, ...), less the lanes that only filled the block."""
        grid = lanes.reshape(self.plan.groups, self.plan.chains, *lanes.shape[1:])
        return grid[: _length(share.groups), : _length(share.chains)]


def compile_ahead(runs: Iterable[Run]) -> None:
    """Compile on every core what some runs will need, which one after another would each wait for their own."""
    specs = [
        (spec_of(run, make_plan(run.sampler, run.options, run.data, run.order)), run.data, run.order) for run in runs
    ]
    with ThreadPoolExecutor(cores()) as pool:
        list(pool.map(lambda arguments: compile_programs(*arguments), specs))


def spec_of(run: Run, plan: Plan) -> Spec:
    sampler, _, order, options = run
    behaviours = behaviour(sampler.prior.user_function, order), behaviour(options.statistic, order)
    whole = sampler.keeps_matrices(options.keep_draws)
    return Spec(sampler, plan._replace(idle=0), options.statistic, whole, options.keep_statistic, behaviours)


def _within_budget(sampler: Sampler, data: PyTree, order: int, options: Options) -> tuple[Plan, Programs]:
    """The plan rests on counts, which a user's function or another compiler can exceed; then the blocks shrink."""
    plan = make_plan(sampler, options, data, order)
    while True:
        programs = compile_programs(spec_of(Run(sampler, data, order, options), plan), data, order)
        excess = programs.memory * plan.threads * len(plan.devices) / options.memory
        if excess <= 1 or plan.groups * plan.chains == plan.least:
            return plan, programs
        plan = plan.narrowed(1.1 * excess)


def _one_ahead(items: Iterable[Item]) -> Iterator[Item]:
    """The items, each given once the next has been made."""
    return (item for item, _ in pairwise(chain(items, [None])) if item is not None)


def padded(part: slice, size: int) -> np.ndarray:
    return np.minimum(part.start + np.arange(size), part.stop - 1)


def _length(part: slice) -> int:
    return part.stop - part.start


def behaviour(function: Callable[[Array], ArrayLike] | None, order: int) -> str:
    """A digest of what a user's function computes just now, for a matrix of this order, with the globals that it reads.

    What is compiled or computed from the function is kept under that digest.
    """
    if function is None:
        return ""
    with own_settings():
        # A new function each time, since JAX would remember an old one's trace.
        lowered = jax.jit(lambda p: function(p)).lower(jax.ShapeDtypeStruct((order, order), np.float64))
    return hashlib.sha256(lowered.as_text().encode()).hexdigest()
