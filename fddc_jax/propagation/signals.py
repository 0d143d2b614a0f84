"""Scalar signals along a trajectory."""

import inspect
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from fddc_jax.dynamics.model import Model
from fddc_jax.errors import InputError
from fddc_jax.propagation.lanes import in_blocks
from fddc_jax.rules import SIGNALS

Signal = str | Callable[..., Any]


def check_signal(signal: Signal) -> None:
    if not callable(signal) and signal not in SIGNALS:
        raise InputError(
            f'Unknown signal {signal!r}. Use "x", "y", "z" or a function of the state.'
        )


def sample_signal(model: Model, signal: Signal, times: jax.Array, states: jax.Array) -> jax.Array:
    """A rotating-frame coordinate, or the user's `f(state)` or `f(time, state)`."""

    def value(time: jax.Array, state: jax.Array) -> jax.Array:
        if isinstance(signal, str):
            return model.to_rotating(time, state)[SIGNALS.index(signal)]
        result = jnp.asarray(signal(time, state) if _takes_time(signal) else signal(state), float)
        if result.shape != ():
            raise InputError(f"The signal returns shape {result.shape}. Return one number a state.")
        return result

    if type(model).to_rotating is Model.to_rotating:
        return jax.vmap(value)(times, states)
    # In blocks, so that the ephemeris records gathered for the samples stay in the cache.
    return in_blocks(jax.vmap(value), (times, states), 256)


def _takes_time(signal: Callable[..., Any]) -> bool:
    parameters = inspect.signature(signal).parameters.values()
    return sum(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in parameters) == 2
