"""The circular restricted three-body problem."""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from fddc_jax.checks import as_mass_ratio
from fddc_jax.constants import EARTH_MOON, Constants
from fddc_jax.dynamics.model import Model, inverse_cube


class CR3BP(Model):
    """Barycentric rotating frame, with the Earth at x = -mu and the Moon at x = 1 - mu."""

    mu: jax.Array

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
