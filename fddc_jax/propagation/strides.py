"""A lone flight whose samples are closer than its steps need be: fly every other one.

Serial steps wait on one another. The samples left out do not, so they are flown afterwards in
vector lanes, at under a third of the cost.
"""

import jax
import jax.numpy as jnp

from fddc_jax.dynamics.model import Model
from fddc_jax.dynamics.point_masses import PointMasses, has_only_point_masses
from fddc_jax.propagation.lanes import in_blocks
from fddc_jax.propagation.stepping import Accuracy, Flight, about_moon, cross_sample, integrate
from fddc_jax.propagation.terms import ModelTerm, squared_norm

_FEWEST_SAMPLES = 2**14  # a shorter flight is over before the extra code could be compiled
_WIDEST_TURN = 0.8  # radians about the Moon, at perilune; a wider stride would take several steps


def integrate_alone(
    model: Model,
    state: jax.Array,
    origin: jax.Array,
    interval: jax.Array,
    length: int,
    accuracy: Accuracy,
    last: jax.Array,
) -> Flight:
    """As `integrate`, for one state."""
    if length < _FEWEST_SAMPLES or length % 2 or not has_only_point_masses(model):
        return integrate(model, state, origin, interval, length, accuracy, last)
    # This is a guess at what is faster. Either way, the error estimate sets the steps.
    skips = (2 * interval * _perilune_rate(model, origin, state) < _WIDEST_TURN) & (
        (2 * interval <= PointMasses._longest_step) & (accuracy.minimum <= 1)
    )
    stride = jnp.where(skips, 2, 1)
    flight = integrate(
        model, state, origin, stride * interval, length, accuracy, last / stride, length // stride
    )

    def to_next(states: jax.Array, numbers: jax.Array, steps: jax.Array) -> jax.Array:
        start, stop = (origin + jnp.minimum(at, last) * interval for at in (numbers, numbers + 1))
        return cross_sample(ModelTerm(model), start, stop, steps, states.T, None).y.T

    def filled() -> Flight:
        flown, steps = flight.states[: length // 2], jnp.ceil(flight.steps[: length // 2] / 2)
        between = in_blocks(to_next, (flown, jnp.arange(0, length, 2), steps))
        states = jnp.stack([flown, between], 1).reshape(length, 6)
        return flight._replace(
            states=jnp.concatenate([states, flight.states[None, length // 2]]),
            steps=jnp.repeat(steps, 2),
        )

    return jax.lax.cond(skips, filled, lambda: flight)


def _perilune_rate(model: Model, time: jax.Array, state: jax.Array) -> jax.Array:
    """The angular rate at the perilune of the osculating conic."""
    position, velocity = about_moon(model, time, state).reshape(2, 3)
    momentum_squared = squared_norm(jnp.cross(position, velocity))
    energy = squared_norm(velocity) / 2 - model.mu / jnp.linalg.norm(position)
    eccentricity = jnp.sqrt(jnp.fmax(1 + 2 * energy * momentum_squared / model.mu**2, 0.0))
    return (model.mu * (1 + eccentricity)) ** 2 / momentum_squared**1.5
