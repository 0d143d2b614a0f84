"""Where the Earth, the Sun and the Moon's surface are: Moon-centred and inertial, in km.

Without an epoch, "earth" and "moon" stand for the larger and the smaller body of any system.
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from numpy.polynomial.polynomial import polyvander

import ephemeris_cache
from ephemeris_cache.kernel import KernelPath
from ephemeris_cache.orientation import orientation_table
from fddc_jax.constants import Constants, is_lunar, secondary_gm
from fddc_jax.sites import Site

if TYPE_CHECKING:
    from fddc_jax.dynamics.ephemeris import EphemerisModel

Vectors = Callable[[np.ndarray], np.ndarray]  # times to rows
_CHUNK = 4096  # times whose coefficients fit in the processor's cache


@dataclasses.dataclass(frozen=True)
class Sky:
    earth: Vectors
    sun: Vectors | None  # None without an epoch, when times count from the start
    moon_radius: float  # zero if it is not known
    constants: Constants
    span_et: tuple[float, float] = (0.0, 0.0)

    def zenith(self, site: Site) -> Vectors:
        return zenith(site, *self.span_et)

    @property
    def gm(self) -> float:
        """Of the body that radii are from, in km^3/s^2."""
        return secondary_gm(self.constants)

    @property
    def dated(self) -> bool:
        return self.sun is not None

    @property
    def about_earth(self) -> bool:
        """Whether radii and altitudes are from the Earth, as in the real sun-earth system."""
        return self.dated and not is_lunar(self.constants)

    @property
    def surface(self) -> float:
        """The radius of the body that altitudes are from."""
        return self.constants.secondary_radius_km if self.about_earth else self.moon_radius


def real_sky(start_et: float, stop_et: float, kernel: KernelPath, constants: Constants) -> Sky:
    table = ephemeris_cache.load_table(start_et, stop_et, kernel)
    earth, sun = (_series(table, part) for part in np.split(table.coefficients, 2, axis=-1))
    return Sky(earth, sun, constants.moon_radius_km, constants, (start_et, stop_et))


def model_sky(model: "EphemerisModel") -> Sky:
    """From the model's own table."""
    from fddc_jax.dynamics import interface

    series, constants = interface.body_table(model), model.constants
    start, interval = (float(time) * constants.time_s for time in (series.start, series.interval))
    powers = np.asarray(series.powers)[: int(series.last) + 1] * constants.length_km
    moon = 0 if is_lunar(constants) else powers[..., 6:]
    earth, sun = (
        _piecewise(model.epoch_et + start, interval, part - moon, polyvander)
        for part in (powers[..., :3], powers[..., 3:6])
    )
    return Sky(earth, sun, constants.moon_radius_km, constants, interface.span_et(model))


def circular_sky(constants: Constants, mu: float) -> Sky:
    def earth(times: np.ndarray) -> np.ndarray:
        angle = times / constants.time_s
        return -constants.length_km * np.stack([np.cos(angle), np.sin(angle), 0 * angle], -1)

    return Sky(earth, None, constants.secondary_radius(mu) * constants.length_km, constants)


@functools.lru_cache(16)
def zenith(site: Site, start_et: float, stop_et: float) -> Vectors:
    """The site's unit vector as the Moon turns."""
    ring = math.cos(site.latitude)
    mapped = ring * math.cos(site.longitude), ring * math.sin(site.longitude)
    principal = np.array([*mapped, math.sin(site.latitude)]) @ ephemeris_cache.TO_MEAN_EARTH
    table = orientation_table(start_et, stop_et)
    return _series(table, principal @ table.coefficients.reshape(len(table.coefficients), -1, 3, 3))


def _series(table: ephemeris_cache.Table, coefficients: np.ndarray) -> Vectors:
    return _piecewise(table.start_et, table.interval_s, coefficients, chebvander)


def _piecewise(
    start: float,
    interval: float,
    coefficients: np.ndarray,
    terms: Callable[[np.ndarray, int], np.ndarray],
) -> Vectors:
    def evaluate(ets: np.ndarray) -> np.ndarray:
        places = (ets - start) / interval
        rows = np.clip(places.astype(int), 0, len(coefficients) - 1)
        vectors = np.empty((len(ets), 1, 3))
        for part in (slice(first, first + _CHUNK) for first in range(0, len(ets), _CHUNK)):
            basis = terms(2 * (places[part] - rows[part]) - 1, coefficients.shape[1] - 1)
            vectors[part] = np.ascontiguousarray(basis)[:, None] @ coefficients[rows[part]]
        return vectors[:, 0]

    return evaluate
