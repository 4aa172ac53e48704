"""The paper's posteriors on the device: from a batch of samples to any function of each draw's copula."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax
import numpy as np

from jaxcopula._core import workers
from jaxcopula._core.arrays import slices
from jaxcopula._core.dispatch import own_settings, xp
from jaxcopula._core.driver import Options
from jaxcopula._core.driver.resident import Chunk, Resident
from jaxcopula._core.stages import stage
from jaxcopula.copulas.bases import Basis
from jaxcopula.models.base import Model
from jaxcopula.models.checkerboard.model import CheckerboardModel
from jaxcopula.models.options import FitOptions, run_options
from jaxcopula.priors import DensityPrior
from jaxcopula.study.batch import Batch

OfTables = Callable[[Basis, np.ndarray], np.ndarray]  # from a stack of masses in a basis, to an array for each

_MOST_NUMBERS = 2**25  # in the tables that are built at once


class Values(NamedTuple):
    """A function of some draws of a block, of which `wanted` says whether each is more than padding."""

    values: np.ndarray  # (replicates, chains, slots, ...)
    wanted: np.ndarray  # (chains, slots), on the host


class Route(NamedTuple):
    """How a built-in prior on fixed counts is fitted and read there."""

    model: Model
    options: FitOptions

    @classmethod
    def of(cls, model: Model, options: FitOptions) -> "Route | None":
        """None where the model or its options need the host."""
        request, prior = model.request, model.prior
        plain = options.get("statistic") is None and np.dtype(options.get("dtype") or "float64") == np.float64
        built_in = type(model) is CheckerboardModel and isinstance(prior, DensityPrior) and prior.built_in
        return cls(model, options) if plain and built_in and request.margins is None and request.tails is None else None

    def over_blocks(
        self,
        batch: Batch,
        used: int,
        given: FitOptions,
        function: OfTables,
        gather: Callable[[Iterator[Values]], np.ndarray],
    ) -> np.ndarray:
        """For each of the first `used` replicates or a few more, what `gather` makes of `function` at its draws."""
        m = self.model.counted_order or 0
        [(method, _, _)] = self.model.pose_counts(np.zeros((1, m, m)))
        options = Options.resolve(run_options(self.options | given) | {"keep_draws": True}, **method.lengths._asdict())
        with own_settings():
            run, home = Resident(method.sampler, batch.counts(m), m, options), batch.samples.device

        def of_block(block: slice) -> np.ndarray:
            replicates = np.minimum(block.start + np.arange(run.groups), used - 1)
            with own_settings():
                values = (_values(chunk, method.basis, len(replicates), function) for chunk in run.chunks(replicates))
                return jax.device_put(gather(values), home)

        found = list(workers.spread(of_block, slices(used, run.groups)))
        with own_settings():
            return joined(found)


def _values(chunk: Chunk, basis: Basis, replicates: int, function: OfTables) -> Values:
    count = replicates * chunk.wanted.size
    size = min(count, max(_MOST_NUMBERS // basis.size**2, 1))
    places = [np.minimum(part.start + np.arange(size), part.stop - 1) for part in slices(count, size)]
    found = [function(basis, _masses(chunk.matrices, own)) for own in places]
    return Values(_as_grid((replicates, *chunk.wanted.shape), found), chunk.wanted)


@stage()
def _masses(matrices: np.ndarray, places: np.ndarray) -> np.ndarray:
    return matrices.reshape(-1, *matrices.shape[3:])[places] / matrices.shape[-1]


@stage(0)
def _as_grid(grid: tuple[int, ...], pieces: list[np.ndarray]) -> np.ndarray:
    return xp.concatenate(pieces)[: np.prod(grid)].reshape(*grid, *pieces[0].shape[1:])


@stage()
def joined(blocks: list[np.ndarray]) -> np.ndarray:
    return xp.concatenate(blocks)
