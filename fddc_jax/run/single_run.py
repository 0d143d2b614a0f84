"""One satellite's run, with its progress, its checkpoint and its remarks."""

import os
import warnings

import jax

from fddc_jax.correction import solver
from fddc_jax.correction.control import tracing
from fddc_jax.correction.implicit.rule import solve_differentiably
from fddc_jax.correction.modes import TargetSet
from fddc_jax.correction.result import Remarks, Result, ResultArrays, arrays_of
from fddc_jax.correction.shooting import Shooting
from fddc_jax.correction.state import Run
from fddc_jax.errors import DesignWarning, InputError
from fddc_jax.run import diagnosis
from fddc_jax.run.checkpoint import Checkpoint
from fddc_jax.run.progress import Narrator, Progress


def run_one(
    shooting: Shooting,
    names: tuple[str, ...],
    progress: Progress | None,
    folder: str | os.PathLike[str] | None,
) -> Result:
    coupling = warn_of_coupling(names, shooting.target_set)
    if tracing():
        times = shooting.segments.patch_times
        return Result(times, solve_differentiably(shooting), names, Remarks("", coupling))
    return as_result(shooting, names, ResultArrays.of(shooting, finish(shooting, progress, folder)))


def finish(
    shooting: Shooting, progress: Progress | None, folder: str | os.PathLike[str] | None
) -> Run:
    checkpoint, narrator = Checkpoint(folder, shooting), Narrator(progress, shooting)
    first = solver.begin(shooting)
    saved = checkpoint.load(first)
    narrator.tell_of_start(saved or first)

    def watch(run: Run) -> None:
        checkpoint.save(run)
        narrator.tell_of(run)

    return solver.solve(shooting, saved or first, watch)


def as_result(shooting: Shooting, names: tuple[str, ...], report: ResultArrays) -> Result:
    times, remarks = shooting.segments.patch_times, diagnosis.remarks(names, shooting, report)
    return Result(jax.device_put(times), jax.device_put(report), names, remarks)


def refuse_hopeless_targets(result: Result) -> Result:
    """With no other satellite's work to lose, such a target is bad input."""
    if not tracing() and arrays_of(result).is_refused:
        raise InputError(result.message)
    return result


def warn_of_coupling(names: tuple[str, ...], target_set: TargetSet) -> tuple[str, ...]:
    lines = diagnosis.coupling_warnings(names, target_set)
    for line in lines:
        warnings.warn(line, DesignWarning, stacklevel=7)
    return lines
