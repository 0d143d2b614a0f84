"""The doubly-averaged model: the Earth's tide, averaged over the orbit and over the month."""

from typing import ClassVar

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from fddc_jax import frames
from fddc_jax.constants import EARTH_MOON, Constants
from fddc_jax.dynamics.cr3bp import CR3BP
from fddc_jax.dynamics.model import Model
from fddc_jax.kepler import coast, dot, ellipse


class AveragedModel(Model):
    """Mean motion about the Moon under the averaged quadrupole tide (arXiv:2504.12470).

    The own state is the Cartesian state of the mean orbit in the Earth orbit frame, with the
    two-body motion since time zero taken out. Unlike any six elements it is singular nowhere, and
    like them it changes slowly. The averaged tide does not depend on the mean anomaly, so its flow
    commutes with two-body motion, and this state obeys Hamilton's equations for it alone.

    Args:
        mu: The mass ratio, above 0 and at most 0.5. The default is that of the constants.
        constants: The masses, radii and units. The default is the Earth-Moon system's.

    Raises:
        InputError: If the mass ratio is out of range.
    """

    mu: jax.Array
    _frame: ClassVar[str] = "model"

    def __init__(self, mu: ArrayLike | None = None, *, constants: Constants = EARTH_MOON):
        self.constants = constants
        self.mu = CR3BP(mu, constants=constants).mu

    def vector_field(self, time: ArrayLike, state: jax.Array) -> jax.Array:
        gradient = jax.grad(_tide)(state, self.mu)
        return jnp.concatenate([-gradient[3:], gradient[:3]])

    def to_rotating(self, time: ArrayLike, state: jax.Array) -> jax.Array:
        # With primaries on circles, the Earth orbit frame is the inertial frame.
        return frames.inertial_to_rotating(self._axes(time), self.mu, coast(state, self.mu, time))

    def from_rotating(self, time: ArrayLike, state: jax.Array) -> jax.Array:
        inertial = frames.rotating_to_inertial(self._axes(time), self.mu, state)
        return coast(inertial, self.mu, -jnp.asarray(time))

    def _moon_offset(self, time: ArrayLike, state: jax.Array) -> jax.Array:
        """The perilune radius along x: one step may cover many revolutions, and pass it by."""
        a, e_cos, e_sin = ellipse(state, self.mu)
        return jnp.array([1.0, 0.0, 0.0]) * a * (1 - jnp.sqrt(e_cos**2 + e_sin**2 + 1e-300))


def _tide(state: jax.Array, mu: jax.Array) -> jax.Array:
    """The disturbing function, in the eccentricity and angular momentum vectors."""
    position, velocity = state[:3], state[3:]
    a, _, _ = ellipse(state, mu)
    momentum = jnp.cross(position, velocity)
    e = jnp.cross(velocity, momentum) / mu - position / jnp.sqrt(dot(position, position))
    shape = 6 * dot(e, e) - 15 * e[2] ** 2 + 3 * momentum[2] ** 2 / (mu * a) - 1
    return (1 - mu) * a**2 / 8 * shape
