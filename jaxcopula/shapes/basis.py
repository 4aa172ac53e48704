"""The basis on which a draw keeps its tails."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from jaxcopula.copulas.bases import Hats

DEPTH = 1e-8  # how near to a corner a draw is still true to its shape


@dataclass(frozen=True)
class DeepHats(Hats):
    """Hats on knots that are spread in log odds, out to about 1e-9; `size` is odd.

    The ridge of a tail-dependent copula keeps its width on that scale. The spacing is four times as large at the ends
    as in the middle.
    """

    @cached_property
    def knots(self) -> np.ndarray:
        log_odds = 7 * (4 ** np.linspace(0, 1, self.size // 2) - 1)
        upper = np.append(special.expit(log_odds), 1)
        return np.concatenate([1 - upper[:0:-1], upper])  # exact, so that a reflected table is as exact a copula

    @property
    def corner(self) -> float:
        return DEPTH / 2
