"""A problem's `[guess]` as a state, or as patchpoints."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fddc_jax.correction.patchpoints import Patchpoints, patch_times
from fddc_jax.dynamics.conversion import convert
from fddc_jax.dynamics.model import Model
from fddc_jax.dynamics.osculating import from_elements
from fddc_jax.elements import Elements
from fddc_jax.epochs import format_epoch
from fddc_jax.errors import InputError
from fddc_jax.io import problem_data as data
from fddc_jax.io.solution import load_solution
from fddc_jax.mission.setup import build_model, build_sampling
from fddc_jax.propagation.trajectory import states_at


class _Path(NamedTuple):
    """A guess as a function from times to states in the model's own frame."""

    states: Callable[[np.ndarray], Any]
    period: float | None = None
    shooting: data.ShootingSpec | None = None  # what it needs if the problem says nothing


def build_guess(problem: data.Problem, model: Model, satellite: data.SatelliteSpec) -> Any:
    path = _path(problem, model, satellite)
    shooting = problem.shooting or path.shooting
    if shooting is None:
        return np.asarray(path.states(np.zeros(1)))[0]
    period = shooting.period or path.period or _main_period(problem, model, path)
    first_turn = np.linspace(0, min(period, problem.span), 96, endpoint=False)
    apolune = first_turn[np.argmax(np.linalg.norm(_about_moon(model, path, first_turn), axis=1))]
    times = patch_times(
        build_sampling(problem), period, shooting.patchpoints_per_revolution, apolune
    )
    return Patchpoints(times, np.asarray(path.states(times)))


def _path(problem: data.Problem, model: Model, satellite: data.SatelliteSpec) -> _Path:
    match guess := satellite.guess:
        case data.StateGuess():
            return _flown(model, convert(model, guess.state, guess.frame, "model"))
        case data.ElementsGuess():
            elements, frame = dataclasses.astuple(guess)[:6], getattr(guess, "frame", "earth-orbit")
            return _flown(model, from_elements(model, Elements(*elements), frame=frame))
        case data.FamilyGuess():
            return _from_family(problem, model, guess, satellite.modes)
        case data.ResultGuess():
            return _from_result(problem, model, guess, satellite.name)
        case data.TrajectoryGuess():
            return _from_file(problem, model, guess)


def _flown(model: Model, state: Any) -> _Path:
    def states(times: np.ndarray) -> Any:
        return states_at(model, [0.0], [state], times) if times.any() else np.asarray(state)[None]

    return _Path(states)


def _from_family(
    problem: data.Problem, model: Model, guess: data.FamilyGuess, modes: dict[str, data.ModeSpec]
) -> _Path:
    from fddc_jax.seeds.periodic import periodic_orbit
    from fddc_jax.seeds.torus import invariant_torus

    orbit = periodic_orbit(
        guess.family,
        period=guess.period,
        mu=problem.model.mu,
        branch=guess.branch,
        constants=problem.constants,
    )
    lead, rotating = _lead(orbit, modes), orbit.states
    if guess.torus_amplitude:
        torus = invariant_torus(orbit, guess.torus_amplitude)
        frequency = torus.peak_frequency
        wanted = [m.phase for m in modes.values() if abs((m.near or 0) / frequency - 1) < 0.1]
        phase = next((phase for phase in wanted if phase is not None), 0.0)
        rotating = functools.partial(torus.states, phase=phase - frequency * lead)
    return _Path(lambda t: convert(model, rotating(t + lead), "rotating", "model", t), orbit.period)


def _lead(orbit: Any, modes: dict[str, data.ModeSpec]) -> float:
    """How far along the orbit to start, so that the main mode begins at its target phase."""
    for mode in modes.values():
        if mode.peak == 1 and mode.phase is not None:
            turn = orbit.states(np.arange(256) * orbit.period / 256)[:, "xyz".index(mode.signal)]
            harmonics = np.fft.rfft(turn)[1:]
            main = np.argmax(np.abs(harmonics))
            turns = (mode.phase - np.angle(harmonics[main])) / (2 * np.pi)
            return float(np.round(turns, 12) % 1 * orbit.period / (main + 1))
    return 0.0


