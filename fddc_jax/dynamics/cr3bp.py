"""The circular restricted three-body problem."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from fddc_jax.checks import as_mass_ratio
from fddc_jax.constants import EARTH_MOON, Constants, constants_of
from fddc_jax.dynamics.force_model import ForceModel, small_turn
from fddc_jax.dynamics.forces.force import Force, Stages
from fddc_jax.dynamics.forces.point_masses import PointMasses
from fddc_jax.dynamics.forces.rules import NEED_AN_EPOCH
from fddc_jax.errors import InputError


class CR3BP(ForceModel):
    """Barycentric rotating frame, with the larger body at x = -mu and the smaller at x = 1 - mu.

    Args:
        mu: The mass ratio, above 0 and at most 0.5. The default is that of the constants.
        system: Other bodies than the Earth and the Moon, by name, such as "sun-earth".
        constants: The masses, radii and units. The default is the Earth-Moon system's.
        forces: Must be empty: forces need an `EphemerisModel`.

    Raises:
        InputError: If the mass ratio is out of range, the system is unknown, or forces are given.
    """

    mu: jax.Array

    def __init__(
        self,
        mu: ArrayLike | None = None,
        *,
        system: str | None = None,
        constants: Constants = EARTH_MOON,
        forces: Sequence[Force] = (),
    ):
        if forces:
            raise InputError(f"The CR3BP takes no forces. {NEED_AN_EPOCH} Use EphemerisModel.")
        self.constants = constants = constants_of(system, constants)
        self.mu = as_mass_ratio(constants.mu if mu is None else mu)

    def vector_field(self, time: ArrayLike, state: jax.Array) -> jax.Array:
        x, y, z, vx, vy, vz = state
        x -= 1 - self.mu
        ax, ay, az = self._acceleration_at(time, jnp.stack([x, y, z]))
        return jnp.stack([vx, vy, vz, ax + x + 2 * vy, ay + y - 2 * vx, az])

    def _terms(self) -> tuple[Force, ...]:
        return (PointMasses(self.mu),)

    def _places(self, stages: Stages) -> jax.Array:
        cosine_less_one, sine = map(stages.settle, small_turn(stages.offsets))
        x, y, _ = np.eye(3).reshape(3, 3, *[1] * stages.offsets.ndim)
        return (-1 - cosine_less_one) * x - sine * y
