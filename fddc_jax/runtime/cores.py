"""How many cores this process may keep busy."""

import contextlib
import math
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

R = TypeVar("R")
T = TypeVar("T")


def visible_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def usable_cores(root: Path = Path("/")) -> int:
    """A container sees all of its host's cores, and is throttled if it uses more than its quota."""
    return min([visible_cores(), *(math.ceil(quota) for quota in _quotas(root) if quota > 0)])


def side_by_side(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """`map` on threads, for work that is mostly in compiled code or in NumPy."""
    with ThreadPoolExecutor(usable_cores()) as pool:
        return list(pool.map(function, items))


def control_groups(controller: str, root: Path) -> Iterator[tuple[Path, bool]]:
    """The folders of this process's groups and of their parents, and whether each is version 1."""
    try:
        groups = [line.split(":", 2) for line in (root / "proc/self/cgroup").read_text().split()]
    except OSError:
        return
    for _, controllers, name in (group for group in groups if len(group) == 3):
        # Version 1 names its controllers, and version 2 does not.
        if not controllers or controller in controllers.split(","):
            group = Path(name.lstrip("/"))
            for level in (group, *group.parents):
                yield root / "sys/fs/cgroup" / controllers / level, bool(controllers)


def _quotas(root: Path) -> Iterator[float]:
    """In cores."""
    for folder, is_version_1 in control_groups("cpu", root):
        files = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if is_version_1 else ("cpu.max",)
        with contextlib.suppress(OSError, ValueError):  # no such group here, or "max"
            quota, period = " ".join((folder / file).read_text() for file in files).split()
            yield int(quota) / int(period)
