"""The windowed transform of a signal at any frequency, from one FFT by Gaussian gridding.

A reading is a pair (real, imaginary), doubled so that a peak reads its whole amplitude, with time
counted from mid-span. The window is even about that point, so cosines never mix with sines.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fddc_jax.spectrum.sums import split_mean
from fddc_jax.spectrum.window import SHARPNESS, TAPS, Window

EPSILON = 2.0**-52

_TAPS = np.arange(-TAPS, TAPS + 1)


class Table(NamedTuple):
    """Cheap to read over and over, from zero to Nyquist. It carries no derivative."""

    window: Window
    entries: Array  # (nodes, 2)
    at_bins: Array  # (2, bins), zero past Nyquist
    rounding: Array  # a reading smaller than this is the arithmetic's own

    @staticmethod
    @jax.jit
    def of(signal: Array, window: Window) -> "Table":
        varying = split_mean(jax.lax.stop_gradient(signal), window)[1]
        entries = _tabulate(varying, window)
        rounding = 16 * EPSILON * jnp.max(jnp.abs(varying))
        return Table(window, entries, _at_bins(entries, window), rounding)

    @property
    def amplitudes(self) -> Array:
        """The amplitude spectrum, at `window.bins`."""
        return jnp.sqrt(jnp.sum(self.at_bins**2, axis=0))

    def read(self, at: Array, orders: int) -> Array:
        """The transform and its first derivatives, of shape (*at.shape, orders, 2)."""
        node, beyond = _nearest_node(at, self.window)
        entries = jnp.take(self.entries, node[..., None] + (TAPS + _TAPS), axis=0, mode="clip")
        distance, nodes_a_bin = (
            beyond[..., None] - _TAPS,
            self.window.fft_length / self.window.count,
        )
        gaussian = [jnp.exp(-SHARPNESS * distance**2)]
        for order in range(orders - 1):  # Hermite's recurrence
            lower = order * nodes_a_bin * gaussian[-2] if order else 0
            gaussian.append(-2 * SHARPNESS * nodes_a_bin * (distance * gaussian[-1] + lower))
        return jnp.sum(jnp.stack(gaussian, -2)[..., None] * entries[..., None, :, :], axis=-2)


def _tabulate(varying: Array, window: Window) -> Array:
    """The FFT, continued past both its ends so that every reading finds its nodes in a row."""
    length = window.fft_length
    half = jnp.fft.rfft(window.tapered * varying, length)
    nodes = (jnp.arange(window.centring.size) + (length // 2 - TAPS) % length) & (length - 1)
    nodes -= length // 2
    values = jnp.take(half, jnp.abs(nodes), mode="clip")
    values = jnp.where(nodes < 0, values.conj(), values) * window.centring
    return jnp.stack([values.real, values.imag], axis=-1)


def _nearest_node(at: Array, window: Window) -> tuple[Array, Array]:
    """And how far beyond it `at` lies, in nodes. Both products are exact, so no digit is lost."""
    node = jnp.rint(at * window.fft_length / window.count)
    return node.astype(int), (at * window.fft_length - node * window.count) / window.count


def _at_bins(entries: Array, window: Window) -> Array:
    """`read` at every bin. The Gaussian is a polynomial in one exponential, on either side."""
    bins = jnp.arange(window.bins.size, dtype=float)
    node, beyond = _nearest_node(jnp.minimum(bins, window.nyquist), window)
    side = np.array([1, -1])[:, None]
    ratio = jnp.exp(2 * SHARPNESS * side * beyond)[..., None]
    weights = np.exp(-SHARPNESS * np.arange(TAPS + 1) ** 2) * np.r_[0.5, np.ones(TAPS)]

    def inward(total: Array, tap: tuple[Array, Array]) -> tuple[Array, None]:
        values = jnp.take(entries, node + TAPS + side * tap[0], axis=0, mode="clip")
        return total * ratio + tap[1] * values, None

    zeros = jnp.zeros((2, bins.size, entries.shape[1]))
    total = jax.lax.scan(inward, zeros, (np.arange(TAPS + 1), weights), reverse=True)[0]
    return jnp.where(bins <= window.nyquist, jnp.exp(-SHARPNESS * beyond**2) * sum(total).T, 0)
