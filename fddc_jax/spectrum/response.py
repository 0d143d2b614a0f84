"""The windowed transform of a sinusoid, in closed form."""

import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fddc_jax.spectrum.hann import REACH
from fddc_jax.spectrum.window import Window

# At the Nyquist frequency either the cosine or the sine vanishes at every sample.
INVISIBLE = 1e-9


def response(window: Window, at: Array, frequency: Array, orders: int) -> Array:
    """What a unit cosine (real) and sine (imaginary) read `at`, on the axes (..., orders, rows).

    Each has its trend taken out, as the signal has, which refines the mean with the peaks.
    """
    return combine(window, *leakages(window, at, frequency, orders))


def leakages(window: Window, at: Array, frequency: Array, orders: int) -> tuple[Array, ...]:
    """From the sinusoid, from its mirror image, from the trend, and into the trend."""
    most = len(window.polynomials)
    return _leakages(
        window, orders, (at - frequency, 1), (at + frequency, 1), (at, most), (frequency, most)
    )


def combine(window: Window, direct: Array, mirror: Array, of_trend: Array, into: Array) -> Array:
    through_trend = of_trend * jax.lax.slice_in_dim(into, 0, 1, axis=-2)
    return direct + mirror * window.mirror - to_rows(window, through_trend)


def to_rows(window: Window, by_polynomial: Array) -> Array:
    return jnp.sum(by_polynomial[..., None] * window.trend_rows, axis=-2)


def turn(phasor: Array, half_turns: Array) -> Array:
    """Phasors, with (real, imaginary) pairs on the last axis, advanced by pi times `half_turns`."""
    angle = jnp.pi * (half_turns - 2 * jnp.rint(half_turns / 2))[..., None]
    pairs = phasor.reshape(*phasor.shape[:-1], -1, 2)
    times_i = (jnp.flip(pairs, -1) * np.array([-1.0, 1])).reshape(phasor.shape)
    return phasor * jnp.cos(angle) + times_i * jnp.sin(angle)


def wrap(offset: Array, count: Array) -> tuple[Array, Array]:
    """The window's transform repeats every N bins, times this sign, which changes if N is odd."""
    shift = count * jnp.rint(offset / count)
    return offset - shift, _parity(shift)


def _parity(whole: Array) -> Array:
    return (1 - 2 * (whole.astype(int) & 1)).astype(float)


def leakage(window: Window, offset: Array, orders: int) -> Array:
    """The transform of each polynomial of the trend, on the axes (..., orders, polynomials).

    The first is the window's own: what a unit complex sinusoid reads `offset` bins away.
    """
    return _leakages(window, orders, (offset, len(window.polynomials)))[0]


def _leakages(window: Window, orders: int, *wanted: tuple[Array, int]) -> tuple[Array, ...]:
    """For pairs of offsets and a number of polynomials, all in one loop."""
    shapes = [(*jnp.shape(offset), most) for offset, most in wanted]
    offsets = jnp.concatenate([jnp.repeat(offset, most) for offset, most in wanted])
    which = jnp.concatenate([jax.lax.broadcasted_iota(int, s, len(s) - 1).ravel() for s in shapes])
    values = _leakage(orders, window.series, window.count, offsets, which)
    parts = jax.lax.split(values, list(map(math.prod, shapes)), axis=1)
    return tuple(
        jnp.moveaxis(part.reshape(orders, *shape), 0, -2)
        for part, shape in zip(parts, shapes, strict=True)
    )


@partial(jax.custom_jvp, nondiff_argnums=(0,))
@jax.jit(static_argnums=0)
def _leakage(orders: int, series: Array, count: Array, offset: Array, polynomial: Array) -> Array:
    offset, sign = wrap(offset, count)
    whole = jnp.rint(offset)
    known, fraction = jnp.clip(whole, -REACH, REACH), offset - whole
    column = polynomial * series.shape[2] + known.astype(int) + REACH
    factors = np.array(
        [[math.perm(p, n) for n in range(orders)] for p in range(len(series))], float
    )

    def horner(value: Array, term: tuple[Array, Array | np.ndarray]) -> tuple[Array, None]:
        coefficient, factor = jnp.take(term[0], column, mode="clip"), term[1]
        return jnp.where(factor > 0, value * fraction + factor * coefficient, value), None

    terms = series.reshape(len(series), -1), factors[..., None]
    value = jax.lax.scan(horner, jnp.zeros((orders, offset.size)), terms, reverse=True)[0]
    # Past the last series, the same wave goes on under the same fifth-power envelope.
    fading = jnp.where(whole == known, 1, (known + fraction) / offset) ** 5
    return value * (sign * fading * _parity(whole - known))


@_leakage.defjvp
def _next_order(
    orders: int, primals: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[Array, Array]:
    values = _leakage(orders + 1, *primals)
    return values[:-1], values[1:] * tangents[2]
