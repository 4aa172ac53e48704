"""The progress bar of long work."""

import sys
from collections.abc import Iterable

from tqdm import tqdm


def progress_bar(name: str, unit: str, total: int, wanted: bool, items: Iterable[object] | None = None) -> tqdm:
    """A bar on standard error that appears after three seconds, and is redrawn rarely where that is not a terminal."""
    interval = 0.2 if sys.stderr and sys.stderr.isatty() else 10
    return tqdm(
        items,
        name,
        total,
        leave=False,
        unit=unit,
        unit_scale=total > 10_000,
        disable=not wanted,
        delay=3,
        mininterval=interval,
        miniters=1,
    )
