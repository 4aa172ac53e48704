"""The error of ranks: the bins' edges are sample quantiles, and the likelihood takes them as true.

Moving an edge hands a sliver of the counts to the next bin. A draw is shifted as far as one draw of that error would
move the mode, which restores the sampling variance of a rank estimator. There is no constant to set.
"""

import jax.numpy as jnp
from jax import Array

from jaxcopula.models.smooth.binning import Binned
from jaxcopula.models.smooth.likelihood import ROUNDING, Anchor


def nudges(anchor: Anchor, data: Binned) -> Array:
    """(cells, 2 bins): what each of so many independent standard normals adds to the slopes of the log likelihood."""
    bins, size = len(data.complete), data.shares.shape[-1]
    (first, second), shares = _edge_errors(data), data.shares[:, :bins]
    expected = data.complete.sum() * anchor.masses.reshape(size, size)
    across_rows = (data.heights[0] @ expected @ shares[1].T).T[..., None] * first[None]
    across_columns = (shares[0] @ expected @ data.heights[1].T).T[..., None] * second[:, None]
    gained = -jnp.diff(jnp.pad(across_rows, ((0, 0), (1, 1), (0, 0))), axis=1)
    gained -= jnp.diff(jnp.pad(across_columns, ((1, 1), (0, 0), (0, 0))), axis=0)
    overlapping = 0, len(data.counts) - bins
    by_bin = jnp.pad(gained, (overlapping, overlapping, (0, 0))).reshape(-1, 2 * bins)
    return anchor.slopes_of(jnp.where(anchor.is_reached, by_bin / anchor.bin_masses, 0), data)


def _edge_errors(data: Binned) -> Array:
    """(2, inner edges, 2 bins): a root of the covariance of both margins of the rows' Brownian bridge."""
    shares, bins = data.complete / jnp.maximum(data.complete.sum(), 1), len(data.complete)
    variances = jnp.append(shares.sum(1), shares.sum(0)) * (1 + ROUNDING) + 1e-15
    covariance = jnp.diag(variances) + jnp.block([[0 * shares, shares], [shares.T, 0 * shares]])
    by_bin = jnp.sqrt(data.edge_variance) * jnp.linalg.cholesky(covariance).reshape(2, bins, -1)
    below = jnp.tri(bins - 1, bins, dtype=shares.dtype) @ by_bin
    return below - data.edges[:, 1:-1, None] * by_bin.sum(1, keepdims=True)
