"""States from any frame of a model to any other."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

from fddc_jax import frames
from fddc_jax.checks import as_array
from fddc_jax.dynamics.model import Model
from fddc_jax.errors import InputError

FRAMES = ("model", "rotating", "inertial", "earth-orbit")


def convert(model: Model, state: Any, source: str, target: str, time: Any = 0.0) -> jax.Array:
    """Move states of shape (..., 6), at times of shape (...), from one frame to another.

    "model" is the model's own frame. "inertial" and "earth-orbit" are Moon-centred.
    """
    for frame in (source, target):
        if frame not in FRAMES:
            raise InputError(f"Unknown frame {frame!r}. Choose from {', '.join(FRAMES)}.")
    state = as_array(state)
    if state.shape[-1:] != (6,):
        raise InputError(f"state has shape {state.shape}. Its last axis must have six elements.")
    if frame_of(model, source) == frame_of(model, target):
        return state
    return _convert(model, state, source, target, as_array(time))


def frame_of(model: Model, frame: str = "model") -> str:
    """The frame's common name, if it has one."""
    is_known = frame == "model" and not model._overrides({"to_rotating", "from_rotating"})
    return model._frame if is_known else frame


@eqx.filter_jit
def _convert(model: Model, state: jax.Array, source: str, target: str, time: jax.Array) -> Any:
    def one(state: jax.Array, time: jax.Array) -> jax.Array:
        return _leave(model, time, _enter(model, time, state, source), target)

    return jnp.vectorize(one, signature="(6),()->(6)")(state, time)


def _enter(model: Model, time: jax.Array, state: jax.Array, source: str) -> jax.Array:
    if source == "model":
        return model.to_rotating(time, state)
    if source == "rotating":
        return state
    axes = model._axes(time)
    if source == "earth-orbit":
        state = frames.earth_orbit_to_inertial(axes, time, state)
    return frames.inertial_to_rotating(axes, model.mu, state)


def _leave(model: Model, time: jax.Array, rotating: jax.Array, target: str) -> jax.Array:
    if target == "model":
        return model.from_rotating(time, rotating)
    if target == "rotating":
        return rotating
    axes = model._axes(time)
    inertial = frames.rotating_to_inertial(axes, model.mu, rotating)
    if target == "inertial":
        return inertial
    return frames.inertial_to_earth_orbit(axes, time, inertial)
