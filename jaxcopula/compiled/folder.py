"""A private folder of bounded size. Whatever goes wrong with it costs only time."""

import os
import stat
import zlib
from contextlib import suppress
from pathlib import Path

import jax
import platformdirs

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
    """What is found there gets run."""
    status = folder.stat()
    return not hasattr(os, "getuid") or (
        status.st_uid == os.getuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    )


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(4)
