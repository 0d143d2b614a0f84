"""Flights that stop at the smaller body's surface, and when they do."""

from collections.abc import Iterator

import jax
import numpy as np
from numpy.typing import ArrayLike

from fddc_jax.dynamics.model import Model
from fddc_jax.propagation.accuracy import Accuracy
from fddc_jax.propagation.arrays import Number
from fddc_jax.propagation.stepping import integrate
from fddc_jax.propagation.trajectory import moon_radius
from fddc_jax.runtime.compiled import compiled

_LEG = 256  # intervals at a time, so that any span shares one compilation
_INTERVAL = 0.01  # about an hour
_TOLERANCE = Accuracy().tolerance


def until_impact(
    model: Model,
    state: ArrayLike,
    start: float,
    interval: float,
    count: int,
    tolerance: Number = _TOLERANCE,
) -> np.ndarray:
    """The states at `start` and after each of `count` intervals, as far as the surface."""
    accuracy = Accuracy(*map(np.float64, Accuracy(tolerance, core=moon_radius(model))))

    def legs(state: np.ndarray) -> Iterator[np.ndarray]:
        yield state[None]
        for done in range(0, count, _LEG):
            last = min(_LEG, count - done)
            timing = np.array([start + done * interval, interval, last])
            states = np.asarray(_fly_leg(model, state, timing, accuracy))[1 : last + 1]
            yield states[np.isfinite(states).all(axis=1)]
            if not np.isfinite(state := states[-1]).all():
                return

    return np.concatenate(list(legs(np.asarray(state, float))))


def impact_time(model: Model, times: ArrayLike, states: ArrayLike, span: float) -> float | None:
    """When the flight of these patchpoints first meets the surface, or None if it never does."""
    starts = np.asarray(times, float)
    for start, stop, state in zip(starts, [*starts[1:], span], np.asarray(states), strict=True):
        count = int(np.ceil((stop - start) / _INTERVAL))
        interval = (stop - start) / count
        flown = until_impact(model, state, start, interval, count)
        if len(flown) <= count:
            # One step may span two intervals.
            last_seen, fine = start + (len(flown) - 1) * interval, 2 * interval / _LEG
            closer = until_impact(model, flown[-1], last_seen, fine, _LEG)
            return float(min(last_seen + len(closer) * fine, stop))
    return None


@compiled
def _fly_leg(model: Model, state: jax.Array, timing: jax.Array, accuracy: Accuracy) -> jax.Array:
    start, interval, last = timing
    return integrate(model, state, start, interval, _LEG, accuracy, last).states
