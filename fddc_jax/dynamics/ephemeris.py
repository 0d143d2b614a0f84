"""The Sun, the Earth and the Moon as point masses on their real paths."""

import math
import os
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

import ephemeris_cache
from fddc_jax import frames
from fddc_jax.checks import as_array, is_traced, require_float64
from fddc_jax.constants import EARTH_MOON, Constants
from fddc_jax.dynamics.force_model import ForceModel
from fddc_jax.dynamics.forces.force import Force, Settle
from fddc_jax.dynamics.forces.point_masses import PointMasses
from fddc_jax.dynamics.series import Series
from fddc_jax.epochs import parse_epoch
from fddc_jax.errors import InputError


class Seconds(float):
    """An epoch that is already in TDB seconds past J2000. A Julian date would round it."""


class EphemerisModel(ForceModel):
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
    _table: Series  # the Earth's position, then the Sun's
    _frame: ClassVar[str] = "inertial"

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
        self.mu = as_array(constants.mu)
        self.mu_sun = as_array(constants.mu * (constants.gm_sun_km3_s2 / constants.gm_moon_km3_s2))
        self._epoch, self._span = as_array(epoch_et), as_array(span)
        self._table = Series(
            (table.start_et - epoch_et) / constants.time_s,
            table.interval_s / constants.time_s,
            table.coefficients / constants.length_km,
        )

    @property
    def epoch_et(self) -> float:
        """The epoch in TDB seconds past J2000."""
        return float(self._epoch)

    def vector_field(self, time: ArrayLike, state: jax.Array) -> jax.Array:
        return jnp.concatenate([state[3:], self._acceleration_at(time, state[:3])])

    def to_rotating(self, time: ArrayLike, state: jax.Array) -> jax.Array:
        return frames.inertial_to_rotating(self._axes(time), self.mu, state)

    def from_rotating(self, time: ArrayLike, state: jax.Array) -> jax.Array:
        return frames.rotating_to_inertial(self._axes(time), self.mu, state)

    def _axes(self, time: ArrayLike) -> frames.Axes:
        return frames.osculating_axes(*self._table.with_rate(time, slice(3)))

    def _moon_offset(self, time: ArrayLike, state: jax.Array) -> jax.Array:
        return state[:3]

    def _forcing(self) -> dict[str, float]:
        return self.constants.forcing

    def _terms(self) -> tuple[Force, ...]:
        return (PointMasses(self.mu, self.mu_sun),)

    def _places(self, start: Any, offsets: Any, settle: Settle) -> jax.Array:
        return self._table.over_step(start, offsets, settle)

    def _check_times(self, first: float, last: float) -> None:
        if not is_traced(self._span) and (first < 0 or last > float(self._span) * (1 + 1e-9)):
            raise InputError(
                f"Times {first:.6g} to {last:.6g} leave the model's span of {self._span:.6g}. "
                "Build the EphemerisModel with a span that covers them."
            )
