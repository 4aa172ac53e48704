"""One column's empirical distribution, for any design: Kaplan and Meier's estimate, Turnbull's or Lynden-Bell's.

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
    entries, ratios : for truncated rows, those of their `Design`
    """

    column: np.ndarray
    flags: np.ndarray
    counts: np.ndarray
    masses: np.ndarray
    entries: np.ndarray | None = None
    ratios: np.ndarray | None = None

    @classmethod
    def of(cls, rows: np.ndarray, design: Design, axis: int) -> Self:
        n, present = len(rows), ~np.isnan(rows[:, axis])
        counts, masses = design.counts(n)[present], design.masses(n)[present]
        flags = design.flags(*rows.shape)[present, axis]
        entries, ratios = (None if x is None else x[present, axis] for x in (design.truncated, design.hazard_ratios))
        masses = masses * (counts.sum() / masses.sum()) if len(counts) else masses
        return cls(rows[present, axis], flags, counts, masses, entries, ratios)

    def untruncated(self) -> "Marginal":
        """Rows with the same distribution: the exact ones weighted, and one for all that censoring hides."""
        if self.entries is None:
            return self
        exact, hidden = self.flags == 0, int(self.pmf[-1] > 1e-9)
        masses = np.append(
            (self.masses * (self.pmf / np.maximum(self.tallies[0], 1e-300))[self.cells])[exact], [self.pmf[-1]] * hidden
        )
        counts = np.append(self.counts[exact], [1.0] * hidden)
        column, flags = (
            np.append(self.column[exact], [self.column.max()] * hidden),
            np.repeat([0, RIGHT], [exact.sum(), hidden]),
        )
        return Marginal(column, flags, counts, masses * (counts.sum() / masses.sum()))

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
        if self.entries is not None:
            # One more row at risk, while some have yet to enter, keeps a lone early value from taking all the mass.
            hazards = self.events / np.maximum(
                self.at_risk + (_from_here_on(self._entered) > self._entered + 1e-9), 1e-300
            )
            last = -2 + (self.tallies[1, -1] > 0)
            return self.total * _from_hazards(np.append(np.minimum(hazards[:last], 0.9), np.ones(-last)))
        return self.total * product_limit(*self.tallies) if self.flags.any() else self.tallies[0]

    @cached_property
    def at_risk(self) -> np.ndarray:
        """By cell, the weight of the truncated rows that had entered and not yet left."""
        exact, right, _ = self.tallies
        return np.maximum(_from_here_on(exact + right - self._entered) - right + self._entered, exact)

    @cached_property
    def events(self) -> np.ndarray:
        """By cell, the weight of the exact values over their hazard ratios."""
        return self._by_cell(self.masses if self.ratios is None else self.masses / self.ratios, 0)

    @cached_property
    def variance_factor(self) -> float:
        """Kish's design effect of the weights that truncation gives the exact values."""
        other = self.untruncated()
        masses, counts = other.masses[other.flags == 0], other.counts[other.flags == 0]
        return float((masses**2 / counts).sum() * counts.sum() / masses.sum() ** 2)

    @cached_property
    def _entered(self) -> np.ndarray:
        """The weight of the entries, each in the cell that a value censored there would have."""
        cells = np.searchsorted(self.values, -np.inf if self.entries is None else self.entries, "right") + 1
        return np.bincount(cells, self.masses, len(self.values) + 2)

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
    return _from_hazards(hazard)


def _from_hazards(hazard: np.ndarray) -> np.ndarray:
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
