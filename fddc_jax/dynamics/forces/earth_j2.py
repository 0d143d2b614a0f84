"""The tide of the Earth's equatorial bulge."""

import math
from typing import TYPE_CHECKING, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from fddc_jax.constants import DAYS_PER_YEAR, EARTH, SECONDS_PER_DAY
from fddc_jax.dynamics.force_model import small_turn
from fddc_jax.dynamics.forces.force import Bodies, Force, Stages, Vector, changed, dot
from fddc_jax.dynamics.forces.point_masses import inverse_cube

if TYPE_CHECKING:
    from fddc_jax.dynamics.ephemeris import EphemerisModel

J2 = 1.08262668e-3  # EGM96
_CENTURY_S = 100 * DAYS_PER_YEAR * SECONDS_PER_DAY
# The IAU's mean pole: its right ascension, and its distance from J2000's pole, in a century.
_POLE_RATES = math.radians(-0.641), math.radians(0.557)


class EarthJ2(Force):
    """The Earth's oblateness, about its precessing pole. It takes no arguments."""

    # Its strength, the centuries from J2000 to the epoch, and those in a unit of time.
    _derived: tuple[Array, Array, float] | None = None
    _moves_origin: bool = eqx.field(static=True, default=True)  # the Moon, but not the barycentre
    _takes_lanes: ClassVar[bool] = True

    def __init__(self) -> None:
        self._derived = None

    def _ready(self, model: "EphemerisModel") -> "EarthJ2":
        radius = EARTH.radius_km / model.constants.length_km
        clock = model._epoch / _CENTURY_S, model.constants.time_s / _CENTURY_S
        share = model._moon_share
        strength = (
            1.5 * J2 * radius**2 * (1 - model.mu if share is None else model.mu * (1 - share))
        )
        return changed(self, _derived=(strength, *clock), _moves_origin=share is None)

    def _prepare(self, bodies: Bodies, stages: Stages) -> tuple[Vector, Vector, Vector]:
        assert self._derived is not None and bodies.time is not None
        _, at_epoch, rate = self._derived
        centuries = at_epoch + rate * bodies.time
        (cosine, sine), (upright, tilt) = (small_turn(turn * centuries) for turn in _POLE_RATES)
        pole = stages.settle(jnp.stack([tilt * (1 + cosine), tilt * sine, 1 + upright]))
        on_origin = self._pull(-bodies.earth, pole) if self._moves_origin else jnp.zeros_like(pole)
        return bodies.earth, pole, on_origin

    def acceleration(self, position: jax.Array, bodies: tuple[Vector, Vector, Vector]) -> jax.Array:
        earth, pole, on_origin = bodies
        return self._pull(position - earth, pole) - on_origin

    def _pull(self, offset: jax.Array, pole: jax.Array) -> jax.Array:
        assert self._derived is not None
        square, north = dot(offset, offset), dot(offset, pole)
        size = self._derived[0] * inverse_cube(square) / square
        return size * ((5 * north * north / square - 1) * offset - 2 * north * pole)
