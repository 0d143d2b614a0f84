"""The windowed transform of a signal at any frequency, from one FFT by Gaussian gridding.

A reading has a real and an imaginary row for each column of the signal, with time counted from
mid-span. The window is even about that point, so cosines never mix with sines.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fddc_jax.spectrum.sums import Sums
from fddc_jax.spectrum.window import BLOCK, SHARPNESS, TAPS, Window

EPSILON = 2.0**-52

_TAPS = np.arange(-TAPS, TAPS + 1)
_MOST_BINS = math.ceil(BLOCK / 1.6)  # in a block of nodes


class Transform(NamedTuple):
    """Cheap to read over and over, from zero to the top. It carries no derivative."""

    window: Window
    entries: Array  # (rows, nodes)
    at_bins: Array  # (rows, bins), zero past the top
    rounding: Array  # a reading smaller than this is the arithmetic's own

    @staticmethod
    @jax.jit
    def of(signal: Array, window: Window) -> "Transform":
        sums = Sums.of(jax.lax.stop_gradient(signal), window)
        entries = _tabulate(jnp.atleast_2d(sums.varying), window)
        # Each degree of the trend adds the rounding of a sum that nearly cancels.
        excursion = jnp.max(jnp.abs(sums.shifted - sums.trend[..., :1]) * window.inside)
        rounding = 16 * EPSILON * excursion * (1 + window.degree)
        return Transform(window, entries, _at_bins(entries, window), rounding)

    @property
    def amplitudes(self) -> Array:
        """The amplitude spectrum, at `window.bins`."""
        return jnp.sqrt(jnp.sum(self.at_bins**2, axis=0))

    def read(self, at: Array, orders: int) -> Array:
        """The transform and its first derivatives, of shape (*at.shape, orders, rows)."""
        node, beyond = _nearest_node(at, self.window)
        entries = jnp.take(self.entries, node[..., None] + (TAPS + _TAPS), axis=1, mode="clip")
        distance, nodes_a_bin = (
            beyond[..., None] - _TAPS,
            self.window.fft_length / self.window.count,
        )
        gaussian = [jnp.exp(-SHARPNESS * distance**2)]
        for order in range(orders - 1):  # Hermite's recurrence
            lower = order * nodes_a_bin * gaussian[-2] if order else 0
            gaussian.append(-2 * SHARPNESS * nodes_a_bin * (distance * gaussian[-1] + lower))
        return jnp.moveaxis(jnp.sum(jnp.stack(gaussian, -2) * entries[..., None, :], -1), 0, -1)


def _tabulate(varying: Array, window: Window) -> Array:
    """The FFT, continued past both its ends so that every reading finds its nodes in a row."""
    length = window.fft_length
    computed = (jnp.fft.fft if window.signed else jnp.fft.rfft)(window.tapered * varying, length)
    nodes = (jnp.arange(window.centring.size) - TAPS) & (length - 1)
    mirrored = nodes >= computed.shape[1]
    values = jnp.take(computed, jnp.where(mirrored, length - nodes, nodes), axis=1, mode="clip")
    values = window.gain * jnp.where(mirrored, values.conj(), values) * window.centring
    return jnp.stack([values.real, values.imag], axis=1).reshape(-1, nodes.size)


def _nearest_node(at: Array, window: Window) -> tuple[Array, Array]:
    """And how far beyond it `at` lies, in nodes. Both products are exact, so no digit is lost."""
    node = jnp.rint(at * window.fft_length / window.count)
    return node.astype(int), (at * window.fft_length - node * window.count) / window.count


def _at_bins(entries: Array, window: Window) -> Array:
    """`read` at every bin, as one matrix product.

    From one block of nodes to the next, the bins differ only by a shift. The Gaussian of
    (place + shift - node) is that of (place - node), times one factor by node and one by place.
    """
    count, length = window.count, window.fft_length
    blocks, spacing = entries.reshape(len(entries), -1, BLOCK), length / count
    edge = BLOCK * jnp.arange(blocks.shape[1] - 1, dtype=float)[:, None] - 0.5
    first = jnp.ceil(edge * count / length)
    shift = (first * length - edge * count) / count - spacing / 2
    # Both are counted from the middle of a pair of blocks.
    nodes = np.arange(2 * BLOCK) - (BLOCK - 0.5)
    places = (np.arange(_MOST_BINS) + 0.5) * spacing - TAPS
    pairs = jnp.concatenate([blocks[:, :-1], blocks[:, 1:]], axis=2)
    gaussian = jnp.exp(-SHARPNESS * (places - nodes[:, None]) ** 2)
    values = (pairs * jnp.exp(2 * SHARPNESS * shift * nodes)) @ gaussian
    values *= jnp.exp(-SHARPNESS * shift * (shift + 2 * places))

    bins = jnp.arange(window.bins.size, dtype=float)
    block = jnp.floor((bins * length + count / 2) / (BLOCK * count))
    index = block * _MOST_BINS + bins - jnp.ceil((BLOCK * block - 0.5) * count / length)
    values = jnp.take(values.reshape(len(entries), -1), index.astype(int), axis=1, mode="clip")
    return jnp.where(bins <= window.top, values, 0)
