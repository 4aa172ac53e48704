"""Sinkhorn scaling: multiply the rows and columns of a positive matrix until it has given margins.

Sinkhorn's own steps are cheap but stall under strong dependence, so Newton steps on the rows' log scales finish.
`sinkhorn` is for a sampler's small tables. `deep_sinkhorn` is for those that answers read, whose margins span nine
digits.
"""

from functools import partial
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import cho_solve
from scipy.linalg import lapack

from jaxcopula._core.dispatch import in_jax, laid_out, repeat, xp
from jaxcopula._core.linalg import gram, inverse_root, largest, lift, total, weighted
from jaxcopula.hardware import computed_once
from jaxcopula.polytope import laplacian

Numbers = TypeVar("Numbers", np.ndarray, Array)

MAX_NEWTON_STEPS = 60
GUIDED_STEPS = 6
_DAMPING = 0.01
_RELAXED_STEPS, _MOST_DAMPED_STEPS, _LONGEST_STEP = 20, 200, 3.0
_DEEP_TOLERANCE = 1e-11  # of each margin's relative error
_STALE = 1 / 4  # a factor is used again for as long as each step leaves less than this share of the error


class Scaled(NamedTuple, Generic[Numbers]):
    matrix: Numbers  # diag(row_scale) X diag(column scale)
    row_scale: Numbers
    log_trees: Numbers  # log T of the matrix, for unit margins; from `sinkhorn` only
    converged: Numbers


def sinkhorn(
    x: Array, margin: Array | float = 1.0, steps: int = 4, tolerance: float = 1e-6, guide: Array | None = None
) -> Scaled[Array]:
    """Scale `x` (m, m, *batch) so that row i and column i both sum to `margin[i]`.

    No matrix's result depends on the rest of a batch. `tolerance` is on the last Newton step, which leaves an error of
    its square. With a `guide`, steps that use it come between, and mostly leave Newton's only to confirm them.
    """
    tables = _Small(x, margin, guide)

    def step(rows: Array) -> Array:
        return margin / tables.row_sums(margin / tables.column_sums(rows))

    return tables.newton(repeat(steps if guide is None else 1, step, tables.ones), tolerance)


def guide_near(p: Array) -> Array:
    """The inverse of Newton's matrix at the doubly stochastic `p`, damped so that it serves matrices around `p`."""
    eye = lift(np.eye(len(p), dtype=p.dtype), p)
    hessian = (1 + _DAMPING) * eye - gram(p, p) + 1 / len(p)
    roots = jax.vmap(inverse_root, 2, 2)(hessian.reshape(len(p), len(p), -1)).reshape(p.shape)
    return gram(roots, roots)


class _Small:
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


