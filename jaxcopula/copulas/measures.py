"""Measures of dependence: closed forms for a stack of tables `mass` = W, and the tau of a sample.

The copula of a table is H(u)^T W H(v), and the stack has the shape (..., size, size).
"""

from collections.abc import Callable

import numpy as np

from jaxcopula._core.dispatch import xp
from jaxcopula._core.special import matmul
from jaxcopula.copulas.base import frechet_clip
from jaxcopula.copulas.bases import Basis


def kendall_tau(basis: Basis, mass: np.ndarray) -> np.ndarray:
    below = matmul(matmul(basis.precedence, mass), basis.precedence.T.copy())  # one large product would wake threads
    return 4 * xp.vecdot(*(table.reshape(*mass.shape[:-2], -1) for table in (mass, below))) - 1


def spearman_rho(basis: Basis, mass: np.ndarray) -> np.ndarray:
    return 12 * matmul(matmul(mass, basis.means), basis.means) - 3


def blomqvist_beta(basis: Basis, mass: np.ndarray) -> np.ndarray:
    half = basis.cdf(np.array(0.5))
    return 4 * matmul(matmul(mass, half), half) - 1


def cdf(basis: Basis, mass: np.ndarray, u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """Every table's cdf at the points (u[i], v[i]), of shape (..., len(u))."""
    return frechet_clip(np.einsum("...pj,pj->...p", basis.cdf(u) @ mass, basis.cdf(v)), u, v)


MEASURES: dict[str, Callable[[Basis, np.ndarray], np.ndarray]] = {
    "kendall_tau": kendall_tau,
    "spearman_rho": spearman_rho,
    "blomqvist_beta": blomqvist_beta,
}


def sample_tau(values: np.ndarray) -> float:
    """Kendall's tau-b of (n, 2) `values`."""
    if len(values) > 1000:  # below that, comparing all pairs is quicker than importing scipy.stats
        from scipy.stats import kendalltau

        return float(kendalltau(*values.T).statistic)
    u, v = (np.sign(np.subtract.outer(column, column)).ravel() for column in values.T)
    return float(u @ v / np.sqrt((u @ u) * (v @ v)))
