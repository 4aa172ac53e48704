"""What lets one formula run on NumPy arrays, with nothing to compile, and on JAX's, under `jit`, `vmap` and `grad`.

`xp.log(x)` is JAX's function if an argument is a JAX array, and otherwise NumPy's. Branches, loops and roots are chosen
in the same way.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import fields
from functools import partial
from typing import TYPE_CHECKING, ParamSpec, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import ArrayLike

from jaxcopula._core.arrays import plain

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_HOST_TYPES = frozenset({np.ndarray, np.float64, float, int})  # ruled out first, since `isinstance` is slow here


def is_traced(*trees: object) -> bool:
    """Whether any of the values is being transformed by JAX, and so cannot be looked at."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def in_jax(*values: object) -> bool:
    """Whether any of the values, or of their items, is a JAX array."""
    for value in values:
        if type(value) in _HOST_TYPES:
            continue
        if in_jax(*value) if isinstance(value, list | tuple) else isinstance(value, jax.Array):
            return True
    return False


def either(on_host: Callable[Arguments, Result], on_device: Callable[..., object]) -> Callable[Arguments, Result]:
    """One function from NumPy's and JAX's. It has the type of the first."""

    def chosen(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        if not in_jax(*arguments):
            return on_host(*arguments, **keywords)
        return cast(Result, on_device(*map(_fresh, arguments), **keywords))

    return chosen


def _fresh(value: object) -> object:
    """JAX remembers the precision in which it first traced a NumPy array, even after 64-bit mode has changed."""
    return value.view() if isinstance(value, np.ndarray) else value


def in_default_float(values: ArrayLike) -> np.ndarray:
    """As a JAX array, under the type that the formulas are written for."""
    return cast(np.ndarray, jnp.asarray(_fresh(values), float))


def scalar(value: ArrayLike) -> float:
    """A Python float, unless it is traced."""
    return cast(float, value) if is_traced(value) else float(cast(float, value))


class _Namespace:
    def __getattr__(self, name: str) -> Callable[..., object]:
        function = either(getattr(np, name), getattr(jnp, name))
        setattr(self, name, function)
        return function


if TYPE_CHECKING:
    import numpy as xp
else:
    xp = _Namespace()

__all__ = ["either", "in_default_float", "in_jax", "is_traced", "scalar", "xp"]


State = TypeVar("State")
Elementwise = Callable[[np.ndarray], np.ndarray]


def branch(condition: bool | np.bool_, if_true: Callable[[], State], if_false: Callable[[], State]) -> State:
    """Unlike `where`, it keeps a NaN in the other branch out of the gradient."""
    if is_traced(condition):
        return lax.cond(condition, if_true, if_false)
    if np.any(condition) and not np.all(condition):  # for a stack of parameters
        return jax.tree.map(partial(np.where, condition), if_true(), if_false())
    return if_true() if np.all(condition) else if_false()


def repeat(times: int, step: Callable[[State], State], state: State) -> State:
    """`state` must hold a JAX array from the start, if any step makes one."""
    if in_jax(state):
        return lax.fori_loop(0, times, lambda _, current: step(current), state)
    for _ in range(times):
        state = step(state)
    return state


def repeat_while(unfinished: Callable[[State], bool | np.bool_], step: Callable[[State], State], state: State) -> State:
    if is_traced(state):
        return lax.while_loop(unfinished, step, state)
    while unfinished(state):
        state = step(state)
    return state


def _itself(values: np.ndarray) -> np.ndarray:
    return values


held_fixed = either(_itself, lax.stop_gradient)
# XLA would otherwise repeat an array's work in each place that reads it, and multiply by a transpose slowly.
laid_out = either(_itself, lax.optimization_barrier)


def rounded_into_unit(x: np.ndarray) -> np.ndarray:
    """For an x that only rounding takes out of [0, 1]. It keeps its slope at the ends, which a clip would halve."""
    clipped = xp.clip(x, 0, 1)
    return held_fixed(clipped) + (x - held_fixed(x)) if is_traced(x) else clipped


def root(gap: Elementwise, solve: Callable[[Elementwise], np.ndarray], like: np.ndarray) -> np.ndarray:
    """`solve(gap)`, where each entry of `gap` is zero. Derivatives come from that equation, not from the search."""
    if not in_jax(like):
        return solve(gap)

    def divide(linear: Callable[[Array], Array], change: Array) -> Array:
        slope = linear(jnp.ones_like(change))
        return change / jnp.where(slope == 0, jnp.inf, slope)  # a root at a jump stays there

    return lax.custom_root(gap, like, lambda function, _: solve(function), divide)


def bisect(increasing: Elementwise, target: np.ndarray) -> np.ndarray:
    """The least x in [0, 1] with increasing(x) >= target, elementwise, to 2^-53."""

    def solve(gap: Elementwise) -> np.ndarray:
        def halve(bracket: tuple[np.ndarray, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
            low, high = bracket
            middle = (low + high) / 2
            reached = gap(middle) >= 0
            return xp.where(reached, low, middle), xp.where(reached, middle, high)

        return repeat(53, halve, (zeros, zeros + 1))[1]

    zeros = xp.zeros_like(target)
    found = root(lambda x: increasing(x) - target, solve, zeros)
    return xp.where(found == 1, 1.0, found)  # a root that has rounded to the end has no slope


Tree = TypeVar("Tree")

_CHILDREN: dict[type, list[str]] = {}


def pytree(*static: str) -> Callable[[type[Tree]], type[Tree]]:
    """Register a dataclass, whose fields are its children but for the `static` ones.

    It is rebuilt without its constructor and that one's checks, since JAX also puts gradients and axes in the fields.
    """

    def register(cls: type[Tree]) -> type[Tree]:
        children = [field.name for field in fields(cls) if field.name not in static]  # type: ignore[arg-type]

        def flatten(tree: Tree) -> tuple[list[tuple[object, object]], tuple[object, ...]]:
            keyed: list[tuple[object, object]] = [(jax.tree_util.GetAttrKey(n), getattr(tree, n)) for n in children]
            return keyed, tuple(getattr(tree, name) for name in static)

        def unflatten(fixed: Iterable[object], values: Iterable[object]) -> Tree:
            tree = object.__new__(cls)
            vars(tree).update(zip([*static, *children], [*fixed, *values], strict=True))
            return tree

        _CHILDREN[cls] = children
        jax.tree_util.register_pytree_with_keys(cls, flatten, unflatten)
        return cls

    return register


def is_numeric(tree: object) -> bool:
    """Whether it is made of numbers and of the package's own classes, and so can be traced as an argument."""
    if isinstance(tree, int | float | np.generic | np.ndarray | jax.Array):
        return True
    if isinstance(tree, tuple):
        return all(map(is_numeric, tree))
    return type(tree) in _CHILDREN and all(is_numeric(getattr(tree, name)) for name in _CHILDREN[type(tree)])


def settled(tree: Tree) -> Tree:
    """With its traced leaves in JAX's default float, and its other JAX arrays as NumPy's in float64."""

    def settle(leaf: object) -> object:
        if not isinstance(leaf, jax.Array):
            return leaf
        return in_default_float(leaf) if is_traced(leaf) else plain(np.asarray(leaf, np.float64))

    return jax.tree.map(settle, tree) if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(tree)) else tree


@contextmanager
def own_settings() -> Iterator[None]:
    """For this thread alone, so each worker thread enters it too.

    The kernels mix integers with floats, and mark a void proposal with NaN or -inf. Rows come from the host and
    draws go back to it, and threads spread the work over devices, so a user's transfer guard and mesh do not apply.
    """
    with (
        jax.enable_x64(True),
        jax.numpy_dtype_promotion("standard"),
        jax.default_matmul_precision("highest"),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.debug_key_reuse(False),
        jax.disable_jit(False),
        jax.threefry_partitionable(True),
        jax.transfer_guard("allow"),
        _without_mesh(),
    ):
        yield


def _without_mesh() -> AbstractContextManager[None]:
    try:
        return jax.set_mesh(None)
    except ValueError:  # within a user's trace, whose mesh then holds
        return nullcontext()
