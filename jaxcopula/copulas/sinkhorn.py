"""Sinkhorn scaling: multiply the rows and columns of a positive matrix until it has given margins.

Sinkhorn's own steps are cheap but stall under strong dependence, so Newton steps on the rows' log scales finish.
`sinkhorn` is for the paper's sampler, and `balanced` for many tables in lockstep. `deep_sinkhorn` is for those that
answers read, whose margins span nine digits.
"""

from functools import partial
from typing import Generic, NamedTuple, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.linalg import lapack

from jaxcopula._core.dispatch import laid_out, repeat, xp
from jaxcopula._core.linalg import gram, inverse_root, largest, lift, term_by_term, total, weighted
from jaxcopula.hardware import computed_once
from jaxcopula.polytope import laplacian

Numbers = TypeVar("Numbers", np.ndarray, Array)

MAX_NEWTON_STEPS = 60
GUIDED_STEPS = 6
_DAMPING = 0.01
_RELAXED_STEPS, _MOST_DAMPED_STEPS, _LONGEST_STEP = 20, 200, 3.0
DEEP_TOLERANCE = 1e-11  # of each margin's relative error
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


def deep_sinkhorn(x: np.ndarray, margin: np.ndarray, tolerance: float = DEEP_TOLERANCE) -> Scaled[np.ndarray]:
    """The same in NumPy, for a stack (k, m, m) that is overwritten. Errors are relative, and steps are damped."""

    rows = np.ones_like(x[:, 0])
    columns = margin / column_sums(x, rows)
    for _ in range(_RELAXED_STEPS):  # going half as far again as Sinkhorn would saves most of the factorisations
        rows = _further(rows, margin / row_sums(x, columns))
        columns = _further(columns, margin / column_sums(x, rows))
    at = _newton(x, _Scales.of(x, margin, rows), margin, tolerance)
    return Scaled(rescale(x, at.rows, at.columns), at.rows, at.errors * np.nan, at.errors < tolerance)


def _further(scales: Numbers, better: Numbers) -> Numbers:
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
        return cls(rows, columns, shares, np.abs(shares - 1).max(1))

    def hessians(self, x: np.ndarray, root: np.ndarray) -> np.ndarray:
        """In the rows' log scales times the `root` of the margin, damped as far as the sums are still wrong."""
        scaled = rescale(x, self.rows / root[None], self.columns / root[None])
        diagonal = self.shares * (1 + 1e-11 + np.minimum(self.errors[:, None], 1) / 500)
        found = np.outer(root, root)[None] - scaled @ scaled.swapaxes(1, 2)
        found.reshape(len(x), -1)[:, :: len(root) + 1] += diagonal
        return found

    def moved(self, x: np.ndarray, margin: np.ndarray, steps: np.ndarray) -> "_Scales":
        steps = np.clip(steps / np.sqrt(margin), -_LONGEST_STEP, _LONGEST_STEP)
        return self.of(x, margin, self.rows * np.exp(steps))


def _newton(x: np.ndarray, at: _Scales, margin: np.ndarray, tolerance: float) -> _Scales:
    """Only the tables that are still open get any linear algebra."""
    root, factors, last = np.sqrt(margin), dict[int, np.ndarray](), np.zeros(len(x))
    for _ in range(_MOST_DAMPED_STEPS):
        if not len(open_ := np.flatnonzero(~(at.errors < tolerance))):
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


def balanced(tables: Array, margin: Array, sweeps: Array | int, relaxed: bool = False) -> Array:
    """`tables` (m, m, lanes) after a given number of `sweeps`, and half a one more that makes the rows' sums right.

    `relaxed` sweeps go half as far again, which pays where many are needed.
    """
    rows, columns = balancing(tables, margin, sweeps, relaxed)
    return lax.optimization_barrier(tables * rows[:, None] * columns[None])


def balancing(tables: Array, margin: Array, sweeps: Array | int, relaxed: bool) -> tuple[Array, Array]:
    """The scales of the rows and of the columns that make them `balanced`."""

    def scales(others: Array, axis: int, last: Array | None = None) -> Array:
        better = margin[:, None] / term_by_term(tables * jnp.expand_dims(others, 1 - axis), axis)
        return lax.optimization_barrier(_further(last, better) if relaxed and last is not None else better)

    def sweep(_: Array, last: tuple[Array, Array]) -> tuple[Array, Array]:
        columns = scales(last[0], 0, last[1])
        return scales(columns, 1, last[0]), columns

    ones = jnp.ones_like(tables[0])
    rows, columns = lax.fori_loop(0, sweeps, sweep, (scales(ones, 1), ones))
    return scales(columns, 1) if relaxed else rows, columns


def rearranged(tables: Numbers, margin: np.ndarray, axis: int) -> Numbers:
    """`tables` (rows, columns, k) whose lines along an `axis` nearly sum to the `margin`, with those sums made exact.

    Each line hands its surplus to a neighbour, as a share of all its entries. So the sums along the other axis stay as
    they are, and no mass appears where the table had none near. No line may owe more than it has.
    """
    lines, largest = cast(np.ndarray, tables).swapaxes(0, axis), int(margin.argmax())
    sums = laid_out(lines.sum(1))
    surplus = sums - margin[:, None]
    # Summed toward the largest line, since the digits of the small ones would otherwise be lost.
    toward = np.tri(len(margin) - 1, len(margin)) - (np.arange(len(margin) - 1) >= largest)[:, None]
    onward = toward.astype(sums.dtype) @ surplus
    shares = laid_out(onward / xp.where(onward > 0, sums[:-1], sums[1:]))[:, None]
    flows = xp.where(shares > 0, lines[:-1], lines[1:]) * shares
    none = xp.zeros_like(lines[:1])
    return cast(Numbers, (lines + xp.concatenate([none, flows]) - xp.concatenate([flows, none])).swapaxes(0, axis))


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
