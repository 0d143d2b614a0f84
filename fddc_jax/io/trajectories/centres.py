"""Where a trajectory's centre is, seen from the Moon, according to the planetary kernel."""

import math
import re
import warnings
from collections.abc import Callable

import numpy as np
import spiceypy

from ephemeris_cache import EphemerisError, body_states
from ephemeris_cache.kernel import EARTH, MOON, KernelPath
from ephemeris_cache.spice import LOCK
from fddc_jax.errors import DesignWarning, InputError
from fddc_jax.io.trajectories import hermite

_BODY_STEP_S = 43200.0
_ALIASES = {"LUNA": "MOON", "EARTH MOON": "EARTH BARYCENTER"}
# The furthest that each planet's moons can pull it from their common barycentre, in km: the sum of
# each moon's distance times its share of the mass.
_OFF_BARYCENTRE_KM = {199: 0, 299: 0, 499: 0.0003, 599: 230, 699: 320, 799: 45, 899: 75, 999: 2140}
_UNNOTICED_KM = 0.001


def body_name(code: int) -> str:
    with LOCK, spiceypy.found_check():
        return spiceypy.bodc2s(code)


def body_code(name: str) -> int | None:
    """NAIF's number for a body, however a file spells its name."""
    if re.fullmatch(r"-?[0-9]{1,9}", name):
        return int(name)
    name = " ".join(re.split(r"[\s_/-]+", name.upper())).replace("NTRE", "NTER").strip()
    with LOCK, spiceypy.found_check():
        try:
            return spiceypy.bodn2c(_ALIASES.get(name, name or "?")[:80])
        except spiceypy.NotFoundError:
            return None


def many_body_states(body: int, ets: np.ndarray, kernel: KernelPath) -> np.ndarray:
    """A natural body from the Moon."""
    return slow_states(lambda times: body_states(body, times, kernel), ets)


def slow_states(states_at: Callable[[np.ndarray], np.ndarray], ets: np.ndarray) -> np.ndarray:
    """The states of a planet, for which SPICE is asked twice a day, if that is less often."""
    count = math.ceil(np.ptp(ets) / _BODY_STEP_S) + 8
    if len(ets) <= 4 * count or np.ptp(ets) < 1:
        return states_at(ets)
    nodes = np.linspace(ets.min(), ets.max(), count)
    return hermite.interpolate(nodes, states_at(nodes), ets)[0]


def kernel_holds(body: int, et: float, kernel: KernelPath) -> bool:
    try:
        body_states(body, [et], kernel)
    except EphemerisError:
        return False
    return True


def centre_states(centre: int, ets: np.ndarray, kernel: KernelPath) -> np.ndarray:
    """From the Moon. A planet that the kernel lacks is put at the barycentre of its system."""
    if centre == MOON:
        return np.zeros((len(ets), 6))
    first = float(ets[0])
    # A kernel that lacks even the Earth at that time says so itself.
    if kernel_holds(centre, first, kernel) or not kernel_holds(EARTH, first, kernel):
        return many_body_states(centre, ets, kernel)
    if centre not in _OFF_BARYCENTRE_KM or not kernel_holds(centre // 100, first, kernel):
        raise InputError(
            f"its centre {body_name(centre)} is not in the planetary kernel. Export the trajectory "
            "about the Moon, the Earth or the Sun, or merge an SPK of that body with DE440 "
            "(NAIF's spkmerge does it) and give the result with --kernel."
        )
    if _OFF_BARYCENTRE_KM[centre] > _UNNOTICED_KM:
        warnings.warn(
            f"The planetary kernel lacks {body_name(centre)}, so {body_name(centre // 100)} stands "
            f"in for it, up to {_OFF_BARYCENTRE_KM[centre]} km away. For better, export the "
            "trajectory about that barycentre or the Sun.",
            DesignWarning,
            stacklevel=2,
        )
    return many_body_states(centre // 100, ets, kernel)