def deep_sinkhorn(x: np.ndarray, margin: np.ndarray) -> Scaled[np.ndarray]:
    """The same for a stack (k, m, m), which may be overwritten. Errors are relative, and Newton's steps are damped.

    Under JAX the stack must hold one table.
    """

    def relaxed(scales: tuple[np.ndarray, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Going half as far again as Sinkhorn would saves most of the factorisations."""
        rows = _further(scales[0], margin[None] / row_sums(x, scales[1]))
        return rows, _further(scales[1], margin[None] / column_sums(x, rows))

    ones = xp.ones_like(x[:, 0])
    rows, _ = repeat(_RELAXED_STEPS, relaxed, (ones, margin[None] / column_sums(x, ones)))
    at = (_newton_in_jax if isinstance(x, Array) else _newton_in_numpy)(x, _Scales.of(x, margin, rows), margin)
    return Scaled(rescale(x, at.rows, at.columns), at.rows, at.errors * np.nan, at.errors < _DEEP_TOLERANCE)


def _further(scales: np.ndarray, better: np.ndarray) -> np.ndarray:
    return better * xp.sqrt(xp.minimum(xp.maximum(better / scales, 0.5), 2))


class _Scales(NamedTuple):
    """Of a stack of tables. The columns' scales make their sums right."""

    rows: np.ndarray
    columns: np.ndarray
    shares: np.ndarray  # each row's sum, over what it should be
    errors: np.ndarray

    @classmethod
    def of(cls, x: np.ndarray, margin: np.ndarray, rows: np.ndarray) -> "_Scales":
        columns = margin[None] / column_sums(x, rows)
        shares = rows * row_sums(x, columns) / margin[None]
        return cls(rows, columns, shares, xp.abs(shares - 1).max(1))

    def hessians(self, x: np.ndarray, root: np.ndarray) -> np.ndarray:
        """In the rows' log scales times the `root` of the margin, damped as far as the sums are still wrong."""
        scaled = rescale(x, self.rows / root[None], self.columns / root[None])
        diagonal = self.shares * (1 + 1e-11 + xp.minimum(self.errors[:, None], 1) / 500)
        found = np.outer(root, root)[None] - scaled @ laid_out(scaled.swapaxes(1, 2))
        if in_jax(found):
            return found + jax.vmap(jnp.diag)(diagonal)
        found.reshape(len(x), -1)[:, :: len(root) + 1] += diagonal
        return found

    def moved(self, x: np.ndarray, margin: np.ndarray, steps: np.ndarray) -> "_Scales":
        steps = xp.minimum(xp.maximum(steps / np.sqrt(margin)[None], -_LONGEST_STEP), _LONGEST_STEP)
        return self.of(x, margin, self.rows * xp.exp(steps))


def _newton_in_numpy(x: np.ndarray, at: _Scales, margin: np.ndarray) -> _Scales:
    """Only the tables that are still open get any linear algebra."""
    root, factors, last = np.sqrt(margin), dict[int, np.ndarray](), np.zeros(len(x))
    for _ in range(_MOST_DAMPED_STEPS):
        if not len(open_ := np.flatnonzero(~(at.errors < _DEEP_TOLERANCE))):
            break
        if len(stale := open_[~(at.errors[open_] <= _STALE * last[open_])]):
            hessians = _Scales(*(part[stale] for part in at)).hessians(x[stale], root)
            for place, hessian in zip(stale.tolist(), hessians, strict=True):
                factors[place] = lapack.dpotrf(hessian.T, lower=True, clean=False, overwrite_a=True)[0]
        gaps, steps = root * (1 - at.shares), np.zeros_like(at.rows)
        for place in open_.tolist():
            steps[place] = lapack.dpotrs(factors[place], gaps[place], lower=True)[0]
        at, last = at.moved(x, margin, steps), at.errors
    return at


def _newton_in_jax(x: np.ndarray, at: _Scales, margin: np.ndarray) -> _Scales:
    root = np.sqrt(margin)

    def advance(carry: tuple[_Scales, Array, Array, Array]) -> tuple[_Scales, Array, Array, Array]:
        at, old, last, count = carry
        factor = lax.cond(
            at.errors[0] <= _STALE * last,
            lambda: old,
            lambda: jnp.linalg.cholesky(at.hessians(x, root)[0], symmetrize_input=False),
        )
        step = cho_solve((factor, True), root * (1 - at.shares[0]))
        return at.moved(x, margin, xp.reshape(step, (1, -1))), factor, jnp.asarray(at.errors[0]), count + 1

    def unfinished(carry: tuple[_Scales, Array, Array, Array]) -> Array:
        return (carry[3] < _MOST_DAMPED_STEPS) & (carry[0].errors[0] >= _DEEP_TOLERANCE)

    return lax.while_loop(unfinished, advance, (at, jnp.asarray(x[0]), jnp.zeros((), x.dtype), jnp.int32(0)))[0]


def rearranged(tables: Numbers, margin: np.ndarray, axes: tuple[int, ...] = (0, 1)) -> Numbers:
    """`tables` (size, size, ...) whose sums are nearly the `margin`, with the rest handed between neighbouring lines.

    A line gives away a share of each of its entries, so the sums along the other axis stay as they are, and no mass
    appears where the table had none near. The sums come out exact, provided that no line owes more than it has.
    """
    for axis in axes:
        lines = tables.swapaxes(0, axis)
        sums, wanted = lines.sum(1), margin.reshape(-1, *[1] * (tables.ndim - 2))
        surplus = sums - wanted * (sums.sum(0) / margin.sum())[None]
        # Summed from the end at which the lines are smaller, whose digits would otherwise be lost.
        middle = min(int(margin.argmax()), len(margin) - 1)
        onward = xp.concatenate([xp.cumsum(surplus[:middle], 0), -xp.cumsum(surplus[:middle:-1], 0)[::-1]])
        shares = laid_out(onward / xp.where(onward > 0, sums[:-1], sums[1:]))[:, None]
        flows = xp.where(shares > 0, lines[:-1], lines[1:]) * shares
        none = xp.zeros_like(lines[:1])
        tables = laid_out(lines + xp.concatenate([none, flows]) - xp.concatenate([flows, none])).swapaxes(0, axis)
    return tables


def row_sums(tables: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Of a stack of tables whose `columns` have these scales."""
    return (tables @ columns[..., None])[..., 0]


def column_sums(tables: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return (rows[:, None] @ tables)[:, 0]


def rescale(tables: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """A stack of tables times scales for their rows and columns; NumPy's in place."""
    tables *= rows[..., None]
    tables *= columns[:, None]
    return tables
