"""Weighted rows that stand for each draw's joint law, far into every tail.

The rows are a lattice rule in the first column's probability and the second's given the first. Over half of the nodes
lie in the tails, and their weights undo that. Each draw shifts the lattice, so the small errors cancel in an estimate.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from jaxcopula.answers.cells import cells_of
from jaxcopula.answers.questions import Fitted
from jaxcopula.arrays import evenly
from jaxcopula.copulas.bases import Basis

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

    x: np.ndarray
    y: np.ndarray
    weights: np.ndarray


@lru_cache(maxsize=16)
def rule(depth: int) -> Rule:
    """One whose nodes are dense out to the log odds `depth`, and thin out slowly from there."""
    log_odds = np.linspace(-_REACH, _REACH, 4001)
    plateau = np.exp(-0.2 * np.maximum(np.abs(log_odds) - depth, 0))
    shares = np.cumsum(plateau) - (plateau + plateau[0]) / 2
    cdf = 0.4 * special.expit(log_odds) + 0.6 * shares / shares[-1]
    places = special.expit(np.interp(np.linspace(0, 1, 2 * NODES + 1), cdf, log_odds))
    return Rule(places[1::2], np.diff(np.concatenate([[0], places[2:-1:2], [1]])), places[2:-1:2])


def used_draws(post: Fitted) -> np.ndarray:
    return evenly(post.copula_draws.count, MOST_DRAWS)


def over_draws(post: Fitted, function: Callable[[Rows], np.ndarray], depth: int, only: int | None) -> np.ndarray:
    """`function` of each of the `used_draws`. If it reads `only` one column, the rows need no copula."""
    chosen, used, order = rule(depth), used_draws(post), np.arange(NODES)
    fixed = [None if margin.varies else margin.quantile(chosen.nodes, used[:1]) for margin in post.scales]

    def values(axis: int, draw: int) -> np.ndarray:
        known = fixed[axis]
        return post.scales[axis].quantile(chosen.nodes, np.array(draw)) if known is None else known

    if only is not None:
        columns = (values(only, draw) for draw in used.tolist())
        return np.array([function(Rows(column, column, chosen.weights)) for column in columns])

    results = {}

    def of_stack(basis: Basis, mass: np.ndarray, draws: np.ndarray) -> np.ndarray:
        cells, wanted = cells_of(basis), np.isin(draws, used)
        row = np.searchsorted(cells.edges[1:-1], chosen.nodes)
        for masses, draw in zip(cells.masses(mass[wanted]), draws[wanted].tolist(), strict=True):
            partner = (STRIDE * order + 2584 * draw + draw**2) % NODES
            v = _conditional_quantile(masses, cells.edges, row, chosen.nodes[partner])
            weights = chosen.weights * chosen.weights[partner]
            y = values(1, draw)[np.searchsorted(chosen.bounds, v)]
            results[draw] = function(Rows(values(0, draw), y, weights / weights.sum()))
        return draws

    post.copula_draws.evaluate(of_stack, np.arange(post.copula_draws.count))
    return np.array([results[draw] for draw in used.tolist()])


def _conditional_quantile(masses: np.ndarray, edges: np.ndarray, row: np.ndarray, q: np.ndarray) -> np.ndarray:
    """Lifting each row's cdf above the last makes one increasing function, which one interpolation inverts."""
    cdfs = np.pad(masses.cumsum(1), ((0, 0), (1, 0)))
    lifted = cdfs / cdfs[:, -1:] + 2 * np.arange(len(masses))[:, None]
    return np.interp(q + 2 * row, lifted.ravel(), np.tile(edges, len(masses)))
