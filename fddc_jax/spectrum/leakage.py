"""The window's transform as a JAX function whose derivatives compile to as little as it does."""

from collections.abc import Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from fddc_jax.spectrum.hann import REACH, transform_series


def leakage(offset: Array, samples: int) -> Array:
    """What a unit complex sinusoid reads `offset` bins from its frequency."""
    return _derivative(samples, 0, offset)


def leakage_to_bins(frequency: Array, bins: Array, samples: int) -> Array:
    """The same from one frequency to many bins, which all share one fraction of a bin."""
    series = transform_series(samples)
    whole = jnp.round(frequency)
    sides = _polynomial(list(series.T), (frequency - whole) * np.array([[1], [-1]])).ravel()
    offset = whole.astype(int) - bins
    laps = (offset + samples // 2) // samples
    offset -= samples * laps
    index = jnp.minimum(jnp.abs(offset), len(series) - 1) + (offset < 0) * len(series)
    return _after_laps(sides[index], laps, samples)


def _polynomial(coefficients: Sequence[ArrayLike], at: Array) -> Array:
    value = jnp.zeros_like(at)
    for coefficient in coefficients[::-1]:
        value = value * at + coefficient
    return value


def _after_laps(value: Array, laps: Array, samples: int) -> Array:
    """The transform repeats every N bins, with a change of sign when N is odd."""
    return jnp.where(laps & 1, -value, value) if samples % 2 else value


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
@jax.jit(static_argnums=(0, 1))
def _derivative(samples: int, order: int, offset: Array) -> Array:
    series = np.polynomial.polynomial.polyder(transform_series(samples), order, axis=1)
    laps = jnp.round(offset / samples)
    offset -= samples * laps
    whole = jnp.round(jnp.abs(offset))
    fraction = jnp.abs(offset) - whole
    terms = jnp.take(series, jnp.minimum(whole, REACH).astype(int), axis=0, mode="clip")
    value = _polynomial(jnp.unstack(terms, axis=-1), fraction)
    # Past the last series, the same wave goes on under the same fifth-power envelope.
    fading = ((REACH + fraction) / jnp.maximum(jnp.abs(offset), REACH)) ** 5
    fading = jnp.where((whole.astype(int) - REACH) & 1, -fading, fading)
    value *= jnp.where(whole > REACH, fading, 1)
    if order % 2:
        value = jnp.where(offset < 0, -value, value)
    return _after_laps(value, laps.astype(int), samples)


@_derivative.defjvp
def _next_derivative(
    samples: int, order: int, primals: tuple[Array], tangents: tuple[Array]
) -> tuple[Array, Array]:
    slope = _derivative(samples, order + 1, *primals)
    return _derivative(samples, order, *primals), slope * tangents[0]
