"""Kendall's hazard scenario (Salvadori, De Michele & Durante 2011): a row that lies beyond a level curve of the copula.

The curves are those of the chance that either column is exceeded, which is 1 - C(u, v) for two upper tails.
"""

from collections.abc import Sequence

import numpy as np

from jaxcopula.copulas.bases import Basis
from jaxcopula.copulas.tables import fine_cells

_LEVELS = np.linspace(-28, 0, 1401)  # logs of the chance of either


def curves(basis: Basis, mass: np.ndarray, uppers: Sequence[bool]) -> np.ndarray:
    """For each of a stack of tables, the chance of a row beyond the curve of each level."""
    edges, shares = fine_cells(basis)
    from_corner = (shares @ mass @ shares.T)[:, :: -1 if uppers[0] else 1, :: -1 if uppers[1] else 1]
    return np.array([_refined(masses, edges) for masses in from_corner])


def chance(either: np.ndarray, curve: np.ndarray) -> np.ndarray:
    """From the chance of `either` (draws, questions), and those draws' rows of `curves`."""
    place = np.log(np.maximum(either, np.exp(_LEVELS[0])))
    place *= (len(_LEVELS) - 1.000001) / -_LEVELS[0]
    place += len(_LEVELS) * np.arange(1, len(curve) + 1)[:, None] - 1.000001  # in the flat `curve`
    cell, flat = place.astype(int), curve.ravel()
    return np.minimum(flat.take(cell) + np.diff(flat).take(cell) * (place - cell), either)


def _refined(masses: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Richardson's extrapolation from cells twice as wide, which takes a few percent of error down to one."""
    starts = np.arange(0, len(masses), 2)
    merged = np.add.reduceat(np.add.reduceat(masses, starts, 0), starts, 1)
    fine, coarse = _curve(masses, edges), _curve(merged, np.append(edges[starts], 1))
    return np.exp(np.minimum(fine + np.clip((fine - coarse) / 3, -0.1, 0.1), 0))


def _curve(masses: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Its log, for the lower corner. Each level curve is taken through a node of the diagonal, and split there.

    Either half then crosses every strip of cells that it meets at a good angle, so the midpoint rule is accurate.
    """
    both = masses.cumsum(0).cumsum(1)
    levels = np.log(np.minimum(2 * edges[1:] - np.diagonal(both), 1))
    total = _half(masses, edges, levels) + _half(masses.T, edges, levels) - np.diagonal(both)
    useful = levels < -1e-9
    levels, logs = levels[useful], np.log(np.maximum(total[useful], 1e-300))
    # Beyond the cells, the chance falls as it does under independence.
    return np.interp(_LEVELS, [levels[0] - 30, *levels, 0], [logs[0] - 60, *logs, 0])


def _half(masses: np.ndarray, edges: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """For each k, the mass in the first k + 1 rows of cells that lies inside the k-th curve."""
    along = np.maximum(masses.cumsum(1), 1e-300)
    either = (edges[:-1, None] + edges[1:, None]) / 2 + edges[None, 1:] - (along.cumsum(0) - along / 2)
    lift = 100 * np.arange(len(masses))[:, None]  # so that one interpolation serves all the rows
    inside = np.interp(levels[None] + lift, (np.log(either) + lift).ravel(), np.log(along).ravel())
    return np.triu(np.exp(inside)).sum(0)
