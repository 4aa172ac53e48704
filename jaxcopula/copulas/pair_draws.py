"""Draws of a copula of two columns: kept as matrices, or as parameters from which tables are built on demand."""

from abc import abstractmethod
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cache, cached_property
from threading import RLock
from typing import ClassVar, NamedTuple, Self
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController

from jaxcopula._core.archive import Arrays, Header
from jaxcopula._core.arrays import Span, blocks, blockwise, read_only
from jaxcopula._core.checks import storable, whole_number
from jaxcopula._core.dispatch import pytree
from jaxcopula.copulas import kendall, measures, symmetries
from jaxcopula.copulas.base import Copula, Corners
from jaxcopula.copulas.bases import Basis, DeepSplines, Indicator
from jaxcopula.copulas.draws import BoxAt, CopulaDraws, OfStack, narrowest_first
from jaxcopula.copulas.matrix import MatrixCopula
from jaxcopula.copulas.sinkhorn import sinkhorn
from jaxcopula.copulas.table_stack import TableStack
from jaxcopula.copulas.tables import family_weights
from jaxcopula.hardware import cores

MOST_HELD_BYTES = 2**29  # of built tables, over all the posteriors of a process
_STACK_NUMBERS = 2**20
_BUILT_NUMBERS = 2**16  # so that a few arrays fit a core's cache
_ONE_BLAS_THREAD = RLock()  # the limit is the process's, so two threads must not set and restore it at once


class Built(NamedTuple):
    """Some draws as tables, along a first axis."""

    weights: np.ndarray  # (..., size, size)
    dependence: np.ndarray  # (..., 2, 2) the coefficient of tail dependence in each corner


