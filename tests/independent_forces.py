"""The Moon's axes and the further forces, sharing no numerics with the package."""

import functools

import numpy as np
import spiceypy
from independent import EPOCH_ET, LENGTH_KM, MU, TIME_S, body, ephemeris
from scipy.interpolate import CubicHermiteSpline
from scipy.special import sph_legendre_p_all

from ephemeris_cache.gravity import field_path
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


@functools.cache
def coefficients(degree):
    """GRGM1200A's C and S, by degree and order."""
    rows = np.loadtxt(
        field_path(None), delimiter=",", skiprows=1, max_rows=degree * (degree + 3) // 2
    )
    terms = np.zeros((2, degree + 1, degree + 1))
    terms[:, rows[:, 0].astype(int), rows[:, 1].astype(int)] = rows[:, 2:4].T
    return terms


def field(terms, position, radius=1738 / LENGTH_KM):
    """The pull of the harmonics, in spherical coordinates with SciPy's Legendre functions.

    At a pole it is the mean of the four points around it.
    """
    x, y, z = position
    if x == y == 0:
        near = 1e-9 * abs(z) * np.array([[1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0]])
        return np.mean([field(terms, position + offset, radius) for offset in near], axis=0)
    if z < 0:  # by symmetry, since a colatitude near pi has few digits to spare
        n, m = np.indices(terms.shape[1:])
        return field(terms * (-1.0) ** (n + m), position * [1, 1, -1], radius) * [1, 1, -1]
    r, polar, longitude = np.linalg.norm(position), np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
    n, m = np.indices(terms.shape[1:])
    legendre = sph_legendre_p_all(n.max(), m.max(), polar, diff_n=1)[..., : m.max() + 1]
    value, slope = legendre * (-1.0) ** m * np.sqrt(4 * np.pi * (2 - (m == 0))) * (radius / r) ** n
    wave = (terms[0] - 1j * terms[1]) * np.exp(1j * m * longitude)
    up, east = position / r, np.array([-np.sin(longitude), np.cos(longitude), 0])
    parts = -(n + 1) * value * wave, slope * wave, 1j * m * value * wave / np.sin(polar)
    return MU / r**2 * np.sum(parts, axis=(1, 2)).real @ [up, np.cross(east, up), east]


def discs(position, sun, body, radius_km):
    """The angular radii of the Sun and of a body, and the angle between them."""
    sun, body = sun - position, body - position
    a, b = (
        np.arcsin(km / LENGTH_KM / np.linalg.norm(v))
        for km, v in ((695700, sun), (radius_km, body))
    )
    return a, b, spiceypy.vsep(sun, body)


def light(a, b, apart):
    """The Sun's share in view, as two circular segments."""
    if apart >= a + b or apart <= abs(a - b):
        return 1.0 if apart >= a + b else max(0.0, 1 - (b / a) ** 2)
    heron = np.sqrt((a + b + apart) * (a + b - apart) * (apart + (a - b)) * (apart - (a - b)))
    hidden = 0
    for own, other in (a, b), (b, a):
        angle = 2 * np.arctan2(heron, (apart - other) * (apart + other) + own**2)
        hidden += own**2 * (angle - np.sin(angle)) / 2
    return 1 - hidden / (np.pi * a**2)


def sunlight(position, earth, sun, m2_per_kg, shadow=True):
    away = (position - sun) * LENGTH_KM
    km_s2 = 4.56e-9 * m2_per_kg * 149597870.7**2 * away / np.linalg.norm(away) ** 3
    for centre, radius_km in [(np.zeros(3), 1737.4), (earth, 6378.137)] * shadow:
        km_s2 = km_s2 * light(*discs(position, sun, centre, radius_km))
    return km_s2 * TIME_S**2 / LENGTH_KM


def real_field(last, degree=0, m2_per_kg=0.0, epoch_et=EPOCH_ET):
    """`independent.ephemeris` from time zero, with the Moon's field and sunlight."""
    points, nodes = ephemeris(0, last, epoch_et), np.linspace(0, last, int(last / 1e-3) + 2)
    both = np.stack([body(name, nodes, epoch_et) for name in ("EARTH", "SUN")], 1)
    bodies = CubicHermiteSpline(nodes, both[..., :3], both[..., 3:])
    matrices = spice_axes("MOON_PA_DE440", epoch_et + nodes * TIME_S)
    axes = CubicHermiteSpline(nodes, matrices[:, :3, :3], matrices[:, 3:, :3] * TIME_S)

    def rate(time, state):
        more = sunlight(state[:3], *bodies(time), m2_per_kg) if m2_per_kg else 0
        if degree:
            turn = axes(time)
            more = more + field(coefficients(degree), turn @ state[:3]) @ turn
        return points(time, state) + np.r_[0, 0, 0, more]

    return rate
