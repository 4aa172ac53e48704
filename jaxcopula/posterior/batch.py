"""The posteriors of many data sets."""

import operator
from collections.abc import Callable, Mapping, Sequence
from typing import SupportsIndex, overload

import numpy as np

from jaxcopula.posterior.fits import Posterior


class PosteriorBatch(Sequence[Posterior]):
    """A sequence of posteriors, each built when asked for, and their arrays stacked along a first axis."""

    def __init__(
        self, count: int, build: Callable[[int], Posterior], stacked: Mapping[str, np.ndarray] | None = None
    ) -> None:
        self._count, self._build, self._stacked = count, build, stacked or {}

    def __len__(self) -> int:
        return self._count

    @overload
    def __getitem__(self, index: SupportsIndex) -> Posterior: ...
    @overload
    def __getitem__(self, index: slice) -> "PosteriorBatch": ...
    def __getitem__(self, index: SupportsIndex | slice) -> "Posterior | PosteriorBatch":
        if isinstance(index, slice):
            chosen = range(self._count)[index]
            stacked = {name: array[index] for name, array in self._stacked.items()}
            return PosteriorBatch(len(chosen), lambda place: self[chosen[place]], stacked)
        if not -self._count <= operator.index(index) < self._count:
            raise IndexError(f"there are {self._count} posteriors, so no number {index}")
        return self._build(operator.index(index) % self._count)

    def __reduce__(self) -> tuple[type["PosteriorBatch"], tuple[int, Callable[[int], Posterior]]]:
        return PosteriorBatch, (self._count, list(self).__getitem__)

    def __repr__(self) -> str:
        return f"<PosteriorBatch of {self._count:,} posteriors>"

    @property
    def mean(self) -> np.ndarray:
        """The posterior mean matrices, (k, m, m)."""
        return self._stack("mean")

    @property
    def draws(self) -> np.ndarray:
        """(k, chains, draws, m, m)."""
        return self._stack("draws")

    @property
    def statistic_mean(self) -> np.ndarray:
        """The mean of the run's `statistic`, (k, ...)."""
        return self._stack("statistic_mean")

    def _stack(self, name: str) -> np.ndarray:
        if name in self._stacked:
            return self._stacked[name]
        arrays = [getattr(posterior, name) for posterior in self]
        if any(array is None for array in arrays):
            raise ValueError(f"there is no {name}: pass statistic= when sampling")
        if len({array.shape for array in arrays}) > 1:
            raise ValueError(f"the posteriors differ in m, so their {name} do not stack; take them one by one or fix m")
        return np.stack(arrays)
