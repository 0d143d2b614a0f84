"""The families beyond the DROs and the L1 and L2 Lyapunovs and halos."""

import numpy as np
import pytest

from fddc_jax.constants import DAY, EARTH_MOON, KM, Constants
from fddc_jax.errors import InputError
from fddc_jax.seeds.families import trace_family
from fddc_jax.seeds.periodic import periodic_orbit

JPL_MU = 0.01215058560962404

# Rows of JPL's Three-Body Periodic Orbits catalog (ssd.jpl.nasa.gov/tools/periodic_orbits.html):
# a state, the share of the period at which our orbit has it, the Jacobi constant, the period and
# the stability index. Each southern or L5 row is the mirror image of the catalog's.
CATALOG = {
    "dpo": ([1.0616414962690652, 0, 0, 0, 0.3593411223676363, 0], 0,
            3.16720292018424, 1.6319376845860112, 2.08489036610445),
    "low-prograde-east": ([1.1308230572268316, 0, 0, 0, 0.10050997282930656, 0], 0,
                          3.16718839057965, 3.0894836539086064, 9.42974634549436),
    "low-prograde-west": ([1.0010674187450896, 0, 0, 0, 1.2673480234207364, 0], 0.5,
                          3.18437986085806, 2.147746063917201, 1.30694543745539),
    "lyapunov-l3": ([-1.4021829810745974, 0, 0, 0, 0.748625035425768, 0], 0,
                    2.83717832315424, 6.224497102977579, 1.5887013197239),
    "vertical-l1": ([0.8624934995024391, 0, 0, 0, 0.09089473256408753, -0.4438853284013862], 0.5,
                    2.99131672773944, 4.070320519112974, 253.235255168787),
    "vertical-l2": ([1.0607399745601631, 0, 0, 0, -2.1039138758904623, 0.009601325266224288], 0,
                    -1.12651107669013, 6.2975749155948115, 1.00178223649845),
    "vertical-l3": ([-0.635361317566043, 0, 0.7742248382725411, 0, -0.3687379607035403, 0], 0.25,
                    2.26907517786426, 6.251067887260139, 1.53400454535015),
    "axial-l1-north": ([0.8398329785911215, 0, 0, 0, 0.20245996918967454, 0.39126330130476417], 0,
                       2.99436136543955, 4.054635504566911, 249.271016633407),
    "axial-l2-south": ([1.1838163224882268, 0, 0, 0, -0.3647987408167635, -0.23515201579608452], 0,
                       2.98902080342513, 4.365672331369054, 149.735832808175),
    "axial-l3-north": ([-1.6579147267015621, 0, 0, 0, 1.725507904038665, 0.4456067631182588], 0,
                       0.782398335438172, 6.264690121216063, 1.1600436352294),
    "butterfly-north": ([0.9109267263138904, 0, 0.14887118424988557, 0, -0.028178540801173175, 0],
                        0.5, 3.0870499927045, 3.3574972193599333, 12.468864605264),
    "short-period-l4": ([0.487849413449431, 1.274400871200107, 0,
                         0.6121166124495786, -0.28971883583429275, 0], None,
                        2.86441597841416, 6.499985209886585, 1.0),
    "long-period-l5": ([0.487849413449431, -0.6536358704415008, 0,
                        0.282630965779465, 0.13949151380182123, 0], None,
                       2.99619235587325, 25.104703105093733, 6.67128715122179),
}  # fmt: skip


def time_nearest(orbit, state):
    times = np.linspace(0, orbit.period, 128)
    time = times[np.argmin(np.linalg.norm(orbit.states(times) - state, axis=1))]
    for _ in range(5):
        here = orbit.states(time)
        time += (state - here)[:3] @ here[3:] / (here[3:] @ here[3:])
    return time


def periods_of(family):
    return [member.period for member in trace_family(family, JPL_MU, EARTH_MOON).members]


@pytest.mark.parametrize("family", CATALOG)
def test_orbits_match_the_jpl_catalog(family):
    state, share, jacobi, period, index = CATALOG[family]
    orbit = periodic_orbit(family, period=period, mu=JPL_MU)
    time = time_nearest(orbit, state) if share is None else share * period
    np.testing.assert_allclose(orbit.states(time), state, rtol=0, atol=1e-9)
    assert orbit.jacobi == pytest.approx(jacobi, abs=1e-9)
    assert orbit.stability_index == pytest.approx(index, rel=1e-5)  # noisy from perilune


