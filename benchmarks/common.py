"""Clocks, memory and the bundled problems, for the benchmarks of speed."""

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from importlib import resources
from typing import Any, NamedTuple

import fddc_jax as fddc

REPEATS = 3
TIMING_HEADER = f"{'':44}{'compile s':>10}{'wall s':>9}{'CPU s':>9}  accuracy"


class Timing(NamedTuple):
    value: Any
    compiling: float  # what the first call took beyond a warm one
    wall: float
    cpu: float

    def row(self, name: str, note: str = "") -> str:
        return f"{name:<44}{self.compiling:10.1f}{self.wall:9.3f}{self.cpu:9.3f}  {note}"


def timed(call: Callable[[], Any], repeats: int = REPEATS) -> Timing:
    """The fastest of `repeats` calls after the first. `call` must wait for its own result."""
    clocks = []
    for _ in range(1 + repeats):
        value = None  # or the last result would count towards the peak memory
        wall, cpu = time.perf_counter(), time.process_time()
        value = call()
        clocks.append((time.perf_counter() - wall, time.process_time() - cpu))
    wall, cpu = min(clocks[1:])
    return Timing(value, max(clocks[0][0] - wall, 0.0), wall, cpu)


def in_turns(calls: Sequence[Callable[[], Any]], rounds: int) -> list[Timing]:
    """Each warm call's fastest. They take turns, so that a busy host slows them alike."""
    timings = [[timed(call, 2) for call in calls] for _ in range(rounds)]
    return [min(its, key=lambda timing: timing.wall) for its in zip(*timings, strict=True)]


def peak_memory_gb(usage: Any = None) -> float:
    """Resident, of this process so far unless another's usage is given."""
    usage = usage or resource.getrusage(resource.RUSAGE_SELF)
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def in_own_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """A child inherits its parent's peak memory, so call this from a parent that stays small."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def example_texts() -> dict[str, str]:
    files = (resources.files("fddc_jax") / "examples").iterdir()
    texts = {file.name.removesuffix(".toml"): file.read_text("utf-8") for file in files}
    return dict(sorted(texts.items()))


def example(name: str) -> tuple[Any, dict[str, Any]]:
    """A bundled problem, and its first satellite's modes as the library takes them."""
    problem = fddc.parse_problem(example_texts()[name])
    modes = problem.satellites[0].modes
    return problem, {name: fddc.Mode(**vars(mode)) for name, mode in modes.items()}
