"""Chains for a kernel that runs many short ones together. Each that a user sees is several of those, end to end.

That makes it a superchain in the sense of Margossian et al. (2024), "Nested R-hat", Bayesian Analysis.
"""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from jaxcopula._core.arrays import read_only
from jaxcopula._core.driver.options import Options

LANES = 32  # short chains in a block, whatever the machine
_FEWEST_DRAWS = 8  # of a short chain, so that it can be judged
_LEAST_HALF = 75  # a chain is judged as if its halves had at least so many draws, as those of the default run have


class Pieces(NamedTuple):
    """How the run that was `asked` for is cut into short chains."""

    asked: Options
    each: int  # short chains in one chain. They come in pairs.

    @classmethod
    def of(cls, asked: Options) -> Self:
        return cls(asked, pieces_of_each(asked.chains))

    @property
    def options(self) -> Options:
        """Those of the short chains, which fill their blocks."""
        lanes = -(-self.each * self.asked.chains // LANES) * LANES
        return replace(self.asked, chains=lanes, draws=max(self._length, _FEWEST_DRAWS))

    def joined(self, kept: np.ndarray) -> np.ndarray:
        """From (data sets, short chains, draws, ...), which may be only the first chains and their last draws."""
        chains = min(self.asked.chains, kept.shape[1] // self.each)
        used = kept[:, : chains * self.each, -self._length :]
        return read_only(used.reshape(len(kept), chains, -1, *kept.shape[3:])[:, :, : self.asked.draws])

    def rhat(self, split: np.ndarray) -> np.ndarray:
        """The nested R-hat, from the `split` R-hat of the short chains."""
        return nested_rhat(split, self.options.draws / 2, self.asked.draws / 2)

    @property
    def _length(self) -> int:
        return -(-self.asked.draws // self.each)


def pieces_of_each(chains: int) -> int:
    return 2 * max(LANES // 2 // chains, 1)


def nested_rhat(of_pieces: np.ndarray, piece: float, half: float) -> np.ndarray:
    """The split R-hat to expect of chains whose halves have `half` draws, from the R-hat `of_pieces` of `piece` draws.

    The many pieces measure the spread of a half's mean far better than the few halves would.
    """
    return np.sqrt(1 + (of_pieces**2 - 1) * piece / max(half, piece, _LEAST_HALF))
