"""Flights of one or many segments, and their derivatives."""

from collections.abc import Sequence
from typing import TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, PyTree

from fddc_jax.dynamics import interface
from fddc_jax.dynamics.model import Model
from fddc_jax.propagation.accuracy import Accuracy
from fddc_jax.propagation.arrays import Number, State
from fddc_jax.propagation.dop853 import tableau
from fddc_jax.propagation.lanes import in_blocks
from fddc_jax.propagation.stepping import Flight, integrate
from fddc_jax.propagation.tangents import Bounds, Crossings, parameter_pushes

_Clock: TypeAlias = Sequence[Array]  # the samples' interval, and the time of sample zero
_Inputs: TypeAlias = tuple[tuple[Model, Array, Array], Array]  # (model, *clock), and the states


def fly(
    model: Model,
    states: jax.Array,
    bounds: jax.Array,
    interval: jax.Array,
    length: int,
    accuracy: Accuracy,
    start: ArrayLike = 0.0,
) -> Flight:
    """Fly each of `states`, shaped (segments, 6), between its `bounds`, two sample numbers.

    `length` is that of the longest segment; a shorter one stands still at its end. The result
    has the segments on its first axis. Only `.states` carries a derivative. `start` is the time of
    sample zero.
    """
    accuracy = Accuracy(*(jnp.asarray(field, float) for field in accuracy))
    inputs = (model, jnp.asarray(interval, float), jnp.asarray(start, float)), states
    return _fly(inputs, jnp.asarray(bounds, float), accuracy, length)


@eqx.filter_custom_jvp
def _fly(inputs: _Inputs, bounds: jax.Array, accuracy: Accuracy, length: int) -> Flight:
    (model, *clock), states = inputs
    arrays, static = eqx.partition(model, eqx.is_array)

    @jax.custom_batching.custom_vmap
    def run(
        arrays: PyTree[Array], clock: _Clock, states: Array, bounds: Bounds, accuracy: Accuracy
    ) -> Flight:
        return _side_by_side(eqx.combine(arrays, static), clock, states, bounds, accuracy, length)

    @run.def_vmap
    def run_batch(
        size: int, batched: list[PyTree[bool]], arrays: PyTree[Array], *per_segment: PyTree[Array]
    ) -> tuple[Flight, PyTree[bool]]:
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
        return flight, jax.tree.map(lambda _: True, flight)

    clock, accuracy = jax.tree.map(lambda a: jnp.broadcast_to(a, len(bounds)), (clock, accuracy))
    return run(arrays, clock, states, bounds, accuracy)


def _side_by_side(
    model: Model, clock: _Clock, states: Array, bounds: Bounds, accuracy: Accuracy, length: int
) -> Flight:
    def run(clock: _Clock, state: State, bounds: Array, accuracy: Accuracy) -> Flight:
        (first, last), (interval, start) = bounds, clock
        origin = start + first * interval
        return integrate(model, state, origin, interval, length, accuracy, last - first)

    def together(clock: _Clock, states: Array, bounds: Bounds, accuracy: Accuracy) -> Flight:
        flight = run(clock, states.T, bounds.T, accuracy)
        return jax.tree.map(lambda leaf: jnp.moveaxis(leaf, -1, 0), flight)

    if len(states) < 8:  # too few to pay for a vector
        return jax.lax.map(lambda segment: run(*segment), (clock, states, bounds, accuracy))
    return in_blocks(together, (clock, states, bounds, accuracy))


@_fly.def_jvp
def _fly_jvp(
    primals: tuple[_Inputs, Bounds, Accuracy, int], tangents: PyTree[Array | None]
) -> tuple[Flight, Flight]:
    (parameters, states), bounds, _, _ = primals
    parameters_dot, states_dot = tangents[0]
    flight = _fly(*primals)
    states_dot = jnp.zeros_like(states) if states_dot is None else states_dot
    moving = jax.tree.leaves(parameters_dot)
    pushes = parameter_pushes(parameters, parameters_dot, flight, bounds) if moving else None
    tangent = Crossings.of(parameters, flight, bounds).carry(states_dot, pushes)
    return flight, jax.tree.map(lambda _: None, flight)._replace(states=tangent)


def slide(model: Model, time: Number, state: jax.Array, lead: jax.Array, steps: int) -> jax.Array:
    """The state moved `lead` along its own path in the rotating frame, with the clock held.

    This turns an orbit's phase without changing its size, which no straight step can do.
    """
    return model.from_rotating(
        time, model.to_rotating(time + lead, hop(model, time, state, lead, steps))
    )


def hop(model: Model, time: Number, state: jax.Array, duration: jax.Array, steps: int) -> jax.Array:
    """A short flight in a fixed number of DOP853's steps, differentiable in either mode.

    The stages are rows of a table here, which runs slower than `Dop853` but compiles at once.
    """
    model, size = interface.ready(model), duration / steps
    weights, nodes = jnp.asarray(tableau().A)[..., None], jnp.asarray(tableau().C)

    def step(index: jax.Array, y: jax.Array) -> jax.Array:
        def stage(k: jax.Array, rates: jax.Array) -> jax.Array:
            at = y + size * jnp.sum(weights[k] * rates, axis=0)
            rate = model.vector_field(time + (index + nodes[k]) * size, at)
            return jax.lax.dynamic_update_index_in_dim(rates, rate, k, 0)

        rates = jax.lax.fori_loop(0, len(nodes), stage, jnp.zeros((len(nodes), 6)))
        return y + size * jnp.sum(tableau().B[:, None] * rates, axis=0)

    return jax.lax.fori_loop(0, steps, step, state)
