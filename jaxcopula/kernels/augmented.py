"""Gibbs sampling for models whose cell counts are not observed: draw the counts given P, then P given the counts."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcopula._core.driver.contract import Info, Kernel, PyTree
from jaxcopula.priors import Prior


class Latent(Protocol):
    """A model of the margins that hides the counts. `init` and `update` give its hidden variables and their counts."""

    def init(self, key: Array, data: PyTree, /) -> tuple[PyTree, Array]: ...

    def update(self, key: Array, hidden: PyTree, matrix: Array, data: PyTree, /) -> tuple[PyTree, Array]: ...

    def record(self, hidden: PyTree, /) -> dict[str, Array]:
        """What to keep of the hidden variables."""


class Target(NamedTuple):
    data: PyTree
    prior: Prior


class State(NamedTuple):
    inner: PyTree
    hidden: PyTree

    @property
    def matrix(self) -> Array:
        return self.inner.matrix


@dataclass(frozen=True)
class Augmented:
    """A kernel for one chain, made of two parts.

    Attributes
    ----------
    latent : draws the counts
    inner : a kernel for fixed counts whose state stays valid when they change
    repeats : steps of `inner` for each draw of the counts
    """

    latent: Latent
    inner: Kernel
    repeats: int = 1

    def prepare(self, data: PyTree, prior: Prior) -> Target:
        return Target(data, prior)

    def init(self, key: Array, target: Target) -> State:
        first, second = jax.random.split(key)
        hidden, counts = self.latent.init(first, target.data)
        return State(self.inner.init(second, self.inner.prepare(counts, target.prior)), hidden)

    def step(self, key: Array, state: State, target: Target) -> tuple[State, Info]:
        moved, info, _ = self.advance(key, state, target, 1.0)
        return moved, info

    def advance(self, key: Array, state: State, target: Target, power: Array | float) -> tuple[State, Info, Array]:
        """A step with the likelihood raised to `power`; also the counts."""
        keys = jax.random.split(key, 1 + self.repeats)
        positive = jnp.maximum(state.matrix, 1e-300)  # a mixture of permutations has empty cells, and logs are taken
        hidden, counts = self.latent.update(keys[0], state.hidden, positive**power, target.data)
        given = self.inner.prepare(power * counts, target.prior)
        inner, infos = lax.scan(lambda inner, k: self.inner.step(k, inner, given), state.inner, keys[1:])
        return State(inner, hidden), Info(infos.acceptance.mean()), counts

    def record(self, key: Array, state: State, target: Target) -> dict[str, Array]:
        return {"value": state.matrix} | self.latent.record(state.hidden)


def count_cells(cells: Array, present: Array, m: int) -> Array:
    """The (m, m) table of the `cells` (2, rows) that are `present`."""
    return jnp.zeros(m * m).at[cells[0] * m + cells[1]].add(present.astype(float)).reshape(m, m)
