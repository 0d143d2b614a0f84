"""Complex signals, and columns with shared frequencies."""

import jax
import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from fddc_jax.spectrum.analysis import analyze_once

TIME = 2 * np.pi * np.arange(1001) / 1001


def peaks_of(signal, method):
    """Unoptimised, as these shapes are compiled for few calls."""
    return jax.device_get(analyze_once(signal, 2 * np.pi / len(signal), 4, method))


def phasors(peaks):
    return peaks.amplitude * np.exp(1j * peaks.phase)


@pytest.mark.parametrize(
    "frequencies",
    [(100.3, -100.3, -250.1), (-0.7, 200.2, -60.0), (500.2, -300.0, 2.4), (-500.4, 40.0, -5.5)],
    ids=["both senses", "slow", "Nyquist", "past Nyquist"],
)
def test_a_complex_signal_has_signed_frequencies(method, frequencies):
    truth = np.array([1, 0.5j, -0.1 + 0.1j])
    peaks = peaks_of(2 - 3j + np.exp(1j * np.outer(TIME, frequencies)) @ truth, method)
    np.testing.assert_allclose(peaks.frequency[:3], frequencies, atol=1e-6, rtol=0)
    np.testing.assert_allclose(phasors(peaks)[:3], truth, atol=1e-6)
    assert peaks.mean == pytest.approx(2 - 3j, abs=1e-6) and peaks.drift == 0
    assert peaks.noise.tolist() == [False, False, False, True]


def test_complex_errors_are_honest_with_a_drift_and_across_zero(method):
    random, ratios = np.random.default_rng(0), []
    for _ in range(60):
        frequencies = random.uniform([4, -12, -500], [12, -4, 500])
        truth = np.array([1, 0.3, 0.1]) * np.exp(1j * random.uniform(-3, 3, 3))
        signal = np.exp(1j * np.outer(TIME, frequencies)) @ truth + (1 - 2j) * TIME
        peaks = peaks_of(signal + random.normal(size=(1001, 2)) @ [1e-3, 1e-3j], method)
        assert peaks.drift == pytest.approx(1 - 2j, abs=1e-2)
        ratios.append(np.abs(peaks.frequency[:3] - frequencies) / peaks.frequency_error[:3])
        ratios.append(np.abs(peaks.amplitude[:3] - abs(truth)) / peaks.amplitude_error[:3])
    assert np.mean(np.array(ratios) <= 1) > 0.98 and 0.1 < np.max(ratios) < 3


def test_a_long_complex_signal_is_subtracted_at_both_ends_of_its_spectrum():
    time = 2 * np.pi * np.arange(5120) / 5120
    frequencies, truth = np.array([1.4, -900.3, 2000.6]), np.array([1, 1e-5, 1e-6j])
    peaks = peaks_of(np.exp(1j * np.outer(time, frequencies)) @ truth, "naff")
    np.testing.assert_allclose(peaks.frequency[:3], frequencies, atol=1e-8, rtol=0)
    assert peaks.amplitude[3] < 1e-12


def test_columns_share_their_frequencies(method):
    frequencies = np.array([100.3, 6.2, 330.9])
    truth = np.array([[1, 1j, 0], [0, 0.3 - 0.2j, 0], [-0.01, 0.02j, 0]])
    signal = (np.exp(1j * np.outer(TIME, frequencies)) @ truth).real + np.array([1, 2, 3])
    signal[:, 0] += 0.5 * (TIME - np.pi)
    peaks = peaks_of(signal, method)
    np.testing.assert_allclose(peaks.frequency[:3], frequencies, atol=1e-8, rtol=0)
    np.testing.assert_allclose(phasors(peaks)[:3], truth, atol=1e-8)
    np.testing.assert_allclose([peaks.mean, peaks.drift], [[1, 2, 3], [0.5, 0, 0]], atol=1e-8)
    assert (np.abs(peaks.amplitude[:3] - abs(truth)) <= peaks.amplitude_error[:3]).all()
    assert peaks.noise.tolist() == [False, False, False, True]
    assert (peaks.phase_error[:3, 2] == np.pi).all() and "amplitude[2]" in repr(peaks)


def test_a_shared_frequency_maximises_the_columns_total_power():
    noise = np.random.default_rng(1).normal(size=(1001, 3))
    signal = np.cos(100.3 * TIME[:, None] + [0, 1, 2]) * [1, 0.7, 0.2] + 0.3 * noise
    window = np.sin(TIME / 2) ** 4

    def deficit(shift):
        waves = window * np.exp(1j * (100.3 + shift) * TIME)
        return -np.sum(np.abs(waves @ (signal - window @ signal / window.sum())) ** 2)

    expected = 100.3 + minimize_scalar(deficit, (-0.2, 0.2)).x
    assert peaks_of(signal, "naff").frequency[0] == pytest.approx(expected, abs=1e-7)
    assert abs(expected - 100.3) > 1e-3


def test_derivatives_of_complex_columns():
    def measured(inputs):
        frequency, size = inputs
        waves = jax.numpy.exp(1j * TIME[:64, None] * 1001 / 64 * frequency) * np.array([1, 2j])
        peaks = analyze_once(size * waves + 1j, 2 * np.pi / 64, 1, "naff")
        return jax.numpy.r_[peaks.frequency, peaks.amplitude[0], peaks.phase[0], peaks.mean.imag]

    expected = np.zeros((7, 2))
    expected[0, 0], expected[1:3, 1] = 1, [1, 2]
    slopes = jax.jit(jax.jacrev(measured), compiler_options={"xla_backend_optimization_level": 0})
    np.testing.assert_allclose(slopes(np.array([-5.3, 1.5])), expected, atol=1e-10)
