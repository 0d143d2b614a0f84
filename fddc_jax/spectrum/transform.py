"""The Hann-windowed transform at any frequency: of a signal, and of a sinusoid in closed form.

Frequencies are in bins (cycles per span). A transform is a pair (real, imaginary), doubled so that
a peak reads its whole amplitude, with time counted from the middle of the span. The window is even
about that point, so its own transform is real and cosines never mix with sines.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

# Beyond this many bins a sinusoid leaks about 1e-15 of its amplitude.
REACH = 1024

# Gaussian gridding on half bins. These two keep aliasing and truncation under rounding.
_TAPER = 14.0
_TAPS = 16

_SINC_SERIES = [(-(math.pi**2)) ** k / math.factorial(2 * k + 1) for k in range(11)]


def _weights(samples: int, taper: float = 0.0) -> np.ndarray:
    """The Hann window of order two over N, with a Gaussian divided out."""
    time = np.arange(samples) / samples
    return 8 / 3 * np.sin(np.pi * time) ** 4 * np.exp(taper * (time - 0.5) ** 2) / samples


def split_mean(signal: Array) -> tuple[Array, Array]:
    """The window-weighted mean, and the signal without it."""
    shifted = signal - signal[0]  # so that a large offset costs no digits in the sum
    mean = jnp.sum(_weights(signal.size) * shifted)
    return signal[0] + mean, shifted - mean


def _parity(whole: Array) -> Array:
    return 1 - 2 * (whole - 2 * jnp.floor(whole / 2))


def at_bins(signal: Array) -> Array:
    """The transform at every bin, of shape (2, N // 2 + 1)."""
    spectrum = jnp.fft.rfft(2 * _weights(signal.size) * signal)
    return jnp.stack([spectrum.real, spectrum.imag]) * _parity(jnp.arange(float(spectrum.size)))


def tabulate(signal: Array) -> Array:
    """One padded FFT, from which `interpolate` reads the transform anywhere, to rounding."""
    return jnp.fft.rfft(2 * _weights(signal.size, _TAPER) * signal, 2 * signal.size)


def interpolate(table: Array, frequency: Array) -> Array:
    """The transform of a tabulated signal at one frequency."""
    samples = table.size - 1
    nodes = jnp.round(2 * frequency).astype(int) + jnp.arange(-_TAPS, _TAPS + 1)
    folded = (nodes + samples) % (2 * samples) - samples
    values = table[jnp.abs(folded)]
    real, imaginary = values.real, jnp.where(folded < 0, -values.imag, values.imag)
    # Counting time from mid-span turns node k by k quarter turns.
    turned = jnp.where(nodes & 1, jnp.stack([-imaginary, real]), jnp.stack([real, imaginary]))
    gaussian = jnp.exp(-(jnp.pi**2) / _TAPER * (frequency - nodes / 2) ** 2)
    return math.sqrt(math.pi / _TAPER) / 2 * jnp.sum(turned * (1 - (nodes & 2)) * gaussian, axis=1)


@jax.jit(static_argnums=1)
def leakage(offset: Array, samples: int) -> Array:
    """The window's transform: 4 sin(pi x) / (pi x (x^2 - 1) (x^2 - 4)), summed over its aliases.

    The pole nearest to x is cancelled against the sine, so every derivative is exact there too.
    """
    whole = jnp.round(jax.lax.stop_gradient(offset))
    fraction = offset - whole
    square, sinc = fraction**2, _SINC_SERIES[-1]
    for coefficient in _SINC_SERIES[-2::-1]:
        sinc = sinc * square + coefficient
    aliases = 2 * REACH // samples
    nearest = (whole - samples * jnp.round(whole / samples))[..., None]
    nearest += samples * jnp.arange(-aliases, aliases + 1)
    fraction = fraction[..., None]
    poles = math.prod(jnp.where(nearest == k, 1, nearest - k + fraction) for k in range(-2, 3))
    ratio = jnp.where(jnp.abs(nearest) <= 2, 1, fraction) / poles
    return 4 * _parity(whole) * sinc * jnp.sum(ratio, axis=-1)


def response(at: Array, frequency: Array, samples: int, keep_mean: bool = False) -> Array:
    """The transforms of a unit cosine (real) and sine (imaginary), stacked on a new first axis.

    Each has its weighted mean taken out, as the signal has, which refines the mean with the peaks.
    """
    offsets = jnp.stack(jnp.broadcast_arrays(at - frequency, at + frequency, at, frequency))
    direct, mirror, of_mean, into_mean = leakage(offsets, samples)
    cosine = direct + mirror if keep_mean else direct + mirror - 2 * of_mean * into_mean
    return jnp.stack([cosine, direct - mirror])


def turn(phasor: Array, half_turns: Array) -> Array:
    """Phasors of shape (..., 2), advanced by pi times `half_turns`."""
    angle = jnp.pi * (half_turns - 2 * jnp.round(half_turns / 2))
    cos, sin = jnp.cos(angle), jnp.sin(angle)
    real, imaginary = phasor[..., 0], phasor[..., 1]
    return jnp.stack([real * cos - imaginary * sin, real * sin + imaginary * cos], axis=-1)
