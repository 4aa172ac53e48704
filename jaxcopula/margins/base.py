"""What every margin offers, and what one is built from."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import special

from jaxcopula._core.arrays import Span, blocks
from jaxcopula._core.seeds import generator
from jaxcopula.data.assumptions import Margins
from jaxcopula.data.design import Design
from jaxcopula.margins.extreme.distributions import Tail


class Resamples(NamedTuple):
    """The Bayesian bootstrap's weights on the rows, for a fit whose margins and copulas must all share them."""

    masses: np.ndarray  # what each row weighs in the data
    draws: int
    seed: int

    def weights(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Blocks of draws, each with its weights (draws, rows). They are made again on each pass, and never held."""
        rng = generator(self.seed, _STREAM)
        for block in blocks(self.draws, len(self.masses), _BLOCK_NUMBERS):
            yield block, self.masses * rng.standard_exponential((block.stop - block.start, len(self.masses)))


class Source(NamedTuple):
    """What a fit knows of its margins."""

    names: tuple[str, ...]
    assumed: Margins
    rows: np.ndarray  # (n, columns), with NaN where a value is missing; empty for a fit from counts
    sampled: np.ndarray | None  # (chains, draws, 2, ...), if the model drew its margins too
    # How the draws go with the copula's: the rows' weights that both share or, for two columns, Spearman's rho at every
    # draw. That is a function, since it takes a pass over them.
    coupling: Resamples | Callable[[], np.ndarray]
    seed: int
    tails: Sequence[Tail] = ()
    design: Design = Design()  # of the rows


@dataclass(frozen=True, eq=False)
class MarginDraws(ABC):
    """A batch of distributions for one column. `draw` holds positions in it, and broadcasts with the other argument."""

    name: str
    varies: ClassVar[bool] = True  # from draw to draw

    @abstractmethod
    def cdf(self, x: np.ndarray, draw: np.ndarray, strict: bool = False) -> np.ndarray:
        """P(X <= x), or P(X < x) if `strict`."""

    def sf(self, x: np.ndarray, draw: np.ndarray) -> np.ndarray:
        """P(X > x). A margin that reaches far beyond the data has a form that keeps the digits of a small result."""
        return 1 - self.cdf(x, draw)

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

    @property
    def steps(self) -> int:
        """How many values it is a step function of; 0 if it has a density."""
        return 0

    @property
    def hidden(self) -> np.ndarray:
        """The shares that censoring puts beyond each of the `limits`."""
        return np.zeros(2)

    def is_hidden(self, x: np.ndarray) -> np.ndarray:
        """Whether `x` lies among those, so that neither of its sides has a known share."""
        (low, high), (below, above) = self.limits, self.hidden > 0
        return np.asarray(np.isfinite(x) & (below & (x < low) | above & (x > high)))

    @property
    def atoms(self) -> np.ndarray:
        """The values that have a mass of their own, beyond what rounding explains."""
        return np.empty(0)

    def level(self, x: np.ndarray) -> np.ndarray:
        """`x` or, where the values are rounded, the last level up to it, which has the same cdf."""
        return x

    def unrounded_quantile(self, u: np.ndarray, draw: np.ndarray) -> np.ndarray:
        """With each level spread over the interval that rounds to it."""
        return self.quantile(u, draw)

    def log_density(self, u: np.ndarray, draw: np.ndarray) -> np.ndarray:
        """At the quantile `u`, from the slope of the quantile function. An atom has none, and adds none around it."""
        log_odds = special.logit(u := np.clip(u, 1e-15, 1 - 1e-15))
        # Steps are smoothed over a window that widens where the values are few.
        window = np.minimum(2 * (self.steps * u * (1 - u) + 1) ** -0.25, 1) if self.steps else 0.01
        low, high = special.expit(log_odds - window), special.expit(log_odds + window)
        first, last = (np.clip(self.unrounded_quantile(end, draw), *self.limits) for end in (low, high))
        share = np.ones(first.shape)
        for atom in self.atoms:
            start, end = self.cdf(atom, draw, strict=True), self.cdf(atom, draw)
            overlap = np.maximum(np.minimum(high, end) - np.maximum(low, start), 0) / np.maximum(high - low, 1e-300)
            share = np.where((start <= u) & (u <= end), 0, share - overlap)
        with np.errstate(divide="ignore", invalid="ignore"):
            found = np.log(2 * window * u * (1 - u) * share) - np.log(last - first)
        return np.where(np.isfinite(found), found, -np.inf)

    def density(self, u: np.ndarray, draw: np.ndarray) -> np.ndarray:
        return np.exp(self.log_density(u, draw))

    def supports(self, x: np.ndarray) -> bool:
        """Whether all of `x` are possible values."""
        return True


_STREAM = 62
_BLOCK_NUMBERS = 2**21
_LONG_ROW = 200  # points under each draw, from which a call for each draw is quicker than one search for all


@dataclass(frozen=True, eq=False)
class Piecewise(MarginDraws):
    """A cdf that is linear between the `knots`, where it takes `values` (draws, knots)."""

    knots: np.ndarray
    values: np.ndarray

    def cdf(self, x: np.ndarray, draw: np.ndarray, strict: bool = False) -> np.ndarray:
        place = np.interp(x, self.knots, np.arange(len(self.knots)))
        cell = np.minimum(place.astype(int), len(self.knots) - 2)
        return self.values[draw, cell] * (cell + 1 - place) + self.values[draw, cell + 1] * (place - cell)

    def quantile(self, u: np.ndarray, draw: np.ndarray) -> np.ndarray:
        if np.ndim(draw) == 0:
            return np.interp(u, self.values[draw], self.knots)
        if 0 < np.ndim(u) <= np.ndim(draw) == 2 and draw.shape[1] == 1 and u.shape[-1] >= _LONG_ROW:
            rows = zip(*np.broadcast_arrays(u, draw), strict=True)
            return np.array([np.interp(own, self.values[one[0]], self.knots) for own, one in rows])
        size = len(self.knots)
        cell = np.clip(np.searchsorted(self._lifted, u + 2 * draw) - draw * size - 1, 0, size - 2)
        low, high = self.values[draw, cell], self.values[draw, cell + 1]
        share = np.clip((u - low) / np.maximum(high - low, 1e-300), 0, 1)
        return self.knots[cell] + np.diff(self.knots)[cell] * share

    def span(self, x: np.ndarray) -> Span:
        u = np.interp(x, self.knots, self.values.mean(0))
        return u, u

    @property
    def limits(self) -> tuple[float, float]:
        return self.knots[0], self.knots[-1]

    @cached_property
    def _lifted(self) -> np.ndarray:
        """Lifting each draw above the last one makes a single sorted array, which one search serves."""
        return (self.values + 2 * np.arange(len(self.values))[:, None]).ravel()
