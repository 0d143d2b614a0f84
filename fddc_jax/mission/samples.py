"""What a problem leaves to be found before it is solved: its guesses' shapes, and its samples."""

import dataclasses
import math

import numpy as np

from fddc_jax.constants import MAX_SAMPLES
from fddc_jax.dynamics.conversion import convert
from fddc_jax.io.problem_data import (
    FamilyGuess,
    ForcesSpec,
    FrozenGuess,
    Guess,
    Problem,
    SatelliteSpec,
)
from fddc_jax.mission.frozen import frozen
from fddc_jax.mission.guesses import orbit_of, path_of
from fddc_jax.mission.setup import build_model
from fddc_jax.seeds.arcs import time_scale

_FEWEST = 4096
_A_REVOLUTION = 16  # at least; the harmonics that then alias are under 1e-6 of a round orbit's turn
_A_CYCLE = 8  # of any frequency that the problem names
_LOOK = 4.0  # time units over which a guess with no period is watched


def with_samples(problem: Problem) -> Problem:
    """With its guesses complete. The count is a power of two, so that problems share their code."""
    problem = _with_guesses(problem)
    if problem.samples is not None:
        return problem
    alike = {spec.guess: spec for spec in problem.satellites}
    step = min(_step(problem, spec) for spec in alike.values())
    wanted = 2 ** math.ceil(math.log2(problem.span / step))
    return dataclasses.replace(problem, samples=int(np.clip(wanted, _FEWEST, MAX_SAMPLES)))


def _with_guesses(problem: Problem) -> Problem:
    found: dict[tuple[Guess, ForcesSpec], Guess] = {}
    for spec in problem.satellites:
        if (spec.guess, spec.forces) not in found:
            found[spec.guess, spec.forces] = _completed(problem, spec)
    specs = (dataclasses.replace(s, guess=found[s.guess, s.forces]) for s in problem.satellites)
    return dataclasses.replace(problem, satellites=tuple(specs))


def _completed(problem: Problem, spec: SatelliteSpec) -> Guess:
    match guess := spec.guess:
        case FamilyGuess(period=None):
            orbit = orbit_of(guess, problem.model.mu, problem.constants)
            return dataclasses.replace(guess, period=orbit.period)
        case FrozenGuess(band_km=None):
            return frozen(build_model(problem, spec.name), guess, problem.span)
    return guess


def _step(problem: Problem, spec: SatelliteSpec) -> float:
    """The time in which the orbit turns by a radian at perilune sets how far its harmonics go."""
    model = build_model(problem, spec.name)
    path = path_of(problem, model, spec)
    times = np.linspace(0, min(path.period or _LOOK, problem.span), 1024, endpoint=False)
    states = np.asarray(convert(model, path.states(times), "model", "rotating", times))
    scales = time_scale(problem.model.mu, states[np.isfinite(states).all(axis=1)].T)
    period = path.period or math.tau * scales.mean()
    named = [value for mode in spec.modes.values() for value in (mode.near, mode.frequency)]
    cycles = [math.tau / value / _A_CYCLE for value in named if isinstance(value, float)]
    return min(scales.min(), period / _A_REVOLUTION, *cycles)
