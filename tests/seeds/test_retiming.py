import numpy as np
import pytest

from fddc_jax.constants import DAY, EARTH_MOON
from fddc_jax.errors import InputError
from fddc_jax.seeds.periodic import periodic_orbit
from fddc_jax.seeds.retiming import retimed

MU = EARTH_MOON.mu


def revolution(family, days, phase=0.0, count=32):
    orbit = periodic_orbit(family, period=days * DAY)
    return orbit.states((phase + np.arange(count) / count) * orbit.period)


@pytest.mark.parametrize(
    ("family", "days", "new_days", "phase"),
    [
        ("halo-l2-south", 6.5, 8, 0.0),
        ("halo-l2-south", 6.5, 14, 0.5),
        ("halo-l2-north", 14, 6.5, 0.3),
        ("dro", 5, 18, 0.8),
        ("lyapunov-l1", 13, 13, 0.1),
    ],
)
def test_a_rough_revolution_leads_to_the_familys_own_orbit(family, days, new_days, phase):
    states = revolution(family, days, phase)
    noise = np.random.default_rng(0).normal(size=states.shape)
    rough = states + 0.01 * states.std(axis=0) * noise
    orbit = retimed(MU, rough, days * DAY, new_days * DAY)
    expected = periodic_orbit(family, period=new_days * DAY)
    assert orbit.period == expected.period
    # The noise moves the phase a little, and the orbit not at all.
    np.testing.assert_allclose(orbit.states(-phase * orbit.period), expected.state, atol=5e-3)
    times = np.arange(512) * orbit.period / 512
    means = [found.states(times)[:, :3].mean(axis=0) for found in (orbit, expected)]
    np.testing.assert_allclose(*means, rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("new_days", "cause"),
    [(16, r"reaches 3\.4155.*turns back"), (5, r"reaches 1\.36\d.*Moon's surface")],
)
def test_a_period_beyond_the_family_is_refused_with_the_last_one(new_days, cause):
    with pytest.raises(InputError, match=cause):
        retimed(MU, revolution("halo-l2-south", 8), 8 * DAY, new_days * DAY)


def test_states_of_no_orbit_are_refused():
    with pytest.raises(InputError, match="No periodic orbit"):
        retimed(MU, np.full((32, 6), np.nan), 1.0, 2.0)
