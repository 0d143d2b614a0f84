"""The fast transforms against the sums that define them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from fddc_jax.spectrum import transform
from fddc_jax.spectrum.elimination import invert
from fddc_jax.spectrum.extraction import amplitude_spectrum
from fddc_jax.spectrum.leakage import leakage, leakage_to_bins


def plain_sum(signal, frequencies, order=0):
    """The paper's windowed transform, or a derivative of it, with time counted from mid-span."""
    time = 2 * np.pi * np.arange(len(signal)) / len(signal)
    weighted = signal * 2 / 3 * (1 - np.cos(time)) ** 2 * (-1j * (time - np.pi)) ** order
    return np.exp(-1j * np.outer(frequencies, time - np.pi)) @ weighted / len(signal)


@pytest.mark.parametrize("samples", [8, 39, 5000])
def test_window_transform_and_its_derivatives(samples):
    poles = np.arange(-3.0, 4.0)
    anywhere = np.random.default_rng(0).uniform(-samples, samples, 20)
    offsets = np.concatenate(
        [poles, poles + 1e-9, poles + 0.5, poles + samples / 2, poles + samples, anywhere]
    )
    slope = jax.grad(lambda offset: leakage(offset, samples))
    found = jax.jit(jax.vmap(lambda x: (leakage(x, samples), slope(x), jax.grad(slope)(x))))(
        offsets
    )
    for order, values in enumerate(found):
        expected = plain_sum(np.ones(samples), offsets, order)
        np.testing.assert_allclose(values, expected, atol=1e-15 * (samples + 30), rtol=0)


def test_the_far_tail_follows_the_closed_form():
    offsets = np.array([1023.7, 1024.4, 1024.6, 1500.3, -3001.2])
    poles = np.pi * offsets * (offsets**2 - 1) * (offsets**2 - 4)
    found = jax.jit(leakage, static_argnums=1)(offsets, 2**16)
    np.testing.assert_allclose(found, 4 * np.sin(np.pi * offsets) / poles, rtol=1e-4)


@pytest.mark.parametrize("samples", [16, 37])
def test_leakage_to_bins(samples):
    bins = np.arange(-(samples // 2), samples // 2 + 1)
    found = jax.jit(leakage_to_bins, static_argnums=2)(7.3, bins, samples)
    np.testing.assert_allclose(found, plain_sum(np.ones(samples), bins - 7.3), atol=1e-14)


@pytest.mark.parametrize("samples", [8, 101])
def test_interpolation_is_exact_from_zero_to_nyquist(samples):
    signal = np.random.default_rng(1).normal(size=samples)
    at = np.linspace(0, samples / 2, 47)

    @jax.jit
    def read(signal, at):
        return transform.interpolate(transform.entries_near(transform.tabulate(signal), at), at)

    found = np.asarray(read(signal, at)) @ [1, 1j]
    np.testing.assert_allclose(found, 2 * plain_sum(signal, at), atol=3e-14)


def test_amplitude_spectrum_reads_whole_amplitudes(tones):
    spectrum = amplitude_spectrum(tones((40, 0.7, 1.0), mean=50.0))
    expected = np.zeros(501)
    expected[38:43] = 0.7 * np.array([1 / 6, 2 / 3, 1, 2 / 3, 1 / 6])
    np.testing.assert_allclose(spectrum, expected, atol=1e-13)


def test_block_inverse():
    matrix = np.eye(15)
    matrix[:12, :12] = np.random.default_rng(2).normal(size=(12, 12))
    found = jax.jit(invert)(jnp.asarray(matrix), 4)
    np.testing.assert_allclose(found, np.linalg.inv(matrix), atol=1e-11)
