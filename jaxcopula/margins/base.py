"""What every margin offers, and what one is built from."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxcopula.data.assumptions import Margins

Span = tuple[np.ndarray, np.ndarray]


class Source(NamedTuple):
    """What a fit knows of its two margins."""

    names: tuple[str, str]
    assumed: Margins
    rows: np.ndarray  # (n, 2), and empty for a fit from counts
    sampled: np.ndarray | None  # (chains, draws, 2, ...), if the model drew its margins too
    rho: Callable[[], np.ndarray]  # Spearman's rho at every draw, flat; a function, since it takes a pass over them
    seed: int


@dataclass(frozen=True, eq=False)
class Margin(ABC):
    """One margin. `draw` holds positions among all the chains' draws, and broadcasts with the other argument."""

    name: str

    @abstractmethod
    def cdf(self, x: np.ndarray, draw: np.ndarray, strict: bool = False) -> np.ndarray:
        """P(X <= x), or P(X < x) if `strict`."""

    @abstractmethod
    def quantile(self, u: np.ndarray, draw: np.ndarray) -> np.ndarray:
        """Infinite where it falls beyond the data."""

    @abstractmethod
    def span(self, x: np.ndarray) -> Span:
        """The interval of the copula's scale where a new value is expected."""

    @property
    def limits(self) -> tuple[float, float]:
        """The range within which the fit knows this margin."""
        return -np.inf, np.inf

    def supports(self, x: np.ndarray) -> bool:
        """Whether all of `x` are possible values."""
        return True
