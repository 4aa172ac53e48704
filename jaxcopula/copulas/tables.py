"""From any copulas, and perturbations of their log densities, to tables of weights on a basis."""

from collections.abc import Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxcopula._core.dispatch import branch, in_jax, laid_out, xp
from jaxcopula.copulas.base import Copula
from jaxcopula.copulas.bases import Basis, DeepSplines, Indicator
from jaxcopula.copulas.foreign import cell_masses
from jaxcopula.copulas.sinkhorn import Numbers, column_sums, rescale, row_sums

LOG_RANGE = 30.0  # of a perturbation, below a row's and a column's largest entry, so that scaling is well conditioned
_LEAST_LOG_DENSITY = -230.0  # so that products of two weights are normal numbers, and so quick


class _Grid(NamedTuple):
    nodes: np.ndarray  # where a density is read
    areas: np.ndarray
    per_mass: np.ndarray  # (size, size) the reciprocal of each row's mass
    gaps: np.ndarray  # (size, size) from each row's knot to the next, and 0 for the last


@cache
def _grid(basis: DeepSplines) -> _Grid:
    # Half way from each knot to its spline's mean, the masses are a quadrature rule of the fourth order.
    nodes, ones = (basis.knots + basis.means) / 2, np.ones(basis.size)
    gaps = np.append(np.diff(basis.knots), 0)
    return _Grid(nodes, np.outer(basis.masses, basis.masses), np.outer(1 / basis.masses, ones), np.outer(gaps, ones))


def nodes(basis: DeepSplines) -> np.ndarray:
    return _grid(basis).nodes


class Unsharpened(NamedTuple):
    """A stack of tables as they are read from their copulas."""

    weights: np.ndarray
    blur: np.ndarray  # (k, 1, 1) the variance that splines would add to each, in squared cell widths


def family_weights(members: Sequence[Copula], basis: DeepSplines) -> np.ndarray:
    """The weights (members, size, size) that stand for some members of one family. Their margins are nearly right."""
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        read = _at_nodes(type(members[0])._log_densities(members, nodes(basis)), basis)
    for place, copula in enumerate(members):
        if copula._has_hidden_ridge:
            read.weights[place], read.blur[place] = _in_cells(copula, read.weights[place], basis)
    return sharpened(read, basis)


def traced_weights(copula: Copula, basis: DeepSplines) -> Unsharpened:
    """The first half of that, for one member of a family whose parameters are traced."""
    logs = copula._logpdf_on_grid(nodes(basis))
    read = _at_nodes(xp.broadcast_to(logs, (1, basis.size, basis.size)), basis)
    return branch(copula._has_hidden_ridge, lambda: _in_cells(copula, read.weights, basis), lambda: read)


def _at_nodes(log_densities: np.ndarray, basis: DeepSplines) -> Unsharpened:
    weights = xp.exp(xp.fmax(log_densities, _LEAST_LOG_DENSITY))
    weights *= _grid(basis).areas[None]
    return Unsharpened(weights, np.full((len(weights), 1, 1), 1 / 12))


def _in_cells(copula: Copula, at_nodes: np.ndarray, basis: DeepSplines) -> Unsharpened:
    """Its masses, except where rounding swamps them."""
    masses = cell_masses(copula, basis.cell_edges, basis.cell_edges).reshape(at_nodes.shape)
    return Unsharpened(xp.where(masses > 1e-13, masses, xp.minimum(at_nodes, 1e-13)), np.full((1, 1, 1), 1 / 8))


def sharpened(read: Unsharpened, basis: DeepSplines) -> np.ndarray:
    grid, (weights, blur), ones = _grid(basis), read, np.ones((1, basis.size))
    # A ridge that is narrower than a cell is overrated at the nodes.
    rows, columns = (xp.sqrt(basis.masses[None] / sums(weights, ones)) for sums in (row_sums, column_sums))
    weights = _sharpen(rescale(weights, rows, columns), grid.per_mass, grid.gaps, blur, stride=basis.size)
    return _sharpen(weights, grid.per_mass.T, grid.gaps.T, blur, stride=1)


def _sharpen(weights: np.ndarray, per_mass: np.ndarray, gaps: np.ndarray, blur: np.ndarray, stride: int) -> np.ndarray:
    """Undo the blur that splines add along one axis, by diffusing backwards. No entry gives away all that it has.

    Neighbours are `stride` apart in the flat stack, which NumPy runs through fastest. Where a row ends, the gap is 0.
    """
    heights = laid_out(weights * np.ascontiguousarray(per_mass)[None]).reshape(-1)
    next_ones = xp.roll(heights, -stride)
    flows = xp.maximum(xp.minimum(next_ones - heights, 3 * heights), -3 * next_ones).reshape(weights.shape)
    flows *= np.ascontiguousarray(gaps)[None]
    flows = laid_out(flows * blur)
    weights -= flows
    weights += xp.roll(flows, stride)
    return weights


def perturbed(tables: Numbers, log_factors: Numbers) -> Numbers:
    """`tables` times exp(`log_factors`), for Sinkhorn scaling. NumPy's arrays are overwritten.

    The scaling undoes any factor for a row or a column, so those are taken out before the range is bounded.
    """
    if in_jax(log_factors) or max(log_factors.max(), -log_factors.min()) > LOG_RANGE / 4:
        log_factors -= log_factors.max(-1, keepdims=True)
        log_factors -= log_factors.max(-2, keepdims=True)
        log_factors = xp.maximum(log_factors, -LOG_RANGE)  # type: ignore[assignment]
    tables *= jnp.exp(log_factors) if in_jax(log_factors) else np.exp(log_factors, out=log_factors)  # type: ignore
    return tables


@lru_cache(maxsize=64)
def fine_cells(basis: Basis) -> tuple[np.ndarray, np.ndarray]:
    """For what has no closed form: symmetric edges that crowd toward 0 and 1, and the basis's masses between them."""
    edges = (basis if isinstance(basis, DeepSplines) else DeepSplines(73)).knots
    if isinstance(basis, Indicator):
        own = basis.edges
        edges = np.union1d(edges[np.abs(edges[:, None] - own[1:-1]).min(1, initial=1) > 1e-6], own)
    return edges, basis.in_spans(edges)
