"""From a padded signal to its sinusoids: a search with no derivative, then values that have one."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from fddc_jax.spectrum.hann import REACH
from fddc_jax.spectrum.implicit import follow
from fddc_jax.spectrum.refiners.base import Located, Refiner, Rules, linearize
from fddc_jax.spectrum.residual import Summits, above_noise, give_way
from fddc_jax.spectrum.response import INVISIBLE, leakage, leakages, turn
from fddc_jax.spectrum.sums import Sums
from fddc_jax.spectrum.transform import Transform
from fddc_jax.spectrum.window import Window


class Components(NamedTuple):
    """Sinusoids in the order of extraction. Slots not found hold zeros."""

    frequency: Array  # (capacity,), in bins
    phasor: Array  # (capacity, rows): A cos(theta) and A sin(theta), at the first sample
    mean: Array
    found: Array
    slope: Array  # of the trend, for a time that runs over 2 pi


class Floor(NamedTuple):
    """What a bin's amplitude must exceed for a peak to be sought there."""

    amplitude: Array  # one number, or one for each bin
    last: Array  # no higher bin exceeds it

    @staticmethod
    def of(transform: Transform, amplitude: ArrayLike) -> "Floor":
        amplitude = jnp.maximum(amplitude, transform.rounding)
        bins = jnp.arange(transform.window.bins.size, dtype=float)
        return Floor(amplitude, jnp.max(jnp.where(transform.amplitudes > amplitude, bins, 0)))


@jax.jit(static_argnums=(1, 2))
def locate(
    transform: Transform,
    capacity: int,
    refiner: Refiner,
    floor: Floor | ArrayLike = 0.0,
    favoured: Array | None = None,
) -> Located:
    """Up to `capacity` peaks, largest first, among the bins whose amplitude exceeds `floor`.

    A peak at one of the `favoured` frequencies goes before a slightly larger one in its lobe.
    """

    if not isinstance(floor, Floor):
        floor = Floor(jnp.maximum(floor, transform.rounding), transform.window.top)
    # Each signal of a batch stops after its own last peak, and its loop stays one kernel.
    search = jax.custom_batching.sequential_vmap(partial(_search, capacity, refiner))
    return search(*jax.lax.stop_gradient((transform, floor, favoured)))


class _Locating(NamedTuple):
    slot: Array  # the next to fill
    located: Located
    summits: Summits
    changed: tuple[Array, Array]  # the range of the peaks that `summits` has yet to allow for


def _search(
    capacity: int, refiner: Refiner, transform: Transform, floor: Floor, favoured: Array | None
) -> Located:
    def add_peak(state: _Locating) -> _Locating:
        leftover = state.located.leftover
        summits = state.summits.revised(leftover, floor.amplitude, *state.changed)
        index = summits.tallest
        start, distinct = index.astype(float), above_noise(leftover, index, transform.window)
        if favoured is not None:
            start = give_way(leftover, start, favoured)
        located = refiner.add_peak(transform, state.located, state.slot, start, distinct)
        frequency = located.unknowns[:, 0]
        changed = jnp.any(located.unknowns != state.located.unknowns, axis=1)
        ends = jnp.min(jnp.where(changed, frequency, top)), jnp.max(changed * frequency)
        if transform.window.signed:  # a peak near one end reaches the other
            wraps = (ends[0] < 2 * REACH) | (ends[1] > top - 2 * REACH)
            ends = jnp.where(wraps, 0, ends[0]), jnp.where(wraps, top, ends[1])
        return _Locating(jnp.where(index > 0, state.slot + 1, capacity), located, summits, ends)

    top, nothing = transform.window.top, Located.none(transform.window, capacity, transform.at_bins)
    first = _Locating(
        jnp.int64(0), nothing, Summits.none(transform.at_bins), (jnp.zeros(()), floor.last)
    )
    return jax.lax.while_loop(lambda state: state.slot < capacity, add_peak, first).located


@jax.jit(static_argnums=3)
def components(
    signal: Array, window: Window, located: Located, refiner: Refiner, drifts: Array | None = None
) -> Components:
    """The located peaks, as differentiable functions of the signal. It takes no FFT.

    Peaks marked as `drifts` count towards the mean and the slope.
    """
    sums, unknowns = Sums.of(signal, window), following(signal, window, located, refiner)
    frequency, phasor = unknowns[:, 0], unknowns[:, 1:]
    waves = unknowns if drifts is None else jnp.where(drifts[:, None], 0, unknowns)
    trend = sums.trend - _trend_of(window, waves).reshape(sums.trend.shape)
    mean, slope = sums.level + trend[..., 0], trend[..., 1:2] @ window.polynomials[1:2, 1:2].ravel()
    return Components(frequency, turn(phasor, -frequency), mean, located.rules.found, slope)


def _trend_of(window: Window, unknowns: Array) -> Array:
    """What the sinusoids add to the trend, as (column, polynomial)."""
    phasor = jax.lax.complex(unknowns[:, 1::2], unknowns[:, 2::2])[..., None]
    odd = np.arange(len(window.polynomials)) % 2
    parts = jnp.sum(phasor * leakage(window, unknowns[:, 0], 1), 0) * (-1j) ** odd * window.in_trend
    return parts if window.signed else parts.real


def following(signal: Array, window: Window, located: Located, refiner: Refiner) -> Array:
    """The located unknowns, as functions of the signal. Only their derivative costs anything."""
    fixed = window, located.rules
    return follow(partial(_linearization, refiner), located.unknowns, signal, fixed)


def _linearization(
    refiner: Refiner, unknowns: Array, signal: Array, change: Array, fixed: tuple[Window, Rules]
) -> tuple[Array, Array]:
    window, rules = fixed
    probes = refiner.probes(unknowns[:, 0], rules)
    system = linearize(refiner, window, Sums.of(signal, window).read(probes, 3), unknowns, rules)
    moved = Sums.about(jnp.zeros(()), change, window).read(probes, 2)
    return system.inverse, jnp.sum(system.to_readings * moved[:, None], axis=(2, 3, 4))


def held_phasors(
    window: Window, unknowns: Array, subtract: Array, frequencies: Array, readings: Array
) -> Array:
    """L-NAFF's mid-span phasor at each held frequency, once the mean and some peaks are gone.

    For one real column. Each frequency has a row that marks those peaks, and a reading.
    """
    at = frequencies[:, None]
    lines = jnp.hstack([jnp.broadcast_to(unknowns[:, 0], subtract.shape), at])
    direct, mirror, of_mean, into_mean = (
        part[..., 0, :] for part in leakages(window, at, lines, 1)
    )
    shapes = direct + mirror * window.mirror
    # Every peak corrects the mean, whether it is subtracted or not.
    taken = shapes[:, :-1] * subtract[..., None] - of_mean * into_mean[:, :-1] * np.array([2.0, 0])
    values = readings - jnp.sum(unknowns[:, 1:] * taken, axis=1)
    return values / jnp.where(shapes[:, -1] > INVISIBLE, shapes[:, -1], np.inf)
