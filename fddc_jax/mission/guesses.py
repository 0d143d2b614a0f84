"""A problem's `[guess]` as a state, or as patchpoints."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from fddc_jax import rules
from fddc_jax.constants import Constants
from fddc_jax.correction.patchpoints import Patchpoints, patch_times
from fddc_jax.dynamics import interface
from fddc_jax.dynamics.conversion import convert
from fddc_jax.dynamics.ephemeris import EphemerisModel
from fddc_jax.dynamics.model import Model
from fddc_jax.dynamics.osculating import from_elements
from fddc_jax.elements import Elements
from fddc_jax.epochs import format_epoch
from fddc_jax.errors import InputError
from fddc_jax.io import problem_data as data
from fddc_jax.io.solution import load_solution
from fddc_jax.mission.setup import build_model, build_sampling
from fddc_jax.propagation.sampling import Sampling
from fddc_jax.propagation.trajectory import states_at
from fddc_jax.run import placement

if TYPE_CHECKING:
    from fddc_jax.seeds.periodic import PeriodicOrbit

_UNSTABLE = 1 + 1e-6  # a stability index
_A_SAMPLE = 1 - 1e-9
_LOW_SEGMENT = 0.25  # about a day: a low orbit is stable, and makes thousands of revolutions


class GuessPath(NamedTuple):
    """A guess as a function from times to states in the model's own frame."""

    states: placement.Path
    period: float | None = None
    stability_index: float = 1.0
    shooting: data.ShootingSpec | None = None  # what it needs if the problem says nothing
    until: float = math.inf  # a file's last time
    patch_times: np.ndarray | None = None  # a result's own, if the problem can keep them


class Start(NamedTuple):
    guess: np.ndarray | Patchpoints
    reason: str = ""  # for patchpoints that the problem did not ask for


def build_guess(problem: data.Problem, model: Model, satellite: data.SatelliteSpec) -> Start:
    path = path_of(problem, model, satellite)
    reason = "" if problem.shooting else _need_of_patchpoints(path, satellite)
    shooting = problem.shooting or path.shooting or (data.ShootingSpec() if reason else None)
    if shooting is None or shooting.kind == "single":
        return Start(np.asarray(path.states(np.zeros(1)))[0])
    sampling = build_sampling(problem)
    if path.patch_times is not None:
        times = path.patch_times[path.patch_times < problem.span - sampling.step / 2]
        if len(times) > 1 and np.diff(times).min() > _A_SAMPLE * sampling.step:
            return Start(Patchpoints(times, np.asarray(path.states(times))), reason)
    if isinstance(satellite.guess, data.FrozenGuess) and not shooting.patchpoints_per_revolution:
        times = patch_times(sampling, min(_LOW_SEGMENT, problem.span / 2), 1)
        return Start(Patchpoints(times, np.asarray(path.states(times))), reason)
    if isinstance(satellite.guess, data.FamilyGuess):
        path = _from_family(model, satellite.guess, satellite.modes, retimed=True)
    period = shooting.period or path.period or _main_period(model, path, sampling)
    count = shooting.patchpoints_per_revolution
    count = count or placement.per_revolution(period, path.stability_index)
    return Start(placement.place_along(model, path.states, period, count, sampling), reason)


def _need_of_patchpoints(path: GuessPath, satellite: data.SatelliteSpec) -> str:
    if path.stability_index > _UNSTABLE:
        return f"the orbit is unstable (stability index {path.stability_index:.4g})"
    if path.shooting:
        return "the guess has them"
    return "" if satellite.modes else "continuity alone is asked for"


def path_of(problem: data.Problem, model: Model, satellite: data.SatelliteSpec) -> GuessPath:
    match guess := satellite.guess:
        case data.StateGuess():
            return _flown(model, convert(model, guess.state, guess.frame, "model"))
        case data.ElementsGuess():
            elements, frame = dataclasses.astuple(guess)[:6], getattr(guess, "frame", "earth-orbit")
            return _flown(model, from_elements(model, Elements(*elements), frame=frame))
        case data.FamilyGuess():
            return _from_family(model, guess, satellite.modes)
        case data.LissajousGuess():
            return _from_lissajous(model, guess, satellite.modes)
        case data.ResultGuess():
            return _from_result(problem, model, guess, satellite.name)
        case data.TrajectoryGuess():
            return _from_file(problem, model, guess)


def _flown(model: Model, state: ArrayLike) -> GuessPath:
    def states(times: np.ndarray) -> Array | np.ndarray:
        start = np.asarray(state)[None]
        return states_at(model, [0.0], start, times) if times.any() else start

    return GuessPath(states)


def orbit_of(guess: data.FamilyGuess, mu: float, constants: Constants) -> "PeriodicOrbit":
    """The periodic orbit that a guess names."""
    from fddc_jax.seeds.periodic import periodic_orbit

    size: dict[str, Any] = dict([guess.size or ("period", guess.period)])
    return periodic_orbit(guess.family, branch=guess.branch, mu=mu, constants=constants, **size)


