"""Rows for the likelihoods that need more than a table of counts.

They are put in a standard order, so that the order they came in never matters, and padded to a power of two, so that
data sets of similar size share a compiled program.
"""

import numpy as np


def standard_order(values: np.ndarray) -> np.ndarray:
    return values[np.lexsort(values.T[::-1])]


def padded_length(n: int) -> int:
    return max(128, 1 << (n - 1).bit_length())


def pad(array: np.ndarray, value: float = 0) -> np.ndarray:
    """Pad the last axis, which runs over the rows."""
    n = array.shape[-1]
    return np.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, padded_length(n) - n)], constant_values=value)
