"""Sinkhorn scaling: multiply the rows and columns of a positive matrix until it has given margins.

Sinkhorn's own steps are cheap but stall under strong dependence, so Newton steps on the rows' log scales finish. Only
the linear algebra depends on the kind of array: a sampler's tables are JAX's, and those that answers read are NumPy's.
"""

from functools import partial
from typing import Generic, NamedTuple, Protocol, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.linalg import lapack

from jaxcopula._core.dispatch import repeat
from jaxcopula._core.linalg import gram, inverse_root, largest, lift, total, weighted
from jaxcopula.hardware import computed_once
from jaxcopula.polytope import laplacian

Numbers = TypeVar("Numbers", np.ndarray, Array)

MAX_NEWTON_STEPS = 60
GUIDED_STEPS = 6
_MOST_DAMPED_STEPS = 200
_DAMPING = 0.01


class Scaled(NamedTuple, Generic[Numbers]):
    matrix: Numbers  # diag(row_scale) X diag(column scale)
    row_scale: Numbers
    log_trees: Numbers  # log T of the matrix, for unit margins; from JAX arrays only
    converged: Numbers


class _Tables(Protocol[Numbers]):
    ones: Numbers  # row scales to start from

    def row_sums(self, columns: Numbers) -> Numbers: ...

    def column_sums(self, rows: Numbers) -> Numbers: ...

    def newton(self, rows: Numbers, tolerance: float) -> Scaled[Numbers]: ...


def sinkhorn(
    x: Numbers, margin: Numbers | float = 1.0, steps: int = 4, tolerance: float = 1e-6, guide: Numbers | None = None
) -> Scaled[Numbers]:
    """Scale `x` so that row i and column i both sum to `margin[i]`. No matrix's result depends on the rest of a batch.

    A JAX array has the shape (m, m, *batch). A NumPy array has the shape (batch, m, m), and is overwritten.
    `tolerance` is on the last Newton step, which leaves an error of its square. With a `guide`, which only JAX arrays
    take, steps that use it come between, and mostly leave Newton's nothing to do but confirm them.
    """
    tables = cast(
        _Tables[Numbers], _InJax(x, margin, guide) if isinstance(x, Array) else _InNumPy(x, np.asarray(margin))
    )

    def step(rows: Numbers) -> Numbers:
        return margin / tables.row_sums(margin / tables.column_sums(rows))

    return tables.newton(repeat(steps if guide is None else 1, step, tables.ones), tolerance)


def guide_near(p: Array) -> Array:
    """The inverse of Newton's matrix at the doubly stochastic `p`, damped so that it serves matrices around `p`."""
    eye = lift(np.eye(len(p), dtype=p.dtype), p)
    hessian = (1 + _DAMPING) * eye - gram(p, p) + 1 / len(p)
    roots = jax.vmap(inverse_root, 2, 2)(hessian.reshape(len(p), len(p), -1)).reshape(p.shape)
    return gram(roots, roots)


class _InJax:
    """Every step factors the Hessian anew, which also gives the determinant that the Jeffreys prior needs."""

    def __init__(self, x: Array, margin: Array | float, guide: Array | None) -> None:
        self.x, self.margin, self.guide, self.ones = x, margin, guide, jnp.ones_like(x[0])

    def row_sums(self, columns: Array) -> Array:
        return weighted(self.x, columns, 1)

    def column_sums(self, rows: Array) -> Array:
        return weighted(self.x, rows, 0)

    def newton(self, rows: Array, tolerance: float) -> Scaled[Array]:
        x, margin, eps = self.x, self.margin, float(jnp.finfo(self.x.dtype).eps)
        tolerance = tolerance if eps < 1e-10 else 1e-3

        def guided(guide: Array, rows: Array) -> Array:
            step = weighted(guide, margin - rows * self.row_sums(margin / self.column_sums(rows)), 0)
            return rows * jnp.exp(jnp.clip(step, -0.5, 0.5))

        def advance(carry: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
            rows, log_trees, done, count = carry
            shares = computed_once(x * rows[:, None] * (margin / self.column_sums(rows) / margin)[None], x)
            matrix = shares * (margin * jnp.ones_like(rows))[None]
            residual = margin - total(matrix, 1)
            step, log_det = laplacian.solve(gram(matrix, shares), residual)
            size, at_rounding = computed_once((largest(jnp.abs(step)), largest(jnp.abs(residual)) < 4 * eps), x)
            moved = rows * jnp.exp(step / jnp.maximum(size / 1.5, 1)[None])
            rows = jnp.where((done | at_rounding)[None], rows, moved)
            return rows, jnp.where(done, log_trees, log_det), done | at_rounding | ~(size >= tolerance), count + 1

        if self.guide is not None:
            rows = repeat(GUIDED_STEPS, partial(guided, self.guide), rows)
        start = (rows, jnp.zeros_like(x[0, 0]), jnp.zeros_like(x[0, 0], bool), jnp.int32(0))
        rows, log_trees, done, _ = lax.while_loop(lambda c: ~c[2].all() & (c[3] < MAX_NEWTON_STEPS), advance, start)
        matrix = x * rows[:, None] * (margin / self.column_sums(rows))[None]
        return Scaled(matrix, rows, log_trees, done & jnp.isfinite(total(rows)))


class _InNumPy:
    """The margins span nine digits here, so steps are damped and errors are relative. Factors are reused."""

    def __init__(self, x: np.ndarray, margin: np.ndarray) -> None:
        self.x, self.margin, self.ones = x, margin, np.ones(x.shape[:2])

    def row_sums(self, columns: np.ndarray) -> np.ndarray:
        return (self.x @ columns[..., None])[..., 0]

    def column_sums(self, rows: np.ndarray) -> np.ndarray:
        return (rows[:, None] @ self.x)[:, 0]

    def newton(self, rows: np.ndarray, tolerance: float) -> Scaled[np.ndarray]:
        root, factors, last = np.sqrt(self.margin), np.empty_like(self.x), np.zeros(len(rows))
        for _ in range(_MOST_DAMPED_STEPS):
            columns = self.margin / self.column_sums(rows)
            shares = rows * self.row_sums(columns) / self.margin
            errors = np.abs(shares - 1).max(1)
            if not len(open_ := np.flatnonzero(~(errors < tolerance**2))):
                break
            if len(stale := open_[errors[open_] > last[open_] / 8]):
                scaled = rescale(self.x[stale], rows[stale] / root, columns[stale] / root)
                factors[stale] = self._factors(scaled, shares[stale], root, errors[stale])
            gaps, steps = root * (1 - shares), np.zeros_like(rows)
            for place in open_.tolist():
                steps[place] = lapack.dpotrs(factors[place].T, gaps[place])[0]
            rows, last = rows * np.exp(np.clip(steps / root, -1.5, 1.5)), errors
        return Scaled(rescale(self.x, rows, columns), rows, np.full(len(rows), np.nan), errors < tolerance**2)

    @staticmethod
    def _factors(scaled: np.ndarray, shares: np.ndarray, root: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """Cholesky's, of the Hessians in the rows' log scales, damped as far as the margins are still wrong."""
        hessians = scaled @ scaled.swapaxes(1, 2)
        np.subtract(np.outer(root, root), hessians, out=hessians)
        damping = 1e-11 + np.minimum(errors, 1) / 100
        hessians.reshape(len(scaled), -1)[:, :: len(root) + 1] += shares * (1 + damping[:, None])
        return np.linalg.cholesky(hessians)


def rescale(tables: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """A stack of tables times scales for their rows and columns, in place."""
    tables *= rows[..., None]
    tables *= columns[:, None]
    return tables
