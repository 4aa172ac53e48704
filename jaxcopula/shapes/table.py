"""From parametric copulas and deviations to exact copulas on the deep basis. Tables come in stacks, (k, size, size)."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from jaxcopula.families import Family, GaussianDiamond, Tawn
from jaxcopula.shapes.basis import DeepHats

LOG_RANGE = 30.0  # of a deviation, below a row's and a column's largest entry; keeps the balance well conditioned
_LEAST_LOG_DENSITY = -230.0  # so that products of two weights are normal numbers, and so quick
_MOST_STEPS = 200


class _Grid(NamedTuple):
    nodes: np.ndarray  # where a density is read
    areas: np.ndarray
    per_mass: np.ndarray  # (size, size) the reciprocal of each row's mass
    gaps: np.ndarray  # (size, size) from each row's knot to the next, and 0 for the last


@cache
def _grid(basis: DeepHats) -> _Grid:
    # Half way from each knot to its hat's mean, the masses are a quadrature rule of the fourth order.
    nodes, ones = (basis.knots + basis.means) / 2, np.ones(basis.size)
    gaps = np.append(np.diff(basis.knots), 0)
    return _Grid(nodes, np.outer(basis.masses, basis.masses), np.outer(1 / basis.masses, ones), np.outer(gaps, ones))


def nodes(basis: DeepHats) -> np.ndarray:
    return _grid(basis).nodes


def shape_weights(members: Sequence[Family], basis: DeepHats) -> np.ndarray:
    """The mixture weights that stand for some members of one family. Their margins are nearly right."""
    grid, ones = _grid(basis), np.ones(basis.size)
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        weights = type(members[0])._log_densities(members, grid.nodes)
    np.exp(np.fmax(weights, _LEAST_LOG_DENSITY, out=weights), out=weights)
    weights *= grid.areas
    blur = np.full((len(members), 1, 1), 1 / 12)
    for place, copula in enumerate(members):
        # A ridge off the diagonals could pass between the nodes unseen.
        if isinstance(copula, GaussianDiamond) or (isinstance(copula, Tawn) and copula.theta > 4):
            masses = np.diff(np.diff(copula.cdf_grid(basis.cell_edges, basis.cell_edges), axis=0), axis=1)
            weights[place], blur[place] = np.where(masses > 1e-13, masses, np.minimum(weights[place], 1e-13)), 1 / 8
    # A ridge that is narrower than a cell is overrated at the nodes.
    _scale(weights, np.sqrt(basis.masses / (weights @ ones)), np.sqrt(basis.masses / (ones @ weights)))
    _sharpen(weights, grid.per_mass, grid.gaps, blur, stride=basis.size)
    _sharpen(weights, grid.per_mass.T, grid.gaps.T, blur, stride=1)
    return weights


def _sharpen(weights: np.ndarray, per_mass: np.ndarray, gaps: np.ndarray, blur: np.ndarray, stride: int) -> None:
    """Undo the blur that hats add along one axis, by diffusing backwards. No entry gives away all that it has.

    Neighbours are `stride` apart in the flat stack, which NumPy runs through fastest. Where a row ends, the gap is 0.
    """
    flat = weights.reshape(-1)
    heights = (weights * np.ascontiguousarray(per_mass)).reshape(-1)
    flows = np.zeros_like(weights)
    flow = np.subtract(heights[stride:], heights[:-stride], out=flows.reshape(-1)[:-stride])
    heights *= 3
    np.minimum(flow, heights[:-stride], out=flow)
    np.maximum(flow, np.negative(heights, out=heights)[stride:], out=flow)
    flows *= np.ascontiguousarray(gaps)
    flows *= blur
    flat[:-stride] -= flow
    flat[stride:] += flow


def tilt(deviations: np.ndarray) -> np.ndarray:
    """The factors for deviations of the log density, up to factors for rows and columns. It overwrites them."""
    flat = deviations.reshape(len(deviations), -1)
    for place in np.flatnonzero(np.maximum(flat.max(1), -flat.min(1)) > LOG_RANGE / 4):
        lowered = deviations[place] - deviations[place].max(1, keepdims=True)
        deviations[place] = np.maximum(lowered - lowered.max(0, keepdims=True), -LOG_RANGE)
    return np.exp(deviations, out=deviations)


def balance(weights: np.ndarray, masses: np.ndarray) -> None:
    """Scale the rows and columns until each sums to its mass, to twelve digits however small."""

    def column_scales(rows: np.ndarray) -> np.ndarray:
        return masses / (rows[:, None] @ weights)[:, 0]

    def row_sums(columns: np.ndarray) -> np.ndarray:
        return (weights @ columns[..., None])[..., 0]

    rows = np.ones(weights.shape[:2])
    for _ in range(4):
        rows = masses / row_sums(column_scales(rows))
    root, factors, last = np.sqrt(masses), np.empty_like(weights), np.zeros(len(weights))
    for _ in range(_MOST_STEPS):
        columns = column_scales(rows)
        shares = rows * row_sums(columns) / masses
        errors = np.abs(shares - 1).max(1)
        if not len(open_ := np.flatnonzero(~(errors < 1e-12))):
            return _scale(weights, rows, columns)
        if len(stale := open_[errors[open_] > last[open_] / 8]):  # for the others, the last Newton matrix still serves
            scaled = weights[stale]
            _scale(scaled, rows[stale] / root, columns[stale] / root)
            factors[stale] = _newton_factors(scaled, shares[stale], root, errors[stale])
        gaps, steps = root * (1 - shares), np.zeros_like(rows)
        for place in open_.tolist():
            steps[place] = lapack.dpotrs(factors[place].T, gaps[place])[0]
        rows, last = rows * np.exp(np.clip(steps / root, -1.5, 1.5)), errors
    raise FloatingPointError("a draw of the smooth prior could not be balanced into a copula")


def _newton_factors(scaled: np.ndarray, shares: np.ndarray, root: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Cholesky's factors of the Hessians in the rows' log scales, damped as far as they are from balance."""
    hessians = scaled @ scaled.swapaxes(1, 2)
    np.subtract(np.outer(root, root), hessians, out=hessians)
    damping = 1e-11 + np.minimum(errors, 1) / 100
    hessians.reshape(len(scaled), -1)[:, :: len(root) + 1] += shares * (1 + damping[:, None])
    return np.linalg.cholesky(hessians)


def _scale(weights: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> None:
    weights *= rows[..., None]
    weights *= columns[:, None]
