"""The Moon's axes and the further forces, sharing no numerics with the package."""

import numpy as np
import spiceypy

from ephemeris_cache.orientation import orientation_path

# As in NAIF's moon_de440_250416.tf.
_FRAMES = """
FRAME_MOON_PA_DE440 = 31008
FRAME_31008_NAME = 'MOON_PA_DE440'
FRAME_31008_CLASS = 2
FRAME_31008_CLASS_ID = 31008
FRAME_31008_CENTER = 301
FRAME_MOON_ME_DE440_ME421 = 31009
FRAME_31009_NAME = 'MOON_ME_DE440_ME421'
FRAME_31009_CLASS = 4
FRAME_31009_CLASS_ID = 31009
FRAME_31009_CENTER = 301
TKFRAME_31009_SPEC = 'ANGLES'
TKFRAME_31009_RELATIVE = 'MOON_PA_DE440'
TKFRAME_31009_ANGLES = ( 67.8526 78.6944 0.2785 )
TKFRAME_31009_AXES = ( 3 2 1 )
TKFRAME_31009_UNITS = 'ARCSECONDS'
""".strip().splitlines()


def spice_axes(frame, ets):
    """SPICE's 6 by 6 matrices from J2000, in km and seconds."""
    spiceypy.lmpool(_FRAMES)
    handle = spiceypy.pcklof(str(orientation_path()))
    try:
        return np.array([spiceypy.sxform("J2000", frame, et) for et in np.ravel(ets)])
    finally:
        spiceypy.pckuof(handle)
        for line in _FRAMES:
            spiceypy.dvpool(line.split()[0])
