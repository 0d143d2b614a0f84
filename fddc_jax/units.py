"""Quantities with units, such as "10000 km" or "2 rad/day", as nondimensional numbers."""

import math
import re
from types import ModuleType
from typing import TYPE_CHECKING, Literal, TypeVar

import numpy as np

from fddc_jax.constants import AU_KM, EARTH_MOON, SECONDS_PER_DAY, Constants
from fddc_jax.errors import InputError

if TYPE_CHECKING:
    from jax.typing import ArrayLike

Dimension = Literal["length", "time", "angle", "speed", "frequency"]
_Angle = TypeVar("_Angle", bound="ArrayLike")

_ADVICE: dict[Dimension, str] = {
    "length": 'a length in km, m or au, like "10000 km"',
    "time": 'a time in s, min, h, day or yr, like "20 yr"',
    "angle": 'an angle in deg, rad or rev, like "45 deg"',
    "speed": 'a speed like "0.5 km/s" or "500 m/s"',
    "frequency": 'a frequency like "2 rad/day", "13 deg/day" or "0.5 rev/day"',
}
_SPELLINGS = {
    "km": "kilometer kilometers kilometre kilometres",
    "m": "meter meters metre metres",
    "cm": "centimeter centimeters centimetre centimetres",
    "mm": "millimeter millimeters millimetre millimetres",
    "s": "sec secs second seconds",
    "min": "mins minute minutes",
    "h": "hr hrs hour hours",
    "day": "d days",
    "yr": "y yrs year years",
    "deg": "° º degs degree degrees",
    "rad": "radian radians",
    "rev": "revs cycle cycles",
    "rev/s": "hz",
}
_SYMBOLS = {word: symbol for symbol, words in _SPELLINGS.items() for word in words.split()}
_QUANTITY = re.compile(r"([+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?)(.*)")


def parse_quantity(text: str, dimension: Dimension, constants: Constants = EARTH_MOON) -> float:
    """The value in the units of `constants`; angles in radians, frequencies in radians per time."""
    remedy = f"Give {_ADVICE[dimension]}, or a bare number without quotes"
    remedy += " for radians." if dimension == "angle" else " if it is nondimensional."
    found = _QUANTITY.fullmatch(" ".join(text.lower().replace("\N{MINUS SIGN}", "-").split()))
    if found is None or re.match(r"\s*[,.'_\d]", found[2]):
        raise InputError(f"{text!r} is not one number, with a decimal point, and a unit. {remedy}")
    unit = "/".join(_SYMBOLS.get(word.strip(), word.strip()) for word in found[2].split("/"))
    scales = _scales(constants)
    if re.search(r"(?<![A-Za-z])Mm(?![a-z])", text):
        raise InputError(f"{text!r} could be megametres or millimetres. Write km or mm.")
    if unit not in scales[dimension]:
        raise InputError(f"{text!r} {_fault(unit, scales)}. {remedy}")
    value = float(found[1]) * scales[dimension][unit]
    if not math.isfinite(value):
        raise InputError(f"{text!r} is too large. {remedy}")
    return value


def mean_from_true(true_anomaly: _Angle, e: "ArrayLike", xp: ModuleType = np) -> _Angle:
    """The mean anomaly, in the same turn. It is here so that files are read without JAX."""
    true, e = xp.asarray(true_anomaly, float), xp.asarray(e, float)
    ratio = e / (1 + xp.sqrt(xp.abs(1 - e * e)))
    eccentric = true - 2 * xp.arctan2(ratio * xp.sin(true), 1 + ratio * xp.cos(true))
    return (eccentric - e * xp.sin(eccentric))[()]


def _fault(unit: str, scales: dict[Dimension, dict[str, float]]) -> str:
    for dimension, units in scales.items():
        if unit in units:
            return f"has a unit of {dimension}"
    return "has an unknown unit" if unit else "has no unit"


def _scales(constants: Constants) -> dict[Dimension, dict[str, float]]:
    km, day = 1 / constants.length_km, constants.day
    lengths = {"km": km, "m": km / 1000, "cm": km / 1e5, "mm": km / 1e6, "au": km * AU_KM}
    times = {"s": day / SECONDS_PER_DAY, "min": day / 1440, "h": day / 24}
    times |= {"day": day, "yr": constants.year}
    angles = {"rad": 1.0, "deg": math.pi / 180, "rev": math.tau}

    def rates(units: dict[str, float]) -> dict[str, float]:
        return {f"{unit}/{time}": units[unit] / times[time] for unit in units for time in times}

    return {
        "length": lengths,
        "time": times,
        "angle": angles,
        "speed": rates(lengths),
        "frequency": rates(angles),
    }
