"""Automatic derivatives against finite differences and the paper's analytic partials."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from fddc_jax import analyze
from fddc_jax.spectrum import analytic

STEP = 0.1
SIGNALS = {
    "apart": [(100.3, 1.0, 1.0), (230.7, 1e-3, 2.0), (60.2, 1e-4, 0.0)],
    "crowded": [(100.3, 1.0, 1.0), (102.1, 0.5, 2.0), (106.0, 0.4, -1.0)],
    "edges": [(1.3, 1.0, 1.0), (499.2, 0.5, 2.0), (7.5, 0.1, -1.0)],
    "drift": [(100.3, 1.0, 1.0), (6.2, 0.5, 2.0), (30.7, 0.1, -1.0)],
    "Nyquist": [(500.5, 1.0, 0.0), (200.2, 0.5, 2.0), (7.5, 0.1, -1.0)],
}


def table(signal, method):
    peaks = analyze(signal, STEP, 5, method)
    return jnp.stack([peaks.frequency, peaks.amplitude, peaks.phase], axis=1)


reverse = jax.jit(jax.jacrev(table), static_argnums=1)


def relative(found, expected):
    scale = np.abs(expected).max(axis=-1, keepdims=True)
    return np.max(np.abs(found - expected) / np.maximum(scale, 1e-12))


@pytest.mark.parametrize("name", SIGNALS)
def test_three_ways_agree(tones, method, name):
    random = np.random.default_rng(0)
    noise = 0 if name == "Nyquist" else 1e-6
    signal = tones(*SIGNALS[name]) + noise * random.normal(size=1001)
    signal += (name == "drift") * np.linspace(0, 3, 1001) ** 2
    directions = random.normal(size=(1001, 4))
    peaks = analyze(signal, STEP, 5, method)
    assert (peaks.drift != 0) == (name == "drift")
    weights = np.asarray(reverse(signal, method))[:3]
    assert relative(analytic.sample_weights(signal, STEP, peaks)[:3], weights) < 1e-9
    by_hand = analytic.sensitivities(signal, directions, STEP, peaks)[:3]
    assert relative(by_hand, weights @ directions) < 1e-9
    if noise:
        ahead, behind = (
            np.stack([table(signal + nudge * d, method)[:3] for d in directions.T], axis=-1)
            for nudge in (1e-8, -1e-8)
        )
        assert relative((ahead - behind) / 2e-8, by_hand) < 1e-3


def test_empty_slots_have_zero_derivatives(tones, method):
    assert not np.any(reverse(tones(), method))
    assert not analytic.sample_weights(tones(), STEP, analyze(tones(), STEP, 5, method)).any()


def test_hessian(tones, method):
    base = tones(*SIGNALS["crowded"]) + 1e-3 * np.random.default_rng(1).normal(size=1001)
    directions = np.stack([tones((101.0, 1.0, 0.0)), tones((104.5, 1.0, 2.0))])

    def first_peaks(shift):
        return table(base + shift @ directions, method)[:2].sum()

    def gradient(shift):
        return directions @ np.sum(reverse(base + shift @ directions, method)[:2], axis=(0, 1))

    differences = [(gradient(nudge) - gradient(-nudge)) / 2e-6 for nudge in 1e-6 * np.eye(2)]
    hessian = jax.jit(jax.hessian(first_peaks))(np.zeros(2))
    np.testing.assert_allclose(hessian, differences, rtol=1e-6)


def test_a_batch_with_its_tangents_and_a_bad_member(tones):
    signals = np.stack([tones(*SIGNALS["apart"]), tones(*SIGNALS["edges"]), tones(), tones()])
    signals[3, 5] = np.nan

    def measure(signal):
        peaks = analyze(signal, STEP)
        return peaks, jax.jacfwd(lambda gain: analyze(gain * signal, STEP).amplitude)(1.0)

    batch, growth = jax.jit(jax.vmap(measure))(signals)
    for member in 0, 1:
        alone = analyze(signals[member], STEP)
        np.testing.assert_allclose(batch.frequency[member, :3], alone.frequency[:3], rtol=1e-11)
        np.testing.assert_allclose(growth[member, :3], alone.amplitude[:3], rtol=1e-9)
    assert not batch.amplitude[2].any() and not growth[2].any()
    assert np.isnan(batch.frequency[3]).all() and batch.noise[3].all() and batch.unresolved[3].all()


def test_the_analytic_check_is_free_of_jax():
    code = "import sys, fddc_jax.spectrum.analytic; sys.exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
