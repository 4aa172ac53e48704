"""From any copulas, and perturbations of their log densities, to tables of weights on a basis."""

from collections.abc import Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxcopula._core.dispatch import in_jax, xp
from jaxcopula.copulas.base import Copula
from jaxcopula.copulas.bases import Basis, DeepSplines, Indicator
from jaxcopula.copulas.foreign import cell_masses
from jaxcopula.copulas.sinkhorn import Numbers, Scaled, rescale, sinkhorn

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


def family_weights(members: Sequence[Copula], basis: DeepSplines) -> np.ndarray:
    """The weights (members, size, size) that stand for some members of one family. Their margins are nearly right."""
    grid, ones = _grid(basis), np.ones(basis.size)
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        weights = type(members[0])._log_densities(members, grid.nodes)
    np.exp(np.fmax(weights, _LEAST_LOG_DENSITY, out=weights), out=weights)
    weights *= grid.areas
    blur = np.full((len(members), 1, 1), 1 / 12)
    for place, copula in enumerate(members):
        if copula._has_hidden_ridge:
            masses = cell_masses(copula, basis.cell_edges, basis.cell_edges)
            weights[place], blur[place] = np.where(masses > 1e-13, masses, np.minimum(weights[place], 1e-13)), 1 / 8
    # A ridge that is narrower than a cell is overrated at the nodes.
    rescale(weights, np.sqrt(basis.masses / (weights @ ones)), np.sqrt(basis.masses / (ones @ weights)))
    _sharpen(weights, grid.per_mass, grid.gaps, blur, stride=basis.size)
    _sharpen(weights, grid.per_mass.T, grid.gaps.T, blur, stride=1)
    return weights


def _sharpen(weights: np.ndarray, per_mass: np.ndarray, gaps: np.ndarray, blur: np.ndarray, stride: int) -> None:
    """Undo the blur that splines add along one axis, by diffusing backwards. No entry gives away all that it has.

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


def perturbed(tables: Numbers, log_factors: Numbers, margin: Numbers, steps: int, tolerance: float) -> Scaled[Numbers]:
    """The copulas whose densities are those of `tables` times exp(`log_factors`), after Sinkhorn scaling.

    It takes one JAX table, or a stack of NumPy's, which it overwrites. The scaling undoes any factor for a row or a
    column, so those are taken out before the range is bounded.
    """
    if in_jax(log_factors) or max(log_factors.max(), -log_factors.min()) > LOG_RANGE / 4:
        log_factors -= log_factors.max(-1, keepdims=True)
        log_factors -= log_factors.max(-2, keepdims=True)
        log_factors = xp.maximum(log_factors, -LOG_RANGE)  # type: ignore[assignment]
    tables *= jnp.exp(log_factors) if in_jax(log_factors) else np.exp(log_factors, out=log_factors)  # type: ignore
    return sinkhorn(tables, margin, steps, tolerance)


@lru_cache(maxsize=64)
def fine_cells(basis: Basis) -> tuple[np.ndarray, np.ndarray]:
    """For what has no closed form: symmetric edges that crowd toward 0 and 1, and the basis's masses between them."""
    edges = (basis if isinstance(basis, DeepSplines) else DeepSplines(73)).knots
    if isinstance(basis, Indicator):
        own = basis.edges
        edges = np.union1d(edges[np.abs(edges[:, None] - own[1:-1]).min(1, initial=1) > 1e-6], own)
    return edges, basis.in_spans(edges)
