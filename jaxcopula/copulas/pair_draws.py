"""Draws of a copula of two columns, each of which is a table of weights; and those that are kept as such."""

from abc import abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from jaxcopula._core.archive import Arrays, Header
from jaxcopula._core.arrays import Span, blocks, blockwise, read_only
from jaxcopula._core.checks import storable
from jaxcopula._core.dispatch import pytree
from jaxcopula._core.progress import progress_bar
from jaxcopula.copulas import kendall, measures
from jaxcopula.copulas.base import Copula
from jaxcopula.copulas.bases import Basis, Indicator
from jaxcopula.copulas.draws import Box, BoxAt, CopulaDraws, OfStack, narrowest_first
from jaxcopula.copulas.matrix import MatrixCopula
from jaxcopula.copulas.table_stack import TableStack

STACK_NUMBERS = 2**20
_BULK_MEMORY: ContextVar[int | None] = ContextVar("bulk_memory", default=None)


@contextmanager
def in_bulk(memory: int) -> Iterator[None]:
    """For work that is worth a compiler, and that may hold so many bytes of tables."""
    token = _BULK_MEMORY.set(memory)
    try:
        yield
    finally:
        _BULK_MEMORY.reset(token)


def bulk_memory() -> int | None:
    """That of `in_bulk`, and None outside it."""
    return _BULK_MEMORY.get()