def _from_family(
    model: Model,
    guess: data.FamilyGuess,
    modes: dict[str, data.ModeSpec],
    retimed: bool = False,
) -> GuessPath:
    """Patchpoints cannot change their period, so they are `retimed` to the target's."""
    from fddc_jax.seeds.periodic import periodic_orbit
    from fddc_jax.seeds.torus import invariant_torus

    mu, constants = float(np.asarray(model.mu)), model.constants
    member = functools.partial(periodic_orbit, guess.family, mu=mu, constants=constants)
    orbit = orbit_of(guess, mu, constants)
    if retimed:
        relative = functools.partial(_nearest, member, orbit=orbit)
        period = placement.target_period(orbit, modes, interface.forcing(model))
        if period := period or placement.period_of_size(orbit, modes, relative):
            orbit = relative(period)
    lead, rotating = placement.lead(orbit, modes), orbit.states
    if guess.torus_amplitude:
        torus = invariant_torus(orbit, guess.torus_amplitude)
        frequency = torus.peak_frequency
        wanted = [
            mode.phase
            for mode in modes.values()
            if (abs(mode.near / frequency - 1) < 0.1 if mode.near else mode.kind == "centre")
        ]
        phase = next((phase for phase in wanted if phase is not None), 0.0)
        rotating = functools.partial(torus.states, phase=phase - frequency * lead)

    def states(times: np.ndarray) -> Array | np.ndarray:
        return convert(model, rotating(times + lead), "rotating", "model", times)

    return GuessPath(states, orbit.period, orbit.stability_index)


def _from_lissajous(
    model: Model, guess: data.LissajousGuess, modes: dict[str, data.ModeSpec]
) -> GuessPath:
    """A phase that the guess leaves out is that of the mode's target."""
    from fddc_jax.seeds.lissajous import lissajous_orbit

    x, z, mu = guess.x_amplitude, guess.z_amplitude, float(np.asarray(model.mu))
    orbit = lissajous_orbit(guess.family, x_amplitude=x, z_amplitude=z, mu=mu)
    phases = {"x": guess.x_phase, "z": guess.z_phase}
    for mode in modes.values():
        signal = mode.signal or ("z" if mode.kind == "vertical" else "x")
        if signal in phases and phases[signal] is None:
            phases[signal] = mode.phase

    def states(times: np.ndarray) -> Array | np.ndarray:
        rotating = orbit.states(times, phases["x"] or 0.0, phases["z"] or 0.0)
        return convert(model, rotating, "rotating", "model", times)

    return GuessPath(states, orbit.period, orbit.stability_index)


def _nearest(
    member: Callable[..., "PeriodicOrbit"], period: float, orbit: "PeriodicOrbit"
) -> "PeriodicOrbit":
    """Of the members that have a period, the one most like the orbit."""
    try:
        found = [member(period=period, branch=1)]
    except InputError as error:
        raise InputError(f"The target frequency is out of reach. {error}") from None
    with contextlib.suppress(InputError):
        while True:
            found.append(member(period=period, branch=len(found) + 1))
    return min(found, key=lambda one: np.linalg.norm(one.state - orbit.state))


def _from_result(
    problem: data.Problem, model: Model, guess: data.ResultGuess, name: str
) -> GuessPath:
    """From an epoch inside the result's span, its own flight; else its rotating-frame history."""
    solution = load_solution(guess.path)
    named = name if len(solution.satellites) > 1 else None
    saved, earlier = solution.satellite(guess.satellite or named), solution.problem
    shift = 0.0
    if problem.model.epoch_et is not None and earlier.model.epoch_et is not None:
        shift = (problem.model.epoch_et - earlier.model.epoch_et) / earlier.constants.time_s
        shift = shift if 0 <= shift < earlier.span else 0.0

    def states(times: np.ndarray) -> Array | np.ndarray:
        then = times + shift
        if len(saved.times) > 1 and then[-1] > earlier.span / _A_SAMPLE:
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
    for name, mode in earlier.satellites[solution.satellites.index(saved)].modes.items():
        if period and rules.is_main(mode) and mode.frequency and saved.status == "converged":
            cycle = 2 * np.pi / saved.modes[name].frequency
            period = cycle if abs(cycle / period - 1) > 1e-3 else period
    shooting = (earlier.shooting or data.ShootingSpec()) if len(saved.times) > 1 else None
    is_placed_alike = problem.shooting in (None, data.ShootingSpec(), earlier.shooting)
    is_in_step = problem.model.epoch_et == earlier.model.epoch_et
    keeps = is_placed_alike and is_in_step and problem.span <= earlier.span / _A_SAMPLE
    return GuessPath(
        states, period, 1.0, shooting, earlier.span - shift, saved.times if keeps else None
    )


def _from_file(problem: data.Problem, model: Model, guess: data.TrajectoryGuess) -> GuessPath:
    from fddc_jax.io.trajectories.reader import read_trajectory

    trajectory = read_trajectory(guess.path, guess.satellite, problem.model.kernel)
    constants, epoch = problem.constants, problem.model.epoch_et
    source = model
    if epoch is None:  # a model with no epoch takes the file's rotating-frame history
        epoch = trajectory.start_et
        dated = dataclasses.replace(problem.model, kind="ephemeris", epoch_et=epoch)
        source = build_model(dataclasses.replace(problem, model=dated))
    assert isinstance(source, EphemerisModel)

    def states(times: np.ndarray) -> Array | np.ndarray:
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
        inertial += interface.moon_states(source, times)
        rotating = convert(source, inertial, "model", "rotating", times)
        return convert(model, rotating, "rotating", "model", times)

    return GuessPath(states, until=(trajectory.stop_et - epoch) / constants.time_s)


def _main_period(model: Model, path: GuessPath, sampling: Sampling) -> float:
    """That of the largest peak in any coordinate."""
    from fddc_jax.spectrum.analysis import analyze

    samples = min(sampling.samples, 2**16)
    step = (sampling.span - sampling.step) / samples
    position = placement.about_moon(model, path.states, np.arange(samples) * step)
    if not np.isfinite(position).all():
        body = model.constants.secondary_name
        raise InputError(f"The guess has no period, as it hits {body}. Give shooting.period.")
    peaks = analyze(position[:, np.argmax(position.std(axis=0))], step, peaks=1)
    return 2 * np.pi / max(float(peaks.frequency[0]), 2 * np.pi / sampling.span)
