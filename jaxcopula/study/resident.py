"""Posteriors that never leave the device: from a batch of samples to any function of each draw's copula.

The host launches the programs. It reads back only a few numbers for each block, by which it chooses the tables' basis.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

import jax
import numpy as np

from jaxcopula._core import workers
from jaxcopula._core.arrays import slices
from jaxcopula._core.dispatch import own_settings, xp
from jaxcopula._core.driver import Options
from jaxcopula._core.driver.contract import PyTree
from jaxcopula._core.driver.resident import Chunk, Resident
from jaxcopula._core.stages import stage
from jaxcopula.copulas.bases import Basis
from jaxcopula.copulas.tabulated import Built
from jaxcopula.models.base import Model
from jaxcopula.models.checkerboard.model import CheckerboardModel
from jaxcopula.models.options import FitOptions, run_options
from jaxcopula.models.sampling import Method
from jaxcopula.priors import DensityPrior
from jaxcopula.study.batch import Batch

Result = TypeVar("Result")
# Of a basis, some tables (n, ...), whether each is more than padding, and its replicate; it gives an array (n, ...).
OfTables = Callable[[Basis, Built, np.ndarray, np.ndarray], np.ndarray]

_MOST_NUMBERS = 2**25  # in the tables that are built at once


class Values(NamedTuple):
    """A function of some draws of a block, of which `wanted` says whether each is more than padding."""

    values: np.ndarray  # (replicates, chains, slots, ...)
    wanted: np.ndarray  # (chains, slots), on the host
    chains: np.ndarray  # their numbers


class Route(ABC):
    """How one model is fitted and read on the device."""

    def __init__(self, model: Model, options: FitOptions) -> None:
        self.model, self.options = model, options

    @staticmethod
    def of(model: Model, options: FitOptions) -> "Route | None":
        """None where the model or its options need the host."""
        request, prior = model.request, model.prior
        plain = options.get("statistic") is None and np.dtype(options.get("dtype") or "float64") == np.float64
        if not plain or request.margins is not None or request.tails is not None:
            return None
        built_in = type(model) is CheckerboardModel and isinstance(prior, DensityPrior) and prior.built_in
        return _Checkerboard(model, options) if built_in else None

    @abstractmethod
    def pose(self, batch: Batch) -> tuple[Method, PyTree]: ...

    def basis(self, method: Method, first: Chunk, rows: int) -> Basis:
        """That of a block's tables, from its `first` draws."""
        return method.basis

    @abstractmethod
    def tables(self, method: Method, basis: Basis, kept: dict[str, np.ndarray], wanted: np.ndarray) -> Built:
        """From what the kernel `kept`, with a first axis over draws."""

    def over_blocks(
        self,
        batch: Batch,
        used: int,
        given: FitOptions,
        function: OfTables,
        gather: Callable[[Iterator[Values]], np.ndarray],
    ) -> np.ndarray:
        """For each of the first `used` replicates or a few more, what `gather` makes of `function` at its draws."""
        with own_settings():
            method, data = self.pose(batch)
        stated = run_options(self.options | given) | {"keep_draws": True}
        options, rows = Options.resolve(stated, **method.lengths._asdict()), batch.samples.shape[1]
        run, home = Resident(method.sampler, data, method.basis.size, options), batch.samples.device

        def of_block(block: slice) -> np.ndarray:
            replicates = np.minimum(block.start + np.arange(run.groups), used - 1)
            with own_settings():
                values = self._values(method, run.chunks(replicates), replicates, rows, function)
                return jax.device_put(gather(values), home)

        found = list(workers.spread(of_block, slices(used, run.groups)))
        with own_settings():
            return joined(found)

    def _values(
        self, method: Method, chunks: Iterator[Chunk], replicates: np.ndarray, rows: int, function: OfTables
    ) -> Iterator[Values]:
        basis = None
        for chunk in chunks:
            basis = basis or self.basis(method, chunk, rows)
            grid = len(replicates), *chunk.wanted.shape
            wanted, owners = (np.broadcast_to(x, grid).ravel() for x in (chunk.wanted, replicates[:, None, None]))
            size, found = min(len(wanted), max(_MOST_NUMBERS // basis.size**2, 1)), []
            for part in slices(len(wanted), size):
                places = np.minimum(part.start + np.arange(size), part.stop - 1)
                own = jax.device_put((wanted[places], owners[places]), workers.device())
                found.append(function(basis, self.tables(method, basis, _piece(chunk.kept, places), own[0]), *own))
            yield Values(_as_grid(grid, found), chunk.wanted, chunk.chains)


class _Checkerboard(Route):
    def pose(self, batch: Batch) -> tuple[Method, PyTree]:
        m = self.model.counted_order or 0
        [problem] = self.model.pose_counts(np.zeros((1, m, m)))
        return problem.method, batch.counts(m)

    def tables(self, method: Method, basis: Basis, kept: dict[str, np.ndarray], wanted: np.ndarray) -> Built:
        return _as_tables(kept["value"])


@stage()
def _as_tables(matrices: np.ndarray) -> Built:
    return Built(matrices / matrices.shape[-1], xp.zeros_like(matrices[:, :2, :2]))


@stage()
def _piece(kept: dict[str, np.ndarray], places: np.ndarray) -> dict[str, np.ndarray]:
    return {name: array.reshape(-1, *array.shape[3:])[places] for name, array in kept.items()}


@stage(0)
def _as_grid(grid: tuple[int, ...], pieces: list[np.ndarray]) -> np.ndarray:
    return xp.concatenate(pieces)[: np.prod(grid)].reshape(*grid, *pieces[0].shape[1:])


@stage()
def joined(blocks: list[np.ndarray]) -> np.ndarray:
    return xp.concatenate(blocks)
