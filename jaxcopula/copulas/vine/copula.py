"""The copula of a vine."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from jaxcopula._core.arrays import blocks
from jaxcopula._core.checks import MAX_ROWS, storable, whole_number
from jaxcopula._core.dispatch import is_traced
from jaxcopula._core.seeds import HostSeed, generator
from jaxcopula.copulas.base import unit_values
from jaxcopula.copulas.matrix import MatrixCopula
from jaxcopula.copulas.vine import ghk
from jaxcopula.copulas.vine.pairs import FGM, PairCopula, pair_of
from jaxcopula.copulas.vine.structure import Edge, Trees

if TYPE_CHECKING:
    from jaxcopula.copulas.vine.host import Host

CDF_POINTS = 2048
_BLOCK_NUMBERS = 2**23
_MOST_BLOCK_ROWS = 2**14


class VineCopula:
    """A vine of given pair copulas: their posterior means in `Vine.copula`, and one draw of each in `Vine.draw`.

    Points have shape (..., d), in the table's column order. Results are NumPy's float64, and do not trace.
    """

    def __init__(self, trees: Trees, copulas: Mapping[Edge, MatrixCopula | FGM]) -> None:
        self._trees, self._copulas = trees, copulas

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
        return self._at(u, self._host.logpdf, ())

    def pdf(self, u: ArrayLike) -> np.ndarray:
        """The density."""
        return np.exp(self.logpdf(u))

    def cdf(self, u: ArrayLike, points: int = CDF_POINTS) -> np.ndarray:
        """P(U <= u), by an integral over so many quasi-random `points`. Its error is relative, so small values hold."""
        points = 2 ** (whole_number("points", points, 1, 2**20) - 1).bit_length()

        def one_by_one(rows: np.ndarray) -> np.ndarray:  # so that no result depends on what else is asked
            ends = (dict(enumerate(zip(0 * row, row, strict=True))) for row in rows[:, :, None, None])
            found = [ghk.mean_density(self._trees, self.links.get, box, points, generator(0))[0] for box in ends]
            return np.minimum(rows.prod(1) * found, rows.min(1))

        return self._at(u, one_by_one, ())

    def rosenblatt(self, u: ArrayLike) -> np.ndarray:
        """Each column's cdf given those that the vine draws before it. Under the copula they are independent."""
        return self._at(u, self._host.rosenblatt, (self.dim,))

    def inverse_rosenblatt(self, u: ArrayLike) -> np.ndarray:
        """The points that have this Rosenblatt transform."""
        return self._at(u, self._host.inverse_rosenblatt, (self.dim,))

    def sample(self, n: int, seed: HostSeed = 0) -> np.ndarray:
        """`n` independent points, of shape (n, d)."""
        n = whole_number("n", n, 0, MAX_ROWS)
        storable("the sample", 16 * n * self.dim, "draw it in parts, with a seed for each")
        return self.inverse_rosenblatt(generator(seed).random((n, self.dim)))

    @cached_property
    def links(self) -> dict[Edge, PairCopula]:
        """The pair copulas, in the form that the vine's own algorithms take."""
        return {edge: pair_of(copula) for edge, copula in self._copulas.items()}

    @cached_property
    def _host(self) -> "Host":
        from jaxcopula.copulas.vine.host import Host

        return Host(self._trees, self.links)

    def _at(self, u: ArrayLike, function: Callable[[np.ndarray], np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
        if is_traced(u):
            raise ValueError("a vine's copula runs in NumPy, so not under jit, vmap or grad; each pair's copula does")
        points = unit_values(u)
        if points.shape[-1:] != (self.dim,):
            raise ValueError(f"points must have shape (..., {self.dim}), not {points.shape}")
        rows = points.reshape(-1, self.dim)
        result = np.empty((len(rows), *shape))
        for block in blocks(len(rows), max(2 * self.dim**2, _BLOCK_NUMBERS // _MOST_BLOCK_ROWS), _BLOCK_NUMBERS):
            result[block] = function(rows[block])
        return result.reshape(points.shape[:-1] + shape)[()]
