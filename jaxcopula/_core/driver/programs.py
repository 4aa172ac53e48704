"""The two compiled programs of a run: one starts a block, and one takes it through a chunk of draws."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, lru_cache, partial
from threading import RLock
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from numpy.typing import DTypeLike

from jaxcopula._core.cache import kept, kept_array
from jaxcopula._core.dispatch import own_settings
from jaxcopula._core.driver.contract import Batching, PyTree, Sampler
from jaxcopula._core.driver.lanes import fold, lay_out, sharing
from jaxcopula._core.driver.options import Statistic
from jaxcopula._core.driver.plan import Plan
from jaxcopula._core.stages import blank
from jaxcopula.hardware import Effort, compiler_options

# Steps use the counters from 0 up; these are out of their reach.
INIT_COUNTER = 2**32 - 1
RECORD_COUNTERS = 2**31
# Tracing holds the GIL, so fits on several threads start compiling sooner if they take turns at it.
_TRACING = RLock()
_TABULATING = RLock()
_TABLES: dict[tuple[Callable[[int], np.ndarray], int], np.ndarray] = {}

Leaves = tuple[tuple[tuple[int, ...], np.dtype], ...]  # the shape and type of each part of a data set


class Spec(NamedTuple):
    """All that the programs depend on. Sample sizes, seeds and run lengths are not part of it."""

    sampler: Sampler
    plan: Plan
    statistic: Statistic | None
    keep_draws: bool
    keep_statistic: bool
    behaviours: tuple[str, ...] = ()  # of the functions that the user gave


class Block(NamedTuple):
    key: tuple[Array, Array]
    target: PyTree
    state: PyTree
    steps_done: Array
    used: Array  # how many of the chains are more than padding


class Programs(NamedTuple):
    """Arguments and results have a first axis over the devices."""

    start: Callable[..., Block]
    advance: Callable[..., tuple[PyTree, Array, dict[str, Array], dict[str, Array]]]
    kept: dict[str, jax.ShapeDtypeStruct]
    memory: int  # bytes that a block needs on its device, beside any shared table


def start(spec: Spec, data: PyTree, seed: Array, groups: Array, chains: Array, shared: Array | None = None) -> Block:
    """Start the chains with the indices `chains` on the data sets with the indices `groups`.

    The last chain is repeated to fill the block.
    """
    used = (chains[-1] - chains[0] + 1).astype(np.int32)
    lanes = lay_out(sharing(spec.sampler, shared), spec.plan, used)
    high, low = (jnp.full(len(groups) * len(chains), word) for word in seed)
    key = fold(fold((high, low), jnp.repeat(groups, len(chains))), jnp.tile(chains, len(groups)))
    target = lanes.prepare(data)
    return Block(key, target, lanes.init(fold(key, INIT_COUNTER), target), jnp.uint32(0), used)


def advance(
    spec: Spec, block: Block, steps: Array, shared: Array | None = None
) -> tuple[PyTree, Array, dict[str, Array], dict[str, Array]]:
    """Take `steps[i]` steps before the i-th draw, where 0 marks a slot that is not used.

    Returns the state, the steps done, sums over the draws (lanes last) and the kept draws (lanes first).
    """
    lanes = lay_out(sharing(spec.sampler, shared), spec.plan, block.used)

    def one_step(index: Array, carry: tuple[PyTree, Array]) -> tuple[PyTree, Array]:
        state, acceptance = lanes.step(block.key, index, carry[0], block.target)
        return state, carry[1] + acceptance

    @jax.jit  # so that it is traced once
    def observe(state: PyTree, done: Array) -> tuple[dict[str, Array], dict[str, Array]]:
        record = lanes.record(fold(block.key, done + np.uint32(RECORD_COUNTERS)), state, block.target)
        matrix = record["value"].astype(np.float64)
        terms = {"value": matrix, "value_square": matrix**2}
        kept = record if spec.keep_draws else {name: record[name] for name in spec.sampler.essential}
        if spec.sampler.monitor is not None:
            watched = jax.vmap(spec.sampler.monitor, -1, -1)(record).astype(np.float64)
            terms |= {"monitor": watched, "monitor_square": watched**2}
        if "doubts" in record:
            terms["doubts"] = record["doubts"].astype(np.float64)
        if (statistic := spec.statistic) is not None:
            value = jax.vmap(lambda p: jnp.asarray(statistic(p)), -1, -1)(record["value"])
            terms["statistic"] = value.astype(np.float64)
            kept = kept | {"statistic": value} if spec.keep_statistic else kept
        return terms, kept

    def one_draw(carry: tuple[PyTree, Array, Array, PyTree], count: Array) -> tuple[PyTree, dict[str, Array]]:
        state, done, accepted, sums = carry
        state, accepted = lax.fori_loop(done, done + count, one_step, (state, accepted))
        if spec.sampler.batching is not Batching.WIDE:  # whose record can be costly
            terms, kept = lax.cond(count > 0, observe, lambda *_: nothing, state, done + count)
        else:
            terms, kept = observe(state, done + count)
        sums = jax.tree.map(lambda total, term: total + jnp.where(count > 0, term, 0), sums, terms)
        return (state, done + count, accepted, sums), kept

    nothing = blank(observe, block.state, block.steps_done)
    first = block.state, block.steps_done, jnp.zeros(block.key[0].shape, np.float64), nothing[0]
    (state, done, accepted, sums), kept = lax.scan(one_draw, first, steps)
    return state, done, sums | {"accepted": accepted}, {name: jnp.moveaxis(x, -1, 0) for name, x in kept.items()}


def compile_programs(spec: Spec, data: PyTree, order: int) -> Programs:
    """The programs for data sets shaped like those along the first axis of `data`."""
    leaves, tree = jax.tree.flatten(data)
    return _compile(spec, tree, tuple((x.shape[1:], x.dtype) for x in leaves), order)


@lru_cache(maxsize=256)
def _compile(spec: Spec, tree: jax.tree_util.PyTreeDef, leaves: Leaves, order: int) -> Programs:
    build = partial(_build, spec, tree, leaves, order)
    if spec.statistic is None and not any(spec.behaviours):  # a user's function may depend on anything
        identity = spec, str(tree), str(leaves)
        starting, advancing = kept(identity, spec.plan.devices, build)
        needed = int(kept_array((identity, "bytes"), lambda: np.array(bytes_needed(starting, advancing))))
    else:
        starting, advancing = build()
        needed = bytes_needed(starting, advancing)
    *_, draws = advancing.out_info
    shared = _shared(spec, order)
    memory = needed - (0 if shared is None else shared.nbytes // len(shared))
    return Programs(lambda *given: starting(*given, shared), lambda *given: advancing(*given, shared), draws, memory)


def shared_table(table: Callable[[int], np.ndarray], order: int) -> np.ndarray:
    """A large `table`, from an earlier process if one has computed it. Threads that want it wait for the first."""
    with _TABULATING:
        if (table, order) not in _TABLES:
            _TABLES[table, order] = kept_array((table, order), partial(table, order))
        return _TABLES[table, order]


def _shared(spec: Spec, order: int) -> Array | None:
    return spec.sampler.shared and _on_devices(spec.sampler.shared.table, order, spec.plan.devices)


@cache
def _on_devices(table: Callable[[int], np.ndarray], order: int, devices: tuple[jax.Device, ...]) -> Array:
    values = shared_table(table, order)
    with own_settings():
        return jax.device_put(np.broadcast_to(values, (len(devices), *values.shape)), split_over(devices))


def split_over(devices: tuple[jax.Device, ...]) -> NamedSharding:
    return NamedSharding(Mesh(np.array(devices), "devices"), PartitionSpec("devices"))


def _build(spec: Spec, tree: jax.tree_util.PyTreeDef, leaves: Leaves, order: int) -> list[jax.stages.Compiled]:
    plan = spec.plan
    split = split_over(plan.devices)

    def shaped(shape: tuple[int, ...], dtype: DTypeLike) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct((len(plan.devices), *shape), dtype, sharding=split)

    def lower(program: Callable[..., PyTree], effort: Effort, *arguments: PyTree) -> jax.stages.Lowered:
        def on_one_device(*shares: PyTree) -> PyTree:
            return jax.tree.map(lambda x: x[None], program(spec, *jax.tree.map(lambda x: x[0], shares)))

        sharded = jax.shard_map(
            on_one_device, mesh=split.mesh, in_specs=split.spec, out_specs=split.spec, check_vma=False
        )
        with _TRACING:
            return jax.jit(sharded, compiler_options=compiler_options(plan.devices[0].platform, effort)).lower(
                *arguments
            )

    data = jax.tree.unflatten(tree, [shaped((plan.groups, *shape), dtype) for shape, dtype in leaves])
    shared = spec.sampler.shared and shaped(spec.sampler.shared.shape(order), np.float32)
    with own_settings(), ThreadPoolExecutor(1) as pool:
        quick_start = plan.effort is Effort.LITTLE and spec.sampler.batching is Batching.WIDE
        seed, groups, chains = (shaped((size,), np.uint32) for size in (2, plan.groups, plan.chains))
        first = lower(start, Effort.LEAST if quick_start else plan.effort, data, seed, groups, chains, shared)
        started = pool.submit(own_settings()(first.compile))  # while the second program is traced
        block = jax.tree.map(lambda x: shaped(x.shape[1:], x.dtype), first.out_info)
        second = lower(advance, plan.effort, block, shaped((plan.chunk,), np.uint32), shared)
        advancing = second.compile()
        _shared(spec, order)  # while the first program still compiles
        return [started.result(), advancing]


def bytes_needed(starting: jax.stages.Compiled, advancing: jax.stages.Compiled) -> int:
    """By XLA's own analysis, or 0 where it has none. One chunk's results are read while the next is made."""
    first, second = starting.memory_analysis(), advancing.memory_analysis()
    if first is None or second is None:
        return 0
    return max(
        first.argument_size_in_bytes + first.temp_size_in_bytes + first.output_size_in_bytes,
        second.argument_size_in_bytes + second.temp_size_in_bytes + 2 * second.output_size_in_bytes,
    )
