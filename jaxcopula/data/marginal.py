"""One column's empirical distribution, with weights and censoring: Kaplan and Meier's estimate, or Turnbull's.

Its cells are the distinct values that were seen exactly, with one more at each end for whatever lies beyond them.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from jaxcopula.data.design import LEFT, RIGHT, Design

_MOST_STEPS = 1000


@dataclass(frozen=True, eq=False)
class Marginal:
    """Arrays over the rows that have a value.

    Attributes
    ----------
    column, flags : the values as given, and how each is censored
    counts, masses : how many rows each stands for, and what those weigh together
    """

    column: np.ndarray
    flags: np.ndarray
    counts: np.ndarray
    masses: np.ndarray

    @classmethod
    def of(cls, rows: np.ndarray, design: Design, axis: int) -> Self:
        n, present = len(rows), ~np.isnan(rows[:, axis])
        counts, masses = design.counts(n)[present], design.masses(n)[present]
        flags = design.flags(*rows.shape)[present, axis]
        return cls(
            rows[present, axis], flags, counts, masses * (counts.sum() / masses.sum()) if len(counts) else masses
        )

    def mirrored(self) -> "Marginal":
        return Marginal(-self.column, -self.flags, self.counts, self.masses)

    @cached_property
    def total(self) -> float:
        return float(self.counts.sum())

    @cached_property
    def values(self) -> np.ndarray:
        return np.unique(self.column[self.flags == 0])

    @cached_property
    def limits(self) -> tuple[float, float]:
        """As far as a value is known to reach."""
        return float(self.column[self.flags != RIGHT].min()), float(self.column[self.flags != LEFT].max())

    @cached_property
    def cells(self) -> np.ndarray:
        """Each row's cell or, if it is censored, the nearest in which its value may lie."""
        reached = np.searchsorted(self.values, self.column, "right")
        if not self.flags.any():
            return reached
        return np.where(self.flags == LEFT, np.searchsorted(self.values, self.column), reached + (self.flags == RIGHT))

    @cached_property
    def rows(self) -> np.ndarray:
        """How many have each of the `values` exactly."""
        return self._by_cell(self.counts, 0)[1:-1]

    @cached_property
    def tallies(self) -> np.ndarray:
        """(3, cells): the weight of the exact, the right-censored and the left-censored rows."""
        return np.array([self._by_cell(self.masses, flag) for flag in (0, RIGHT, LEFT)])

    @cached_property
    def pmf(self) -> np.ndarray:
        """The mass of each cell, out of the `total`."""
        return self.total * product_limit(*self.tallies) if self.flags.any() else self.tallies[0]

    @cached_property
    def ranks(self) -> np.ndarray:
        """The mass below the first value, and then up to each. Without a design, these are ranks."""
        return self.pmf[:-1].cumsum()

    def intervals(self) -> tuple[np.ndarray, np.ndarray]:
        """Where each row lies among the `ranks`."""
        bounds = np.concatenate([[0], self.ranks, [self.total]])
        low, high = bounds[self.cells], bounds[self.cells + 1]
        return np.where(self.flags == LEFT, 0, low), np.where(self.flags == RIGHT, self.total, high)

    def scores(self) -> np.ndarray:
        """The middle of each row's interval, strictly between 0 and 1."""
        low, high = self.intervals()
        return (low + high + 1) / (2 * (self.total + 1))

    def _by_cell(self, amounts: np.ndarray, flag: int) -> np.ndarray:
        return np.bincount(self.cells, amounts * (self.flags == flag), len(self.values) + 2)


def product_limit(exact: np.ndarray, right: np.ndarray, left: np.ndarray, settled: float = 1e-6) -> np.ndarray:
    """The likeliest probabilities of the cells along the last axis, from the weights of the three kinds of row.

    With both kinds of censoring they are found by iteration, until a step moves the cdf by less than `settled`.
    """
    if left.any() and right.any():
        return _self_consistent(exact, right, left, settled)
    if left.any():
        return product_limit(exact[..., ::-1], left[..., ::-1], right)[..., ::-1]
    at_risk = _from_here_on(exact + right) - right
    hazard = np.minimum(np.divide(exact, at_risk, out=np.zeros_like(exact), where=at_risk > 0), 1)
    hazard[..., -1] = 1
    surviving = np.ones_like(hazard)
    surviving[..., 1:] = np.cumprod(1 - hazard[..., :-1], axis=-1)
    return hazard * surviving


def spread_upward(right: np.ndarray, pmf: np.ndarray) -> np.ndarray:
    """The weight that each cell can expect of right-censored rows, under `pmf`."""
    return pmf * (right / np.maximum(_from_here_on(pmf), 1e-200)).cumsum(-1)


def spread_downward(left: np.ndarray, pmf: np.ndarray) -> np.ndarray:
    return spread_upward(left[..., ::-1], pmf[..., ::-1])[..., ::-1]


def cuts_at(rows: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """Places to cut distinct values that have so many `rows`: both ends, and those of the tie at each of `ranks`."""
    reached = rows.cumsum()
    after = np.searchsorted(reached, np.clip(np.round(ranks), 1, reached[-1])) + 1
    return np.unique(np.concatenate([[0, len(rows)], after[rows[after - 1] > 1] - 1, after]))


def _self_consistent(exact: np.ndarray, right: np.ndarray, left: np.ndarray, settled: float) -> np.ndarray:
    total = (exact + right + left).sum(-1, keepdims=True)
    pmf = (product_limit(exact + left, right, 0 * left) + product_limit(exact + right, 0 * right, left)) / 2
    for _ in range(_MOST_STEPS):
        pmf, before = (exact + spread_upward(right, pmf) + spread_downward(left, pmf)) / total, pmf
        if np.abs((pmf - before).cumsum(-1)).max() < settled:
            break
    return pmf


def _from_here_on(amounts: np.ndarray) -> np.ndarray:
    return amounts[..., ::-1].cumsum(-1)[..., ::-1]
