"""Small operations on NumPy arrays that the whole package shares."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike

Floats = float | np.ndarray  # one number, or an array of them
Span = tuple[np.ndarray, np.ndarray]  # the low and high ends of intervals of [0, 1], which may be points


def floats(values: ArrayLike) -> np.ndarray:
    """`values` in float64, with NaN where they are masked."""
    return np.ma.filled(np.ma.asarray(values, np.float64), np.nan)


def plain(array: np.ndarray) -> Floats:
    """A float, if the array has no axes."""
    return float(array) if np.ndim(array) == 0 else array


def read_only(array: np.ndarray) -> np.ndarray:
    """The same array, which can no longer be written to."""
    array.flags.writeable = False
    return array


def grid_points(u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """Every pair from the flat arrays `u` and `v`, of shape (len(u), len(v), 2)."""
    return np.stack(np.meshgrid(u, v, indexing="ij"), axis=-1)


def standard_order(rows: np.ndarray) -> np.ndarray:
    """The rows sorted, so that not even rounding or a seeded draw depends on the order they came in."""
    return rows[np.lexsort(rows.T[::-1])]


def in_order_of(leading: np.ndarray, following: np.ndarray) -> np.ndarray:
    """For each of `leading`, the position of the value of `following` that has the same rank."""
    return following.argsort()[leading.argsort(kind="stable").argsort()]


def evenly(count: int, most: int) -> np.ndarray:
    """The positions of at most `most` of `count` items, at equal steps."""
    return np.arange(0, count, -(-count // most))


def slices(count: int, size: int) -> Iterator[slice]:
    """Slices that cover `count` items, `size` at a time."""
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


def blocks(count: int, width: int, budget: int = 2**17) -> Iterator[slice]:
    """Slices that cover `count` items of `width` numbers each, with about `budget` numbers in a slice."""
    return slices(count, max(budget // max(width, 1), 1))


def blockwise(function: Callable[..., np.ndarray], width: int, *arrays: np.ndarray) -> np.ndarray:
    """An elementwise function of flat arrays that needs `width` numbers per element, in bounded memory."""
    result = np.empty(len(arrays[0]))
    for block in blocks(len(result), width):
        result[block] = function(*(array[block] for array in arrays))
    return result
