"""The functions of which a departure from a family's log density is made: local features, and steps in the tails.

Saved fits hold their weights, so these functions are part of the file format.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache

import numpy as np
from scipy import special

from jaxcopula.copulas import symmetries
from jaxcopula.copulas.bases import LinearSplines

WARP, SIDE_WARP = 1.4, 1.2  # of the normal scores


def count(m: int) -> int:
    return (m - 1) // 4


def features(m: int, u: np.ndarray) -> np.ndarray:
    """Orthonormal cosines of a coordinate between the uniform and the normal score: bounded, yet sharp in the tails.

    They are constant beyond the middle of the outermost cell of order `m`, where the data can say no more. The k-th
    of them, counted from 1, is odd or even about 1/2 as k is.
    """
    return _cosines(m, u) @ _orthonormaliser(m)


@dataclass(frozen=True, eq=False)
class Steps:
    """The tails' features on a grid. Each is flat further out than its reach, and fades away further in.

    A corner's features are largest on its diagonal, and fade across it the sooner, the higher their power. A side's are
    cosines along it. Corners come in the order of `Corners`, and sides as u = 0, u = 1, v = 0 and v = 1.
    """

    nodes: np.ndarray  # symmetric about 1/2
    reaches: tuple[float, ...]
    powers: tuple[int, ...]
    steepness: int

    def table(self, corners: np.ndarray, sides: np.ndarray) -> np.ndarray:
        """(k, nodes, nodes), from the weights (k, 4, reaches, powers) and (k, 4, reaches, degrees)."""
        count, size = len(corners), len(self.nodes)
        along, fading = self._side_factors(sides.shape[-1])
        across, along = fading @ sides, np.broadcast_to(along, (count, *along.shape))
        of_rows, of_columns = across[:, 0] + across[:, 1, ::-1], across[:, 2] + across[:, 3, ::-1]
        total = np.concatenate([of_rows, along], axis=2) @ np.concatenate([along, of_columns], axis=2).swapaxes(1, 2)
        as_lower = (corners.reshape(4 * count, -1) @ self._lower_corner).reshape(count, 4, size, size)
        for corner, rotation in enumerate(symmetries.TO_CORNERS):
            total += symmetries.rotated(as_lower[:, corner], rotation)
        return total

    def _side_factors(self, degrees: int) -> tuple[np.ndarray, np.ndarray]:
        along = _warped_cosines(self.nodes, SIDE_WARP, degrees)[:, 1:]
        return along, self._fading(2 * self.nodes[:, None], np.array(self.reaches))

    @cached_property
    def _lower_corner(self) -> np.ndarray:
        total = np.add.outer(self.nodes, self.nodes).ravel()
        alike = 4 * np.outer(self.nodes, self.nodes).ravel() / total**2
        fadings = (self._fading(total, reach) for reach in self.reaches)
        return np.array([alike**power * fading for fading in fadings for power in self.powers])

    def _fading(self, distance: np.ndarray, reach: np.ndarray | float) -> np.ndarray:
        return 1 / (1 + (distance / reach) ** self.steepness)


@dataclass(frozen=True)
class Shapes:
    """All the features of a departure. Its weights are those of the local ones, of the corners and of the sides."""

    m: int  # the order of the local features
    reaches: tuple[float, ...]
    powers: tuple[int, ...]
    steepness: int
    degrees: int  # of the cosines along a side

    def at(self, nodes: np.ndarray, each: int = 1) -> np.ndarray:
        """(cells, weights), where a cell has the mean of `each` neighbouring `nodes` along either axis."""
        size, reaches = len(nodes) // each, len(self.reaches)
        cosines = significant(features(self.m, nodes).reshape(size, each, -1).mean(1))
        corners, sides = (4, reaches, len(self.powers)), (4, reaches, self.degrees)
        count = math.prod(corners) + math.prod(sides)
        of_corners, of_sides = np.split(np.eye(count), [math.prod(corners)], axis=1)
        steps = Steps(nodes, self.reaches, self.powers, self.steepness)
        by_step = steps.table(of_corners.reshape(count, *corners), of_sides.reshape(count, *sides))
        by_step = by_step.reshape(count, size, each, size, each).mean((2, 4)).reshape(count, -1)
        return np.column_stack([np.kron(cosines, cosines), significant(by_step.T)])

    @property
    def in_cells(self) -> np.ndarray:
        """The same in the sampler's cells."""
        return _in_cells(self)


@lru_cache(maxsize=8)
def _in_cells(shapes: Shapes) -> np.ndarray:
    return shapes.at(gauss_nodes(shapes.m), each=2)


def gauss_nodes(m: int) -> np.ndarray:
    """Two in each of the sampler's cells, which give a feature's mean over it."""
    basis = LinearSplines(m)
    return (basis.cell_edges[:-1, None] + np.outer(basis.masses, 0.5 + np.array([-1, 1]) / np.sqrt(12))).ravel()


def significant(values: np.ndarray) -> np.ndarray:
    """Without the negligible ones, whose products would be subnormal in float32, and so slow."""
    return np.where(np.abs(values) < 1e-9, 0, values)


def _warped_cosines(u: np.ndarray, warp: float, degree: int) -> np.ndarray:
    return np.cos(np.pi * np.outer(special.ndtr(special.ndtri(u) / warp), np.arange(degree + 1)))


def _cosines(m: int, u: np.ndarray) -> np.ndarray:
    outermost = _means(m)[0]
    return _warped_cosines(np.clip(u, outermost, 1 - outermost), WARP, count(m))


@cache
def _means(m: int) -> np.ndarray:
    return LinearSplines(m).means


@cache
def _orthonormaliser(m: int) -> np.ndarray:
    triangle = np.linalg.qr(np.sqrt(LinearSplines(m).masses)[:, None] * _cosines(m, _means(m)), "r")
    return np.linalg.inv(triangle * np.sign(np.diagonal(triangle))[:, None])[:, 1:]
