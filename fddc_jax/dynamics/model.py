"""The interface that every dynamical model implements."""

import abc
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from fddc_jax import frames
from fddc_jax.constants import EARTH_MOON, Constants


class Model(eqx.Module):
    """Subclass this, give it a field `mu` (the mass ratio), and write `vector_field`.

    The state is taken to be in the rotating frame. If it is not, also write `to_rotating` and
    `from_rotating`.
    """

    mu: eqx.AbstractVar[ArrayLike]
    constants: Constants = eqx.field(default=EARTH_MOON, static=True, kw_only=True)

    @abc.abstractmethod
    def vector_field(self, time: ArrayLike, state: jax.Array) -> jax.Array:
        """The rate of change of one six-element state."""

    def to_rotating(self, time: ArrayLike, state: jax.Array) -> jax.Array:
        return state

    def from_rotating(self, time: ArrayLike, state: jax.Array) -> jax.Array:
        return state

    def _axes(self, time: ArrayLike) -> frames.Axes:
        return frames.circular_axes(time)

    def _moon_offset(self, time: ArrayLike, state: jax.Array) -> jax.Array:
        """The position relative to the Moon, in any axes."""
        x, y, z = self.to_rotating(time, state)[:3]
        return jnp.stack([x - (1 - self.mu), y, z])

    def _moon_radius(self) -> jax.Array:
        """`Constants.moon_radius`, for a mass ratio that may be traced."""
        shrink = jnp.cbrt(jnp.minimum(1.0, self.mu / self.constants.mu))
        return self.constants.moon_radius(self.constants.mu) * shrink

    def _check_times(self, first: float, last: float) -> None:
        """Raise an `InputError` if the model does not hold between these times."""


@jax.custom_jvp
def inverse_cube(squared_distance: jax.Array) -> jax.Array:
    # The root and the quotient do not wait for each other, which shortens every stage.
    return jnp.sqrt(squared_distance) * (1 / squared_distance) ** 2


@inverse_cube.defjvp
def _inverse_cube_jvp(primals: tuple[jax.Array], tangents: tuple[jax.Array]) -> Any:
    # Shares the value's division, where differentiating each part would add two.
    value = inverse_cube(*primals)
    return value, (-1.5 * value * (1 / primals[0])) * tangents[0]
