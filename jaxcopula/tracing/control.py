"""Branches, loops and roots: Python's own on NumPy values, and JAX's otherwise."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcopula.tracing.dispatch import either, in_jax, is_traced, xp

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
