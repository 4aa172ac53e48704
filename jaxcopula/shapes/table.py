"""From a parametric copula and a deviation to an exact copula on the deep basis."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from jaxcopula.families import Family, GaussianDiamond, Tawn
from jaxcopula.shapes.basis import DeepHats

LOG_RANGE = 30.0  # of a deviation, below a row's and a column's largest entry; keeps the balance well conditioned
_LEAST_LOG_DENSITY = -230.0  # so that products of two weights are normal numbers, and so quick
_MOST_STEPS = 200


class _Grid(NamedTuple):
    nodes: np.ndarray  # where a density is read
    areas: np.ndarray


@cache
def _grid(basis: DeepHats) -> _Grid:
    # Half way from each knot to its hat's mean, the masses are a quadrature rule of the fourth order.
    nodes = (basis.knots + basis.means) / 2
    return _Grid(nodes, np.outer(basis.masses, basis.masses))


def nodes(basis: DeepHats) -> np.ndarray:
    return _grid(basis).nodes


def shape_weights(copula: Family, basis: DeepHats) -> np.ndarray:
    """The mixture weights that stand for `copula`. Their margins are nearly right."""
    grid = _grid(basis)
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        log_density = copula._logpdf(grid.nodes[:, None], grid.nodes[None])
    weights = np.exp(np.fmax(log_density, _LEAST_LOG_DENSITY)) * grid.areas
    blur = 1 / 12
    # A ridge off the diagonals could pass between the nodes unseen.
    if isinstance(copula, GaussianDiamond) or (isinstance(copula, Tawn) and copula.theta > 4):
        masses = np.diff(np.diff(copula.cdf_grid(basis.cell_edges, basis.cell_edges), axis=0), axis=1)
        weights, blur = np.where(masses > 1e-13, masses, np.minimum(weights, 1e-13)), 1 / 8
    # A ridge that is narrower than a cell is overrated at the nodes.
    rows, columns = (np.sqrt(basis.masses / weights.sum(axis)) for axis in (1, 0))
    weights *= np.outer(rows, columns)
    return _sharpened(_sharpened(weights, basis, blur).T, basis, blur).T


def _sharpened(weights: np.ndarray, basis: DeepHats, blur: float) -> np.ndarray:
    """Undo the blur that hats add along the first axis, by diffusing backwards. No row gives away all that it has."""
    heights = weights / basis.masses[:, None]
    rise = heights[1:] - heights[:-1]
    heights *= 3
    flow = np.maximum(np.minimum(rise, heights[:-1]), -heights[1:])
    flow *= blur * np.diff(basis.knots)[:, None]
    weights[:-1] -= flow
    weights[1:] += flow
    return weights


def tilt(deviation: np.ndarray) -> np.ndarray:
    """The factor for a deviation of the log density, up to factors for rows and columns."""
    if np.abs(deviation).max() > LOG_RANGE / 4:
        deviation = deviation - deviation.max(1, keepdims=True)
        deviation = np.maximum(deviation - deviation.max(0, keepdims=True), -LOG_RANGE)
    return np.exp(deviation)


def balanced(weights: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """`weights` with its rows and columns scaled until each sums to its mass, to twelve digits however small."""
    rows = np.ones_like(masses)
    for _ in range(4):
        rows = masses / (weights @ (masses / (rows @ weights)))
    root, factor, last = np.sqrt(masses), None, 0.0
    for _ in range(_MOST_STEPS):
        columns = masses / (rows @ weights)
        sums = rows * (weights @ columns)
        error = np.abs(sums / masses - 1).max()
        if error < 1e-12:
            return weights * np.outer(rows, columns)
        if factor is None or error > last / 8:  # otherwise the last Newton matrix still serves
            factor = _newton_factor(weights * np.outer(rows / root, columns / root), sums / masses, root, error)
        step = lapack.dpotrs(factor, (masses - sums) / root)[0] / root
        rows, last = rows * np.exp(np.clip(step, -1.5, 1.5)), error
    raise FloatingPointError("a draw of the smooth prior could not be balanced into a copula")


def _newton_factor(scaled: np.ndarray, shares: np.ndarray, root: np.ndarray, error: float) -> np.ndarray:
    """Cholesky's factor of the Hessian in the rows' log scales, damped as far as they are from balance."""
    hessian = blas.dsyrk(-1.0, scaled.T, 1.0, np.outer(root, root).T, trans=True, overwrite_c=True)
    hessian.flat[:: len(root) + 1] += shares * (1 + 1e-11 + min(error, 1) / 100)
    return lapack.dpotrf(hessian, overwrite_a=True, clean=False)[0]
