"""Placing patchpoints along a path, or along the periodic orbit that a guess is close to."""

import math
from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np
from jaxtyping import Array

from fddc_jax import rules
from fddc_jax.correction.modes import Mode
from fddc_jax.correction.patchpoints import Patchpoints, patch_times
from fddc_jax.dynamics import interface
from fddc_jax.dynamics.conversion import convert
from fddc_jax.dynamics.model import Model
from fddc_jax.errors import InputError
from fddc_jax.io.problem_data import ModeSpec
from fddc_jax.lines.kinds import is_frozen, main_signal
from fddc_jax.locks import locked_frequency
from fddc_jax.propagation.sampling import Sampling
from fddc_jax.propagation.signals import Signal
from fddc_jax.propagation.trajectory import states_at

Path: TypeAlias = Callable[[np.ndarray], Array | np.ndarray]  # from times to states
Modes: TypeAlias = Mapping[str, Mode | ModeSpec]

_LONGEST_SEGMENT = 0.6  # time units: a tenth of the two bodies' own period
_MOST_GROWTH = 4.0  # of an error, over one segment
_LONGEST_PERIOD = 8.0  # that is looked for
_RETURN = 0.3  # of the farthest that a path has been from its start: nearer is back at it
_UNLIKE = 0.15  # of an orbit's size: a guess this far from periodic, as a Lissajous is, is kept
_FAR_SIZE = 0.1  # the ephemeris model alone changes an amplitude by a few per cent
_SECANT_STEPS = 20
_NODES = 16  # of one revolution
_OUTLINE = 4096  # positions that show a path's region


class Periodic(Protocol):
    @property
    def period(self) -> float: ...
    def states(self, times: np.ndarray) -> np.ndarray: ...


class MainLine(NamedTuple):
    """The orbit mode of a periodic orbit."""

    harmonic: int
    amplitude: float
    phase: float

    @staticmethod
    def of(orbit: Periodic, signal: Signal | None) -> "MainLine":
        turn = orbit.states(np.arange(256) * orbit.period / 256)[:, :3]
        lines = np.fft.rfft(turn, axis=0)[1:] / 128
        if signal in rules.SIGNALS:
            axis = rules.SIGNALS.index(signal)
            row = np.argmax(np.abs(lines[:, axis]))
        else:
            row = np.argmax(np.linalg.norm(lines, axis=1) * np.sqrt(np.arange(len(lines)) + 1))
            axis = main_signal(np.abs(lines[row]))
        return MainLine(int(row) + 1, abs(lines[row, axis]), np.angle(lines[row, axis]))


def per_revolution(period: float, stability_index: float = 1.0) -> int:
    """Odd, so that none falls on perilune."""
    needed = period / _LONGEST_SEGMENT, math.log(2 * stability_index, _MOST_GROWTH), 3
    return math.ceil(max(needed)) | 1


def place_along(
    model: Model, path: Path, period: float, count: int, sampling: Sampling
) -> Patchpoints:
    """`count` patchpoints a revolution, one of them at apolune."""
    first_turn = np.linspace(0, min(period, sampling.span), 96, endpoint=False)
    apolune = first_turn[np.argmax(np.linalg.norm(about_moon(model, path, first_turn), axis=1))]
    times = patch_times(sampling, period, count, apolune)
    return Patchpoints(times, np.asarray(path(times)))


def about_moon(model: Model, path: Path, times: np.ndarray) -> np.ndarray:
    """Positions in the rotating frame."""
    return _rotating(model, path, times)[:, :3] - [1 - float(np.asarray(model.mu)), 0, 0]


def target_period(orbit: Periodic, modes: Modes, forcing: Mapping[str, float]) -> float | None:
    """That at which an orbit of this family has the frequency asked of its main mode, or None."""
    for mode in filter(rules.is_main, modes.values()):
        frequency = mode.frequency
        if isinstance(frequency, Mapping):
            is_fixed = frequency.keys() <= forcing.keys()
            frequency = locked_frequency(frequency, forcing) if is_fixed else None
        if frequency is not None:
            return (
                MainLine.of(orbit, mode.signal).harmonic * math.tau / float(np.asarray(frequency))
            )
    return None


def period_of_size(
    orbit: Periodic, modes: Modes, member: Callable[[float], Periodic]
) -> float | None:
    """That at which the family has the amplitude asked of its main mode, if it is far. Or None."""
    for mode in filter(rules.sets_the_size, modes.values()):
        size = MainLine.of(orbit, mode.signal).amplitude
        growth = float(np.asarray(mode.amplitude)) - size
        if abs(growth) > _FAR_SIZE * size:
            return _period_after(growth, member, mode.signal, orbit.period)
    return None


