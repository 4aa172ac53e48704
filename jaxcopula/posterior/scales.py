"""The way between a column's own units and the copula's scale, under each draw of the posterior."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxcopula.data.margins import margins_kind, quantile_function, support
from jaxcopula.posterior import bootstrap

if TYPE_CHECKING:
    from jaxcopula.posterior.result import Posterior

Span = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True, eq=False)
class Scale(ABC):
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


@dataclass(frozen=True, eq=False)
class Known(Scale):
    distribution: Any = None  # None is uniform

    def cdf(self, x: np.ndarray, draw: np.ndarray, strict: bool = False) -> np.ndarray:
        return self.span(x)[0] + np.zeros(draw.shape)

    def quantile(self, u: np.ndarray, draw: np.ndarray) -> np.ndarray:
        if self.distribution is None:
            return u
        if function := quantile_function(self.distribution):
            return function(u)
        raise ValueError(f"quantiles and samples need a ppf method on the known margin of {self.name!r}")

    def span(self, x: np.ndarray) -> Span:
        u = np.clip(x if self.distribution is None else self.distribution.cdf(x), 0, 1)
        return u, u

    def supports(self, x: np.ndarray) -> bool:
        low, high = support(self.distribution)
        return bool(((low <= x) & (x <= high)).all())


@dataclass(frozen=True, eq=False)
class Piecewise(Scale):
    """A cdf that is linear between `knots`, where it takes `values` (draws, knots)."""

    knots: np.ndarray
    values: np.ndarray

    def cdf(self, x: np.ndarray, draw: np.ndarray, strict: bool = False) -> np.ndarray:
        place = np.interp(x, self.knots, np.arange(len(self.knots)))
        cell = np.minimum(place.astype(int), len(self.knots) - 2)
        return self.values[draw, cell] * (cell + 1 - place) + self.values[draw, cell + 1] * (place - cell)

    def quantile(self, u: np.ndarray, draw: np.ndarray) -> np.ndarray:
        # Lifting each draw above the last one makes a single sorted array, which one search serves.
        count, size = self.values.shape
        lifted = (self.values + 2 * np.arange(count)[:, None]).ravel()
        cell = np.clip(np.searchsorted(lifted, u + 2 * draw) - draw * size - 1, 0, size - 2)
        low, high = self.values[draw, cell], self.values[draw, cell + 1]
        return self.knots[cell] + np.diff(self.knots)[cell] * np.clip((u - low) / np.maximum(high - low, 1e-300), 0, 1)

    def span(self, x: np.ndarray) -> Span:
        u = np.interp(x, self.knots, self.values.mean(0))
        return u, u

    @property
    def limits(self) -> tuple[float, float]:
        return self.knots[0], self.knots[-1]


@dataclass(frozen=True, eq=False)
class Empirical(Scale):
    """The sorted values, and draws of the cdf as a function of the rank, from -1 to n + 1."""

    ordered: np.ndarray
    by_rank: Piecewise

    def cdf(self, x: np.ndarray, draw: np.ndarray, strict: bool = False) -> np.ndarray:
        rank = np.searchsorted(self.ordered, x, "left" if strict else "right")
        return self.by_rank.cdf(np.where(np.isinf(x), x, rank), draw)

    def quantile(self, u: np.ndarray, draw: np.ndarray) -> np.ndarray:
        rank = np.ceil(self.by_rank.quantile(u, draw)).astype(int)
        return np.concatenate([[-np.inf], self.ordered, [np.inf]])[np.maximum(rank, 0)]

    def span(self, x: np.ndarray) -> Span:
        below, reached = (np.searchsorted(self.ordered, x, side) for side in ("left", "right"))
        return below / (len(self.ordered) + 1), (reached + 1) / (len(self.ordered) + 1)

    @property
    def limits(self) -> tuple[float, float]:
        return self.ordered[0], self.ordered[-1]


def scales_of(post: "Posterior") -> list[Scale]:
    margins = post.settings.margins
    if post.observations is None or margins_kind(margins) == "uniform":
        return [Known(name) for name in post.names]
    if margins_kind(margins) == "known":
        return [Known(name, one) for name, one in zip(post.names, margins, strict=True)]
    if post.margin_draws is not None:
        values = post.margin_draws.reshape(-1, *post.margin_draws.shape[2:])
        return [
            Piecewise(post.names[axis], edges, np.clip(values[:, axis, : len(edges)], 0, 1))
            for axis, edges in enumerate(margins.edges)
        ]
    rho = np.zeros(1) if post.coefficients is None else post.values("spearman_rho").ravel()
    rows = post.observations.values
    resampled = bootstrap.margin_draws(rows, rho, post.settings.seed)
    return [
        Empirical(name, column, Piecewise(name, *draws))
        for name, column, draws in zip(post.names, np.sort(rows.T), resampled, strict=True)
    ]
