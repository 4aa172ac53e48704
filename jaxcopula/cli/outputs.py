"""Checks of output paths, made before any work so that a slip costs neither a fit nor the input."""

import os
import sys
from contextlib import suppress
from pathlib import Path

IMAGE_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps")


def require_writable(source: str | None, **outputs: str | None) -> None:
    """`outputs` are paths by the name of their option, and `source` is the input, with "-" for standard input."""
    taken: dict[Path, str] = {}
    for name, given in outputs.items():
        option = name.replace("_", "-")
        if given is None:
            continue
        path = Path(os.path.realpath(given))
        if problem := _problem(given, path, source, option.endswith("plot")) or taken.get(path):
            raise ValueError(f"--{option} {given}: {problem}")
        taken[path] = f"--{option} writes to the same file"


def _problem(given: str, path: Path, source: str | None, image: bool) -> str | None:
    if given == "-" or given.endswith(("/", os.sep)) or (path.exists() and not path.is_file()):
        return "give the name of a regular file"
    if source is not None and _is_source(path, source):
        return "this would overwrite the input"
    if image and Path(given).suffix.lower() not in IMAGE_SUFFIXES:
        return f"the name must end in one of {', '.join(IMAGE_SUFFIXES)}"
    if not path.parent.is_dir():
        return f"there is no folder {path.parent}"
    if not os.access(path.parent, os.W_OK | os.X_OK) or (path.exists() and not os.access(path, os.W_OK)):
        return "no permission to write there"
    return None


def _is_source(path: Path, source: str) -> bool:
    """By identity and not by name, which links and redirections would hide."""
    with suppress(OSError, AttributeError):
        return os.path.samestat(path.stat(), os.fstat(sys.stdin.fileno()) if source == "-" else os.stat(source))
    return False
