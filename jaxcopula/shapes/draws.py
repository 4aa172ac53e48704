"""Draws of the smooth prior as the few numbers that define each, from which its table is built when it is needed."""

from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, fields
from functools import cache, cached_property, lru_cache
from threading import RLock
from typing import NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from jaxcopula import families
from jaxcopula.arrays import blocks
from jaxcopula.families import Family
from jaxcopula.hardware import cores
from jaxcopula.shapes import features, table, turns
from jaxcopula.shapes.basis import DEPTH, DeepHats
from jaxcopula.shapes.skewed import SkewedFrank, SkewedGaussian

# Saved fits hold places in this list, so it may only grow at its end.
FAMILIES: dict[type[Family], str] = {
    families.Gaussian: "gaussian",
    families.Student: "student",
    families.Frank: "frank",
    families.Clayton: "clayton",
    families.Gumbel: "gumbel",
    families.Joe: "joe",
    families.BB1: "bb1",
    families.BB6: "bb6",
    families.BB7: "bb7",
    families.BB8: "bb8",
    families.Tawn: "tawn",
    SkewedGaussian: "skewed gaussian",
    SkewedFrank: "skewed frank",
    families.GaussianDiamond: "diamond",
}
_UNROTATED = ("gaussian", "student", "frank", "diamond")  # their turns are members of the same family
_DEGREES = {0b00: 0, 0b10: 90, 0b11: 180, 0b01: 270}  # by whether the lower corner has crossed u = 1/2, and v = 1/2
_BLOCK_NUMBERS = 2**16  # so that a few arrays fit a core's cache
_ONE_BLAS_THREAD = RLock()  # the limit is the process's, so two threads must not set and restore it at once


class Built(NamedTuple):
    """Some draws as copulas, along a first axis."""

    weights: np.ndarray  # (..., size, size) of the mixture
    dependence: np.ndarray  # (..., 2, 2) the coefficient of tail dependence in each corner


@dataclass(frozen=True, eq=False)
class ShapeDraws:
    """Each draw mixes two parametric parts and independence, tilts that, balances it, and gives it the `turn`.

    Attributes
    ----------
    basis : on which the draws are built
    rows : how many the draws rest on
    m, reach : the order of the features, and how far the corners' own features reach
    families, turns : (draws, 2) each part's place in `FAMILIES`, and its own turn
    parameters : (draws, 2, 3) each part's, padded with 0
    shares : (draws, 2) that of the second part, and that of independence, which comes on top
    deviations : (draws, d, d) the weights B of the features
    corners : (draws, 4) those of the corners' features, in the order of `Corners`
    """

    basis: DeepHats
    m: int
    rows: float
    reach: float
    turn: int
    families: np.ndarray
    turns: np.ndarray
    parameters: np.ndarray
    shares: np.ndarray
    deviations: np.ndarray
    corners: np.ndarray

    def __len__(self) -> int:
        return len(self.shares)

    def build(self, positions: np.ndarray) -> Built:
        size = self.basis.size
        built = Built(np.empty((len(positions), size, size)), np.empty((len(positions), 2, 2)))
        by_family = np.argsort(self.families[positions, 0], kind="stable")

        def build_block(block: slice) -> None:
            places = by_family[block]
            for stack, values in zip(built, self._build_block(positions[places]), strict=True):
                stack[places] = turns.turned(values, self.turn)

        # At these sizes, more threads make BLAS several times slower.
        with _ONE_BLAS_THREAD, _thread_pools().limit(limits=1, user_api="blas"), ThreadPoolExecutor(cores()) as pool:
            list(pool.map(build_block, blocks(len(positions), size**2, _BLOCK_NUMBERS)))
        return built

    def probabilities(self) -> dict[str, float]:
        """The share of the draws that each shape has, from the largest down."""
        return {name: count / len(self) for name, count in Counter(map(self._name, range(len(self)))).most_common()}

    def parts(self, draw: int) -> list[tuple[Family, int, float]]:
        """A draw's parametric copulas, each with its own turn and its share."""
        second = float(self.shares[draw, 0])
        found = []
        for part, share in enumerate([1 - second, second] if second else [1.0]):
            family = list(FAMILIES)[self.families[draw, part]]
            copula = family(*self.parameters[draw, part, : len(fields(family))].tolist())
            found.append((copula, int(self.turns[draw, part]), share))
        return found

    def _build_block(self, draws: np.ndarray) -> Built:
        masses = self.basis.masses
        weights, limits = self._blends(draws)
        # The deviation has ceased to vary long before this depth, so it changes the limit as it changes the mass there.
        before = self._depths @ weights @ self._depths.T
        deviations = self._features @ self.deviations[draws].astype(np.float64) @ self._features.T
        deviations += (self.corners[draws, None].astype(np.float64) @ self._corner_features).reshape(deviations.shape)
        weights *= table.tilt(deviations)
        table.balance(weights, masses)
        return Built(weights, np.minimum(limits * (self._depths @ weights @ self._depths.T) / before, 1))

    def _blends(self, draws: np.ndarray) -> Built:
        masses = self.basis.masses
        blends = Built(self.shares[draws, 1, None, None] * np.outer(masses, masses), np.zeros((len(draws), 2, 2)))
        parts = defaultdict(list)
        for place, draw in enumerate(draws.tolist()):
            for copula, turn, share in self.parts(draw):
                parts[type(copula)].append((place, copula, turn, share))
        for alike in parts.values():
            tables = table.shape_weights([copula for _, copula, _, _ in alike], self.basis)
            for weights, (place, copula, turn, share) in zip(tables, alike, strict=True):
                blends.weights[place] += turns.turned(weights if share == 1 else share * weights, turn)
                blends.dependence[place] += share * turns.turned(np.reshape(copula._corner_dependence(), (2, 2)), turn)
        return blends

    def _name(self, draw: int) -> str:
        names = []
        for copula, turn, _ in self.parts(draw):
            name = "none" if copula == families.Gaussian(0) else FAMILIES[type(copula)]
            lower_corner = int(turns.turned(np.eye(1, 4).reshape(2, 2), turns.THEN[turn, self.turn]).argmax())
            degrees = 0 if name in (*_UNROTATED, "none") else _DEGREES[lower_corner]
            names.append(f"{name} {degrees}" if degrees else name)
        return " + ".join(names)

    @cached_property
    def _features(self) -> np.ndarray:
        return features.features(self.m, table.nodes(self.basis))

    @property
    def _corner_features(self) -> np.ndarray:
        return _corner_features(self.basis, self.reach)

    @cached_property
    def _depths(self) -> np.ndarray:
        """Each hat's mass very near to 0, and to 1."""
        lower = self.basis.cdf(np.array(DEPTH))
        return np.stack([lower, lower[::-1]])


@lru_cache(maxsize=8)
def _corner_features(basis: DeepHats, reach: float) -> np.ndarray:
    lower = features.corner_feature(table.nodes(basis), reach)
    return np.array([turns.turned(lower, turn).ravel() for turn in turns.TO_CORNERS])


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()
