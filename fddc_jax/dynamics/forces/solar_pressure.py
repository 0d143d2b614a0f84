"""The pressure of sunlight on a sphere."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from fddc_jax.checks import as_array, is_traced, require_float64
from fddc_jax.constants import AU_KM, EARTH, SUN
from fddc_jax.dynamics.forces import rules, shadow
from fddc_jax.dynamics.forces.force import Bodies, Force, Stages, changed
from fddc_jax.dynamics.forces.point_masses import pull
from fddc_jax.errors import InputError

if TYPE_CHECKING:
    from fddc_jax.dynamics.ephemeris import EphemerisModel

T = TypeVar("T")
# Of the Sun's place and radius, and a body's, from the spacecraft: see `shadow`.
ShadowMeasure: TypeAlias = Callable[[Array, float, Array, np.ndarray], T]

PRESSURE_N_M2 = 4.56e-6  # at 1 au


class SolarPressure(Force):
    """Sunlight on a sphere, pushing away from the Sun.

    For `correct_batch`, each number may be an array with one value a row.

    Args:
        area_m2: The cross-section, in square metres.
        mass_kg: The mass, in kilograms.
        reflectivity: 1 for a black body, and 2 for a mirror that faces the Sun.
        shadow: Whether the shadows of the Moon and the Earth dim it.

    Raises:
        InputError: If a number is out of range, or `shadow` is not True or False.
    """

    area_m2: jax.Array
    mass_kg: jax.Array
    reflectivity: jax.Array
    shadow: Any  # None where the stepper adds the shadows itself
    # The push at unit distance, the Sun's radius, and the Moon's and the Earth's.
    _derived: Any = None
    _takes_lanes: ClassVar[bool] = True

    def __init__(
        self,
        area_m2: ArrayLike,
        mass_kg: ArrayLike,
        reflectivity: ArrayLike = 1.0,
        *,
        shadow: bool | Array = True,
    ):
        require_float64()
        numbers = {"area_m2": area_m2, "mass_kg": mass_kg, "reflectivity": reflectivity}
        self.area_m2, self.mass_kg, self.reflectivity = map(_numbers, numbers, numbers.values())
        rules.check_sphere(self.area_m2, self.mass_kg, self.reflectivity)
        if not is_traced(shadow) and np.asarray(shadow).dtype != bool:
            raise InputError(f"shadow is {shadow!r}. Give True or False.")
        self.shadow = shadow if is_traced(shadow) else jax.device_put(np.asarray(shadow))

    def _ready(self, model: "EphemerisModel") -> "SolarPressure":
        if any(map(jnp.ndim, (self.area_m2, self.mass_kg, self.reflectivity, self.shadow))):
            raise InputError(
                "SolarPressure has several values, and this call flies one satellite. Give single "
                "numbers, or use correct_batch with one value a row."
            )
        km, seconds = model.constants.length_km, model.constants.time_s
        at_unit_distance = PRESSURE_N_M2 * (AU_KM / km) ** 2 * seconds**2 / (1000 * km)
        strength = at_unit_distance * self.reflectivity * self.area_m2 / self.mass_kg
        radii = np.array([model.constants.moon_radius_km, EARTH.radius_km]) / km
        return changed(self, _derived=(strength, SUN.radius_km / km, radii))

    def _scaled(self, scale: Float[Array, " lanes"]) -> "SolarPressure":
        strength, *radii = self._derived
        return changed(self, _derived=(strength * scale, *radii))

    def _of_lane(self, take: Callable[[Array], Array]) -> "SolarPressure":
        strength, *radii = self._derived
        return changed(self, _derived=(take(strength), *radii)) if jnp.ndim(strength) else self

    def _prepare(self, bodies: Bodies, stages: Stages) -> Bodies:
        return bodies._replace(time=None)

    def acceleration(self, position: jax.Array, bodies: Bodies) -> jax.Array:
        push = self._in_full_sun(position, bodies)
        if self.shadow is None:
            return push
        return push * jnp.where(self.shadow, self._light(position, bodies), 1.0)

    def _in_full_sun(self, position: jax.Array, bodies: Bodies) -> jax.Array:
        return pull(self._derived[0], position - bodies.sun)

    def _light(self, position: jax.Array, bodies: Bodies) -> jax.Array:
        past_moon, past_earth = self._for_each_body(shadow.sunlight, position, bodies)
        return past_moon * past_earth

    def _for_each_body(self, measure: ShadowMeasure[T], position: jax.Array, bodies: Bodies) -> T:
        """A function of `shadow`, for the Moon and then the Earth."""
        _, sun_radius, radii = self._derived
        centres = jnp.stack([bodies.moon - position, bodies.earth - position], axis=1)
        radii = radii.reshape(2, *[1] * (position.ndim - 1))
        return measure((bodies.sun - position)[:, None], sun_radius, centres, radii)


def _numbers(name: str, value: ArrayLike) -> jax.Array:
    if not is_traced(value) and (
        np.asarray(value).dtype.kind not in "fiu" or np.asarray(value).ndim > 1
    ):
        raise InputError(f"{name} is {value!r}. Give a number, or one for each row of a batch.")
    return as_array(value)
