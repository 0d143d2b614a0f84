"""Each method meets the equations of arXiv:2504.12470, section 3, evaluated by plain sums."""

import jax
import numpy as np
import pytest
from scipy.optimize import brentq

from fddc_jax import analyze
from fddc_jax.spectrum.fitting import components, held_phasors, locate
from fddc_jax.spectrum.refiners import REFINERS
from fddc_jax.spectrum.response import turn
from fddc_jax.spectrum.transform import Transform
from fddc_jax.spectrum.window import Window

TIME = 2 * np.pi * np.arange(1001) / 1001
WEIGHT = 2 * 2 / 3 * (1 - np.cos(TIME)) ** 2 / 1001
CROWDED = (100.3, 1.0, 1.0), (104.9, 0.5, 2.0), (60.1, 0.2, -1.0), (300.7, 0.1, 0.3)


def waves(frequency):
    return np.stack([np.cos(frequency * TIME), np.sin(frequency * TIME)])


def fit(signal, window, capacity, refiner, floor=0.0):
    located = locate(Transform.of(signal, window), capacity, refiner, floor)
    return components(signal, window, located, refiner), located


def extract(signal, capacity, floor=0.0):
    window = Window.of(len(signal))
    return fit(window.pad(signal), window, capacity, REFINERS["naff"], floor)[0]


def papers_naff(signal, count):
    residual = signal - WEIGHT @ signal / 2
    for _ in range(count):

        def ascent(frequency, residual=residual):
            cos, sin = waves(frequency) * WEIGHT * residual
            return sin.sum() * (cos @ TIME) - cos.sum() * (sin @ TIME)

        top = np.argmax(np.abs(np.fft.rfft(WEIGHT * residual)))
        frequency = brentq(ascent, top - 1, top + 1, xtol=1e-14)
        basis = waves(frequency) * [[1], [-1]]
        phasor = np.linalg.solve(basis * WEIGHT @ basis.T, basis * WEIGHT @ residual)
        residual = residual - phasor @ basis
        yield frequency, np.hypot(*phasor), np.arctan2(phasor[1], phasor[0])


def test_naff_is_the_papers_with_its_bias(tones):
    signal = tones(*CROWDED)
    peaks = analyze(signal, TIME[1])
    found = np.transpose([peaks.frequency, peaks.amplitude, peaks.phase])[:4]
    np.testing.assert_allclose(found, list(papers_naff(signal, 4)), atol=1e-12, rtol=0)
    assert abs(found[0, 0] - 100.3) > 1e-5


def test_collocation_matches_the_transform_at_its_bins(tones):
    signal = tones(*CROWDED) + 1e-3 * np.random.default_rng(0).normal(size=1001)
    components, rules, *_ = jax.device_get(analyze(signal, TIME[1], 5, "collocation")._extraction)
    model = components.mean + sum(
        (phasor * [1, -1]) @ waves(frequency)
        for frequency, phasor in zip(components.frequency, components.phasor, strict=True)
    )
    misfit, spectrum = np.fft.rfft(WEIGHT * (signal - model)), np.fft.rfft(WEIGHT * signal)
    assert rules.collocated.all()
    assert abs(misfit[0]) < 1e-13
    for (main, beside), row in zip(rules.bins, rules.row, strict=True):
        parts = np.abs([misfit[beside].real, misfit[beside].imag])
        assert max(abs(misfit[main]), parts[row]) < 1e-13 < parts[1 - row]
    for (frequency, _, phase), (main, beside), row in zip(
        CROWDED, rules.bins, rules.row, strict=False
    ):
        assert main == round(frequency)
        assert abs(spectrum[beside]) == max(abs(spectrum[[main - 1, main + 1]]))
        # The determinant of a row is proportional to that part of the phasor at mid-span.
        middle = phase + np.pi * frequency
        assert row == (abs(np.sin(middle)) > abs(np.cos(middle)))


def test_a_floor_passes_over_a_peak_and_ends_the_search(tones):
    floor = np.full(Window.of(1001).bins.size, 0.15)
    floor[90:115] = 2.0
    components = extract(tones(*CROWDED), 4, floor)
    assert components.found.tolist() == [True, False, False, False]
    assert components.frequency[0] == pytest.approx(60.1, abs=1e-6)
    assert not components.frequency[1:].any() and not components.phasor[1:].any()


def test_phasor_at_a_held_frequency(tones):
    signal = tones(*CROWDED)
    window, held = Window.of(1001), np.array([1.4, 103.0])
    components, located = jax.device_get(fit(window.pad(signal), window, 4, REFINERS["naff"]))
    rest = signal - components.mean
    rest -= (components.phasor[0] * np.array([1, -1])) @ waves(components.frequency[0])

    @jax.jit
    def measure(transform):
        first, readings = np.tile(np.arange(4) < 1, (2, 1)), transform.read(held, 1)[:, 0]
        return turn(held_phasors(window, located.unknowns, first, held, readings), -held)

    for frequency, found in zip(
        held, measure(Transform.of(window.pad(signal), window)), strict=True
    ):
        basis = waves(frequency) * [[1], [-1]]
        expected = np.linalg.solve(basis * WEIGHT @ basis.T, basis * WEIGHT @ rest)
        np.testing.assert_allclose(found, expected, atol=1e-12)


def test_a_million_samples_keep_every_digit(tones):
    components = extract(tones((2316.375, 0.06, 1.0), samples=2**20), 1)
    assert components.frequency[0] == pytest.approx(2316.375, abs=1e-12)
    np.testing.assert_allclose(components.phasor[0] / 0.06, [np.cos(1), np.sin(1)], atol=1e-11)
