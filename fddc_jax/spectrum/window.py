"""All that depends on the number of samples, as arrays, so that the number itself is data.

Code is compiled for a few padded sizes. Frequencies stay in true bins, or cycles a span.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool, Complex, Float, Int

from fddc_jax.spectrum import hann

# A `Transform` is read through the Gaussian exp(-SHARPNESS x^2), x nodes away, over TAPS nodes each
# side. With 1.6 nodes or more to a bin, these keep aliasing and truncation under rounding.
SHARPNESS = 0.138
TAPS = 16
BLOCK = 2 * TAPS  # a `Transform`'s entries are a whole number of these


def padded_size(samples: int) -> int:
    """The least 5 * 2**k that holds the samples: a quarter more than a power of two."""
    return 5 << (-(-samples // 5) - 1).bit_length()


class Window(NamedTuple):
    """The Hann window over the first `count` places of a padded signal.

    A *trend* is taken out of the signal and of every sinusoid fitted to it: a polynomial under
    the window, of degree zero (the mean) unless `degree` is raised.
    """

    count: Any  # a float; `tuple.count` rules out a closer type
    weights: Float[Array, " size"]  # they sum to one, and are zero in the padding
    tapered: Float[Array, " size"]  # the weights, with the Gaussian's transform divided out
    centring: Complex[Array, " nodes"]  # the turn that counts time from mid-span, at each node
    series: Float[Array, "terms polynomials offsets"]  # see `hann.signed_series`
    polynomials: Float[Array, "polynomials powers"]  # see `hann.trend_polynomials`
    degree: Int[Array, ""]
    mirror: Float[Array, " rows"]  # the sign of a sinusoid's mirror image, in each row of a reading

    @staticmethod
    @lru_cache(maxsize=3)
    def of(samples: int, columns: int = 1, signed: bool = False, most_degree: int = 0) -> "Window":
        """A reading has a real and an imaginary row for each column. `signed` ones are complex."""
        size = padded_size(samples)
        length = _fft_length(size)
        weights, tapered = np.zeros((2, size))
        weights[:samples] = hann.window(samples) / samples
        taper = np.exp((np.pi * (np.arange(samples) - samples / 2) / length) ** 2 / SHARPNESS)
        tapered[:samples] = math.sqrt(SHARPNESS / math.pi) * taper * weights[:samples]
        # Whole quarter turns are taken out exactly, to keep every digit.
        nodes = np.arange(_nodes(length, signed)) - TAPS
        quarters, rest = np.divmod(2 * samples * nodes, length)
        centring = np.array([1, 1j, -1, -1j])[quarters & 3] * np.exp(0.5j * np.pi / length * rest)
        polynomials = hann.trend_polynomials(samples, most_degree)
        series = hann.signed_series(samples, polynomials)
        mirror = np.zeros(2 * columns) if signed else np.tile([1.0, -1.0], columns)
        count, degree = np.float64(samples), np.int64(0)
        # They stay NumPy's arrays until a program takes them.
        arrays = count, weights, tapered, centring, series, polynomials, degree, mirror
        return Window._make(arrays)

    @property
    def fft_length(self) -> int:
        return _fft_length(self.weights.size)

    @property
    def signed(self) -> bool:
        return self.centring.size != _nodes(self.fft_length, False)

    @property
    def gain(self) -> int:
        """So that a peak reads its whole amplitude. A real one's mirror image holds half."""
        return 1 if self.signed else 2

    @property
    def top(self) -> Float[Array, ""]:
        """The highest frequency: Nyquist, or N if signed, for f - N is the same as f."""
        return self.count / self.gain

    @property
    def bins(self) -> np.ndarray:
        """The bins of every array over frequency. At least one lies past the top."""
        return np.arange(self.weights.size // self.gain + 2)

    @property
    def in_trend(self) -> Bool[Array, " polynomials"]:
        """Which of the polynomials are taken out."""
        return self.degree >= np.arange(len(self.polynomials))

    @property
    def trend_rows(self) -> Float[Array, "polynomials rows"]:
        """How each polynomial enters each row. A real one is all cosines, or all sines."""
        polynomial, row = np.indices((len(self.polynomials), self.mirror.size))
        enters = self.signed | (polynomial % 2 == row % 2)
        return (self.gain * enters).astype(float) * self.in_trend[:, None]

    @property
    def inside(self) -> Bool[Array, " size"]:
        """Which places hold a sample."""
        return jax.lax.iota(float, self.weights.size) < self.count

    def pad(self, signal: Array | np.ndarray) -> Array:
        """The signal with zeros after its last axis, in its own kind of array."""
        widths = [(0, 0)] * (signal.ndim - 1) + [(0, self.weights.size - signal.shape[-1])]
        return signal.__array_namespace__().pad(signal, widths)


def _fft_length(size: int) -> int:
    """A power of two."""
    return size // 5 * 8


def _nodes(length: int, signed: bool) -> int:
    """Whole blocks, from TAPS before frequency zero to TAPS past the top. More if signed."""
    return (length // BLOCK + 3 if signed else length // (2 * BLOCK) + 2) * BLOCK
