"""The derivative of a finished flight.

A flight is serial, but its derivative is not: once the samples are known, the transition matrix
from each sample to the next can be integrated for many samples side by side. The tangent is then
a linear recurrence through those matrices, which JAX can transpose cheaply for reverse mode.
"""

import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree

from fddc_jax.dynamics.model import Model
from fddc_jax.errors import InputError
from fddc_jax.propagation.crossing import cross_sample, sample_times
from fddc_jax.propagation.lanes import in_blocks
from fddc_jax.propagation.stepping import Flight
from fddc_jax.propagation.terms import ModelTerm, VariationalTerm

_MAX_PARAMETERS = 256


class Crossings(NamedTuple):
    """The transition matrix from each sample to the next."""

    transitions: jax.Array  # in any order
    places: jax.Array  # (segments, length): where each one is among them

    @classmethod
    def of(cls, parameters: tuple[Model, Any], flight: Flight, bounds: Any) -> "Crossings":
        """`parameters` are the model and the interval between samples."""
        order = _by_cost(flight.steps.ravel())
        transitions = in_blocks(
            lambda some: _transitions(parameters, *_crossings(flight, bounds, some)), (order,)
        )
        places = jnp.zeros_like(order).at[order].set(jnp.arange(order.size), unique_indices=True)
        return cls(transitions, places.reshape(flight.steps.shape))

    def carry(self, states_dot: jax.Array, pushes: Any = None) -> jax.Array:
        """How all the samples move with each segment's first state."""
        return jax.lax.map(
            lambda segment: _chain(self.transitions, *segment), (states_dot, self.places, pushes)
        )

    def over_segments(self) -> jax.Array:
        """The transition matrix of each whole segment."""

        def advance(so_far: jax.Array, place: jax.Array) -> Any:
            return self.transitions[place] @ so_far, None

        return jax.lax.map(lambda places: jax.lax.scan(advance, jnp.eye(6), places)[0], self.places)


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
    start, stop = sample_times(first * interval, interval, last - first, number, number + 1)
    return cross_sample(term, start, stop, steps, y).y


def _transitions(parameters: Any, states: jax.Array, *when: jax.Array) -> jax.Array:
    model, interval = parameters
    identity = jnp.broadcast_to(jnp.eye(6)[:, :, None], (6, 6, len(states)))
    _, transitions = _cross(VariationalTerm(model), interval, (states.T, identity), *when)
    return jnp.moveaxis(transitions, -1, 0)


def parameter_pushes(
    parameters: Any, parameters_dot: Any, flight: Flight, bounds: Any
) -> jax.Array:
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

    rows = _crossings(flight, bounds, jnp.arange(flight.steps.size))
    partials = in_blocks(functools.partial(jax.jacfwd(ends), vector), rows)
    return (partials @ ravel_pytree(parameters_dot)[0]).reshape(*flight.steps.shape, 6)


def _chain(transitions: jax.Array, first: jax.Array, places: jax.Array, pushes: Any) -> jax.Array:
    def advance(tangent: jax.Array, crossing: Any) -> Any:
        place, push = crossing
        moved = transitions[place] @ tangent
        return (moved if push is None else moved + push), tangent

    # One step more than there are crossings, to save the last tangent without a copy of the rest.
    padded = jax.tree.map(lambda rows: jnp.concatenate([rows, rows[-1:]]), (places, pushes))
    return jax.lax.scan(advance, first, padded)[1]
