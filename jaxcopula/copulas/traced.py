"""A copula's formulas under JAX's transformations, where nothing can be refused: what is not valid gives NaN."""

from collections.abc import Callable
from typing import Protocol, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from jaxcopula._core.dispatch import in_default_float, is_traced, xp
from jaxcopula._core.special import inside

Tree = TypeVar("Tree")
Leaves = dict[int, Array]  # some of a copula's, by their places
Formula = Callable[[Tree, np.ndarray, np.ndarray], np.ndarray]  # of a copula and two flat arrays


class Uniforms(Protocol):
    """The part of NumPy's `Generator` that a JAX key can stand in for."""

    def random(self, size: int | tuple[int, ...], /) -> np.ndarray: ...


class KeyUniforms:
    """From a key, uniforms that are the same to rounding in either precision, and inside `jit` and out."""

    def __init__(self, key: Array) -> None:
        self.key = key

    def random(self, size: int | tuple[int, ...], /) -> np.ndarray:
        self.key, key = jax.random.split(self.key)
        words = jax.random.bits(key, (2, *np.atleast_1d(size).tolist()), np.uint32)
        high, low = words.astype(float) if is_traced(words) else np.asarray(words, np.float64)
        return inside((high + (low + 0.5) * 2.0**-32) * 2.0**-32)


def evaluate(copula: Tree, formula: Formula[Tree], points: np.ndarray, valid: bool | np.bool_) -> np.ndarray:
    """`formula` at points of shape (..., 2)."""
    u, v = points.reshape(-1, 2).T
    within = (u >= 0) & (u <= 1) & (v >= 0) & (v <= 1)
    try:
        values = formula(copula, u, v)
    except jax.errors.JAXTypeError as error:
        error.add_note(f"{copula!r} is written in NumPy; jaxcopula.project(copula, m) is a copula that traces")
        raise
    return xp.where(within & valid, values, np.nan).reshape(points.shape[:-1])


def with_slopes(formula: Formula[Tree], in_u: Formula[Tree], in_v: Formula[Tree]) -> Formula[Tree]:
    """`formula`, with these derivatives in the points. Those of a cdf's own code are wrong where it changes form."""

    def differentiable(copula: Tree, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        leaves, structure = jax.tree.flatten(copula)

        def rebuilt(changed: Leaves) -> Tree:
            merged = [changed.get(place, leaf) for place, leaf in enumerate(leaves)]
            return jax.tree.unflatten(structure, merged) if changed else copula

        @jax.custom_jvp
        def value(traced: Leaves, u: np.ndarray, v: np.ndarray) -> np.ndarray:
            return in_default_float(formula(rebuilt(traced), u, v))

        def derivative(at: tuple, changes: tuple) -> tuple[np.ndarray, np.ndarray]:
            (traced, u, v), (of_leaves, *of_points) = at, changes
            moving = {i: change for i, change in of_leaves.items() if not isinstance(change, SymbolicZero)}
            total = xp.zeros_like(u)
            if moving:
                start = {i: traced[i] for i in moving}
                total += _change(lambda moved: formula(rebuilt(traced | moved), u, v), start, moving)
            for slope, change in zip((in_u, in_v), of_points, strict=True):
                if not isinstance(change, SymbolicZero):
                    total += slope(rebuilt(traced), u, v) * change
            return value(traced, u, v), total

        value.defjvp(derivative, symbolic_zeros=True)
        return value({i: leaf for i, leaf in enumerate(leaves) if is_traced(leaf)}, u, v)

    return differentiable


def _change(function: Callable[[Leaves], np.ndarray], at: Leaves, changes: Leaves) -> Array:
    """The derivative along `changes`. A family's stay out of its branches, which JAX cannot transpose if batched."""
    if any(jnp.ndim(leaf) for leaf in at.values()):
        return jax.jvp(function, (at,), (changes,))[1]
    slopes = jax.jacfwd(function)(at)
    return jnp.stack([slopes[place] * change for place, change in changes.items()]).sum(0)
