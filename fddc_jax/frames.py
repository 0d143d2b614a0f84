"""Conversions of one state among the rotating, inertial and Earth orbit frames."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike


class Axes(NamedTuple):
    """The rotating frame at one instant, as seen from the Moon-centred inertial frame."""

    rotation: jax.Array  # its x, y and z as columns
    distance: ArrayLike  # from the Earth to the Moon
    distance_rate: ArrayLike
    turn_rate: ArrayLike  # about z; the slow tilt of z is left out, as in the paper


def circular_axes(time: ArrayLike) -> Axes:
    """Primaries on circles, with the inertial axes equal to the rotating ones at time zero."""
    return Axes(_about_z(time), 1.0, 0.0, 1.0)


def osculating_axes(earth: jax.Array, earth_velocity: jax.Array) -> Axes:
    """The axes that the Earth's Moon-centred position and velocity define."""
    distance = jnp.linalg.norm(earth)
    momentum = jnp.cross(earth, earth_velocity)
    spin = jnp.linalg.norm(momentum)
    x, z = -earth / distance, momentum / spin
    rotation = jnp.stack([x, jnp.cross(z, x), z], axis=1)
    return Axes(rotation, distance, -jnp.sum(x * earth_velocity), spin / distance**2)


def rotating_to_inertial(axes: Axes, mu: ArrayLike, state: jax.Array) -> jax.Array:
    """Rotating-frame velocities are per unit of pulsating time, hence the square root."""
    offset = state[:3] - _moon(mu)
    velocity = _carried(axes, offset) + state[3:] / jnp.sqrt(axes.distance)
    return rotate(axes.rotation, offset * axes.distance, velocity)


def inertial_to_rotating(axes: Axes, mu: ArrayLike, state: jax.Array) -> jax.Array:
    local = rotate(axes.rotation.T, state[:3], state[3:])
    offset = local[:3] / axes.distance
    velocity = (local[3:] - _carried(axes, offset)) * jnp.sqrt(axes.distance)
    return jnp.concatenate([offset + _moon(mu), velocity])


def earth_orbit_to_inertial(axes: Axes, time: ArrayLike, state: jax.Array) -> jax.Array:
    """The Earth orbit frame turns back from the rotating one at unit rate, and does not pulsate."""
    local = rotate(_about_z(time).T, state[:3], state[3:])
    velocity = local[3:] + (axes.turn_rate - 1) * _z_cross(local[:3])
    return rotate(axes.rotation, local[:3], velocity)


def inertial_to_earth_orbit(axes: Axes, time: ArrayLike, state: jax.Array) -> jax.Array:
    local = rotate(axes.rotation.T, state[:3], state[3:])
    velocity = local[3:] - (axes.turn_rate - 1) * _z_cross(local[:3])
    return rotate(_about_z(time), local[:3], velocity)


def _carried(axes: Axes, offset: jax.Array) -> jax.Array:
    """The inertial velocity of a point at rest in the rotating frame."""
    return axes.distance_rate * offset + axes.distance * (axes.turn_rate * _z_cross(offset))


def _moon(mu: ArrayLike) -> jax.Array:
    return jnp.array([1.0, 0.0, 0.0]) * (1 - mu)


def _z_cross(vector: jax.Array) -> jax.Array:
    return jnp.stack([-vector[1], vector[0], jnp.zeros_like(vector[2])])


def _about_z(angle: ArrayLike) -> jax.Array:
    cos, sin = jnp.cos(angle), jnp.sin(angle)
    return jnp.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])


def rotate(rotation: jax.Array | np.ndarray, position: jax.Array, velocity: jax.Array) -> jax.Array:
    # Written out because XLA runs a batch of 3 by 3 matrix products one call at a time.
    return jnp.concatenate(
        [sum(rotation[:, k] * vector[k] for k in range(3)) for vector in (position, velocity)]
    )
