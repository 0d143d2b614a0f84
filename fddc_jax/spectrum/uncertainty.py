"""How far each refined peak may be from the truth, and whether it is a peak at all.

Whatever a peak's conditions read that is not the peak itself disturbs them: noise, rounding, and
the leakage of all that was not subtracted. The inverse Jacobian turns bounds on those into errors.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from fddc_jax.spectrum.hann import MAIN_LOBE
from fddc_jax.spectrum.refiners.base import (
    Located,
    Refiner,
    amplitude_of,
    linearize,
    rounding_level,
)
from fddc_jax.spectrum.table import EPSILON, Table
from fddc_jax.spectrum.window import Window

_NEIGHBOURHOOD = 128  # bins each side, in which noise and unextracted peaks are looked for
_CLOSE_BY = 16  # a second, narrow neighbourhood follows coloured noise
_SIGMAS = 3.5
# A peak fitted to noise takes the noise of this many bins with it: by GMS-C, and by L-NAFF.
_BINS_EATEN = (11, 9)
_FALSE_ALARMS = 1e-3  # the chance that the tallest peak of pure noise passes as real
_NEGLIGIBLE = 1e-3  # a neighbour this much smaller leaves a peak resolved
_ABSORBED = 5.0  # a peak's fit hides most of a neighbour one bin away, and shows a fifth of it


class Verdict(NamedTuple):
    frequency_error: Array  # in bins
    amplitude_error: Array
    phase_error: Array
    unresolved: Array
    noise: Array


class _Sources(NamedTuple):
    """What may leak into each peak, a row a peak: all the peaks, then the bins left over nearby."""

    places: Array
    sizes: Array  # as far as they exceed the noise
    remaining: Array  # not subtracted when this peak is measured
    together: Array  # collocated with it
    itself: Array


def assess(table: Table, fit: Located, mean: Array, refiner: Refiner) -> Verdict:
    window, samples, rules = table.window, table.window.count, fit.rules
    frequency, amplitude = fit.unknowns[:, 0], amplitude_of(fit.unknowns)
    bins, leftover = _neighbourhoods(fit, window, _NEIGHBOURHOOD)
    close_by = _noise_level(fit, window, *_neighbourhoods(fit, window, _CLOSE_BY))
    sigma = jnp.maximum(_noise_level(fit, window, bins, leftover), close_by)
    sources = _sources(fit, amplitude, bins, leftover, sigma)
    in_lobe = (jnp.abs(sources.places - frequency[:, None]) < MAIN_LOBE) & ~sources.itself
    gains = _gains(table, fit, refiner, amplitude)

    rounding = 2 * EPSILON * (frequency * amplitude + 4 * jnp.max(amplitude))
    leaks = gains @ (_leakage_from_afar(fit, samples, sources, in_lobe) + rounding)
    # The error that leakage causes leaves remnants beside a peak. They are not neighbours.
    remnant = leaks[0] * amplitude + leaks[1]
    neighbours = in_lobe * jnp.maximum(sources.sizes - remnant[:, None], 0)
    inside = _ABSORBED * jnp.max(neighbours * sources.remaining, axis=1)
    errors = leaks + gains @ (inside + _SIGMAS * sigma)

    # A blend is beyond a linear bound: what shows of it is of second order in the separation.
    shown = jnp.max(neighbours * ~sources.together, axis=1) / amplitude
    blend = jnp.where(rules.pinned, 1, 3 * jnp.sqrt(shown) * (shown > _NEGLIGIBLE))
    errors = jnp.fmax(errors, jnp.stack([blend, (blend + shown) * amplitude, blend * jnp.pi]))
    errors = rules.found * jnp.fmin(errors, jnp.array([[samples / 2], [np.inf], [np.pi]]))

    crowded = jnp.max(neighbours, axis=1) > _NEGLIGIBLE * amplitude
    at_edge = jnp.minimum(frequency, samples / 2 - frequency) < 1
    unresolved = rules.found & (crowded | at_edge | rules.pinned)
    spread = sigma * jnp.maximum(jnp.diag(gains[1]), 1)
    noise = amplitude <= jnp.fmax(
        _tallest_false_peak(fit, samples, spread, remnant), rounding_level(fit.unknowns, mean)
    )
    return Verdict(errors[0], errors[1], errors[2], unresolved, noise)


def _sources(
    fit: Located, amplitude: Array, bins: Array, leftover: Array, sigma: Array
) -> _Sources:
    def joined(of_peaks: Array, of_bins: Array | bool) -> Array:
        square = jnp.broadcast_to(of_peaks, (len(bins), len(bins)))
        return jnp.hstack([square, jnp.broadcast_to(of_bins, bins.shape)])

    return _Sources(
        places=joined(fit.unknowns[:, 0], bins),
        sizes=jnp.maximum(joined(amplitude, leftover) - 4 * sigma[:, None], 0),
        remaining=joined(~fit.rules.subtracted, True),
        together=joined(fit.rules.collocated & fit.rules.collocated[:, None], False),
        itself=joined(jnp.eye(len(bins), dtype=bool), False),
    )


def _leakage_from_afar(fit: Located, samples: Array, sources: _Sources, in_lobe: Array) -> Array:
    """A bound on what reaches each peak from outside its main lobe, mirror images included."""
    rules = fit.rules
    probes = jnp.where(rules.collocated[:, None], rules.bins, fit.unknowns[:, :1]).T[..., None]
    direct = jnp.maximum(*_envelope(probes - sources.places, samples))
    mirrored = jnp.maximum(*_envelope(probes + sources.places, samples))
    allowed_for = sources.itself & (rules.near_edge | rules.collocated)[:, None]
    reach = direct * ~(in_lobe | sources.itself) + mirrored * ~allowed_for
    beyond = jnp.max(jnp.abs(fit.leftover)) * _envelope(jnp.array(_NEIGHBOURHOOD), math.inf)
    return jnp.sum(sources.sizes * sources.remaining * reach, axis=1) + beyond


def _neighbourhoods(fit: Located, window: Window, radius: int) -> tuple[Array, Array]:
    """The bins around each peak, and the amplitudes that the fit leaves there."""
    width = min(2 * radius, fit.leftover.shape[1])
    first = jnp.minimum(fit.unknowns[:, :1] - radius, window.nyquist + 1 - width)
    bins = jnp.maximum(first, 0).astype(int) + np.arange(width)
    return bins, jnp.sqrt(jnp.sum(jnp.take(fit.leftover, bins, axis=1, mode="clip") ** 2, axis=0))


def _noise_level(fit: Located, window: Window, bins: Array, leftover: Array) -> Array:
    """The standard deviation of each part of the transform, from the median amplitude nearby."""
    frequency, amplitude = fit.unknowns[:, 0], amplitude_of(fit.unknowns)
    width = jnp.minimum(bins.shape[1], window.nyquist.astype(int) + 1)
    # As integers, sizes keep their order and sort faster.
    ordered = jnp.sort(jnp.where(bins <= window.nyquist, leftover, np.inf).view(int), stable=False)
    middle = jnp.take(ordered, (width - np.arange(2)) >> 1, axis=1, mode="clip").view(float)
    median = jnp.mean(middle, axis=1)
    appetite = fit.rules.found * jnp.where(fit.rules.collocated, *_BINS_EATEN)
    among = (frequency > bins[:, :1]) & (frequency < bins[:, -1:] + 1)
    eaten = jnp.sum(appetite * (among & (amplitude < 100 * median[:, None])), axis=1)
    return median * jnp.exp(jnp.minimum(eaten / width, 4)) / math.sqrt(2 * math.log(2))


def _envelope(offset: Array, samples: Array | float) -> Array:
    """A bound on the window's transform, and on its slope, this many bins from its centre."""
    distance = jnp.abs(offset)
    distance = jnp.maximum(jnp.minimum(distance, jnp.abs(samples - distance)), 2)
    return 1 / jnp.maximum(distance * (distance**2 - 1) * (distance**2 - 4) / 5, 1)


