"""Pieces of a computation that are compiled apart, so that each is reused, and hand on their arrays on the device."""

from collections.abc import Callable
from functools import cache, wraps
from typing import ParamSpec, TypeVar

import jax
from jax import lax

from jaxcopula import hardware
from jaxcopula.hardware import Effort, compiler_options
from jaxcopula.kernels.contract import PyTree
from jaxcopula.tracing.dispatch import is_traced

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_CPU_NUMBERS, _ACCELERATOR_NUMBERS = 2**16, 2**23  # in the largest array of a batch


def stage(*static: int) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Like `jit`, with our compiler options. Inside another trace, the function becomes part of that."""

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        @cache
        def compiled(platform: str) -> Callable[Arguments, Result]:
            return jax.jit(function, static_argnums=static, compiler_options=compiler_options(platform, Effort.FULL))

        @wraps(function)
        def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
            if is_traced(arguments):
                return function(*arguments, **keywords)
            hardware.in_turn(arguments)
            return compiled(hardware.devices()[0].platform)(*arguments, **keywords)

        return call

    return decorate


def each(function: Callable[..., Result], numbers: int, *stacks: PyTree) -> Result:
    """`vmap`, in batches that suit the device, for a function whose largest array has so many `numbers`."""
    budget = _CPU_NUMBERS if hardware.devices()[0].platform == "cpu" else _ACCELERATOR_NUMBERS
    size = min(power_of_two_below(budget // numbers), len(jax.tree.leaves(stacks)[0]))
    return lax.map(lambda items: function(*items), stacks, batch_size=size)


def power_of_two_below(number: int) -> int:
    """The largest that is not above `number`, and at least 1."""
    return 1 << (max(number, 1).bit_length() - 1)
