"""The progress bar of long work."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from tqdm import tqdm

_UNWANTED: ContextVar[bool] = ContextVar("unwanted", default=False)


@contextmanager
def no_other_bars() -> Iterator[None]:
    """For work that has a bar of its own, or was asked to show none."""
    token = _UNWANTED.set(True)
    try:
        yield
    finally:
        _UNWANTED.reset(token)


def progress_bar(name: str, unit: str, total: int, wanted: bool = True, items: Iterable[object] | None = None) -> tqdm:
    """A bar on standard error that appears after three seconds, and is redrawn rarely where that is not a terminal."""
    interval = 0.2 if sys.stderr and sys.stderr.isatty() else 10
    return tqdm(
        items,
        name,
        total,
        leave=False,
        unit=unit,
        unit_scale=total > 10_000,
        disable=not wanted or _UNWANTED.get() or not sys.stderr,
        delay=3,
        mininterval=interval,
        miniters=1,
    )
