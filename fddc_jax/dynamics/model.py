"""The interface that every dynamical model implements."""

import abc

import equinox as eqx
import jax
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
