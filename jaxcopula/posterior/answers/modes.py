"""The modes of the density along a path of rays, among which a design event is chosen."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from jaxcopula.posterior.answers.isolines import Rays

# In the log density: how far a mode's top reaches down, the valley that parts two modes, how far below the highest one
# still counts, and within what two are tied.
_TOP, _VALLEY, _LESSER, _TIED = 0.15, np.log(1.5), np.log(3), np.log(1.5)
_FLOOR = -50.0  # below the highest, at which a log density counts as none
_SLIGHT = 0.03  # of the heaviest mode's probability


class Mode(NamedTuple):
    offsets: np.ndarray
    height: float  # its log density
    at_end: bool


class Profile(NamedTuple):
    """The density along a path of rays."""

    offsets: np.ndarray
    heights: np.ndarray  # its logarithm in the data's units, and -inf where no design event may lie
    slight: np.ndarray  # where that is so for want of probability
    steps: np.ndarray  # whether a tied column changes its level from each ray to the next

    @classmethod
    def of(cls, rays: Rays, along: np.ndarray, offsets: np.ndarray, valid: np.ndarray) -> "Profile":
        """Without the modes that hold next to no probability, as where a margin's density soars toward a bound."""
        heights, in_rays = (np.where(valid, logs, -np.inf) for logs in rays.log_densities(along, offsets))
        slight = np.zeros(len(heights), bool)
        if len(peaks := _peaks_of(heights, _VALLEY)) > 1:
            valleys = [first + heights[first:second].argmin() for first, second in pairwise(peaks)]
            basins = np.searchsorted(valleys, np.arange(len(heights)))
            masses = np.bincount(basins, np.exp(in_rays - in_rays.max()) * _widths(offsets))
            slight = masses[basins] < _SLIGHT * masses.max()
        return cls(offsets, np.where(slight, -np.inf, heights), slight, rays.steps(along, offsets))

    def modes(self) -> list[Mode]:
        """Each lies at the centre of its top, which noise moves less than the highest point."""
        padded, widths, found = _padded(self.heights), _widths(self.offsets), []
        for peak in self._separate_peaks() + 1:
            valleys = np.flatnonzero(padded <= padded[peak] - _depth(padded[peak]))
            before, after = valleys[valleys < peak].max(), valleys[valleys > peak].min()
            own, top = slice(before, after - 1), np.maximum(padded[before + 1 : after] - (padded[peak] - _TOP), 0)
            at_end = (top[[0, -1]] > 0) & (padded[[before, after]] <= _FLOOR)
            centre = np.average(self.offsets[own], axis=0, weights=top * widths[own])
            found.append(Mode(centre, self.heights[peak - 1], bool(at_end.any())))
        return found

    def _separate_peaks(self) -> np.ndarray:
        """Ties make the line a staircase, with a tooth on each step. So a valley must be deep without those jumps."""
        levels, kept = _padded(self.heights)[1:-1], list[int]()
        jumps = self.steps | (np.minimum(levels[:-1], levels[1:]) <= _FLOOR)  # an atom leaves a hole
        gradual = np.append(0, np.where(jumps, 0, np.diff(levels)).cumsum())

        def parted(peak: int, higher: int) -> bool:
            return len(_prominent(-gradual[min(peak, higher) : max(peak, higher) + 1], _depth(levels[peak]))) > 0

        for peak in sorted(_peaks_of(self.heights, _VALLEY - _TOP), key=lambda peak: -levels[peak]):
            if levels[peak] >= -_LESSER and all(parted(peak, higher) for higher in kept):
                kept.append(peak)
        return np.sort(kept).astype(int)


def _padded(heights: np.ndarray) -> np.ndarray:
    """Less the highest, and with the floor beyond each end."""
    top = heights.max() if np.isfinite(heights).any() else 0
    return np.pad(np.maximum(heights - top, _FLOOR), 1, constant_values=_FLOOR)


def _depth(level: float) -> float:
    """Of the valleys that bound a peak. Those of a near tie count from the highest, or noise would hide one of two."""
    return _VALLEY + level * (level > -_TOP)


def _peaks_of(heights: np.ndarray, depth: float) -> np.ndarray:
    return _prominent(_padded(heights), depth) - 1


def _prominent(values: np.ndarray, depth: float) -> np.ndarray:
    from scipy.signal import find_peaks  # slow to load

    # The slight tilt leaves one peak of several that are level, as ties make them.
    return find_peaks(values + 1e-9 * np.arange(len(values)), prominence=depth)[0]


def _widths(offsets: np.ndarray) -> np.ndarray:
    return np.linalg.norm(np.gradient(offsets, axis=0), axis=1) + 1e-12


def preferred_first(modes: list[Mode]) -> list[Mode]:
    """Of those that are about as high as the highest, the one at which the columns are most alike in rarity leads."""
    highest = max(mode.height for mode in modes)

    def order(mode: Mode) -> tuple[bool, bool, float]:
        """The lean toward the first column decides between mirror images."""
        return mode.height < highest - _TIED, mode.at_end, np.ptp(mode.offsets) - 0.3 * mode.offsets[0]

    return sorted(modes, key=order)
