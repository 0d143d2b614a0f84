"""`correct`: from a guess and modes to a result."""

import os
from collections.abc import Mapping
from typing import Any

from fddc_jax.correction.modes import Mode, check_modes
from fddc_jax.correction.options import Options
from fddc_jax.correction.result import Result
from fddc_jax.correction.setup import set_up
from fddc_jax.dynamics.model import Model
from fddc_jax.io.constraints import Constraints
from fddc_jax.propagation.sampling import Sampling
from fddc_jax.run.choosing import Chooser
from fddc_jax.run.constellation import Satellite, correct_constellation
from fddc_jax.run.one import refuse_hopeless_targets, run_one
from fddc_jax.run.progress import Progress


def correct(
    model: Model,
    state: Any,
    sampling: Sampling,
    modes: Mapping[str, Mode] | None = None,
    *,
    method: str | None = None,
    options: Options | None = None,
    constraints: Constraints | None = None,
    progress: Progress | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Result:
    """Change `state` until the modes meet their targets. Check `result.status` before use.

    `state` is six numbers in the model's own frame, or `Patchpoints` for multiple shooting, where
    `modes` may be left out to get continuity alone. `method` is "naff", "collocation" or "joint";
    by default L-NAFF is used unless the joint measure shows a peak to be a blend. `constraints`
    are met with the freedom that the targets leave, and cannot be traced.
    `progress` is called with a line of text per iteration. With `checkpoint`, a folder, the run
    is saved as it goes, and the same call resumes it. Those two do nothing under `jit`.
    """
    modes = {} if modes is None else modes
    if constraints is None:

        def run(guess: Any, picked: Mapping[str, Mode]) -> Result:
            shooting = set_up(model, guess, sampling, picked, method, options)
            return run_one(shooting, tuple(picked), progress, checkpoint)

        check_modes(modes)
        chooser = Chooser(run, model, sampling, modes, progress)
        return refuse_hopeless_targets(chooser.correct(state).result)
    settings: Any = {"method": method, "options": options, "constraints": constraints}
    settings |= {"progress": progress, "checkpoint": checkpoint}
    alone = [Satellite("sat1", state)]
    return correct_constellation(model, alone, sampling, modes, **settings)["sat1"]
