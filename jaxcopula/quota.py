"""The CPU quota of a Linux container, which the count of cores does not show."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

GROUPS, MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def cpu_quota() -> int | None:
    """In cores, rounded up: the tightest over this process's control groups and their parents."""
    quotas = []
    for folder in _folders():
        for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):  # versions 2 and 1
            with suppress(OSError, ValueError, ZeroDivisionError):  # no limit is written as "max", or as -1
                allowed, period = map(int, " ".join((folder / name).read_text() for name in files).split())
                if allowed > 0:
                    quotas.append(math.ceil(allowed / period))
    return min(quotas, default=None)


def _folders() -> Iterator[Path]:
    paths = {PurePosixPath()}
    with suppress(OSError, ValueError):
        for line in MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                own = PurePosixPath(path.lstrip("/"))
                paths |= {own, *own.parents}
    for root in (GROUPS, GROUPS / "cpu", GROUPS / "cpu,cpuacct"):
        if root.is_dir():
            yield from (root / path for path in paths)
