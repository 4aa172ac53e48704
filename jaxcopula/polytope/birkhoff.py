"""The Birkhoff-von Neumann representation: a doubly stochastic matrix as a mixture of permutations."""

import numpy as np
from numpy.typing import ArrayLike

from jaxcopula.polytope.geometry import doubly_stochastic


def decompose(p: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Weights (k,) and permutations (k, m), with k <= (m - 1)^2 + 1, that `compose` turns back into `p`.

    Permutation s puts its weight on the cells (i, s[i]). Each step empties a cell, so what is left lies on a face of
    lower dimension; hence the bound on k.
    """
    from scipy.optimize import linear_sum_assignment

    left = doubly_stochastic(p)
    rows = np.arange(len(left))
    weights, permutations = [], []
    for _ in range((len(left) - 1) ** 2 + 1):
        with np.errstate(divide="ignore"):
            cost = -np.log(np.where(left > 1e-15, left, 0))
        try:
            columns = linear_sum_assignment(cost)[1]
        except ValueError:  # no matching: only rounding error is left
            break
        weights.append(left[rows, columns].min())
        permutations.append(columns)
        left[rows, columns] -= weights[-1]
    return np.array(weights) / sum(weights), np.array(permutations)


def compose(weights: ArrayLike, permutations: ArrayLike) -> np.ndarray:
    """The matrix that is the weighted sum of the permutations."""
    weights, permutations = np.asarray(weights, np.float64), np.asarray(permutations)
    if permutations.ndim != 2 or weights.shape != permutations.shape[:1]:
        raise ValueError(f"need weights (k,) and permutations (k, m), not {weights.shape} and {permutations.shape}")
    m = permutations.shape[1]
    if (np.sort(permutations, axis=1) != np.arange(m)).any():
        raise ValueError(f"each permutation must hold 0, ..., {m - 1} once")
    if not (weights >= 0).all():
        raise ValueError("weights must not be negative")
    p = np.zeros((m, m))
    np.add.at(p, (np.arange(m), permutations.astype(int)), weights[:, None])
    return doubly_stochastic(p)
