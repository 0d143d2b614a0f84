"""The Sun, the Earth and the Moon on their real paths, and any further forces."""

import dataclasses
import datetime
import math
import os
from collections.abc import Callable, Iterable
from typing import ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

import ephemeris_cache
from fddc_jax import frames
from fddc_jax.checks import as_array, is_traced, require_float64
from fddc_jax.constants import (
    EARTH_MOON,
    Constants,
    constants_of,
    is_lunar,
    moon_share,
    require_ephemeris,
    secondary_gm,
)
from fddc_jax.dynamics.force_model import LONGEST_STEP, ForceModel
from fddc_jax.dynamics.forces.force import Force, Stages, changed
from fddc_jax.dynamics.forces.point_masses import BarycentricMasses, PointMasses
from fddc_jax.dynamics.forces.rules import reading
from fddc_jax.dynamics.forces.solar_pressure import SolarPressure
from fddc_jax.dynamics.series import Series
from fddc_jax.epochs import parse_epoch
from fddc_jax.errors import InputError

_EARTH, _SUN = slice(3), slice(3, 6)  # in the table
_MOONS_REACH_KM = 409_000.0  # from the Earth's centre: its farthest apogee, and its radius


class Seconds(float):
    """An epoch that is already in TDB seconds past J2000. A Julian date would round it."""


