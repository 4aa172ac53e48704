"""The draws of the smooth prior, which are built on a deep basis when a question needs them."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from threading import RLock
from weakref import WeakKeyDictionary

import numpy as np

from jaxcopula.arrays import blocks, read_only
from jaxcopula.copulas.base import Corners
from jaxcopula.copulas.bases import Basis
from jaxcopula.copulas.matrix import MatrixCopula
from jaxcopula.draws.copula_draws import CopulaDraws
from jaxcopula.shapes.draws import Built, ShapeDraws

MOST_HELD_BYTES = 2**29  # of built tables, over all the posteriors of a process
_HELD: WeakKeyDictionary[ShapeDraws, Built] = WeakKeyDictionary()
_HOLDING = RLock()


@dataclass(frozen=True, eq=False)
class DeepDraws(CopulaDraws):
    """`mean` is the sampler's coarse view. Even if the draws were not kept, and there is no `kept_run`, some are."""

    shapes: ShapeDraws = field(kw_only=True)
    kept_run: tuple[int, int] | None = field(kw_only=True)
    has_tails = True

    @property
    def kept(self) -> bool:
        return self.kept_run is not None

    @property
    def run(self) -> tuple[int, int]:
        return self.kept_run or super().run

    @property
    def corner(self) -> float:
        return self.shapes.basis.corner

    @cached_property
    def estimate(self) -> MatrixCopula:
        basis, (total, dependence) = self.shapes.basis, self._totals
        corners = Corners(*dependence.mean(0).ravel().tolist())
        return MatrixCopula(total * (basis.size / len(self.shapes)), basis, tail_dependence=corners)

    @cached_property
    def matrices(self) -> np.ndarray:
        return read_only(self.evaluate(lambda basis, mass: basis.to_matrix(mass) * basis.size))

    @property
    def tail_dependence(self) -> np.ndarray:
        _, dependence = self._totals
        return dependence.reshape(*self.run, 4)

    def unseen_error(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """The empirical copula's standard error under independence: a detail that small could escape every shape."""
        return np.sqrt(u * (1 - u) * v * (1 - v) / self.shapes.rows) if self.shapes.rows else np.zeros_like(u)

    @property
    def built_bytes(self) -> int:
        return _bytes(self.shapes)

    def masses_at(self, positions: np.ndarray, hold: bool) -> np.ndarray:
        """The weights of any draws. Unless there is room to `hold` all of them, only these are built."""
        return _held(self.shapes).weights[positions] if hold else self.shapes.build(positions).weights

    def _by_basis(self) -> Iterator[tuple[Basis, np.ndarray]]:
        yield self.shapes.basis, np.arange(self.count)

    def _masses(self, basis: Basis, positions: np.ndarray) -> np.ndarray:
        return self._built(positions).weights

    @cached_property
    def _totals(self) -> Built:
        """The sum of the draws' weights, and each draw's tail dependence."""
        positions, size = np.arange(len(self.shapes)), self.shapes.basis.size
        total, dependence = np.zeros((size, size)), np.empty((len(positions), 2, 2))
        for block in blocks(len(positions), size**2, 2**20):
            weights, dependence[block] = self._built(positions[block])
            total += weights.sum(0)
        return Built(total, read_only(dependence))

    def _built(self, positions: np.ndarray) -> Built:
        """Those at `positions`, which follow each other."""
        if not self.kept or _bytes(self.shapes) > MOST_HELD_BYTES:
            return self.shapes.build(positions)
        weights, dependence = _held(self.shapes)
        block = slice(positions[0], positions[-1] + 1)
        return Built(weights[block], dependence[block])


def _held(shapes: ShapeDraws) -> Built:
    """All the draws, for which the least recently used of other posteriors make room."""
    with _HOLDING:
        built = _HELD.pop(shapes, None)
        if built is None:
            for other in list(_HELD):
                if _bytes(shapes) + sum(map(_bytes, _HELD)) > MOST_HELD_BYTES:
                    del _HELD[other]
            built = Built(*map(read_only, shapes.build(np.arange(len(shapes)))))
        _HELD[shapes] = built
        return built


def _bytes(shapes: ShapeDraws) -> int:
    return 8 * len(shapes) * shapes.basis.size**2
