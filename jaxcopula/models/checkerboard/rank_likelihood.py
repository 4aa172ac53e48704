"""The rank likelihood (Hoff 2007): all that is known of the uniforms behind a column is their order.

The density is constant on cells, so the uniforms integrate out. What is left in each column is how many rows fall
below each cell edge (the cuts) and the order within each group of ties. Their joint distribution is proportional to
prod(P^N) / prod(r!), with r the numbers of rows between the cuts.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcopula._core import variates
from jaxcopula._core.arrays import standard_order
from jaxcopula._core.variates import HostOrDevice
from jaxcopula.data.ranks import pad, padded_length, rank_intervals
from jaxcopula.kernels.augmented import count_cells

WINDOW = 64  # places that a cut can move among in one update


class Ties(NamedTuple):
    """For each place of each column, (2, rows)."""

    start: HostOrDevice  # the first place of its group
    size: HostOrDevice


class Hidden(NamedTuple):
    partners: HostOrDevice  # (2, rows): for each place of a column in sorted order, that row's place in the other
    cuts: HostOrDevice  # (2, m + 1) from 0 to n


class Data(NamedTuple):
    start: Hidden
    ties: Ties | None
    log_factorials: HostOrDevice


def from_values(values: np.ndarray, m: int) -> Data:
    n, length = len(values), padded_length(len(values))
    low, high = (bound.T for bound in rank_intervals(standard_order(values)))
    # Ties start in a fixed scramble: in the standard order they would show a dependence that is not there.
    rows = np.argsort(low + np.random.default_rng(0).random((2, n)), axis=1)
    padding = np.tile(np.arange(n, length), (2, 1))
    partners = np.hstack([np.take_along_axis(np.argsort(rows, axis=1)[::-1], rows, 1), padding])
    cuts = np.tile(np.arange(m + 1) * n // m, (2, 1))
    start, size = (np.take_along_axis(x, rows, 1) for x in (low, high - low))
    ties = Ties(np.hstack([start, padding]).astype(np.int32), pad(size, 1).astype(np.int32))
    return Data(
        Hidden(partners.astype(np.int32), cuts.astype(np.int32)),
        ties if size.max() > 1 else None,
        np.append(0, np.cumsum(np.log(np.arange(1, length + 1)))),
    )


def init(key: Array, data: Data) -> tuple[Hidden, Array]:
    return data.start, counts(data.start)


def update(key: Array, hidden: Hidden, matrix: Array, data: Data) -> tuple[Hidden, Array]:
    """Reorder each column's ties, and move each cut."""
    log_p, words = jnp.log(matrix), variates.words(key)
    if data.ties is not None:
        for axis, own in enumerate([log_p, log_p.T]):
            noise = variates.uniforms(words, 1 + axis, hidden.partners.shape[1:], matrix.dtype)
            hidden = _swap_ties(noise, hidden, axis, own, data.ties)
    placing, picking = variates.uniforms(words, 0, (len(matrix), 2), matrix.dtype)

    def move(i: Array, cuts: Array) -> Array:
        for axis, own in enumerate([log_p, log_p.T]):
            drawn = _move_cut(placing[i, axis], picking[i, axis], hidden._replace(cuts=cuts), axis, i, own, data)
            cuts = cuts.at[axis, i].set(drawn)
        return cuts

    hidden = hidden._replace(cuts=lax.fori_loop(jnp.int32(1), jnp.int32(len(matrix)), move, jnp.asarray(hidden.cuts)))
    return hidden, counts(hidden)


def record(hidden: Hidden) -> dict[str, Array]:
    return {}


def cell_of(places: HostOrDevice, cuts: HostOrDevice) -> Array:
    return jnp.asarray(sum((places >= cut).astype(np.int32) for cut in cuts[1:-1]))


def counts(hidden: Hidden) -> Array:
    places = jnp.arange(hidden.partners.shape[1], dtype=np.int32)
    cells = jnp.stack([cell_of(places, hidden.cuts[0]), cell_of(hidden.partners[0], hidden.cuts[1])])
    return count_cells(cells, places < hidden.cuts[0, -1], hidden.cuts.shape[1] - 1)


def reordered(hidden: Hidden, axis: int, partners: Array) -> Hidden:
    """With these `partners` for the places of one column."""
    inverse = jnp.zeros_like(partners).at[partners].set(jnp.arange(len(partners), dtype=np.int32), unique_indices=True)
    return hidden._replace(partners=jnp.stack([inverse, partners] if axis else [partners, inverse]))


def _swap_ties(noise: tuple[Array, Array], hidden: Hidden, axis: int, log_p: Array, ties: Ties) -> Hidden:
    """Pair the places of each group by a random reflection, and draw which way round each pair goes."""
    partners, start, size = jnp.asarray(hidden.partners[axis]), ties.start[axis], ties.size[axis]
    places = jnp.arange(len(partners), dtype=np.int32)
    mirror = start + ((noise[0][start] * size).astype(np.int32) - (places - start)) % size
    own, other = cell_of(places, hidden.cuts[axis]), cell_of(partners, hidden.cuts[1 - axis])
    gain = log_p[own, other[mirror]] - log_p[own, other]
    swap = noise[1][jnp.minimum(places, mirror)] < jax.nn.sigmoid(gain + gain[mirror])
    return reordered(hidden, axis, jnp.where(swap, partners[mirror], partners))


def _move_cut(placing: Array, picking: Array, hidden: Hidden, axis: int, i: Array, log_p: Array, data: Data) -> Array:
    """Draw a cut from its full conditional, within a window that is placed at random around it."""
    before, now, after = lax.dynamic_slice_in_dim(hidden.cuts[axis], i - 1, 3)
    options = now - (placing * WINDOW).astype(np.int32) + jnp.arange(WINDOW, dtype=np.int32)
    passed = jnp.take(hidden.partners[axis], options - 1, mode="clip")  # the row that each step hands to the cell below
    gains = (log_p[i - 1] - log_p[i])[cell_of(passed, hidden.cuts[1 - axis])]
    below, above, log_factorials = options - before, after - options, jnp.asarray(data.log_factorials)
    up_to = jnp.asarray(np.tri(WINDOW))
    score = up_to @ gains - log_factorials[jnp.abs(below)] - log_factorials[jnp.abs(above)]
    score = jnp.where((below >= 0) & (above >= 0), score, -jnp.inf)
    running = up_to @ jnp.exp(score - score.max())
    return options[(running < picking * running[-1]).sum()]
