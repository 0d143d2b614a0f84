"""Physical constants, and the units that make everything else nondimensional."""

import dataclasses
import math

from fddc_jax.errors import InputError

SECONDS_PER_DAY = 86400.0
DAYS_PER_YEAR = 365.25  # Julian
SYNODIC_MONTH_DAYS = 29.530589
MAX_SAMPLES = 2**24


@dataclasses.dataclass(frozen=True)
class Constants:
    """The defaults are those that reproduce the tables of arXiv:2504.12470."""

    gm_earth_km3_s2: float = 398600.43543609593  # DE430
    gm_moon_km3_s2: float = 4902.8000661637961  # DE430
    gm_sun_km3_s2: float = 1.3271244004193930e11  # DE430
    length_km: float = 384747.99201129237  # the unit of length: the mean Earth-Moon distance
    moon_radius_km: float = 1737.4  # IAU mean radius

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

    def moon_radius(self, mu: float) -> float:
        """The nondimensional radius. A mass ratio below ours shrinks it at constant density."""
        return self.moon_radius_km / self.length_km * min(1.0, mu / self.mu) ** (1 / 3)


EARTH_MOON = Constants()
DAY = EARTH_MOON.day
YEAR = EARTH_MOON.year
KM = 1 / EARTH_MOON.length_km
