"""Finding each mode among the peaks, and keeping hold of it from one iterate to the next."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp

from fddc_jax.correction.modes import FREQUENCY, Goal
from fddc_jax.propagation.signals import Signal
from fddc_jax.spectrum.extraction import Fit, amplitude_spectrum, fit, residual_phasor
from fddc_jax.spectrum.hann import MAIN_LOBE


class Expectation(NamedTuple):
    """Where each mode should now be. A mode with `seek` set is picked afresh instead."""

    seek: jax.Array
    frequency: jax.Array
    frequency_spread: jax.Array
    amplitude: jax.Array
    amplitude_spread: jax.Array
    hold_below: jax.Array  # a peak under this amplitude is too sunken to be refined
    hold_at: jax.Array  # the frequency at which the transform is read in that case


class Sighting(NamedTuple):
    """What was seen of each mode."""

    values: jax.Array  # columns: frequency, A cos(theta), A sin(theta)
    found: jax.Array  # as a peak; otherwise the values are the transform's at a held frequency
    largest: jax.Array  # of its signal
    rival: jax.Array  # frequency of another peak that a fresh look would pick, or 0
    neighbour: jax.Array  # frequency of the largest other peak in its main lobe, or 0


class Spectrometer(eqx.Module):
    """The part of the modes that shapes the compiled code."""

    signals: tuple[Signal, ...] = eqx.field(static=True)
    signal_of_mode: tuple[int, ...] = eqx.field(static=True)
    method: str = eqx.field(static=True)
    deepest_rank: int = eqx.field(static=True)
    capacity: int = eqx.field(static=True)

    def look(
        self,
        signals: jax.Array,
        bin_width: jax.Array,
        goal: Goal,
        expected: Expectation,
        located: Any = None,
    ) -> tuple[Sighting, Any]:
        """Sight the modes in `signals`, one row each. Only `.values` has a derivative.

        The second result, given back as `located`, spares the same look its search for peaks.
        """
        modes = jnp.arange(len(self.signal_of_mode))
        owner = jnp.array(self.signal_of_mode, int)
        if not self.signals:
            return Sighting(jnp.zeros((0, 3)), modes > 0, modes > 0, 0.0 * modes, 0.0 * modes), None
        cues = jax.lax.stop_gradient(_in_bins(goal, expected, bin_width))
        sightings, located = jax.lax.map(
            lambda row: self._look_at(row[0], owner == row[1], *cues, row[2]),
            (signals, jnp.arange(len(signals)), located),
        )
        seen = jax.tree.map(lambda leaf: leaf[owner, modes], sightings)
        seen = seen._replace(
            values=seen.values.at[:, FREQUENCY].multiply(bin_width),
            rival=seen.rival * bin_width,
            neighbour=seen.neighbour * bin_width,
        )
        return seen, located

    def _look_at(
        self, signal: jax.Array, own: jax.Array, wanted: Any, expected: Any, located: Any
    ) -> tuple[Sighting, Any]:
        spectrum = amplitude_spectrum(jax.lax.stop_gradient(signal))
        floors = jax.vmap(_floor, (None, None, 0, 0))(spectrum, self.deepest_rank, wanted, expected)
        floor = jnp.min(jnp.where(own[:, None], floors, jnp.inf), axis=0)
        favoured = (own & wanted.leads) * jnp.where(expected.seek, wanted.near, expected.frequency)
        peaks = fit(signal, self.capacity, self.method, floor, favoured, located)
        return jax.vmap(_sight, (None, None, 0, 0))(signal, peaks, wanted, expected), peaks.located


class _Wanted(NamedTuple):
    rank: jax.Array
    near: jax.Array
    leads: jax.Array


def _in_bins(goal: Goal, expected: Expectation, width: jax.Array) -> tuple[_Wanted, Expectation]:
    # Once a mode is on its way to a target frequency, `near` no longer describes it.
    moved = goal.given[:, FREQUENCY] & ~expected.seek
    return _Wanted(
        goal.rank, jnp.where(moved, expected.frequency, goal.near) / width, goal.leads
    ), (
        expected._replace(
            frequency=expected.frequency / width,
            frequency_spread=expected.frequency_spread / width + 0.5,
            hold_at=expected.hold_at / width,
        )
    )


def _closeness(frequency: jax.Array, near: jax.Array) -> jax.Array:
    """The weight of a peak for `near`: one twice as far away must be 16 times larger to win."""
    distance = jnp.abs(frequency - near)
    weight = 1 / (1 + (distance / jnp.maximum(0.5, 0.003 * near)) ** 2) ** 2
    return jnp.where(distance < jnp.maximum(2.5, 0.15 * near), weight, 0.0)


def _floor(spectrum: jax.Array, deepest: int, wanted: _Wanted, expected: Expectation) -> jax.Array:
    """The least amplitude, at each bin, of a peak that could be this mode or disturb it."""
    bins = jnp.arange(spectrum.size, dtype=float)

    def around(low: jax.Array, high: jax.Array, amplitude: jax.Array) -> jax.Array:
        # The window's leakage falls as the fifth power of the distance.
        distance = jnp.maximum(jnp.maximum(low - bins, bins - high), 0.0)
        return amplitude * jnp.maximum(1.0, 3e-11 * distance**5)

    beside = jnp.pad(spectrum, 1)
    tops = jnp.where((spectrum >= beside[:-2]) & (spectrum >= beside[2:]), spectrum, 0.0)
    weights = _closeness(bins, wanted.near)
    best = jnp.argmax(tops * weights)
    shoulder = spectrum[jnp.clip(jnp.round(wanted.near).astype(int), 0, spectrum.size - 1)]
    stands = tops[best] * weights[best] > 0
    reach = jnp.where(stands, best, wanted.near)
    size = jnp.where(stands, tops[best] * jnp.maximum(weights[best], 0.03), shoulder)
    by_frequency = around(jnp.minimum(reach, wanted.near), jnp.maximum(reach, wanted.near), size)
    tallest = jax.lax.top_k(tops, deepest)[0] if deepest > 1 else jnp.max(tops)[None]
    by_rank = tallest[jnp.maximum(wanted.rank - 1, 0)]
    fresh = jnp.where(wanted.rank > 0, 0.5 * by_rank, 0.1 * by_frequency)
    fresh = jnp.maximum(fresh, 1e-9 * jnp.max(spectrum))  # the integrator's own ripple is no mode

    margin = 3 * expected.frequency_spread
    least = jnp.maximum(0.2 * expected.amplitude, expected.hold_below)
    tracked = around(expected.frequency - margin, expected.frequency + margin, least)
    return jnp.where(
        expected.seek,
        fresh,
        jnp.where(expected.amplitude > 0, jnp.minimum(fresh, tracked), tracked),
    )


def _sight(signal: jax.Array, fitted: Fit, wanted: _Wanted, expected: Any) -> Sighting:
    peaks = fitted.components
    frequency, phasor = jax.lax.stop_gradient((peaks.frequency, peaks.phasor))
    amplitude = jnp.hypot(*phasor.T)

    # A slight drift is fitted as a small part of a huge, slow sinusoid, which must not rank first.
    swing = amplitude * jnp.minimum(1.0, frequency**2)
    larger = jnp.sum(swing > swing[:, None], axis=1)
    merit = jnp.where(
        wanted.rank > 0,
        peaks.found & (larger == wanted.rank - 1),
        amplitude * _closeness(frequency, wanted.near),
    )
    fresh = jnp.argmax(merit)
    mismatch = ((frequency - expected.frequency) / expected.frequency_spread) ** 2
    mismatch += ((amplitude - expected.amplitude) / expected.amplitude_spread) ** 2
    mismatch = jnp.where(peaks.found, mismatch, jnp.inf)
    slot = jnp.where(expected.seek, fresh, jnp.argmin(mismatch))
    found = jnp.where(expected.seek, merit[slot] > 0, mismatch[slot] < 9)
    found &= amplitude[slot] > expected.hold_below

    apart = jnp.abs(frequency - expected.hold_at) > MAIN_LOBE / 2
    held = residual_phasor(signal, peaks, peaks.found & apart, expected.hold_at)
    values = jnp.where(
        found,
        jnp.concatenate([peaks.frequency[slot][None], peaks.phasor[slot]]),
        jnp.concatenate([expected.hold_at[None], held]),
    )
    contested = found & (fresh != slot) & (merit[fresh] > 0)
    contested &= amplitude[fresh] > amplitude[slot] / 3

    return Sighting(
        values,
        found,
        larger[slot] == 0,
        jnp.where(contested, frequency[fresh], 0.0),
        found * _neighbour(frequency, amplitude, slot, fitted.leftover),
    )


def _neighbour(frequency: Any, amplitude: Any, slot: jax.Array, leftover: jax.Array) -> jax.Array:
    """The largest other peak in the main lobe, whether extracted or still in the residual."""
    bins = jnp.round(frequency[slot]).astype(int) + jnp.arange(-4, 5)
    rest = jnp.hypot(*jnp.take(leftover, bins, axis=1, mode="clip"))
    tops = jnp.where((rest[1:-1] > rest[:-2]) & (rest[1:-1] >= rest[2:]), rest[1:-1], 0.0)
    places = jnp.concatenate([frequency, bins[1:-1]])
    sizes = jnp.concatenate([amplitude * (jnp.arange(len(amplitude)) != slot), tops])
    sizes *= jnp.abs(places - frequency[slot]) < MAIN_LOBE
    return jnp.where(jnp.max(sizes) > 0.01 * amplitude[slot], places[jnp.argmax(sizes)], 0.0)
