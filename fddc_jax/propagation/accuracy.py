"""How many steps a sample gets."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from fddc_jax import frames
from fddc_jax.constants import YEAR
from fddc_jax.dynamics import interface
from fddc_jax.dynamics.force_model import is_sum_of_forces
from fddc_jax.dynamics.model import Model
from fddc_jax.propagation.arrays import Number, PerLane
from fddc_jax.propagation.lanes import across_lanes
from fddc_jax.propagation.terms import squared_norm

MAX_STEPS_PER_SAMPLE = 2**17
_WIDEST_TURN = 0.8  # radians about the Moon, at perilune, of a step that spans two samples
SLACK = 1.25  # a sample is flown again only if it needed this many times the steps it got


class Accuracy(NamedTuple):
    """How finely to integrate. All fields are traced, so changing them compiles nothing."""

    tolerance: Number = 1e-13  # on the solver's estimate of a step's relative error
    refinement: Number = 1.0  # multiplies the step counts that the tolerance gives
    core: Number = 0.0  # a flight that comes this near the Moon's centre is given up, as NaN
    minimum: Number = 1.0  # steps a sample


def tolerance_for(
    model: Model, state: jax.Array, span: ArrayLike, start: ArrayLike = 0.0
) -> jax.Array:
    """The tolerance that keeps this orbit's frequencies within 1e-9.

    Truncation drains energy steadily, and the frequency error that follows grows with the span
    and with the mean motion. The law is measured, from distant orbits to low eccentric ones.
    """
    inertial = about_moon(model, start, state)
    inverse_axis = 2 / jnp.linalg.norm(inertial[:3]) - squared_norm(inertial[3:]) / model.mu
    mean_motion = jnp.sqrt(model.mu * jnp.fmax(inverse_axis, 0.0) ** 3)
    tolerance = 5e-12 / mean_motion**1.5 * jnp.minimum(2.0, 20 * YEAR / span)
    return jax.lax.stop_gradient(jnp.clip(tolerance, 1e-15, 3e-13))


def about_moon(model: Model, time: ArrayLike, state: jax.Array) -> jax.Array:
    """The state relative to the Moon, in inertial axes."""
    return frames.rotating_to_inertial(
        interface.axes(model, time), model.mu, model.to_rotating(time, state)
    )


def plan(steps: jax.Array, need: jax.Array, previous_need: jax.Array) -> jax.Array:
    """Steps for the next sample: more at once when needed, fewer only when clearly enough.

    The reluctance keeps the count constant on near-circular orbits, where a uniform grid gives
    the most accurate derivatives.
    """
    expected = need * jnp.clip(need / (previous_need + 1e-100), 0.8, 2.0)
    planned = jnp.clip(steps, rounded_up(expected), rounded_up(1.3 * expected))
    return jnp.minimum(planned, MAX_STEPS_PER_SAMPLE)


def rounded_up(steps: jax.Array) -> jax.Array:
    return jnp.where(steps <= 0.5, 0.5, jnp.ceil(steps))


def fewest_steps(
    model: Model, time: PerLane, state: jax.Array, interval: PerLane, minimum: Number
) -> Number:
    """For one sample. A half is only a guess at what is faster: the error estimate decides."""
    if not is_sum_of_forces(model):
        return minimum
    shortest = rounded_up(jnp.abs(interval) / interface.longest_step(model))
    rate = across_lanes(functools.partial(_perilune_rate, model), state.ndim > 1)
    gentle = 2 * interval * rate(jnp.broadcast_to(time, state.shape[1:]), state) < _WIDEST_TURN
    return jnp.maximum(jnp.where(gentle & (minimum <= 1), 0.5, minimum), shortest)


def _perilune_rate(model: Model, time: jax.Array, state: jax.Array) -> jax.Array:
    """The angular rate at the perilune of the osculating conic."""
    position, velocity = about_moon(model, time, state).reshape(2, 3)
    momentum_squared = squared_norm(jnp.cross(position, velocity))
    energy = squared_norm(velocity) / 2 - model.mu / jnp.linalg.norm(position)
    eccentricity = jnp.sqrt(jnp.fmax(1 + 2 * energy * momentum_squared / model.mu**2, 0.0))
    return (model.mu * (1 + eccentricity)) ** 2 / momentum_squared**1.5
