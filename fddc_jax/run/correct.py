"""`correct`: from a guess and modes to a result."""

import os
import warnings
from collections.abc import Mapping
from typing import Any

import jax

from fddc_jax.correction import solver
from fddc_jax.correction.control import tracing
from fddc_jax.correction.implicit import solve_differentiably
from fddc_jax.correction.modes import Goal, Mode
from fddc_jax.correction.options import Options
from fddc_jax.correction.result import Remarks, Report, Result
from fddc_jax.correction.setup import set_up
from fddc_jax.correction.shooting import Shooting
from fddc_jax.correction.state import Run
from fddc_jax.dynamics.model import Model
from fddc_jax.errors import DesignWarning, InputError
from fddc_jax.propagation.sampling import Sampling
from fddc_jax.run import diagnosis
from fddc_jax.run.checkpoint import Checkpoint
from fddc_jax.run.progress import Narrator, Progress


def correct(
    model: Model,
    state: Any,
    sampling: Sampling,
    modes: Mapping[str, Mode] | None = None,
    *,
    method: str | None = None,
    options: Options | None = None,
    progress: Progress | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Result:
    """Change `state` until the modes meet their targets. Check `result.status` before use.

    `state` is six numbers in the model's own frame, or `Patchpoints` for multiple shooting, where
    `modes` may be left out to get continuity alone. `method` is "naff", "collocation" or "joint";
    by default L-NAFF is used unless the joint measure shows a peak to be a blend.
    `progress` is called with a line of text per iteration. With `checkpoint`, a folder, the run
    is saved as it goes, and the same call resumes it. Those two do nothing under `jit`.
    """
    modes = {} if modes is None else modes
    shooting = set_up(model, state, sampling, modes, method, options)
    return refuse_hopeless_targets(run_one(shooting, tuple(modes), progress, checkpoint))


def run_one(
    shooting: Shooting,
    names: tuple[str, ...],
    progress: Progress | None,
    folder: str | os.PathLike[str] | None,
) -> Result:
    coupling = warn_of_coupling(names, shooting.goal)
    times = shooting.segments.patch_times
    if tracing():
        return Result(times, solve_differentiably(shooting), names, Remarks("", coupling))
    checkpoint, narrator = Checkpoint(folder, shooting), Narrator(progress, shooting)
    first = solver.begin(shooting)
    saved = checkpoint.load(first)
    narrator.tell_of_start(saved or first)

    def watch(run: Run) -> None:
        checkpoint.save(run)
        narrator.tell_of(run)

    report = Report.of(shooting, solver.solve(shooting, saved or first, watch))
    remarks = diagnosis.remarks(names, shooting, report)
    return Result(jax.device_put(times), jax.device_put(report), names, remarks)


def refuse_hopeless_targets(result: Result) -> Result:
    """With no other satellite's work to lose, such a target is bad input."""
    if not tracing() and result._report.is_refused:
        raise InputError(result.message)
    return result


def warn_of_coupling(names: tuple[str, ...], goal: Goal) -> tuple[str, ...]:
    lines = diagnosis.coupling_warnings(names, goal)
    for line in lines:
        warnings.warn(line, DesignWarning, stacklevel=4)
    return lines
