"""The likelihood under the Bernstein basis. The Helmert, rectangle and permutations kernels take it for counts."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcopula._core import variates
from jaxcopula._core.arrays import standard_order
from jaxcopula._core.linalg import UNROLLED
from jaxcopula._core.variates import HostOrDevice
from jaxcopula.copulas.bases import Bernstein
from jaxcopula.data.ranks import pad, rank_intervals


class Likelihood(NamedTuple):
    # (2, m, rows): each basis density at each row; all 1 in the padding, where any copula gives 1
    densities: HostOrDevice

    def log_likelihood(self, p: Array) -> Array:
        first, second = self.densities
        if len(p) <= UNROLLED:  # one fused loop over the rows is quicker than so narrow a product
            density = sum(first[i] * sum(p[i, j] * second[j] for j in range(len(p))) for i in range(len(p)))
        else:
            density = (first * (p @ second)).sum(0)
        return jnp.where(density > 0, variates.log(density / len(p)), -jnp.inf).sum()


def data_copies(m: int) -> float:
    """What a chain holds, over the densities' size: two values a row, and the product if the loop is not fused."""
    return (2 if m <= UNROLLED else 2 + m) / (2 * m)


def from_points(points: np.ndarray, m: int) -> Likelihood:
    """For (n, 2) points with known margins."""
    return _likelihood(Bernstein(m).pdf(standard_order(points)))


def from_ranks(values: np.ndarray, m: int) -> Likelihood:
    """At the pseudo-observations; a tied row gets the mean over its ranks."""
    n = len(values)
    low, high = rank_intervals(standard_order(values))
    running = np.cumsum(np.pad(Bernstein(m).pdf(np.arange(1, n + 1) / (n + 1)), ((1, 0), (0, 0))), axis=0)
    return _likelihood((running[high] - running[low]) / (high - low)[..., None])


def _likelihood(densities: np.ndarray) -> Likelihood:
    return Likelihood(pad(np.moveaxis(densities, 0, -1), 1))