class EphemerisModel(ForceModel):
    """Moon-centred J2000, nondimensional, with time zero at the epoch.

    Args:
        epoch: A calendar date, such as "2027-01-01 TDB", or a Julian date.
        span: How long after it the model must hold, nondimensional, such as `20 * fddc.YEAR`.
        system: With "sun-earth", the origin is the Earth-Moon barycentre.
        kernel: An SPK file. The default is DE440.
        constants: The masses, radii and units. The default is the Earth-Moon system's.
        forces: What adds to the pull of the Sun, the Earth and the Moon as points.

    Raises:
        InputError: If an argument is malformed, or the kernel does not cover the span.
    """

    mu: jax.Array
    mu_sun: jax.Array
    forces: tuple[Force, ...]
    kernel: ephemeris_cache.KernelIdentity = eqx.field(static=True)
    # Leaves rather than static fields, so that another epoch reuses the compiled code.
    _epoch: jax.Array
    _span: jax.Array
    _table: Series  # the Earth's position, the Sun's and, unless it is the origin, the Moon's
    _is_ready: bool = eqx.field(static=True, default=False)
    _frame: ClassVar[str] = "inertial"

    def __init__(
        self,
        epoch: str | float | datetime.date,
        span: float,
        *,
        system: str | None = None,
        kernel: str | os.PathLike[str] | None = None,
        constants: Constants = EARTH_MOON,
        forces: Iterable[Force] = (),
    ):
        require_float64()
        constants = constants_of(system, constants)
        require_ephemeris(constants)
        if isinstance(span, str) or not 0 < float(span) < math.inf:
            raise InputError(f"span is {span!r}. Give a positive time, such as 20 * fddc.YEAR.")
        epoch_et = float(epoch) if isinstance(epoch, Seconds) else parse_epoch(epoch)
        forces = _checked(forces)
        with reading():
            table = ephemeris_cache.load_table(
                epoch_et, epoch_et + float(span) * constants.time_s, kernel
            )
        self.constants, self.kernel = constants, table.kernel
        self.mu = as_array(constants.mu)
        self.mu_sun = as_array(constants.mu * (constants.gm_sun_km3_s2 / secondary_gm(constants)))
        # Concrete even inside a `jit`, since more tables may be made from them.
        with jax.ensure_compile_time_eval():
            self._epoch, self._span = as_array(epoch_et), as_array(span)
        if (share := self._moon_share) is not None:
            table = _about_barycentre(table, share)
        self._table = self._series(table, constants.length_km)
        self.forces = tuple(force._loaded(self, kernel) for force in forces)

    @property
    def epoch_et(self) -> float:
        """The epoch in TDB seconds past J2000."""
        return float(self._epoch)

    @property
    def _moon_share(self) -> float | None:
        """Of the mass whose barycentre is the origin. None if the origin is the Moon."""
        return None if is_lunar(self.constants) else moon_share(self.constants)

    def vector_field(self, time: ArrayLike, state: jax.Array) -> jax.Array:
        return jnp.concatenate([state[3:], self._acceleration_at(time, state[:3])])

    def to_rotating(self, time: ArrayLike, state: jax.Array) -> jax.Array:
        return frames.inertial_to_rotating(self._axes(time), self.mu, state)

    def from_rotating(self, time: ArrayLike, state: jax.Array) -> jax.Array:
        return frames.rotating_to_inertial(self._axes(time), self.mu, state)

    def _axes(self, time: ArrayLike) -> frames.Axes:
        primary = _EARTH if is_lunar(self.constants) else _SUN
        return frames.osculating_axes(*self._table.with_rate(time, primary))

    def _moon_offset(self, time: ArrayLike, state: jax.Array) -> jax.Array:
        if is_lunar(self.constants):
            return state[:3]
        return state[:3] - self._table.with_rate(time, _EARTH)[0]

    def _longest_step(self) -> float:
        """Six hours in either system, since one record of the table serves a whole step."""
        scale = 1.0 if is_lunar(self.constants) else EARTH_MOON.time_s / self.constants.time_s
        return LONGEST_STEP * scale

    def _forcing(self) -> dict[str, float]:
        return self.constants.forcing

    def _terms(self) -> tuple[Force, ...]:
        if (share := self._moon_share) is None:
            return PointMasses(self.mu, self.mu_sun), *self.forces
        return BarycentricMasses(self.mu, self.mu_sun, share), *self.forces

    def _ready(self) -> Self:
        if self._is_ready or not self.forces:
            return self
        return changed(self, forces=tuple(f._ready(self) for f in self.forces), _is_ready=True)

    def _unshaded(self) -> tuple[Self, SolarPressure | None]:
        pressure = next((force for force in self.forces if type(force) is SolarPressure), None)
        if pressure is None:
            return self, None
        return self._with(changed(pressure, shadow=None)), pressure

    def _with(self, force: Force) -> Self:
        if not any(type(own) is type(force) for own in self.forces):
            kind = type(force).__name__
            raise InputError(f"The model has no {kind} to replace. Add one to its forces.")
        forces = tuple(force if type(own) is type(force) else own for own in self.forces)
        return changed(self, forces=forces)

    def _cautions(self, nearest: float) -> list[str]:
        km = nearest * self.constants.length_km
        cautions = super()._cautions(nearest) + [c for f in self.forces for c in f._cautions(km)]
        if not is_lunar(self.constants) and km < _MOONS_REACH_KM:
            cautions.append(
                f"The flight comes within {km:,.0f} km of the Earth, so it may meet the Moon. In "
                "the sun-earth system only impact on the Earth is checked: export the flight, and "
                "`fddc report` on the file gives its lowest altitude over the Moon."
            )
        return cautions

    def _tabulate(
        self, load: Callable[[float, float], ephemeris_cache.Table], unit: float = 1.0
    ) -> Series:
        """`load` makes a table between two epochs."""
        with reading():
            stop_et = self.epoch_et + float(self._span) * self.constants.time_s
            return self._series(load(self.epoch_et, stop_et), unit)

    def _series(self, table: ephemeris_cache.Table, unit: float) -> Series:
        start, seconds = table.start_et - self.epoch_et, self.constants.time_s
        return Series(start / seconds, table.interval_s / seconds, table.coefficients / unit)

    def _places(self, stages: Stages) -> jax.Array:
        return self._table.over_step(stages)

    def _check_times(self, first: float, last: float) -> None:
        if not is_traced(self._span) and (first < 0 or last > float(self._span) * (1 + 1e-9)):
            raise InputError(
                f"Times {first:.6g} to {last:.6g} leave the model's span of {self._span:.6g}. "
                "Build the EphemerisModel with a span that covers them."
            )


def _about_barycentre(table: ephemeris_cache.Table, moon_share: float) -> ephemeris_cache.Table:
    earth, sun = np.split(table.coefficients, 2, axis=-1)
    moon = (moon_share - 1) * earth
    shifted = np.concatenate([moon_share * earth, sun + moon, moon], axis=-1)
    return dataclasses.replace(table, coefficients=shifted)


def _checked(forces: Iterable[Force]) -> tuple[Force, ...]:
    listed = (
        tuple(forces) if isinstance(forces, Iterable) and not isinstance(forces, str) else (forces,)
    )
    for force in listed:
        if not isinstance(force, Force):
            raise InputError(
                f"forces holds {force!r:.100}. Give a list such as [fddc.Gravity(8)]; "
                "a force of your own is an instance of a subclass of fddc.Force."
            )
        kind = type(force)
        if kind.__module__.startswith("fddc_jax.") and sum(type(f) is kind for f in listed) > 1:
            raise InputError(f"forces holds {kind.__name__} twice, which would add both. Keep one.")
    return listed
