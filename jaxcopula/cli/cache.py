"""JAX's persistent compilation cache, which lets a repeated command skip compiling."""

import os
import sys
import warnings
from pathlib import Path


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
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")


def _user_cache() -> Path:
    chosen = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME", "")
    if os.path.isabs(chosen):
        return Path(chosen)
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")
