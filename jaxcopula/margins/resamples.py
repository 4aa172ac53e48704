"""The Bayesian bootstrap's weights on the rows, for a fit whose margins and copulas must all share them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxcopula.arrays import blocks
from jaxcopula.seeds import generator

_STREAM = 62
_BLOCK_NUMBERS = 2**21


class Resamples(NamedTuple):
    masses: np.ndarray  # what each row weighs in the data
    draws: int
    seed: int

    def weights(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Blocks of draws, each with its weights (draws, rows). They are made again on each pass, and never held."""
        rng = generator(self.seed, _STREAM)
        for block in blocks(self.draws, len(self.masses), _BLOCK_NUMBERS):
            yield block, self.masses * rng.standard_exponential((block.stop - block.start, len(self.masses)))