@pytest.mark.parametrize(
    ("family", "end", "period"),
    [
        ("dpo", min, 1.341469751376701),
        ("low-prograde-east", min, 1.341469751376701),
        ("halo-l3", max, 6.239147109296424),
        ("vertical-l2", max, 6.297575547612384),
        ("vertical-l3", max, 6.971633013569876),
        ("vertical-l4", max, 6.3110768063112905),
        ("axial-l1", max, 4.065181732293027),
        ("axial-l2", min, 4.310509145566396),
        ("axial-l2", max, 4.4221730146435165),
        ("butterfly", min, 2.7486551970631994),
        ("resonant-3-1", max, 6.538274659323235),
    ],
)
def test_families_end_or_turn_at_the_catalogs_extreme_periods(family, end, period):
    assert end(periods_of(family)) == pytest.approx(period, abs=1e-6)


@pytest.mark.parametrize(
    ("family", "x", "vy", "period"),
    [
        ("resonant-2-1", 0.4485378415692721, 1.185506250841159, 6.09412703751587),
        ("resonant-3-1", 0.8137553067908899, -0.2540548036743875, 6.454444248544365),
        ("resonant-3-1-stable", -0.8081272737956029, 0.1389495551262821, 6.267093371035164),
    ],
)
def test_resonant_orbits_match_published_ones(family, x, vy, period):
    """From github.com/BinBraik/cislunar_orbital_network, at a Jacobi constant of 3.1294."""
    orbit = periodic_orbit(family, period=period, mu=0.0121505842705716)
    np.testing.assert_allclose(orbit.state, [x, 0, 0, 0, vy, 0], rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("family", "period"),
    [
        ("low-prograde-west", 2.0),
        ("low-prograde-east", 2.0),
        ("axial-l2-north", 4.2),
        ("butterfly-south", 3.0),
        ("halo-l3-south", 6.28315),
        ("resonant-3-1-stable", 6.28317),
    ],
)
def test_sun_earth_orbits_close_under_scipy(family, period, scipy_flight):
    orbit = periodic_orbit(family, period=period, system="sun-earth")
    half, whole = scipy_flight(orbit.mu, orbit.state, [period / 2, period])
    np.testing.assert_allclose(whole, orbit.state, rtol=0, atol=1e-9)
    assert np.abs(half - orbit.state).max() > 1e-4  # so not a shorter orbit flown twice
    assert (orbit.state[2] < 0) == ("south" in family)


def test_the_low_prograde_families_stay_apart_where_they_nearly_cross():
    sun_earth = Constants(system="sun-earth")
    west = trace_family("low-prograde-west", sun_earth.mu, sun_earth)
    assert west.beginning == "at the Earth's surface"
    assert west.members[0].period < 0.002  # an hour and a half


@pytest.mark.parametrize(("family", "period"), [("vertical-l5", 6.29), ("short-period-l5", 6.5)])
def test_l5_orbits_close_and_start_at_apolune(family, period, scipy_flight):
    orbit = periodic_orbit(family, period=period, mu=JPL_MU)
    flown = scipy_flight(JPL_MU, orbit.state, np.linspace(0, period, 65))
    np.testing.assert_allclose(flown[-1], orbit.state, rtol=0, atol=1e-10)
    ranges = np.linalg.norm(flown[:, :3] - [1 - JPL_MU, 0, 0], axis=1)
    assert ranges.max() - ranges[0] < 1e-9 and flown[:, 1].mean() < -0.1


def test_a_family_ends_at_a_surface_that_it_meets_off_the_axis(scipy_flight):
    period = max(periods_of("low-prograde-east")) - 1e-8
    orbit = periodic_orbit("low-prograde-east", period=period, mu=JPL_MU)
    flown = scipy_flight(JPL_MU, orbit.state, np.linspace(0, period / 2, 50000), 1e-11)
    ranges = np.linalg.norm(flown[:, :3] - [1 - JPL_MU, 0, 0], axis=1)
    assert ranges.min() / KM == pytest.approx(1737.4, abs=0.1)


@pytest.mark.parametrize("days", [3, 13, 20, 27])
def test_dros_last_from_days_to_nearly_a_month(days, scipy_flight):
    orbit = periodic_orbit("dro", period=days * DAY)
    end = scipy_flight(orbit.mu, orbit.state, [orbit.period])[0]
    np.testing.assert_allclose(end, orbit.state, rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    ("family", "options", "cause"),
    [
        ("vertical", {}, "Choose from dro, .*vertical-l5.*resonant-3-1-stable"),
        ("lissajous-l2", {}, "lissajous_orbit"),
        ("axial-l1-south", {"mu": JPL_MU}, r"between 3\.949\d+ and 4\.065.*meets another family"),
        ("short-period-l4", {"mu": 0.04}, r"only below 0\.038521"),
    ],
)
def test_what_does_not_exist_is_refused(family, options, cause):
    with pytest.raises(InputError, match=cause):
        periodic_orbit(family, period=3.0, **options)
