"""`correct`: from a guess and modes to a result."""

import os
import warnings
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from fddc_jax import rules
from fddc_jax.checks import as_state, is_traced
from fddc_jax.correction import diagnosis
from fddc_jax.correction.checkpoint import Checkpoint
from fddc_jax.correction.driver import Progress, solve_single
from fddc_jax.correction.implicit import solve_differentiably
from fddc_jax.correction.legs import solve_multiple
from fddc_jax.correction.modes import Goal, Mode, as_goal, check_modes
from fddc_jax.correction.multiple import MultipleShooting
from fddc_jax.correction.options import Options
from fddc_jax.correction.patchpoints import Patchpoints, on_samples
from fddc_jax.correction.result import Remarks, Report, Result
from fddc_jax.correction.shooting import Shooting
from fddc_jax.correction.single import SingleShooting
from fddc_jax.correction.tracking import Spectrometer
from fddc_jax.dynamics.model import Model
from fddc_jax.errors import DesignWarning, InputError
from fddc_jax.propagation.sampling import Sampling
from fddc_jax.propagation.trajectory import check_flight
from fddc_jax.spectrum.extraction import METHODS


def correct(
    model: Model,
    state: Any,
    sampling: Sampling,
    modes: Mapping[str, Mode] | None = None,
    *,
    method: str = "naff",
    options: Options | None = None,
    progress: Progress | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Result:
    """Change `state` until the modes meet their targets. Check `result.status` before use.

    `state` is six numbers in the model's own frame, or `Patchpoints` for multiple shooting, where
    `modes` may be left out to get continuity alone. `method` is "naff" or "collocation".
    `progress` is called with a line of text per iteration. With `checkpoint`, a folder, the run
    is saved as it goes, and the same call resumes it. Those two do nothing under `jit`.
    """
    modes = {} if modes is None else modes
    if isinstance(state, Patchpoints):
        numbers, states = on_samples(model, state, sampling)
    else:
        numbers, states = np.zeros(1, int), as_state(state)[None]
    check_flight(model, states, numbers * getattr(sampling, "step", 0), sampling)
    check_modes(modes, sampling)
    shooting = build_shooting(model, states, numbers, sampling, modes, as_goal(modes), method)
    options, names = as_arrays(options), tuple(modes)
    warn_of_coupling(names, shooting.goal)
    times = numbers * sampling.step
    if is_traced(shooting, options) or is_traced(jnp.zeros(())):
        remarks = Remarks("", diagnosis.coupling_warnings(names, shooting.goal))
        return Result(times, solve_differentiably(shooting, options), names, remarks)
    report = _drive(shooting, options, progress, Checkpoint(checkpoint, shooting, options))
    remarks = diagnosis.remarks(names, shooting, report)
    return Result(jax.device_put(times), jax.device_put(report), names, remarks)


def _drive(
    shooting: Shooting, options: Options, progress: Progress | None, checkpoint: Checkpoint
) -> Report:
    report = checkpoint.load("result", Report)
    if report is None:
        if shooting.single:
            report = solve_single(shooting, options, progress)
        else:
            report = solve_multiple(shooting, options, progress, checkpoint)
        checkpoint.save("result", report)
    return report


def build_shooting(
    model: Model,
    states: Any,
    numbers: np.ndarray,
    sampling: Sampling,
    modes: Mapping[str, Mode],
    goal: Goal,
    method: str,
) -> Shooting:
    """`numbers` are the patchpoints' sample numbers."""
    if method not in METHODS:
        raise InputError(f"method is {method!r}. {rules.suggest(method, METHODS)}")
    single = len(numbers) == 1
    if single and not modes:
        raise InputError("There is nothing to correct. Give modes, or at least two patchpoints.")
    signals = tuple(dict.fromkeys(mode.signal for mode in modes.values()))
    deepest = max([1, *(mode.peak or 1 for mode in modes.values())])
    spectrometer = Spectrometer(
        signals,
        tuple(signals.index(mode.signal) for mode in modes.values()),
        method,
        min(deepest, sampling.samples // 2),
        # Room for the larger peaks that leak into a mode; unstable orbits have more of them.
        (31 if single else 47) + deepest,
    )
    edges = np.append(numbers, sampling.samples)
    step = sampling.step if is_traced(sampling) else np.array(sampling.step)
    return (SingleShooting if single else MultipleShooting)(
        model,
        goal,
        states,
        step,
        np.stack([edges[:-1], edges[1:]], 1),
        spectrometer,
        sampling.samples,
        int(np.diff(edges).max()),
    )


def as_arrays(options: Options | None) -> Options:
    """So that other tolerances reuse the compiled code."""
    if not isinstance(options, Options | None):
        raise InputError(f"options is {options!r}. Give fddc.Options(...).")
    return jax.tree.map(
        lambda value: value if is_traced(value) else np.array(value, float), options or Options()
    )


def warn_of_coupling(names: tuple[str, ...], goal: Goal) -> None:
    for line in diagnosis.coupling_warnings(names, goal):
        warnings.warn(line, DesignWarning, stacklevel=3)