def lead(orbit: Periodic, modes: Modes) -> float:
    """How far along the orbit to start, so that the main mode begins at its target phase."""
    for mode in filter(rules.is_main, modes.values()):
        if mode.phase is not None and not callable(mode.signal):
            line = MainLine.of(orbit, mode.signal)
            turns = (float(mode.phase) - line.phase) / math.tau
            return float(np.round(turns, 12) % 1 * orbit.period / line.harmonic)
    return 0.0


def place_again(
    model: Model,
    guess: Patchpoints,
    sampling: Sampling,
    modes: Modes,
    frequency: float | None = None,
    growth: float = 0.0,
) -> Patchpoints | None:
    """Along the periodic orbit that the guess's first revolution is close to, moved along its
    family to the target frequency, or else to this one, and on until its main mode is larger by
    `growth`. None if the guess is not close to one.
    """
    from fddc_jax.seeds.retiming import retimed

    def path(times: np.ndarray) -> np.ndarray:
        return states_at(model, guess.times, guess.states, times)

    if (period := first_return(model, path, sampling.span)) is None:
        return None
    mu, turn = float(np.asarray(model.mu)), np.arange(_NODES) * period / _NODES
    flown = _rotating(model, path, turn)
    if is_frozen((flown[:, :3] - [1 - mu, 0, 0]).T, float(interface.hill_radius(model))):
        return None  # it comes back only as an ellipse does, and its plane turns
    orbit = retimed(mu, flown, period, period, model.constants)
    if np.std(orbit.states(turn)[:, :3] - flown[:, :3]) > _UNLIKE * flown[:, :3].std(axis=0).max():
        return None
    member = partial(retimed, mu, orbit.states(turn), period, constants=model.constants)
    wanted = target_period(orbit, modes, interface.forcing(model))
    if frequency and not wanted:
        wanted = max(1, round(frequency * period / math.tau)) * math.tau / frequency
    if growth:
        signal = next(filter(rules.is_main, modes.values())).signal
        wanted = _period_after(growth, member, signal, wanted or period)
    if wanted:
        orbit = member(wanted)
    start = lead(orbit, modes)
    given = round(period / np.median(np.diff(guess.times))) if len(guess.times) > 1 else None
    return place_along(
        model,
        lambda times: convert(model, orbit.states(times + start), "rotating", "model", times),
        orbit.period,
        max(given or 0, per_revolution(orbit.period)),
        sampling,
    )


def _period_after(
    growth: float, member: Callable[[float], Periodic], signal: Signal | None, period: float
) -> float:
    """By the secant method, stepping back from the family's end. The last estimate is used."""

    @cache
    def size(period: float) -> float:
        return MainLine.of(member(period), signal).amplitude

    step = 1e-3 * period
    for _ in range(_SECANT_STEPS):
        try:
            grown = size(period + step) - size(period)
        except InputError:
            step /= 2
            continue
        period, growth = period + step, growth - grown
        step = float(np.clip(step * growth / (grown or np.inf), -0.2 * period, 0.2 * period))
        if abs(step) < 1e-6 * period:
            break
    return period


def coasted(model: Model, chain: Patchpoints) -> Patchpoints | None:
    """Along the flight of the chain's first state. None if that leaves the chain's region."""
    start = Patchpoints(chain.times[:1], chain.states[:1])
    given, flown = (outline(model, one, chain.times[-1]) for one in (chain, start))
    strays = np.abs([flown.min(0) - given.min(0), flown.max(0) - given.max(0)])
    if not np.all(strays < _UNLIKE * given.std(axis=0).max()):
        return None
    return Patchpoints(chain.times, states_at(model, start.times, start.states, chain.times))


def outline(model: Model, chain: Patchpoints, until: float) -> np.ndarray:
    """Positions along a flight, at random times so that no period is aliased."""
    times = np.sort(np.random.default_rng(0).uniform(0, until, _OUTLINE))
    return about_moon(model, partial(states_at, model, chain.times, chain.states), times)


def first_return(model: Model, path: Path, span: float) -> float | None:
    """When a path first comes back to its start, in the rotating frame."""
    times = np.linspace(0, min(span, _LONGEST_PERIOD), 4096, endpoint=False)
    states = _rotating(model, path, times)
    moved = np.linalg.norm((states - states[0]).reshape(-1, 2, 3), axis=2)
    with np.errstate(invalid="ignore"):
        away = np.linalg.norm(moved / np.maximum.accumulate(moved), axis=1)
    back = (away[1:-1] < away[:-2]) & (away[1:-1] <= away[2:]) & (away[1:-1] < _RETURN)
    if not back.any():
        return None
    at = int(np.argmax(back)) + 1
    before, least, after = away[at - 1 : at + 2] ** 2
    return float(times[at] + times[1] * (before - after) / (2 * (before - 2 * least + after)))


def _rotating(model: Model, path: Path, times: np.ndarray) -> np.ndarray:
    return np.asarray(convert(model, path(times), "model", "rotating", times))
