"""The Moon, the Earth and the Sun as points."""

from collections.abc import Callable
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array

from fddc_jax.dynamics.forces.force import Bodies, Force, Stages, Vector


class PointMasses(Force):
    """The Moon's pull, and the others' tides. With no Sun, the Earth is at unit distance."""

    mu: jax.Array
    mu_sun: jax.Array | None = None
    _takes_lanes: ClassVar[bool] = True

    def _prepare(self, bodies: Bodies, stages: Stages) -> tuple[Array, Vector | None]:
        if self.mu_sun is None:
            return bodies.places, None
        return bodies.places, pull(1 - self.mu, bodies.earth) + pull(self.mu_sun, bodies.sun)

    def acceleration(self, position: jax.Array, bodies: tuple[Array, Vector | None]) -> jax.Array:
        places, on_moon = bodies
        if self.mu_sun is None or on_moon is None:
            far = (self.mu - 1) * places
        else:
            far = pull(self.mu_sun, places[3:] - position) - on_moon
        return far + pull(1 - self.mu, places[:3] - position) - pull(self.mu, position)


class BarycentricMasses(Force):
    """The same three, from the Earth-Moon barycentre. `mu` is the mass of both together."""

    mu: jax.Array
    mu_sun: jax.Array
    moon_share: float = eqx.field(static=True)
    _takes_lanes: ClassVar[bool] = True

    def _prepare(self, bodies: Bodies, stages: Stages) -> tuple[Bodies, Vector]:
        fall = on_barycentre(lambda at: pull(self.mu_sun, bodies.sun - at), bodies, self.moon_share)
        return bodies._replace(time=None), fall

    def acceleration(self, position: jax.Array, prepared: tuple[Bodies, Vector]) -> jax.Array:
        bodies, fall = prepared
        tide = pull(self.mu_sun, bodies.sun - position) - fall
        moon = pull(self.mu * self.moon_share, bodies.moon - position)
        return tide + moon + pull(self.mu * (1 - self.moon_share), bodies.earth - position)


def on_barycentre(pull_at: Callable[[Vector], Vector], bodies: Bodies, moon_share: float) -> Vector:
    """An outside pull's mean over the Earth and the Moon. Their pulls on each other cancel."""
    return (1 - moon_share) * pull_at(bodies.earth) + moon_share * pull_at(bodies.moon)


def pull(gm: ArrayLike, towards: jax.Array) -> jax.Array:
    x, y, z = towards
    return inverse_cube(x * x + y * y + z * z) * (gm * towards)


@jax.custom_jvp
def inverse_cube(squared_distance: jax.Array) -> jax.Array:
    # The root and the quotient do not wait for each other, which shortens every stage.
    return jnp.sqrt(squared_distance) * (1 / squared_distance) ** 2


@inverse_cube.defjvp
def _inverse_cube_jvp(primals: tuple[jax.Array], tangents: tuple[jax.Array]) -> tuple[Array, Array]:
    # Shares the value's division, where differentiating each part would add two.
    value = inverse_cube(*primals)
    return value, (-1.5 * value * (1 / primals[0])) * tangents[0]
