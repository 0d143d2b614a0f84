"""Checks of what a user asks of a first guess. Importing this module does not load JAX."""

import math
import numbers
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fddc_jax.constants import SYNODIC_MONTH_DAYS, Constants, require_lunar
from fddc_jax.errors import InputError

_SIDES = ("north", "south")
FAMILIES = (
    "dro",
    "dpo",
    "low-prograde-east",
    "low-prograde-west",
    *(f"lyapunov-l{point}" for point in "123"),
    *(f"halo-l{point}-{side}" for point in "123" for side in _SIDES),
    *(f"vertical-l{point}" for point in "12345"),
    *(f"axial-l{point}-{side}" for point in "123" for side in _SIDES),
    *(f"butterfly-{side}" for side in _SIDES),
    *(f"{length}-period-l{point}" for length in ("short", "long") for point in "45"),
    "resonant-2-1",
    "resonant-3-1",
    "resonant-3-1-stable",
)
LISSAJOUS = tuple(f"lissajous-l{point}" for point in "123")
LENGTHS = ("z_amplitude", "x_amplitude", "perilune_radius")
SIZES = ("period", "resonance", *LENGTHS, "jacobi")  # any one picks an orbit from its family
_PLANAR = ("dro", "dpo", "low", "lyapunov", "short", "long", "resonant")
LOW_RADII = 2.0  # of the Moon: at about this semi-major axis its oblateness equals the Earth's tide
_SMALLEST_MU = 1e-10


def unmirrored(family: str) -> tuple[str, np.ndarray]:
    """The family that is traced for this one, and the signs that turn its states into ours."""
    if family.endswith("-south"):
        return family.removesuffix("-south"), np.array([1, 1, -1, 1, 1, -1])
    if family.endswith("-l5"):  # time runs backwards in this mirror
        return family.replace("-l5", "-l4"), np.array([1, -1, 1, -1, 1, -1])
    return family.removesuffix("-north"), np.ones(6)


def requested_size(
    family: str, given: Mapping[str, object], constants: Constants
) -> tuple[str, float]:
    """The one of `SIZES` that is not None, and its value. A resonance comes back as a period."""
    keys = [key for key in SIZES if given.get(key) is not None]
    if len(keys) != 1:
        fault = f"was given {' and '.join(keys)}" if keys else "needs a period or a size"
        raise InputError(f"{family} {fault}. Give exactly one of {', '.join(sizes_of(family))}.")
    (key,) = keys
    if key not in sizes_of(family):
        raise InputError(
            f"{family} lies in the plane, so it has no {key}. "
            f"Give one of {', '.join(sizes_of(family))}."
        )
    if key == "resonance":
        return "period", resonant_period(given[key], constants)
    return key, number(given[key], key, positive=key != "jacobi")


def sizes_of(family: str) -> tuple[str, ...]:
    """Those of `SIZES` that change along a periodic family."""
    return tuple(key for key in SIZES if key != "z_amplitude" or not family.startswith(_PLANAR))


def resonant_period(resonance: object, constants: Constants) -> float:
    """The period of "revolutions:synodic months"."""
    require_lunar(constants, "resonance counts synodic months, and suits", "Give a period.")
    found = re.fullmatch(r"\s*([1-9]\d{0,8})\s*:\s*([1-9]\d{0,8})\s*", str(resonance))
    if not found:
        raise InputError(
            f"resonance is {resonance!r}. Give revolutions and synodic months as two positive "
            'whole numbers, such as "9:2".'
        )
    return int(found[2]) / int(found[1]) * SYNODIC_MONTH_DAYS * constants.day


def mass_ratio(mu: float | None, constants: Constants) -> float:
    mu = constants.mu if mu is None else number(mu, "mu", positive=True)
    if mu > 0.5:
        raise InputError(f"mu is {mu}. Give the smaller body's share of the mass, at most 0.5.")
    if mu < _SMALLEST_MU:
        raise InputError(
            f"mu is {mu}, and orbits about so small a body are lost to rounding. "
            f"Give at least {_SMALLEST_MU}."
        )
    return mu


def number(value: Any, name: str, positive: bool = False) -> float:
    try:
        result = math.nan if isinstance(value, str | bool) or np.ndim(value) else float(value)
    except (TypeError, ValueError):
        result = math.nan
    if not math.isfinite(result) or (positive and result <= 0):
        kind = "positive, finite" if positive else "finite"
        raise InputError(f"{name} is {value!r}. Give one {kind} number.")
    return result


def is_choice(value: object, count: int) -> bool:
    """Whether this is a whole number from 1 to `count`."""
    if not isinstance(value, numbers.Integral) or isinstance(value, bool):
        return False
    return 1 <= int(value) <= count


def finite_times(times: ArrayLike) -> np.ndarray:
    try:
        times = np.asarray(times, float)
    except (TypeError, ValueError):
        times = np.array(np.nan)
    if not np.isfinite(times).all():
        raise InputError("times holds something other than finite numbers. Give only those.")
    return times


def split_times(times: ArrayLike, period: float) -> tuple[np.ndarray, np.ndarray]:
    """Each time as the nearest whole revolution, and the rest.

    No arc is then longer than half a period, so an unstable orbit has no time to stray.
    """
    times = finite_times(times)
    revolutions = np.round(times / period)
    return revolutions, times - revolutions * period
