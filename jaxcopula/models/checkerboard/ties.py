"""Moves of P with the cells of tied rows summed out.

Where a group of ties spans several cells, the cells that its rows were given pin P down far more tightly than the data
do. So for one column, the uniforms are drawn and only each group's largest is kept. The group's other rows then lie
anywhere in a band, P moves under that likelihood, and the rows are placed afresh.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcopula._core import variates
from jaxcopula._core.linalg import inverse_root
from jaxcopula.kernels.augmented import count_cells
from jaxcopula.models.checkerboard.rank_likelihood import Hidden, Ties, cell_of, reordered
from jaxcopula.priors import DensityPrior

SWEEPS = 6
REACH = 0.8  # of a proposal, in standard deviations of the local normal approximation


class Bands(NamedTuple):
    """The likelihood. Band b is that of the group, if any, which starts in cell b and reaches beyond it."""

    shares: Array  # (m, m) how much of each cell lies in each band
    counts: Array  # (m, m) by band and by the other column's cell
    alpha: Array  # (m, m) the counts of the rows whose cell is settled, plus the prior's concentration


def update(
    key: Array, hidden: Hidden, matrix: Array, ties: Ties, prior: DensityPrior, axis: int
) -> tuple[Hidden, Array]:
    """For one column, whose cells are the rows of `matrix`."""
    m, words, cuts = len(matrix), variates.words(key), jnp.asarray(hidden.cuts)
    places = jnp.arange(hidden.partners.shape[1], dtype=np.int32)
    present, own, other = (
        places < cuts[0, -1],
        cell_of(places, cuts[axis]),
        cell_of(hidden.partners[axis], cuts[1 - axis]),
    )
    spacing, placing = variates.uniforms(words, 0, (len(places) + m,), matrix.dtype)
    positions = jnp.where(present, _positions(-variates.log(spacing), own, cuts[axis]), m + places)

    start, last = ties.start[axis], ties.start[axis] + ties.size[axis] - 1
    low, high = jnp.where(start > 0, positions[start - 1], 0), positions[last]
    band = jnp.minimum(low.astype(np.int32), m - 1)
    free = present & (places < last) & (high > band + 1)
    lows, highs = (jnp.zeros(m).at[band].max(jnp.where(free, end, 0)) for end in (low, high))
    starts = jnp.maximum(lows[:, None], np.arange(m)[None])
    shares = jnp.maximum(jnp.minimum(highs[:, None], np.arange(1, m + 1)[None]) - starts, 0)
    settled = count_cells(jnp.stack([own, other]), present & ~free, m)
    bands = Bands(shares, count_cells(jnp.stack([band, other]), free, m), settled + prior.concentration)

    def log_factor(p: Array) -> Array:
        return prior.log_factor(p.T if axis else p)

    first = matrix, log_factor(matrix)
    matrix, _ = lax.fori_loop(
        0, SWEEPS, lambda index, state: _sweep(words, 1 + index, state[0], state[1], bands, log_factor), first
    )

    # By band, the other column's cell and then this one's, the chance of lying below each cell edge.
    running = jnp.pad(jnp.cumsum(shares[:, None] * matrix.T[None], axis=2), ((0, 0), (0, 0), (1, 0)))
    below = running[band, other]
    target = placing[: len(places)] * below[:, -1]
    cell = (below[:, 1:-1] < target[:, None]).sum(1)
    placed = starts[band, cell] + (target - running[band, other, cell]) / matrix[cell, other]
    positions, partners = lax.sort((jnp.where(free, placed, positions), jnp.asarray(hidden.partners[axis])), num_keys=1)
    inner = jnp.searchsorted(positions, np.arange(1.0, m), method="compare_all").astype(np.int32)
    return reordered(hidden._replace(cuts=cuts.at[axis, 1:-1].set(inner)), axis, partners), matrix


def _positions(exponentials: Array, cells: Array, cuts: Array) -> Array:
    """m times the uniforms, in order: in each cell, partial sums of one more exponential than it has rows."""
    running = jnp.append(0, jnp.cumsum(exponentials))
    ends = running[cuts + jnp.arange(len(cuts))]
    return cells + (running[jnp.arange(len(cells)) + cells + 1] - ends[cells]) / jnp.diff(ends)[cells]


def _sweep(
    words: variates.Words, stream: Array, p: Array, factor: Array, bands: Bands, log_factor: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """Move mass between the columns of random pairs; a second test then brings in the rest of the prior."""
    m, half = len(p), len(p) // 2
    first, second = variates.uniforms(words, stream, (half + 1, m + 1), p.dtype)
    pairs = jnp.argsort(first[-1, :m])[: 2 * half].reshape(half, 2)
    normals = variates.normals(first[:half, : m - 1], second[:half, : m - 1])[0]

    def move(pair: Array, z: Array, u: Array) -> Array:
        return _dikin_step(p[:, pair], Bands(bands.shares, bands.counts[:, pair], bands.alpha[:, pair]), z, u)

    moved = p.at[:, pairs].set(jax.vmap(move, out_axes=1)(pairs, normals, first[:half, m]))
    proposed = log_factor(moved)
    accept = jnp.log(second[-1, 0]) < proposed - factor
    return jnp.where(accept, moved, p), jnp.where(accept, proposed, factor)


def _dikin_step(columns: Array, bands: Bands, z: Array, u: Array) -> Array:
    """A Metropolis step for two columns (m, 2), from a normal that has their local curvature.

    It so goes far along the directions that the bands cannot see, and takes small steps in an entry that is small.
    """
    m = len(columns)
    # The largest row takes up the others' change. Its sum is fixed, and the curvature stays well conditioned.
    largest = (columns.sum(1)).argmax()
    others = jnp.arange(m - 1) + (jnp.arange(m - 1) >= largest)
    directions = (jnp.arange(m)[:, None] == others[None]) - 1.0 * (jnp.arange(m) == largest)[:, None]

    def weigh(values: Array) -> tuple[Array, Array, Array]:
        """The log density, the curvature, and the root of its inverse."""
        masses = jnp.where(bands.counts > 0, bands.shares @ values, 1)
        log_density = (bands.counts * jnp.log(masses) + (bands.alpha - 1) * jnp.log(values)).sum()
        seen = jnp.concatenate([bands.shares @ directions, directions])
        weights = jnp.concatenate([bands.counts / masses**2, (bands.alpha + 0.5) / values**2]).sum(1)
        curvature = (seen.T * weights[None]) @ seen
        return log_density, curvature, inverse_root(curvature)

    here, _, root = weigh(columns)
    step = REACH * root @ z
    proposal = columns + jnp.outer(directions @ step, jnp.array([1.0, -1.0]))
    there, curvature, new_root = weigh(proposal)
    hastings = (
        jnp.log(jnp.diagonal(root) / jnp.diagonal(new_root)).sum() + (z @ z - step @ curvature @ step / REACH**2) / 2
    )
    return jnp.where((proposal > 0).all() & (jnp.log(u) < there - here + hastings), proposal, columns)
