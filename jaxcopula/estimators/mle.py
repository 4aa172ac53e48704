"""The maximum-likelihood matrix of the indicator model."""

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxcopula._core.dispatch import own_settings
from jaxcopula._core.forks import require_usable
from jaxcopula._core.stages import stage
from jaxcopula.copulas.matrix import MatrixCopula
from jaxcopula.data.assumptions import Margins
from jaxcopula.data.counts import cell_counts, checked_counts
from jaxcopula.data.dataset import Data
from jaxcopula.polytope.centre import centre

_BLOCK = 64


def max_likelihood(data: Data, m: int = 6, margins: Margins = "empirical") -> MatrixCopula:
    """The copula whose matrix maximises the likelihood; the central one where several do.

    Parameters
    ----------
    data, m, margins : as for `cell_counts`

    Returns
    -------
    A `MatrixCopula`.

    Examples
    --------
    >>> jc.max_likelihood([[1, 1], [2, 2], [3, 3], [4, 4]], m=2).matrix.round(6).tolist()
    [[1.0, 0.0], [0.0, 1.0]]
    """
    return MatrixCopula(max_likelihood_matrix(cell_counts(data, m, margins)))


def max_likelihood_matrix(counts: ArrayLike) -> np.ndarray:
    """The doubly stochastic maximiser of sum(N log P).

    A vanishing amount is added to every count, which picks the central maximiser. A cell on the boundary comes out
    near 1e-11 rather than 0, or up to 1e-5 where the likelihood is flat to first order there.

    Parameters
    ----------
    counts : N, of shape (m, m) or (k, m, m)

    Returns
    -------
    An array of that shape.

    Examples
    --------
    >>> jc.max_likelihood_matrix([[7, 1], [1, 1]]).round(6).tolist()
    [[0.8, 0.2], [0.2, 0.8]]
    """
    counts = checked_counts(counts)
    tables = counts.reshape(-1, *counts.shape[-2:])
    width = 1 if len(tables) == 1 else _BLOCK
    result = np.empty_like(tables)
    require_usable()
    with own_settings():
        for start in range(0, len(tables), width):
            rows = np.minimum(start + np.arange(width), len(tables) - 1)
            result[rows] = maximisers(tables[rows])
    return result.reshape(counts.shape)


@stage()
def maximisers(tables: np.ndarray) -> jax.Array:
    """For (k, m, m) counts in float64."""
    alpha = tables + 1e-11 * jnp.maximum(tables.sum((1, 2), keepdims=True), 1)
    return jnp.moveaxis(centre(jnp.moveaxis(alpha, 0, -1))[0], -1, 0)
