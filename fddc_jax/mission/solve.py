"""From a problem to its solution."""

import contextlib
import itertools
import os
from pathlib import Path

import jax
import numpy as np
from numpy.typing import ArrayLike

from fddc_jax.correction.patchpoints import Patchpoints
from fddc_jax.correction.result import Result
from fddc_jax.design.corrector import Corrector, Outcome
from fddc_jax.design.job import Job
from fddc_jax.dynamics import interface
from fddc_jax.dynamics.conversion import convert
from fddc_jax.dynamics.model import Model
from fddc_jax.errors import InputError
from fddc_jax.io.choices import PICKS, SolverChoices, completed
from fddc_jax.io.force_data import force_data
from fddc_jax.io.found_guess import found_in
from fddc_jax.io.problem_data import Problem, SatelliteSpec, ShootingSpec
from fddc_jax.io.result_folder import save_result
from fddc_jax.io.solution import SatelliteSolution, Solution
from fddc_jax.locks import locked_frequency
from fddc_jax.mission.distance import with_distance_from_file
from fddc_jax.mission.guesses import Start, build_guess
from fddc_jax.mission.samples import with_samples
from fddc_jax.mission.setup import (
    build_model,
    build_modes,
    build_options,
    build_sampling,
    own_pressure,
)
from fddc_jax.requirements.specification import Specification
from fddc_jax.run.checkpoint import SUFFIX
from fddc_jax.run.constellation import Satellite
from fddc_jax.run.progress import Progress


def solve(
    problem: Problem,
    out: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
    resume: bool = True,
) -> Solution:
    """Correct every satellite of a problem, and meet its requirements.

    Args:
        problem: From `load_problem` or `parse_problem`.
        out: A folder for the solution, and for the work in progress.
        progress: Called with a line of text for each iteration.
        resume: Whether to pick up an interrupted run in `out`.

    Returns:
        The solution, converged or not. Check its `status` before use.

    Raises:
        InputError: If the guess cannot be built, or shows that a target cannot be met.
    """
    if not isinstance(problem, Problem):
        raise InputError("solve takes a problem. Read one with fddc.load_problem(path).")
    data, given = force_data(problem), problem
    problem = with_samples(problem)
    model, (method, options) = build_model(problem), build_options(problem)
    starts, satellites = {}, []
    for spec in problem.satellites:
        own = own_pressure(problem, spec)
        starts[spec.name] = build_guess(
            problem, interface.with_force(model, own) if own else model, spec
        )
        guess, modes = starts[spec.name].guess, build_modes(spec)
        satellites.append(
            Satellite(
                spec.name,
                guess,
                modes=modes,
                relative_to=spec.relative_to,
                phase_offsets=spec.phase_offsets,
                solar_pressure=own,
            )
        )
    work = None if out is None else Path(out).expanduser() / "unfinished"
    if work and not resume:
        _clear(work)
    sampling = build_sampling(problem)
    corrector = Corrector(model, sampling, method, options, progress, work)
    specification = Specification(problem.constraints, problem.manoeuvres, problem.objective)
    outcomes = Job(corrector, specification, may_switch=problem.shooting is None).solve(satellites)
    results, solved = {name: outcome.result for name, outcome in outcomes.items()}, []
    for spec, one in zip(problem.satellites, satellites, strict=True):
        outcome = outcomes[one.name]
        choices: SolverChoices = {"samples": sampling.samples} if given.samples is None else {}
        choices |= _shooting(problem.shooting, starts[one.name], outcome) | _picks(spec, outcome)
        choices |= found_in(spec.guess, problem.constants)
        described = _describe(model, spec, outcome.guess, results, choices)
        solved.append(with_distance_from_file(problem, spec, described))
    problem = completed(problem, {one.name: one.choices for one in solved})
    solution = Solution(
        problem=problem, satellites=tuple(solved), kernel=getattr(model, "kernel", None), data=data
    )
    if work:
        save_result(work.parent, f"{solution.to_json()}\n", is_new=True)
        _clear(work)
    return solution


def _clear(work: Path) -> None:
    """Only our own files: the folder may hold the user's too."""
    for file in work.glob(f"*{SUFFIX}"):
        file.unlink(missing_ok=True)
    with contextlib.suppress(OSError):
        work.rmdir()


def _shooting(asked: ShootingSpec | None, start: Start, outcome: Outcome) -> SolverChoices:
    is_multiple, reason = len(outcome.result.times) > 1, outcome.reason or start.reason
    choices: SolverChoices = {"reason": reason} if reason else {}
    if asked is None:
        choices["shooting"] = "multiple" if is_multiple else "single"
    if is_multiple and (reason or not (asked and asked.patchpoints_per_revolution)):
        choices["patchpoints"] = len(outcome.result.times)
    return choices


def _picks(spec: SatelliteSpec, outcome: Outcome) -> SolverChoices:
    picks: dict[str, dict[str, str | float | None]] = {}
    for (name, mode), key in itertools.product(outcome.modes.items(), PICKS):
        if (value := getattr(mode, key)) != getattr(spec.modes[name], key):
            picks.setdefault(name, {})[key] = value
    return {"modes": picks} if picks else {}


def _describe(
    model: Model,
    spec: SatelliteSpec,
    guess: ArrayLike | Patchpoints,
    results: dict[str, Result],
    choices: SolverChoices,
) -> SatelliteSolution:
    result = jax.device_get(results[spec.name])
    guess = guess if isinstance(guess, Patchpoints) else Patchpoints([0.0], [guess])
    targets = {name: mode.targets for name, mode in spec.modes.items()}
    frequencies = interface.forcing(model) | {
        name: mode.frequency for name, mode in result.modes.items()
    }
    for given in targets.values():
        if isinstance(given.get("frequency"), dict):
            given["frequency"] = locked_frequency(given["frequency"], frequencies)
    for name, offset in spec.phase_offsets.items():
        phase = jax.device_get(results[spec.relative_to or ""]).modes[name].phase + offset
        targets[name]["phase"] = np.angle(np.exp(1j * phase))
    rotating, inertial = (
        np.asarray(convert(model, result.state, "model", frame))
        for frame in ("rotating", "inertial")
    )
    in_km = np.repeat([model.constants.length_km, model.constants.speed_km_s], 3)
    return SatelliteSolution(
        name=spec.name,
        status=result.status,
        message=result.message,
        iterations=result.iterations,
        warnings=result.warnings,
        modes=result.modes,
        guess_modes=result.guess_modes,
        targets=targets,
        max_gap=result.max_gap,
        rotating_state=rotating,
        inertial_state=inertial,
        rotating_state_km=rotating * in_km,
        inertial_state_km=inertial * in_km,
        history=tuple(result.history[: result.iterations + 1]),
        times=result.times,
        states=result.states,
        guess_times=guess.times,
        guess_states=guess.states,
        choices=choices,
        manoeuvres=result.manoeuvres,
        delta_v_m_s=1000 * model.constants.speed_km_s * sum(one.size for one in result.manoeuvres),
        prices=result.prices,
    )
