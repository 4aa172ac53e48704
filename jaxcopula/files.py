"""Writing a file so that a reader sees the old one or the whole new one, whenever the writer is killed."""

import io
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, TextIO

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["replacing", "replacing_text", "save_figure"]


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A draft beside `path`, which takes its place if the block ends without an error."""
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise ValueError(f"cannot save to {os.fspath(path)!r}: it is not a regular file")
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with open(draft, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        with suppress(OSError):  # there may be no earlier file, or no modes
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise OSError(
            error.errno, error.strerror or str(error), os.fspath(path)
        ) from None  # the draft's name would only puzzle
    finally:
        if os.path.exists(draft):
            draft.unlink()


@contextmanager
def replacing_text(path: str | os.PathLike[str]) -> Iterator[TextIO]:
    """The same for UTF-8 text. A pipe or a device has nothing to lose, and is written directly."""
    direct = os.path.exists(path) and not os.path.isfile(path)
    with open(path, "wb") if direct else replacing(path) as file:
        stream = io.TextIOWrapper(file, "utf-8", newline="", write_through=True)
        try:
            yield stream
        finally:
            stream.detach()  # or it would close the draft before that is safe on disk


def save_figure(figure: "Figure", path: str | os.PathLike[str], dpi: float | None = None) -> None:
    """In the format that the name's suffix gives."""
    with replacing(path) as file:
        figure.savefig(file, format=Path(path).suffix[1:].lower(), dpi=dpi)
