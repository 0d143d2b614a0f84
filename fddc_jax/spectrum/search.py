"""The residual spectrum on the bins, where the next peak is looked for."""

import jax
import jax.numpy as jnp
from jax import Array

from fddc_jax.spectrum.hann import REACH, transform_series
from fddc_jax.spectrum.leakage import leakage_to_bins

EPSILON = 2.0**-52

_CHUNK = 512
_ABOVE_NOISE = 40.0  # in power, over the geometric mean: nearly seven standard deviations


def rounding_level(unknowns: Array, mean: Array | float = 0.0) -> Array:
    """The largest false peak that rounding makes: mostly that of the angles f t, which are huge."""
    amplitude = jnp.hypot(unknowns[:, 1], unknowns[:, 2])
    return EPSILON * (jnp.sum(amplitude * (2 * unknowns[:, 0] + 32)) + jnp.abs(mean))


def subtract(spectrum: Array, peak: Array, samples: int) -> Array:
    """Take one row of unknowns out of the bins that it reaches, as `response` defines it."""
    width = min(2 * REACH, spectrum.shape[1])
    first = jnp.clip(peak[0].astype(int) - REACH, 0, spectrum.shape[1] - width)
    bins = first + jnp.arange(width)
    direct, mirror = leakage_to_bins(peak[0], jnp.stack([bins, -bins]), samples)
    into_mean = leakage_to_bins(peak[0], jnp.zeros((), int), samples)
    of_mean = jnp.take(transform_series(samples)[:, 0], bins, mode="clip")
    shape = jnp.stack([direct + mirror - 2 * of_mean * into_mean, direct - mirror])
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
    count = spectrum.shape[1]
    width = min(_CHUNK, count - 2)
    least = jnp.broadcast_to(floor, count)

    # An argmax is not vectorised, so first keep the best of each column of the chunks.
    def compare(chunk: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
        first = jnp.minimum(1 + chunk * width, count - 1 - width)
        before, power, after = (_power(spectrum, first + k, width) for k in (-1, 0, 1))
        threshold = jax.lax.dynamic_slice_in_dim(least, first, width) ** 2
        better = (power >= jnp.maximum(before, after)) & (power > jnp.maximum(threshold, best[0]))
        return jnp.where(better, power, best[0]), jnp.where(better, first, best[1])

    none = jnp.zeros(width), jnp.zeros(width, int)
    powers, firsts = jax.lax.fori_loop(0, -((2 - count) // width), compare, none)
    column = jnp.argmax(powers)
    # Bin 0 belongs to the mean. The last bin has one neighbour only.
    before, last = _power(spectrum, count - 2, 2)
    at_end = (last >= before) & (last > jnp.maximum(least[-1] ** 2, powers[column]))
    return jnp.where(at_end, count - 1, (powers[column] > 0) * (firsts[column] + column))


def above_noise(spectrum: Array, index: Array) -> Array:
    """Whether a bin is far taller than the typical one, as noise alone hardly ever is."""
    count = spectrum.shape[1]
    typical = jnp.mean(jnp.log(jnp.sum(spectrum[:, 1 :: count // 128 + 1] ** 2, axis=0)))
    return _power(spectrum, index, 1)[0] > _ABOVE_NOISE * jnp.exp(typical)


def _power(spectrum: Array, first: Array | int, width: int) -> Array:
    real, imaginary = (jax.lax.dynamic_slice(spectrum, (k, first), (1, width))[0] for k in (0, 1))
    return real**2 + imaginary**2


def give_way(spectrum: Array, start: Array, favoured: Array) -> Array:
    """The favoured frequency, if one in the main lobe is nearly as tall as the bin `start`."""
    places = jnp.append(favoured, start)
    heights = jnp.hypot(*jnp.take(spectrum, jnp.round(places).astype(int), axis=1, mode="clip"))
    contends = (favoured > 0) & (jnp.abs(favoured - start) < 3) & (heights[:-1] > 0.7 * heights[-1])
    return places[jnp.argmax(jnp.append(contends, True))]
