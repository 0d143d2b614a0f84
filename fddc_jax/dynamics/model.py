"""The interface that every dynamical model implements."""

import abc
from typing import ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from fddc_jax import frames
from fddc_jax.constants import EARTH_MOON, Constants, is_lunar
from fddc_jax.dynamics.forces.force import Force
from fddc_jax.errors import InputError


class Model(eqx.Module):
    """Subclass this, give it a field `mu` (the mass ratio), and write `vector_field`.

    The state is taken to be in the rotating frame. If it is not, also write `to_rotating` and
    `from_rotating`.

    Args:
        constants: The masses, radii and units. The default is the Earth-Moon system's.
    """

    mu: eqx.AbstractVar[ArrayLike]
    constants: Constants = eqx.field(default=EARTH_MOON, static=True, kw_only=True)
    _frame: ClassVar[str] = "rotating"  # that of the state, unless `to_rotating` is overridden

    @abc.abstractmethod
    def vector_field(self, time: ArrayLike, state: jax.Array) -> jax.Array:
        """The equations of motion.

        Args:
            time: One nondimensional time.
            state: One nondimensional position and velocity, in the model's own frame.

        Returns:
            The six rates of change of the state.
        """

    def to_rotating(self, time: ArrayLike, state: jax.Array) -> jax.Array:
        """One `state` of the model's own frame, at `time`, in the barycentric rotating frame.

        All is nondimensional. For many states, use `convert`.
        """
        return state

    def from_rotating(self, time: ArrayLike, state: jax.Array) -> jax.Array:
        """The inverse of `to_rotating`: one rotating `state`, at `time`, in the model's frame."""
        return state

    def _axes(self, time: ArrayLike) -> frames.Axes:
        return frames.circular_axes(time)

    def _moon_offset(self, time: ArrayLike, state: jax.Array) -> jax.Array:
        """The position relative to the smaller body, in any axes."""
        x, y, z = self.to_rotating(time, state)[:3]
        return jnp.stack([x - (1 - self.mu), y, z])

    def _secondary_radius(self) -> jax.Array:
        """Zero if it is not known."""
        return self.constants.secondary_radius(self.mu)

    def _hill_radius(self) -> jax.Array:
        return jnp.cbrt(self.mu / 3)

    def _ready(self) -> Self:
        """With what follows from its fields worked out, so that a flight's loops need not."""
        return self

    def _with(self, force: Force) -> Self:
        """With this force in place of the one of its kind."""
        raise InputError(f"{type(self).__name__} takes no forces. Use an EphemerisModel.")

    def _forcing(self) -> dict[str, float]:
        """The frequencies with which the model drives every orbit, by name."""
        return {}

    def _cautions(self, nearest: float) -> list[str]:
        """What to tell the user of a flight that came this near the secondary's centre."""
        if self.constants.secondary_radius(float(np.asarray(self.mu))):
            return []
        remedy = "Give moon_radius_km and length_km among the constants, or name a system."
        return [
            "Impact is not checked: at this mass ratio the smaller body is not "
            f"{self.constants.secondary_name}, and its radius is unknown. "
            + (remedy if is_lunar(self.constants) else "Drop mu, which the system brings.")
        ]

    def _overrides(self, names: set[str]) -> bool:
        """Whether a class of the user's has its own version of any of these."""
        theirs = (
            kind for kind in type(self).__mro__ if not kind.__module__.startswith("fddc_jax.")
        )
        return any(names & vars(kind).keys() for kind in theirs)

    def _check_times(self, first: float, last: float) -> None:
        """Raise an `InputError` if the model does not hold between these times."""
