"""Which pairs a vine has, and the orders in which its columns can be drawn. Columns are counted from 0."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from jaxcopula._core.arrays import read_only


class Conditional(NamedTuple):
    """The name of one column's cdf given some others."""

    column: int
    given: frozenset[int] = frozenset()

    def label(self, names: Sequence[str]) -> str:
        given = ", ".join(names[column] for column in sorted(self.given))
        return names[self.column] + (f" | {given}" if given else "")


class Edge(NamedTuple):
    """Two columns, in the table's order, given some others."""

    first: int
    second: int
    given: frozenset[int] = frozenset()

    @property
    def tree(self) -> int:
        """Counted from 1."""
        return len(self.given) + 1

    @property
    def columns(self) -> frozenset[int]:
        return self.given | {self.first, self.second}

    @property
    def inputs(self) -> tuple[Conditional, Conditional]:
        """What its copula joins."""
        return Conditional(self.first, self.given), Conditional(self.second, self.given)

    @property
    def outputs(self) -> tuple[Conditional, Conditional]:
        """Each of those, given the other as well."""
        return Conditional(self.first, self.given | {self.second}), Conditional(self.second, self.given | {self.first})


def last_tree(edges: Iterable[Edge]) -> int:
    """That any of them is in; the first, if there are none."""
    return max((edge.tree for edge in edges), default=1)


class Trees:
    """From a whole R-vine matrix in pyvinecopulib's form, which counts columns from 1 and has been checked."""

    def __init__(self, matrix: np.ndarray) -> None:
        self.matrix, self.width = read_only(np.array(matrix, np.int64)), len(matrix)
        places = (self.matrix.T - 1).tolist()
        self.leaders = [place[self.width - 1 - slot] for slot, place in enumerate(places)]
        self.levels = [
            [
                Edge(min(leader, place[tree]), max(leader, place[tree]), frozenset(place[:tree]))
                for leader, place in zip(self.leaders[: self.width - 1 - tree], places, strict=False)
            ]
            for tree in range(self.width - 1)
        ]
        self._by_columns = {edge.columns: edge for level in self.levels for edge in level}

    def edges(self, depth: int | None = None) -> list[Edge]:
        """Those of the first `depth` trees."""
        return [edge for level in self.levels[:depth] for edge in level]

    def listed(self, depth: int) -> list[Edge]:
        """The same, with each tree's in the table's order."""
        return [edge for level in self.levels[:depth] for edge in sorted(level, key=lambda edge: edge[:2])]

    def order(self, wanted: Sequence[int]) -> list[int]:
        """All the columns, so that each has a closed distribution given those before it, with the `wanted` ones early.

        Either column of the edge that spans a set can be the last of that set. So the first of `wanted` always leads.
        """
        delay = {column: place for place, column in enumerate(wanted)}
        left, backward = frozenset(range(self.width)), []
        while len(left) > 1:
            edge = self._by_columns[left]
            backward.append(max(edge.first, edge.second, key=lambda column: delay.get(column, len(wanted))))
            left -= {backward[-1]}
        return [*left, *reversed(backward)]

    def head(self, wanted: Sequence[int]) -> list[int]:
        """That order, as far as the last of the `wanted`."""
        order = self.order(wanted)
        return order[: 1 + max(map(order.index, wanted))]

    def chain(self, column: int, earlier: Sequence[int]) -> list[Edge]:
        """The edges that tie a column to those before it in an order, from the first tree on."""
        edges, given = [], frozenset(earlier)
        while given:
            edges.append(self._by_columns[given | {column}])
            given = edges[-1].given
        return edges[::-1]
