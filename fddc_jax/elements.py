"""Keplerian elements, and two nonsingular sets, to and from one Moon-centred Cartesian state."""

from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from fddc_jax.checks import is_traced
from fddc_jax.errors import InputError
from fddc_jax.kepler import dot, ellipse, solve_kepler, turn
from fddc_jax.units import mean_from_true

_ROUNDING = 1e-13  # an eccentricity or a tilt below this has no direction worth reporting

_Plane = tuple[jax.Array, jax.Array]  # the origin of angles, and the direction a right angle on


class _ElementFields(NamedTuple):
    # Floats or arrays, as they were given: a union would make every reader narrow them.
    a: Any
    e: Any
    i: Any
    raan: Any = 0.0
    argp: Any = 0.0
    mean_anomaly: Any = 0.0


class Elements(_ElementFields):
    """Keplerian elements, nondimensional and in radians. Each may be an array.

    Read from a state, the last three lie in [0, 2 pi). An equatorial orbit (i = 0 or pi) has
    raan = 0, so that its node is on +x. A circular orbit has argp = 0, so that its mean anomaly
    counts from the node. Angles in the orbit plane always grow with the motion.

    Args:
        a: The semi-major axis, like `10000 * fddc.KM`.
        e: The eccentricity, from 0 to below 1.
        i: The inclination, from 0 to pi.
        raan: The longitude of the ascending node.
        argp: The argument of periapsis.
        mean_anomaly: From periapsis.
        true_anomaly: In place of the mean one.

    Raises:
        InputError: If both anomalies are given.
    """

    __slots__ = ()

    def __new__(
        cls,
        a: ArrayLike,
        e: ArrayLike,
        i: ArrayLike,
        raan: ArrayLike = 0.0,
        argp: ArrayLike = 0.0,
        mean_anomaly: ArrayLike = 0.0,
        *,
        true_anomaly: ArrayLike | None = None,
    ) -> "Elements":
        if true_anomaly is not None:
            if is_traced(mean_anomaly) or np.any(mean_anomaly):
                raise InputError("Elements has both mean_anomaly and true_anomaly. Give one.")
            xp: ModuleType = jnp if is_traced(e, true_anomaly) else np
            mean_anomaly = mean_from_true(true_anomaly, e, xp)
        return super().__new__(cls, a, e, i, raan, argp, mean_anomaly)

    @property
    def true_anomaly(self) -> jax.Array:
        """In radians from periapsis, in the same turn as the mean anomaly."""
        return _true_anomaly(jnp.asarray(self.e, float), jnp.asarray(self.mean_anomaly, float))


@jax.jit
@jnp.vectorize
def _true_anomaly(e: jax.Array, mean: jax.Array) -> jax.Array:
    mean_cos, mean_sin = e * jnp.cos(mean), e * jnp.sin(mean)
    e_sin = solve_kepler(mean_cos, mean_sin)
    e_cos, _ = turn(mean_cos, mean_sin, e_sin)
    return mean + _equation_of_centre(e_cos, e_sin, jnp.sqrt(1 - e * e))


def elements_to_state(elements: Elements, gm: ArrayLike) -> jax.Array:
    a, e, i, raan, argp, mean_anomaly = elements
    return _place(_nodal_plane(i, raan), a, *turn(e, 0.0, argp), argp + mean_anomaly, gm)


def state_to_elements(state: jax.Array, gm: ArrayLike) -> Elements:
    """The elements of a bound state. One that is undefined there has zero derivative."""
    i, raan = _tilt(state)
    a, e_x, e_y, latitude = _locate(_nodal_plane(i, raan), state, gm)
    e, argp = _polar(e_x, e_y)
    return Elements(a, e, i, _wrap(raan), _wrap(argp), _wrap(latitude - argp))


def to_nodal(state: jax.Array, gm: ArrayLike) -> jax.Array:
    """(log a, e cos argp, e sin argp, i, raan, argp + mean anomaly): smooth through e = 0."""
    i, raan = _tilt(state)
    a, e_x, e_y, latitude = _locate(_nodal_plane(i, raan), state, gm)
    return jnp.stack([jnp.log(a), e_x, e_y, i, raan, latitude])


def from_nodal(vector: jax.Array, gm: ArrayLike) -> jax.Array:
    log_a, e_x, e_y, i, raan, latitude = vector
    return _place(_nodal_plane(i, raan), jnp.exp(log_a), e_x, e_y, latitude, gm)


def to_equinoctial(state: jax.Array, gm: ArrayLike, retrograde: ArrayLike = False) -> jax.Array:
    """(log a, e cos w, e sin w, tan(i/2) cos raan, tan(i/2) sin raan, w + mean anomaly).

    Here w = raan + argp. The set is smooth through e = 0 and i = 0, and singular at i = pi.
    `retrograde`, which may be traced, first turns the axes over about x, and so swaps those poles.
    """
    state = _turn_over(state, retrograde)
    normal = _normal(state)
    tilt_x, tilt_y = -normal[1] / (1 + normal[2]), normal[0] / (1 + normal[2])
    a, e_x, e_y, longitude = _locate(_equinoctial_plane(tilt_x, tilt_y), state, gm)
    return jnp.stack([jnp.log(a), e_x, e_y, tilt_x, tilt_y, longitude])


