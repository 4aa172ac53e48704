"""Margins that go beyond the data: a GEV distribution, or an empirical body with Pareto tails."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxcopula._core.arrays import Span, blockwise, evenly
from jaxcopula.margins.base import MarginDraws
from jaxcopula.margins.empirical import Empirical
from jaxcopula.margins.extreme.distributions import Tail
from jaxcopula.margins.extreme.excesses import is_block

_SPAN_DRAWS = 200


@dataclass(frozen=True, eq=False)
class Maxima(MarginDraws):
    gev: Tail

    def cdf(self, x: np.ndarray, draw: np.ndarray, strict: bool = False) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.exp(-np.exp(-self.gev.reduced(x, draw)))

    def sf(self, x: np.ndarray, draw: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return -np.expm1(-np.exp(-self.gev.reduced(x, draw)))

    def quantile(self, u: np.ndarray, draw: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return self.gev.value(-np.log(-np.log(u)), draw)

    def span(self, x: np.ndarray) -> Span:
        u = _mean_cdf(self, x, len(self.gev.shape))
        return u, u


@dataclass(frozen=True, eq=False)
class Spliced(MarginDraws):
    """Each tail gets the share that the `body` has beyond its threshold, under the same draw."""

    body: Empirical
    tails: tuple[Tail, ...]

    def cdf(self, x: np.ndarray, draw: np.ndarray, strict: bool = False) -> np.ndarray:
        u = self.body.cdf(x, draw, strict)
        for end, sign in self._closed_ends:
            past = sign * (x - end) > 0
            u = np.where(past | (x == end) & (strict == (sign < 0)), sign > 0, u)
        for tail in self.tails:
            beyond = self._beyond(tail, x, draw)
            u = np.where(tail.holds(x), 1 - beyond if tail.sign > 0 else beyond, u)
        return u

    def sf(self, x: np.ndarray, draw: np.ndarray) -> np.ndarray:
        rest = super().sf(x, draw)
        upper = next((tail for tail in self.tails if tail.sign > 0), None)
        return rest if upper is None else np.where(upper.holds(x), self._beyond(upper, x, draw), rest)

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

    def _beyond(self, tail: Tail, x: np.ndarray, draw: np.ndarray) -> np.ndarray:
        return self._shares[tail.side][draw] * np.exp(-np.maximum(tail.reduced(x, draw), 0))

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


def extended(body: Empirical, tails: Sequence[Tail]) -> MarginDraws:
    """An empirical margin, with whatever was fitted to its column."""
    if not tails:
        return body
    return Maxima(body.name, tails[0]) if tails[0].law == "gev" else Spliced(body.name, body, tuple(tails))


def _mean_cdf(margin: MarginDraws, x: np.ndarray, count: int) -> np.ndarray:
    draw = evenly(count, _SPAN_DRAWS)[:, None]
    return blockwise(lambda part: margin.cdf(part, draw).mean(0), len(draw), np.ravel(x)).reshape(np.shape(x))
