"""What makes forces valid, for problem files and the library alike. No JAX."""

import contextlib
import warnings
from collections.abc import Iterator, Sequence

import numpy as np

from ephemeris_cache import EphemerisError
from ephemeris_cache.gravity import GravityField
from fddc_jax.constants import Constants, require_lunar
from fddc_jax.errors import DesignWarning, InputError
from fddc_jax.rules import is_integer, known_numbers, suggest

MIRROR = 2.0  # the reflectivity of a flat one, facing the Sun
MAX_DEGREE = 1200  # beyond it the recursion would overflow at the poles

# The NAIF number of each planet's barycentre with its moons, and their GM in DE440, km^3/s^2.
PLANETS = {
    "mercury": (1, 22031.868551),
    "venus": (2, 324858.592),
    "mars": (4, 42828.375816),
    "jupiter": (5, 126712764.1),
    "saturn": (6, 37940584.8418),
    "uranus": (7, 5794556.4),
    "neptune": (8, 6836527.10058),
    "pluto": (9, 975.5),
}
NEED_AN_EPOCH = "Further forces need the real Sun and Moon, and so the ephemeris model."


@contextlib.contextmanager
def reading(where: str = "") -> Iterator[None]:
    """Data that cannot serve are bad input."""
    try:
        yield
    except EphemerisError as error:
        raise InputError(f"{where}: {error}" if where else str(error)) from None


def check_degree(degree: int, order: int, where: str = "") -> None:
    if not (is_integer(degree) and 0 <= degree <= MAX_DEGREE):
        raise InputError(
            f"{where}degree is {degree!r}. Give a whole number up to the field's own degree, "
            f"and at most {MAX_DEGREE}."
        )
    if not (is_integer(order) and 0 <= order <= degree):
        raise InputError(f"{where}order is {order!r}. Give from 0 to the degree, {degree}.")


def check_field(field: GravityField, constants: Constants) -> None:
    """The coefficients are applied with the model's GM, so the file's must be about the same."""
    require_lunar(constants, "The Moon's gravity field suits", "Drop it.")
    if not np.isclose(field.gm_km3_s2, constants.gm_moon_km3_s2, rtol=0.1):
        raise InputError(
            f"The gravity field {field.identity.name} has a GM of {field.gm_km3_s2:.7g} km^3/s^2, "
            f"and the Moon's is {constants.gm_moon_km3_s2:.7g}. Give a field of the Moon."
        )


def check_dated_elements(constants: Constants) -> None:
    """No body lies at the Earth-Moon barycentre, so elements about it would mislead."""
    require_lunar(constants, "In the ephemeris model, elements suit", "Use a state or a family.")


def too_reflective(reflectivity: float) -> str:
    return (
        f"The solar pressure's reflectivity is {reflectivity:g}. It has no unit, and is no "
        "percentage: give 1 for a black body, up to 2 for a mirror."
    )


def check_sphere(area_m2: object, mass_kg: object, reflectivity: object) -> None:
    """`check_sphere_values` for the library, with a warning where a file would be refused."""
    check_sphere_values(area_m2, mass_kg, reflectivity)
    if (most := max(known_numbers(reflectivity, "reflectivity"), default=0)) > MIRROR:
        warnings.warn(too_reflective(most), DesignWarning, stacklevel=3)


def check_sphere_values(
    area_m2: object, mass_kg: object, reflectivity: object, where: str = ""
) -> None:
    for key, value in ("area_m2", area_m2), ("reflectivity", reflectivity):
        if any(number < 0 for number in known_numbers(value, where + key)):
            raise InputError(f"{where}{key} is {value}. Give 0 or more.")
    if any(number <= 0 for number in known_numbers(mass_kg, f"{where}mass_kg")):
        raise InputError(f"{where}mass_kg is {mass_kg}. Give a mass above 0.")


def planet_names(names: Sequence[object], where: str) -> tuple[str, ...]:
    """In lower case, from the Sun outwards."""
    words = [name.strip().lower() if isinstance(name, str) else None for name in names]
    for name, word in zip(names, words, strict=True):
        if word in ("sun", "earth", "moon"):
            raise InputError(f"{where} names {name!r}, which the model always has. Drop it.")
        if word not in PLANETS:
            raise InputError(f"{where} names the unknown planet {name!r}. {suggest(name, PLANETS)}")
        if words.count(word) > 1:
            raise InputError(f"{where} names {name!r} twice. Drop one.")
    return tuple(name for name in PLANETS if name in words)
