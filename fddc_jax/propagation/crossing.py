"""From one sample to the next, in a given number of steps of the method that suits the model."""

import functools
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp

from fddc_jax.dynamics import interface
from fddc_jax.dynamics.force_model import is_sum_of_forces
from fddc_jax.dynamics.model import Model
from fddc_jax.propagation.arrays import Number, PerLane, State, Y
from fddc_jax.propagation.dop853 import Dop853
from fddc_jax.propagation.lanes import across_lanes
from fddc_jax.propagation.nystrom import Nystrom
from fddc_jax.propagation.terms import ModelTerm, squared_norm, state_of


class SampleStep(NamedTuple, Generic[Y]):
    """What one pass from a sample to the next leaves behind."""

    y: Y
    halfway: Y  # through the last step, if asked for
    rounding: State | None
    error: jax.Array
    nearest_squared: jax.Array


def sample_times(
    origin: PerLane, interval: PerLane, last: PerLane, *numbers: Number
) -> list[jax.Array]:
    """The clock stands still from the sample `last` on."""
    return [origin + jnp.minimum(number, last) * interval for number in numbers]


def cross_sample(
    term: ModelTerm,
    start: jax.Array,
    stop: jax.Array,
    steps: jax.Array,
    y: Y,
    rounding: State | None,
    halfway: jax.Array,
) -> SampleStep[Y]:
    """Take `steps` equal steps. A lane that needs fewer than another idles in steps of zero."""
    solver = Nystrom(halfway) if is_sum_of_forces(term.model) else Dop853()
    size = (stop - start) / jnp.maximum(steps, 1)

    def node(index: jax.Array) -> jax.Array:
        return jnp.where(index < steps, start + index * size, stop)

    def step(index: jax.Array, so_far: SampleStep[Y]) -> SampleStep[Y]:
        t0, t1 = node(index), node(index + 1)
        y, error, dense, rounding, _ = solver.step(
            term, t0, t1, so_far.y, None, so_far.rounding, False
        )
        distance = _least_squared_distance(term.model, t0, t1, state_of(so_far.y), state_of(y))
        worst = jnp.maximum(so_far.error, jnp.where(index < steps, error, 0.0))
        middle = jax.tree.map(
            functools.partial(jnp.where, index < steps), dense.get("halfway", y), so_far.halfway
        )
        return SampleStep(y, middle, rounding, worst, jnp.fmin(so_far.nearest_squared, distance))

    zero = jnp.zeros(steps.shape)
    first = SampleStep(y, y, rounding, zero, zero + jnp.inf)
    return jax.lax.fori_loop(0, jnp.max(steps).astype(int), step, first)


def _least_squared_distance(
    model: Model, t0: PerLane, t1: PerLane, before: State, after: State
) -> jax.Array:
    """From the Moon's centre, during a step. `Nystrom`'s can pass right over a perilune."""
    moon_offset = across_lanes(functools.partial(interface.secondary_offset, model), after.ndim > 1)
    offset = moon_offset(t1, after)
    if not is_sum_of_forces(model):
        return squared_norm(offset)
    falling, rising = sum(moon_offset(t0, before) * before[3:]), sum(offset * after[3:])
    dip = rising * rising * (t1 - t0) / (rising - falling)
    return jnp.abs(squared_norm(offset) - jnp.where((falling < 0) & (rising > 0), dip, 0.0))
