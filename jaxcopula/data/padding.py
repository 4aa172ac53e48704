"""Likelihoods that keep the rows pad them to a power of two, so that similar sizes share a compiled program."""

import numpy as np


def padded_length(n: int) -> int:
    return max(128, 1 << (n - 1).bit_length())


def pad(array: np.ndarray, value: float = 0) -> np.ndarray:
    """Pad the last axis, which runs over the rows."""
    n = array.shape[-1]
    return np.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, padded_length(n) - n)], constant_values=value)
