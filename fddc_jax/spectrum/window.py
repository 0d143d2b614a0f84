"""All that depends on the number of samples, as arrays, so that the number itself is data.

Code is compiled for a few padded sizes. Frequencies stay in true bins, or cycles a span.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import numpy as np

from fddc_jax.spectrum import hann

# The table is read through the Gaussian exp(-SHARPNESS x^2), x nodes away, over TAPS nodes each
# side. With 1.6 nodes or more to a bin, these keep aliasing and truncation under rounding.
SHARPNESS = 0.138
TAPS = 16
BLOCK = 2 * TAPS  # the table is a whole number of these


def padded_size(samples: int) -> int:
    """The least 5 * 2**k that holds the samples: a quarter more than a power of two."""
    return 5 << (-(-samples // 5) - 1).bit_length()


class Window(NamedTuple):
    """The Hann window over the first `count` places of a padded signal."""

    count: Any  # a float
    weights: Any  # they sum to one, and are zero in the padding
    tapered: Any  # twice the weights, with the Gaussian's transform divided out
    centring: Any  # at each node of the table, the turn that counts time from mid-span
    series: Any  # of the window's own transform: see `hann.transform_series`

    @staticmethod
    @lru_cache(maxsize=3)
    def of(samples: int) -> "Window":
        size = padded_size(samples)
        length = _fft_length(size)
        weights, tapered = np.zeros((2, size))
        weights[:samples] = hann.window(samples) / samples
        taper = np.exp((np.pi * (np.arange(samples) - samples / 2) / length) ** 2 / SHARPNESS)
        tapered[:samples] = 2 * math.sqrt(SHARPNESS / math.pi) * taper * weights[:samples]
        # Whole quarter turns are taken out exactly, to keep every digit.
        nodes = np.arange((length // (2 * BLOCK) + 2) * BLOCK) - TAPS
        quarters, rest = np.divmod(2 * samples * nodes, length)
        centring = np.array([1, 1j, -1, -1j])[quarters & 3] * np.exp(0.5j * np.pi / length * rest)
        series = hann.signed_series(samples)
        return Window(np.float64(samples), weights, tapered, centring, series)

    @property
    def fft_length(self) -> int:
        return _fft_length(self.weights.size)

    @property
    def nyquist(self) -> Any:
        return self.count / 2

    @property
    def bins(self) -> np.ndarray:
        """The bins of every array over frequency. At least one lies past Nyquist."""
        return np.arange(self.weights.size // 2 + 2)

    @property
    def inside(self) -> Any:
        """Which places hold a sample."""
        return jax.lax.iota(float, self.weights.size) < self.count

    def pad(self, signal: Any) -> Any:
        """The signal with zeros after its last axis, in its own kind of array."""
        widths = [(0, 0)] * (signal.ndim - 1) + [(0, self.weights.size - signal.shape[-1])]
        return signal.__array_namespace__().pad(signal, widths)


def _fft_length(size: int) -> int:
    """A power of two."""
    return size // 5 * 8
