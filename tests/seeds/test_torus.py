import numpy as np
import pytest

from fddc_jax.errors import InputError
from fddc_jax.seeds.periodic import periodic_orbit
from fddc_jax.seeds.torus import invariant_torus


@pytest.fixture(scope="module")
def nrho():
    return periodic_orbit("halo-l2-south", resonance="9:2")


@pytest.fixture(scope="module")
def dro():
    return periodic_orbit("dro", period=2 * np.pi / 8.663312798369873)


def measured_peak(torus, phase):
    """A exp(i phase) at the torus's peak frequency, through a window with very low side lobes."""
    times = np.linspace(0, 100 * torus.orbit.period, 2**13, endpoint=False)
    signal = torus.states(times, phase)[:, "xyz".index(torus.signal)]
    window = np.sin(np.pi * times / (100 * torus.orbit.period)) ** 8
    wave = np.exp(-1j * torus.peak_frequency * times)
    return 2 * np.average((signal - np.average(signal, weights=window)) * wave, weights=window)


def test_the_dro_torus_is_the_papers_corrected_quasi_dro(dro):
    torus = invariant_torus(dro, 0.01)
    paper = [0.935182071235081, -0.013296687505060, 0, -0.071999754120518, 0.542602051432254, 0]
    np.testing.assert_allclose(torus.states(0.0, np.pi / 4), paper, rtol=0, atol=1e-7)
    assert torus.frequencies == pytest.approx([8.663312798369873, 1.025840351634718], abs=1e-8)


@pytest.mark.parametrize("amplitude", [1e-8, 3e-4, 5e-3])
def test_scipy_stays_on_the_nrho_torus_decades_on(nrho, amplitude, scipy_flight):
    torus = invariant_torus(nrho, amplitude)
    times = np.arange(10) * nrho.period / 3
    states = torus.states(1100 * nrho.period + times, phase=2.0)
    np.testing.assert_allclose(scipy_flight(nrho.mu, states[0], times), states, rtol=0, atol=1e-8)
    assert torus.invariance_error < 1e-10
    assert amplitude / 2 < np.abs(torus.states(0.0) - nrho.state).max() < 10 * amplitude


def test_the_peak_has_the_amplitude_and_phase_asked_for(nrho):
    assert measured_peak(invariant_torus(nrho, 3e-4), 2.0) == pytest.approx(3e-4 * np.exp(2j), 1e-4)


def test_an_out_of_plane_mode_is_sized_by_its_largest_peak_in_z(dro):
    torus = invariant_torus(dro, 2e-3, mode=2)
    assert torus.signal == "z"
    assert measured_peak(torus, 1.0) == pytest.approx(2e-3 * np.exp(1j), 1e-6)
    assert np.abs(torus.states(np.linspace(0, 10, 128))[:, 2]).max() == pytest.approx(2e-3, 0.1)


def test_impossible_tori_are_refused(nrho):
    with pytest.raises(InputError, match="no centre mode"):
        invariant_torus(periodic_orbit("lyapunov-l1", period=3.2), 1e-4)
    with pytest.raises(InputError, match="one centre mode"):
        invariant_torus(nrho, 1e-4, mode=2)
    with pytest.raises(InputError, match="amplitude is 0"):
        invariant_torus(nrho, 0)
    with pytest.raises(InputError, match="The largest had amplitude"):
        invariant_torus(nrho, 1.0)
