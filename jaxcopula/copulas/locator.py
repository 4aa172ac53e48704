"""Which of some cells of [0, 1] holds a point, by one look-up and one comparison. A search takes ten times as long."""

import numpy as np

from jaxcopula.tracing.control import held_fixed
from jaxcopula.tracing.dispatch import in_jax, xp


class Locator:
    """A point's bucket is the leading bits of its odds in float32, so buckets crowd toward both ends as cells may.

    They are so narrow that no two `edges` are in or near the same one.
    """

    def __init__(self, edges: np.ndarray) -> None:
        inner = edges[1:-1] / (1 - edges[1:-1])
        width = np.diff(np.log(inner)).min(initial=1) / 2  # of a bucket at most, relative to its start
        self.dropped_bits = np.finfo(np.float32).nmant + int(np.floor(np.log2(width)))
        self.lowest, highest = self._bucket(np.array([inner.min(initial=1) / 2, 2 * inner.max(initial=1)])).tolist()
        starts = (np.arange(self.lowest, highest + 1, dtype=np.int32) << self.dropped_bits).view(np.float32)
        self.first_cells = np.searchsorted(inner, starts * (1 - width / 4))  # the margin is for rounding
        self.upper_edges = np.append(edges[1:-1], 2)

    def __call__(self, u: np.ndarray) -> np.ndarray:
        """Cells are closed on the right."""
        index = np.int32 if in_jax(u) else np.intp  # the quickest for each
        buckets = self._bucket(held_fixed(u / (1 - u + 1e-30))) - self.lowest
        cell = entries(self.first_cells.astype(index, copy=False), buckets)
        return cell + (u > entries(self.upper_edges, cell)).astype(index)

    def _bucket(self, odds: np.ndarray) -> np.ndarray:
        return xp.abs(odds.astype(np.float32)).view(np.int32) >> self.dropped_bits


def entries(table: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Of a flat table, which may be NumPy's where the places are JAX's."""
    return xp.take(table, places, mode="clip") if in_jax(places) else table.take(places, mode="clip")
