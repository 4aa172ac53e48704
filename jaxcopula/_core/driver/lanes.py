"""A kernel applied to a block: some data sets times some chains, one lane for each pair."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from operator import itemgetter
from types import SimpleNamespace
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcopula._core import variates
from jaxcopula._core.driver.contract import Batching, Kernel, Proposer, PyTree, Sampler
from jaxcopula._core.driver.plan import Plan
from jaxcopula._core.seeds import keys_of

LOOKAHEAD = 64


def fold(key: variates.Words, index: Array | int) -> variates.Words:
    """`jax.random.fold_in` for arrays of key words."""
    return variates.threefry(key, jnp.zeros_like(key[0]), jnp.asarray(index, np.uint32))


def as_keys(key: variates.Words) -> Array:
    return keys_of(jnp.stack(key, axis=-1))


def sharing(sampler: Sampler, shared: Array | None) -> Sampler:
    """With its kernel's functions bound to its `shared` table, if it has one."""
    if shared is None:
        return sampler
    bound = {name: partial(getattr(sampler.kernel, name), shared=shared) for name in ("prepare", "step", "record")}
    return replace(sampler, kernel=cast(Kernel, SimpleNamespace(init=sampler.kernel.init, **bound)))


class Vmapped:
    """Lanes through `vmap`. The chains of a data set share one copy of its target."""

    def __init__(self, sampler: Sampler, groups: int, chains: int) -> None:
        self.kernel, self.prior, self.shape = sampler.kernel, sampler.prior, (groups, chains)

    def prepare(self, data: PyTree) -> PyTree:
        return jax.vmap(lambda one: self.kernel.prepare(one, self.prior))(data)

    def init(self, key: variates.Words, target: PyTree) -> PyTree:
        return self._each(lambda k, _, t: self.kernel.init(k, t), key, None, target)

    def step(self, key: variates.Words, index: Array, state: PyTree, target: PyTree) -> tuple[PyTree, Array]:
        state, info = self._each(self.kernel.step, fold(key, index), state, target)
        return state, info.acceptance.ravel()

    def record(self, key: variates.Words, state: PyTree, target: PyTree) -> dict[str, Array]:
        """What to keep, with the lanes on the last axis."""
        kept = self._each(self.kernel.record, key, state, target)
        return {name: self._lanes_last(x) for name, x in kept.items()}

    def _lanes_last(self, x: Array) -> Array:
        return jnp.moveaxis(lax.collapse(x, 0, 2), 0, -1)

    def _each(self, function: Callable[..., PyTree], key: variates.Words, state: PyTree, target: PyTree) -> PyTree:
        return jax.vmap(jax.vmap(function, (0, 0, None)))(as_keys(key).reshape(self.shape), state, target)


class Serial(Vmapped):
    """The chains of one data set in turn: on a CPU, a lane that fills the vectors by itself gains nothing from `vmap`.

    Only the first `used` lanes run, so that one program serves any number of chains.
    """

    def __init__(self, sampler: Sampler, chains: int, used: Array) -> None:
        super().__init__(sampler, 1, chains)
        self.used = used

    def prepare(self, data: PyTree) -> PyTree:
        return self.kernel.prepare(jax.tree.map(itemgetter(0), data), self.prior)

    def _each(self, function: Callable[..., PyTree], key: variates.Words, state: PyTree, target: PyTree) -> PyTree:
        keys, once = as_keys(key), jax.jit(function)  # which is then traced only once

        def run(lane: Array | int) -> PyTree:
            return once(keys[lane], jax.tree.map(lambda x: x[0, lane], state), target)

        def store(lane: Array, results: PyTree) -> PyTree:
            return jax.tree.map(lambda all_, one: all_.at[0, lane].set(one), results, run(lane))

        like = jax.eval_shape(run, jnp.int32(0))
        return lax.fori_loop(
            jnp.int32(0), self.used, store, jax.tree.map(lambda x: jnp.zeros((*self.shape, *x.shape), x.dtype), like)
        )


