"""The copula H(u)^T W H(v) at points, for NumPy and JAX arrays alike. For the other h-function, transpose W."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxcopula._core.dispatch import repeat, rounded_into_unit, xp
from jaxcopula._core.special import matmul, tiny
from jaxcopula.copulas.bases import Basis, LocalBasis, Window, entries


@dataclass(frozen=True, eq=False)
class Surface:
    """For any basis, by products with the whole of `mass` = W."""

    basis: Basis
    mass: np.ndarray

    def pdf(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return self._product(self.basis.pdf(u), self.basis.pdf(v))

    def cdf(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return self._product(self.basis.cdf(u), self.basis.cdf(v))

    def survival(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return self._product(self.basis.survival(u), self.basis.survival(v))

    def hfunc(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return self._product(self.basis.pdf(u), self.basis.cdf(v))

    def hinv(self, u: np.ndarray, q: np.ndarray) -> np.ndarray:
        return self.basis.quantile(matmul(self.basis.pdf(u), self.mass), q)

    def _product(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return (matmul(left, self.mass) * right).sum(-1)


class LocalSurface(Surface):
    """From at most nine entries of W or of its running sums. No term is negative, so small results keep digits."""

    basis: LocalBasis

    def pdf(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return _weighted(self._heights, self._rows(u), self.basis.shares(v))

    def cdf(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return _weighted(self._below, self.basis.cuts(u), self.basis.cuts(v))

    def survival(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return _weighted(self._above, self.basis.cuts(u), self.basis.cuts(v))

    def hfunc(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return _weighted(self._along_rows, self._rows(u), self.basis.cuts(v))

    def hinv(self, u: np.ndarray, q: np.ndarray) -> np.ndarray:
        given, table = self._rows(u), self._at_breaks
        cells = table.shape[1] - 1
        target = q * _in_column(table, given, cells)

        def narrow(search: tuple[np.ndarray, int]) -> tuple[np.ndarray, int]:
            cell, stride = search
            short = _in_column(table, given, xp.minimum(cell + stride, cells)) < target
            return cell + stride * short.astype(cell.dtype), stride // 2

        halvings = max(cells - 1, 1).bit_length()
        cell, _ = repeat(halvings, narrow, (xp.zeros_like(given.first), 2 ** (halvings - 1)))
        cell = xp.minimum(cell, cells - 1)
        start, end = _in_column(table, given, cell), _in_column(table, given, cell + 1)
        share = rounded_into_unit((target - start) / xp.maximum(end - start, tiny(q)))
        return self.basis.point_in(cell, share, lambda index: _in_column(self._conditional, given, index))

    def _rows(self, u: np.ndarray) -> Window:
        return self.basis.shares(u)

    @property
    def _row_masses(self) -> np.ndarray:
        return self.basis.masses

    @cached_property
    def _conditional(self) -> np.ndarray:
        """W with each row scaled to sum to one."""
        return self.mass / self._row_masses[:, None]

    @cached_property
    def _heights(self) -> np.ndarray:
        """By one product, which XLA repeats at every entry that is read."""
        return self.mass * np.outer(1 / self._row_masses, 1 / self.basis.masses)

    @cached_property
    def _along_rows(self) -> np.ndarray:
        return _running(self._conditional, 1)

    @cached_property
    def _below(self) -> np.ndarray:
        return _running(_running(self.mass, 1), 0)

    @cached_property
    def _above(self) -> np.ndarray:
        return _running(_running(self.mass[::-1, ::-1], 1), 0)[::-1, ::-1].copy()

    @cached_property
    def _at_breaks(self) -> np.ndarray:
        """Each row's share below each break of the basis."""
        first, weights = self.basis.cuts(self.basis.breaks)
        return _total(xp.take(self._along_rows, first + k, axis=1) * weight[None] for k, weight in enumerate(weights))


class StackedSurface(LocalSurface):
    """`pdf`, `hfunc` and `hinv` of k tables, which `mass` holds one below another. Points have shape (k, n)."""

    def _rows(self, u: np.ndarray) -> Window:
        first, weights = self.basis.shares(u)
        return Window(first + np.arange(0, len(self.mass), self.basis.size)[:, None], weights)

    @property
    def _row_masses(self) -> np.ndarray:
        return np.resize(self.basis.masses, len(self.mass))


def surface(basis: Basis, mass: np.ndarray) -> Surface:
    return (LocalSurface if isinstance(basis, LocalBasis) else Surface)(basis, mass)


def running_sums(masses: np.ndarray, uppers: tuple[bool, ...]) -> np.ndarray:
    """(k, size + 1, size + 1): of k tables, from the corner at which these columns are at their upper ends."""
    count, size, _ = masses.shape
    sums = np.zeros((count, size + 1, size + 1))
    np.cumsum(masses[:, :: -1 if uppers[0] else 1, :: -1 if uppers[1] else 1], 2, out=sums[:, 1:, 1:])
    for row in range(1, size):  # NumPy's own sum along this axis is not vectorised
        sums[:, row + 1] += sums[:, row]
    return sums


def corner_masses(basis: LocalBasis, sums: np.ndarray, tables: np.ndarray, *widths: np.ndarray) -> np.ndarray:
    """For the `running_sums` at the places `tables`, the masses of boxes in their corner, with `widths` (tables, n)."""
    (first, weights), columns = map(basis.cuts, widths)
    rows = Window(first + (basis.size + 1) * tables[:, None], weights)
    return _weighted(sums.reshape(-1, basis.size + 1), rows, columns)


def _running(table: np.ndarray, axis: int) -> np.ndarray:
    """The sums of the first 0, 1, ... entries along an axis."""
    return xp.pad(xp.cumsum(table, axis), [(int(axis == 0), 0), (int(axis == 1), 0)])


def _in_column(table: np.ndarray, rows: Window, column: np.ndarray | int) -> np.ndarray:
    flat, width = table.reshape(-1), table.shape[1]
    corner = rows.first * width + column
    return _total(weight * entries(flat, corner + row * width) for row, weight in enumerate(rows.weights))


def _weighted(table: np.ndarray, rows: Window, columns: Window) -> np.ndarray:
    flat, width = table.reshape(-1), table.shape[1]
    corner = rows.first * width + columns.first

    def in_row(row: int) -> np.ndarray:
        return _total(weight * entries(flat, corner + (row * width + k)) for k, weight in enumerate(columns.weights))

    return _total(weight * in_row(row) for row, weight in enumerate(rows.weights))


def _total(terms: Iterator[np.ndarray]) -> np.ndarray:
    return sum(terms, next(terms))
