"""Margins that are known through the sample alone."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxcopula._core.arrays import Span
from jaxcopula.data.marginal import Marginal
from jaxcopula.margins import bootstrap, truncated
from jaxcopula.margins.base import MarginDraws, Piecewise, Source
from jaxcopula.margins.support import Grid, are_atoms

_TRACE = 1e-9  # what rounding, or an iteration, leaves of a mass that is 0


@dataclass(frozen=True, eq=False)
class Empirical(MarginDraws):
    """The values with their ranks, and draws of the cdf as a function of the rank, from -1 to n + 1."""

    sample: Marginal
    by_rank: Piecewise

    def cdf(self, x: np.ndarray, draw: np.ndarray, strict: bool = False) -> np.ndarray:
        return self.by_rank.cdf(np.where(np.isinf(x), x, self._rank(x, strict)), draw)

    def quantile(self, u: np.ndarray, draw: np.ndarray) -> np.ndarray:
        place = np.searchsorted(self.sample.ranks, self.by_rank.quantile(u, draw))
        return np.concatenate([[-np.inf], self.sample.values, [np.inf]])[place]

    def unrounded_quantile(self, u: np.ndarray, draw: np.ndarray) -> np.ndarray:
        values, rank = self.sample.values, self.by_rank.quantile(u, draw)
        middles, half = values[:-1] / 2 + values[1:] / 2, self.grid.step / 2
        return np.interp(rank, self.sample.ranks, np.concatenate([[values[0] - half], middles, [values[-1] + half]]))

    def level(self, x: np.ndarray) -> np.ndarray:
        place = np.maximum(np.searchsorted(self.sample.values, x, "right") - 1, 0)
        on_grid = self.grid.rounded(self.grid.edge(x) - self.grid.step / 2)
        return np.where(self.sample.rows[place] > 1, np.minimum(self.sample.values[place], x), on_grid)

    @cached_property
    def grid(self) -> Grid:
        return Grid.of(self.sample.values)

    @cached_property
    def atoms(self) -> np.ndarray:
        return self.sample.values[are_atoms(self.sample, self.grid)]

    def span(self, x: np.ndarray) -> Span:
        gaps, (low, high) = self.sample.total + 1, self.limits
        start, end = self._rank(x, strict=True) / gaps, (self._rank(x, strict=False) + 1) / gaps
        return np.where(x < low, 0, start), np.where(x > high, 1, np.minimum(end, 1))

    @property
    def limits(self) -> tuple[float, float]:
        return self.sample.limits

    @property
    def steps(self) -> int:
        return round(self.sample.rows.sum())

    @property
    def hidden(self) -> np.ndarray:
        shares = self.sample.pmf[[0, -1]] / self.sample.total
        return np.where(shares > _TRACE, shares, 0)

    def resampled(self) -> tuple[np.ndarray, np.ndarray]:
        """Each draw's weights (draws, pools) on pools of neighbouring values, and the middle value of each pool."""
        cuts = self.by_rank.knots[1:-1]
        middles = np.searchsorted(self.sample.ranks[1:-1], (cuts[:-1] + cuts[1:]) / 2, "right")
        return np.diff(self.by_rank.values[:, 1:-1]), self.sample.values[middles]

    def _rank(self, x: np.ndarray, strict: bool) -> np.ndarray:
        return self.sample.ranks[np.searchsorted(self.sample.values, x, "left" if strict else "right")]


def resampled_margins(source: Source) -> list[Empirical]:
    marginals = [Marginal.of(source.rows, source.design, axis) for axis in range(len(source.names))]
    knots: list[list[int]] = [[] for _ in marginals]  # as counts of exact rows
    for tail in source.tails:
        sample = marginals[tail.axis]
        if tail.law == "pareto":
            knots[tail.axis].append(tail.count if tail.sign < 0 else round(sample.rows.sum()) - tail.count)
        for atom in tail.support.atoms:
            knots[tail.axis] += [
                round(sample.rows[up_to].sum()) for up_to in (sample.values < atom, sample.values <= atom)
            ]
    resampled = (bootstrap if source.design.truncated is None else truncated).margin_draws(source, marginals, knots)
    return [
        Empirical(name, marginal, Piecewise(name, ranks, cdfs))
        for name, marginal, (ranks, cdfs) in zip(source.names, marginals, resampled, strict=True)
    ]
