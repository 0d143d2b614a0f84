"""The residual spectrum on the bins, where the next peak is looked for."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fddc_jax.spectrum.hann import MAIN_LOBE, REACH
from fddc_jax.spectrum.response import wrap
from fddc_jax.spectrum.window import Window

_CHUNK = 512
_NEARLY = 0.7  # as tall: the order of two such peaks in one lobe is a matter of chance
_ABOVE_NOISE = 40.0  # in power, over the geometric mean: nearly seven standard deviations
_NOISE_BINS = 128  # spread over the spectrum, for that mean


def subtract(spectrum: Array, peak: Array, window: Window) -> Array:
    """Take one row of unknowns out of the bins that it reaches, as `response` defines it."""
    whole, series = jnp.rint(peak[0]), window.series
    powers = np.arange(len(series), dtype=float)
    # All the bins are the same fraction of a bin from the peak, so one product sums every series.
    around = (whole - peak[0]) ** powers @ series[:, 0]

    def leakage(values: Array, offset: Array) -> Array:
        offset, sign = wrap(offset, window.count)
        column = jnp.where(offset < -REACH, REACH + 1, offset).astype(int) + REACH
        return sign * jnp.take(values, column, axis=-1, mode="clip")

    into_trend = jnp.sum(leakage(series, whole) * (peak[0] - whole) ** powers[:, None], axis=0)
    into_trend = into_trend[:, None, None] * window.trend_rows[..., None]
    width = min(2 * REACH, spectrum.shape[1])
    last = spectrum.shape[1] - width

    def from_bins(spectrum: Array, first: Array, done: Array | int = -width) -> Array:
        bins = (first + jnp.arange(width)).astype(float)
        shape = leakage(around, bins - whole) + window.mirror[:, None] * leakage(
            around, -bins - whole
        )
        shape -= sum(
            into * leakage(of, bins) for into, of in zip(into_trend, series[0], strict=True)
        )
        shape *= (bins <= window.top) & ((bins < done) | (bins >= done + width))
        nearby = jax.lax.dynamic_slice_in_dim(spectrum, first, width, 1) - peak[1:, None] * shape
        return jax.lax.dynamic_update_slice_in_dim(spectrum, nearby, first, 1)

    first = jnp.clip(whole.astype(int) - REACH, 0, last)
    spectrum = from_bins(spectrum, first)
    if window.signed:  # the two ends are one frequency
        other_end = jnp.where(2 * whole < window.top, window.top + 1 - width, 0)
        spectrum = from_bins(spectrum, jnp.clip(other_end.astype(int), 0, last), first)
    return spectrum


def exchange(spectrum: Array, old: Array, new: Array, filled: Array, window: Window) -> Array:
    """Put back the old rows of unknowns and take out the new, wherever they differ."""
    rows = jnp.stack([old * np.r_[1, [-1] * len(spectrum)], new], axis=1)
    changes = 2 * jnp.any(old != new, axis=1).astype(int)

    def of_slot(slot: Array, spectrum: Array) -> Array:
        return jax.lax.fori_loop(
            0, changes[slot], lambda k, rest: subtract(rest, rows[slot, k], window), spectrum
        )

    return jax.lax.fori_loop(0, filled, of_slot, spectrum)


class Summits(NamedTuple):
    """The largest local maximum above the floor in each chunk of bins."""

    power: Array
    bin: Array

    @staticmethod
    def none(spectrum: Array) -> "Summits":
        chunks = -((2 - spectrum.shape[1]) // _CHUNK)
        return Summits(jnp.zeros(chunks), jnp.zeros(chunks, int))

    def revised(self, spectrum: Array, floor: Array, low: Array, high: Array) -> "Summits":
        """After a change of the peaks between two frequencies. Other chunks are as they were."""
        count = spectrum.shape[1]
        width, least = min(_CHUNK, count - 2), jnp.broadcast_to(floor, count)

        def revise(chunk: Array, summits: Summits) -> Summits:
            first = jnp.minimum(1 + chunk * width, count - 1 - width)  # bin 0 belongs to the mean
            around = _power(spectrum, first - 1, width + 2)
            power, beside = around[1:-1], jnp.maximum(around[:-2], around[2:])
            threshold = jax.lax.dynamic_slice_in_dim(least, first, width) ** 2
            power = jnp.where((power >= beside) & (power > threshold), power, 0)
            best = jnp.argmax(power)
            put = partial(jax.lax.dynamic_update_index_in_dim, index=chunk, axis=0)
            return Summits(put(summits.power, power[best]), put(summits.bin, first + best))

        reach = REACH + 2 * MAIN_LOBE  # a peak that was refined again has moved within its lobe
        begin = jnp.maximum((low - reach) / width, 0).astype(int)
        end = jnp.minimum((high + reach) / width + 1, len(self.bin)).astype(int)
        return jax.lax.fori_loop(begin, end, revise, self)

    @property
    def tallest(self) -> Array:
        """Its bin, or 0 if there is none."""
        chunk = jnp.argmax(self.power)
        return (self.power[chunk] > 0) * self.bin[chunk]


def above_noise(spectrum: Array, index: Array, window: Window) -> Array:
    """Whether a bin is far taller than the typical one, as noise alone hardly ever is."""
    last = window.top.astype(int)
    bins = 1 + (jax.lax.div(last + 1, _NOISE_BINS) + 1) * np.arange(_NOISE_BINS)
    powers = jnp.sum(jnp.take(spectrum, bins, axis=1, mode="clip") ** 2, axis=0)
    excess = jnp.log(powers * _ABOVE_NOISE / _power(spectrum, index, 1))
    return jnp.sum(jnp.where(bins <= last, excess, 0)) < 0


def give_way(spectrum: Array, start: Array, favoured: Array) -> Array:
    """The favoured frequency, if one in the main lobe is nearly as tall as the bin `start`."""
    places = jnp.append(favoured, start)
    powers = jnp.sum(jnp.take(spectrum, jnp.rint(places).astype(int), 1, mode="clip") ** 2, axis=0)
    near = (places > 0) & (start > 0) & (jnp.abs(places - start) < MAIN_LOBE)
    contends = near & (powers > _NEARLY**2 * powers[-1])
    return jnp.where(jnp.any(contends), places[jnp.argmax(contends)], start)


def _power(spectrum: Array, first: Array | int, width: int) -> Array:
    return jnp.sum(jax.lax.dynamic_slice_in_dim(spectrum, first, width, axis=1) ** 2, axis=0)
