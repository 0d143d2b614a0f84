"""Argument checks that step aside when a value is being traced."""

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from fddc_jax.errors import InputError
from fddc_jax.runtime.backend import require_float64


def is_traced(*trees: object) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def as_array(value: ArrayLike) -> jax.Array:
    """Float64 on the device. `jnp.asarray` would compile a little program to convert it."""
    if is_traced(value):
        return jnp.asarray(value, float)
    return jax.device_put(np.asarray(value, float))


def as_state(state: ArrayLike, name: str = "state") -> jax.Array:
    """Six finite float64 numbers, or an error."""
    require_float64()
    remedy = "Give six finite numbers: x, y, z, vx, vy, vz."
    try:
        array = jnp.asarray(state, float) if is_traced(state) else np.asarray(state, float)
    except (TypeError, ValueError):
        raise InputError(f"{name} is {state!r}. {remedy}") from None
    if array.shape != (6,):
        raise InputError(f"{name} has shape {array.shape}. {remedy}")
    if not is_traced(array) and not np.isfinite(array).all():
        raise InputError(f"{name} is {array.tolist()}. {remedy}")
    return as_array(array)


def as_mass_ratio(mu: ArrayLike) -> jax.Array:
    require_float64()
    if not is_traced(mu):
        value = np.asarray(mu)
        if not (value.shape == () and value.dtype.kind == "f" and 0 < value <= 0.5):
            raise InputError(f"mu is {mu!r}. Give one mass ratio above 0 and at most 0.5.")
    return as_array(mu)
