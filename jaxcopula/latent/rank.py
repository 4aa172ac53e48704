"""The rank likelihood (Hoff 2007): all that is known of the uniforms behind a column is their order.

The density is constant on cells, so the uniforms integrate out. What is left in each column is how many rows fall
below each cell edge (the cuts) and the order within each group of ties. Their joint law is proportional to
prod(P^N) / prod(r!), with r the numbers of rows between the cuts.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcopula import variates
from jaxcopula.arrays import standard_order
from jaxcopula.data.padding import pad, padded_length
from jaxcopula.data.ranks import rank_intervals
from jaxcopula.latent.counting import count_cells
from jaxcopula.variates import HostOrDevice

WINDOW = 64  # places that a cut can move among in one update


class Data(NamedTuple):
    """Arrays of shape (2, rows) run over each column's places in sorted order."""

    rows: HostOrDevice  # the row in each place
    group_start: HostOrDevice | None  # the first place of the group of ties, and its size; both None without ties
    group_size: HostOrDevice | None
    cuts: HostOrDevice  # (2, m + 1) starting values, from 0 to n
    log_factorials: HostOrDevice


class Hidden(NamedTuple):
    rows: Array
    cuts: Array
    cells: Array  # (2, rows): the cell of each row


def from_values(values: np.ndarray, m: int) -> Data:
    n, length = len(values), padded_length(len(values))
    low, high = (bound.T for bound in rank_intervals(standard_order(values)))
    # Ties start in a fixed scramble: in the standard order they would show a dependence that is not there.
    scramble = np.random.default_rng(0).random((2, n))
    rows = np.argsort(low + scramble, axis=1)
    tail = np.tile(np.arange(n, length), (2, 1))
    start, size = (np.take_along_axis(x, rows, 1) for x in (low, high - low))
    cuts = np.tile(np.arange(m + 1) * n // m, (2, 1)).astype(np.int32)
    log_factorials = np.append(0, np.cumsum(np.log(np.arange(1, length + 1))))
    data = Data(np.hstack([rows, tail]).astype(np.int32), None, None, cuts, log_factorials)
    if size.max() == 1:
        return data
    return data._replace(
        group_start=np.hstack([start, tail]).astype(np.int32), group_size=pad(size, 1).astype(np.int32)
    )


def init(key: Array, data: Data) -> tuple[Hidden, Array]:
    rows, cuts = jnp.asarray(data.rows), jnp.asarray(data.cuts)
    hidden = Hidden(rows, cuts, jax.vmap(_cells)(rows, cuts))
    return hidden, _counts(hidden)


def update(key: Array, hidden: Hidden, matrix: Array, data: Data) -> tuple[Hidden, Array]:
    """For each column in turn, reorder its ties and move its cuts."""
    log_p, words = jnp.log(jnp.stack([matrix, matrix.T])), variates.words(key)

    def update_column(axis: Array, hidden: Hidden) -> Hidden:
        rows, cuts, partners = hidden.rows[axis], hidden.cuts[axis], hidden.cells[1 - axis]
        if data.group_start is not None and data.group_size is not None:
            noise = variates.uniforms(words, 2 + axis, rows.shape, matrix.dtype)
            rows = _swap_ties(noise, rows, cuts, partners, log_p[axis], data.group_start[axis], data.group_size[axis])
        noise = variates.uniforms(words, axis, (len(matrix), WINDOW), matrix.dtype)
        cuts = _move_cuts(noise, cuts, partners[rows], log_p[axis], jnp.asarray(data.log_factorials))
        cells = hidden.cells.at[axis].set(_cells(rows, cuts))
        return Hidden(hidden.rows.at[axis].set(rows), hidden.cuts.at[axis].set(cuts), cells)

    hidden = lax.fori_loop(0, 2, update_column, hidden)
    return hidden, _counts(hidden)


def record(hidden: Hidden) -> dict[str, Array]:
    return {}


def _swap_ties(
    noise: tuple[Array, Array], rows: Array, cuts: Array, partners: Array, log_p: Array, start: Array, size: Array
) -> Array:
    """Pair the places of each group by a random reflection, and draw which way round each pair goes."""
    places = jnp.arange(len(rows), dtype=jnp.int32)
    mirror = start + ((noise[0][start] * size).astype(jnp.int32) - (places - start)) % size
    own, other = _cell_of_place(cuts, len(rows)), partners[rows]
    gain = log_p[own, other[mirror]] - log_p[own, other]
    swap = noise[1][jnp.minimum(places, mirror)] < jax.nn.sigmoid(gain + gain[mirror])
    return jnp.where(swap, rows[mirror], rows)


def _move_cuts(noise: tuple[Array, Array], cuts: Array, other: Array, log_p: Array, log_factorials: Array) -> Array:
    """Draw each cut from its full conditional, within a window that is placed at random around it."""

    def move(i: Array, cuts: Array) -> Array:
        options = cuts[i] - (noise[0][i, 0] * WINDOW).astype(jnp.int32) + jnp.arange(WINDOW, dtype=jnp.int32)
        below, above = options - cuts[i - 1], cuts[i + 1] - options
        gains = (log_p[i - 1] - log_p[i])[other[jnp.clip(options - 1, 0, len(other) - 1)]]
        score = jnp.tri(WINDOW) @ gains - log_factorials[jnp.abs(below)] - log_factorials[jnp.abs(above)]
        gumbel = -variates.log(-variates.log(noise[1][i]))
        return cuts.at[i].set(options[jnp.argmax(jnp.where((below >= 0) & (above >= 0), score + gumbel, -jnp.inf))])

    return lax.fori_loop(1, len(log_p), move, cuts)


def _cell_of_place(cuts: Array, length: int) -> Array:
    return (jnp.arange(length)[None] >= cuts[1:-1, None]).sum(0, dtype=jnp.int32)


def _cells(rows: Array, cuts: Array) -> Array:
    return jnp.zeros_like(rows).at[rows].set(_cell_of_place(cuts, len(rows)), unique_indices=True)


def _counts(hidden: Hidden) -> Array:
    return count_cells(hidden.cells, jnp.arange(hidden.cells.shape[1]) < hidden.cuts[0, -1], hidden.cuts.shape[1] - 1)
