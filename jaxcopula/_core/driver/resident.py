"""Posterior means as a pure function, for callers whose data never leave the device."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcopula._core.driver.contract import Sampler
from jaxcopula._core.driver.options import Options
from jaxcopula._core.driver.plan import make_plan
from jaxcopula._core.driver.programs import Block, Spec, advance, start
from jaxcopula._core.stages import power_of_two_below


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
