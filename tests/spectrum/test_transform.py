"""The fast transforms against the sums that define them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from fddc_jax.spectrum.elimination import invert
from fddc_jax.spectrum.implicit import follow
from fddc_jax.spectrum.residual import Summits, subtract
from fddc_jax.spectrum.response import leakage
from fddc_jax.spectrum.sums import Sums
from fddc_jax.spectrum.transform import Transform
from fddc_jax.spectrum.window import Window, padded_size


def plain_sum(signal, frequencies, order=0):
    """The paper's windowed transform, or a derivative of it, with time counted from mid-span."""
    time = 2 * np.pi * np.arange(len(signal)) / len(signal)
    weighted = signal * 2 / 3 * (1 - np.cos(time)) ** 2 * (-1j * (time - np.pi)) ** order
    return np.exp(-1j * np.outer(frequencies, time - np.pi)) @ weighted / len(signal)


def without_mean(signal):
    return signal - plain_sum(signal, [0.0]).real


def padded(signal):
    return np.r_[signal, np.full(padded_size(len(signal)) - len(signal), np.nan)]


def test_padded_sizes():
    counts = 8, 10, 11, 40960, 40961, 65536, 81920, 81921
    assert list(map(padded_size, counts)) == [10, 10, 20, 40960, 81920, 81920, 81920, 163840]


@pytest.mark.parametrize("samples", [8, 39, 5000])
def test_window_transform_and_its_derivatives(samples):
    poles = np.arange(-3.0, 4.0)
    anywhere = np.random.default_rng(0).uniform(-samples, samples, 20)
    offsets = np.concatenate(
        [poles, poles + 1e-9, poles + 0.5, poles + samples / 2, poles + samples, anywhere]
    )
    found = leakage(Window.of(samples), offsets, 4)
    for order, values in enumerate(np.asarray(found)[..., 0].T):
        expected = plain_sum(np.ones(samples), offsets, order)
        np.testing.assert_allclose(values, expected, atol=1e-15 * (samples + 30), rtol=0)


def test_the_far_tail_follows_the_closed_form():
    offsets = np.array([1023.7, 1024.4, 1024.6, 1500.3, -3001.2])
    poles = np.pi * offsets * (offsets**2 - 1) * (offsets**2 - 4)
    found = leakage(Window.of(2**16), offsets, 1).ravel()
    np.testing.assert_allclose(found, 4 * np.sin(np.pi * offsets) / poles, rtol=1e-4)


@jax.jit
def readings(signal, window, at):
    transform = Transform.of(signal, window)
    return transform.at_bins.T, transform.read(at, 3), Sums.of(signal, window).read(at, 3)


@pytest.mark.parametrize("samples", [8, 9, 81, 101, 128, 159, 160])
def test_every_reading_is_exact_whatever_the_padding_holds(samples):
    signal = 5 + np.random.default_rng(1).normal(size=samples)
    at, bins = np.linspace(0, samples / 2, 47), np.arange(samples // 2 + 1)
    at_bins, *anywhere = jax.device_get(readings(padded(signal), Window.of(samples), at))
    expected = 2 * plain_sum(without_mean(signal), bins)
    np.testing.assert_allclose(at_bins[bins] @ [1, 1j], expected, atol=3e-14, rtol=0)
    assert not at_bins[len(bins) :].any()
    expected = np.transpose([2 * plain_sum(without_mean(signal), at, order) for order in range(3)])
    for found in anywhere:
        np.testing.assert_allclose(found @ [1, 1j], expected, atol=3e-14, rtol=0)


def test_amplitude_spectrum_reads_whole_amplitudes(tones):
    spectrum = Transform.of(padded(tones((40, 0.7, 1.0), mean=50.0)), Window.of(1001)).amplitudes
    expected = np.zeros(len(spectrum))
    expected[38:43] = 0.7 * np.array([1 / 6, 2 / 3, 1, 2 / 3, 1 / 6])
    np.testing.assert_allclose(spectrum, expected, atol=1e-13)


@pytest.mark.parametrize("samples", [22, 37, 40])
@pytest.mark.parametrize("frequency", [1.3, 10.6])
def test_subtracting_a_sinusoid_empties_its_bins(tones, samples, frequency):
    window, middle = Window.of(samples), 1 + np.pi * frequency
    transform = Transform.of(padded(tones((frequency, 1.0, 1.0), samples=samples)), window)
    peak = np.array([frequency, np.cos(middle), np.sin(middle)])
    assert np.abs(jax.jit(subtract)(transform.at_bins, peak, window)).max() < 1e-14


def test_the_tallest_bin_is_kept_up_to_date():
    @jax.jit
    def revised(summits, spectrum, low, high):
        summits = summits.revised(spectrum, 0.0, low, high)
        return summits, summits.tallest

    random = np.random.default_rng(2)
    spectrum = np.pad(random.normal(size=(2, 5000)), [(0, 0), (1, 1)])
    summits, tallest = revised(Summits.none(spectrum), spectrum, 0.0, 5000.0)
    for centre in random.integers(1, 5001, 100):
        assert tallest == np.argmax(np.hypot(*spectrum))
        near = np.abs(np.arange(5002) - centre) <= 1024
        spectrum = spectrum * np.where(near, random.uniform(0.5, 1.5, 5002), 1)
        summits, tallest = revised(summits, spectrum, float(centre), float(centre))


def test_implicit_derivatives_of_a_cube_root():
    def linearization(root, x, change, power):
        return 1 / (power * root[None] ** (power - 1)), -change

    def root(x):
        solved = jax.lax.stop_gradient(x) ** (1 / 3)
        return follow(linearization, solved[None], x, 3.0)[0]

    slope, curvature = jax.jit(jax.value_and_grad(jax.grad(root)))(8.0)
    np.testing.assert_allclose([slope, curvature], [1 / 12, -1 / 144], rtol=1e-14)


def test_block_inverse():
    matrix = np.eye(15)
    matrix[:12, :12] = np.random.default_rng(2).normal(size=(12, 12))
    found = jax.jit(invert)(jnp.asarray(matrix), 4)
    np.testing.assert_allclose(found, np.linalg.inv(matrix), atol=1e-11)
