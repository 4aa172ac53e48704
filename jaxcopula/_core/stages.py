"""Pieces of a computation that are compiled apart, so that each is reused, and hand on their arrays on the device."""

from collections.abc import Callable
from functools import lru_cache, wraps
from threading import Lock
from typing import ParamSpec, TypeVar

import jax
import numpy as np
from jax import lax
from jax.stages import Compiled

from jaxcopula import hardware
from jaxcopula._core import workers
from jaxcopula._core.cache import kept
from jaxcopula._core.dispatch import is_traced
from jaxcopula.hardware import Effort, compiler_options

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_LARGE_INPUT = 2**18
_CPU_NUMBERS, _ACCELERATOR_NUMBERS = 2**16, 2**23  # in the largest array of a batch


def stage(
    *static: int, effort: Effort | None = None
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Like `jit` for the package's own functions and trees, with its compiler options and its cache.

    Call it under `own_settings`, with arguments by position. Inside another trace, the function becomes part of that.
    By default, the compiler works hard only on large inputs.
    """

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        compiling: dict[object, Lock] = {}  # or each thread would

        @wraps(function)
        def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
            if is_traced(arguments):
                return function(*arguments, **keywords)
            fixed = tuple((place, arguments[place]) for place in static)
            arrays = [one for place, one in enumerate(arguments) if place not in static]
            leaves, tree = jax.tree.flatten(arrays)
            device = next((leaf.device for leaf in leaves if isinstance(leaf, jax.Array)), workers.device())
            chosen = effort or (Effort.FULL if sum(map(np.size, leaves)) >= _LARGE_INPUT else Effort.LITTLE)
            identity = chosen, fixed, tree, tuple(map(jax.typeof, leaves)), device
            with compiling.setdefault(hash(identity), Lock()):
                program = _compiled(function, *identity)
            if all(leaf.device == device for leaf in leaves if isinstance(leaf, jax.Array)):
                with jax.transfer_guard_host_to_device("allow"):
                    return program(*hardware.in_turn(arrays))  # it moves NumPy's quicker than device_put
            return program(*hardware.in_turn(jax.device_put(arrays, device)))

        return call

    return decorate


@lru_cache(maxsize=256)
def _compiled(
    function: Callable[..., object],
    effort: Effort,
    fixed: tuple[tuple[int, object], ...],
    tree: jax.tree_util.PyTreeDef,
    types: tuple[jax.core.ShapedArray, ...],
    device: jax.Device,
) -> Compiled:
    def build() -> list[Compiled]:
        here = jax.device_put(np.zeros(()), device).sharding
        like = [jax.ShapeDtypeStruct(one.shape, one.dtype, sharding=here, weak_type=one.weak_type) for one in types]
        arguments = jax.tree.unflatten(tree, like)
        for place, value in fixed:
            arguments.insert(place, value)
        options = compiler_options(device.platform, effort)
        jitted = jax.jit(function, static_argnums=[place for place, _ in fixed], compiler_options=options)
        return [jitted.lower(*arguments).compile()]

    identity = function, effort, fixed, str(tree), [(str(one), one.weak_type) for one in types]
    return kept(identity, [device], build)[0]


def each(function: Callable[..., Result], numbers: int, *stacks: object) -> Result:
    """`vmap`, in batches that suit the device, for a function whose largest array has so many `numbers`.

    Items that go one at a time take only their own branches.
    """
    budget = _CPU_NUMBERS if hardware.devices()[0].platform == "cpu" else _ACCELERATOR_NUMBERS
    size = min(power_of_two_below(budget // numbers), len(jax.tree.leaves(stacks)[0]))
    return lax.map(lambda items: function(*items), stacks, batch_size=size if size > 1 else None)


def blank(function: Callable[..., Result], *arguments: object) -> Result:
    """Zeros in the shape of what the `function` gives."""
    return jax.tree.map(jax.numpy.zeros_like, jax.eval_shape(function, *arguments))


def power_of_two_below(number: int) -> int:
    """The largest that is not above `number`, and at least 1."""
    return 1 << (max(number, 1).bit_length() - 1)
