"""Compiled programs on the other cores. Those that one thread calls run in turn, on one core."""

import contextvars
import functools
import queue
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import TypeAlias, TypeVar

import jax

from fddc_jax.runtime.compiled import may_use_threads
from fddc_jax.runtime.cores import usable_cores

R = TypeVar("R")
Tell: TypeAlias = Callable[[str], None]

CORES = usable_cores()
_HAS_SPARE_CORES = contextvars.ContextVar("has_spare_cores", default=CORES > 1)
_BACKGROUND = ThreadPoolExecutor(2 * CORES)  # work that was started in vain must hold up none


def in_background(function: Callable[[], R]) -> Callable[[], R]:
    """Start it, if another core can. What comes back waits for its result, or else computes it."""
    if not (_HAS_SPARE_CORES.get() and may_use_threads()):
        return functools.cache(function)
    return _BACKGROUND.submit(lambda: jax.block_until_ready(function())).result


def as_if_in_turn(tasks: Sequence[tuple[Callable[[Tell], R], Tell]]) -> list[R]:
    """Run each task with its own `tell`. Lines and errors reach this thread in the tasks' order."""
    if min(CORES, len(tasks)) < 2 or not may_use_threads():
        return [task(tell) for task, tell in tasks]
    stopped = threading.Event()

    def run(task: Callable[[Tell], R], lines: queue.SimpleQueue[str | None]) -> R:
        def tell(line: str) -> None:
            if stopped.is_set():
                raise CancelledError
            lines.put(line)

        _HAS_SPARE_CORES.set(len(tasks) < CORES)
        try:
            return task(tell)
        finally:
            lines.put(None)

    pool, results = ThreadPoolExecutor(CORES), []
    try:
        queues = [queue.SimpleQueue[str | None]() for _ in tasks]
        futures = [
            pool.submit(run, task, own) for (task, _), own in zip(tasks, queues, strict=True)
        ]
        for (_, tell), lines, future in zip(tasks, queues, futures, strict=True):
            while (line := lines.get()) is not None:
                tell(line)
            results.append(future.result())
        return results
    finally:
        stopped.set()  # after an error or an interruption, the others end at their next line
        pool.shutdown(cancel_futures=True)
