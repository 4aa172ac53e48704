"""Weighted rows that stand for each draw's joint law, far into every tail.

The rows are a lattice rule in the first column's probability and the second's given the first. Over half of the nodes
lie in the tails, and their weights undo that. Each draw shifts the lattice, so the small errors cancel in an estimate.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np
from scipy import special

from jaxcopula.answers.cells import cells_of
from jaxcopula.answers.questions import Fitted, Scaled
from jaxcopula.answers.sides import beyond, mass_beyond
from jaxcopula.arrays import evenly
from jaxcopula.copulas.bases import Basis
from jaxcopula.draws import corners
from jaxcopula.margins.base import Margin

NODES, STRIDE = 6765, 4181  # Fibonacci numbers, which make the most even lattice
MOST_DRAWS = 1000
_REACH = 31  # in log odds: as near to 1 as a float still has digits


class Rule(NamedTuple):
    """For integrals over (0, 1)."""

    nodes: np.ndarray
    weights: np.ndarray
    bounds: np.ndarray  # between the nodes


class Rows(NamedTuple):
    """Those of one draw. Where a margin ends with the data, the values beyond are infinite."""

    columns: np.ndarray  # (columns, rows)
    weights: np.ndarray


Corner = dict[int, bool]  # for some columns, whether it lies at the upper end
Functional = Callable[[Rows], np.ndarray]  # whose first entry is the answer, and the others checks on it


class Law(Scaled, Protocol):
    """The joint law of some columns under each draw, as risk measures need it."""

    @property
    def count(self) -> int:
        """Of the draws."""

    def over_draws(self, function: Functional, depth: int) -> np.ndarray:
        """`function` of each of the `used_draws`, whose rows are dense out to the log odds `depth`."""

    def corner_masses(self, corner: Corner, sizes: np.ndarray) -> np.ndarray:
        """(draws, sizes): the chance that each of those columns is within each size of its end."""

    def check_reach(self, tails: np.ndarray) -> None:
        """Warn if the copula cannot be trusted this near to a corner."""


@lru_cache(maxsize=16)
def rule(depth: int) -> Rule:
    """One whose nodes are dense out to the log odds `depth`, and thin out slowly from there."""
    log_odds = np.linspace(-_REACH, _REACH, 4001)
    plateau = np.exp(-0.2 * np.maximum(np.abs(log_odds) - depth, 0))
    shares = np.cumsum(plateau) - (plateau + plateau[0]) / 2
    cdf = 0.4 * special.expit(log_odds) + 0.6 * shares / shares[-1]
    places = special.expit(np.interp(np.linspace(0, 1, 2 * NODES + 1), cdf, log_odds))
    return Rule(places[1::2], np.diff(np.concatenate([[0], places[2:-1:2], [1]])), places[2:-1:2])


def used_draws(law: Law) -> np.ndarray:
    return evenly(law.count, MOST_DRAWS)


def over_draws(law: Law, function: Functional, depth: int, only: int | None) -> np.ndarray:
    """`function` of each of the `used_draws`. If it reads `only` one column, the rows need no copula."""
    if only is None:
        return law.over_draws(function, depth)
    chosen, shape = rule(depth), (len(law.names), NODES)
    columns = map(_values_at(law.scales[only], chosen.nodes), used_draws(law).tolist())
    return np.array([function(Rows(np.broadcast_to(column, shape), chosen.weights)) for column in columns])


class PairLaw:
    """That of a fit of two columns."""

    def __init__(self, post: Fitted) -> None:
        self.names, self.scales, self._draws = post.names, post.scales, post.copula_draws

    @property
    def count(self) -> int:
        return self._draws.count

    def over_draws(self, function: Functional, depth: int) -> np.ndarray:
        chosen, used, order = rule(depth), used_draws(self), np.arange(NODES)
        first, second = (_values_at(margin, chosen.nodes) for margin in self.scales)
        results = {}

        def of_stack(basis: Basis, mass: np.ndarray, draws: np.ndarray) -> np.ndarray:
            cells, wanted = cells_of(basis), np.isin(draws, used)
            row = np.searchsorted(cells.edges[1:-1], chosen.nodes)
            for masses, draw in zip(cells.masses(mass[wanted]), draws[wanted].tolist(), strict=True):
                partner = (STRIDE * order + 2584 * draw + draw**2) % NODES
                v = _conditional_quantile(masses, cells.edges, row, chosen.nodes[partner])
                weights = chosen.weights * chosen.weights[partner]
                columns = np.array([first(draw), second(draw)[np.searchsorted(chosen.bounds, v)]])
                results[draw] = function(Rows(columns, weights / weights.sum()))
            return draws

        self._draws.evaluate(of_stack, np.arange(self.count))
        return np.array([results[draw] for draw in used.tolist()])

    def corner_masses(self, corner: Corner, sizes: np.ndarray) -> np.ndarray:
        def masses(basis: Basis, mass: np.ndarray) -> np.ndarray:
            rows, columns = (mass_beyond(basis, beyond(sizes, corner[axis]), corner[axis]) for axis in (0, 1))
            return (rows @ mass * columns).sum(-1)

        return self._draws.evaluate(masses).reshape(-1, len(sizes))

    def check_reach(self, tails: np.ndarray) -> None:
        corners.check_points(self._draws, tails, tails)


def _values_at(margin: Margin, nodes: np.ndarray) -> Callable[[int], np.ndarray]:
    """From a draw to the margin's quantiles."""
    fixed = None if margin.varies else margin.quantile(nodes, np.array(0))
    return lambda draw: margin.quantile(nodes, np.array(draw)) if fixed is None else fixed


def _conditional_quantile(masses: np.ndarray, edges: np.ndarray, row: np.ndarray, q: np.ndarray) -> np.ndarray:
    """Lifting each row's cdf above the last makes one increasing function, which one interpolation inverts."""
    cdfs = np.pad(masses.cumsum(1), ((0, 0), (1, 0)))
    lifted = cdfs / cdfs[:, -1:] + 2 * np.arange(len(masses))[:, None]
    return np.interp(q + 2 * row, lifted.ravel(), np.tile(edges, len(masses)))