class Lockstep(Vmapped):
    """Each data set's chains go to the kernel together. A lone data set gets no `vmap`, which would undo branches."""

    def prepare(self, data: PyTree) -> PyTree:
        return self._over_groups(lambda one: self.kernel.prepare(one, self.prior), data)

    def _lanes_last(self, x: Array) -> Array:
        return lax.collapse(jnp.moveaxis(x, 0, -2), x.ndim - 2)

    def _each(self, function: Callable[..., PyTree], key: variates.Words, state: PyTree, target: PyTree) -> PyTree:
        return self._over_groups(function, as_keys(key).reshape(self.shape), state, target)

    def _over_groups(self, function: Callable[..., PyTree], *arguments: PyTree) -> PyTree:
        if self.shape[0] > 1:
            return jax.vmap(function)(*arguments)
        return jax.tree.map(itemgetter(None), function(*jax.tree.map(itemgetter(0), arguments)))


class Wide(Vmapped):
    """Lanes on the last axis of every array."""

    def prepare(self, data: PyTree) -> PyTree:
        target = self.kernel.prepare(jnp.moveaxis(data, 0, -1), self.prior)
        return jax.tree.map(lambda x: jnp.repeat(x, self.shape[1], axis=-1), target)

    def _lanes_last(self, x: Array) -> Array:
        return x

    def _each(self, function: Callable[..., PyTree], key: variates.Words, state: PyTree, target: PyTree) -> PyTree:
        return function(as_keys(key), state, target)


class Lookahead(Wide):
    """Too few lanes to fill a vector: the proposals of many steps, which ignore the state, are the batch instead."""

    def __init__(self, sampler: Sampler, groups: int, chains: int, proposer: Proposer) -> None:
        super().__init__(sampler, groups, chains)
        self.proposer = proposer

    def init(self, key: variates.Words, target: PyTree) -> PyTree:
        stock = jax.eval_shape(self._propose, key, 0, target)
        return super().init(key, target), jax.tree.map(jnp.zeros_like, stock)

    def step(self, key: variates.Words, index: Array, state: PyTree, target: PyTree) -> tuple[PyTree, Array]:
        current, old_stock = state
        place = index % LOOKAHEAD
        stock = lax.cond(place == 0, lambda: self._propose(key, index, target), lambda: old_stock)
        proposal = jax.tree.map(lambda x: lax.dynamic_index_in_dim(x, place, keepdims=False), stock)
        moved, info = self.proposer.advance(as_keys(fold(key, index)), current, proposal, target)
        return (moved, stock), info.acceptance

    def record(self, key: variates.Words, state: PyTree, target: PyTree) -> dict[str, Array]:
        return super().record(key, state[0], target)

    def _propose(self, key: variates.Words, first: Array, target: PyTree) -> PyTree:
        (high, low), target = jax.tree.map(lambda x: jnp.tile(x, LOOKAHEAD), (key, target))
        steps = first + jnp.repeat(jnp.arange(LOOKAHEAD), len(key[0]))
        draws = self.proposer.propose(as_keys(fold((high, low), steps)), target)
        return jax.tree.map(lambda x: jnp.moveaxis(x.reshape(*x.shape[:-1], LOOKAHEAD, -1), -2, 0), draws)


def lay_out(sampler: Sampler, plan: Plan, used: Array) -> Vmapped:
    """The layout for a block, of whose chains the first `used` are more than padding."""
    groups, chains, platform = plan.groups, plan.chains, plan.devices[0].platform
    if sampler.batching is Batching.LOCKSTEP:
        return Lockstep(sampler, groups, chains)
    if sampler.batching is Batching.SERIAL:
        return Serial(sampler, chains, used) if platform == "cpu" else Vmapped(sampler, groups, chains)
    if sampler.proposer is not None and groups * chains * LOOKAHEAD <= plan.full_width * (
        4 if platform == "cpu" else 1
    ):
        return Lookahead(sampler, groups, chains, sampler.proposer)
    return Wide(sampler, groups, chains)
