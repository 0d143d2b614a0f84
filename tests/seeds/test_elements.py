import jax
import numpy as np
import pytest
import spiceypy

from fddc_jax import elements as el
from fddc_jax.constants import EARTH_MOON, KM
from fddc_jax.dynamics.cr3bp import CR3BP
from fddc_jax.dynamics.ephemeris import EphemerisModel
from fddc_jax.dynamics.osculating import from_elements, to_elements
from fddc_jax.elements import Elements
from fddc_jax.errors import InputError
from fddc_jax.kepler import coast

GM = EARTH_MOON.mu
COUNT = 200
to_states = jax.jit(jax.vmap(lambda row: el.elements_to_state(Elements(*row), GM)))
to_rows = jax.jit(jax.vmap(lambda state: jax.numpy.stack(el.state_to_elements(state, GM))))


def random_rows(seed):
    low, high = [0.01, 0.01, 0.01, 0, 0, 0], [0.1, 0.99, 3.13, *[2 * np.pi] * 3]
    rows = np.random.default_rng(seed).uniform(low, high, (COUNT, 6))
    rows[:20, 1], rows[:20, 5] = 0.99, np.geomspace(1e-6, 3, 20)  # where Kepler's equation is hard
    return rows


def conics(row, time=0.0):
    return spiceypy.conics([row[0] * (1 - row[1]), *row[1:], 0.0, GM], time)


def test_elements_agree_with_spice_both_ways():
    rows = random_rows(1)
    states = np.array([conics(row) for row in rows])
    np.testing.assert_allclose(to_states(rows), states, rtol=0, atol=1e-11)
    found = np.array([spiceypy.oscelt(state, 0.0, GM)[:6] for state in states])
    found[:, 0] /= 1 - found[:, 1]
    np.testing.assert_allclose(to_rows(states), found, rtol=0, atol=1e-11)


def test_coasting_agrees_with_spice():
    rows = random_rows(2)
    states = jax.jit(jax.vmap(lambda state: coast(state, GM, -0.7)))(to_states(rows))
    # Compared as elements: at a low perilune, rounding in the period alone moves the velocity.
    expected = to_rows(np.array([conics(row, -0.7) for row in rows]))
    np.testing.assert_allclose(to_rows(states), expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ((0.0, 1.0, 0.5, 0.25, 1.0), (0.0, 1.0, 0.5, 0.0, 1.25)),
        ((0.3, 0.0, 0.5, 0.25, 1.0), (0.3, 0.0, 0.0, 0.75, 1.0)),
        ((0.3, np.pi, 0.25, 0.75, 1.0), (0.3, np.pi, 0.0, 0.5, 1.0)),
        ((0.0, 0.0, 0.5, 0.25, 1.0), (0.0, 0.0, 0.0, 0.0, 1.75)),
        ((0.3, 1.0, 0.0, 0.0, 0.0), (0.3, 1.0, 0.0, 0.0, 0.0)),
    ],
)
def test_undefined_angles_follow_the_conventions(given, expected):
    states = to_states(np.tile([0.03, *given], (COUNT, 1)))
    np.testing.assert_allclose(to_rows(states)[0], [0.03, *expected], rtol=0, atol=1e-14)
    np.testing.assert_allclose(to_states(to_rows(states)), states, rtol=0, atol=1e-14)


def test_reverse_derivatives_are_finite_where_angles_are_undefined():
    gradient = jax.jit(jax.grad(lambda state: sum(el.state_to_elements(state, GM))))
    for i in (0.0, 1.0, np.pi):
        assert np.isfinite(gradient(conics([0.03, 0.0, i, 0.0, 0.0, 0.0]))).all()


@pytest.mark.parametrize(
    ("forth", "back", "i", "options"),
    [
        (el.to_nodal, el.from_nodal, 1.0, ()),
        (el.to_equinoctial, el.from_equinoctial, 0.0, ()),
        (el.to_equinoctial, el.from_equinoctial, np.pi, (True,)),
    ],
)
def test_nonsingular_sets_are_smooth_at_circular_orbits(forth, back, i, options):
    def round_trip(state):
        result = back(forth(state, GM, *options), GM, *options)
        return result, result

    derivative = jax.jit(jax.jacfwd(round_trip, has_aux=True))
    for row in ([0.03, 0.0, i, 0.3, 0.2, 0.1], [0.05, 0.6, 2.0, 4.0, 5.0, 3.0]):
        jacobian, state = derivative(conics(row))
        np.testing.assert_allclose(state, conics(row), rtol=0, atol=1e-14)
        np.testing.assert_allclose(jacobian, np.eye(6), rtol=0, atol=1e-12)


