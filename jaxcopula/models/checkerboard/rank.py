"""The paper's model under the rank likelihood, which leaves the cell counts hidden, and its two kernels.

Under strong dependence the cuts between cells can have several modes, far apart, and a lone chain stays in the one that
it starts near. The modes trade the fit of P against the cuts' own distribution, so parallel tempering flattens both.
Large groups of ties cannot be tempered, and get a kernel of their own.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcopula._core.driver.contract import Info
from jaxcopula.data.dataset import Dataset
from jaxcopula.data.ranks import padded_length
from jaxcopula.kernels import refresh
from jaxcopula.kernels.augmented import Augmented, State, Target
from jaxcopula.models.base import Request
from jaxcopula.models.checkerboard import rank_likelihood, ties
from jaxcopula.models.checkerboard.model import PaperModel
from jaxcopula.models.checkerboard.moves import Local
from jaxcopula.models.sampling import Method, Problem
from jaxcopula.priors import DensityPrior, Prior

THIN, MOST_THIN = 8, 100


class RankModel(PaperModel):
    @classmethod
    def claims(cls, request: Request) -> bool:
        return request.margins_kind == "rank"

    def refusal(self) -> str | None:
        return self.refuse_averaging('margins="rank"') or super().refusal()

    def pose(self, datasets: Sequence[Dataset]) -> list[Problem]:
        return self.pose_rows(self._pose_one, datasets)

    def _pose_one(self, rows: Dataset) -> tuple[Method, rank_likelihood.Data]:
        data = rank_likelihood.from_values(rows.values, self.m)
        built_in = isinstance(self.prior, DensityPrior) and self.prior.built_in
        refreshed = built_in and self.request.kernel == "auto"
        local = Local(refresh, repeats=1) if refreshed else self.moves.local(self.m)
        chain = Augmented(rank_likelihood, local.kernel, local.repeats)
        if data.ties is None or data.ties.size.max() <= math.sqrt(len(rows)):
            return self.with_hidden_counts(Tempered(chain), THIN, copies=len(powers(data))), data
        if refreshed:
            return self.with_hidden_counts(Tied(rank_likelihood, local.kernel), 2 * THIN, copies=2 * self.m), data
        # The order within large ties pins P down more tightly than the data do, the more so the more rows a cell has.
        return self.with_hidden_counts(chain, min(2 * THIN + padded_length(len(rows)) // self.m**2, MOST_THIN)), data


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

    def prepare(self, data: rank_likelihood.Data, prior: Prior) -> Target:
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


def powers(data: rank_likelihood.Data) -> np.ndarray:
    rows, gap = data.start.partners.shape[-1], SPACING / (data.start.cuts.shape[-1] - 1)
    return np.exp(-gap * np.arange(np.clip(1 + round(math.log(rows / FLATTEST_ROWS) / gap), 2, MOST_RUNGS)))


@dataclass(frozen=True)
class Tied(Augmented):
    """After the usual step, P moves with each column's ties summed out. The inner state must be free to take any P."""

    def step(self, key: Array, state: State, target: Target) -> tuple[State, Info]:
        keys, prior = jax.random.split(key, 3), cast(DensityPrior, target.prior)
        state, info = super().step(keys[0], state, target)
        hidden, matrix = ties.update(keys[1], state.hidden, state.matrix, target.data.ties, prior, axis=0)
        hidden, transposed = ties.update(keys[2], hidden, matrix.T, target.data.ties, prior, axis=1)
        return State(state.inner._replace(matrix=transposed.T), hidden), info
