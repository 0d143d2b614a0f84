"""Why the gaps between patchpoints would not close."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from fddc_jax.dynamics.conversion import convert
from fddc_jax.dynamics.model import Model

_HARD_HALOS = 8.5, 11.1  # days; the literature's 8.6 to 11, and the error of a measured period
_STRONG_FORCING = "synodic", "anomalistic"
_NEAR = 0.03  # of the frequency: how far off a resonance has been seen to capture an orbit
_PADDING = 16


def causes(model: Model, times: np.ndarray, guess: Any) -> Iterator[str]:
    position = np.asarray(convert(model, guess, "model", "rotating", times))[:, :3]
    position = position - [1 - float(np.asarray(model.mu)), 0, 0]
    frequency, forcing = _main_frequency(times, position), model._forcing()
    days = math.tau / frequency / model.constants.day
    x, _, z = position.mean(axis=0)
    is_l2_halo = x > 0 and abs(z) > 0.1 * np.linalg.norm(position, axis=1).mean()
    is_hard = is_l2_halo and _HARD_HALOS[0] < days < _HARD_HALOS[1]
    if is_hard and forcing and model.constants._is_lunar:
        yield (
            f"This L2 halo has a period of {days:.1f} days. Between about 8.6 and 11 days, the "
            "eccentricity of the Moon's orbit breaks that family up, and no trajectory of the "
            "ephemeris model stays near it for long. Choose a period outside that range, or a "
            "span of a few months."
        )
        return
    if resonance := _resonance(frequency, forcing):
        name, turns, cycles = resonance
        locked = math.tau * cycles / turns / forcing[name] / model.constants.day
        yield (
            f"Its period, {days:.2f} days, is near the {turns}:{cycles} resonance with the {name} "
            f"month, at {locked:.2f} days, which pulls it away. Ask for that period, for one "
            "farther from it, or for none."
        )
    else:
        yield (
            "No trajectory seems to stay near the guess for so long. Shorten the span, start from "
            "another orbit of the family, or raise patchpoints_per_revolution."
        )


def _main_frequency(times: np.ndarray, position: np.ndarray) -> float:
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