@dataclass(frozen=True, eq=False, kw_only=True)
class PairDraws(CopulaDraws):
    """The draws of each chain follow each other. Unless they were `kept`, only the `estimate` is known."""

    chains: int
    kept: bool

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

    def kendall_taus(self, first: int, second: int) -> np.ndarray:
        return self.evaluate(measures.kendall_tau).ravel()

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
        for basis, places in self._by_basis(draws):
            # The first draw goes alone, to show how much memory each one needs.
            start, step = 0, 1
            while start < len(places):
                part = places[start : start + step]
                values = np.asarray(function(TableStack(draws[part], basis, self._masses(basis, draws[part]))))
                if result is None:
                    storable("the values at every draw", 8 * len(draws) * values[0].size, "ask for fewer points")
                    result = np.empty((len(draws), *values.shape[1:]))
                result[part] = values
                start += step
                step = max(1, _STACK_NUMBERS // (basis.size * max(basis.size, values[0].size)))
        assert result is not None
        return result

    @cached_property
    def _kendall_curves(self) -> dict[tuple[bool, ...], np.ndarray]:
        return {}


@pytree("chains", "kept", "mean")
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


@dataclass(frozen=True, eq=False, kw_only=True)
class TabulatedDraws(PairDraws):
    """Draws that a few numbers define. Their tables are built when a question first needs them, and held for the next.

    Even if the draws were not `kept`, the last ones are, for the `estimate`.

    Attributes
    ----------
    basis : on which the tables are built
    rotation : the symmetry of the square that every table gets last
    """

    basis: DeepSplines
    rotation: int = 0

    has_tails = True

    @abstractmethod
    def _build(self, positions: np.ndarray) -> Built:
        """A few draws, before their `rotation`."""

    @classmethod
    @abstractmethod
    def rebuild(cls, header: Header, arrays: Arrays, basis: Basis, chains: int) -> Self:
        """From what `describe` gave, for a sampler with this `basis`. It must check what it reads."""

    @property
    def resolution(self) -> tuple[float, str]:
        return self.basis.corner, "extrapolate from a question that is less rare"

    @cached_property
    def estimate(self) -> MatrixCopula:
        total, dependence = self._totals
        corners = Corners(*dependence.mean(0).ravel().tolist())
        return MatrixCopula(total * (self.basis.size / len(self)), self.basis, tail_dependence=corners)

    @cached_property
    def matrices(self) -> np.ndarray:
        return read_only(self.evaluate(lambda basis, mass: basis.to_matrix(mass) * basis.size))

    @property
    def tail_dependence(self) -> np.ndarray:
        return self._totals.dependence.reshape(*self.run, 4)

    @property
    def built_bytes(self) -> int:
        return 8 * len(self) * self.basis.size**2

    def draw(self, index: int) -> Copula:
        held = _HELD.get(self)
        built, place = (self.build(np.array([index])), 0) if held is None else (held, index)
        weights, dependence = built.weights[place], built.dependence[place]
        return MatrixCopula(
            weights * self.basis.size, self.basis, tail_dependence=Corners(*dependence.ravel().tolist())
        )

    def over_copulas(self, function: Callable[[Copula], ArrayLike]) -> np.ndarray:
        if self.built_bytes <= MOST_HELD_BYTES:
            _held(self)  # tables are quicker to build together
        return super().over_copulas(function)

    def transposed(self) -> Self:
        return replace(self, rotation=int(symmetries.THEN[self.rotation, symmetries.TRANSPOSE]))

    def build(self, positions: np.ndarray) -> Built:
        size = self.basis.size
        built = Built(np.empty((len(positions), size, size)), np.empty((len(positions), 2, 2)))
        order = self._alike_together(positions)

        def build_block(block: slice) -> None:
            for stack, values in zip(built, self._build(positions[order[block]]), strict=True):
                stack[order[block]] = symmetries.rotated(values, self.rotation)

        # At these sizes, more threads make BLAS several times slower.
        with _ONE_BLAS_THREAD, _thread_pools().limit(limits=1, user_api="blas"), ThreadPoolExecutor(cores()) as pool:
            list(pool.map(build_block, blocks(len(positions), size**2, _BUILT_NUMBERS)))
        return built

    def masses_at(self, positions: np.ndarray, hold: bool) -> np.ndarray:
        """The weights of any draws. Unless there is room to `hold` all of them, only these are built."""
        return _held(self).weights[positions] if hold else self.build(positions).weights

    def _alike_together(self, positions: np.ndarray) -> np.ndarray:
        """The order in which they are quickest to build."""
        return np.arange(len(positions))

    def _by_basis(self, draws: np.ndarray) -> Iterator[tuple[Basis, np.ndarray]]:
        yield self.basis, np.arange(len(draws))

    def _masses(self, basis: Basis, positions: np.ndarray) -> np.ndarray:
        return self._built(positions).weights

    @cached_property
    def _totals(self) -> Built:
        """The sum of the draws' weights, and each draw's tail dependence."""
        positions, size = np.arange(len(self)), self.basis.size
        total, dependence = np.zeros((size, size)), np.empty((len(positions), 2, 2))
        for block in blocks(len(positions), size**2, _STACK_NUMBERS):
            weights, dependence[block] = self._built(positions[block])
            total += weights.sum(0)
        return Built(total, read_only(dependence))

    def _built(self, positions: np.ndarray) -> Built:
        """Those at `positions`, which increase."""
        if not self.kept or self.built_bytes > MOST_HELD_BYTES:
            return self.build(positions)
        in_a_row = slice(positions[0], positions[-1] + 1)  # which needs no copy
        return Built(*(part[in_a_row if len(part[in_a_row]) == len(positions) else positions] for part in _held(self)))


@dataclass(frozen=True, eq=False)
class ParametricDraws(TabulatedDraws):
    """For a model whose draws are copulas with a density. A subclass needs only a `kind` and a `member`."""

    parameters: np.ndarray  # (draws, ...)

    def __init_subclass__(cls) -> None:
        pytree("chains", "kept", "basis", "rotation")(cls)

    @abstractmethod
    def member(self, parameters: np.ndarray) -> Copula:
        """From those of one draw."""

    def __len__(self) -> int:
        return len(self.parameters)

    def draw(self, index: int) -> Copula:
        return super().draw(index) if self.rotation else self.member(self.parameters[index])

    def describe(self) -> tuple[Header, Arrays]:
        header = {"kind": self.kind, "size": self.basis.size, "turn": self.rotation, "kept": self.kept}
        return header, {"parameters": self.parameters}

    @classmethod
    def rebuild(cls, header: Header, arrays: Arrays, basis: Basis, chains: int) -> Self:
        deep, rotation = saved_basis(header, basis)
        return cls(arrays["parameters"], chains=chains, kept=header["kept"] is True, basis=deep, rotation=rotation)

    def _build(self, positions: np.ndarray) -> Built:
        members = [self.member(own) for own in self.parameters[positions]]
        weights = sinkhorn(family_weights(members, self.basis), self.basis.masses).matrix
        return Built(weights, np.reshape([one._corner_dependence() for one in members], (-1, 2, 2)))


def saved_basis(header: Header, basis: Basis) -> tuple[DeepSplines, int]:
    """The `basis` and the `rotation` of `TabulatedDraws`, from their header."""
    if (size := whole_number("size", header["size"], 9, 1025)) % 2 == 0:
        raise ValueError("the size of its basis is even")
    return DeepSplines(size, basis.order), whole_number("turn", header["turn"], 0, max(symmetries.ALL))


_HELD: WeakKeyDictionary[TabulatedDraws, Built] = WeakKeyDictionary()
_HOLDING = RLock()


def _held(draws: TabulatedDraws) -> Built:
    """All the tables, for which the least recently used of other posteriors make room."""
    with _HOLDING:
        built = _HELD.pop(draws, None)
        if built is None:
            for other in list(_HELD):
                if draws.built_bytes + sum(held.built_bytes for held in _HELD) > MOST_HELD_BYTES:
                    del _HELD[other]
            built = Built(*map(read_only, draws.build(np.arange(len(draws)))))
        _HELD[draws] = built
        return built


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()
