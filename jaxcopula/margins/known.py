"""Margins that the user gave, which are the same under every draw."""

from dataclasses import dataclass

import numpy as np

from jaxcopula._core.arrays import Span
from jaxcopula.data.assumptions import Distribution, distributions, impossible, quantile_function
from jaxcopula.margins.base import MarginDraws, Source


@dataclass(frozen=True, eq=False)
class Known(MarginDraws):
    distribution: Distribution | None = None  # None is uniform
    varies = False

    def cdf(self, x: np.ndarray, draw: np.ndarray, strict: bool = False) -> np.ndarray:
        return self.span(x)[0] + np.zeros(draw.shape)

    def sf(self, x: np.ndarray, draw: np.ndarray) -> np.ndarray:
        own = getattr(self.distribution, "sf", None) or getattr(self.distribution, "ccdf", None)  # SciPy's two names
        return np.clip(own(x), 0, 1) + np.zeros(draw.shape) if own else super().sf(x, draw)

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
        return not impossible(self.distribution, x, self.span(x)[0]).any()


def uniform_margins(source: Source) -> list[MarginDraws]:
    return [Known(name) for name in source.names]


def given_margins(source: Source) -> list[MarginDraws]:
    return [Known(name, one) for name, one in zip(source.names, distributions(source.assumed), strict=True)]
