"""Margins that go beyond the data: a GEV distribution, or an empirical body with Pareto tails."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxcopula._core.arrays import Span, blockwise, evenly
from jaxcopula.margins.base import MarginDraws
from jaxcopula.margins.empirical import Empirical
from jaxcopula.margins.extreme.distributions import Tail
from jaxcopula.margins.extreme.excesses import is_block

_SPAN_DRAWS = 200


class _Part(NamedTuple):
    """A tail with its atoms, from the most extreme inward. Each array is over the draws."""

    tail: Tail
    share: np.ndarray  # of the column, which the atoms and the distribution divide between them
    atoms: list[tuple[float, np.ndarray]]
    continuous: np.ndarray

    def beyond(self, x: np.ndarray, draw: np.ndarray, inclusive: bool) -> np.ndarray:
        """The chance of a value that is more extreme than `x`, or equal to it if `inclusive`."""
        tail, upper = self.tail, self.tail.sign > 0
        chance = tail.beyond(tail.support.grid.edge(x, strict=inclusive == upper), draw)
        total = self.continuous[draw] * chance
        for atom, mass in self.atoms:
            passed = (tail.sign * atom > tail.sign * x) | (inclusive & (x == atom))
            total, chance = total + passed * mass[draw], chance * passed
        return np.where(chance == 1, self.share[draw], total) if self.atoms else total

    def inverse(self, chance: np.ndarray, draw: np.ndarray, rounded: bool) -> np.ndarray:
        """The value that has this `chance` beyond it."""
        tail, remaining, hits = self.tail, chance, []
        for atom, mass in self.atoms:
            past = chance - self.beyond(np.array(atom), draw, inclusive=False)
            remaining = remaining - np.clip(past, 0, mass[draw])
            hits.append((past >= 0) & (past <= mass[draw] * (1 + 1e-12)))
        x = tail.inverse(remaining / self.continuous[draw], draw)
        x = tail.support.rounded(x) if rounded else x
        return np.select(hits, [atom for atom, _ in self.atoms], x) if hits else x


@dataclass(frozen=True, eq=False)
class Spliced(MarginDraws):
    """Each Pareto tail and each atom gets the share that the `body` has there, under the same draw.

    A GEV distribution is a tail that takes the whole column.
    """

    body: Empirical
    tails: tuple[Tail, ...]

    @property
    def gev(self) -> Tail:
        [tail] = [tail for tail in self.tails if tail.law == "gev"]
        return tail

    def cdf(self, x: np.ndarray, draw: np.ndarray, strict: bool = False) -> np.ndarray:
        return self._chance(x, draw, strict, above=False)

    def sf(self, x: np.ndarray, draw: np.ndarray) -> np.ndarray:
        return self._chance(x, draw, strict=False, above=True)

    def quantile(self, u: np.ndarray, draw: np.ndarray) -> np.ndarray:
        return self._quantile(u, draw, rounded=True)

    def unrounded_quantile(self, u: np.ndarray, draw: np.ndarray) -> np.ndarray:
        return self._quantile(u, draw, rounded=False)

    def span(self, x: np.ndarray) -> Span:
        low, high = (np.array(end) for end in self.body.span(x))
        for tail in self.tails:
            held, draw = tail.holds(x), evenly(len(tail.shape), _SPAN_DRAWS)[:, None]
            for ends, strict in ((low, True), (high, False)):
                ends[held] = self._mean_cdf(np.asarray(x)[held], draw, strict)
        return low, high

    def level(self, x: np.ndarray) -> np.ndarray:
        found = self.body.level(x)
        for tail in self.tails:
            grid = tail.support.grid
            own = grid.rounded(grid.edge(x) - grid.step / 2)
            found = np.where(tail.holds(own), own, found)
        return found

    def supports(self, x: np.ndarray) -> bool:
        low, high = self.tails[0].support.low, self.tails[0].support.high
        past = [sign * x > sign * end for end, sign in [*self._closed_ends, (low, -1), (high, 1)]]
        return not np.any(past)

    @property
    def atoms(self) -> np.ndarray:
        in_body = [atom for atom in self.body.atoms if not any(tail.holds(atom) for tail in self.tails)]
        return np.array([*in_body, *(atom for tail in self.tails for atom in tail.support.atoms)])

    @property
    def limits(self) -> tuple[float, float]:
        signs = self._signs | {sign for _, sign in self._closed_ends}
        low, high = self.body.limits
        return -np.inf if -1 in signs else low, np.inf if 1 in signs else high

    @property
    def steps(self) -> int:
        return 0 if self._is_whole else self.body.steps

    @property
    def hidden(self) -> np.ndarray:
        return self.body.hidden * np.isfinite(self.limits)

    def _chance(self, x: np.ndarray, draw: np.ndarray, strict: bool, above: bool) -> np.ndarray:
        """The cdf or, if `above`, what it leaves. A tail on that side gives it with all its digits."""
        below = self._body_cdf(x, draw, strict)
        chance = 1 - below if above else below
        for part in self._parts:
            upper = part.tail.sign > 0
            beyond = part.beyond(x, draw, inclusive=strict == upper)
            chance = np.where(part.tail.holds(x), beyond if upper == above else 1 - beyond, chance)
        return chance

    def _quantile(self, u: np.ndarray, draw: np.ndarray, rounded: bool) -> np.ndarray:
        chances = [1 - u if part.tail.sign > 0 else u for part in self._parts]
        held = [(own < part.share[draw]) | self._is_whole for part, own in zip(self._parts, chances, strict=True)]
        x = u if any(map(np.all, held)) else (self.body.quantile if rounded else self.body.unrounded_quantile)(u, draw)
        x = np.broadcast_to(x, np.shape(held[0]))
        for end, sign in self._closed_ends:
            x = np.minimum(x, end) if sign > 0 else np.maximum(x, end)
        for part, chance, in_tail in zip(self._parts, chances, held, strict=True):
            if in_tail.all():
                x = part.inverse(chance, draw, rounded)
            elif in_tail.any():  # most points lie elsewhere
                x, (chance, own) = np.array(x), (np.broadcast_to(one, in_tail.shape)[in_tail] for one in (chance, draw))
                x[in_tail] = part.inverse(chance, own, rounded)
        return x

    def _body_cdf(self, x: np.ndarray, draw: np.ndarray, strict: bool) -> np.ndarray:
        u = np.zeros(()) if self._is_whole else self.body.cdf(x, draw, strict)
        for end, sign in self._closed_ends:
            u = np.where((sign * x > sign * end) | (x == end) & (strict == (sign < 0)), sign > 0, u)
        return u

    def _mean_cdf(self, x: np.ndarray, draw: np.ndarray, strict: bool) -> np.ndarray:
        return blockwise(lambda part: self.cdf(part, draw, strict).mean(0), len(draw), x)

    @property
    def _is_whole(self) -> bool:
        return self.tails[0].law == "gev"

    @property
    def _signs(self) -> set[int]:
        """Of the ends that a distribution covers."""
        return {-1, 1} if self._is_whole else {tail.sign for tail in self.tails}

    @cached_property
    def _closed_ends(self) -> list[tuple[float, int]]:
        """The ends at which the column stops, with the sign that leads past each.

        Such an end is a block of ties, or is the threshold that all the values were chosen to pass.
        """
        sample, found = self.body.sample, []
        for sign in sorted({-1, 1} - self._signs):
            end = self.body.limits[sign > 0]
            all_pass = sign * end <= sign * self.tails[0].location[0] and not self.body.hidden[int(sign > 0)]
            if all_pass or is_block(sample, sign > 0):
                found.append((end, sign))
        return found

    @cached_property
    def _parts(self) -> list[_Part]:
        return list(map(self._part, self.tails))

    def _part(self, tail: Tail) -> _Part:
        draw, atoms = np.arange(len(tail.shape)), []
        below = self._body_cdf(tail.location, draw, strict=tail.sign < 0)
        share = np.ones(len(draw)) if self._is_whole else 1 - below if tail.sign > 0 else below
        for atom in sorted(tail.support.atoms, reverse=tail.sign > 0):
            start, end = (self.body.cdf(np.array(atom), draw, strict) for strict in (True, False))
            # The half row that the bootstrap puts beyond each end belongs to an atom at which the column stops.
            atoms.append((atom, np.where(atom == tail.support.high, 1, end) - start * (atom != tail.support.low)))
        return _Part(tail, share, atoms, np.maximum(share - sum(mass for _, mass in atoms), 1e-300))
