"""Scalar signals along a trajectory."""

import functools
import inspect
from collections.abc import Callable, Sequence
from typing import TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from fddc_jax.dynamics.model import Model
from fddc_jax.errors import InputError
from fddc_jax.propagation.lanes import in_blocks
from fddc_jax.rules import SIGNALS

Signal: TypeAlias = str | Callable[..., ArrayLike]
Times: TypeAlias = Float[Array, " samples"]
States: TypeAlias = Float[Array, "samples 6"]


def check_signal(signal: Signal) -> None:
    if not callable(signal) and signal not in SIGNALS:
        raise InputError(
            f'Unknown signal {signal!r}. Use "x", "y", "z" or a function of the state.'
        )


def sample_signal(model: Model, signal: Signal, times: Times, states: States) -> Times:
    """A rotating-frame coordinate, or the user's `f(state)` or `f(time, state)`."""
    return sample_together(model, (signal,), times, states)[:, 0]


def sample_together(
    model: Model, signals: Sequence[Signal], times: Times, states: States
) -> Float[Array, "samples signals"]:
    """The signals share each sample's rotating axes, which are most of the work."""
    return _at_each_sample(model, functools.partial(_values, model, signals), times, states)


def signal_gradients(
    model: Model, signals: Sequence[Signal], times: Times, states: States
) -> Float[Array, "samples signals 6"]:
    """Of each sample, by its own state."""
    gradients = jax.jacrev(functools.partial(_values, model, signals), 1)
    return _at_each_sample(model, gradients, times, states)


def _values(model: Model, signals: Sequence[Signal], time: Array, state: Array) -> Array:
    rotating = model.to_rotating(time, state)

    def value(signal: Signal) -> Array:
        if isinstance(signal, str):
            return rotating[SIGNALS.index(signal)]
        result = jnp.asarray(signal(time, state) if _takes_time(signal) else signal(state), float)
        if result.shape != ():
            raise InputError(f"The signal returns shape {result.shape}. Return one number a state.")
        return result

    return jnp.array([value(signal) for signal in signals], float)


def _at_each_sample(
    model: Model, function: Callable[[Array, Array], Array], times: Times, states: States
) -> Array:
    if type(model).to_rotating is Model.to_rotating:
        return jax.vmap(function)(times, states)
    # In blocks, so that the ephemeris records gathered for the samples stay in the cache.
    return in_blocks(jax.vmap(function), (times, states), 256)


def _takes_time(signal: Callable[..., ArrayLike]) -> bool:
    parameters = inspect.signature(signal).parameters.values()
    return sum(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in parameters) == 2
