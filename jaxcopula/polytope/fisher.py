"""The determinant of the Fisher information (the paper's Lemma 4)."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxcopula._core.linalg import gram
from jaxcopula.polytope import laplacian


def log_reduced_determinant(p: ArrayLike) -> Array:
    """log T(P) = log det(I - V^T V), with V the first m - 1 columns of `p` (..., m, m)."""
    v = jnp.asarray(p)[..., :-1]
    inner = jnp.matmul(jnp.swapaxes(v, -1, -2), v, precision="highest")
    return jnp.linalg.slogdet(jnp.broadcast_to(jnp.eye(v.shape[-1], dtype=inner.dtype), inner.shape) - inner)[1]


def log_fisher_determinant(p: ArrayLike) -> Array:
    """log I(W), the determinant of the information on the (m - 1)^2 free entries of W = P / m."""
    p = jnp.asarray(p)
    m = p.shape[-1]
    return log_reduced_determinant(p) - (2 * m - 1) * jnp.log(float(m)) - jnp.log(p / m).sum((-2, -1))


def log_trees(p: Array, stiff: bool = False) -> Array:
    """log T(P) for `p` (m, m, *batch), accurate near the vertices too.

    I - P P^T is a Laplacian, and T is the weight of its graph's spanning trees.
    """
    return laplacian.solve(gram(p, p), jnp.zeros_like(p[0]), stiff=stiff)[1]
