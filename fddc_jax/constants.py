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
    name: str  # as it stands in a sentence
    gm_km3_s2: float
    radius_km: float


class System(NamedTuple):
    """Two bodies that circle each other."""

    primary: Body
    secondary: Body
    distance_km: float  # the mean one between the two
    forcing_days: dict[str, float]  # the periods with which their real motion drives an orbit


# These masses are DE430's. They reproduce the tables of arXiv:2504.12470.
SUN = Body("the Sun", 1.3271244004193930e11, 695700.0)  # the IAU's nominal radius
EARTH = Body("the Earth", 398600.43543609593, 6378.137)  # WGS 84's equatorial radius
MOON = Body("the Moon", 4902.8000661637961, 1737.4)  # the IAU's mean radius
# These are from NAIF's gm_de440.tpc, with the IAU's radii: a planet's equatorial, a moon's mean.
_MARS = Body("Mars", 42828.37362069909, 3396.19)
_JUPITER = Body("Jupiter", 126686531.9003704, 71492.0)
_SATURN = Body("Saturn", 37931206.23436167, 60268.0)
_PHOBOS = Body("Phobos", 7.087546066894452e-4, 11.08)
_EUROPA = Body("Europa", 3202.712099607295, 1560.8)
_ENCELADUS = Body("Enceladus", 7.210366688598896, 252.1)
_TITAN = Body("Titan", 8978.137095521046, 2574.8)
_MONTHS_AND_YEAR = {
    "synodic": 29.530589,
    "anomalistic": 27.554550,
    "draconic": 27.212221,
    "annual": 365.259636,  # from perihelion to perihelion
}


def _planet(planet: Body, gm_with_moons: float, au: float, forcing: dict[str, float]) -> System:
    return System(SUN, planet._replace(gm_km3_s2=gm_with_moons), au * AU_KM, forcing)


def _moon(planet: Body, moon: Body, degrees_a_day: float) -> System:
    """At the distance that gives its real mean motion, so that a period in days is right."""
    rate = math.radians(degrees_a_day) / SECONDS_PER_DAY
    return System(planet, moon, math.cbrt((planet.gm_km3_s2 + moon.gm_km3_s2) / rate**2), {})


SYSTEMS = {
    "earth-moon": System(EARTH, MOON, 384747.99201129237, _MONTHS_AND_YEAR),  # the paper's distance
    "sun-earth": _planet(EARTH, EARTH.gm_km3_s2 + MOON.gm_km3_s2, 1.0, _MONTHS_AND_YEAR),
    # DE440's masses, and the semi-major axes of JPL's approximate elements for 1800 to 2050.
    "sun-mars": _planet(_MARS, 42828.375816, 1.52371034, {}),
    "sun-jupiter": _planet(_JUPITER, 126712764.1, 5.20288700, {}),
    # Each turns once an orbit, so its mean motion is the IAU's spin rate, in NAIF's pck00011.tpc.
    "mars-phobos": _moon(_MARS, _PHOBOS, 1128.84475928),
    "jupiter-europa": _moon(_JUPITER, _EUROPA, 101.3747235),
    "saturn-enceladus": _moon(_SATURN, _ENCELADUS, 262.7318996),
    "saturn-titan": _moon(_SATURN, _TITAN, 22.5769768),
}
SYSTEM = SYSTEMS["earth-moon"]
SYNODIC_MONTH_DAYS = SYSTEM.forcing_days["synodic"]
REAL_SYSTEMS = ("earth-moon", "sun-earth")  # those that the ephemeris model has


