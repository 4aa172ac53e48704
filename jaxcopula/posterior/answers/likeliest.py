"""The density along an isoline, or over a vine's surface of one return period: its modes, and samples from it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from jaxcopula._core.arrays import evenly
from jaxcopula._core.checks import ConvergenceWarning, warn
from jaxcopula._core.seeds import generator
from jaxcopula.copulas.draws import Stack, depth_for, of_draws
from jaxcopula.posterior.answers.isolines import LEAST_LOG_ODDS, LOG_ODDS, PATH_RAYS, REACH, Rays, root
from jaxcopula.posterior.answers.modes import Mode, Profile

_RAYS_OF_A_DRAW = 31
_STEP = 0.25  # along a ray, for the slope of the log chance
_POOLED_DRAWS, _NODES_OF_A_DRAW = 256, 256
_ROUNDS, _ELITE, _START_SPREAD, _WIDE_SPREAD = 14, 0.25, 0.5, 2.0  # of the cross-entropy search
_ADAPTATIONS, _ADAPTING, _MOST_CANDIDATES, _FREEDOM, _FEWEST_EFFECTIVE = 4, 400, 6000, 5, 100
_FREE_CELLS = 150
_STREAM = 81


@dataclass(frozen=True, eq=False)
class LevelSet(ABC):
    rays: Rays

    @abstractmethod
    def modes(self) -> list[Mode]: ...

    @abstractmethod
    def along(self, offsets: np.ndarray) -> np.ndarray:
        """Where a few rays meet it."""

    @abstractmethod
    def own_points(self, mode: Mode) -> np.ndarray:
        """(draws, columns): each draw's own design event, on the copula's scale."""

    @abstractmethod
    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Rows in the data's units, as they are distributed among those that have this return period."""


class Line(LevelSet):
    """That of a pair, whose chances have a closed form."""

    def modes(self) -> list[Mode]:
        return self._profile.modes()

    def along(self, offsets: np.ndarray) -> np.ndarray:
        return self.rays.solved(offsets)[0]

    def own_points(self, mode: Mode) -> np.ndarray:
        rays, draw = self.rays, np.arange(self.rays.fit.copula_draws.count)
        offsets = rays.spread(_RAYS_OF_A_DRAW)
        start = np.tile(rays.guess(offsets), (len(draw), 1))
        along = root(lambda at: rays.rarity(rays.uniform_chances(at, offsets)), start, tolerance=0.02)
        u, v = points = np.moveaxis(rays.uniform_points(along, offsets), -1, 0)

        def on_square(stack: Stack) -> np.ndarray:
            return stack.mean_densities([of_draws({0: (u, u), 1: (v, v)}, stack.draws)])[0][:, None]

        heights = np.log(np.maximum(rays.fit.copula_draws.integrate(on_square, (0, 1), len(offsets))[:, 0], 1e-200))
        for margin, own in zip(rays.fit.margins, points, strict=True):
            heights = heights + margin.log_density(own, draw[:, None])
        allowed = np.interp(offsets[:, 0], self._profile.offsets[:, 0], ~self._profile.slight) > 0.5
        place = _peaks(np.where(allowed, np.maximum(heights, -1e9), -1e9))
        cell = np.minimum(place.astype(int), len(offsets) - 2)
        first, second = (special.logit(points[:, draw, cell + step]) for step in (0, 1))
        return special.expit(first + (second - first) * (place - cell)).T

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        (offsets, along), rays = self.rays.path, self.rays
        before, after = rays.rarity(rays.chances(along + np.array([[[-_STEP], [_STEP]]]), offsets).mean(0))
        logs = rays.log_densities(along, offsets)[1] - np.log(np.maximum(after - before, _STEP))
        heights = np.exp(logs - logs.max())
        masses = np.sqrt(heights[:-1] * heights[1:]) * np.diff(offsets[:, 0])
        place = rng.choice(len(masses), n, p=masses / masses.sum()) + rng.random(n)
        along, *columns = (np.interp(place, np.arange(PATH_RAYS), own) for own in (along, *offsets.T))
        return rays.points(along, np.transpose(columns))

    @cached_property
    def _profile(self) -> Profile:
        offsets, along = self.rays.path
        return Profile.of(self.rays, along, offsets, np.isfinite(along))


