"""From any copulas, and perturbations of their log densities, to tables of weights on a basis."""

from collections.abc import Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from jaxcopula.copulas.base import Copula
from jaxcopula.copulas.bases import Basis, BodySplines, DeepSplines, Indicator, LinearSplines
from jaxcopula.copulas.foreign import cell_masses
from jaxcopula.copulas.sinkhorn import column_sums, rearranged, rescale, row_sums

LOG_RANGE = 30.0  # of a perturbation, below a row's and a column's largest entry, so that scaling is well conditioned
_MOST_STRIP_ERROR = 0.1  # of a line's sum, which is then handed to its neighbours
# Where so many sweeps do not get there, a growing share of each strip is spread evenly. All of it always does.
_STRIP_SWEEPS, _EVEN_SHARES = 100, (0, 1e-6, 1e-3, 0.1, 1)
_CELL_BLUR = 1 / 8  # what a cell's mean and then the splines add to a variance, in squared cell widths
_LEAST_LOG_DENSITY = -230.0  # so that products of two weights are normal numbers, and so quick


class _Grid(NamedTuple):
    nodes: np.ndarray  # where a density is read
    areas: np.ndarray
    per_mass: np.ndarray  # (size, size) the reciprocal of each row's mass
    gaps: np.ndarray  # (size, size) from each row's knot to the next, and 0 for the last


@cache
def _grid(basis: LinearSplines) -> _Grid:
    # Half way from each knot to its spline's mean, the masses are a quadrature rule of the fourth order.
    nodes, ones = (basis.knots + basis.means) / 2, np.ones(basis.size)
    gaps = np.append(np.diff(basis.knots), 0)
    return _Grid(nodes, np.outer(basis.masses, basis.masses), np.outer(1 / basis.masses, ones), np.outer(gaps, ones))


def nodes(basis: LinearSplines) -> np.ndarray:
    return _grid(basis).nodes


class Unsharpened(NamedTuple):
    """A stack of tables as they are read from their copulas."""

    weights: np.ndarray
    blur: np.ndarray  # (k, 1, 1) the variance that splines would add to each, in squared cell widths


def family_weights(members: Sequence[Copula], basis: LinearSplines) -> np.ndarray:
    """The weights (members, size, size) that stand for some members of one family. Their margins are nearly right."""
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        read = _at_nodes(type(members[0])._log_densities(members, nodes(basis)), basis)
    for place, copula in enumerate(members):
        if copula._has_hidden_ridge:
            read.weights[place], read.blur[place] = _in_cells(copula, read.weights[place], basis)
    return sharpened(read, basis)


def of_cells(masses: np.ndarray, basis: LinearSplines) -> np.ndarray:
    """The same from a stack of `masses` in the basis's own cells, which is overwritten."""
    return sharpened(Unsharpened(masses, np.full((1, 1, 1), _CELL_BLUR)), basis)


def _at_nodes(log_densities: np.ndarray, basis: LinearSplines) -> Unsharpened:
    weights = np.exp(np.fmax(log_densities, _LEAST_LOG_DENSITY))
    weights *= _grid(basis).areas[None]
    return Unsharpened(weights, np.full((len(weights), 1, 1), 1 / 12))


def _in_cells(copula: Copula, at_nodes: np.ndarray, basis: LinearSplines) -> Unsharpened:
    """Its masses, except where rounding swamps them."""
    masses = cell_masses(copula, basis.cell_edges, basis.cell_edges).reshape(at_nodes.shape)
    return Unsharpened(np.where(masses > 1e-13, masses, np.minimum(at_nodes, 1e-13)), np.full((1, 1, 1), _CELL_BLUR))


def sharpened(read: Unsharpened, basis: LinearSplines) -> np.ndarray:
    grid, (weights, blur), ones = _grid(basis), read, np.ones((1, basis.size))
    # A ridge that is narrower than a cell is overrated at the nodes.
    rows, columns = (np.sqrt(basis.masses[None] / sums(weights, ones)) for sums in (row_sums, column_sums))
    weights = _sharpen(rescale(weights, rows, columns), grid.per_mass, grid.gaps, blur, stride=basis.size)
    return _sharpen(weights, grid.per_mass.T, grid.gaps.T, blur, stride=1)


