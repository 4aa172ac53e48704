"""Margins that are known through the sample alone."""

from dataclasses import dataclass

import numpy as np

from jaxcopula.arrays import sorted_present
from jaxcopula.margins import bootstrap
from jaxcopula.margins.base import Margin, Source, Span
from jaxcopula.margins.piecewise import Piecewise


@dataclass(frozen=True, eq=False)
class Empirical(Margin):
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
        below = np.searchsorted(self.ordered, x, "left")
        reached = np.searchsorted(self.ordered, x, "right")
        gaps = len(self.ordered) + 1
        return below / gaps, (reached + 1) / gaps

    @property
    def limits(self) -> tuple[float, float]:
        return self.ordered[0], self.ordered[-1]

    @property
    def steps(self) -> int:
        return len(self.ordered)

    def resampled(self) -> tuple[np.ndarray, np.ndarray]:
        """Each draw's weights (draws, pools) on pools of neighbouring values, and the middle value of each pool."""
        cuts = self.by_rank.knots[1:-1]
        return np.diff(self.by_rank.values[:, 1:-1]), self.ordered[(cuts[:-1] + cuts[1:]) // 2]


def resampled_margins(source: Source) -> list[Empirical]:
    columns = [sorted_present(column) for column in source.rows.T]
    thresholds: list[list[int]] = [[], []]  # as ranks
    for tail in source.tails:
        if tail.law == "pareto":
            thresholds[tail.axis].append(tail.count if tail.sign < 0 else len(columns[tail.axis]) - tail.count)
    resampled = bootstrap.margin_draws(source.rows, source.rho(), source.seed, thresholds)
    return [
        Empirical(name, ordered, Piecewise(name, knots, cdfs))
        for name, ordered, (knots, cdfs) in zip(source.names, columns, resampled, strict=True)
    ]