def _gains(table: Table, fit: Located, refiner: Refiner, amplitude: Array) -> Array:
    """Entry (q, j, k) is how far frequency, amplitude or phase j moves when peak k is disturbed."""
    readings = table.read(refiner.probes(fit.unknowns[:, 0], fit.rules), 3)
    inverse = linearize(refiner, table.window, readings, fit.unknowns, fit.rules).inverse
    slots = len(amplitude)
    frequency, real, imaginary = jnp.unstack(inverse.reshape(slots, 3, slots, 3), axis=1)
    size = jnp.where(amplitude > 0, amplitude, 1)[:, None, None]
    cos, sin = (fit.unknowns[:, k, None, None] / size for k in (1, 2))
    phase = (cos * imaginary - sin * real) / size - jnp.pi * frequency
    rows = jnp.stack([frequency, cos * real + sin * imaginary, phase])
    held = fit.rules.pinned[:, None] & (np.arange(3) == 2)
    return jnp.sqrt(jnp.sum((rows * ~held) ** 2, axis=-1))


def _tallest_false_peak(fit: Located, samples: Array, spread: Array, remnant: Array) -> Array:
    """What noise or the remnants of earlier peaks could raise at each peak."""
    frequency = fit.unknowns[:, 0]
    # The margin allows for the scatter of the noise level itself.
    by_chance = 1.2 * jnp.sqrt(2 * jnp.log(samples / 2 / _FALSE_ALARMS)) * spread
    reach = _envelope(jnp.maximum(jnp.abs(frequency - frequency[:, None]) - 1, 0), samples)
    inherited = jnp.sum(jnp.tril(reach, -1) * remnant, axis=1)
    return by_chance + inherited
