"""A flight from one time to another. Under `vmap`, trials become lanes that share their steps.

Trials stay near one baseline, so one clock suits them all, and the ephemeris is read once a step
rather than once a trial. Nothing is sampled on the way, so steps are as long as accuracy allows.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from fddc_jax.dynamics import interface
from fddc_jax.dynamics.force_model import is_sum_of_forces
from fddc_jax.dynamics.model import Model
from fddc_jax.propagation.dop853 import Dop853
from fddc_jax.propagation.lanes import across_lanes
from fddc_jax.propagation.nystrom import Nystrom
from fddc_jax.propagation.terms import ModelTerm, squared_norm
from fddc_jax.runtime.compiled import compiled

State = Float[Array, "6"]
Lanes = Float[Array, "6 lanes"]
_TOLERANCE = 1e-13
_SHORTEST_STEP = 1e-9  # only a fall onto a point mass asks for less


def coast(
    model: Model, start: ArrayLike, stop: ArrayLike, state: State, pressure: ArrayLike = 1.0
) -> State:
    """The state at `stop`, which may precede `start`. It is NaN after an impact.

    `pressure` multiplies the model's solar pressure. The result is differentiable, in either
    mode, by `state` and `pressure` alone.
    """
    times = jax.lax.stop_gradient(jnp.array([start, stop], float))
    return _coast(jnp.append(state, pressure), model, times)


@compiled
def transitions(
    model: Model, starts: ArrayLike, stops: ArrayLike, states: ArrayLike
) -> tuple[Float[Array, "legs 6"], Float[Array, "legs 6 6"]]:
    """The ends and the transition matrices of some legs, each from its own state."""
    inputs = jnp.pad(states, [(0, 0), (0, 1)], constant_values=1.0).T
    partials = _fly_with_partials(model, jnp.array([starts, stops]), inputs, by_pressure=False)
    return partials[:, 0].T, jnp.moveaxis(partials[:, 1:7], -1, 0)


@eqx.filter_custom_jvp
def _coast(inputs: Float[Array, "7"], model: Model, times: Float[Array, "2"]) -> State:
    return _as_lanes(_fly, model, times, inputs)


@_coast.def_jvp
def _coast_jvp(primals: tuple, tangents: tuple) -> tuple[State, State]:
    inputs, model, times = primals
    flown = _as_lanes(_fly_with_partials, model, times, inputs)
    return flown[:, 0], jnp.sum(flown[:, 1:] * tangents[0], axis=1)


def _as_lanes(fly: Callable[..., Array], model: Model, times: Array, inputs: Array) -> Array:
    """`fly` takes and gives lanes on a last axis. Here it serves one trial, or a `vmap` of them."""
    arrays, static = eqx.partition(model, eqx.is_array)

    @jax.custom_batching.custom_vmap
    def run(arrays: Model, times: Array, inputs: Array) -> Array:
        return fly(eqx.combine(arrays, static), times[:, None], inputs[:, None])[..., 0]

    @run.def_vmap
    def run_batch(size: int, batched: list, arrays: Model, times: Array, inputs: Array) -> tuple:
        model, inputs = eqx.combine(arrays, static), jnp.broadcast_to(inputs, (size, 7))
        own_clocks = batched[1] or not interface.takes_lanes(model)
        times = jnp.broadcast_to(times, (size if own_clocks else 1, 2))
        return jnp.moveaxis(fly(model, times.T, inputs.T), -1, 0), True

    return run(arrays, times, inputs)


@eqx.filter_jit  # so that batching, which goes over a loop several times, traces it once
def _fly_with_partials(
    model: Model, times: Array, inputs: Array, by_pressure: bool = True
) -> Float[Array, "6 8 lanes"]:
    """The state, and then its partials by each of the inputs."""
    has_pressure = by_pressure and interface.solar_pressure(model) is not None

    def along(direction: Array) -> tuple[Lanes, Lanes]:
        moved = jnp.broadcast_to(direction[:, None], inputs.shape)
        return jax.jvp(lambda at: _fly(model, times, at), (inputs,), (moved,))

    state, partials = jax.vmap(along, out_axes=(None, 1))(jnp.eye(6 + has_pressure, 7))
    partials = jnp.pad(jnp.nan_to_num(partials), [(0, 0), (0, 1 - has_pressure), (0, 0)])
    return jnp.concatenate([state[:, None], partials], axis=1)


class _Carry(NamedTuple):
    time: Array  # one for all lanes, or one for each, as are the next two
    size: Array  # of the next step
    ideal: Array  # the size that would just have met the tolerance on the last step taken
    state: Lanes


@eqx.filter_jit
def _fly(model: Model, times: Float[Array, "2 clocks"], inputs: Float[Array, "7 lanes"]) -> Lanes:
    term, (start, stop) = ModelTerm(interface.with_scaled_pressure(model, inputs[6])), times
    solver, order = (Nystrom(False), 10) if is_sum_of_forces(model) else (Dop853(), 7)
    longest = interface.longest_step(model)
    offset = across_lanes(functools.partial(interface.secondary_offset, model), True)

    def worst(values: Array) -> Array:
        values = jax.lax.stop_gradient(jnp.where(jnp.isnan(values), 0.0, values))
        return jnp.max(values, keepdims=True) if len(start) == 1 else values

    def step(now: _Carry) -> _Carry:
        left = stop - now.time
        end = jnp.where(jnp.abs(left) <= now.size, stop, now.time + jnp.sign(left) * now.size)
        state, error, *_ = solver.step(term, now.time, end, now.state, None, None, False)
        here, there = (
            offset(jnp.broadcast_to(time, state.shape[1:]), at)
            for time, at in ((now.time, now.state), (end, state))
        )
        is_stuck = now.size <= _SHORTEST_STEP
        bend = model.mu * (end - now.time) ** 2 / jnp.sqrt(squared_norm(there))
        hits = _lowest_squared(here, there, bend) < interface.secondary_radius(model) ** 2
        state = jnp.where(hits | (is_stuck & (error > _TOLERANCE)), jnp.nan, state)
        excess = worst(error) / _TOLERANCE
        ideal = now.size * (excess + 1e-9) ** (-1 / order)
        is_taken = (excess <= 1) | is_stuck
        # On the way down to a perilune each step must be shorter than the last asked for.
        trend = jnp.where(is_taken, jnp.clip(ideal / now.ideal, 0.6, 1.0), 1.0)
        size = jnp.clip(0.88 * trend * ideal, now.size / 5, 2 * now.size)
        return _Carry(
            jnp.where(is_taken, end, now.time),
            jnp.clip(size, _SHORTEST_STEP, longest),
            jnp.where(is_taken, ideal, now.ideal),
            jnp.where(is_taken, state, now.state),
        )

    distance = squared_norm(offset(jnp.broadcast_to(start, inputs.shape[1:]), inputs[:6])) ** 0.5
    first = jnp.minimum(0.2 / worst(jnp.sqrt(model.mu / distance**3)), longest)
    return jax.lax.while_loop(
        lambda now: jnp.any((jnp.abs(stop - now.time) > 0) & ~jnp.isnan(now.state[0])),
        step,
        _Carry(start, first, first, inputs[:6]),
    ).state


def _lowest_squared(here: Array, there: Array, bend: Array) -> Array:
    """The least squared distance from the centre during a step, as a parabola in time.

    `bend` is the pull, times the distance and the step squared: it lifts the path over its chord.
    """
    chord = there - here
    curvature = jnp.maximum(squared_norm(chord) - bend, 1e-300)
    slope = squared_norm(there) - squared_norm(here) - curvature
    share = jnp.clip(-slope / (2 * curvature), 0, 1)
    return squared_norm(here) + share * (slope + share * curvature)