@dataclass(frozen=True, eq=False, kw_only=True)
class PairDraws(CopulaDraws):
    """The draws of each chain follow each other. Unless they were `kept`, only the `estimate` is known."""

    chains: int
    kept: bool
    pieces: int = 1  # short chains, of which each chain is made

    kind: ClassVar[str]  # its name in saved files
    has_tails: ClassVar[bool]  # whether a draw can be tail dependent

    @abstractmethod
    def __len__(self) -> int:
        """How many draws it holds."""

    @property
    @abstractmethod
    def estimate(self) -> MatrixCopula: ...

    @property
    @abstractmethod
    def matrices(self) -> np.ndarray:
        """The doubly stochastic matrix that stands for each draw, (chains, draws, m, m)."""

    @abstractmethod
    def draw(self, index: int) -> Copula: ...

    @abstractmethod
    def transposed(self) -> Self:
        """With the columns in the other order."""

    @abstractmethod
    def describe(self) -> tuple[Header | None, Arrays]:
        """What a saved file holds of it."""

    @abstractmethod
    def _by_basis(self, draws: np.ndarray) -> Iterator[tuple[Basis, np.ndarray]]:
        """Each basis in use, with the places of its own among the `draws`."""

    @abstractmethod
    def _masses(self, basis: Basis, positions: np.ndarray) -> np.ndarray: ...

    def _sums(self, uppers: tuple[bool, ...]) -> np.ndarray | None:
        """The `running_sums` of all the draws, if there is room to hold them. A search reads them many times."""
        return None

    @property
    def count(self) -> int:
        if not self.kept:
            raise ValueError("this needs the draws, which were not kept; sample again without keep_draws=False")
        return len(self)

    @property
    def run(self) -> tuple[int, int]:
        """How many chains there are, and how many draws of each."""
        return self.chains, self.count // self.chains

    @property
    def tail_dependence(self) -> np.ndarray:
        """(chains, draws, 4) in the order of `Corners`."""
        return np.zeros((*self.run, 4))

    @property
    def family_parameters(self) -> dict[str, np.ndarray] | None:
        """Each parameter under each draw, if all the draws are members of one family."""
        return None

    @property
    def family_probabilities(self) -> dict[str, float] | None:
        """The posterior probability of each family from the largest down, if the model averages over several."""
        return None

    @property
    def uncalibrated(self) -> Self:
        """The chains' own positions, without any noise that calibration has added to them."""
        return self

    def strengthened(self, changes: np.ndarray) -> Self:
        """With about so much added to each draw's atanh(tau), for a fit at some values of covariates."""
        raise ValueError("only the draws of the smooth prior can vary with covariates")

    def band_error(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """The size of an error of the cdf that simultaneous bands allow for, beyond the draws' spread."""
        return np.zeros_like(u)

    def evaluate(self, function: Callable[..., np.ndarray], *extras: np.ndarray) -> np.ndarray:
        """`function(basis, mass, *extras)` at every draw, in bounded memory; see `Posterior.evaluate`."""
        found = self._over_stacks(lambda stack: function(stack.basis, stack.mass, *(x[stack.draws] for x in extras)))
        return found.reshape(*self.run, *found.shape[1:])

    def over_copulas(self, function: Callable[[Copula], ArrayLike]) -> np.ndarray:
        """`function` of every draw as a copula, with first axes (chains, draws)."""
        first = np.asarray(function(self.draw(0)))
        storable("the values at every draw", 8 * self.count * first.size, "ask for fewer points")
        found = np.array([first, *(function(self.draw(index)) for index in range(1, self.count))], np.float64)
        return found.reshape(*self.run, *first.shape)

    def measure(self, name: str) -> np.ndarray:
        """One of the `measures.MEASURES`, (chains, draws). The far tails would change only its sixth decimal."""
        return self.body.evaluate(measures.MEASURES[name])

    def for_boxes(self, boxes: Iterable[Box]) -> Self:
        def nearest_cut(low: np.ndarray, high: np.ndarray) -> float:
            """To a side of the square. A span that runs on to the side does not cut there."""
            ends = np.where((low == 0) & (high > 0), 0.5, low), np.where((high == 1) & (low < 1), 0.5, high)
            return min(min(end.min(), 1 - end.max()) for end in ends)

        if self.body is self:
            return self
        spans = (span for box in boxes for span in box.values())
        return self.body if all(nearest_cut(*span) >= self.body.resolution[0] for span in spans) else self

    def kendall_taus(self, first: int, second: int) -> np.ndarray:
        return self.measure("kendall_tau").ravel()

    def kendall_curves(self, uppers: tuple[bool, ...]) -> np.ndarray:
        """Under each draw, the curve that `kendall.chance` takes."""
        if uppers not in self._kendall_curves:
            found = self.evaluate(lambda basis, mass: kendall.curves(basis, mass, uppers))
            self._kendall_curves[uppers] = found.reshape(self.count, -1)
        return self._kendall_curves[uppers]

    def log_predictive(self, spans: Sequence[Span]) -> np.ndarray:
        stack = TableStack(np.arange(1), self.estimate.basis, self.estimate.mass[None])

        def density(*ends: np.ndarray) -> np.ndarray:
            return stack.mean_densities([{0: (ends[0][None], ends[1][None]), 1: (ends[2][None], ends[3][None])}])[0][0]

        with np.errstate(divide="ignore"):
            return np.log(blockwise(density, 8, *spans[0], *spans[1]))

    def sample(self, n: int, box_at: BoxAt, alike: bool, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        # Each draw gets an equal number of slots, and the rows take slots at random.
        each = -(-n // self.count)
        slots = rng.choice(self.count * each, n, replace=False)
        box = box_at(np.arange(n), slots // each)
        leader = next(iter(narrowest_first(box)), 0)
        other, shares = 1 - leader, rng.random(n)

        def slotted(values: np.ndarray, spare: float) -> np.ndarray:
            grid = np.full(self.count * each, spare)
            grid[slots] = values
            return grid.reshape(self.count, each)

        def partners(stack: TableStack) -> np.ndarray:
            return stack.variates(other, leading[stack.draws], rng)

        def both_bounded(stack: TableStack) -> np.ndarray:
            own = {column: (low[stack.draws], high[stack.draws]) for column, (low, high) in spans.items()}
            first = stack.quantiles(leader, leading[stack.draws, :, None], own)[..., 0]
            second = stack.quantiles(other, rng.random((*first.shape, 1)), own | {leader: (first, first)})[..., 0]
            return np.stack([first, second], axis=-1)

        points = np.empty((2, n))
        if other in box:
            leading = slotted(shares, 0.5)
            spans = {column: (slotted(low, 0.0), slotted(high, 1.0)) for column, (low, high) in box.items()}
            points[[leader, other]] = self._over_stacks(both_bounded).reshape(-1, 2)[slots].T
        else:
            low, high = box.get(leader, (0, 1))
            points[leader] = low + (high - low) * shares
            leading = slotted(points[leader], 0.5)
            points[other] = self._over_stacks(partners).ravel()[slots]
        return points, slots // each

    def _integrate(
        self, function: OfStack, columns: Collection[int], boxes: int | None, draws: np.ndarray
    ) -> np.ndarray:
        return self._over_stacks(function, draws)

    def _over_stacks(self, function: Callable[[TableStack], ArrayLike], draws: np.ndarray | None = None) -> np.ndarray:
        draws, result = np.arange(self.count) if draws is None else draws, None
        numbers = min(STACK_NUMBERS, (bulk_memory() or 2**40) // 32)

        def at(basis: Basis, part: np.ndarray) -> np.ndarray:
            return np.asarray(function(TableStack(draws[part], basis, self._masses(basis, draws[part]), self._sums)))

        with progress_bar("draws", "draw", len(draws)) as bar:
            for basis, places in self._by_basis(draws):
                first = at(basis, places[:1])  # which shows how much memory each draw needs
                if result is None:
                    storable("the values at every draw", 8 * len(draws) * first.size, "ask for fewer points")
                    result = np.empty((len(draws), *first.shape[1:]))
                result[places[:1]], rest = first, places[1:]
                for block in blocks(len(rest), basis.size * max(basis.size, first.size), numbers):
                    result[rest[block]] = at(basis, rest[block])
                    bar.update(block.stop - block.start)
        assert result is not None
        return result

    @cached_property
    def _kendall_curves(self) -> dict[tuple[bool, ...], np.ndarray]:
        return {}


@pytree("chains", "kept", "pieces", "mean")
@dataclass(frozen=True, eq=False)
class MatrixDraws(PairDraws):
    """Draws in the basis of their `mean` or, with `orders`, each in the indicator basis of its own order.

    Attributes
    ----------
    coefficients : (draws, size, size), or None if they were not kept
    orders : (draws,); a draw's matrix is then the leading m x m block of its coefficients
    """

    mean: MatrixCopula
    coefficients: np.ndarray | None
    orders: np.ndarray | None

    kind, has_tails = "matrices", False

    @classmethod
    def of(cls, basis: Basis, mean: np.ndarray, coefficients: np.ndarray | None, orders: np.ndarray | None) -> Self:
        """From arrays whose first axes are (chains, draws)."""
        if coefficients is None:
            return cls(MatrixCopula(mean, basis), None, None, chains=1, kept=False)
        flat, flat_orders = (
            coefficients.reshape(-1, *coefficients.shape[2:]),
            None if orders is None else orders.ravel(),
        )
        return cls(MatrixCopula(mean, basis), flat, flat_orders, chains=len(coefficients), kept=True)

    def __len__(self) -> int:
        return 0 if self.coefficients is None else len(self.coefficients)

    @property
    def estimate(self) -> MatrixCopula:
        return self.mean

    @property
    def resolution(self) -> tuple[float, str]:
        if self.mean.basis.kind == "hats":
            return self.mean.basis.corner, "it was saved in format 1, so fit the data again with the default prior"
        return self.mean.basis.corner, 'the default, prior="smooth", keeps its tails'

    @cached_property
    def matrices(self) -> np.ndarray:
        if self.orders is None and self.kept:
            return self.mean.basis.to_matrix(self.describe()[1]["coefficients"])
        return self.evaluate(lambda basis, mass: basis.project(mass * basis.size, self.mean.basis.order))

    def draw(self, index: int) -> MatrixCopula:
        basis = self.mean.basis if self.orders is None else Indicator(int(self.orders[index]))
        return MatrixCopula(self._masses(basis, np.array(index)) * basis.size, basis)

    def transposed(self) -> Self:
        mean = MatrixCopula(self.mean.mass.T * self.mean.basis.size, self.mean.basis)
        swapped = None if self.coefficients is None else read_only(self.coefficients.swapaxes(1, 2).copy())
        return replace(self, mean=mean, coefficients=swapped)

    def describe(self) -> tuple[None, Arrays]:
        arrays = {"coefficients": self.coefficients, "orders": self.orders}
        return None, {name: one.reshape(*self.run, *one.shape[1:]) for name, one in arrays.items() if one is not None}

    def _by_basis(self, draws: np.ndarray) -> Iterator[tuple[Basis, np.ndarray]]:
        if self.orders is None:
            yield self.mean.basis, np.arange(len(draws))
        else:
            for m in np.unique(self.orders[draws]):
                yield Indicator(int(m)), np.flatnonzero(self.orders[draws] == m)

    def _masses(self, basis: Basis, positions: np.ndarray) -> np.ndarray:
        assert self.coefficients is not None
        return self.coefficients[positions, : basis.size, : basis.size].astype(float) / basis.size
