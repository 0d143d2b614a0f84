"""Physical constants, and the units that make everything else nondimensional."""

import dataclasses
import math
from typing import Any, NamedTuple

from fddc_jax.errors import InputError

SECONDS_PER_DAY = 86400.0
DAYS_PER_YEAR = 365.25  # Julian
AU_KM = 149597870.7  # IAU 2012 Resolution B2
MAX_SAMPLES = 2**24
_SAME_BODY = 0.1  # the share by which a mass may differ, as rounded mass ratios do


class Body(NamedTuple):
    gm_km3_s2: float
    radius_km: float


class System(NamedTuple):
    """Two bodies that circle each other, and their star."""

    primary: Body
    secondary: Body
    sun: Body
    distance_km: float  # the mean one between the two
    forcing_days: dict[str, float]  # the periods with which their real motion drives an orbit


# The masses are DE430's. With this distance they reproduce the tables of arXiv:2504.12470.
SYSTEM = System(
    primary=Body(398600.43543609593, 6378.137),  # the Earth; WGS 84's equatorial radius
    secondary=Body(4902.8000661637961, 1737.4),  # the Moon; the IAU's mean radius
    sun=Body(1.3271244004193930e11, 695700.0),  # the IAU's nominal radius
    distance_km=384747.99201129237,
    forcing_days={
        "synodic": 29.530589,
        "anomalistic": 27.554550,
        "draconic": 27.212221,
        "annual": 365.259636,  # from perihelion to perihelion
    },
)
SYNODIC_MONTH_DAYS = SYSTEM.forcing_days["synodic"]


@dataclasses.dataclass(frozen=True)
class Constants:
    """The numbers of the system that a user may change, and the units that follow from them."""

    gm_earth_km3_s2: float = SYSTEM.primary.gm_km3_s2
    gm_moon_km3_s2: float = SYSTEM.secondary.gm_km3_s2
    gm_sun_km3_s2: float = SYSTEM.sun.gm_km3_s2
    length_km: float = SYSTEM.distance_km
    moon_radius_km: float = SYSTEM.secondary.radius_km

    def __post_init__(self) -> None:
        for name, value in dataclasses.asdict(self).items():
            if not (isinstance(value, int | float) and math.isfinite(value) and value > 0):
                raise InputError(f"{name} is {value!r}. Give a positive, finite number.")

    @property
    def mu(self) -> float:
        """The Moon's share of the Earth-Moon mass."""
        return self.gm_moon_km3_s2 / (self.gm_earth_km3_s2 + self.gm_moon_km3_s2)

    @property
    def time_s(self) -> float:
        """The unit of time, in which the Moon's mean motion is 1."""
        return math.sqrt(self.length_km**3 / (self.gm_earth_km3_s2 + self.gm_moon_km3_s2))

    @property
    def speed_km_s(self) -> float:
        return self.length_km / self.time_s

    @property
    def day(self) -> float:
        return SECONDS_PER_DAY / self.time_s

    @property
    def year(self) -> float:
        return DAYS_PER_YEAR * self.day

    @property
    def forcing(self) -> dict[str, float]:
        """The frequencies of the real system's forcing, by name."""
        return {name: math.tau / (days * self.day) for name, days in SYSTEM.forcing_days.items()}

    def secondary_radius(self, mu: Any) -> Any:
        """Nondimensional. It is 0, unknown, for a body that is not the Moon and was given none."""
        gm = mu * (self.gm_earth_km3_s2 + self.gm_moon_km3_s2)
        is_the_moon = abs(gm / SYSTEM.secondary.gm_km3_s2 - 1) < _SAME_BODY
        is_given = self.moon_radius_km != SYSTEM.secondary.radius_km
        return self.moon_radius_km / self.length_km * (is_given | is_the_moon)

    def moon_radius(self, mu: float) -> float:
        """Where families of orbits stop: at the radius, or else at a Moon shrunk to this mass."""
        shrunk = self.moon_radius_km / self.length_km * min(1.0, mu / self.mu) ** (1 / 3)
        return self.secondary_radius(mu) or shrunk


EARTH_MOON = Constants()
DAY = EARTH_MOON.day
YEAR = EARTH_MOON.year
KM = 1 / EARTH_MOON.length_km
