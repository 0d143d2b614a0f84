"""Stroboscopic maps: a trajectory seen once per period of one of its modes."""

import math
import numbers
from typing import Any

import jax.numpy as jnp
import numpy as np

from fddc_jax import rules
from fddc_jax.checks import is_traced
from fddc_jax.constants import MAX_SAMPLES
from fddc_jax.dynamics.model import Model
from fddc_jax.errors import InputError
from fddc_jax.propagation.arrays import Number
from fddc_jax.propagation.sampling import Sampling
from fddc_jax.propagation.trajectory import Trajectory, check_flight, propagate, states_at


class StroboscopicMap(Trajectory):
    """A trajectory whose samples are `period` apart: the step to give to `analyze`."""

    period: Number


def stroboscopic_map(
    model: Model,
    state: Any,
    frequency: Any,
    *,
    returns: int | None = None,
    span: float | None = None,
) -> StroboscopicMap:
    """The states at time zero and then once per period, which takes that mode out of the motion.

    From one state the map is differentiable. From patchpoints it is not, and covers them all by
    default.

    Args:
        model: The dynamics, such as `CR3BP()` or an `EphemerisModel`.
        state: Six nondimensional numbers in the model's own frame, `Patchpoints` or a `Result`.
        frequency: In radians per nondimensional time; with a result, it may be the name of a mode.
        returns: How many states to give.
        span: In place of that, a nondimensional time to fill with whole periods.

    Returns:
        A `Trajectory` that also has the `period`.

    Raises:
        InputError: If an argument is malformed, or the result is of several satellites.
    """
    period = _period(state, frequency)
    times = getattr(state, "times", np.zeros(1))
    if np.ndim(times) != 1:
        raise InputError("state holds several satellites. Give one, such as result[0].")
    if len(times) > 1:
        return _through_patchpoints(model, state, period, returns, span)
    if hasattr(state, "states"):
        if not is_traced(times) and np.any(np.asarray(times)):
            raise InputError("The patchpoint is not at time 0. Give a state at time 0.")
        state = state.states[0]
    count = _count(period, returns, span)
    trajectory = propagate(model, state, Sampling(count * period, count))
    return StroboscopicMap(**vars(trajectory), period=period)


def _period(state: Any, frequency: Any) -> Number:
    if isinstance(frequency, str):
        modes = getattr(state, "modes", {})
        if frequency not in modes:
            remedy = rules.suggest(frequency, modes) if modes else "Give a frequency."
            raise InputError(f"There is no mode {frequency!r} to take a period from. {remedy}")
        frequency = modes[frequency].frequency
    return math.tau / _positive(frequency, "frequency")


def _positive(value: Any, name: str) -> Number:
    if is_traced(value):
        return value
    array = np.asarray(value)
    if array.shape or array.dtype.kind not in "iuf" or not 0 < array < math.inf:
        raise InputError(f"{name} is {value!r}. Give one positive number.")
    return float(array)


def _count(period: Number, returns: int | None, span: float | None) -> int:
    if (returns is None) == (span is None):
        raise InputError("Give either returns, the number of points, or span, the time to cover.")
    if is_traced(returns) or (span is not None and is_traced(period, span)):
        raise InputError("The number of points shapes the compiled code. Give returns, untraced.")
    if span is not None:
        # Without the allowance, rounding could drop the last of a whole number of periods.
        returns = math.floor(_positive(span, "span") / period * (1 + 1e-12))
    if not isinstance(returns, numbers.Integral) or not 2 <= int(returns) <= MAX_SAMPLES:
        raise InputError(
            f"The map would have {returns!r} returns. Give a whole number, or a span that holds "
            f"one, from 2 to {MAX_SAMPLES}."
        )
    return int(returns)


def _through_patchpoints(
    model: Model, points: Any, period: Number, returns: int | None, span: float | None
) -> StroboscopicMap:
    if is_traced(model, points, period):
        raise InputError("A map through patchpoints cannot be traced. Call it outside jit or grad.")
    starts, states = np.asarray(points.times, float), np.asarray(points.states, float)
    in_order = starts[0] == 0 and (np.diff(starts) > 0).all()
    if not (in_order and states.shape == (len(starts), 6) and np.isfinite(states).all()):
        raise InputError("Give patchpoints at times that rise from 0, each of six finite numbers.")
    count = _count(period, returns, starts[-1] if returns is None and span is None else span)
    times = np.arange(count) * period
    # Orbits that need patchpoints are unstable: flown far past the last, they leave the design.
    end = starts[-1] + np.diff(starts).max()
    if times[-1] > end:
        raise InputError(
            f"The last return, at {times[-1]:.6g}, is past the patchpoints' end at {end:.6g}. "
            "Lower returns or span."
        )
    check_flight(model, states, starts, Sampling(times[-1], count))
    nearest = getattr(points, "closest_approach", np.nan)
    flown = states_at(model, starts, states, times)
    return StroboscopicMap(
        jnp.asarray(times), jnp.asarray(flown), jnp.asarray(nearest), model, period
    )
