"""Flights of one or many segments, and their derivatives.

A flight is serial, but its derivative is not: once the samples are known, the transition matrix
from each sample to the next can be integrated for many samples side by side. The tangent is then
a linear recurrence through those matrices, which JAX can transpose cheaply for reverse mode.
"""

import functools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree

from fddc_jax.dynamics.model import Model
from fddc_jax.errors import InputError
from fddc_jax.propagation.dop853 import Dop853
from fddc_jax.propagation.lanes import in_blocks
from fddc_jax.propagation.stepping import Accuracy, Flight, cross_sample, integrate
from fddc_jax.propagation.strides import integrate_alone
from fddc_jax.propagation.terms import ModelTerm, VariationalTerm

_MAX_PARAMETERS = 256


def fly(
    model: Model,
    states: jax.Array,
    bounds: jax.Array,
    interval: jax.Array,
    length: int,
    accuracy: Accuracy,
) -> Flight:
    """Fly each of `states`, shaped (segments, 6), between its `bounds`, two sample numbers.

    `length` is that of the longest segment; a shorter one stands still at its end. The result
    has the segments on its first axis. Only `.states` carries a derivative.
    """
    accuracy = Accuracy(*(jnp.asarray(field, float) for field in accuracy))
    inputs = (model, jnp.asarray(interval, float)), states
    return _fly(inputs, jnp.asarray(bounds, float), accuracy, length)


@eqx.filter_custom_jvp
def _fly(inputs: Any, bounds: jax.Array, accuracy: Accuracy, length: int) -> Flight:
    (model, interval), states = inputs
    arrays, static = eqx.partition(model, eqx.is_array)

    @jax.custom_batching.custom_vmap
    def run(arrays: Any, interval: Any, states: Any, bounds: Any, accuracy: Accuracy) -> Flight:
        return _side_by_side(
            eqx.combine(arrays, static), interval, states, bounds, accuracy, length
        )

    @run.def_vmap
    def run_batch(size: int, batched: Any, arrays: Any, *per_segment: Any) -> Any:
        if any(jax.tree.leaves(batched[0])):
            axes = jax.tree.map(lambda flag: 0 if flag else None, tuple(batched))
            flight = jax.vmap(run.fun, axes)(arrays, *per_segment)
        else:  # one model for all: the batch becomes more lanes
            as_lanes = jax.tree.map(
                lambda leaf, flag: (leaf if flag else jnp.stack([leaf] * size)).reshape(
                    -1, *leaf.shape[1 + flag :]
                ),
                per_segment,
                tuple(batched[1:]),
            )
            flight = run(arrays, *as_lanes)
            flight = jax.tree.map(lambda leaf: leaf.reshape(size, -1, *leaf.shape[1:]), flight)
        return flight, Flight(True, True, True, True)  # type: ignore[arg-type]

    interval, accuracy = jax.tree.map(
        lambda a: jnp.broadcast_to(a, len(bounds)), (interval, accuracy)
    )
    return run(arrays, interval, states, bounds, accuracy)


def _side_by_side(
    model: Model, interval: Any, states: Any, bounds: Any, accuracy: Accuracy, length: int
) -> Flight:
    def run(interval: Any, state: Any, bounds: Any, accuracy: Accuracy) -> Flight:
        (first, last), method = bounds, integrate if state.ndim > 1 else integrate_alone
        return method(model, state, first * interval, interval, length, accuracy, last - first)

    def together(interval: Any, states: Any, bounds: Any, accuracy: Accuracy) -> Flight:
        flight = run(interval, states.T, bounds.T, accuracy)
        return jax.tree.map(lambda leaf: jnp.moveaxis(leaf, -1, 0), flight)

    if len(states) < 8:  # too few to pay for a vector
        return jax.lax.map(lambda segment: run(*segment), (interval, states, bounds, accuracy))
    return in_blocks(together, (interval, states, bounds, accuracy))


@_fly.def_jvp
def _fly_jvp(primals: Any, tangents: Any) -> Any:
    (parameters, states), bounds, _, _ = primals
    parameters_dot, states_dot = tangents[0]
    flight = _fly(*primals)
    states_dot = jnp.zeros_like(states) if states_dot is None else states_dot
    tangent = tangent_states(parameters, flight, bounds, states_dot, parameters_dot)
    return flight, Flight(tangent, None, None, None)  # type: ignore[arg-type]


