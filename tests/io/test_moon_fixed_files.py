"""SPICE turns a Kepler orbit into each frame, and the readers must turn it back."""

import numpy as np
import pytest
import spiceypy
from independent_forces import spice_axes
from trajectory_files import ETS, assert_on_orbit, message, orbit, segment, stk, write_spk

from ephemeris_cache.spice import loaded
from fddc_jax.errors import InputError
from fddc_jax.io.trajectories.iau_moon import iau_axes
from fddc_jax.io.trajectories.reader import read_trajectory

# From NAIF's text PCK.
CONSTANTS = r"""KPL/PCK
\begindata
BODY301_POLE_RA = ( 269.9949 0.0031 0 )
BODY301_POLE_DEC = ( 66.5392 0.0130 0 )
BODY301_PM = ( 38.3213 13.17635815 -1.4D-12 )
BODY301_NUT_PREC_RA = ( -3.8787 -0.1204 0.0700 -0.0172 0 0.0072 0 0 0 -0.0052 0 0 0.0043 )
BODY301_NUT_PREC_DEC = ( 1.5419 0.0239 -0.0278 0.0068 0 -0.0029 0.0009 0 0 0.0008 0 0 -0.0009 )
BODY301_NUT_PREC_PM = ( 3.5610 0.1208 -0.0642 0.0158 0.0252 -0.0066 -0.0047 -0.0046
    0.0028 0.0052 0.0040 0.0019 -0.0044 )
BODY3_NUT_PREC_ANGLES = ( 125.045 -1935.5364525 250.089 -3871.072905 260.008 475263.3328725
    176.625 487269.629985 357.529 35999.0509575 311.589 964468.49931 134.963 477198.869325
    276.617 12006.300765 34.226 63863.5132425 15.134 -5806.6093575 119.743 131.84064
    239.961 6003.1503825 25.053 473327.79642 )
FRAME_MOON_PA_DE440 = 31008
FRAME_MOON_ME = 31001
"""


def turned(transforms):
    return np.einsum("nij,nj->ni", transforms, orbit(ETS))


@pytest.mark.parametrize(
    ("frame", "in_oem", "in_spk", "in_stk"),
    [
        ("MOON_PA_DE440", "MOON_PA", "MOON_PA_DE440", "PrincipalAxes_440"),
        ("MOON_ME_DE440_ME421", "MOON_ME_DE440_ME421", "MOON_ME", "Fixed"),
    ],
)
def test_the_axes_of_de440(read, tmp_path, frame, in_oem, in_spk, in_stk):
    states = turned(spice_axes(frame, ETS))
    assert_on_orbit(read(message(segment(ETS, states, REF_FRAME=in_oem))))
    assert_on_orbit(read(stk(states, CoordinateSystem=in_stk)))
    (tmp_path / "moon.tpc").write_text(CONSTANTS)
    with loaded(tmp_path / "moon.tpc"):
        path = write_spk(tmp_path / "a.bsp", (-7, 301, states, in_spk))
    assert_on_orbit(read_trajectory(path))


def test_the_series_of_the_iau(read, tmp_path):
    (tmp_path / "moon.tpc").write_text(CONSTANTS)
    with loaded(tmp_path / "moon.tpc"):
        states = turned([spiceypy.sxform("J2000", "IAU_MOON", et) for et in ETS])
    assert_on_orbit(read(message(segment(ETS, states, REF_FRAME="IAU_MOON"))))
    assert_on_orbit(read_trajectory(write_spk(tmp_path / "a.bsp", (-7, 301, states, "IAU_MOON"))))
    ets = np.linspace(0, 1.2e9, 300)
    apart = iau_axes(ets)[0] - np.asarray(spice_axes("MOON_ME_DE440_ME421", ets))[:, :3, :3]
    assert 1e-5 < np.abs(apart).max() < 0.16 / 1737.4


def test_other_lunar_axes_are_refused(read):
    for frame in ("MOON_PA_DE403", "MOON_MEIAUE"):
        with pytest.raises(InputError, match=frame):
            read(message(segment(ETS, orbit(ETS), REF_FRAME=frame)))
    text = message(segment(ETS, orbit(ETS), REF_FRAME="MOON_PA"))
    with pytest.raises(InputError, match="turn with the Moon"):
        read(text.replace("2016-", "1016-").replace("2017-", "1017-"))
