"""Fully Bayesian margins (the paper's section 6): each a histogram whose weights have the Jeffreys prior.

A margin is held as its cdf at the bin edges. That puts each row at a point of the unit square, and so in a cell.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcopula._core import variates
from jaxcopula._core.arrays import standard_order
from jaxcopula._core.variates import HostOrDevice
from jaxcopula.data.assumptions import Histogram
from jaxcopula.data.dataset import Dataset
from jaxcopula.data.ranks import pad, padded_length
from jaxcopula.kernels.augmented import count_cells

SWEEPS = 3


class Data(NamedTuple):
    bins: HostOrDevice  # (2, rows): each row's bin
    offsets: HostOrDevice  # (2, rows): how far through it the row lies
    present: HostOrDevice
    alpha: HostOrDevice  # (2, bins): rows in the bin plus 1/2, and 0 for bins that only pad
    cell_edges: HostOrDevice  # (m - 1,)


def quantile_bins(rows: Dataset) -> Histogram:
    """About 2 n^(1/3) bins of equal count, which suit any skewness, reaching a little beyond the data."""
    edges = []
    for column in rows.values.T:
        distinct = np.unique(column)
        ends = 2 * distinct[[0, -1]] - distinct[[1, -2]]
        between = (np.r_[ends[0], distinct] + np.r_[distinct, ends[1]]) / 2
        quantiles = np.quantile(column, np.linspace(0, 1, _most_bins(len(rows)) + 1)[1:], method="inverted_cdf")
        edges.append(np.unique(np.append(between[0], between[np.searchsorted(distinct, quantiles) + 1])))
    return Histogram(*edges)


def from_rows(rows: Dataset, histogram: Histogram, m: int) -> Data:
    values = standard_order(rows.values)
    width = max(_most_bins(padded_length(len(rows))), *(len(edges) - 1 for edges in histogram.edges))
    bins, offsets, alpha = np.zeros(values.T.shape, np.int32), np.zeros(values.T.shape), np.zeros((2, width))
    for axis, (name, column, edges) in enumerate(zip(rows.names, values.T, histogram.edges, strict=True)):
        _require_continuous(name, column, edges, m)
        bins[axis] = np.searchsorted(edges[1:-1], column)
        offsets[axis] = (column - edges[bins[axis]]) / np.diff(edges)[bins[axis]]
        alpha[axis, : len(edges) - 1] = np.bincount(bins[axis], minlength=len(edges) - 1) + 0.5
    return Data(pad(bins), pad(offsets), pad(np.ones(len(rows), bool)), alpha, np.arange(1, m) / m)


def _most_bins(n: int) -> int:
    return round(2 * n ** (1 / 3))


def _require_continuous(name: str, column: np.ndarray, edges: np.ndarray, m: int) -> None:
    if column.min() < edges[0] or column.max() > edges[-1]:
        raise ValueError(f"column {name!r} has values outside its histogram's range [{edges[0]:g}, {edges[-1]:g}]")
    distinct, counts = np.unique(column, return_counts=True)
    if counts.max() > max(2, len(column) / (2 * m)):
        raise ValueError(
            f"histogram margins are continuous, but {counts.max()} of the {len(column)} values in column {name!r} "
            f'equal {distinct[counts.argmax()]:g}; use margins="rank"'
        )


def init(key: Array, data: Data) -> tuple[Array, Array]:
    cdfs = jax.vmap(_cdf)(jnp.asarray(data.alpha))
    return cdfs, _counts(cdfs, data)


def update(key: Array, cdfs: Array, matrix: Array, data: Data) -> tuple[Array, Array]:
    """Move mass between neighbouring blocks of bins, of a random length. Each pair of blocks is a separate test."""
    log_p, bins = jnp.log(jnp.stack([matrix, matrix.T])), jnp.arange(data.alpha.shape[1])

    def sweep(turn: Array, cdfs: Array) -> Array:
        axis = turn % 2
        alpha, weights = data.alpha[axis], jnp.diff(cdfs[axis])
        u, v = variates.uniforms(variates.words(key), turn, (3, len(bins)), cdfs.dtype)
        length = (len(bins) ** u[2, 0]).astype(int)
        block = (bins + (2 * length * v[2, 0]).astype(int)) // length
        pair, left = block // 2 - block[0] // 2, block % 2 == 0
        together = (pair[:, None] == pair[None]).astype(cdfs.dtype)
        spread = jnp.sqrt(1 / (together @ (alpha * left) + 0.1) + 1 / (together @ (alpha * ~left) + 0.1))
        # The copula's jumps make the likelihood rough, so the steps come in many sizes.
        proposed = weights * jnp.exp(left * spread * (3 * jnp.exp(-u[1]) * variates.normals(u[0], v[0])[0])[pair])
        factor = jnp.where(alpha > 0, proposed / weights * (together @ weights) / (together @ proposed), 1)
        other = _cells(cdfs[1 - axis], 1 - axis, data)
        after, before = (log_p[axis, _cells(c, axis, data), other] for c in (_cdf(weights * factor), cdfs[axis]))
        by_bin = jax.ops.segment_sum((after - before) * data.present, data.bins[axis], len(bins))
        accept = jnp.log(v[1])[pair] < together @ jnp.nan_to_num(by_bin + alpha * jnp.log(factor), nan=-1e300)
        return cdfs.at[axis].set(_cdf(jnp.where(accept, weights * factor, weights)))

    cdfs = lax.fori_loop(0, 2 * SWEEPS, sweep, cdfs)
    return cdfs, _counts(cdfs, data)


def _cdf(weights: Array) -> Array:
    running = lax.scan(lambda total, weight: (total + weight, total), jnp.zeros_like(weights[0]), weights)
    return jnp.append(running[1] / running[0], 1)


def record(cdfs: Array) -> dict[str, Array]:
    return {"margins": cdfs}


def _cells(cdf: Array, axis: Array | int, data: Data) -> Array:
    bins, offsets = data.bins[axis], data.offsets[axis]
    points = cdf[bins] * (1 - offsets) + cdf[bins + 1] * offsets
    return (points[None] > data.cell_edges[:, None]).sum(0, dtype=jnp.int32)


def _counts(cdfs: Array, data: Data) -> Array:
    cells = jnp.stack([_cells(cdfs[axis], axis, data) for axis in (0, 1)])
    return count_cells(cells, jnp.asarray(data.present), len(data.cell_edges) + 1)
