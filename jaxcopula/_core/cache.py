"""Compiled programs, kept between processes in a private folder of bounded size. A failure there costs only time.

Each is stored under a digest of what decides it, since JAX's own cache would have to trace the program first.
"""

import os
import pickle
import platform
import stat
import sys
import zlib
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import jax
import numpy as np
import platformdirs
from jax.experimental import serialize_executable
from jax.stages import Compiled
from jax.tree_util import PyTreeDef

from jaxcopula._core import sources
from jaxcopula._core.fingerprint import fingerprint, package_fingerprint
from jaxcopula.files import replacing

MOST_BYTES = 2**29
_OFF = ("", "0", "false", "off", "no")
_OURS = ("*.program", ".*.tmp")  # the second are drafts that a killed process left


def location() -> Path | None:
    """None if the cache is turned off, or there is no folder that only this user can write."""
    own, theirs = os.environ.get("JAXCOPULA_CACHE"), jax.config.values["jax_compilation_cache_dir"]
    if not jax.config.values["jax_enable_compilation_cache"] or (own is not None and own.lower() in _OFF):
        return None
    if not own and theirs and "://" in str(theirs):  # a remote one, which JAX itself serves
        return None
    try:
        folder = Path(own or theirs or platformdirs.user_cache_dir()).expanduser().absolute() / "jaxcopula"
        folder.mkdir(0o700, parents=True, exist_ok=True)
        return folder if _is_private(folder) else None
    except (OSError, RuntimeError):  # the second is for having no home folder
        return None


def read(entry: Path) -> bytes | None:
    """None if it is missing or damaged."""
    try:
        with entry.open("rb") as file:
            checksum, content = file.read(4), file.read()
    except OSError:
        return None
    with suppress(OSError):
        entry.touch()  # the least recently used go first
    return content if content and checksum == _checksum(content) else None


def write(entry: Path, content: bytes) -> None:
    """Whole or not at all, so two processes may write and read it at once."""
    theirs = jax.config.values["jax_compilation_cache_max_size"]
    room = (MOST_BYTES if theirs < 0 else min(MOST_BYTES, theirs)) - len(content)
    if room < 0:
        return
    with suppress(OSError, ValueError):
        _evict(entry.parent, room)
        with replacing(entry) as file:
            file.writelines([_checksum(content), content])


def _evict(folder: Path, room: int) -> None:
    found = []
    for path in (path for pattern in _OURS for path in folder.glob(pattern)):
        with suppress(FileNotFoundError):  # another process was quicker
            status = path.stat()
            found.append((status.st_mtime, status.st_size, path))
    for _, size, path in sorted(found, reverse=True):
        room -= size
        if room < 0:
            path.unlink(missing_ok=True)


def _is_private(folder: Path) -> bool:
    """What is found there gets run. Windows has no owners and modes to check, but closes a user's profile to others."""
    if not hasattr(os, "getuid"):
        return folder.resolve().is_relative_to(Path.home().resolve())
    status = folder.stat()
    return status.st_uid == os.getuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(4)


def kept(identity: object, devices: Sequence[jax.Device], build: Callable[[], list[Compiled]]) -> list[Compiled]:
    """What `build` gives, from an earlier process if one has run it. `identity` holds all that it depends on."""
    described = [(device.id, device.device_kind, device.client.platform_version) for device in devices]
    if (entry := _entry((identity, described))) is None:
        return build()
    if (content := read(entry)) is not None:
        with suppress(Exception):  # it will be built again, whatever JAX has against it
            return _loaded(content, devices)
    with _events() as events:
        programs = build()
    # An executable that came out of JAX's own cache serialises without its code.
    if "/jax/compilation_cache/cache_hits" not in events and sources.unchanged():
        with suppress(Exception):  # not every back end can serialise
            write(entry, pickle.dumps([serialize_executable.serialize(program) for program in programs]))
    return programs


def kept_array(identity: object, build: Callable[[], np.ndarray]) -> np.ndarray:
    """The same for a table that is slow to compute."""
    entry = _entry(identity)
    if entry is not None and (content := read(entry)) is not None:
        return pickle.loads(content)
    array = build()
    if entry is not None and sources.unchanged():
        write(entry, pickle.dumps(array))
    return array


def _entry(identity: object) -> Path | None:
    place = location() if sources.unchanged() else None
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
