"""The circular restricted three-body problem."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from fddc_jax.checks import as_mass_ratio
from fddc_jax.constants import EARTH_MOON, Constants
from fddc_jax.dynamics.model import inverse_cube
from fddc_jax.dynamics.point_masses import PointMasses, Settle, pull, small_turn


class CR3BP(PointMasses):
    """Barycentric rotating frame, with the Earth at x = -mu and the Moon at x = 1 - mu."""

    mu: jax.Array
    _rotating: ClassVar[bool] = True

    def __init__(self, mu: ArrayLike | None = None, *, constants: Constants = EARTH_MOON):
        self.constants = constants
        self.mu = as_mass_ratio(constants.mu if mu is None else mu)

    def vector_field(self, time: ArrayLike, state: jax.Array) -> jax.Array:
        x, y, z, vx, vy, vz = state
        from_earth, from_moon = x + self.mu, x - (1 - self.mu)
        off_axis = y * y + z * z
        earth = (1 - self.mu) * inverse_cube(from_earth * from_earth + off_axis)
        moon = self.mu * inverse_cube(from_moon * from_moon + off_axis)
        ax = x + 2 * vy - earth * from_earth - moon * from_moon
        return jnp.stack([vx, vy, vz, ax, y - 2 * vx - (earth + moon) * y, -(earth + moon) * z])

    def _bodies(self, start: jax.Array, offsets: jax.Array, settle: Settle) -> jax.Array:
        """The Earth's position."""
        cosine_less_one, sine = map(settle, small_turn(offsets))
        x, y, _ = np.eye(3).reshape(3, 3, *[1] * offsets.ndim)
        return (-1 - cosine_less_one) * x - sine * y

    def _acceleration(self, bodies: jax.Array, position: jax.Array) -> jax.Array:
        tide = pull(1 - self.mu, bodies - position) - (1 - self.mu) * bodies
        return tide - pull(self.mu, position)
