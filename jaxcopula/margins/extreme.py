"""Margins that go beyond the data: a GEV law, or an empirical body with Pareto tails."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxcopula.arrays import blockwise, evenly
from jaxcopula.data.excesses import is_block
from jaxcopula.margins.base import Margin, Source, Span
from jaxcopula.margins.empirical import Empirical, resampled_margins
from jaxcopula.margins.laws import Tail
from jaxcopula.margins.matching import matched

_SPAN_DRAWS = 200


@dataclass(frozen=True, eq=False)
class Maxima(Margin):
    law: Tail

    def cdf(self, x: np.ndarray, draw: np.ndarray, strict: bool = False) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.exp(-np.exp(-self.law.reduced(x, draw)))

    def quantile(self, u: np.ndarray, draw: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return self.law.value(-np.log(-np.log(u)), draw)

    def span(self, x: np.ndarray) -> Span:
        u = _mean_cdf(self, x, len(self.law.shape))
        return u, u


@dataclass(frozen=True, eq=False)
class Spliced(Margin):
    """Each tail gets the share that the `body` has beyond its threshold, under the same draw."""

    body: Empirical
    tails: tuple[Tail, ...]

    def cdf(self, x: np.ndarray, draw: np.ndarray, strict: bool = False) -> np.ndarray:
        u = self.body.cdf(x, draw, strict)
        for end, sign in self._closed_ends:
            past = sign * (x - end) > 0
            u = np.where(past | (x == end) & (strict == (sign < 0)), sign > 0, u)
        for tail in self.tails:
            beyond = self._shares[tail.side][draw] * np.exp(-np.maximum(tail.reduced(x, draw), 0))
            u = np.where(tail.holds(x), 1 - beyond if tail.sign > 0 else beyond, u)
        return u

    def quantile(self, u: np.ndarray, draw: np.ndarray) -> np.ndarray:
        x = self.body.quantile(u, draw)
        for end, sign in self._closed_ends:
            x = np.minimum(x, end) if sign > 0 else np.maximum(x, end)
        for tail in self.tails:
            with np.errstate(divide="ignore"):
                y = np.log(self._shares[tail.side][draw] / (1 - u if tail.sign > 0 else u))
            x = np.where(y > 0, tail.value(y, draw), x)
        return x

    def span(self, x: np.ndarray) -> Span:
        low, high = (np.array(end) for end in self.body.span(x))
        for tail in self.tails:
            held = tail.holds(x)
            low[held] = high[held] = _mean_cdf(self, x[held], len(tail.shape))
        return low, high

    @property
    def limits(self) -> tuple[float, float]:
        signs = {tail.sign for tail in self.tails} | {sign for _, sign in self._closed_ends}
        low, high = self.body.limits
        return -np.inf if -1 in signs else low, np.inf if 1 in signs else high

    @property
    def steps(self) -> int:
        return self.body.steps

    @property
    def hidden(self) -> np.ndarray:
        return self.body.hidden * np.isfinite(self.limits)

    @cached_property
    def _closed_ends(self) -> list[tuple[float, int]]:
        """The ends that have no tail because they are a block of ties, with the sign that leads past each."""
        bare = {-1, 1} - {tail.sign for tail in self.tails}
        ends = [(self.body.limits[sign > 0], sign) for sign in sorted(bare)]
        return [(end, sign) for end, sign in ends if is_block(self.body.sample, sign > 0)]

    @cached_property
    def _shares(self) -> dict[str, np.ndarray]:
        """Each tail's, under each draw."""
        shares = {}
        for tail in self.tails:
            below = self.body.cdf(tail.location, np.arange(len(tail.shape)), strict=tail.sign < 0)
            shares[tail.side] = 1 - below if tail.sign > 0 else below
        return shares


def extended_margins(source: Source) -> list[Margin]:
    """The empirical margins, each with whatever laws were fitted to its column."""
    margins: list[Margin] = []
    bodies = resampled_margins(source)
    laws = matched(source.tails, bodies)
    for axis, body in enumerate(bodies):
        tails = tuple(tail for tail in laws if tail.axis == axis)
        if not tails:
            margins.append(body)
        elif tails[0].law == "gev":
            margins.append(Maxima(body.name, tails[0]))
        else:
            margins.append(Spliced(body.name, body, tails))
    return margins


def _mean_cdf(margin: Margin, x: np.ndarray, count: int) -> np.ndarray:
    draw = evenly(count, _SPAN_DRAWS)[:, None]
    return blockwise(lambda part: margin.cdf(part, draw).mean(0), len(draw), np.ravel(x)).reshape(np.shape(x))