def _peaks(heights: np.ndarray) -> np.ndarray:
    """In each row, the place of the maximum, refined by a parabola where it has two neighbours."""
    best, rows = heights.argmax(1), np.arange(len(heights))
    before, middle, after = (np.pad(heights, ((0, 0), (1, 1)), constant_values=-1e9)[rows, best + i] for i in range(3))
    shift = (after - before) / np.maximum(2 * (2 * middle - before - after), 1e-12)
    return best + np.where(np.minimum(before, after) > -1e9, shift, 0)


class Surface(LevelSet):
    """That of a vine. One weighted sample of its predictive distribution tells where any ray meets it."""

    def modes(self) -> list[Mode]:
        """From a search that starts on the diagonal, and one that starts at the best of many rays far from it."""
        rng, width = generator(0, _STREAM), len(self.rays.rulers)
        wide = _centred(_WIDE_SPREAD * rng.normal(size=(_ADAPTING, width)))
        first, second = (self._climbed(start, rng) for start in (np.zeros(width), wide[self._heights(wide).argmax()]))
        if (gap := np.abs(second - first).max()) < 1:
            first, second, gap = (first + second) / 2, (first + second) / 2 + _towards_least(first), 1
        path = first + np.linspace(-2 / gap, 1 + 2 / gap, PATH_RAYS)[:, None] * (second - first)
        along = self._rough(path)[0]
        return Profile.of(self.rays, along.clip(-REACH, REACH), path, self._valid(along, path)).modes()

    def along(self, offsets: np.ndarray) -> np.ndarray:
        """The pooled sample's place, which is that of the mean chance, moved to that of the median."""
        along = self._rough(offsets)[0]
        self.rays.require_reached(along)
        for _ in range(2):
            chances = self.rays.chances(along + np.array([[[-_STEP], [_STEP]]]), offsets)
            along = _secant(along, *self.rays.rarity(np.median(chances, 0)))
        return along

    def own_points(self, mode: Mode) -> np.ndarray:
        """On the mode's ray."""
        rays, offsets = self.rays, mode.offsets[None]
        along = np.tile(self._rough(offsets)[0], (rays.fit.copula_draws.count, 1))
        for _ in range(2):
            chances = rays.uniform_chances(along[:, None] + np.array([[-_STEP], [_STEP]]), offsets)
            along = _secant(along, *rays.rarity(chances).swapaxes(0, 1))
        return rays.uniform_points(along, offsets)[:, 0]

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """By importance sampling of the rays, from a Student distribution that adapts."""
        width = len(self.rays.rulers)
        plane = np.linalg.svd(np.ones((1, width)))[2][1:]
        centre, root_ = np.zeros(width - 1), np.eye(width - 1)
        for count in [_ADAPTING] * _ADAPTATIONS + [min(max(4 * n, _ADAPTING), _MOST_CANDIDATES)]:
            student = rng.normal(size=(count, width - 1)) / np.sqrt(rng.chisquare(_FREEDOM, (count, 1)) / _FREEDOM)
            places = centre + student @ root_.T
            (along, slopes), offsets = self._rough(places @ plane), places @ plane
            logs = self._log_densities(along, offsets)[1]
            logs += (_FREEDOM + width - 1) / 2 * np.log1p((student**2).sum(1) / _FREEDOM) - np.log(slopes)
            weights = special.softmax(np.maximum(logs, -1e9))
            centre, kept = weights @ places, min(0.1 + width * (weights**2).sum(), 1)
            covariance = (1 - kept) * ((places - centre).T * weights) @ (places - centre) + kept * root_ @ root_.T
            root_ = np.linalg.cholesky(covariance)
        if (effective := 1 / (weights**2).sum()) < min(_FEWEST_EFFECTIVE, n / 2):
            warn(f"the ensemble repeats about {effective:.0f} events; fit fewer columns", ConvergenceWarning)
        middle = (centre @ plane)[None]
        picks = rng.choice(len(weights), n, p=weights)
        return self.rays.points(along[picks] + self.along(middle) - self._rough(middle)[0], offsets[picks])

    def _climbed(self, start: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The cross-entropy method, which the noise in an empirical margin's density does not stall."""
        centre, spread, count = start, np.full(len(start), _START_SPREAD), 24 + 4 * len(start)
        for _ in range(_ROUNDS):
            steps = spread * rng.normal(size=(count // 2, len(start)))
            tries = _centred(centre + np.concatenate([steps, -steps]))
            best = tries[np.argsort(-self._heights(tries))[: round(_ELITE * count)]]
            centre, spread = best.mean(0), np.sqrt(0.5 * spread**2 + 0.5 * ((best - centre) ** 2).mean(0))
        return centre

    def _heights(self, offsets: np.ndarray) -> np.ndarray:
        return self._log_densities(self._rough(offsets)[0], offsets)[0]

    def _log_densities(self, along: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        valid = self._valid(along, offsets)
        return np.where(valid, self.rays.log_densities(along.clip(-REACH, REACH), offsets), -np.inf)

    def _valid(self, along: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        if not np.isfinite(along).any():
            self.rays.require_reached(along)
        return np.isfinite(along) & (along + offsets.min(1) > LEAST_LOG_ODDS)

    def _rough(self, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where each ray meets the surface, and the slope of the log chance there."""
        (places, weights), found = self._pooled, []
        extreme, spacing = np.min if self.rays.scenario.how == "and" else np.max, LOG_ODDS[1] - LOG_ODDS[0]
        for own in offsets.astype(np.float32):
            reached = extreme(places - own[:, None], axis=0).clip(-REACH, REACH)
            masses = np.bincount(((reached + REACH) / spacing).astype(int), weights, len(LOG_ODDS))
            rarity = self.rays.rarity(masses[::-1].cumsum()[::-1])
            # Rows that pass no value at all, such as zeros, lie in the first cells.
            along = np.interp(0, rarity[_FREE_CELLS:], LOG_ODDS[_FREE_CELLS:], -np.inf, np.inf)
            before, after = np.interp(along + np.array([-_STEP, _STEP]), LOG_ODDS, rarity)
            found.append((along, max(after - before, _STEP)))
        along, slopes = np.transpose(found)
        return along, slopes

    @cached_property
    def _pooled(self) -> tuple[np.ndarray, np.ndarray]:
        """Rows (columns, k) in the rays' coordinates, and their weights."""
        rays, draws = self.rays, self.rays.fit.copula_draws
        columns, chosen = list(range(len(rays.rulers))), evenly(draws.count, _POOLED_DRAWS)
        kept = _NODES_OF_A_DRAW * _POOLED_DRAWS // len(chosen)

        def nodes(stack: Stack) -> np.ndarray:
            [(_, grids, _, weights)] = stack.nodes(columns, {}, depth_for(np.array(rays.chance)))
            # The first part is the one that would be refined, and these need not be.
            return np.stack([0 * weights, weights, *(grids[column] for column in columns)], axis=1)[..., :kept]

        _, weights, *points = draws.integrate(nodes, columns, draws=chosen).swapaxes(0, 1)
        places = [
            ruler.place(ruler.margin.quantile(u, chosen[:, None])) for ruler, u in zip(rays.rulers, points, strict=True)
        ]
        return np.reshape(places, (len(columns), -1)).astype(np.float32), weights.ravel() / weights.sum()


def level_set(rays: Rays) -> LevelSet:
    return Line(rays) if len(rays.rulers) == 2 else Surface(rays)


def _secant(middle: np.ndarray, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Where a rarity is 0, from its values a step to either side."""
    return middle - _STEP * (before + after) / np.maximum(after - before, _STEP)


def _centred(offsets: np.ndarray) -> np.ndarray:
    return offsets - offsets.mean(-1, keepdims=True)


def _towards_least(offsets: np.ndarray) -> np.ndarray:
    """A step that makes the least extreme column less so, toward the nearest end of the surface."""
    return _centred(-np.eye(len(offsets))[offsets.argmin()])
