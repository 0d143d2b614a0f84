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
from fddc_jax.spectrum.refiners.naff import resolution
from fddc_jax.spectrum.transform import EPSILON, Transform
from fddc_jax.spectrum.window import Window

_NEIGHBOURHOOD = 128  # bins each side, in which noise and unextracted peaks are looked for
_CLOSE_BY = 16  # a second, narrow neighbourhood follows coloured noise
_SIGMAS = 3.5
# A peak fitted to noise takes the noise of this many bins with it: by GMS-C, and by L-NAFF.
_BINS_EATEN = (11, 9)
_FALSE_ALARMS = 1e-3  # the chance that the tallest peak of pure noise passes as real
_NEGLIGIBLE = 1e-3  # a neighbour this much smaller leaves a peak resolved
_LARGEST_REMNANT = 0.01  # of the largest peak: what a resolved one can leave behind
_ABSORBED = 5.0  # a peak's fit hides most of a neighbour one bin away, and shows a fifth of it


class Verdict(NamedTuple):
    frequency_error: Array  # in bins
    amplitude_error: Array  # (peaks, columns), as is the next
    phase_error: Array
    unresolved: Array
    noise: Array
    faint: Array  # the same for what it takes out of the signal, which for a slow peak is far less


class _Sources(NamedTuple):
    """What may leak into each peak, a row a peak: all the peaks, then the bins left over nearby."""

    places: Array
    sizes: Array  # as far as they exceed the noise
    remaining: Array  # not subtracted when this peak is measured
    together: Array  # collocated with it
    itself: Array


def assess(transform: Transform, fit: Located, largest: Array, refiner: Refiner) -> Verdict:
    """`largest` is the size of the signal's largest sample. Columns are judged together."""
    window, rules = transform.window, fit.rules
    frequency, amplitude = fit.unknowns[:, 0], amplitude_of(fit.unknowns)
    bins, leftover = _neighbourhoods(fit, window, _NEIGHBOURHOOD)
    close_by = _noise_level(fit, window, *_neighbourhoods(fit, window, _CLOSE_BY))
    overall = _noise_level(fit, window, bins, leftover)
    sigma = jnp.maximum(overall, close_by)
    sources = _sources(fit, amplitude, bins, leftover, sigma)
    apart = _distance(sources.places - frequency[:, None], window)
    in_lobe = (apart < MAIN_LOBE) & ~sources.itself
    system = linearize(
        refiner, window, transform.read(refiner.probes(frequency, rules), 3), *fit[:2]
    )
    sizes, gains = _gains(fit, system.inverse)
    columns = len(sizes)

    rounding = 2 * EPSILON * (frequency * amplitude + 4 * jnp.max(amplitude))
    leaks = gains @ (_leakage_from_afar(fit, window, sources, in_lobe) + rounding)
    # The error that leakage causes leaves remnants beside a peak. They are not neighbours.
    remnant = leaks[0] * amplitude + jnp.max(leaks[1 : 1 + columns], axis=0)
    neighbours = in_lobe * jnp.maximum(sources.sizes - remnant[:, None], 0)
    inside = _ABSORBED * jnp.max(neighbours * sources.remaining, axis=1)
    errors = leaks + gains @ (inside + _SIGMAS * sigma)

    # A blend is beyond a linear bound: what shows of it is of second order in the separation.
    shown = jnp.max(neighbours * ~sources.together, axis=1) / amplitude
    blend = jnp.where(rules.pinned, 1, 3 * jnp.sqrt(shown) * (shown > _NEGLIGIBLE))

    def bounded(errors: Array, least: Array, most: Array | float) -> Array:
        return jnp.where(rules.found, jnp.fmin(jnp.fmax(errors, least), most), 0).T

    crowded = jnp.max(neighbours, axis=1) > _NEGLIGIBLE * amplitude
    at_edge = (_distance(frequency, window) < resolution(window)) | (window.top - frequency < 1)
    own_gain = jnp.max(gains[1 : 1 + columns] * np.eye(len(amplitude)), axis=(0, 2), initial=1)
    shows = jnp.sqrt(jnp.sum(fit.unknowns[:, 1:] ** 2 * jnp.abs(system.shape), axis=1))
    by_chance, inherited = _false_peaks(fit, window, remnant)
    # A drift that is not allowed for spoils its neighbours' errors, and so their remnants' bound.
    credible = jnp.fmin(inherited, _LARGEST_REMNANT * jnp.max(shows))
    floor = rounding_level(fit.unknowns, largest)
    return Verdict(
        bounded(errors[0], blend, window.top),
        bounded(errors[1 : 1 + columns], (blend + shown) * amplitude, np.inf),
        bounded(errors[1 + columns :], blend * np.pi * amplitude / sizes, np.pi),
        unresolved=rules.found & (crowded | at_edge | rules.pinned),
        noise=amplitude <= jnp.fmax(by_chance * sigma * own_gain + inherited, floor),
        faint=shows <= jnp.fmax(by_chance * overall + credible, floor),
    )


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


