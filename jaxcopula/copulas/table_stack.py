"""The operations on draws of two columns, where each is a table of weights W on a basis. Most have a closed form."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from jaxcopula._core.arrays import Span, blocks
from jaxcopula.copulas.bases import Basis, LocalBasis
from jaxcopula.copulas.draws import NODES_AT_ONCE, Box, Nodes, Stack, depth_of, grid_within, narrowest_first, of_draws
from jaxcopula.copulas.qmc import NODES, Rule, lattice_partners, tail_rule
from jaxcopula.copulas.surfaces import corner_masses, running_sums
from jaxcopula.copulas.tables import fine_cells

_TINY = 1e-300
_MOST_DEPTH = 30
_MANY_BOXES = 24  # from which running sums of a table repay their cost


@dataclass(frozen=True, eq=False)
class TableStack(Stack):
    draws: np.ndarray
    basis: Basis
    mass: np.ndarray  # (draws, size, size)
    held_sums: Callable[[tuple[bool, ...]], np.ndarray | None] = lambda uppers: None  # all the draws' `running_sums`

    def mean_densities(self, boxes: Sequence[Box]) -> list[np.ndarray]:
        return [self._mean_density(box) if box else np.ones(()) for box in boxes]

    def quantiles(self, column: int, q: np.ndarray, box: Box) -> np.ndarray:
        weights = self._given(column, box[1 - column])[:, :, None]
        if column not in box:
            return self._quantiles(weights, q)
        low, high = (end[..., None] for end in box[column])
        below = [(self.basis.cdf(end) * weights).sum(-1) for end in (low, high)]
        above = [(self.basis.survival(end) * weights).sum(-1) for end in (low, high)]
        # Every basis is symmetric, so a span in the upper tail is mirrored, and keeps its digits.
        from_below = self._quantiles(weights, below[0] + q * (below[1] - below[0]))
        from_above = 1 - self._quantiles(weights[..., ::-1], above[0] + q * (above[1] - above[0]))
        return np.clip(np.where(below[0] > 0.5, from_above, from_below), low, high)

    def variates(self, column: int, others: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A random point of a free column for each of the other's points (draws, k)."""
        running = self._given(column, (others, others)).cumsum(-1)[..., :-1]
        return self.basis.draw((running <= rng.random((*others.shape, 1))).sum(-1), rng)

    def nodes(self, columns: Sequence[int], box: Box, depth: int, count: int = NODES) -> Iterator[Nodes]:
        """A lattice rule in one column, and in the other's probability given the cell of the first."""
        rule = tail_rule(min(depth + depth_of(box), _MOST_DEPTH), count)
        leader = next(column for column in (*narrowest_first(box), 0, 1) if column in columns)
        for some in blocks(len(self.draws), count, NODES_AT_ONCE):
            yield TableStack(self.draws[some], self.basis, self.mass[some])._nodes(
                rule, leader, columns, of_draws(box, some)
            )

    def _nodes(self, rule: Rule, leader: int, columns: Sequence[int], box: Box) -> Nodes:
        (edges, shares), other, count = fine_cells(self.basis), 1 - leader, len(self.draws)
        grids = {column: grid_within(rule.nodes, box, column) for column in columns}
        cells = np.searchsorted(edges[1:-1], grids[leader]) + len(shares) * np.arange(count)[:, None]
        by_cell, places, weights = shares, {}, np.tile(rule.weights, (count, 1))
        if leader in box:
            cut = np.clip(edges, *box[leader])
            by_cell = self.basis.mean_pdf(cut[:, :-1], cut[:, 1:])
        given = by_cell @ self._from(leader)
        if other in box:
            weights *= (np.vecdot(given, self.basis.mean_pdf(*box[other])) / given.sum(2)).take(cells)
        if other in columns:
            own_edges, own_shares, partners = edges[None], shares[None], lattice_partners(self.draws, len(rule.nodes))
            if other in box:
                cut = np.clip(edges, *box[other])
                own_edges = (cut - cut[:, :1]) / np.maximum(cut[:, -1:] - cut[:, :1], _TINY)
                own_shares = np.array(list(map(self.basis.in_spans, cut)))
            points = _in_rows(given @ own_shares.swapaxes(1, 2), own_edges, cells, rule.nodes[partners])
            places[other], weights = rule.place(points), weights * rule.weights[partners]
        return Nodes(self.draws, grids, places, weights / np.maximum(weights.sum(1, keepdims=True), _TINY))

    def _from(self, column: int) -> np.ndarray:
        """The tables, with their rows belonging to this column."""
        return self.mass.swapaxes(1, 2) if column else self.mass

    def _given(self, column: int, span: Span) -> np.ndarray:
        """A column's distribution when the other lies in each span, as weights (draws, k, size) on the basis."""
        weights = self.basis.mean_pdf(*span) @ self._from(1 - column)
        return weights / weights.sum(-1, keepdims=True)

    def _quantiles(self, weights: np.ndarray, q: np.ndarray) -> np.ndarray:
        shape = np.broadcast_shapes(weights.shape[:-1], q.shape)
        weights, q = np.broadcast_to(weights, (*shape, self.basis.size)), np.broadcast_to(np.clip(q, 0, 1), shape)
        return self.basis.quantile(weights, q)

    def _mean_density(self, box: Box) -> np.ndarray:
        count, size = self.mass.shape[:2]
        if len(box) == 1:  # which is 1, but for the rounding of draws in float32
            [(column, span)] = box.items()
            return np.einsum("b...i,bi->b...", self.basis.mean_pdf(*span), self._from(column).sum(2))
        if isinstance(self.basis, LocalBasis) and (uppers := _many_corners(box)):
            widths = [np.maximum(high - low, 1e-100) for low, high in (box[0], box[1])]
            sums, tables = self.held_sums(uppers), self.draws
            if sums is None:
                sums, tables = running_sums(self.mass, uppers), np.arange(count)
            return corner_masses(self.basis, sums, tables, *widths) / widths[0] / widths[1]
        (rows, row_widths), (columns, column_widths) = self.basis.over(*box[0]), self.basis.over(*box[1])
        left = (rows.reshape(count, -1, size) @ self.mass).reshape(rows.shape)
        # On a grid, a matrix product shares most of the work.
        if left.ndim == 4 and left.shape[2] == columns.shape[1] == 1:
            masses = left[:, :, 0] @ columns[:, 0].swapaxes(1, 2)
        elif left.ndim == 4 and left.shape[1] == columns.shape[2] == 1:
            masses = columns[:, :, 0] @ left[:, 0].swapaxes(1, 2)
        else:
            masses = np.vecdot(left, columns)
        return masses / row_widths / column_widths