def _sharpen(weights: np.ndarray, per_mass: np.ndarray, gaps: np.ndarray, blur: np.ndarray, stride: int) -> np.ndarray:
    """Undo the blur that splines add along one axis, by diffusing backwards. No entry gives away all that it has.

    Neighbours are `stride` apart in the flat stack, which NumPy runs through fastest. Where a row ends, the gap is 0.
    """
    heights = (weights * np.ascontiguousarray(per_mass)[None]).reshape(-1)
    next_ones = np.roll(heights, -stride)
    flows = np.maximum(np.minimum(next_ones - heights, 3 * heights), -3 * next_ones).reshape(weights.shape)
    flows *= np.ascontiguousarray(gaps)[None]
    flows *= blur
    weights -= flows
    weights += np.roll(flows, stride)
    return weights


def perturbed(tables: np.ndarray, log_factors: np.ndarray) -> np.ndarray:
    """`tables` times exp(`log_factors`), for Sinkhorn scaling. Both are overwritten.

    The scaling undoes any factor for a row or a column, so those are taken out before the range is bounded.
    """
    is_wide = np.maximum(log_factors.max((1, 2)), -log_factors.min((1, 2))) > LOG_RANGE / 4
    for place in np.flatnonzero(is_wide):  # each by itself, so that no table depends on the others in its stack
        own = log_factors[place]
        own -= own.max(1, keepdims=True)
        own -= own.max(0, keepdims=True)
        np.maximum(own, -LOG_RANGE, out=own)
    tables *= np.exp(log_factors, out=log_factors)
    return tables


def around(bodies: np.ndarray, deep: np.ndarray, basis: BodySplines) -> np.ndarray:
    """The tables `deep`, whose margins are nearly right, changed into exact copulas that have these `bodies`.

    A body's two outer lines on each side are one strip, which the deep table only divides more finely. So the two agree
    wherever no strip is cut. `deep` is overwritten.
    """
    margin, strip = DeepSplines(basis.deep).masses, basis.merged
    wanted, ones = _merged(bodies, 2), np.ones((1, basis.deep))
    lines = np.clip(np.arange(basis.deep) - strip + 1, 0, basis.size - 3)

    def in_blocks(tables: np.ndarray, masses: np.ndarray) -> np.ndarray:
        tables *= (masses / _merged(tables, strip))[:, lines].take(lines, 2)
        return tables

    def errors(tables: np.ndarray) -> np.ndarray:
        return np.maximum(*(np.abs(sums(tables, ones) / margin - 1).max(1) for sums in (row_sums, column_sums)))

    waiting = np.flatnonzero(~(errors(in_blocks(deep, wanted)) < _MOST_STRIP_ERROR))
    for sweep in range(_STRIP_SWEEPS * len(_EVEN_SHARES)):
        if not len(waiting):
            break
        own = deep[waiting]
        if sweep % _STRIP_SWEEPS == 0 and (share := _EVEN_SHARES[sweep // _STRIP_SWEEPS]):
            even = in_blocks(np.tile(np.outer(margin, margin), (len(own), 1, 1)), wanted[waiting])
            own = (1 - share) * own + share * even
        own *= (margin / row_sums(own, ones))[..., None]
        own *= (margin / column_sums(own, ones))[:, None]
        deep[waiting] = in_blocks(own, wanted[waiting])
        waiting = waiting[~(errors(own) < _MOST_STRIP_ERROR)]
    for lanes_last in (deep.transpose(1, 2, 0), deep.transpose(2, 1, 0)):
        for end in (lanes_last[:strip], lanes_last[: -strip - 1 : -1]):
            end[:] = rearranged(end, margin[:strip], 0)
    return deep


def _merged(tables: np.ndarray, strip: int) -> np.ndarray:
    """With so many lines at each side added up."""
    for axis in (1, 2):
        first, inner, last = np.split(tables, [strip, -strip], axis)
        tables = np.concatenate([first.sum(axis, keepdims=True), inner, last.sum(axis, keepdims=True)], axis)
    return tables


@lru_cache(maxsize=64)
def fine_cells(basis: Basis) -> tuple[np.ndarray, np.ndarray]:
    """For what has no closed form: symmetric edges that crowd toward 0 and 1, and the basis's masses between them."""
    edges = (basis if isinstance(basis, DeepSplines | BodySplines) else DeepSplines(73)).knots
    if isinstance(basis, Indicator):
        own = basis.edges
        edges = np.union1d(edges[np.abs(edges[:, None] - own[1:-1]).min(1, initial=1) > 1e-6], own)
    return edges, basis.in_spans(edges)