def _from_result(problem: data.Problem, model: Model, guess: data.ResultGuess, name: str) -> _Path:
    """From an epoch inside the result's span, its own flight; else its rotating-frame history."""
    solution = load_solution(guess.path)
    named = name if len(solution.satellites) > 1 else None
    saved, earlier = solution.satellite(guess.satellite or named), solution.problem
    shift = 0.0
    if problem.model.epoch_et is not None and earlier.model.epoch_et is not None:
        shift = (problem.model.epoch_et - earlier.model.epoch_et) / earlier.constants.time_s
        shift = shift if 0 <= shift < earlier.span else 0.0

    def states(times: np.ndarray) -> Any:
        then = times + shift
        if len(saved.times) > 1 and then[-1] > earlier.span:
            raise InputError(
                f"guess.result ends {(then[-1] - earlier.span) / earlier.constants.day:.4g} days "
                "before this problem's last patchpoint. Shorten sampling.span."
            )
        source = build_model(
            dataclasses.replace(earlier, span=max(earlier.span, then[-1])), saved.name
        )
        flown = states_at(source, saved.times, saved.states, then)
        return convert(
            model, convert(source, flown, "model", "rotating", then), "rotating", "model", times
        )

    spec = earlier.satellites[solution.satellites.index(saved)].guess
    period = spec.period if isinstance(spec, data.FamilyGuess) else None
    shooting = earlier.shooting or (data.ShootingSpec(3) if len(saved.times) > 1 else None)
    return _Path(states, period, shooting)


def _from_file(problem: data.Problem, model: Model, guess: data.TrajectoryGuess) -> _Path:
    from fddc_jax.io.trajectories.reader import read_trajectory

    trajectory = read_trajectory(guess.path, guess.satellite, problem.model.kernel)
    constants, epoch = problem.constants, problem.model.epoch_et
    source = model
    if epoch is None:  # a model with no epoch takes the file's rotating-frame history
        epoch = trajectory.start_et
        dated = dataclasses.replace(problem.model, kind="ephemeris", epoch_et=epoch)
        source = build_model(dataclasses.replace(problem, model=dated))

    def states(times: np.ndarray) -> Any:
        ets = epoch + times * constants.time_s
        if ets[0] < trajectory.start_et - 1e-3 or ets[-1] > trajectory.stop_et + 1e-3:
            raise InputError(
                f"guess.trajectory covers {format_epoch(trajectory.start_et)} to "
                f"{format_epoch(trajectory.stop_et)}, but states are needed from "
                f"{format_epoch(ets[0])} to {format_epoch(ets[-1])}. Change model.epoch or "
                "sampling.span."
            )
        inertial = trajectory.states_at(np.clip(ets, trajectory.start_et, trajectory.stop_et))
        inertial = inertial / np.repeat([constants.length_km, constants.speed_km_s], 3)
        rotating = convert(source, inertial, "model", "rotating", times)
        return convert(model, rotating, "rotating", "model", times)

    return _Path(states)


def _about_moon(model: Model, path: _Path, times: np.ndarray) -> np.ndarray:
    rotating = np.asarray(convert(model, path.states(times), "model", "rotating", times))
    return rotating[:, :3] - [1 - float(np.asarray(model.mu)), 0, 0]


def _main_period(problem: data.Problem, model: Model, path: _Path) -> float:
    """That of the largest peak in any coordinate."""
    from fddc_jax.spectrum.analysis import analyze

    samples = min(problem.samples, 2**16)
    step = problem.span * (1 - 1 / problem.samples) / samples
    position = _about_moon(model, path, np.arange(samples) * step)
    if not np.isfinite(position).all():
        raise InputError("The guess has no period, as it hits the Moon. Give shooting.period.")
    peaks = analyze(position[:, np.argmax(position.std(axis=0))], step, peaks=1)
    return 2 * np.pi / max(float(peaks.frequency[0]), 2 * np.pi / problem.span)
