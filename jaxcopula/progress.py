"""The progress bar of long work."""

import sys
from collections.abc import Iterable
from typing import Any

from tqdm import tqdm


def progress_bar(name: str, unit: str, total: int, wanted: bool, items: Iterable[Any] | None = None) -> tqdm:
    """A bar on standard error that appears after three seconds, and is redrawn rarely where that is not a terminal."""
    interval = 0.2 if sys.stderr and sys.stderr.isatty() else 10
    look: dict[str, Any] = {"unit_scale": total > 10_000, "delay": 3, "mininterval": interval, "miniters": 1}
    return tqdm(items, name, total, leave=False, unit=unit, disable=not wanted, **look)
