"""Runs for callers whose data never leave the device: means as a pure function, and draws a chunk at a time."""

from collections.abc import Iterator
from threading import Lock
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcopula._core import workers
from jaxcopula._core.arrays import slices
from jaxcopula._core.driver.contract import PyTree, Sampler
from jaxcopula._core.driver.loop import Run, padded, spec_of
from jaxcopula._core.driver.options import Options
from jaxcopula._core.driver.plan import make_plan, schedule
from jaxcopula._core.driver.programs import Block, Spec, advance, compile_programs, split_over, start
from jaxcopula._core.seeds import seed_words
from jaxcopula._core.stages import power_of_two_below, stage
from jaxcopula.hardware import in_turn


class Steps(NamedTuple):
    """None of these changes the program."""

    seed: Array  # two words
    warmup: Array
    draws: Array
    thin: Array


def resident_spec(sampler: Sampler, options: Options, datasets: int, order: int) -> Spec:
    """For `mean_matrices` on `datasets` tables, a power of two."""
    plan = make_plan(sampler, options, np.zeros((1, order, order)), order)
    groups = min(power_of_two_below(plan.full_width // options.chains), datasets)
    plan = plan._replace(groups=groups, chains=options.chains, chunk=1, devices=plan.devices[:1])
    return Spec(sampler, plan, statistic=None, keep_draws=False, keep_statistic=False)


def mean_matrices(spec: Spec, counts: Array, used: Array, run: Steps) -> Array:
    """The means that `driver.run` gives for `counts` (k, m, m), of which only the first `used` need be sampled."""
    groups, chains = spec.plan.groups, jnp.arange(spec.plan.chains, dtype=np.uint32)

    def draw(index: Array, carry: tuple[Block, Array]) -> tuple[Block, Array]:
        block, total = carry
        steps = run.thin + jnp.where(index == 0, run.warmup, 0)
        state, done, sums, _ = advance(spec, block, steps.astype(np.uint32)[None])
        return block._replace(state=state, steps_done=done), total + sums["value"]

    def sample_block(number: Array, means: Array) -> Array:
        rows = number * groups + jnp.arange(groups)
        block = start(spec, counts[rows], run.seed, rows.astype(np.uint32), chains)
        zeros = jnp.zeros((*counts.shape[1:], groups * len(chains)))
        _, total = lax.fori_loop(0, run.draws, draw, (block, zeros))
        by_table = total.reshape(*counts.shape[1:], groups, -1).mean(-1) / run.draws
        return means.at[rows].set(jnp.moveaxis(by_table, -1, 0))

    return lax.fori_loop(0, -(-used // groups), sample_block, jnp.zeros_like(counts))


class Chunk(NamedTuple):
    """Some draws of a block's chains."""

    matrices: np.ndarray  # (data sets, chains, slots, m, m)
    wanted: np.ndarray  # (chains, slots) on the host: which are more than padding


class Resident:
    """The draws that `driver.run` would keep, from its own programs, for `data` that are on a device."""

    def __init__(self, sampler: Sampler, data: PyTree, order: int, options: Options) -> None:
        like = jax.tree.map(lambda x: np.broadcast_to(np.zeros((), x.dtype), x.shape), data)
        self._data, self._run, self._compiling = data, Run(sampler, like, order, options), Lock()
        self._plan = make_plan(sampler, options, like, order)
        self.groups = self._plan.groups  # data sets in a block

    def chunks(self, rows: np.ndarray) -> Iterator[Chunk]:
        """Of the block of data sets at `rows`, on this worker's device. Call it under `own_settings`."""
        run, plan = self._run, self._plan._replace(devices=(workers.device(),))
        with self._compiling:
            programs = compile_programs(spec_of(run, plan), run.data, run.order)

        def sent(*arrays: PyTree) -> tuple[PyTree, ...]:
            return jax.device_put(arrays, split_over(plan.devices))

        data, seed = _block_of(self._data, rows), seed_words(run.options.seed)
        for chains in slices(run.options.chains, plan.chains):
            numbers = rows[None].astype(np.uint32), padded(chains, plan.chains)[None].astype(np.uint32)
            block = programs.start(*in_turn(sent(data, seed[None], *numbers)))
            for draws, steps in (call for _, calls in schedule(run.options, plan.chunk) for call in calls):
                state, done, _, kept = programs.advance(in_turn(block), *sent(steps[None]))
                block = block._replace(state=state, steps_done=done)
                wanted = np.zeros((plan.chains, plan.chunk), bool)
                wanted[: chains.stop - chains.start, : draws.stop - draws.start] = True
                if wanted.any():
                    yield Chunk(_by_data_set(plan.groups, jax.device_put(kept["value"], plan.devices[0])), wanted)


@stage()
def _block_of(data: PyTree, rows: np.ndarray) -> PyTree:
    return jax.tree.map(lambda x: x[rows][None], data)


@stage(0)
def _by_data_set(groups: int, matrices: np.ndarray) -> np.ndarray:
    return matrices[0].reshape(groups, -1, *matrices.shape[2:])
