"""A block of replicates on the device: how it is simulated, and how an estimate of it is scored."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self, cast

import jax
import jax.numpy as jnp
import numpy as np

from jaxcopula._core.dispatch import pytree, xp
from jaxcopula._core.seeds import keys_of
from jaxcopula._core.stages import each, stage
from jaxcopula.copulas.base import Copula
from jaxcopula.data.counts import cell_shares, counts_of, rank_shares
from jaxcopula.data.ranks import rank_intervals
from jaxcopula.study.quadrature import SHIFTS, Grids, squared_distance
from jaxcopula.study.quantiles import interpolated

ROUNDS = 4  # of sampling, at most


class Simulation(NamedTuple):
    """What the device needs to draw the samples itself."""

    model: Copula
    seed: np.ndarray  # two words
    indices: np.ndarray  # of the replicates


@pytree("n", "known")
@dataclass(frozen=True)
class Inputs:
    """All that the host sends for a block. Its size is a power of two, so that similar blocks share programs."""

    n: int
    known: bool  # whether the samples are on the copula's scale
    source: Simulation | np.ndarray  # or the samples, where the model or the margins cannot be traced
    quantiles: np.ndarray | None  # a table for each margin that is still to be applied
    grids: Grids
    truths: np.ndarray  # (SHIFTS, g, g) the model's cdf on the first grids, which then repeat
    seeds: np.ndarray  # (ROUNDS, 2, 2) words, for the pairs of runs of a sampler
    used: np.ndarray  # how many replicates are more than padding
    answers: np.ndarray  # the true ones, to any questions that are asked


@pytree("known")
@dataclass(frozen=True)
class Batch:
    """Replicates of one cell: what an estimator is given, and what it is judged against."""

    known: bool
    samples: np.ndarray  # (k, n, 2)
    low: np.ndarray  # (k, n, 2), as from `rank_intervals`
    high: np.ndarray
    judge: "Judge"

    def counts(self, m: int) -> np.ndarray:
        return _counts(self, m)

    def on_host(self) -> Self:
        """As NumPy arrays, without the padding."""
        batch = jax.device_get(self)
        used = slice(int(batch.judge.used))
        grids = Grids(*(nodes[used] for nodes in batch.judge.grids))
        judge = batch.judge._replace(grids=grids, truth=batch.judge.truth[used])
        return replace(batch, samples=batch.samples[used], low=batch.low[used], high=batch.high[used], judge=judge)


class Judge(NamedTuple):
    """The part of a batch that does not depend on n, so that neither does a program that needs no more."""

    grids: Grids
    truth: np.ndarray  # (k, g, g)
    seeds: np.ndarray
    used: np.ndarray
    answers: np.ndarray

    def matrix_cdfs(self, matrices: np.ndarray) -> np.ndarray:
        """The cdf of each replicate's checkerboard copula on its grid."""
        m = matrices.shape[-1]
        left, right = (xp.clip(m * nodes[..., None] - np.arange(m)[None, None], 0, 1) for nodes in self.grids)
        return left @ (matrices / m) @ right.swapaxes(1, 2)

    def scores(self, cdfs: np.ndarray, noise: np.ndarray | float = 0.0) -> np.ndarray:
        """(2, k): each replicate's integrated squared error, and the part of it that is sampler noise."""
        return xp.stack(xp.broadcast_arrays(squared_distance(cdfs, self.truth), noise))


def simulate(inputs: Inputs) -> Batch:
    """A pure function, in stages so that the families share all but the first."""
    return _ranked(replace(inputs, source=samples_of(inputs.source, inputs.n)))


def samples_of(source: Simulation | np.ndarray, n: int) -> np.ndarray:
    return _sample(source, n) if isinstance(source, Simulation) else source


@stage(1)
def _sample(simulation: Simulation, n: int) -> np.ndarray:
    key = keys_of(simulation.seed)
    return each(lambda index: simulation.model.sample(n, jax.random.fold_in(key, index)), 8 * n, simulation.indices)


@stage()
def _ranked(inputs: Inputs) -> Batch:
    samples = cast(np.ndarray, inputs.source)
    if inputs.quantiles is not None:
        samples = jax.vmap(interpolated, (0, 2), 2)(inputs.quantiles, samples)
    low, high = each(rank_intervals, 16 * inputs.n, samples)
    truth = inputs.truths[jnp.arange(len(samples)) % SHIFTS]
    return Batch(
        inputs.known, samples, low, high, Judge(inputs.grids, truth, inputs.seeds, inputs.used, inputs.answers)
    )


@stage(1)
def _counts(batch: Batch, m: int) -> np.ndarray:
    n = batch.samples.shape[1]

    def count(sample: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        return counts_of(cell_shares(sample, m) if batch.known else rank_shares(low, high, n, m))

    return each(count, 2 * n * m, batch.samples, batch.low, batch.high)
