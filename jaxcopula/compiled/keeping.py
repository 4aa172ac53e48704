"""Keep executables under a digest of what decides them. JAX's own cache would have to trace them first."""

import os
import pickle
import platform
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import jax
import numpy as np
from jax.experimental import serialize_executable
from jax.stages import Compiled
from jax.tree_util import PyTreeDef

from jaxcopula.compiled import folder
from jaxcopula.compiled.fingerprint import fingerprint, package_fingerprint


def kept(identity: object, devices: Sequence[jax.Device], build: Callable[[], list[Compiled]]) -> list[Compiled]:
    """What `build` gives, from an earlier process if one has run it. `identity` holds all that it depends on."""
    described = [(device.id, device.device_kind, device.client.platform_version) for device in devices]
    if (entry := _entry((identity, described))) is None:
        return build()
    if (content := folder.read(entry)) is not None:
        with suppress(Exception):  # it will be built again, whatever JAX has against it
            return _loaded(content, devices)
    with _events() as events:
        programs = build()
    # An executable that came out of JAX's own cache serialises without its code.
    if "/jax/compilation_cache/cache_hits" not in events:
        with suppress(Exception):  # not every back end can serialise
            folder.write(entry, pickle.dumps([serialize_executable.serialize(program) for program in programs]))
    return programs


def kept_array(identity: object, build: Callable[[], np.ndarray]) -> np.ndarray:
    """The same for a table that is slow to compute."""
    entry = _entry(identity)
    if entry is not None and (content := folder.read(entry)) is not None:
        return pickle.loads(content)
    array = build()
    if entry is not None:
        folder.write(entry, pickle.dumps(array))
    return array


def _entry(identity: object) -> Path | None:
    place = folder.location()
    return place and place / f"{fingerprint((identity, _machine(), package_fingerprint()))}.program"


@contextmanager
def _events() -> Iterator[set[str]]:
    seen: set[str] = set()

    def listen(event: str, **_: object) -> None:
        seen.add(event)

    jax.monitoring.register_event_listener(listen)
    try:
        yield seen
    finally:
        jax.monitoring.unregister_event_listener(listen)


def _loaded(content: bytes, devices: Sequence[jax.Device]) -> list[Compiled]:
    def load(parts: tuple[bytes, PyTreeDef, PyTreeDef]) -> Compiled:
        return serialize_executable.deserialize_and_load(*parts, devices[0].client, devices)

    with ThreadPoolExecutor() as pool:
        programs = pool.map(load, pickle.loads(content))
        if devices[0].platform == "cpu":
            _bind_lapack()
        return list(programs)


@cache
def _bind_lapack() -> None:
    """JAX finds LAPACK as it lowers a call to it. A loaded program that came first would crash."""
    jax.jit(jax.lax.linalg.cholesky).lower(jax.ShapeDtypeStruct((2, 2), "float32"))


def _machine() -> tuple[object, ...]:
    """A home folder may be shared by machines whose processors differ."""
    return sys.version, sys.platform, platform.machine(), _processor(), os.environ.get("XLA_FLAGS")


@cache
def _processor() -> list[str]:
    with suppress(OSError):
        first = Path("/proc/cpuinfo").read_text().partition("\n\n")[0]
        return [line for line in first.splitlines() if line.startswith(("model name", "flags", "Features", "CPU part"))]
    return [platform.processor(), platform.node()]
