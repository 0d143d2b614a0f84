"""The windowed transform of a sinusoid, in closed form."""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fddc_jax.spectrum.hann import REACH
from fddc_jax.spectrum.window import Window

# At the Nyquist frequency either the cosine or the sine vanishes at every sample.
INVISIBLE = 1e-9


def response(window: Window, at: Array, frequency: Array, orders: int) -> Array:
    """What a unit cosine (real) and sine (imaginary) read `at`, on the axes (..., orders, 2).

    Each has its weighted mean taken out, as the signal has, which refines the mean with the peaks.
    """
    return combine(*leakages(window, at, frequency, orders))


def leakages(window: Window, at: Array, frequency: Array, orders: int) -> tuple[Array, ...]:
    """From the sinusoid, from its mirror image, from the mean, and into the mean."""
    offsets = [at - frequency, at + frequency, at, frequency]
    values = leakage(window, jnp.concatenate([jnp.ravel(each) for each in offsets]), orders)
    parts = jax.lax.split(values, [jnp.size(each) for each in offsets])
    return tuple(
        part.reshape(*jnp.shape(each), orders, 1) for part, each in zip(parts, offsets, strict=True)
    )


def combine(direct: Array, mirror: Array, of_mean: Array, into_mean: Array) -> Array:
    through_mean = of_mean * jax.lax.slice_in_dim(into_mean, 0, 1, axis=-2)
    return direct + mirror * np.array([1.0, -1]) - through_mean * np.array([2.0, 0])


def turn(phasor: Array, half_turns: Array) -> Array:
    """Phasors of shape (..., 2), advanced by pi times `half_turns`."""
    angle = jnp.pi * (half_turns - 2 * jnp.rint(half_turns / 2))[..., None]
    return phasor * jnp.cos(angle) + jnp.flip(phasor, -1) * np.array([-1.0, 1]) * jnp.sin(angle)


def wrap(offset: Array, count: Array) -> tuple[Array, Array]:
    """The window's transform repeats every N bins, times this sign, which changes if N is odd."""
    shift = count * jnp.rint(offset / count)
    return offset - shift, _parity(shift)


def _parity(whole: Array) -> Array:
    return (1 - 2 * (whole.astype(int) & 1)).astype(float)


def leakage(window: Window, offset: Array, orders: int) -> Array:
    """What a unit complex sinusoid reads `offset` bins away, on the axes (..., orders, 1)."""
    values = _leakage(orders, window.series, window.count, jnp.ravel(offset))
    return values.T.reshape(*jnp.shape(offset), orders, 1)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
@jax.jit(static_argnums=0)
def _leakage(orders: int, series: Array, count: Array, offset: Array) -> Array:
    offset, sign = wrap(offset, count)
    whole = jnp.rint(offset)
    known, fraction = jnp.clip(whole, -REACH, REACH), offset - whole
    column = known.astype(int) + REACH
    factors = np.array(
        [[math.perm(p, n) for n in range(orders)] for p in range(len(series))], float
    )

    def horner(value: Array, term: tuple[Array, Array]) -> tuple[Array, None]:
        coefficient, factor = jnp.take(term[0], column, mode="clip"), term[1]
        return jnp.where(factor > 0, value * fraction + factor * coefficient, value), None

    terms = series, factors[..., None]
    value = jax.lax.scan(horner, jnp.zeros((orders, offset.size)), terms, reverse=True)[0]
    # Past the last series, the same wave goes on under the same fifth-power envelope.
    fading = jnp.where(whole == known, 1, (known + fraction) / offset) ** 5
    return value * (sign * fading * _parity(whole - known))


@_leakage.defjvp
def _next_order(orders: int, primals: Any, tangents: Any) -> tuple[Array, Array]:
    values = _leakage(orders + 1, *primals)
    return values[:-1], values[1:] * tangents[2]
