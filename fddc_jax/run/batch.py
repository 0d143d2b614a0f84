"""Many satellites by one compiled program, a chunk at a time, on all the devices at once."""

import collections
import dataclasses
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from operator import itemgetter
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
from jax.sharding import Mesh

from fddc_jax.correction import solver
from fddc_jax.correction.modes import Mode, TargetSet
from fddc_jax.correction.options import Options
from fddc_jax.correction.result import Result, ResultArrays
from fddc_jax.correction.setup import build
from fddc_jax.correction.shooting import Shooting
from fddc_jax.correction.state import Run
from fddc_jax.correction.status import Status
from fddc_jax.dynamics import interface
from fddc_jax.dynamics.model import Model
from fddc_jax.propagation.sampling import Sampling
from fddc_jax.run import diagnosis
from fddc_jax.run.batch_inputs import pressure_by_row
from fddc_jax.run.checkpoint import Checkpoint
from fddc_jax.run.progress import Progress
from fddc_jax.run.sharding import everyone_has, gather, mesh_of, solve_sharded
from fddc_jax.run.single_run import warn_of_coupling
from fddc_jax.runtime.cores import side_by_side

_LANES = 16  # satellites a device; more gain little, and wait longer for the slowest
_FEWEST_LANES = 8  # that pay for a vector
_SAMPLES_IN_FLIGHT = 2**22  # by one process; each costs about 400 bytes
_CHUNKS_AHEAD = 2  # handed to the devices early, so that a quick one need not idle

Folder = str | os.PathLike[str] | None


def run_batch(
    model: Model,
    states: np.ndarray,
    sampling: Sampling,
    modes: Mapping[str, Mode],
    target_set: TargetSet,
    method: str | None,
    options: Options | None,
    progress: Progress | None,
    folder: Folder,
) -> Result:
    """Single shooting in one model. `modes` gives the signals, and `target_set` each row's own."""
    pressure, starts = pressure_by_row(model, len(states)), np.zeros(1, int)

    def model_of(row: int) -> Model:
        if pressure is None:
            return model
        return interface.with_force(model, jax.tree.map(itemgetter(row), pressure))

    goals = [jax.tree.map(itemgetter(row), target_set) for row in range(len(states))]
    first = build(model_of(0), states[:1], starts, sampling, modes, goals[0], method, options)
    problems = [
        dataclasses.replace(first, model=model_of(row), guess=states[row, None], target_set=own)
        for row, own in enumerate(goals)
    ]
    return solve_all(problems, tuple(modes), progress, folder)


def solve_all(
    problems: Sequence[Shooting], names: tuple[str, ...], progress: Progress | None, folder: Folder
) -> Result:
    """Problems of one shape. How many there are does not shape the program."""
    warn_of_coupling(names, jax.tree.map(_stack, *(one.target_set for one in problems)))
    reports: list[ResultArrays] = []
    for chunk in _solve_in_chunks(problems, folder):
        reports.append(chunk)
        if progress:
            progress(f"{sum(len(one.code) for one in reports)} of {len(problems)} satellites done")
    report = jax.tree.map(lambda *parts: np.concatenate(parts), *reports)
    remarks = tuple(
        diagnosis.remarks(names, problem, jax.tree.map(itemgetter(row), report))
        for row, problem in enumerate(problems)
    )
    times = np.stack([problem.segments.patch_times for problem in problems])
    return Result(jax.device_put(times), jax.device_put(report), names, remarks)


def _solve_in_chunks(problems: Sequence[Shooting], folder: Folder) -> Iterator[ResultArrays]:
    layout = _Layout.of(problems)
    pending: collections.deque[Callable[[], ResultArrays]] = collections.deque()
    for start in range(0, len(problems), layout.size):
        pending.append(_start(layout, problems[start : start + layout.size], folder))
        if len(pending) > _CHUNKS_AHEAD:
            yield pending.popleft()()
    yield from (wait() for wait in pending)


class _Layout(NamedTuple):
    """How a chunk's rows lie on the devices."""

    mesh: Mesh
    lanes: int  # rows on each device
    surveys: bool  # see `Shooting`

    @staticmethod
    def of(problems: Sequence[Shooting]) -> "_Layout":
        first, samples = problems[0], problems[0].segments.size
        mesh = mesh_of(max(1, _SAMPLES_IN_FLIGHT // (4 * samples)))
        lanes = min(_LANES, _SAMPLES_IN_FLIGHT // (samples * len(mesh.local_devices)))
        # A chain's segments fill the lanes by themselves, and two models cannot share them.
        is_chain = len(first.guess) > 1
        if is_chain or lanes < _FEWEST_LANES or any(p.model is not first.model for p in problems):
            lanes = 1
        # These always call for a survey. A cluster would repeat what its program leaves undone.
        surveys = is_chain or first.method == "joint" or jax.process_count() > 1
        return _Layout(mesh, lanes, surveys or any(p.target_set.removes.any() for p in problems))

    @property
    def size(self) -> int:
        return self.lanes * self.mesh.size

    @property
    def rows(self) -> np.ndarray:
        """The one in each place. They are dealt out, so that the devices share a short chunk."""
        return np.arange(self.size).reshape(self.lanes, self.mesh.size).T.ravel()

    def split(self, chunk: Sequence[Shooting]) -> tuple[Shooting, Shooting, np.ndarray]:
        """The arguments of `solve_sharded`."""
        places = [chunk[min(row, len(chunk) - 1)] for row in self.rows]
        places = [dataclasses.replace(problem, surveys=self.surveys) for problem in places]
        is_own = jax.tree.map(lambda leaf: self.lanes == 1 and eqx.is_array(leaf), places[0])
        is_own = eqx.tree_at(lambda p: (p.target_set, p.guess), is_own, (True, True))
        own = jax.tree.map(_stack, *(eqx.filter(problem, is_own) for problem in places))
        return eqx.filter(places[0], is_own, inverse=True), own, self.rows < len(chunk)


def _start(
    layout: _Layout, chunk: Sequence[Shooting], folder: Folder
) -> Callable[[], ResultArrays]:
    """Hand a chunk to the devices, unless it was saved. What comes back waits for its report."""
    shared, own, wanted = layout.split(chunk)
    checkpoint = Checkpoint(folder, chunk[0], own, wanted)
    saved = checkpoint.load(ResultArrays.unflown(chunk[0].guess, 0, Status.RUNNING))
    if everyone_has(saved):
        return lambda: saved
    started = solve_sharded(layout.mesh, shared, own, wanted)

    def wait() -> ResultArrays:
        runs, places = gather(started), np.argsort(layout.rows)
        rows = [(one, jax.tree.map(itemgetter((at, ...)), runs)) for one, at in zip(chunk, places)]  # noqa: B905
        checkpoint.save(report := jax.tree.map(_stack, *side_by_side(_finished, rows)))
        return report

    return wait


def _finished(row: tuple[Shooting, Run]) -> ResultArrays:
    """One that stopped for a survey goes on by a plain call's programs."""
    problem, run = row
    return ResultArrays.of(
        problem, solver.solve(problem, run) if run.status == Status.RUNNING else run
    )


def _stack(*rows: np.ndarray) -> np.ndarray:
    return np.stack(rows)
