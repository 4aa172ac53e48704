"""JAX's own compilation cache, where the user has set one: its failures should cost a command only time."""

import glob
import os
import re
import warnings
import zlib
from contextlib import suppress
from pathlib import Path

_UNREADABLE = re.compile("Error reading persistent compilation cache entry for '(.*?)'")


def watch() -> None:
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
