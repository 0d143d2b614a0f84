"""The Sun, the Earth and the Moon as point masses on their real paths."""

import math
import os
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

import ephemeris_cache
from fddc_jax import frames
from fddc_jax.checks import is_traced
from fddc_jax.constants import EARTH_MOON, Constants
from fddc_jax.dynamics.point_masses import PointMasses, Settle, pull
from fddc_jax.epochs import parse_epoch
from fddc_jax.errors import InputError
from fddc_jax.propagation.backend import require_float64


class Seconds(float):
    """An epoch that is already in TDB seconds past J2000. A Julian date would round it."""


class EphemerisModel(PointMasses):
    """Moon-centred J2000, nondimensional, with time zero at the epoch.

    `epoch` is a calendar date or a Julian date, and `span` is how long after it the model must
    hold. `kernel` names an SPK file; the default is DE440.
    """

    mu: jax.Array
    mu_sun: jax.Array
    kernel: Any = eqx.field(static=True)
    # Leaves rather than static fields, so that another epoch reuses the compiled code.
    _epoch: jax.Array
    _span: jax.Array
    _start: jax.Array
    _interval: jax.Array
    _last: jax.Array
    _powers: jax.Array  # (interval, power, Earth xyz and Sun xyz)
    _rotating: ClassVar[bool] = False

    def __init__(
        self,
        epoch: Any,
        span: float,
        *,
        kernel: str | os.PathLike[str] | None = None,
        constants: Constants = EARTH_MOON,
    ):
        require_float64()
        if isinstance(span, str) or not 0 < float(span) < math.inf:
            raise InputError(f"span is {span!r}. Give a positive time, such as 20 * fddc.YEAR.")
        epoch_et = float(epoch) if isinstance(epoch, Seconds) else parse_epoch(epoch)
        span_s = float(span) * constants.time_s
        try:
            table = ephemeris_cache.load_table(epoch_et, epoch_et + span_s, kernel)
        except ephemeris_cache.EphemerisError as error:
            raise InputError(str(error)) from None
        self.constants, self.kernel = constants, table.kernel
        self.mu = jnp.asarray(constants.mu, float)
        self.mu_sun = self.mu * (constants.gm_sun_km3_s2 / constants.gm_moon_km3_s2)
        self._epoch, self._span = jnp.asarray(epoch_et, float), jnp.asarray(span, float)
        self._start = jnp.asarray((table.start_et - epoch_et) / constants.time_s, float)
        self._interval = jnp.asarray(table.interval_s / constants.time_s, float)
        self._last = jnp.asarray(len(table.coefficients) - 1)
        rows = math.ceil((span_s + _MARGIN_S) / table.interval_s)
        self._powers = jnp.asarray(_as_powers(table.coefficients / constants.length_km, rows))

    @property
    def epoch_et(self) -> float:
        """The epoch in TDB seconds past J2000."""
        return float(self._epoch)

    def vector_field(self, time: ArrayLike, state: jax.Array) -> jax.Array:
        bodies = self._bodies(jnp.asarray(time, float), jnp.zeros(1), lambda same: same)
        bodies = jax.tree.map(lambda rows: rows[:, 0], bodies)
        return jnp.concatenate([state[3:], self._acceleration(bodies, state[:3])])

    def to_rotating(self, time: ArrayLike, state: jax.Array) -> jax.Array:
        return frames.inertial_to_rotating(self._axes(time), self.mu, state)

    def from_rotating(self, time: ArrayLike, state: jax.Array) -> jax.Array:
        return frames.rotating_to_inertial(self._axes(time), self.mu, state)

    def _axes(self, time: ArrayLike) -> frames.Axes:
        time = jnp.asarray(time, float)
        powers, centre = self._record(time)
        earth = jax.jvp(
            lambda at: self._evaluate(powers[:, :3], at - centre), (time,), (jnp.ones_like(time),)
        )
        return frames.osculating_axes(*earth)

    def _moon_offset(self, time: ArrayLike, state: jax.Array) -> jax.Array:
        return state[:3]

    def _bodies(self, start: jax.Array, offsets: jax.Array, settle: Settle) -> Any:
        """The Earth and the Sun, and their pull on the Moon."""
        # One record serves a whole step. Steps are hours long and records days, so the
        # polynomial is used only just past its end.
        record = jax.vmap(self._record, 0, -1) if start.ndim else self._record
        powers, centre = record(start + offsets[-1] / 2)
        bodies = settle(self._evaluate(settle(powers)[:, :, None], (start - centre) + offsets))
        return bodies, pull(1 - self.mu, bodies[:3]) + pull(self.mu_sun, bodies[3:])

    def _acceleration(self, bodies: Any, position: jax.Array) -> jax.Array:
        places, on_moon = bodies
        return (
            pull(self.mu_sun, places[3:] - position)
            - on_moon
            + pull(1 - self.mu, places[:3] - position)
            - pull(self.mu, position)
        )

    def _record(self, time: jax.Array) -> tuple[jax.Array, jax.Array]:
        place = (time - self._start) / self._interval
        index = jnp.clip(jnp.floor(place).astype(int), 0, self._last)
        centre = self._start + (index + 0.5) * self._interval
        # JAX clamps indices, which would turn a time outside the table into wrong numbers.
        inside = (place > -_OVERHANG) & (place < self._last + 1 + _OVERHANG)
        powers = jax.lax.dynamic_index_in_dim(self._powers, index, keepdims=False)
        return powers, jnp.where(inside, centre, jnp.nan)

    def _evaluate(self, powers: jax.Array, from_centre: jax.Array) -> jax.Array:
        scaled = from_centre * (2 / self._interval)
        value = powers[-1]
        for power in range(len(powers) - 2, -1, -1):
            value = value * scaled + powers[power]
        return value

    def _check_times(self, first: float, last: float) -> None:
        if not is_traced(self._span) and (first < 0 or last > float(self._span) * (1 + 1e-9)):
            raise InputError(
                f"Times {first:.6g} to {last:.6g} leave the model's span of {self._span:.6g}. "
                "Build the EphemerisModel with a span that covers them."
            )


_MARGIN_S = 32 * 86400.0  # more than a table adds around its span
_OVERHANG = 0.025  # of an interval


def _as_powers(chebyshev: np.ndarray, rows: int) -> np.ndarray:
    """Power series cost half of Clenshaw's recurrence, and lose nothing when terms decay fast.

    Padding to `rows` makes the shape depend on the span alone.
    """
    terms = chebyshev.shape[1]
    change = np.zeros((terms, terms))
    for degree in range(terms):
        change[: degree + 1, degree] = np.polynomial.chebyshev.cheb2poly([0] * degree + [1])
    return np.pad(change @ chebyshev, ((0, max(0, rows - len(chebyshev))), (0, 0), (0, 0)), "edge")
