"""States from any frame of a model to any other."""

from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from ephemeris_cache.orientation import TO_MEAN_EARTH, orientation_table, principal_axes
from fddc_jax import frames
from fddc_jax.checks import as_array, is_traced
from fddc_jax.constants import require_lunar
from fddc_jax.dynamics.ephemeris import EphemerisModel
from fddc_jax.dynamics.model import Model
from fddc_jax.dynamics.series import Series
from fddc_jax.errors import InputError
from fddc_jax.rules import FRAMES, MOON_FRAMES, check_frame
from fddc_jax.runtime.compiled import compiled


class Frame(eqx.Module):
    """One of the model's frames, turned by the Moon's orientation and then by a fixed matrix."""

    base: str = eqx.field(static=True)
    fixed: Float[Array | np.ndarray, "3 3"] | None = None
    moon: Series | None = None
    spins: bool = eqx.field(static=True, default=True)  # else velocities are inertial ones

    def from_base(self, time: jax.Array, state: jax.Array, inverse: bool = False) -> jax.Array:
        if self.fixed is None:
            return state
        matrix, rate = self.fixed, jnp.zeros((3, 3))
        if self.moon is not None:
            matrix, rate = (matrix @ part.reshape(3, 3) for part in self.moon.with_rate(time))
        matrix, rate = (matrix.T, rate.T) if inverse else (matrix, rate)
        carried = frames.rotate(rate * self.spins, jnp.zeros(3), state[:3])
        return frames.rotate(matrix, state[:3], state[3:]) + carried


def convert(
    model: Model, state: ArrayLike, source: str, target: str, time: ArrayLike = 0.0
) -> jax.Array:
    """Move states from one frame to another.

    Args:
        model: The dynamics, such as `CR3BP()` or an `EphemerisModel`.
        state: Nondimensional positions and velocities, shaped (..., 6).
        source: Their frame, by name. "model" is the model's own. All the others but "rotating" are
            centred on the secondary.
        target: The frame wanted.
        time: Nondimensional times from the model's epoch, shaped (...).

    Returns:
        The states in the target frame, in the same shape.

    Raises:
        InputError: If a frame is unknown, or a time lies outside the model's tables.
    """
    first, second = (frame_of(model, name, ("model", *FRAMES)) for name in (source, target))
    state = as_states(state)
    if source == target or (first.base == second.base and first.fixed is second.fixed is None):
        return state
    found = between(model, state, first, second, time := as_array(time))
    check_covered(model, time, state, found)
    return found


def check_covered(model: Model, times: ArrayLike, given: ArrayLike, found: ArrayLike) -> None:
    """Past the end of its tables a model gives NaN. The last axis holds one state's numbers."""
    if is_traced(times, given, found):
        return
    lost = np.isfinite(given).all(axis=-1) & ~np.isfinite(found).all(axis=-1)
    if lost.any():
        at = np.broadcast_to(times, lost.shape)[lost]
        model._check_times(at.min(), at.max())


def as_states(states: ArrayLike) -> jax.Array:
    states = as_array(states)
    if states.shape[-1:] != (6,):
        raise InputError(f"state has shape {states.shape}. Its last axis must have six elements.")
    return states


def frame_of(
    model: Model, name: str = "model", choices: Sequence[str] = ("model",), spins: bool = True
) -> Frame:
    check_frame(name, choices, isinstance(model, EphemerisModel))
    if name == "model":
        return Frame(name if model._overrides({"to_rotating", "from_rotating"}) else model._frame)
    if name not in MOON_FRAMES:
        return Frame("inertial" if name == "icrf" else name)
    require_lunar(model.constants, f"The frame {name!r} suits", 'Use "inertial" or "rotating".')
    fixed = TO_MEAN_EARTH if name.startswith("mean-earth") else np.eye(3)
    if name.endswith("j2000"):
        return Frame("inertial", fixed @ principal_axes(0.0)[0][0])
    assert isinstance(model, EphemerisModel)
    if is_traced(model._epoch):
        raise InputError(
            f"The frame {name!r} reads a table for the model's epoch, which is being traced. "
            "Let the traced function close over the model, and not take it as an argument."
        )
    return Frame("inertial", fixed, model._tabulate(orientation_table), spins)


@compiled
def between(
    model: Model, state: jax.Array, source: Frame, target: Frame, time: jax.Array
) -> Float[Array, "*batch 6"]:
    def one(state: jax.Array, time: jax.Array) -> jax.Array:
        state = source.from_base(time, state, inverse=True)
        if source.base != target.base:
            state = _leave(model, time, _enter(model, time, state, source.base), target.base)
        return target.from_base(time, state)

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
