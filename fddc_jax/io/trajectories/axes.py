"""The axes that a file's states may be in, and the way from each to the kernel's J2000."""

import numpy as np
import spiceypy

from ephemeris_cache.spice import LOCK

# The mean equator and equinox of J2000 proper, 0.02" from the ICRF that SPICE calls J2000.
BIASED = "EME2000 with the frame bias"
BIAS_REMARK = "The frame bias of the IERS Conventions 2010 was applied"

# IERS Conventions 2010, chapter 5: the pole's offsets xi and eta, and the equinox's, in mas.
_XI, _ETA, _EQUINOX = np.radians(np.array([-16.617, -6.8192, -14.6]) / 3.6e6)
ICRF_TO_EME2000 = np.array([[1, _EQUINOX, -_XI], [-_EQUINOX, 1, -_ETA], [_XI, _ETA, 1]])


def in_j2000(states: np.ndarray, ets: np.ndarray, axes: str) -> np.ndarray:
    """`axes` is one of the names above, or one of the inertial frames built into SPICE."""
    if axes == BIASED:
        return rotated(states, ICRF_TO_EME2000.T)
    with LOCK:
        return rotated(states, spiceypy.irfrot(spiceypy.irfnum(axes), spiceypy.irfnum("J2000")))


def rotated(states: np.ndarray, rotation: np.ndarray) -> np.ndarray:
    return (states.reshape(-1, 3) @ rotation.T).reshape(-1, 6)
