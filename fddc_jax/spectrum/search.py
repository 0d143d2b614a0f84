"""The residual spectrum on the bins, where the next peak is looked for."""

import jax
import jax.numpy as jnp
from jax import Array

from fddc_jax.spectrum.transform import REACH, response

_BLOCK = 128


def subtract(spectrum: Array, peak: Array, samples: int) -> Array:
    """Take one row of unknowns out of the bins that it reaches."""
    width = min(2 * REACH, spectrum.shape[1])
    first = jnp.clip(peak[0].astype(int) - REACH, 0, spectrum.shape[1] - width)
    shape = response(first + jnp.arange(float(width)), peak[0], samples)
    nearby = jax.lax.dynamic_slice_in_dim(spectrum, first, width, axis=1)
    return jax.lax.dynamic_update_slice_in_dim(spectrum, nearby - peak[1:, None] * shape, first, 1)


def exchange(spectrum: Array, old: Array, new: Array, samples: int) -> Array:
    """Put back the old rows of unknowns and take out the new, wherever they differ."""
    changed = jnp.tile(jnp.any(old != new, axis=1), 2)
    rows = jnp.concatenate([old * jnp.array([1, -1, -1]), new])[jnp.argsort(~changed)]
    return jax.lax.fori_loop(
        0, jnp.sum(changed), lambda k, rest: subtract(rest, rows[k], samples), spectrum
    )


def tallest(spectrum: Array, floor: Array) -> Array:
    """The bin of the largest local maximum above the floor, or 0 if there is none."""
    power = spectrum[0] ** 2 + spectrum[1] ** 2
    padded = jnp.pad(power, 1)
    stands_out = (power >= padded[:-2]) & (power >= padded[2:]) & (power > floor**2)
    heights = jnp.where(stands_out, power, 0)[1:]  # bin 0 belongs to the mean
    # A plain maximum is vectorised and an argmax is not, so narrow down to one block first.
    blocks = jnp.pad(heights, (0, -heights.size % _BLOCK)).reshape(-1, _BLOCK)
    block = jnp.argmax(jnp.max(blocks, axis=1))
    within = jnp.argmax(blocks[block])
    return jnp.where(blocks[block, within] > 0, 1 + block * _BLOCK + within, 0)
