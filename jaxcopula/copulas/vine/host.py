"""What pyvinecopulib does for a vine: it chooses and checks structures.

It is an extra, so this module is imported on use.
"""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from jaxcopula._core.names import listed, locate
from jaxcopula.copulas.vine.structure import Edge, Trees
from jaxcopula.hardware import cores

try:
    import pyvinecopulib as pv
except ImportError as error:
    raise ImportError('vines need pyvinecopulib 1.0 or later: pip install "jaxcopula[vines]"') from error


def dissmann_trees(
    points: np.ndarray, weights: np.ndarray | None, families: Sequence[str], first: Collection[Edge] | None
) -> Trees:
    """By Dissmann's algorithm, from the `first` tree if that is given. A pair is fitted by inverting its tau."""
    controls = pv.FitControlsVinecop(**_controls(weights, families), num_threads=cores())
    edges = [(edge.first + 1, edge.second + 1, ()) for edge in sorted(first or ())]
    structure = pv.RVineStructure.from_trees(points.shape[1], [edges]) if edges else None
    fitted = pv.Vinecop.from_data(np.asfortranarray(points), structure=structure, controls=controls)
    return Trees(fitted.structure.matrix)


def parametric_pair(
    points: np.ndarray, weights: np.ndarray | None, families: Sequence[str]
) -> tuple[float, tuple[np.ndarray, np.ndarray]]:
    """The AIC of the best family for (n, 2) `points`, and each column's cdf given the other."""
    points = np.asfortranarray(points)
    fitted = pv.Bicop.from_data(points, pv.FitControlsBicop(**_controls(weights, families)))
    return fitted.aic(), (fitted.hfunc2(points), fitted.hfunc1(points))


def weighted_tau(first: np.ndarray, second: np.ndarray, weights: np.ndarray | None) -> float:
    return float(pv.utils.wdm(first, second, "kendall", np.empty(0) if weights is None else weights))


def _controls(weights: np.ndarray | None, families: Sequence[str]) -> dict[str, Any]:
    return {
        "family_set": [getattr(pv.families, name) for name in families],
        "parametric_method": "itau",
        "selection_criterion": "aic",
        "weights": np.empty(0) if weights is None else weights,
    }


def given_trees(structure: object, names: Sequence[str]) -> tuple[Trees, int]:
    """From `fit_vine`'s argument, with the number of trees that it has. The rest are filled in."""
    width = len(names)
    if not isinstance(structure, pv.RVineStructure):
        structure = _parsed(structure, names)
    if structure.dim != width:
        raise ValueError(f"the structure is of {structure.dim} columns, and the table has {width}")
    depth = min(structure.trunc_lvl, width - 1)
    if depth < width - 1:
        any_rows = np.random.default_rng(0).random((20, width))
        controls = pv.FitControlsVinecop(family_set=[pv.families.indep])
        structure = pv.Vinecop.from_data(np.asfortranarray(any_rows), structure=structure, controls=controls).structure
    return Trees(structure.matrix), depth


def _parsed(structure: object, names: Sequence[str]) -> pv.RVineStructure:
    entries = np.array(structure, object)
    if entries.ndim == 1:
        path = [1 + locate(column, list(names)) for column in entries]
        if sorted(path) != list(range(1, len(names) + 1)):
            raise ValueError(f"a structure that is a list needs each of the columns {listed(names)} once")
        return pv.DVineStructure(path)
    if entries.ndim != 2 or len(entries) != entries.shape[1] or not np.isin(entries, range(len(entries) + 1)).all():
        raise ValueError(
            "structure must be a list of the columns, a square R-vine matrix of their positions from 1, or a "
            "pyvinecopulib RVineStructure"
        )
    try:
        return pv.RVineStructure.from_matrix(np.asfortranarray(entries, np.uint64))
    except (RuntimeError, ValueError, IndexError) as error:
        raise ValueError(f"the structure is no R-vine matrix: {' '.join(str(error).split())}") from None
