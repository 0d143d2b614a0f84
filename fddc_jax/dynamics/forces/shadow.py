"""The conical shadow of a sphere. Vectors lie along axis 0, and start at the spacecraft."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from fddc_jax.dynamics.forces.force import dot

_Radius = Array | np.ndarray | float
_Three = tuple[Array, Array, Array]
_TINY = 1e-200  # under a root, so that its derivative at zero is not infinite


def sunlight(sun: jax.Array, sun_radius: _Radius, body: jax.Array, radius: _Radius) -> jax.Array:
    """The share of the Sun's disc that the body's disc leaves in view."""
    x, y, z = sun
    normal = [y * body[2] - z * body[1], z * body[0] - x * body[2], x * body[1] - y * body[0]]
    apart = jnp.arctan2(jnp.sqrt(dot(normal, normal) + _TINY), dot(sun, body))
    a, b = jnp.arctan2(*_disc(sun, sun_radius)), jnp.arctan2(*_disc(body, radius))
    return 1 - _overlap(*jnp.broadcast_arrays(a, b, apart)) / (jnp.pi * a * a)


def edges(sun: jax.Array, sun_radius: _Radius, body: jax.Array, radius: _Radius) -> jax.Array:
    """Two smooth functions, negative within the penumbra's outer edge and within its inner one."""
    (sin_a, cos_a), (sin_b, cos_b) = _disc(sun, sun_radius), _disc(body, radius)
    middle, half = cos_a * cos_b - dot(sun, body), sin_a * sin_b
    return jnp.stack([middle - half, middle + half]) / jnp.sqrt(dot(sun, sun) * dot(body, body))


def clearance(sun: jax.Array, sun_radius: _Radius, body: jax.Array, radius: _Radius) -> jax.Array:
    """No more than the distance to the penumbra."""
    distance = jnp.sqrt(dot(sun - body, sun - body))
    behind = jnp.maximum(dot(body, sun - body) / distance, 0.0)
    from_axis = jnp.sqrt(jnp.abs(dot(body, body) - behind * behind))
    return from_axis - 1.01 * (radius + behind * (sun_radius + radius) / distance)


def _disc(centre: jax.Array, radius: _Radius) -> tuple[_Radius, jax.Array]:
    """The sine and the cosine of its angular radius, times its distance."""
    return radius, jnp.sqrt(jnp.maximum(dot(centre, centre) - radius * radius, _TINY))


@jax.custom_jvp
def _overlap(a: jax.Array, b: jax.Array, apart: jax.Array) -> jax.Array:
    """The area that two discs share."""
    half_chord, angle_a, angle_b = _lens(a, b, apart)
    return a * a * angle_a + b * b * angle_b - apart * half_chord


@_overlap.defjvp
def _overlap_jvp(primals: _Three, tangents: _Three) -> tuple[Array, Array]:
    # Term by term, the derivative would be a difference of infinities at the shadow's edges.
    (a, b, _), (half_chord, angle_a, angle_b) = primals, _lens(*primals)
    change = a * angle_a * tangents[0] + b * angle_b * tangents[1] - half_chord * tangents[2]
    return _overlap(*primals), 2 * change


def _lens(a: jax.Array, b: jax.Array, apart: jax.Array) -> _Three:
    """Half the common chord, and the half angles that it spans; 0 or pi if the rims do not meet."""
    apart = jnp.maximum(apart, 1e-30)
    along = ((apart - b) * (apart + b) + a * a) / (2 * apart)
    meet = jnp.abs(along) < a
    half_chord = jnp.where(meet, jnp.sqrt(jnp.where(meet, (a - along) * (a + along), 1.0)), 0.0)
    return half_chord, jnp.arctan2(half_chord, along), jnp.arctan2(half_chord, apart - along)
