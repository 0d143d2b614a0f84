import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from fddc_jax.constants import EARTH_MOON, KM
from fddc_jax.dynamics.averaged import AveragedModel
from fddc_jax.dynamics.cr3bp import CR3BP
from fddc_jax.dynamics.osculating import from_elements, to_elements
from fddc_jax.elements import Elements
from fddc_jax.errors import DesignWarning, InputError
from fddc_jax.propagation.sampling import Sampling
from fddc_jax.propagation.trajectory import propagate
from fddc_jax.seeds.frozen import averaged_frequencies, frozen_orbit

MU = EARTH_MOON.mu
A = 10000 * KM
SAMPLING = Sampling(span=200.0, samples=512)
SWINGING = [
    Elements(A, 0.3, 0.85, 1.0, 1.3, 2.0),  # argp librates
    Elements(A, 0.2, 0.9, 4.0, 0.2, 0.5),  # argp circulates
    Elements(0.02, 0.5, 2.8, 2.0, 3.0, 1.0),  # retrograde
]


def element_rates(_, elements):
    """Those of arXiv:2504.12470, and for the mean anomaly Broucke's (2003), tide included."""
    a, e, i, _, argp, _ = elements
    n, root, cos2 = np.sqrt(MU / a**3), np.sqrt(1 - e**2), np.cos(2 * argp)
    k, sin2 = (1 - MU) / n, np.sin(2 * argp)
    apse = 3 + 2 * e**2 + 5 * np.cos(2 * i) + 5 * (1 - 2 * e**2 - np.cos(2 * i)) * cos2
    lag = (3 * e**2 + 7) * (3 * np.cos(i) ** 2 - 1) + 15 * (1 + e**2) * np.sin(i) ** 2 * cos2
    return [
        0.0,
        15 / 8 * k * e * root * np.sin(i) ** 2 * sin2,
        -15 / 16 * k * e**2 / root * np.sin(2 * i) * sin2,
        3 / 8 * k / root * (5 * e**2 * cos2 - 3 * e**2 - 2) * np.cos(i),
        3 / 16 * k / root * apse,
        n - k / 8 * lag,
    ]


def scipy_elements(elements, span, **options):
    return solve_ivp(
        element_rates, (0, span), elements, "DOP853", rtol=1e-13, atol=1e-13, **options
    )


def flown_elements(elements):
    model = AveragedModel()
    trajectory = propagate(model, from_elements(model, elements), SAMPLING)
    return np.asarray(trajectory.times), to_elements(model, trajectory.states, trajectory.times)


def assert_same_angles(found, expected, tolerance):
    assert np.abs(np.angle(np.exp(1j * (np.asarray(found) - expected)))).max() < tolerance


@pytest.mark.parametrize("elements", SWINGING)
def test_the_model_follows_the_element_equations(elements):
    times, found = flown_elements(elements)
    assert_same_angles(found, scipy_elements(elements, times[-1], t_eval=times).y, 1e-8)


@pytest.mark.parametrize("i", [0.0, np.pi])
def test_circular_equatorial_orbits_are_not_singular(i):
    times, found = flown_elements(Elements(A, 0.0, i))
    n = np.sqrt(MU / A**3)
    assert np.max(found.e) < 1e-11
    assert_same_angles(found.argp + found.mean_anomaly, (n - (1 - MU) / n) * times, 1e-8)


def test_the_model_tracks_the_full_cr3bp(scipy_flight):
    elements = SWINGING[0]._replace(a=5000 * KM)
    times = np.arange(SAMPLING.samples) * 4 * np.pi / SAMPLING.samples
    states = scipy_flight(MU, np.asarray(from_elements(CR3BP(), elements)), times, 1e-9)
    full = np.array(to_elements(CR3BP(), states, times))[1:5]
    # Means over the first month and over the second, in which the fortnightly terms cancel.
    first, second = full[:, :256].mean(axis=1), full[:, 256:].mean(axis=1)
    times, mean = flown_elements(Elements(elements.a, *first))
    expected = [np.interp(2 * np.pi, times, history) for history in mean[1:5]]
    np.testing.assert_allclose((second - first)[:3], (expected - first)[:3], rtol=0.01)
    # The model is first order in the tide, so it lacks Clairaut's second-order apsidal motion.
    clairaut = 2 * np.pi * 225 / 32 * elements.a**3 / MU
    assert 0 < second[3] - expected[3] < clairaut


def test_a_swing_into_the_moon_is_noticed():
    with pytest.warns(DesignWarning, match="below the Moon's surface"):
        flown_elements(Elements(A, 0.1, 1.4, 0.0, 1.0))


def test_a_frozen_orbit_stays_frozen():
    elfo = frozen_orbit(A, np.pi / 4)
    assert elfo.e == pytest.approx(0.4082, abs=5e-5)
    _, found = flown_elements(elfo)
    assert max(np.ptp(found.e), np.ptp(found.i), np.ptp(found.argp)) < 1e-10
    assert averaged_frequencies(elfo) == pytest.approx((26.3, 1.03, 0.063), rel=0.01)


@pytest.mark.parametrize("elements", [*SWINGING, Elements(A, 0.4083, np.pi / 4, 0, np.pi / 2)])
def test_frequencies_are_the_mean_rates_over_a_swing(elements):
    def turning(time, elements):
        return np.sin(2 * elements[4])

    turning.direction = 1
    flight = scipy_elements(elements, 400.0, events=turning)
    period = np.diff(flight.t_events[0])[-1]
    rates = np.diff(flight.y_events[0], axis=0)[-1] / period
    expected = (rates[4] + rates[5], 1 - rates[3], 2 * np.pi / period)
    assert averaged_frequencies(elements) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("i", [0.0, 1e-4, np.pi])
def test_frequencies_of_circular_equatorial_orbits(i):
    n = np.sqrt(MU / A**3)
    k = (1 - MU) / n
    expected = (n - k / 4, 1 + 0.75 * k * np.cos(i), 3 * k)
    assert averaged_frequencies(Elements(A, 0.0, i)) == pytest.approx(expected, rel=1e-7)


def test_frequencies_are_differentiable_along_the_frozen_family():
    def frequencies(x):
        return jax.numpy.stack(averaged_frequencies(frozen_orbit(x[0], x[1])))

    x = np.array([A, 0.8])
    differences = [(frequencies(x + d) - frequencies(x - d)) / 2e-7 for d in 1e-7 * np.eye(2)]
    jacobian = jax.jit(jax.jacrev(frequencies))(x)
    np.testing.assert_allclose(jacobian.T, differences, rtol=1e-5)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((A, 0.5), "between 39.24 and 140.76"),
        ((A, [0.8, 2.9]), "i at index 1"),
        ((A, 1.3), "under the surface"),
        ((A, np.pi / 2), "under the surface"),
        ((A, 0.8, 0.0, 0.0), "argp = 0 deg"),
        ((A, 45), "radians"),
    ],
)
def test_elements_with_no_frozen_orbit_are_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        frozen_orbit(*arguments)
