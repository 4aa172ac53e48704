"""Running moments of half chains, which give means, errors and R-hat without the draws."""

from typing import NamedTuple

import numpy as np


class Moments(NamedTuple):
    """Sums over the half chains of each data set; the first axis runs over data sets."""

    halves: int
    draws: int
    total: np.ndarray
    square: np.ndarray
    between: np.ndarray  # of a half's length times its squared mean

    @classmethod
    def of_half(cls, total: np.ndarray, square: np.ndarray, length: int) -> "Moments":
        """From sums of shape (data sets, chains, ...) over `length` draws."""
        chains = total.shape[1]
        return cls(chains, chains * length, total.sum(1), square.sum(1), (total**2).sum(1) / length)

    def merge(self, other: "Moments") -> "Moments":
        return Moments._make(a + b for a, b in zip(self, other, strict=True))  # type: ignore[operator]

    def mean(self) -> np.ndarray:
        return self.total / self.draws

    def sd(self) -> np.ndarray:
        return np.sqrt(self._spread(self.square, self.draws))

    def mcse(self) -> np.ndarray:
        """The error of the mean, from the spread of the half chains' means."""
        return np.sqrt(self._spread(self.between, self.halves) / self.draws)

    def rhat(self) -> np.ndarray:
        """The largest split R-hat of each data set; NaN where the chains are too short to have one."""
        if self.draws < 2 * self.halves:
            return np.full(len(self.total), np.nan)
        length = self.draws / self.halves
        within = np.maximum(self.square - self.between, 0) / (self.draws - self.halves)
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = np.where(within > 0, self._spread(self.between, self.halves) / within, np.inf)
        return np.sqrt((length - 1 + ratio.reshape(len(ratio), -1).max(1)) / length)

    def _spread(self, squares: np.ndarray, count: int) -> np.ndarray:
        return np.maximum(squares - self.total**2 / self.draws, 0) / (count - 1 or np.nan)


class Tally(NamedTuple):
    """All that is summed over some chains of some data sets."""

    matrix: Moments
    monitor: Moments
    sums: dict[str, np.ndarray]

    def merge(self, other: "Tally") -> "Tally":
        sums = {name: value + other.sums[name] for name, value in self.sums.items()}
        return Tally(self.matrix.merge(other.matrix), self.monitor.merge(other.monitor), sums)

    def finish(self, steps: int) -> dict[str, np.ndarray]:
        """The running results, once each data set's chains have taken `steps` between them."""
        values = {"mean": self.matrix.mean(), "sd": self.matrix.sd(), "mcse": self.matrix.mcse()}
        values |= {"rhat": self.monitor.rhat(), "acceptance": self.sums["accepted"] / steps}
        values["doubt"] = self.sums.get("doubts", 0 * self.sums["accepted"][:, None]).max(1) / self.matrix.draws
        if "statistic" in self.sums:
            values["statistic"] = self.sums["statistic"] / self.matrix.draws
        return values
