"""Stroboscopic maps against the paper (arXiv:2504.12470), and against a torus found by GMOS."""

import jax
import numpy as np
import pytest

import fddc_jax as fddc

MODEL = fddc.CR3BP()
QUASI_DRO = np.array(
    [0.935182071235081, -0.013296687505060, 0, -0.071999754120518, 0.542602051432254, 0]
)
C, Q = 8.663312798369873, 1.025840351634718
RETURNS = 4096


@pytest.fixture(scope="module")
def strobe():
    return fddc.stroboscopic_map(MODEL, QUASI_DRO, C, returns=RETURNS)


def test_a_torus_maps_to_a_closed_curve_that_turns_by_the_rotation_number(strobe):
    rotation = 2 * np.pi * Q / C
    peaks = fddc.analyze(strobe.signal("x"), strobe.period)
    assert peaks.frequency[0] * strobe.period == pytest.approx(rotation, abs=1e-7)

    # On a closed curve, the state is a smooth periodic function of one angle.
    angles = np.outer(np.arange(RETURNS) * peaks.frequency[0] * strobe.period, np.arange(12))
    basis, states = np.hstack([np.cos(angles), np.sin(angles)]), np.asarray(strobe.states)
    misfit = states - basis @ np.linalg.lstsq(basis, states)[0]
    assert np.abs(misfit).max() < 1e-4 * np.ptp(states[:, 0])


def test_the_map_of_the_papers_frozen_orbit_shows_its_long_frequency():
    elements = fddc.Elements(10000 * fddc.KM, 0.4082, np.pi / 4, 0, np.pi / 2, np.pi)
    state = fddc.from_elements(MODEL, elements)
    sampling = fddc.Sampling(5 * fddc.YEAR, RETURNS)
    revolution = fddc.analyze(fddc.propagate(MODEL, state, sampling).signal("z"), sampling.step)
    strobe = fddc.stroboscopic_map(MODEL, state, revolution.frequency[0], returns=RETURNS)
    peaks = fddc.analyze(strobe.signal("z"), strobe.period)
    assert peaks.frequency[0] == pytest.approx(0.057, abs=1e-3)


def test_patchpoints_give_the_map_of_the_flight_through_them(strobe):
    sampling = fddc.Sampling(2 * fddc.YEAR, RETURNS)
    flight = fddc.propagate(MODEL, QUASI_DRO, sampling)
    points = fddc.Patchpoints(flight.times[::64], flight.states[::64])
    patched = fddc.stroboscopic_map(MODEL, points, C)
    count = int(points.times[-1] / strobe.period)
    np.testing.assert_allclose(patched.states, strobe.states[:count], rtol=0, atol=1e-8)
    with pytest.raises(fddc.InputError, match="past the patchpoints' end"):
        fddc.stroboscopic_map(MODEL, points, C, span=3 * fddc.YEAR)


def test_a_span_holds_whole_periods_whatever_the_rounding():
    for frequency in np.random.default_rng(1).uniform(20, 90, 8):
        span = RETURNS * 2 * np.pi / frequency
        assert len(fddc.stroboscopic_map(MODEL, QUASI_DRO, frequency, span=span).times) == RETURNS


def test_the_derivative_by_state_and_frequency_matches_finite_differences():
    def tenth_return(change):
        state = QUASI_DRO + change * np.array([0.01, 0, 0, 0.02, 0, 0])
        return fddc.stroboscopic_map(MODEL, state, C + change, returns=RETURNS).states[10]

    difference = (tenth_return(1e-7) - tenth_return(-1e-7)) / 2e-7
    np.testing.assert_allclose(jax.jacfwd(tenth_return)(0.0), difference, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(
    ("frequency", "size", "message"),
    [
        (C, {}, "either returns"),
        (C, {"returns": 8, "span": 8.0}, "either returns"),
        (C, {"returns": 8.5}, "8.5 returns"),
        (C, {"span": 0.5}, "0 returns"),
        (C, {"span": "1 yr"}, "span is '1 yr'"),
        (0, {"returns": 8}, "frequency is 0"),
        (np.nan, {"returns": 8}, "frequency is nan"),
        ("C", {"returns": 8}, "no mode 'C'"),
    ],
)
def test_a_bad_request_is_refused(frequency, size, message):
    with pytest.raises(fddc.InputError, match=message):
        fddc.stroboscopic_map(MODEL, QUASI_DRO, frequency, **size)
