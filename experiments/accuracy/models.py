"""Copulas beyond the paper's families. The smooth prior's weights were not fitted to those in `HELD_OUT`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyvinecopulib as pv

from jaxcopula.families import Clayton, Frank, Gaussian, Gumbel


@dataclass(frozen=True)
class Vine:
    """A family of pyvinecopulib."""

    family: str
    parameters: tuple[float, ...]
    rotation: int = 0

    def sample(self, n: int, seed: int) -> np.ndarray:
        points = np.random.default_rng(seed).random((n, 2))
        return np.column_stack([points[:, 0], self._bicop().hinv1(points)])

    def cdf(self, points: np.ndarray) -> np.ndarray:
        return self._bicop().cdf(points)

    def _bicop(self) -> Any:
        return pv.Bicop(getattr(pv.BicopFamily, self.family), self.rotation, np.array(self.parameters, float)[:, None])


@dataclass(frozen=True)
class Mixture:
    first: Any
    second: Any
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

    base: Any
    powers: tuple[float, float]

    def sample(self, n: int, seed: int) -> np.ndarray:
        rng, powers = np.random.default_rng(seed), np.array([self.powers])
        dependent = self.base.sample(n, int(rng.integers(2**31)))
        return np.maximum(dependent ** (1 / powers), rng.random((n, 2)) ** (1 / (1 - powers)))

    def cdf(self, points: np.ndarray) -> np.ndarray:
        powers = np.array([self.powers])
        return (points ** (1 - powers)).prod(1) * self.base.cdf(points**powers)


HELD_OUT: dict[str, Any] = {
    "Student, 3 df": Vine("student", (0.6, 3)),
    "Student, 2 df, negative": Vine("student", (-0.8, 2)),
    "Joe": Vine("joe", (2.5,)),
    "Joe, rotated 90": Vine("joe", (3.5,), 90),
    "BB1": Vine("bb1", (0.6, 1.6)),
    "BB7, rotated 270": Vine("bb7", (2.0, 1.5), 270),
    "BB8": Vine("bb8", (5.0, 0.8)),
    "Tawn": Vine("tawn", (0.9, 0.5, 4.0)),
    "Tawn, rotated 180": Vine("tawn", (0.5, 1.0, 3.0), 180),
    "Khoudraji Gaussian": Khoudraji(Gaussian(0.95), (0.55, 0.9)),
    "Marshall-Olkin": Khoudraji(Gaussian(1.0), (0.5, 0.8)),
    "Clayton + Gumbel": Mixture(Clayton(4.0), Gumbel(1.5), 0.5),
    "Gaussian + negative Gaussian": Mixture(Gaussian(0.85), Gaussian(-0.5), 0.75),
    "Frank + rotated Joe": Mixture(Frank(-8.0), Vine("joe", (2.0,), 270), 0.4),
}