def tangent_states(
    parameters: tuple[Model, jax.Array],
    flight: Flight,
    bounds: jax.Array,
    states_dot: jax.Array,
    parameters_dot: Any = None,
) -> jax.Array:
    """How a finished flight's samples move with its first states, its model and its interval."""
    order = _by_cost(flight.steps.ravel())
    crossings = functools.partial(_crossings, flight, bounds)
    transitions = in_blocks(lambda some: _transitions(parameters, *crossings(some)), (order,))
    place = jnp.zeros_like(order).at[order].set(jnp.arange(order.size), unique_indices=True)
    pushes = None
    if jax.tree.leaves(parameters_dot):
        pushes = _pushes(parameters, parameters_dot, crossings(jnp.arange(order.size)))
        pushes = pushes.reshape(*flight.steps.shape, 6)
    return jax.lax.map(
        lambda segment: _chain(transitions, *segment),
        (states_dot, place.reshape(flight.steps.shape), pushes),
    )


def _by_cost(steps: jax.Array) -> jax.Array:
    """Order the crossings so that lanes side by side take as many steps as one another."""
    numbers = jnp.arange(steps.size)
    return jax.lax.cond(
        jnp.max(steps) > 1.5 * jnp.mean(steps) + 0.5,
        lambda: jnp.sort(steps.astype(int) * steps.size + numbers, stable=False) % steps.size,
        lambda: numbers,
    )


def _crossings(flight: Flight, bounds: jax.Array, which: jax.Array) -> Any:
    """The state, the place in time and the step count of crossings from a sample to the next."""
    segment, number = jnp.divmod(which, flight.steps.shape[1])
    at = segment, number
    return flight.states[at], bounds[segment], number, flight.steps[at]


def _cross(term: ModelTerm, interval: Any, y: Any, bounds: Any, number: Any, steps: Any) -> Any:
    first, last = bounds.T
    start, stop = (
        first * interval + jnp.minimum(at, last - first) * interval for at in (number, number + 1)
    )
    return cross_sample(term, start, stop, steps, y, None).y


def _transitions(parameters: Any, states: jax.Array, *when: jax.Array) -> jax.Array:
    model, interval = parameters
    identity = jnp.broadcast_to(jnp.eye(6)[:, :, None], (6, 6, len(states)))
    _, transitions = _cross(VariationalTerm(model), interval, (states.T, identity), *when)
    return jnp.moveaxis(transitions, -1, 0)


def _pushes(parameters: Any, parameters_dot: Any, rows: Any) -> jax.Array:
    """How each crossing's end moves with the parameters, when its start is held."""
    is_moving = jax.tree.map(
        lambda dot: dot is not None, parameters_dot, is_leaf=lambda x: x is None
    )
    moving, fixed = eqx.partition(parameters, is_moving)
    vector, unravel = ravel_pytree(moving)
    if vector.size > _MAX_PARAMETERS:
        raise InputError(
            f"Cannot differentiate by {vector.size} model parameters; the limit is "
            f"{_MAX_PARAMETERS}. Pick the scalars that you need, such as mu, with equinox.tree_at."
        )

    def ends(vector: jax.Array, states: jax.Array, *when: jax.Array) -> jax.Array:
        model, interval = eqx.combine(unravel(vector), fixed)
        return _cross(ModelTerm(model), interval, states.T, *when).T

    partials = in_blocks(functools.partial(jax.jacfwd(ends), vector), rows)
    return partials @ ravel_pytree(parameters_dot)[0]


def _chain(transitions: jax.Array, first: jax.Array, places: jax.Array, pushes: Any) -> jax.Array:
    def advance(tangent: jax.Array, crossing: Any) -> Any:
        place, push = crossing
        moved = transitions[place] @ tangent
        return (moved if push is None else moved + push), tangent

    # One step more than there are crossings, to save the last tangent without a copy of the rest.
    padded = jax.tree.map(lambda rows: jnp.concatenate([rows, rows[-1:]]), (places, pushes))
    return jax.lax.scan(advance, first, padded)[1]


def slide(model: Model, time: Any, state: jax.Array, lead: jax.Array, steps: int) -> jax.Array:
    """The state moved `lead` along its own path in the rotating frame, with the clock held.

    This turns an orbit's phase without changing its size, which no straight step can do.
    """
    return model.from_rotating(
        time, model.to_rotating(time + lead, hop(model, time, state, lead, steps))
    )


def hop(model: Model, time: Any, state: jax.Array, duration: jax.Array, steps: int) -> jax.Array:
    """A short flight in a fixed number of steps, differentiable in either mode."""

    def step(index: jax.Array, y: jax.Array) -> jax.Array:
        t0, t1 = (time + at * (duration / steps) for at in (index, index + 1))
        return Dop853().step(ModelTerm(model), t0, t1, y, None, None, False)[0]

    return jax.lax.fori_loop(0, steps, step, state)
