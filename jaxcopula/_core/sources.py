"""Whether the package's source is still what this process imported. Its modules load lazily, at any later time."""

import os

_PACKAGE = os.path.dirname(os.path.dirname(__file__))


def _stamps() -> dict[str, tuple[int, int]]:
    found = {}
    for folder, inner, files in os.walk(_PACKAGE):
        inner[:] = [name for name in inner if name != "__pycache__"]
        for path in (os.path.join(folder, name) for name in files if name.endswith(".py")):
            try:
                status = os.stat(path)
            except OSError:  # an editor is replacing it
                continue
            found[path] = status.st_mtime_ns, status.st_size
    return found


_AT_IMPORT = _stamps()


def unchanged() -> bool:
    return _stamps() == _AT_IMPORT
