"""The posterior of a vine: one draw of every pair, for each resample of the rows."""

import sys
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import NamedTuple, cast

import numpy as np

from jaxcopula.arrays import evenly, slices
from jaxcopula.checks import ConvergenceWarning, warn
from jaxcopula.draws import corners
from jaxcopula.draws.deep_draws import MOST_HELD_BYTES, DeepDraws
from jaxcopula.posterior import Posterior
from jaxcopula.progress import progress_bar
from jaxcopula.seeds import generator
from jaxcopula.vines.copula import VineCopula
from jaxcopula.vines.links import Faint, Link, Links, stacked_link
from jaxcopula.vines.trees import Edge, Trees

# The share of an answer's spread that is simulation error: at the first an interval is 7% too wide, at the second 40%.
QUIET, NOISY = 0.35, 0.7
_NEGLIGIBLE, _HARMLESS = 0.002, 0.03  # relative errors that are worth no more points, and no warning
_PILOT_DRAWS = 16
_LEAST_CAP, _MOST_CAP, _MOST_WORK = 2**12, 2**15, 2**20  # points, and points times pairs
_STACK_POINTS = 2**15
_STACK_BYTES, _TABLES_EACH = 2**28, 8
_STREAM = 73


class FittedPair(NamedTuple):
    posterior: Posterior
    order: np.ndarray  # which of its draws goes with each of the vine's

    @property
    def draws(self) -> DeepDraws:
        return cast(DeepDraws, self.posterior.copula_draws)

    def link(self, draws: np.ndarray, hold: bool) -> Link:
        return stacked_link(self.draws.shapes.basis, self.draws.masses_at(self.order[draws], hold))


class Stack(NamedTuple):
    """Some draws, with what an integral under each needs."""

    draws: np.ndarray
    links: Links
    points: int
    rng: np.random.Generator


@dataclass(frozen=True, eq=False)
class VineDraws:
    """A pair that is neither `fitted` nor in doubt lies past the truncation.

    Attributes
    ----------
    doubts : for a pair that showed no dependence, the `Faint` strength that it may yet have under each draw
    """

    trees: Trees
    fitted: dict[Edge, FittedPair]
    doubts: dict[Edge, np.ndarray]
    count: int

    def __reduce__(self) -> tuple[type["VineDraws"], tuple[object, ...]]:
        """Without the estimate's tables."""
        return VineDraws, (self.trees, self.fitted, self.doubts, self.count)

    @cached_property
    def estimate(self) -> VineCopula:
        return VineCopula(self.trees, {edge: pair.posterior.copula for edge, pair in self.fitted.items()})

    def stacks(
        self, draws: np.ndarray, columns: Collection[int], points: int, *, walks: int = 1, stream: int = 0
    ) -> Iterator[Stack]:
        """The `draws`, as many at a time as memory allows for work on these `columns`.

        For several `walks`, a stack keeps all its pairs' tables. One walk needs only those of a column at a time.
        """
        sizes = sorted(pair.draws.built_bytes for edge, pair in self.fitted.items() if edge.columns.issubset(columns))
        at_once = sum(sizes if walks > 1 else sizes[-len(columns) :])
        bytes_each = _TABLES_EACH * at_once // self.count + 8 * points * len(columns) ** 2
        size = max(min(_STACK_POINTS // points, _STACK_BYTES // bytes_each), 1)
        with progress_bar("draws", "draw", len(draws), bool(sys.stderr and sys.stderr.isatty())) as bar:
            for part in slices(len(draws), size):
                links = partial(self._link, draws[part], sum(sizes) <= MOST_HELD_BYTES)
                rng = generator(0, _STREAM, stream, part.start)
                yield Stack(draws[part], cache(links) if walks > 1 else links, points, rng)
                bar.update(len(draws[part]))

    def integrate(
        self,
        function: Callable[[Stack], np.ndarray],
        draws: np.ndarray,
        columns: Collection[int],
        points: int,
        walks: int = 1,
    ) -> np.ndarray:
        """`function` under each draw, with more `points` until their error is small beside the posterior's spread.

        Where a draw's result has axes, the first entry holds the answers, and the others only checks on them.
        """

        def under(chosen: np.ndarray, stream: int) -> np.ndarray:
            stacks = self.stacks(chosen, columns, points, walks=walks, stream=stream)
            return np.concatenate([function(stack) for stack in stacks])

        most = np.clip(_MOST_WORK // (len(columns) ** 2 // 2 + 1), _LEAST_CAP, _MOST_CAP)
        twice = np.repeat(draws[evenly(len(draws), _PILOT_DRAWS)], 2)
        while (noise := _noise_share(pilot := under(twice, 1), _NEGLIGIBLE)) > QUIET and 2 * points <= most:
            points *= 4 if noise > 1.5 * QUIET and 4 * points <= most else 2
        if _noise_share(pilot, _HARMLESS) > NOISY and len(draws) >= _PILOT_DRAWS:
            warn(
                "this answer is simulated, and that error and not the data sets the width of its interval; ask about "
                "fewer columns or a less rare event",
                ConvergenceWarning,
            )
        return under(draws, 0)

    def check_reach(self, tails: np.ndarray) -> None:
        """Warn if the pairs cannot be trusted this near to a corner."""
        if self.fitted:
            corners.check_points(next(iter(self.fitted.values())).draws, tails, tails)

    def _link(self, draws: np.ndarray, hold: bool, edge: Edge) -> Link | None:
        if edge in self.fitted:
            return self.fitted[edge].link(draws, hold)
        if edge not in self.doubts:
            return None
        faint = Faint(self.doubts[edge][draws, None])
        return Link(faint, faint)


def _noise_share(values: np.ndarray, negligible: float) -> float:
    """From two integrals in a row under each draw: their gap over that between draws, at the worst answer."""

    def mean_size(gaps: np.ndarray) -> np.ndarray:
        return np.where(np.isfinite(gaps), np.abs(gaps), 0).reshape(-1, values.shape[-1]).mean(0)

    values = (values[:, 0] if values.ndim > 1 else values).reshape(len(values), -1)
    first, second = values[::2], values[1::2]
    with np.errstate(invalid="ignore"):
        noise, spread = mean_size(first - second), mean_size(first - second[:, None])
    matters = noise > negligible * mean_size(first)
    return float((noise[matters] / spread[matters]).max(initial=0))
