"""Copulas that `jaxcopula.families` lacks, each with an exact cdf and a way to sample."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special


class Truth(Protocol):
    def sample(self, n: int, seed: int, /) -> np.ndarray: ...

    def cdf(self, points: np.ndarray, /) -> np.ndarray: ...


@dataclass(frozen=True)
class Mixture:
    first: Truth
    second: Truth
    weight: float  # of the first

    def sample(self, n: int, seed: int) -> np.ndarray:
        rng = np.random.default_rng(seed)
        first, second = (one.sample(n, int(rng.integers(2**31))) for one in (self.first, self.second))
        return np.where(rng.random((n, 1)) < self.weight, first, second)

    def cdf(self, points: np.ndarray) -> np.ndarray:
        return self.weight * self.first.cdf(points) + (1 - self.weight) * self.second.cdf(points)


@dataclass(frozen=True)
class Khoudraji:
    """u^(1 - a) v^(1 - b) C(u^a, v^b), which is asymmetric. With C comonotone it is Marshall and Olkin's copula."""

    base: Truth
    powers: tuple[float, float]

    def sample(self, n: int, seed: int) -> np.ndarray:
        rng, powers = np.random.default_rng(seed), np.array([self.powers])
        dependent = self.base.sample(n, int(rng.integers(2**31)))
        return np.maximum(dependent ** (1 / powers), rng.random((n, 2)) ** (1 / (1 - powers)))

    def cdf(self, points: np.ndarray) -> np.ndarray:
        powers = np.array([self.powers])
        return (points ** (1 - powers)).prod(1) * self.base.cdf(points**powers)


@dataclass(frozen=True)
class OrdinalSum:
    """One copula in the square below `cut`, and another in the square above it."""

    low: Truth
    high: Truth
    cut: float

    def sample(self, n: int, seed: int) -> np.ndarray:
        rng = np.random.default_rng(seed)
        low, high = (one.sample(n, int(rng.integers(2**31))) for one in (self.low, self.high))
        return np.where(rng.random((n, 1)) < self.cut, self.cut * low, self.cut + (1 - self.cut) * high)

    def cdf(self, points: np.ndarray) -> np.ndarray:
        below, above = np.clip([points / self.cut, (points - self.cut) / (1 - self.cut)], 0, 1)
        return self.cut * self.low.cdf(below) + (1 - self.cut) * self.high.cdf(above)


@dataclass(frozen=True)
class Glued:
    """One copula squeezed to the left of u = `cut`, and another to its right: a ridge can turn back."""

    left: Truth
    right: Truth
    cut: float

    def sample(self, n: int, seed: int) -> np.ndarray:
        rng = np.random.default_rng(seed)
        left, right = (one.sample(n, int(rng.integers(2**31))) for one in (self.left, self.right))
        left[:, 0], right[:, 0] = self.cut * left[:, 0], self.cut + (1 - self.cut) * right[:, 0]
        return np.where(rng.random((n, 1)) < self.cut, left, right)

    def cdf(self, points: np.ndarray) -> np.ndarray:
        u, v = points.T
        left, right = (np.column_stack([np.clip(x, 0, 1), v]) for x in (u / self.cut, (u - self.cut) / (1 - self.cut)))
        return self.cut * self.left.cdf(left) + (1 - self.cut) * self.right.cdf(right)


class _Formula(ABC):
    """A copula that is sampled from its cdf alone, by inverting a difference quotient."""

    @abstractmethod
    def formula(self, u: np.ndarray, v: np.ndarray) -> np.ndarray: ...

    def cdf(self, points: np.ndarray) -> np.ndarray:
        return self.formula(*np.clip(points, 1e-15, 1 - 1e-15).T)

    def sample(self, n: int, seed: int) -> np.ndarray:
        u, q = np.random.default_rng(seed).random((2, n))
        step, low, high = 1e-4 * np.minimum(u, 1 - u), np.zeros(n), np.ones(n)
        for _ in range(40):
            v = (low + high) / 2
            reached = self.formula(u + step, v) - self.formula(u - step, v) > 2 * step * q
            low, high = np.where(reached, low, v), np.where(reached, v, high)
        return np.column_stack([u, (low + high) / 2])


@dataclass(frozen=True)
class Galambos(_Formula):
    theta: float

    def formula(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return u * v * np.exp(((-np.log(u)) ** -self.theta + (-np.log(v)) ** -self.theta) ** (-1 / self.theta))


@dataclass(frozen=True)
class HuslerReiss(_Formula):
    theta: float

    def formula(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        shift = self.theta / 2 * np.log(np.log(u) / np.log(v))
        return u ** special.ndtr(1 / self.theta + shift) * v ** special.ndtr(1 / self.theta - shift)


@dataclass(frozen=True)
class Plackett(_Formula):
    theta: float

    def formula(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        total = 1 + (self.theta - 1) * (u + v)
        return 2 * self.theta * u * v / (total + np.sqrt(total**2 - 4 * self.theta * (self.theta - 1) * u * v))


@dataclass(frozen=True)
class Bumps(_Formula):
    """A density of 1, but for two peaks and two hollows of this `height`, within `radius` of `centre`."""

    centre: tuple[float, float]
    radius: float
    height: float = 1.0

    def formula(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        first, second = (
            np.clip((x - middle) / self.radius, -1, 1) for x, middle in zip((u, v), self.centre, strict=True)
        )
        return u * v + self.height * (self.radius / np.pi) ** 2 * (1 + np.cos(np.pi * first)) * (
            1 + np.cos(np.pi * second)
        )


@dataclass(frozen=True)
class Wave(_Formula):
    """The density 1 + height cos(2 pi (periods u - v)), whose ridge winds round the square."""

    periods: int
    height: float = 1.0

    def formula(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        a, b = 2 * np.pi * self.periods * u, 2 * np.pi * v
        return u * v + self.height * (np.cos(a - b) - np.cos(a) - np.cos(b) + 1) / (4 * np.pi**2 * self.periods)
