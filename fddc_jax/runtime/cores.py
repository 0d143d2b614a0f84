"""How many cores this process may keep busy."""

import contextlib
import math
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any


def visible_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def usable_cores(root: Path = Path("/")) -> int:
    """A container sees all of its host's cores, and is throttled if it uses more than its quota."""
    return min([visible_cores(), *(math.ceil(quota) for quota in _quotas(root) if quota > 0)])


def side_by_side(function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    """`map` on threads, for work that is mostly in compiled code or in NumPy."""
    with ThreadPoolExecutor(usable_cores()) as pool:
        return list(pool.map(function, items))


def _quotas(root: Path) -> Iterator[float]:
    """In cores: those of this process's control groups and of their parents."""
    try:
        groups = [line.split(":", 2) for line in (root / "proc/self/cgroup").read_text().split()]
    except OSError:
        return
    for _, controllers, name in (group for group in groups if len(group) == 3):
        if controllers and "cpu" not in controllers.split(","):
            continue
        # Version 1 names its controllers, and version 2 does not.
        files = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
        group = Path(name.lstrip("/"))
        for level in (group, *group.parents):
            folder = root / "sys/fs/cgroup" / controllers / level
            with contextlib.suppress(OSError, ValueError):  # no such group here, or "max"
                quota, period = " ".join((folder / file).read_text() for file in files).split()
                yield int(quota) / int(period)
