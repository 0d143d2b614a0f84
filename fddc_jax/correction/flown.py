"""The programs that depend on the model: a flight, its signals, and their derivatives."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from fddc_jax.correction.arrays import Flag, Real
from fddc_jax.correction.control import tracing
from fddc_jax.correction.segments import Segments
from fddc_jax.dynamics.model import Model
from fddc_jax.propagation.accuracy import Accuracy
from fddc_jax.propagation.flight import fly
from fddc_jax.propagation.sampling import Sampling
from fddc_jax.propagation.signals import Signal, sample_together, signal_gradients
from fddc_jax.propagation.stepping import Flight
from fddc_jax.propagation.tangents import Crossings, along, push_along
from fddc_jax.runtime.compiled import LIGHT, compiled
from fddc_jax.runtime.threads import CORES, in_background

_MOST_SHARES = 4  # each sorts all the crossings again


class FlightSummary(NamedTuple):
    """A flight in a few numbers."""

    gaps: Float[Array, "gaps 6"]  # from each segment's end to the next patchpoint
    nearest: Float[Array, ""]  # to the Moon's centre
    farthest: Real
    finite: Flag
    most_steps: Real  # of the integrator, in a sample
    mean_steps: Real


class Tangents(NamedTuple):
    """Derivatives by each segment's own patchpoint."""

    signals: Float[Array, "signals segments length 6"]  # (signals, segments, length, 6)
    transitions: Float[Array, "segments 6 6"]  # (segments, 6, 6)


@compiled
def fly_segments(
    model: Model, segments: Segments, states: jax.Array, accuracy: Accuracy
) -> tuple[Flight, FlightSummary]:
    flight = fly(model, states, segments.bounds, segments.step, segments.length, accuracy)
    ends = flight.states[:, -1]
    return flight, FlightSummary(
        ends[:-1] - states[1:],
        jnp.min(flight.nearest),
        jnp.max(flight.farthest),
        jnp.all(jnp.isfinite(ends)),
        jnp.max(flight.steps),
        jnp.sum(flight.steps) / segments.samples,
    )


@compiled
def sample_signals(
    model: Model, segments: Segments, signals: tuple[Signal, ...], flight: Flight
) -> jax.Array:
    """A joined row for each signal."""
    return segments.join(_by_segment(sample_together, model, segments, signals, flight.states)).T


def find_tangents(
    model: Model, segments: Segments, signals: tuple[Signal, ...], flight: Flight
) -> Tangents:
    return project(model, segments, signals, flight, find_crossings(model, segments, flight))


def find_crossings(model: Model, segments: Segments, flight: Flight) -> list[Crossings]:
    """In shares, one for each core of a plain call."""
    shares = 1 if tracing() else min(CORES, _MOST_SHARES)
    own, *others = (
        partial(_share_of_crossings, model, segments, flight, number, shares)
        for number in np.arange(shares)
    )
    waits = [in_background(share) for share in others]
    return [own(), *(wait() for wait in waits)]


@compiled
def _share_of_crossings(
    model: Model, segments: Segments, flight: Flight, number: Array, shares: int
) -> Crossings:
    return Crossings.share((model, segments.step), flight, segments.bounds, number, shares)


@compiled
def project(
    model: Model,
    segments: Segments,
    signals: tuple[Signal, ...],
    flight: Flight,
    crossings: Sequence[Crossings],
) -> Tangents:
    """Carry each sample's gradient back to its patchpoint."""
    gradients = _by_segment(signal_gradients, model, segments, signals, flight.states)
    carried, transitions = Crossings.join(crossings).project(gradients)
    return Tangents(jnp.moveaxis(carried, 2, 0), transitions)


@compiled(compiler_options=LIGHT)
def find_parameter_tangents(
    model: Model,
    segments: Segments,
    signals: tuple[Signal, ...],
    flight: Flight,
    crossings: Sequence[Crossings],
    direction: tuple[Model, jax.Array | None],
) -> Tangents:
    """Along one change of the model and of the step, with the patchpoints held.

    It fills the first of the six columns, so that the spectrum's programs serve it as they are.
    """
    parameters = model, segments.step
    pushes = push_along(parameters, direction, flight, segments.bounds)
    moved = Crossings.join(crossings).carry(jnp.zeros_like(flight.states[:, 0]), pushes)

    def sample(inputs: tuple[Model, jax.Array | None, jax.Array]) -> jax.Array:
        model, step, states = inputs
        timed = eqx.tree_at(lambda own: own.step, segments, step)
        return jnp.moveaxis(_by_segment(sample_together, model, timed, signals, states), 2, 0)

    of_signals = along(sample, (*parameters, flight.states), (*direction, moved))
    return Tangents(*(column[..., None] * np.eye(6)[0] for column in (of_signals, moved[:, -1])))


def _by_segment(
    function: Callable[[Model, Sequence[Signal], Array, Array], Array],
    model: Model,
    segments: Segments,
    signals: tuple[Signal, ...],
    states: Float[Array, "segments length+1 6"],
) -> Float[Array, "segments length signals ..."]:
    times = segments.times
    values = function(model, signals, times.ravel(), states[:, :-1].reshape(-1, 6))
    return values.reshape(*times.shape, *values.shape[1:])


def flown_samples(
    model: Model, times: ArrayLike, states: ArrayLike, sampling: Sampling
) -> np.ndarray:
    """Patchpoints flown onto the samples, by the very program that the corrector compiled."""
    starts = np.round(np.asarray(times) / sampling.step).astype(int)
    segments = Segments.of(starts, sampling.samples, sampling.step)
    accuracy = Accuracy(*map(np.float64, Accuracy()))
    flight, _ = fly_segments(model, segments, np.asarray(states, float), accuracy)
    inside = np.arange(segments.length) < np.diff(segments.bounds)
    return np.asarray(flight.states)[:, :-1][inside]
