"""The solar system barycentre of the ephemerides before DE440.

DE440 added the Kuiper belt to the masses that define the barycentre, which moved it by about
100 km. The earlier one is found again as the centre of mass of the Sun, the planets and Pluto.
Leaving out the asteroids costs less than a kilometre.
"""

import numpy as np

from ephemeris_cache import EphemerisError
from ephemeris_cache.kernel import KernelPath
from fddc_jax.errors import InputError
from fddc_jax.io.trajectories.centres import many_body_states

BARYCENTRE = 0
FIRST_WITH_KUIPER_BELT = 440

_GM_KM3_S2 = {  # DE440, by the NAIF number of each system's barycentre
    1: 22031.868551,
    2: 324858.592,
    3: 403503.235502,
    4: 42828.375816,
    5: 126712764.1,
    6: 37940584.8418,
    7: 5794556.4,
    8: 6836527.10058,
    9: 975.5,
    10: 132712440041.279419,
}


def earlier_barycentre(ets: np.ndarray, kernel: KernelPath) -> np.ndarray:
    """Its J2000 states about the kernel's own barycentre, in km and km/s."""
    try:
        bodies = [many_body_states(body, ets, kernel) for body in _GM_KM3_S2]
        own = many_body_states(BARYCENTRE, ets, kernel)
    except EphemerisError as error:
        raise InputError(f"its centre, the solar system barycentre, is unknown: {error}") from None
    return np.average(bodies, axis=0, weights=list(_GM_KM3_S2.values())) - own
