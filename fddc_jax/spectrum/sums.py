"""The windowed transform of a signal at a few frequencies, by direct sums.

Derivatives go this way: one small matrix product needs far less time and memory than an FFT of
each tangent, and its transpose is another such product.
"""

import functools
import itertools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fddc_jax.spectrum.response import leakage
from fddc_jax.spectrum.window import Window

_READINGS_AT_ONCE = 16  # fewer would add passes over the samples, and more would mostly be empty


class Sums(NamedTuple):
    """Reads as a `Transform` does, and is differentiable in the signal and the frequency.

    A signal is one padded column, or has them on a first axis.
    """

    window: Window
    level: Array  # the first sample: taken out, so that a large offset costs no digits
    shifted: Array  # the rest, with zeros for padding
    trend: Array  # its part along each of the window's polynomials

    @staticmethod
    def of(signal: Array, window: Window) -> "Sums":
        return Sums.about(jax.lax.stop_gradient(signal[..., 0]), signal, window)

    @staticmethod
    def about(level: Array, signal: Array, window: Window) -> "Sums":
        """At a level of zero they are linear in the signal, as a tangent's must be."""
        shifted = jnp.where(window.inside, signal - level[..., None], 0)
        weights = itertools.accumulate([window.weights, *_times(window)], jnp.multiply)
        moments = jnp.stack([shifted @ each for each in weights], axis=-1)
        trend = jnp.sum(moments[..., None, :] * window.polynomials, -1) * window.in_trend
        return Sums(window, level, shifted, trend)

    @property
    def mean(self) -> Array:
        return self.level + self.trend[..., 0]

    @property
    def varying(self) -> Array:
        """The signal without its trend."""
        window = self.window
        *lower, trend = jnp.unstack(
            jnp.sum(self.trend[..., None] * window.polynomials, -2), axis=-1
        )
        trend = trend[..., None]
        for time, coefficient in zip(_times(window), lower[::-1], strict=True):
            trend = trend * time + coefficient[..., None]
        return jnp.where(window.inside, self.shifted - trend, 0)

    def read(self, at: Array, orders: int) -> Array:
        """The transform and its first derivatives, of shape (*at.shape, orders, rows)."""
        window, flat = self.window, jnp.ravel(at)
        columns = jnp.atleast_2d(window.weights * self.shifted)
        trend = jnp.atleast_2d(self.trend) * 1j ** (np.arange(len(window.polynomials)) % 2)
        of_trend = jnp.sum(leakage(window, flat, orders)[:, :, None] * trend, axis=-1)
        values = window.gain * (_read(columns, window.count, flat, orders) - of_trend)
        return jnp.stack([values.real, values.imag], axis=-1).reshape(*jnp.shape(at), orders, -1)


@jax.custom_jvp
def as_read(readings: Array, signal: Array, window: Window, at: Array) -> Array:
    """Readings that a `Transform` gave, now with the derivatives that the sums have."""
    return readings


@as_read.defjvp
def _as_sums(
    primals: tuple[Array, Array, Window, Array], tangents: tuple[Array, Array, Window, Array]
) -> tuple[Array, Array]:
    readings, signal, window, at = primals

    def read(signal: Array, at: Array) -> Array:
        return Sums.of(signal, window).read(at, readings.shape[-2])

    return as_read(*primals), jax.jvp(read, (signal, at), (tangents[1], tangents[3]))[1]


class ByReadings(NamedTuple):
    """Derivatives of some values by the readings of one real column."""

    at: Array
    needed: Array  # the others' derivatives are zero
    partials: Array  # (values, at, orders, 2)


def by_samples(window: Window, by_readings: ByReadings) -> Array:
    """The values' derivatives by the samples. The cost is set by the readings that are needed."""
    at, needed, partials = by_readings
    zeros = jnp.zeros((len(partials), window.weights.size))

    def add_some(state: tuple[Array, Array]) -> tuple[Array, Array]:
        total, pending = state
        # The sort also keeps XLA from making the loop one kernel, whose products are slow.
        some = jnp.argsort(~pending)[:_READINGS_AT_ONCE]

        def read(signal: Array) -> Array:
            return Sums.of(signal, window).read(at[some], partials.shape[2])

        pull_back = jax.vmap(jax.vjp(read, zeros[0])[1])
        total += pull_back(partials[:, some] * pending[some, None, None])[0]
        return total, pending & (
            np.arange(len(at)) > jnp.where(pending[some[-1]], some[-1], len(at))
        )

    return jax.lax.while_loop(lambda state: jnp.any(state[1]), add_some, (zeros, needed))[0]


def _times(window: Window) -> list[Array]:
    """The polynomials' time at each sample, once for each degree."""
    index = jax.lax.iota(float, window.weights.size)
    return [(index - window.count / 2) * (2 * np.pi / window.count)] * (len(window.polynomials) - 1)


@jax.jit(static_argnums=3)
def _read(weighted: Array, count: Array, at: Array, orders: int) -> Array:
    """The sums, as (frequency, order, column).

    Laid in rows, a sample's time is its row's start plus its place in the row. So its wave is the
    product of two that are shared with many others.
    """
    size = weighted.shape[1]
    width = math.gcd(size, 2 << size.bit_length() // 2)
    rows = weighted.reshape(len(weighted), -1, width)
    places = jnp.arange(width, dtype=float)
    starts = jnp.arange(0, size, width, dtype=float) - count / 2
    across, down = jax.lax.split(
        _waves(jnp.append(places, starts), count, at), [width, len(starts)]
    )
    # Each derivative by the frequency brings down -i t. By Leibniz's rule, order n takes m of
    # these factors across a row, and the rest down the rows.
    n, m = np.indices((orders, orders))
    rate = 2 * np.pi / count
    across = across[:, None] * _powers(rate * places, m[0])[..., None, None]
    parts = jnp.tensordot(rows, across, 1)
    parts = (parts[..., 0] + 1j * parts[..., 1]) * (down[..., 0] + 1j * down[..., 1])[:, None]
    factors = np.vectorize(math.comb)(n, m) * (-1j) ** n * _powers(rate * starts, n - m)
    return jnp.sum(factors[..., None] * parts[:, :, None], axis=(1, 3)).T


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
    # Without the barrier, XLA takes the sines again for each use.
    return jax.lax.optimization_barrier(jnp.stack([jnp.cos(angle), jnp.sin(angle)], axis=-1))
