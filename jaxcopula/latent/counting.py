"""Counting inside a compiled program."""

import jax.numpy as jnp
from jax import Array


def count_cells(cells: Array, present: Array, m: int) -> Array:
    """The (m, m) table of the `cells` (2, rows) that are `present`."""
    return jnp.zeros(m * m).at[cells[0] * m + cells[1]].add(present.astype(float)).reshape(m, m)
