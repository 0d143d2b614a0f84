"""The Hann-windowed transform at any frequency: of a signal, and of a sinusoid in closed form.

Frequencies are in bins (cycles per span). A transform is a pair (real, imaginary), doubled so that
a peak reads its whole amplitude, with time counted from the middle of the span. The window is even
about that point, so its own transform is real and cosines never mix with sines.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from fddc_jax.spectrum.hann import window
from fddc_jax.spectrum.leakage import leakage

# Gaussian gridding on half bins. These two keep aliasing and truncation under rounding.
_TAPER = 14.0
_TAPS = 15


def _weights(samples: int, taper: float = 0.0) -> np.ndarray:
    """The window over N, with a Gaussian divided out."""
    return window(samples) * np.exp(taper * (np.arange(samples) / samples - 0.5) ** 2) / samples


def split_mean(signal: Array) -> tuple[Array, Array]:
    """The window-weighted mean, and the signal without it."""
    shifted = signal - signal[0]  # so that a large offset costs no digits in the sum
    mean = jnp.sum(_weights(signal.size) * shifted)
    return signal[0] + mean, shifted - mean


def at_bins(signal: Array) -> Array:
    """The transform at every bin, of shape (2, N // 2 + 1)."""
    spectrum = jnp.fft.rfft(2 * _weights(signal.size) * signal)
    return jnp.stack([spectrum.real, spectrum.imag]) * (1 - 2 * (jnp.arange(spectrum.size) & 1))


def tabulate(signal: Array) -> Array:
    """One padded FFT, from which the transform can be read anywhere, to rounding."""
    return jnp.fft.rfft(2 * _weights(signal.size, _TAPER) * signal, 2 * signal.size)


def _nodes(frequency: Array) -> Array:
    return jnp.round(2 * frequency).astype(int)[..., None] + np.arange(-_TAPS, _TAPS + 1)


def entries_near(table: Array, frequency: Array) -> Array:
    """What `interpolate` needs of the table: a last axis of nodes, and before it the pair."""
    samples = table.size - 1
    nodes = _nodes(frequency)[..., None, :]
    folded = (nodes + samples) % (2 * samples) - samples
    values = table.at[jnp.abs(folded)].get(mode="promise_in_bounds", wrap_negative_indices=False)
    imaginary = jnp.where(folded < 0, -values.imag, values.imag)
    # Counting time from mid-span turns node k by k quarter turns.
    quarters = nodes - np.arange(2)[:, None]
    return jnp.where(quarters & 1, -imaginary, values.real) * (1 - (quarters & 2))


def interpolate(entries: Array, frequency: Array) -> Array:
    """The transform at the frequency whose entries these are."""
    gaussian = jnp.exp(-(jnp.pi**2) / _TAPER * (frequency[..., None] - _nodes(frequency) / 2) ** 2)
    return math.sqrt(math.pi / _TAPER) / 2 * jnp.sum(entries * gaussian[..., None, :], axis=-1)


def response(at: Array, frequency: Array, samples: int, keep_mean: bool = False) -> Array:
    """The transforms of a unit cosine (real) and sine (imaginary), on a new last axis.

    Each has its weighted mean taken out, as the signal has, which refines the mean with the peaks.
    """
    offsets = at[..., None] * np.array([1, 1, 1, 0]) + frequency[..., None] * np.array(
        [-1, 1, 0, 1]
    )
    direct, mirror, of_mean, into_mean = jnp.split(leakage(offsets, samples), 4, axis=-1)
    both = direct + mirror * np.array([1, -1])
    return both if keep_mean else both - of_mean * into_mean * np.array([2, 0])


def turn(phasor: Array, half_turns: Array) -> Array:
    """Phasors of shape (..., 2), advanced by pi times `half_turns`."""
    angle = jnp.pi * (half_turns - 2 * jnp.round(half_turns / 2))
    cos, sin = jnp.cos(angle), jnp.sin(angle)
    real, imaginary = phasor[..., 0], phasor[..., 1]
    return jnp.stack([real * cos - imaginary * sin, real * sin + imaginary * cos], axis=-1)
