"""`xp.log(x)` is JAX's function if an argument is a JAX array, and otherwise NumPy's."""

from collections.abc import Callable
from typing import TYPE_CHECKING, ParamSpec, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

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


class _Namespace:
    def __getattr__(self, name: str) -> Callable[..., object]:
        function = either(getattr(np, name), getattr(jnp, name))
        setattr(self, name, function)
        return function


if TYPE_CHECKING:
    import numpy as xp
else:
    xp = _Namespace()

__all__ = ["either", "in_default_float", "in_jax", "is_traced", "xp"]
