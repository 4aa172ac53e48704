"""How fine a basis the tables of some draws need."""

import numpy as np

from jaxcopula.copulas import matching, symmetries
from jaxcopula.copulas.bases import Basis, DeepSplines

# The size of the deep basis for ridges up to each strength. At each, a family's tail is within 1% at p = 1e-4.
_SIZES = ((0.52, 73), (0.74, 97), (1.0, 145), (1.35, 201))
_LARGEST = 257
# Departures leave intervals so wide that a coarser basis moves an answer by about a tenth of its standard deviation at
# most. These are factors on the strength below so many rows. There the smallest size serves up to this strength.
_COARSER = ((250, 0.62), (3000, 0.85))
_SMALLEST, _WEAK = 51, 0.38
_CORNER = 0.005  # the least side of the squares in which a tail's ridge is judged
_MOST_DRIFTED = 0.73  # beyond which the draws would have no body
_MOST_LOST = 0.1  # nats of the log likelihood, between the sampler's mean table and the nearest on the answers' basis


def deep_basis(basis: Basis, strength: float) -> DeepSplines:
    """One that is fine enough for a ridge of this strength, and for the perturbations of `basis`."""
    size = next((size for limit, size in _SIZES if strength < limit), max(_LARGEST, 4 * basis.size + 1))
    return DeepSplines(max(size, 2 * basis.size + 1), basis.order)


def for_families(ridges: np.ndarray, basis: Basis, rows: float) -> DeepSplines:
    """For draws of the prior or with no departure, whose families have `ridges` of these strengths."""
    return deep_basis(basis, float(np.quantile(ridges, 0.5 if rows else 0.9)))  # the prior's differ far more


def for_departures(ridges: np.ndarray, mean: np.ndarray, basis: Basis, rows: float) -> DeepSplines:
    """For a posterior from so many `rows`, with these `mean` masses in the cells of the sampler's `basis`."""
    family, corner = float(np.median(ridges)), _corner_strength(mean, basis)
    if rows < _COARSER[0][0]:  # so few leave a corner to the prior, which is not worth the loss of a body
        corner = min(corner, _MOST_DRIFTED / _COARSER[0][1])
    # A ridge that has drifted beyond its family's is uncertain, and many draws' are as much sharper again.
    strength = max(family, min(corner + (corner - family), max(corner, _MOST_DRIFTED)))
    strength *= next((factor for limit, factor in _COARSER if rows < limit), 1)
    is_weak = strength < _WEAK and rows < _COARSER[-1][0]
    return _holding(mean, rows, DeepSplines(_SMALLEST, basis.order) if is_weak else deep_basis(basis, strength))


def _holding(mean: np.ndarray, rows: float, least: DeepSplines) -> DeepSplines:
    """The first basis from the `least` on that can hold an edge or a ridge of the `mean` table, as `rows` see it."""
    for size in (_SMALLEST, *(size for _, size in _SIZES)):
        basis = DeepSplines(size, least.grid)
        if size + 2 >= least.size and rows * matching.divergence(mean, basis) < _MOST_LOST:
            return basis
    return DeepSplines(max(_LARGEST, least.size), least.grid)


def _corner_strength(mean: np.ndarray, basis: Basis) -> float:
    """That of Gumbel's copula with as much mass in a corner, where a ridge may have drifted."""
    cells = int(np.searchsorted(basis.cell_edges, _CORNER))
    corners = np.stack([symmetries.rotated(mean, rotation)[:cells] for rotation in symmetries.REFLECTIONS])
    concentration = (corners[..., :cells].sum((1, 2)) / corners.sum((1, 2))).max()
    return np.arctanh(min(1 - np.log2(2 - concentration), 0.99))
