"""Gibbs sampling for models whose cell counts are not observed: draw the counts given P, then P given the counts."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcopula.kernels.base import Info


class Target(NamedTuple):
    data: Any
    prior: Any


class State(NamedTuple):
    inner: Any
    hidden: Any

    @property
    def matrix(self) -> Array:
        return self.inner.matrix


@dataclass(frozen=True)
class Augmented:
    """A kernel for one chain, made of two parts.

    Attributes
    ----------
    latent : has `init(key, data)` and `update(key, hidden, matrix, data)`, which both give the hidden variables and
        their counts, and may have `record(hidden)`
    inner : a kernel for fixed counts whose state stays valid when they change
    repeats : steps of `inner` for each draw of the counts
    """

    latent: Any
    inner: Any
    repeats: int = 1

    def prepare(self, data: Any, prior: Any) -> Target:
        return Target(data, prior)

    def init(self, key: Array, target: Target) -> State:
        first, second = jax.random.split(key)
        hidden, counts = self.latent.init(first, target.data)
        return State(self.inner.init(second, self.inner.prepare(counts, target.prior)), hidden)

    def step(self, key: Array, state: State, target: Target) -> tuple[State, Info]:
        keys = jax.random.split(key, 1 + self.repeats)
        positive = jnp.maximum(state.matrix, 1e-300)  # a mixture of permutations has empty cells, and logs are taken
        hidden, counts = self.latent.update(keys[0], state.hidden, positive, target.data)
        given = self.inner.prepare(counts, target.prior)
        inner, infos = lax.scan(lambda inner, k: self.inner.step(k, inner, given), state.inner, keys[1:])
        return State(inner, hidden), Info(infos.acceptance.mean())

    def record(self, key: Array, state: State, target: Target) -> dict[str, Array]:
        return {"value": state.matrix} | (self.latent.record(state.hidden) if hasattr(self.latent, "record") else {})
