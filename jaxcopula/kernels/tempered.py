"""Parallel tempering for the rank likelihood.

Under strong dependence its cuts can have several modes, far apart, and a lone chain stays in the one that it starts
near. The modes trade the fit of P against the cuts' own law, so both are flattened.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcopula.kernels.augmented import Augmented, State, Target
from jaxcopula.kernels.contract import Info
from jaxcopula.latent import rank
from jaxcopula.priors import Prior

# Set from simulated mixing: the flattest copy has the modes of about so many rows, and neighbours' powers differ by
# this much in their logarithm, over m.
FLATTEST_ROWS, SPACING = 256, 2.6
MOST_RUNGS = 12


class Ladder(NamedTuple):
    rungs: State  # along a first axis, from the posterior itself to the flattest
    steps: Array


@dataclass(frozen=True)
class Tempered:
    """Copies of a chain at several powers of the likelihood, which trade places with their neighbours."""

    chain: Augmented

    def prepare(self, data: rank.Data, prior: Prior) -> Target:
        return self.chain.prepare(data, prior)

    def init(self, key: Array, target: Target) -> Ladder:
        first, count = self.chain.init(key, target), len(powers(target.data))
        return Ladder(jax.tree.map(lambda x: jnp.stack([x] * count), first), jnp.int32(0))

    def step(self, key: Array, state: Ladder, target: Target) -> tuple[Ladder, Info]:
        data, ladder = target.data, jnp.asarray(powers(target.data))
        keys = jax.random.split(key, len(ladder) + 1)

        def advance(key: Array, rung: State, power: Array) -> tuple[State, Info, Array]:
            flattened = target._replace(data=data._replace(log_factorials=power * data.log_factorials))
            moved, info, counts = self.chain.advance(key, rung, flattened, power)
            fit = jax.scipy.special.xlogy(counts, moved.matrix).sum()
            return moved, info, fit - data.log_factorials[jnp.diff(moved.hidden.cuts)].sum()

        rungs, infos, fits = lax.map(lambda inputs: advance(*inputs), (keys[1:], state.rungs, ladder))
        # Even and odd pairs take turns, so a state that is being passed along keeps its direction.
        places = np.arange(len(ladder))
        others = jnp.clip(places + jnp.where((places + state.steps) % 2 == 0, 1, -1), 0, len(ladder) - 1)
        tests = jnp.log(jax.random.uniform(keys[0], ladder.shape))[jnp.minimum(places, others)]
        order = jnp.where(tests < (ladder - ladder[others]) * (fits[others] - fits), others, places)
        return Ladder(jax.tree.map(lambda x: x[order], rungs), state.steps + 1), Info(infos.acceptance[0])

    def record(self, key: Array, state: Ladder, target: Target) -> dict[str, Array]:
        return self.chain.record(key, jax.tree.map(lambda x: x[0], state.rungs), target)


def powers(data: rank.Data) -> np.ndarray:
    rows, gap = data.start.partners.shape[-1], SPACING / (data.start.cuts.shape[-1] - 1)
    return np.exp(-gap * np.arange(np.clip(1 + round(math.log(rows / FLATTEST_ROWS) / gap), 2, MOST_RUNGS)))
