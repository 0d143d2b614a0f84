"""The windowed transform of a signal at a few frequencies, by direct sums.

Derivatives go this way: one small matrix product needs far less time and memory than an FFT of
each tangent, and its transpose is another such product.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fddc_jax.spectrum.window import Window


def split_mean(signal: Array, window: Window) -> tuple[Array, Array]:
    """The window-weighted mean, and the signal without it or its padding."""
    inside = jnp.arange(window.weights.size, dtype=float) < window.count
    level = jax.lax.stop_gradient(signal[0])  # so that a large offset costs no digits in the sum
    shifted = jnp.where(inside, signal - level, 0)
    mean = jnp.sum(window.weights * shifted)
    return level + mean, jnp.where(inside, shifted - mean, 0)


class Sums(NamedTuple):
    """Reads as a `Table` does, and is differentiable in the signal and the frequency."""

    window: Window
    mean: Array
    weighted: Array

    @staticmethod
    def of(signal: Array, window: Window) -> "Sums":
        mean, varying = split_mean(signal, window)
        return Sums(window, mean, 2 * window.weights * varying)

    def read(self, at: Array, orders: int) -> Array:
        """The transform and its first derivatives, of shape (*at.shape, orders, 2)."""
        readings = _read(self.weighted, self.window.count, jnp.ravel(at), orders)
        return readings.reshape(*jnp.shape(at), orders, 2)


@jax.jit(static_argnums=3)
def _read(weighted: Array, count: Array, at: Array, orders: int) -> Array:
    """A sample's time is its row's plus its column's, so its wave is the product of theirs."""
    width = 1 << (weighted.size // 5).bit_length() // 2
    rows = weighted.reshape(-1, width)
    across = _waves(jnp.arange(width, dtype=float), count, at, orders)
    down = _waves(width * jnp.arange(len(rows), dtype=float) - count / 2, count, at, orders)
    # Leibniz's rule: order n takes order m across a row, and order n - m down the rows.
    n, m = np.indices((orders, orders))
    down = down[:, np.maximum(n - m, 0)] * np.vectorize(math.comb)(n, m)[..., None]
    parts = jnp.tensordot(rows, jnp.stack([across.real, across.imag], -1), 1)
    down = jnp.stack([down, 1j * down], -1)
    down = jnp.stack([down.real, down.imag], -1)
    return jnp.einsum("rmkp,rnmkpq->knq", parts, down)


def _waves(index: Array, count: Array, at: Array, orders: int) -> Array:
    """exp(-i f t) and its derivatives by f, as (index, order, f). Whole turns are dropped first."""
    whole, index = jnp.rint(at), index[:, None]
    turns = whole * index - count * jnp.rint(whole * index / count) + (at - whole) * index
    angle, time = -2 * np.pi / count * turns, -2j * np.pi / count * index
    powers = jnp.stack([time**order for order in range(orders)], axis=1)
    return powers * jax.lax.complex(jnp.cos(angle), jnp.sin(angle))[:, None]