def _many_corners(box: Box) -> tuple[bool, ...]:
    """If it holds enough boxes, all in one corner and not on a grid, whether that is at each column's upper end."""
    spans = box[0], box[1]
    if spans[0][0].ndim != 2 or spans[0][0].shape != spans[1][0].shape or spans[0][0].shape[1] < _MANY_BOXES:
        return ()
    uppers = tuple(bool((high == 1).all()) for _, high in spans)
    return uppers * all((high == 1).all() or (low == 0).all() for low, high in spans)


def _in_rows(masses: np.ndarray, edges: np.ndarray, rows: np.ndarray, q: np.ndarray) -> np.ndarray:
    """The quantile `q` in each of the `rows` of a stack of tables, which are counted through the whole stack.

    Lifting each row's cdf above the last lets one search serve.
    """
    cdfs = np.zeros((len(masses) * masses.shape[1], masses.shape[2] + 1))
    masses.reshape(len(cdfs), -1).cumsum(1, out=cdfs[:, 1:])
    lifted = cdfs / np.maximum(cdfs[:, -1:], _TINY) + 2 * np.arange(len(cdfs))[:, None]
    ends = np.broadcast_to(edges[:, None], (*masses.shape[:2], edges.shape[1]))
    return np.interp(q + 2 * rows, lifted.ravel(), ends.ravel())