def test_nonsingular_sets_hold_what_they_say():
    a, e, i, raan, argp, anomaly = row = [0.05, 0.6, 0.7, 0.4, 0.5, 0.3]
    nodal, equinoctial = jax.jit(lambda x: (el.to_nodal(x, GM), el.to_equinoctial(x, GM)))(
        conics(row)
    )
    expected = [np.log(a), e * np.cos(argp), e * np.sin(argp), i, raan, argp + anomaly]
    np.testing.assert_allclose(nodal, expected, atol=1e-13)
    shape, tilt = e * np.exp(1j * (raan + argp)), np.tan(i / 2) * np.exp(1j * raan)
    expected = [np.log(a), shape.real, shape.imag, tilt.real, tilt.imag, raan + argp + anomaly]
    np.testing.assert_allclose(equinoctial, expected, atol=1e-13)


def test_second_derivatives_match_differences_at_zero_eccentricity():
    vector, direction = np.array([-3.5, 0, 0, 1, 2, 3]), np.array([1, 2, -1, 0.5, 0.3, -2])

    def slope(step):
        return jax.jvp(lambda s: el.from_nodal(vector + s * direction, GM), (step,), (1.0,))[1]

    both = jax.jit(lambda step: jax.jvp(slope, (step,), (1.0,)))
    np.testing.assert_allclose(both(0.0)[1], (both(1e-6)[0] - both(-1e-6)[0]) / 2e-6, atol=1e-7)


def test_a_whole_trajectory_converts_both_ways():
    model, times = CR3BP(), np.linspace(0, 5, 7)
    elements = Elements(10000 * KM, 0.4, 0.8, 1.0, 2.0, times + 0.1)
    found = to_elements(model, from_elements(model, elements, times), times)
    np.testing.assert_allclose(found, np.broadcast_arrays(*elements), atol=1e-12)


@pytest.mark.parametrize(
    ("elements", "cause"),
    [
        (Elements(0.03, 1.0, 1.0), "e is 1"),
        (Elements(0.03, [0.1, -0.2], 1.0), "e at index 1 is -0.2"),
        (Elements(0.03, 0.9, 1.0), "under the surface"),
        (Elements(10000, 0.1, 1.0), "a is 10000"),
        (Elements(0.03, 0.1, 45), "radians"),
        (Elements(0.03, 0.1, 1.0, np.nan), "raan is nan"),
        ("elfo", "Give Elements"),
    ],
)
def test_bad_elements_are_refused(elements, cause):
    with pytest.raises(InputError, match=cause):
        from_elements(CR3BP(), elements)


def test_an_unbound_state_is_refused():
    states = np.tile([1.02, 0, 0, 0, 0.5, 0], (7, 1))
    states[3, 4] = 2.0
    with pytest.raises(InputError, match="index 3 is not on an ellipse"):
        to_elements(CR3BP(), states, np.zeros(7))


def test_elements_give_the_papers_inertial_states():
    model = EphemerisModel("2024-09-23T00:00:00 TDB", span=1.0)
    raan, anomaly = np.radians([[0, 120, 240], [180, 300, 60]])
    elements = Elements(10000 * KM, 0.4082, np.pi / 4, raan, np.pi / 2, anomaly)
    paper = [
        [2.3681e-2, 3.9275e-3, -2.7631e-2, 0.16878, 0.36168, 0.19606],
        [-2.4116e-2, 4.3168e-3, -3.4412e-3, 0.14913, -0.67205, 0.20540],
        [-1.8681e-2, 1.5963e-2, 2.8722e-3, -0.45236, 0.022267, -0.55763],
    ]
    np.testing.assert_allclose(from_elements(model, elements), paper, rtol=0, atol=5e-5)