def from_equinoctial(vector: jax.Array, gm: ArrayLike, retrograde: ArrayLike = False) -> jax.Array:
    log_a, e_x, e_y, tilt_x, tilt_y, longitude = vector
    state = _place(_equinoctial_plane(tilt_x, tilt_y), jnp.exp(log_a), e_x, e_y, longitude, gm)
    return _turn_over(state, retrograde)


def _place(
    plane: _Plane,
    a: jax.Array,
    e_x: jax.Array,
    e_y: jax.Array,
    mean_angle: jax.Array,
    gm: ArrayLike,
) -> jax.Array:
    """The state, from an eccentricity vector and a mean angle that are measured in the plane."""
    mean_cos, mean_sin = turn(e_x, -e_y, mean_angle)
    e_sin = solve_kepler(mean_cos, mean_sin)
    e_cos, _ = turn(mean_cos, mean_sin, e_sin)
    roundness = jnp.sqrt(1 - e_x * e_x - e_y * e_y)
    angle = mean_angle + _equation_of_centre(e_cos, e_sin, roundness)
    radial, transverse = turn(plane[0], -plane[1], angle)
    velocity = jnp.sqrt(gm / a) / (1 - e_cos) * (e_sin * radial - roundness * transverse)
    return jnp.concatenate([a * (1 - e_cos) * radial, velocity])


def _locate(plane: _Plane, state: jax.Array, gm: ArrayLike) -> tuple[jax.Array, ...]:
    """The inverse of `_place`."""
    a, e_cos, e_sin = ellipse(state, gm)
    x, y, vx, vy = (dot(vector, axis) for vector in (state[:3], state[3:]) for axis in plane)
    momentum, radius = x * vy - y * vx, jnp.sqrt(x * x + y * y)
    centre = _equation_of_centre(e_cos, e_sin, momentum / jnp.sqrt(gm * a))
    e_x, e_y = vy * momentum / gm - x / radius, -vx * momentum / gm - y / radius
    return a, e_x, e_y, jnp.arctan2(y, x) - centre


def _equation_of_centre(e_cos: jax.Array, e_sin: jax.Array, roundness: jax.Array) -> jax.Array:
    """The true anomaly less the mean one, from e cos E, e sin E and sqrt(1 - e^2)."""
    # Not arctan: with 512-bit vectors, XLA's float64 arctan gives wrong values (jaxlib 0.10.2).
    return e_sin + 2 * jnp.arctan2(e_sin, 1 + roundness - e_cos)


def _nodal_plane(i: ArrayLike, raan: ArrayLike) -> _Plane:
    node = jnp.stack([*turn(1.0, 0.0, raan), 0.0])
    return node, jnp.stack([*turn(0.0, jnp.cos(i), raan), jnp.sin(i)])


def _equinoctial_plane(x: jax.Array, y: jax.Array) -> _Plane:
    scale = 1 / (1 + x * x + y * y)
    first = jnp.stack([1 + x * x - y * y, 2 * x * y, -2 * y])
    second = jnp.stack([2 * x * y, 1 - x * x + y * y, 2 * x])
    return scale * first, scale * second


def _normal(state: jax.Array) -> jax.Array:
    momentum = jnp.cross(state[:3], state[3:])
    return momentum / jnp.sqrt(dot(momentum, momentum))


def _tilt(state: jax.Array) -> tuple[jax.Array, jax.Array]:
    normal = _normal(state)
    sin_i, raan = _polar(-normal[1], normal[0])
    return jnp.arctan2(sin_i, normal[2]), raan


def _polar(x: jax.Array, y: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Length and angle, both zero at the origin, where their derivatives would be NaN."""
    vanishes = x * x + y * y < _ROUNDING**2
    x, y = jnp.where(vanishes, 1.0, x), jnp.where(vanishes, 0.0, y)
    return jnp.where(vanishes, 0.0, jnp.sqrt(x * x + y * y)), jnp.arctan2(y, x)


def _wrap(angle: jax.Array) -> jax.Array:
    """Into [0, 2 pi), without letting rounding turn zero into a whole turn."""
    angle = angle - 2 * jnp.pi * jnp.floor((angle + _ROUNDING) / (2 * jnp.pi))
    return angle - jax.lax.stop_gradient(jnp.minimum(angle, 0.0))


def _turn_over(state: jax.Array, retrograde: ArrayLike) -> jax.Array:
    return state * jnp.where(retrograde, jnp.array([1.0, -1, -1, 1, -1, -1]), 1.0)
