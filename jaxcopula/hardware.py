"""The devices and cores at hand, and the compiler settings that suit them. Nothing here is global."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from enum import Enum
from functools import cache
from pathlib import Path, PurePosixPath
from typing import TypeVar

import jax

from jaxcopula._core import forks

GROUPS, MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def cpu_quota() -> int | None:
    """A Linux container's limit in cores, rounded up: the tightest of the process's control groups and parents."""
    quotas = []
    for folder in _folders():
        for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):  # versions 2 and 1
            with suppress(OSError, ValueError, ZeroDivisionError):  # no limit is written as "max", or as -1
                allowed, period = map(int, " ".join((folder / name).read_text() for name in files).split())
                if allowed > 0:
                    quotas.append(math.ceil(allowed / period))
    return min(quotas, default=None)


def _folders() -> Iterator[Path]:
    paths = {PurePosixPath()}
    with suppress(OSError, ValueError):
        for line in MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                own = PurePosixPath(path.lstrip("/"))
                paths |= {own, *own.parents}
    for root in (GROUPS, GROUPS / "cpu", GROUPS / "cpu,cpuacct"):
        if root.is_dir():
            yield from (root / path for path in paths)


Tree = TypeVar("Tree")
CompilerOptions = dict[str, bool | int | str]

_CPU_OPTIONS: CompilerOptions = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_experimental_ynn_fusion_type": "",  # our sums are short, so a fused loop beats a library call
    "xla_cpu_multi_thread_eigen": False,
    "xla_disable_hlo_passes": ",".join(
        [
            "cpu-parallel-task-assigner",  # blocks run on threads of our own, which XLA's would only disturb
            "cse_barrier_expander",  # drops optimisation barriers before fusion, which then repeats the work they guard
            "tree_reduction_rewriter",  # is for long sums
        ]
    ),
}
# These halve the compile time. They cost wide blocks some speed, and long chains of small operations none.
_QUICK_OPTIONS: CompilerOptions = {
    "xla_cpu_parallel_codegen_split_count": 1,
    "xla_cpu_use_fusion_emitters": False,
}


class Effort(Enum):
    """How hard the compiler works, as its optimisation level."""

    LEAST = 0
    LITTLE = 1
    FULL = 3


def computed_once(values: Tree, users: object) -> Tree:
    """`values` behind a barrier, so that XLA does not repeat their work for each entry of the arrays `users`.

    Small arrays get none: XLA compiles a loop that touches under 1,024 bytes as one kernel, which cannot hold it.
    """
    large = any(x.size * x.dtype.itemsize >= 1024 for x in jax.tree.leaves(users))
    return jax.lax.optimization_barrier(values) if large else values


def in_turn(arguments: Tree) -> Tree:
    """`arguments`, once a call may take them. On a CPU, one that waits for its input holds up every other thread's."""
    return jax.block_until_ready(arguments) if jax.default_backend() == "cpu" else arguments


def devices() -> tuple[jax.Device, ...]:
    """This process's devices, or the one that `jax.default_device` names."""
    forks.require_usable()
    chosen = jax.config.values["jax_default_device"]
    if chosen is None or isinstance(chosen, str):
        return tuple(jax.local_devices(backend=chosen))
    return (chosen,)


def cores() -> int:
    """The cores that this process may use, within any CPU quota; the variable JAXCOPULA_THREADS overrides it."""
    setting = os.environ.get("JAXCOPULA_THREADS")
    if setting:
        if not setting.isdigit() or int(setting) < 1:
            raise ValueError(f"JAXCOPULA_THREADS must be a positive whole number, not {setting!r}")
        return int(setting)
    visible = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(visible, cpu_quota() or visible)


@cache
def compiler_options(platform: str, effort: Effort) -> CompilerOptions | None:
    """Options for `jax.jit`. They only change speed, so any that this XLA rejects is left out."""
    if platform != "cpu":
        return None
    options = _CPU_OPTIONS | {"xla_backend_optimization_level": effort.value}
    if effort is not Effort.FULL:
        options |= _QUICK_OPTIONS
    if _compiles(*options.items()):  # one probe is enough, where all are known
        return options
    return {name: value for name, value in options.items() if _compiles((name, value))}


@cache
def _compiles(*options: tuple[str, bool | int | str]) -> bool:
    probe = jax.jit(lambda x: jax.lax.optimization_barrier(x + 1), compiler_options=dict(options))
    try:
        probe.lower(1.0).compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True
