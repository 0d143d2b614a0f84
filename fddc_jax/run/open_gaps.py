"""Why the gaps of a chain would not close near the guess, and at which periods they might."""

import math
from collections.abc import Iterator

import numpy as np

from fddc_jax.correction.patchpoints import Patchpoints
from fddc_jax.dynamics import interface
from fddc_jax.dynamics.model import Model
from fddc_jax.run.placement import about_moon, outline

_STRONG_FORCING = "synodic", "anomalistic"
_NEAR = 0.03  # of the frequency: how far off a resonance has been seen to capture an orbit
_PADDING = 16
_STRAYED = 0.25  # of the guess's size


def frequencies_to_try(model: Model, guess: Patchpoints) -> list[float]:
    """A resonance has orbits at its own period, and again well to either side."""
    frequency = _main_frequency(model, guess)
    if not (forcing := interface.forcing(model)):
        return []
    beside = [frequency * (1 + _NEAR / 2), frequency * (1 - _NEAR / 2)]
    if resonance := _resonance(frequency, forcing):
        name, turns, cycles = resonance
        return [forcing[name] * turns / cycles, *beside]
    return beside


def causes(model: Model, guess: Patchpoints) -> Iterator[str]:
    frequency, forcing = _main_frequency(model, guess), interface.forcing(model)
    days = math.tau / frequency / model.constants.day
    if resonance := _resonance(frequency, forcing):
        name, turns, cycles = resonance
        locked = math.tau * cycles / turns / forcing[name] / model.constants.day
        yield (
            f"Its period, {days:.2f} days, is near the {turns}:{cycles} resonance with the {name} "
            f"month, at {locked:.2f} days, which pulls it away. Choose a period farther from "
            "it, or a shorter span, and give the period no target."
        )
    else:
        yield (
            "No trajectory seems to stay near the guess for so long. Shorten the span, start from "
            "another orbit of the family, or raise patchpoints_per_revolution."
        )
    if forcing:
        yield "Or allow [manoeuvres], which find the least delta-v that keeps it there."


def straying(model: Model, guess: Patchpoints, answer: np.ndarray) -> Iterator[str]:
    """With no target to hold it, a chain may close as another orbit. A slide along it is none."""
    times = np.asarray(guess.times, float)
    before = about_moon(model, lambda _: guess.states, times)
    after = about_moon(model, lambda _: answer, times)
    size, km = np.linalg.norm(before.std(axis=0)), model.constants.length_km
    if not np.linalg.norm(after - before, axis=1).max() > _STRAYED * size > 0:
        return
    track = outline(model, guess, times[-1])
    off = max(np.linalg.norm(track - position, axis=1).min() for position in after)
    if off > _STRAYED * size:
        yield (
            f"The trajectory is continuous, but strays up to {off * km:,.0f} km from the track of "
            f"the guess, whose mean radius is {size * km:,.0f} km. Look at its picture: it may "
            "not be the orbit that you meant. A shorter span keeps it nearer."
        )


def _main_frequency(model: Model, guess: Patchpoints) -> float:
    times = np.asarray(guess.times, float)
    position = about_moon(model, lambda _: guess.states, times)
    even = np.linspace(0, times[-1], 4 * len(times))
    rows = np.array([np.interp(even, times, column - column.mean()) for column in position.T])
    size = _PADDING * len(even)
    heights = np.linalg.norm(np.fft.rfft(rows * np.hanning(len(even)), size), axis=0)
    return math.tau * (1 + int(np.argmax(heights[1:]))) / (size * even[1])


def _resonance(frequency: float, forcing: dict[str, float]) -> tuple[str, int, int] | None:
    """The nearest strong one: so many turns in one or two months."""
    misses = {}
    for name in forcing.keys() & _STRONG_FORCING:
        halves = max(1, round(2 * frequency / forcing[name]))
        ratio = (halves, 2) if halves % 2 else (halves // 2, 1)
        misses[name, *ratio] = abs(halves * forcing[name] / 2 / frequency - 1)
    return min((key for key in misses if misses[key] < _NEAR), key=misses.__getitem__, default=None)
