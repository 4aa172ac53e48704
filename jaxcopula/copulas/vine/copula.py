"""The copula of a vine."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from jaxcopula._core.arrays import blocks
from jaxcopula._core.checks import MAX_ROWS, storable, whole_number
from jaxcopula._core.dispatch import in_default_float, in_jax, is_traced, pytree, settled, xp
from jaxcopula._core.seeds import HostSeed, generator, jax_key
from jaxcopula._core.special import tiny
from jaxcopula.copulas.base import unit_values
from jaxcopula.copulas.matrix import MatrixCopula
from jaxcopula.copulas.traced import KeyUniforms
from jaxcopula.copulas.vine import ghk
from jaxcopula.copulas.vine.pairs import FGM, Conditionals, PairCopula, pair_of, passed_through
from jaxcopula.copulas.vine.structure import Conditional, Edge, Trees, last_tree

CDF_POINTS = 2048
_BLOCK_NUMBERS = 2**23
_MOST_BLOCK_ROWS = 2**14


@pytree("_trees")
@dataclass(frozen=True, eq=False, init=False, repr=False)
class VineCopula:
    """A vine of given pair copulas: their posterior means in `Vine.copula`, and one draw of each in `Vine.draw`.

    Points have shape (..., d), in the table's column order. Results are NumPy's float64. Under `jit`, `vmap` or `grad`,
    the density, the transforms and `sample` give JAX arrays, with NaN for a point outside the cube.
    """

    _trees: Trees
    _copulas: dict[Edge, MatrixCopula | FGM]

    def __init__(self, trees: Trees, copulas: Mapping[Edge, MatrixCopula | FGM]) -> None:
        vars(self).update(_trees=trees, _copulas=dict(copulas))

    def __repr__(self) -> str:
        dependent = sum(not isinstance(copula, FGM) for copula in self._copulas.values())
        return f"<VineCopula of {self.dim} columns, with {dependent} dependent pairs>"

    def __getstate__(self) -> dict[str, object]:
        return {"_trees": self._trees, "_copulas": self._copulas}

    @property
    def dim(self) -> int:
        """The number of columns."""
        return self._trees.width

    def logpdf(self, u: ArrayLike) -> np.ndarray:
        """The log density."""
        return self._at(u, self._log_densities, ())

    def pdf(self, u: ArrayLike) -> np.ndarray:
        """The density."""
        return xp.exp(self.logpdf(u))

    def cdf(self, u: ArrayLike, points: int = CDF_POINTS) -> np.ndarray:
        """P(U <= u), by an integral over so many quasi-random `points`. Its error is relative, so small values hold."""
        if is_traced(self, u):
            raise ValueError("a vine's cdf is simulated in NumPy, so not under jit, vmap or grad; its density traces")
        points = 2 ** (whole_number("points", points, 1, 2**20) - 1).bit_length()

        def one_by_one(rows: np.ndarray) -> np.ndarray:  # so that no result depends on what else is asked
            ends = (dict(enumerate(zip(0 * row, row, strict=True))) for row in rows[:, :, None, None])
            found = [ghk.mean_density(self._trees, self.links.get, box, points, generator(0))[0] for box in ends]
            return np.minimum(rows.prod(1) * found, rows.min(1))

        return self._at(u, one_by_one, ())

    def rosenblatt(self, u: ArrayLike) -> np.ndarray:
        """Each column's cdf given those that the vine draws before it. Under the copula they are independent."""
        return self._at(u, self._rosenblatt, (self.dim,))

    def inverse_rosenblatt(self, u: ArrayLike) -> np.ndarray:
        """The points that have this Rosenblatt transform."""
        return self._at(u, self._inverse_rosenblatt, (self.dim,))

    def sample(self, n: int, seed: HostSeed = 0) -> np.ndarray:
        """`n` independent points, of shape (n, d)."""
        n = whole_number("n", n, 0, MAX_ROWS)
        if is_traced(self, seed):
            return self.inverse_rosenblatt(KeyUniforms(jax_key(seed)).random((n, self.dim)))
        storable("the sample", 16 * n * self.dim, "draw it in parts, with a seed for each")
        return self.inverse_rosenblatt(generator(seed).random((n, self.dim)))

    @cached_property
    def links(self) -> dict[Edge, PairCopula]:
        """The pair copulas, in the form that the vine's own algorithms take."""
        return {edge: pair_of(settled(copula)) for edge, copula in self._copulas.items()}

    def _conditionals(self, rows: np.ndarray) -> Iterator[tuple[list[Edge], Conditionals]]:
        """Each tree up to the last with a dependent pair, and its inputs."""
        known: Conditionals = {Conditional(column): rows[:, column] for column in range(self.dim)}
        for level in self._trees.levels[: last_tree(self._copulas)]:
            yield level, known
            known = passed_through(level, self.links, known)
        yield [], known

    def _log_densities(self, rows: np.ndarray) -> np.ndarray:
        total = xp.zeros_like(rows[:, 0])
        for level, known in self._conditionals(rows):
            for edge in filter(self.links.__contains__, level):
                density = self.links[edge].of_second.pdf(*(known[name] for name in edge.inputs))
                total += xp.log(xp.maximum(density, tiny(density)))
        return total

    def _rosenblatt(self, rows: np.ndarray) -> np.ndarray:
        """The edges at one place of every tree have that place's leader, given ever more of the later leaders."""
        found = {}
        for tree, (_, known) in enumerate(self._conditionals(rows)):
            for place, leader in enumerate(self._trees.leaders[: self.dim - tree]):
                given = self._trees.levels[tree - 1][place].columns - {leader} if tree else frozenset[int]()
                found[leader] = known[Conditional(leader, given)]
        return xp.stack([found[column] for column in range(self.dim)], axis=-1)

    def _inverse_rosenblatt(self, rows: np.ndarray) -> np.ndarray:
        order = self._trees.leaders[::-1]
        points = ghk.simulate(self._trees, self.links.get, order, {}, rows.T[np.array(order)]).points
        return xp.stack([points[column] for column in range(self.dim)], axis=-1)

    def _at(self, u: ArrayLike, function: Callable[[np.ndarray], np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
        points = in_default_float(u) if is_traced(self, u) else unit_values(u)
        if points.shape[-1:] != (self.dim,):
            raise ValueError(f"points must have shape (..., {self.dim}), not {points.shape}")
        rows = points.reshape(-1, self.dim)
        if in_jax(rows):
            within = ((rows >= 0) & (rows <= 1)).all(1).reshape(-1, *[1] * len(shape))
            return xp.where(within, function(rows), np.nan).reshape(points.shape[:-1] + shape)
        result = np.empty((len(rows), *shape))
        for block in blocks(len(rows), max(2 * self.dim**2, _BLOCK_NUMBERS // _MOST_BLOCK_ROWS), _BLOCK_NUMBERS):
            result[block] = function(rows[block])
        return result.reshape(points.shape[:-1] + shape)[()]
