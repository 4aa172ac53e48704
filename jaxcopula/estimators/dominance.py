"""Counting the points below and to the left of a corner, without a table of all corners."""

import numpy as np


class DominanceCounter:
    """A wavelet matrix over n integers in [0, n): O(log n) time per count, and about 2 n log2(n) bits.

    Level by level, from the highest bit down, the values are stably split by that bit. A range of positions
    stays a range through every split, so a count follows one range along the bits of its bound.
    """

    def __init__(self, values: np.ndarray) -> None:
        self._levels = []
        for bit in reversed(range(len(values).bit_length())):
            clear = (values >> bit) & 1 == 0
            words = np.packbits(np.pad(clear, (0, 64 - len(values) % 64)), bitorder="little").view("<u8")
            self._levels.append((bit, words, np.append(0, np.cumsum(np.bitwise_count(words), dtype=np.int64))))
            values = np.concatenate([values[clear], values[~clear]])

    def count(self, stop: np.ndarray, bound: np.ndarray) -> np.ndarray:
        """How many of values[:stop] are below `bound`, for arrays in [0, n] that broadcast together."""
        stop, bound = np.broadcast_arrays(stop, bound)
        ends, total = np.stack([np.zeros_like(stop), stop]), np.zeros_like(stop)
        for bit, words, before in self._levels:
            word, mask = ends >> 6, (np.uint64(1) << (ends & 63).astype(np.uint64)) - np.uint64(1)
            clear = before[word] + np.bitwise_count(words[word] & mask)
            larger = (bound >> bit) & 1
            total += larger * (clear[1] - clear[0])
            ends = np.where(larger, before[-1] + ends - clear, clear)
        return total
