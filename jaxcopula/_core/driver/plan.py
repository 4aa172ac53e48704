"""How the work is cut: into blocks of lanes, and into chunks of draws."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import jax
import numpy as np

from jaxcopula import hardware
from jaxcopula._core.driver.contract import Batching, PyTree, Sampler
from jaxcopula._core.driver.lockstep import LANES
from jaxcopula._core.driver.options import Options
from jaxcopula._core.linalg import UNROLLED
from jaxcopula.hardware import Effort

CPU_CELLS = 4608  # cells across a block's lanes, at which its working arrays stay in a core's cache
SERIAL_LANES = 4
ACCELERATOR_WIDENING = 512
DATA_COPIES = 5  # for each data set of a block
CHUNK_COPIES = 3  # of kept draws: being made, turned lanes first, and being read
# Draws in a call: enough that the call's own cost is small, and few enough that a short run leaves few slots empty.
SERIAL_CHUNK, WIDE_CHUNK, LARGE_MATRIX_CHUNK, NARROW_CHUNK = 75, 50, 125, 250
LOCKSTEP_CHUNK = 10
FEW_LANES = 64  # more than this is batch work, whose program is likely to be used again and again
SHORT_RUN = 5e6  # cells times steps, below which a run is over in less time than it takes to compile


class Plan(NamedTuple):
    groups: int  # data sets in a block
    chains: int  # chains of each
    chunk: int  # draws in one call
    full_width: int
    devices: tuple[jax.Device, ...]
    threads: int
    effort: Effort = Effort.FULL
    idle: int = 0  # lanes that each block leaves unused, so that the chains reach more threads; no part of a program
    least: int = 1  # lanes that a block needs

    def narrowed(self, factor: float) -> "Plan":
        lanes = max(self.least, int(self.groups * self.chains / factor))
        chains = min(self.chains, lanes)
        return self._replace(groups=lanes // chains, chains=chains, full_width=lanes, idle=0)


def make_plan(sampler: Sampler, options: Options, data: PyTree, order: int) -> Plan:
    """Blocks as wide as the cache and the memory budget allow, but enough of them to use every core and device."""
    devices, datasets = hardware.devices(), len(jax.tree.leaves(data)[0])
    on_cpu, serial = devices[0].platform == "cpu", sampler.batching is Batching.SERIAL
    threads = max(1, hardware.cores() // len(devices)) if on_cpu else 2  # one copies results while the other computes
    workers = threads * len(devices)
    chunk = SERIAL_CHUNK if serial else LARGE_MATRIX_CHUNK if on_cpu and UNROLLED < order <= 64 else WIDE_CHUNK
    budget = options.memory // workers
    each_group, each_lane = _bytes_held(sampler, data, order, chunk * sampler.keeps_matrices(options.keep_draws))
    if sampler.batching is Batching.LOCKSTEP:
        fitting = max(1, budget // (each_group + LANES * each_lane))
        groups = 1 if on_cpu else min(fitting, 1 << (_ceil(datasets, workers) - 1).bit_length())
        return Plan(groups, LANES, LOCKSTEP_CHUNK, groups * LANES, devices, threads, Effort.LITTLE, least=LANES)
    widest = (SERIAL_LANES if serial else CPU_CELLS // order**2) * (1 if on_cpu else ACCELERATOR_WIDENING)
    width = max(1, min(widest, (budget - each_group) // each_lane))
    splits = _ceil(options.chains, width)
    if datasets < workers:
        splits = _ceil(splits * datasets, workers) * workers // datasets
    chains = _ceil(options.chains, splits)
    # A power of two, so that batches of similar size share a program.
    fitting = max(1, min(width // chains, budget // (each_group + chains * each_lane)))
    groups = min(fitting, 1 << (_ceil(datasets, workers) - 1).bit_length())
    if serial and on_cpu:
        return Plan(1, width, chunk, width, devices, threads, Effort.LITTLE, idle=width - chains)
    chunk = NARROW_CHUNK if not serial and 10 * groups * chains <= width else chunk
    lanes = datasets * options.chains
    quick = serial or (lanes <= FEW_LANES and lanes * options.steps * order**2 < SHORT_RUN)
    return Plan(groups, chains, chunk, width, devices, threads, Effort.LITTLE if quick else Effort.FULL)


def _bytes_held(sampler: Sampler, data: PyTree, order: int, kept_draws: int) -> tuple[int, int]:
    """For each data set of a block, and for each lane."""
    held, matrix = sampler.footprint(order), 8 * order**2
    size = sum(leaf[0].nbytes for leaf in jax.tree.leaves(data))
    each_group = DATA_COPIES * size + held.per_data_set * matrix
    each_lane = sampler.data_copies * size + (held.per_chain + CHUNK_COPIES * kept_draws) * matrix
    return int(each_group), int(each_lane)


def _ceil(a: int, b: int) -> int:
    return -(-a // b)


def schedule(options: Options, chunk: int) -> Iterator[tuple[int, Iterable[tuple[slice, np.ndarray]]]]:
    """For each half of a chain, its number of draws and its calls: the draws made, and the steps before each slot."""

    def calls(first: int, last: int) -> Iterator[tuple[slice, np.ndarray]]:
        warmup = options.warmup if first == 0 else 0
        while warmup > 4 * chunk * options.thin:  # in parts, so that progress shows
            warmup -= 4 * chunk * options.thin
            yield slice(0, 0), np.full(chunk, 4 * options.thin, np.uint32)
        for begin in range(first, last, chunk):
            steps = np.where(np.arange(chunk) < last - begin, options.thin, 0)
            steps[0], warmup = steps[0] + warmup, 0
            yield slice(begin, min(begin + chunk, last)), steps.astype(np.uint32)

    middle = (options.draws + 1) // 2
    yield middle, calls(0, middle)
    if middle < options.draws:
        yield options.draws - middle, calls(middle, options.draws)