@dataclasses.dataclass(frozen=True)
class Constants:
    """A system's numbers that a user may change, and the units that follow from them.

    In "sun-earth" the smaller body has the mass of the Earth and the Moon together.

    Args:
        gm_earth_km3_s2: The Earth's gravitational parameter.
        gm_moon_km3_s2: The Moon's.
        gm_sun_km3_s2: The Sun's.
        length_km: The unit of length. The default is the two bodies' distance.
        moon_radius_km: That of the Moon's mean sphere, which altitudes are from.
        system: The two bodies, by name, such as "earth-moon", "sun-earth" or "mars-phobos".

    Raises:
        InputError: If the system is unknown, or a number is not positive or plays no part in it.
    """

    gm_earth_km3_s2: float = EARTH.gm_km3_s2
    gm_moon_km3_s2: float = MOON.gm_km3_s2
    gm_sun_km3_s2: float = SUN.gm_km3_s2
    length_km: float = SYSTEM.distance_km
    moon_radius_km: float = MOON.radius_km
    system: str = dataclasses.field(default="earth-moon", kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "system", _system_name(self.system))
        for name, value in adjustable(self).items():
            if not (isinstance(value, int | float) and math.isfinite(value) and value > 0):
                raise InputError(f"{name} is {value!r}. Give a positive, finite number.")
            is_used = name == "length_km" or self.system in REAL_SYSTEMS
            if not is_used and value != getattr(Constants, name):
                raise InputError(
                    f"{name} plays no part in the {self.system} system. Drop it. For another mass "
                    "ratio give mu; for bodies of your own, name no system."
                )
        if self.length_km == SYSTEM.distance_km:
            object.__setattr__(self, "length_km", SYSTEMS[self.system].distance_km)

    @property
    def primary_name(self) -> str:
        """As it stands in a sentence: "the Earth", or "Jupiter"."""
        return SYSTEMS[self.system].primary.name

    @property
    def secondary_name(self) -> str:
        """As it stands in a sentence: "the Moon", or "Phobos"."""
        return SYSTEMS[self.system].secondary.name

    @property
    def primary_radius_km(self) -> float:
        """The larger body's radius."""
        return SYSTEMS[self.system].primary.radius_km

    @property
    def secondary_radius_km(self) -> float:
        """The smaller body's radius."""
        return self.moon_radius_km if is_lunar(self) else SYSTEMS[self.system].secondary.radius_km

    @property
    def mu(self) -> float:
        """The smaller body's share of the mass."""
        return secondary_gm(self) / total_gm(self)

    @property
    def time_s(self) -> float:
        """The unit of time, in which the two bodies' mean motion is 1."""
        return math.sqrt(self.length_km**3 / total_gm(self))

    @property
    def speed_km_s(self) -> float:
        """The unit of speed."""
        return self.length_km / self.time_s

    @property
    def day(self) -> float:
        """One day, nondimensional."""
        return SECONDS_PER_DAY / self.time_s

    @property
    def year(self) -> float:
        """One Julian year, nondimensional."""
        return DAYS_PER_YEAR * self.day

    @property
    def forcing(self) -> dict[str, float]:
        """The frequencies of the real system's forcing, by name."""
        periods = SYSTEMS[self.system].forcing_days
        return {name: math.tau / (days * self.day) for name, days in periods.items()}

    def secondary_radius(self, mu: Any) -> Any:
        """The smaller body's radius at the mass ratio `mu`, nondimensional.

        It is 0, unknown, for a body of another mass that was given none.
        """
        body = SYSTEMS[self.system].secondary
        is_that_body = abs(mu * total_gm(self) / body.gm_km3_s2 - 1) < _SAME_BODY
        is_given = self.secondary_radius_km != body.radius_km
        return self.secondary_radius_km / self.length_km * (is_given | is_that_body)

    def moon_radius(self, mu: float) -> float:
        """Where families of orbits stop at the mass ratio `mu`, nondimensional.

        That is the smaller body's radius, or else that of the body shrunk to this mass.
        """
        shrunk = self.secondary_radius_km / self.length_km * min(1.0, mu / self.mu) ** (1 / 3)
        return self.secondary_radius(mu) or shrunk


def adjustable(constants: Constants) -> dict[str, float]:
    """The numbers that a user may change, by name."""
    return {name: value for name, value in vars(constants).items() if name != "system"}


def secondary_gm(constants: Constants) -> float:
    """In km^3/s^2."""
    return _gms(constants)[1]


def total_gm(constants: Constants) -> float:
    """Of both bodies, in km^3/s^2. It is the unit of GM."""
    primary, secondary = _gms(constants)
    return primary + secondary


def _gms(constants: Constants) -> tuple[float, float]:
    earth, moon = constants.gm_earth_km3_s2, constants.gm_moon_km3_s2
    if constants.system == "earth-moon":
        return earth, moon
    if constants.system == "sun-earth":
        return constants.gm_sun_km3_s2, earth + moon
    system = SYSTEMS[constants.system]
    return system.primary.gm_km3_s2, system.secondary.gm_km3_s2


def moon_share(constants: Constants) -> float:
    """Of the Earth's and the Moon's mass together."""
    return constants.gm_moon_km3_s2 / (constants.gm_earth_km3_s2 + constants.gm_moon_km3_s2)


def is_lunar(constants: Constants) -> bool:
    return constants.system == "earth-moon"


def require_lunar(constants: Constants, what: str, remedy: str) -> None:
    if not is_lunar(constants):
        raise InputError(f"{what} only the earth-moon system, not {constants.system}. {remedy}")


def require_ephemeris(constants: Constants) -> None:
    if constants.system not in REAL_SYSTEMS:
        raise InputError(
            f"The ephemeris model covers {' and '.join(REAL_SYSTEMS)}, not {constants.system}. "
            'Use the CR3BP (kind = "cr3bp"), which has every system.'
        )


def _system_name(name: object) -> str:
    if not (isinstance(name, str) and name.strip().lower() in SYSTEMS):
        raise InputError(f"Unknown system {name!r:.60}. Choose from {', '.join(SYSTEMS)}.")
    return name.strip().lower()


def constants_of(system: str | None, constants: Constants) -> Constants:
    """For a call that takes both."""
    if system is None or _system_name(system) == constants.system:
        return constants
    if constants != EARTH_MOON:
        raise InputError(
            f"system is {system!r}, but the constants are those of {constants.system}. "
            f"Give constants=fddc.Constants(system={system!r}, ...) alone."
        )
    return Constants(system=system)


EARTH_MOON = Constants()
DAY = EARTH_MOON.day
YEAR = EARTH_MOON.year
KM = 1 / EARTH_MOON.length_km
