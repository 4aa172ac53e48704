"""The form that every answer takes."""

from typing import NamedTuple, Self

import numpy as np

from jaxcopula.arrays import Floats, plain
from jaxcopula.draws import bands


class Answer(NamedTuple):
    """An estimate and its equal-tailed credible interval: floats, or arrays shaped like the question."""

    estimate: Floats
    low: Floats
    high: Floats

    @classmethod
    def of(cls, *parts: np.ndarray) -> Self:
        """From three arrays, of which those with no axes become floats."""
        return cls(*map(plain, parts))

    @classmethod
    def from_draws(cls, draws: np.ndarray, level: float) -> Self:
        """The mean and the interval of `draws` (chains, draws, ...)."""
        return cls.of(draws.mean((0, 1)), *bands.pointwise(draws, level))
