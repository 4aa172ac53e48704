"""Draws that a few numbers define, from which tables are built on demand."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from threading import RLock
from typing import NamedTuple, Self
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from jaxcopula._core import workers
from jaxcopula._core.archive import Arrays, Header
from jaxcopula._core.arrays import blocks, read_only, slices
from jaxcopula._core.checks import whole_number
from jaxcopula._core.dispatch import pytree
from jaxcopula._core.progress import progress_bar
from jaxcopula._core.stages import power_of_two_below
from jaxcopula.copulas import symmetries
from jaxcopula.copulas.base import Copula, Corners
from jaxcopula.copulas.bases import Basis, DeepSplines, LinearSplines
from jaxcopula.copulas.matrix import MatrixCopula
from jaxcopula.copulas.pair_draws import STACK_NUMBERS, PairDraws, bulk_memory
from jaxcopula.copulas.sinkhorn import deep_sinkhorn
from jaxcopula.copulas.surfaces import running_sums
from jaxcopula.copulas.tables import family_weights

MOST_HELD_BYTES = 2**29  # of built tables, over all the posteriors of a process
_MOST_SUMMED_BYTES = 2**27
_BUILT_NUMBERS = 2**19  # in a block: with fewer, threads would mostly wait for the interpreter
ROUND_BLOCK = 160  # of draws, which fills the lanes of a compiled builder; a default chain has a few fewer


class Built(NamedTuple):
    """Some draws as tables, along a first axis."""

    weights: np.ndarray  # (..., size, size)
    dependence: np.ndarray  # (..., 2, 2) the coefficient of tail dependence in each corner

    def rotated(self, rotation: int) -> "Built":
        return Built(*(symmetries.rotated(part, rotation) for part in self))


@dataclass(frozen=True, eq=False, kw_only=True)
class TabulatedDraws(PairDraws):
    """Draws that a few numbers define. Their tables are built when a question first needs them, and held for the next.

    Even if the draws were not `kept`, the last ones are, for the `estimate`.

    Attributes
    ----------
    basis : on which the tables are built
    rotation : the symmetry of the square that every table gets last
    """

    basis: LinearSplines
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
        if self.built_bytes <= _room():
            _held(self)  # tables are quicker to build together
        return super().over_copulas(function)

    def transposed(self) -> Self:
        return replace(self, rotation=int(symmetries.THEN[self.rotation, symmetries.TRANSPOSE]))

    def build(self, positions: np.ndarray) -> Built:
        size, order = self.basis.size, self._alike_together(positions)
        built = Built(np.empty((len(positions), size, size)), np.empty((len(positions), 2, 2)))

        def build_block(block: slice) -> int:
            own = order[block]
            built.weights[own], built.dependence[own] = self._build(positions[own]).rotated(self.rotation)
            return len(own)

        shared_evenly = math.ceil(len(positions) / workers.count() / ROUND_BLOCK) * ROUND_BLOCK
        in_memory = 5 * power_of_two_below(_BUILT_NUMBERS // size**2 // 5)  # a round block, doubled or halved
        parts = slices(len(positions), min(in_memory, shared_evenly or 1))
        with progress_bar("tables", "draw", len(positions)) as bar:
            for done in workers.spread(build_block, parts):
                bar.update(done)
        if np.isnan(built.weights[:, 0, 0]).any():
            raise FloatingPointError("a draw could not be scaled into a copula")
        return built

    def masses_at(self, positions: np.ndarray, hold: bool) -> np.ndarray:
        """The weights of any draws. Unless all are held, or there is room to `hold` them, only these are built."""
        held = _held(self) if hold else _HELD.get(self)
        return self.build(positions).weights if held is None else held.weights[positions]

    def _alike_together(self, positions: np.ndarray) -> np.ndarray:
        """The order in which they are quickest to build."""
        return np.arange(len(positions))

    def _by_basis(self, draws: np.ndarray) -> Iterator[tuple[Basis, np.ndarray]]:
        yield self.basis, np.arange(len(draws))

    def _masses(self, basis: Basis, positions: np.ndarray) -> np.ndarray:
        return self._built(positions).weights

    def _sums(self, uppers: tuple[bool, ...]) -> np.ndarray | None:
        if 2 * self.built_bytes > min(_room(), _MOST_SUMMED_BYTES):
            return None
        corner, sums = _SUMS.get(self, (None, None))
        if corner != uppers:
            sums = running_sums(_held(self).weights, uppers)
            with _HOLDING:
                for other in list(_SUMS)[: -workers.count()]:
                    del _SUMS[other]
                _SUMS[self] = uppers, sums
        return sums

    @cached_property
    def _totals(self) -> Built:
        """The sum of the draws' weights, and each draw's tail dependence."""
        positions, size = np.arange(len(self)), self.basis.size
        total, dependence = np.zeros((size, size)), np.empty((len(positions), 2, 2))
        for block in blocks(len(positions), size**2, STACK_NUMBERS):
            weights, dependence[block] = self._built(positions[block])
            total += weights.sum(0)
        return Built(total, read_only(dependence))

    def _built(self, positions: np.ndarray) -> Built:
        """Those at `positions`, which increase."""
        if not self.kept or self.built_bytes > _room():
            return self.build(positions)
        in_a_row = slice(positions[0], positions[-1] + 1)  # which needs no copy
        return Built(*(part[in_a_row if len(part[in_a_row]) == len(positions) else positions] for part in _held(self)))


@dataclass(frozen=True, eq=False)
class ParametricDraws(TabulatedDraws):
    """For a model whose draws are copulas with a density. A subclass needs only a `kind` and a `member`."""

    parameters: np.ndarray  # (draws, ...)

    def __init_subclass__(cls) -> None:
        pytree("chains", "kept", "pieces", "basis", "rotation")(cls)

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
        weights = deep_sinkhorn(family_weights(members, self.basis), self.basis.masses).matrix
        return Built(weights, np.reshape([one._corner_dependence() for one in members], (-1, 2, 2)))


def saved_basis(header: Header, basis: Basis) -> tuple[DeepSplines, int]:
    """The `basis` and the `rotation` of `TabulatedDraws`, from their header."""
    if (size := whole_number("size", header["size"], 9, 1025)) % 2 == 0:
        raise ValueError("the size of its basis is even")
    return DeepSplines(size, basis.order), whole_number("turn", header["turn"], 0, max(symmetries.ALL))


_HELD: WeakKeyDictionary[TabulatedDraws, Built] = WeakKeyDictionary()
_SUMS: WeakKeyDictionary[TabulatedDraws, tuple[tuple[bool, ...], np.ndarray]] = WeakKeyDictionary()  # of the latest few
_HOLDING = RLock()


def _room() -> int:
    return min(MOST_HELD_BYTES, bulk_memory() or MOST_HELD_BYTES)


def _held(draws: TabulatedDraws) -> Built:
    """All the tables, for which the least recently used of other posteriors make room."""
    with _HOLDING:
        if (built := _HELD.pop(draws, None)) is not None:
            _HELD[draws] = built
            return built
        others = list(_HELD)
        excess = draws.built_bytes + sum(other.built_bytes for other in others) - MOST_HELD_BYTES
        for other in others:
            if excess <= 0:
                break
            excess -= other.built_bytes
            del _HELD[other]
    built = Built(*map(read_only, draws.build(np.arange(len(draws)))))
    with _HOLDING:
        return _HELD.setdefault(draws, built)
