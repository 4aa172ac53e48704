"""JAX's persistent compilation cache, which lets a repeated command skip compiling."""

import glob
import os
import re
import sys
import warnings
import zlib
from contextlib import suppress
from pathlib import Path

_UNREADABLE = re.compile("Error reading persistent compilation cache entry for '(.*?)'")


def switch_on() -> None:
    """Call before JAX is imported. The user's own JAX settings win, and a folder that cannot be used is no error."""
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        try:
            folder = _user_cache() / "jaxcopula"
            folder.mkdir(0o700, parents=True, exist_ok=True)  # private, since JAX runs what it finds there
        except (OSError, RuntimeError):  # the second is for having no home folder
            return
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_ENTRY_SIZE_BYTES", "-1")
    warnings.filterwarnings("ignore", "Error writing persistent compilation cache")
    warnings.filterwarnings("always", _UNREADABLE.pattern)


def mend(warning: str) -> bool:
    """If JAX warns that it cannot read an entry, delete that, since JAX overwrites none; and say whether it did warn.

    The warning names only the program. Where no entry of that name is plainly cut, they all go.
    """
    found, folder = _UNREADABLE.match(warning), os.environ.get("JAX_COMPILATION_CACHE_DIR")
    if not (found and folder):
        return False
    entries = list(Path(folder).glob(f"{glob.escape(found[1])}-*-cache"))
    for entry in [entry for entry in entries if not _unpacks(entry)] or entries:
        with suppress(OSError):
            entry.unlink()
    return True


def _unpacks(entry: Path) -> bool:
    try:
        zlib.decompress(entry.read_bytes())
    except (OSError, zlib.error):
        return False
    return True


def _user_cache() -> Path:
    chosen = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME", "")
    if os.path.isabs(chosen):
        return Path(chosen)
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")
