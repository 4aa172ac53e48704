"""What the driver asks of a kernel. A module with these functions is one, as is an object with these methods."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, NamedTuple, Protocol

import numpy as np
from jax import Array

# A kernel's data, target and state are trees of arrays of its own choosing, for which JAX has no type.
PyTree = Any


class Prior(Protocol):
    """The driver only hands it to the kernel. It is hashable, and static under `jax.jit`."""

    @property
    def user_function(self) -> Callable[[Array], Array] | None:
        """Its log density, if a user wrote that, whose behaviour then decides what is compiled."""


class Info(NamedTuple):
    acceptance: Array  # the share of this step's main proposals that were accepted


class Kernel(Protocol):
    """Pure functions, which can be traced."""

    def prepare(self, data: PyTree, prior: PyTree, /) -> PyTree:
        """The target: the work that is done once for a data set."""

    def init(self, key: Array, target: PyTree, /) -> PyTree:
        """The first state of a chain."""

    def step(self, key: Array, state: PyTree, target: PyTree, /) -> tuple[PyTree, Info]:
        """The next state."""

    def record(self, key: Array, state: PyTree, target: PyTree, /) -> dict[str, Array]:
        """What to keep of a state. Under "value" is the matrix, whose moments the driver tracks.

        Any "doubts" are a vector whose mean must stay below 1, or the run cannot be trusted.
        """


class Proposer(Protocol):
    """A kernel's step in two halves, where its proposals ignore the state."""

    def propose(self, key: Array, target: PyTree, /) -> PyTree: ...

    def advance(self, key: Array, state: PyTree, proposal: PyTree, target: PyTree, /) -> tuple[PyTree, Info]: ...


class Batching(Enum):
    """How a kernel takes many chains."""

    WIDE = auto()  # on the last axes of its arrays
    SERIAL = auto()  # it takes one, which is work enough for a CPU core
    LOCKSTEP = auto()  # it takes those of one data set, on the last axes. They are many and short; see `lockstep`.


class Footprint(NamedTuple):
    """What a kernel holds beside copies of its data, in matrices. The counts are from XLA's memory analysis."""

    per_chain: float = 20
    per_data_set: float = 2


def usual_footprint(order: int) -> Footprint:
    return Footprint()


class Shared(NamedTuple):
    """A large float32 table, and its shape, each from the order of the matrix."""

    table: Callable[[int], np.ndarray]
    shape: Callable[[int], tuple[int, ...]]


@dataclass(frozen=True)
class Sampler:
    """A kernel with its prior, and what the driver should know of it.

    Attributes
    ----------
    proposer : lets a few chains of a wide kernel draw many steps' proposals at once
    monitor : from a record to what convergence is judged on, if that is not its value
    essential : the parts of the record that define a draw. If there are any, they alone are kept, and for the last
        draws even when the draws are not asked for.
    footprint : from the order of the matrix
    data_copies : how many times the size of its data a chain holds beside that
    shared : a table that `prepare`, `step` and `record` take under that keyword
    """

    kernel: Kernel
    prior: Prior
    batching: Batching
    proposer: Proposer | None = None
    monitor: Callable[[dict[str, Array]], Array] | None = None
    essential: tuple[str, ...] = ()
    footprint: Callable[[int], Footprint] = usual_footprint
    data_copies: float = 5
    shared: Shared | None = None

    def keeps_matrices(self, keep_draws: bool) -> bool:
        """Whether a run keeps whole records."""
        return keep_draws and not self.essential


class HasMatrix(Protocol):
    @property
    def matrix(self) -> Array: ...


def record_matrix(key: Array, state: HasMatrix, target: PyTree) -> dict[str, Array]:
    """The `record` of a kernel that has nothing else to keep."""
    return {"value": state.matrix}
