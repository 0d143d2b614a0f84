"""The windowed transform of a signal at a few frequencies, by direct sums.

Derivatives go this way: one small matrix product needs far less time and memory than an FFT of
each tangent, and its transpose is another such product.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fddc_jax.spectrum.response import leakage
from fddc_jax.spectrum.window import Window


class Sums(NamedTuple):
    """Reads as a `Table` does, and is differentiable in the signal and the frequency."""

    window: Window
    level: Array  # the first sample: taken out, so that a large offset costs no digits
    shifted: Array  # the rest, with zeros for padding
    offset: Array  # its weighted mean

    @staticmethod
    def of(signal: Array, window: Window) -> "Sums":
        level = jax.lax.stop_gradient(signal[0])
        shifted = jnp.where(window.inside, signal - level, 0)
        return Sums(window, level, shifted, shifted @ window.weights)

    @property
    def mean(self) -> Array:
        return self.level + self.offset

    def read(self, at: Array, orders: int) -> Array:
        """The transform and its first derivatives, of shape (*at.shape, orders, 2)."""
        window = self.window
        whole = _read(window.weights * self.shifted, window.count, jnp.ravel(at), orders)
        of_mean = self.offset * leakage(window, at, orders) * np.array([1.0, 0])
        return 2 * (whole.reshape(of_mean.shape) - of_mean)


@jax.jit(static_argnums=3)
def _read(weighted: Array, count: Array, at: Array, orders: int) -> Array:
    """A sample's time is its row's plus its column's, so its wave is the product of theirs."""
    width = math.gcd(weighted.size, 2 << weighted.size.bit_length() // 2)
    rows = weighted.reshape(-1, width)
    columns = jnp.arange(width, dtype=float)
    starts = width * jnp.arange(len(rows), dtype=float) - count / 2
    across, down = jax.lax.split(_waves(jnp.append(columns, starts), count, at), [width, len(rows)])
    # Each derivative by the frequency brings down -i t. By Leibniz's rule, order n takes m of
    # these factors across a row, and the rest down the rows.
    n, m = np.indices((orders, orders))
    rate = 2 * np.pi / count
    across = across[:, None] * _powers(rate * columns, m[0])[..., None, None]
    parts = jnp.tensordot(rows, across, 1)
    parts = (parts[..., 0] + 1j * parts[..., 1]) * (down[..., 0] + 1j * down[..., 1])[:, None]
    factors = np.vectorize(math.comb)(n, m) * (-1j) ** n * _powers(rate * starts, n - m)
    readings = jnp.sum(factors[..., None] * parts[:, None], axis=(0, 2)).T
    return jnp.stack([readings.real, readings.imag], axis=-1)


def _powers(times: Array, exponents: np.ndarray) -> Array:
    """Of shape (times, *exponents.shape). A negative exponent gives one."""
    times = times.reshape(-1, *[1] * exponents.ndim)
    factors = (jnp.where(exponents > k, times, 1) for k in range(max(exponents.max(), 1)))
    return functools.reduce(jnp.multiply, factors)


def _waves(index: Array, count: Array, at: Array) -> Array:
    """exp(-i f t), as (index, f, 2). Whole turns are dropped first, to keep every digit."""
    whole, index = jnp.rint(at), index[:, None]
    turns = whole * index - count * jnp.rint(whole * index / count) + (at - whole) * index
    angle = -2 * np.pi / count * turns
    # Without the barrier, XLA takes the sines again for every order.
    return jax.lax.optimization_barrier(jnp.stack([jnp.cos(angle), jnp.sin(angle)], axis=-1))
