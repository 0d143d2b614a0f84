"""Joining a chain a stretch at a time, so that it finds a period of its own.

With its times fixed, a whole chain must keep the period that it was laid at. Near a resonance no
orbit has that period. Grown from its start, each stretch begins wherever the last one led.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from fddc_jax.correction import banded, flown
from fddc_jax.correction.multiple import moved
from fddc_jax.correction.patchpoints import Patchpoints, on_samples
from fddc_jax.correction.segments import Segments
from fddc_jax.correction.verdict import JOINED
from fddc_jax.dynamics.conversion import convert
from fddc_jax.dynamics.model import Model
from fddc_jax.propagation.accuracy import Accuracy
from fddc_jax.propagation.sampling import Sampling
from fddc_jax.propagation.trajectory import states_at
from fddc_jax.runtime.compiled import COLD, compiled

_STRETCH = 48  # patchpoints
_MATCHED = 24  # of the last that were joined, by which the next stretch is put in phase
_STRAY = 0.4  # of the orbit's size, as root mean squares
_STEPS = 30  # for each stretch
_PATIENCE = 5  # stretches in a row that stay open; a later one often closes them


def grown(model: Model, guess: Patchpoints, sampling: Sampling) -> Patchpoints | None:
    """At the same times, and nearly continuous. None if that fails."""
    starts, states = on_samples(model, guess, sampling)
    if len(starts) < 2 * _STRETCH:
        return None
    segments, states = Segments.of(starts, sampling.samples, sampling.step), np.array(states)
    times, open_for = np.asarray(segments.patch_times), 0
    ticks = np.linspace(0, times[2 * _STRETCH - 1], 4096)
    pattern = _rotating(model, states_at(model, times, states, ticks), ticks)
    for end in [*range(_STRETCH, len(times) - 1, _STRETCH), len(times) - 1]:
        states, gap = _joined(model, segments, states, end)
        open_for = 0 if gap < JOINED else open_for + 1
        if open_for > _PATIENCE or not np.isfinite(gap):
            return None
        ahead = _continued(ticks, pattern, times - times[end], _rotating(model, states, times), end)
        if ahead is None:
            return None
        states[end + 1 :] = np.asarray(convert(model, ahead, "rotating", "model", times))[end + 1 :]
    return Patchpoints(times, states)


def _continued(ticks: Any, pattern: Any, since: Any, rotating: Any, end: int) -> Any:
    """The pattern at the times `since` patchpoint `end`, in phase with those that lead to it.

    None if they have strayed so far from it that they are another orbit.
    """

    def at(times: np.ndarray) -> np.ndarray:
        return np.stack([np.interp(times, ticks, column) for column in pattern.T], axis=-1)

    last = slice(end + 1 - _MATCHED, end + 1)
    leads = ticks[(ticks >= -since[last.start]) & (ticks <= ticks[-1] / 2)]
    misses = at(leads[:, None] + since[last])[..., :3] - rotating[last, :3]
    squares = np.mean(misses**2, axis=1).sum(axis=1)
    if squares.min() > _STRAY**2 * pattern[:, :3].var(axis=0).sum():
        return None
    return at(leads[np.argmin(squares)] + since)


def _joined(model: Model, segments: Segments, states: Any, end: int) -> tuple[np.ndarray, float]:
    """Levenberg-Marquardt on the gaps up to patchpoint `end`. Unlike the corrector's steps, each
    must shrink them, so that a stretch which stays open is still a sound base for the next.
    """
    accuracy = Accuracy(*map(np.float64, Accuracy(tolerance=1e-9)))
    active, times = np.arange(len(states) - 1) < end, segments.patch_times

    def fly(states: Any) -> tuple[Any, np.ndarray]:
        flight, course = flown.fly_segments(model, segments, np.asarray(states), accuracy)
        return flight, np.where(active[:, None], course.gaps, 0.0)

    (flight, gaps), damping, transitions = fly(states), 1e-4, None
    for _ in range(_STEPS):
        if not np.abs(gaps).max() >= JOINED:
            break
        if transitions is None:
            transitions = flown.find_tangents(model, segments, (), flight).transitions[:-1]
            transitions = np.where(active[:, None, None], transitions, 0.0)
        change, expected = _step(transitions, np.float64(damping), gaps)
        trial = moved(model, times, states, change)
        mending, _ = _step(transitions, np.float64(damping), fly(trial)[1] - expected)
        if np.linalg.norm(mending) < np.linalg.norm(change):  # follow the valley's curve
            trial = moved(model, times, trial, mending)
        new_flight, new_gaps = fly(trial)
        if np.linalg.norm(new_gaps) < np.linalg.norm(gaps):
            states, flight, gaps, transitions = trial, new_flight, new_gaps, None
            damping /= 5
        else:
            damping *= 4
    return np.array(states), float(np.abs(gaps).max())


@compiled(compiler_options=COLD)
def _step(transitions: jax.Array, damping: jax.Array, gaps: jax.Array) -> Any:
    """The change, and the gaps that the linear model expects after it."""
    continuity = banded.factor(transitions, damping)
    change = -continuity.transposed_times(continuity.solve(gaps[..., None]))
    return jnp.ravel(change), gaps + continuity.times(change)[..., 0]


def _rotating(model: Model, states: Any, times: np.ndarray) -> np.ndarray:
    return np.asarray(convert(model, states, "model", "rotating", times))
