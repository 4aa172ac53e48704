"""What a prior on the matrix brings to a model."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from jaxcopula.kernels.contract import Footprint, Kernel, usual_footprint
from jaxcopula.models.problem import Method
from jaxcopula.models.pull import Pull


class Local(NamedTuple):
    """A kernel whose state stays valid when the counts change, and the steps it takes for each change."""

    kernel: Kernel
    repeats: int
    footprint: Callable[[int], Footprint] = usual_footprint


class Moves(Protocol):
    """The kernels of one kind of prior, with its refusals and its warnings."""

    def refusal(self, m: int | str) -> str | None: ...

    def for_counts(self, m: int) -> Method:
        """How to sample given a fixed table of counts."""

    def local(self, m: int) -> Local:
        """How to sample otherwise."""

    def require_sound(self, draws: np.ndarray) -> None: ...

    def warn_of(self, pull: Pull) -> None: ...
