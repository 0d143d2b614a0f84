import math

import pytest

from fddc_jax.constants import Constants
from fddc_jax.errors import InputError
from fddc_jax.units import parse_quantity

LENGTH_KM, TIME_S = 384747.99201129237, 375699.8590849912


@pytest.mark.parametrize(
    ("text", "dimension", "expected"),
    [
        ("10000 km", "length", 1e4 / LENGTH_KM),
        ("-2.5E3m", "length", -2.5 / LENGTH_KM),
        ("1 AU", "length", 149597870.7 / LENGTH_KM),
        ("20 years", "time", 20 * 31557600 / TIME_S),
        ("90\N{NO-BREAK SPACE}min", "time", 5400 / TIME_S),
        ("\N{MINUS SIGN}45°", "angle", -math.pi / 4),
        (".25 rev", "angle", math.pi / 2),
        ("3600 km / h", "speed", TIME_S / LENGTH_KM),
        ("2 rad/day", "frequency", 2 * TIME_S / 86400),
        ("1e-6 Hz", "frequency", math.tau * 1e-6 * TIME_S),
    ],
)
def test_values(text, dimension, expected):
    assert parse_quantity(text, dimension) == pytest.approx(expected, rel=1e-14)


def test_other_constants():
    assert parse_quantity("192200 km", "length", Constants(length_km=384400)) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("20 deg", "unit of angle"),
        ("20 furlongs", "unknown unit"),
        ("20", "no unit"),
        ("1e999 km", "too large"),
        *((text, "not one number") for text in ("1,5 km", "10 000 km", "nan km", "km", "")),
    ],
)
def test_refusals(text, cause):
    with pytest.raises(InputError, match=f"{cause}.*10000 km"):
        parse_quantity(text, "length")