def _leakage_from_afar(fit: Located, window: Window, sources: _Sources, in_lobe: Array) -> Array:
    """A bound on what reaches each peak from outside its main lobe, mirror images included."""
    rules = fit.rules
    probes = jnp.where(rules.collocated[:, None], rules.bins, fit.unknowns[:, :1]).T[..., None]
    direct = jnp.maximum(*_envelope(_distance(probes - sources.places, window)))
    mirrored = jnp.maximum(*_envelope(_distance(probes + sources.places, window)))
    allowed_for = window.signed | (sources.itself & (rules.near_edge | rules.collocated)[:, None])
    reach = direct * ~(in_lobe | sources.itself) + mirrored * ~allowed_for
    beyond = jnp.max(jnp.abs(fit.leftover)) * _envelope(jnp.array(_NEIGHBOURHOOD))
    return jnp.sum(sources.sizes * sources.remaining * reach, axis=1) + beyond


def _neighbourhoods(fit: Located, window: Window, radius: int) -> tuple[Array, Array]:
    """The bins around each peak, and the amplitudes that the fit leaves there.

    A short spectrum has too few: the amplitudes then end in -1.
    """
    run, count = np.arange(min(2 * radius, fit.leftover.shape[1])), window.top.astype(int) + 1
    first = fit.unknowns[:, :1].astype(int) - radius
    if window.signed:
        bins = (first + run) % (count - 1)
    else:
        bins = jnp.maximum(jnp.minimum(first, count - len(run)), 0) + run
    sizes = jnp.sqrt(jnp.sum(jnp.take(fit.leftover, bins, axis=1, mode="clip") ** 2, axis=0))
    return bins, jnp.where(run < count, sizes, -1)


def _noise_level(fit: Located, window: Window, bins: Array, leftover: Array) -> Array:
    """The standard deviation of each part of the transform, from the median amplitude nearby."""
    frequency, amplitude = fit.unknowns[:, 0], amplitude_of(fit.unknowns)
    width = jnp.sum(leftover[0] >= 0)
    # As integers, sizes keep their order and sort faster.
    ordered = jnp.sort(leftover.view(int), stable=False)
    middle = bins.shape[1] - 1 - ((width - np.arange(2)) >> 1)
    middle = jnp.take(ordered, middle, axis=1, mode="clip").view(float)
    median = jnp.mean(middle, axis=1)
    appetite = fit.rules.found * jnp.where(fit.rules.collocated, *_BINS_EATEN)
    beyond = frequency - bins[:, :1]
    among = jnp.where(beyond < 0, beyond + window.count, beyond) < width
    eaten = jnp.sum(appetite * (among & (amplitude < 100 * median[:, None])), axis=1)
    return median * jnp.exp(jnp.minimum(eaten / width, 4)) / math.sqrt(2 * math.log(2))


def _distance(offset: Array, window: Window) -> Array:
    """Frequencies N bins apart are one."""
    return jnp.minimum(jnp.abs(offset), jnp.abs(window.count - jnp.abs(offset)))


def _envelope(distance: Array) -> Array:
    """A bound on the window's transform, and on its slope, this many bins from its centre."""
    distance = jnp.maximum(distance, 2)
    return 1 / jnp.maximum(distance * (distance**2 - 1) * (distance**2 - 4) / 5, 1)


def _gains(fit: Located, inverse: Array) -> tuple[Array, Array]:
    """The amplitudes by column, and how far each value of peak j moves when peak k is disturbed.

    The gains' axes are (q, j, k), where q runs over the frequency, the amplitudes and the phases.
    """
    unknowns, (slots, size) = fit.unknowns, fit.unknowns.shape
    moved = inverse.reshape(slots, size, slots, size).swapaxes(0, 1)
    frequency, real, imaginary = moved[:1], moved[1::2], moved[2::2]
    cos, sin = (unknowns.T[first::2, :, None, None] for first in (1, 2))
    amplitude = jnp.sqrt(cos**2 + sin**2)
    cos, sin = (
        jnp.where(amplitude > 0, cos / amplitude, 1),
        jnp.where(amplitude > 0, sin / amplitude, 0),
    )
    phase = (cos * imaginary - sin * real) / jnp.maximum(amplitude, EPSILON**4) - np.pi * frequency
    rows = jnp.concatenate([frequency, cos * real + sin * imaginary, phase])
    held = fit.rules.pinned[:, None] & (np.arange(size) == size - 1)
    return amplitude[..., 0, 0], jnp.sqrt(jnp.sum((rows * ~held) ** 2, axis=-1))


def _false_peaks(fit: Located, window: Window, remnant: Array) -> tuple[Array, Array]:
    """What noise could raise, in standard deviations, and what earlier peaks' remnants could."""
    frequency = fit.unknowns[:, 0]
    # The margin allows for the scatter of the noise level itself.
    by_chance = 1.2 * jnp.sqrt(2 * jnp.log(window.top / _FALSE_ALARMS))
    reach = _envelope(_distance(frequency - frequency[:, None], window) - 1)
    return by_chance, jnp.sum(jnp.tril(reach, -1) * remnant, axis=1)
