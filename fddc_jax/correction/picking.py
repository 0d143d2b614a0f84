"""Which peak each mode is: by its rank, by `near`, or by where it is expected to be."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from fddc_jax.correction.arrays import Real
from fddc_jax.correction.modes import FREQUENCY, TargetSet
from fddc_jax.spectrum.hann import MAIN_LOBE
from fddc_jax.spectrum.refiners.base import Located, amplitude_of

_SIGMAS = 3  # a peak further than this many spreads from what is expected is another peak
_RIPPLE = 1e-9  # of the largest peak: the integrator's own, and no mode
_RIVAL_SIZE = 1 / 3  # of the mode's; a smaller peak is not mistaken for it
_NEIGHBOUR_SIZE = 0.01  # of the mode's; a smaller peak hardly disturbs it


class Expected(NamedTuple):
    """Where each mode should now be."""

    afresh: Bool[Array, " modes"]  # ignore that, and pick it by its rank or by `near`
    frequency: Float[Array, " modes"]
    frequency_spread: Float[Array, " modes"]
    amplitude: Float[Array, " modes"]
    amplitude_spread: Float[Array, " modes"]
    hold_below: Float[Array, " modes"]  # a peak under this amplitude is too sunken to be refined
    hold_at: Float[Array, " modes"]  # the frequency at which the transform is read in that case
    leads: Bool[Array, " modes"]  # it is measured before a slightly larger peak in its main lobe


class PeakHints(NamedTuple):
    """All that picks a mode, with frequencies in bins."""

    rank: jax.Array
    near: jax.Array
    favoured: jax.Array
    expected: Expected

    @staticmethod
    def of(target_set: TargetSet, expected: Expected, width: Real) -> "PeakHints":
        # Once a mode is on its way to a target frequency, `near` no longer describes it.
        moved = target_set.given[:, FREQUENCY] & ~expected.afresh
        favoured = expected.leads * jnp.where(expected.afresh, target_set.near, expected.frequency)
        in_bins = expected._replace(
            frequency=expected.frequency / width,
            frequency_spread=expected.frequency_spread / width + 0.5,
            hold_at=expected.hold_at / width,
        )
        near = jnp.where(moved, expected.frequency, target_set.near)
        return PeakHints(target_set.rank, near / width, favoured / width, in_bins)


class Pick(NamedTuple):
    """See `peak_finder.Measured`. Frequencies are in bins."""

    slot: jax.Array
    found: jax.Array
    held_at: jax.Array
    largest: jax.Array
    rival: jax.Array
    neighbour: jax.Array


def pick(located: Located, hints: PeakHints) -> Pick:
    """For one mode."""
    frequency, amplitude = located.unknowns[:, 0], amplitude_of(located.unknowns)
    filled, expected = located.rules.found, hints.expected
    # A slight drift is fitted as a small part of a huge, slow sinusoid, which must not rank first.
    swing = amplitude * jnp.minimum(1.0, frequency**2)
    larger = jnp.sum(swing > swing[:, None], axis=1)
    by_rank = filled & (larger == hints.rank - 1)
    merit = jnp.where(hints.rank > 0, by_rank, amplitude * _closeness(frequency, hints.near))
    fresh = jnp.argmax(merit)
    mismatch = ((frequency - expected.frequency) / expected.frequency_spread) ** 2
    mismatch += ((amplitude - expected.amplitude) / expected.amplitude_spread) ** 2
    mismatch = jnp.where(filled, mismatch, jnp.inf)
    slot = jnp.where(expected.afresh, fresh, jnp.argmin(mismatch))
    found = jnp.where(expected.afresh, merit[slot] > 0, mismatch[slot] < _SIGMAS**2)
    found &= amplitude[slot] > expected.hold_below
    ahead = (jnp.arange(len(frequency)) < slot) & (jnp.abs(frequency - frequency[slot]) < MAIN_LOBE)
    found &= ~(expected.leads & jnp.any(ahead))  # its values would jump with the order
    contested = found & (fresh != slot) & (merit[fresh] > 0)
    contested &= amplitude[fresh] > _RIVAL_SIZE * amplitude[slot]
    neighbour = found * _neighbour(frequency, amplitude, slot, located.leftover)
    rival = contested * frequency[fresh]
    return Pick(slot, found, expected.hold_at, larger[slot] == 0, rival, neighbour)


def floor(spectrum: jax.Array, deepest_rank: int, hints: PeakHints, own: jax.Array) -> jax.Array:
    """The least amplitude, at each bin, of a peak that could be an `own` mode or disturb one."""
    beside = jnp.pad(spectrum, 1)
    tops = jnp.where((spectrum >= beside[:-2]) & (spectrum >= beside[2:]), spectrum, 0.0)
    tallest = jax.lax.top_k(tops, deepest_rank)[0] if deepest_rank > 1 else jnp.max(tops)[None]
    floors = jax.vmap(_floor, (None, None, None, 0))(spectrum, tops, tallest, hints)
    return jnp.min(jnp.where(own[:, None], floors, jnp.inf), axis=0)


def _floor(spectrum: jax.Array, tops: jax.Array, tallest: jax.Array, hints: PeakHints) -> jax.Array:
    """A peak between bins reads low, and one beside another lower still: hence the fractions."""
    bins, near, expected = jnp.arange(spectrum.size, dtype=float), hints.near, hints.expected

    def around(low: jax.Array, high: jax.Array, amplitude: jax.Array) -> jax.Array:
        # The window's leakage falls as the fifth power of the distance.
        distance = jnp.maximum(jnp.maximum(low - bins, bins - high), 0.0)
        return amplitude * jnp.maximum(1.0, 3e-11 * distance**5)

    best = jnp.argmax(tops * _closeness(bins, near))
    weight = _closeness(best, near)
    stands = tops[best] * weight > 0
    shoulder = jnp.take(spectrum, jnp.round(near).astype(int), mode="clip")
    reach = jnp.where(stands, best, near)
    size = jnp.where(stands, tops[best] * jnp.maximum(weight, 0.03), shoulder)
    by_frequency = 0.1 * around(jnp.minimum(reach, near), jnp.maximum(reach, near), size)
    by_rank = 0.5 * tallest[jnp.maximum(hints.rank - 1, 0)]
    fresh = jnp.maximum(jnp.where(hints.rank > 0, by_rank, by_frequency), _RIPPLE * tallest[0])

    margin = _SIGMAS * expected.frequency_spread
    least = jnp.maximum(0.2 * expected.amplitude, expected.hold_below)
    tracked = around(expected.frequency - margin, expected.frequency + margin, least)
    tracked = jnp.where(expected.amplitude > 0, jnp.minimum(fresh, tracked), tracked)
    return jnp.where(expected.afresh, fresh, tracked)


def _closeness(frequency: jax.Array, near: jax.Array) -> jax.Array:
    """The weight of a peak for `near`: one twice as far away must be 16 times larger to win."""
    distance = jnp.abs(frequency - near)
    weight = 1 / (1 + (distance / jnp.maximum(0.5, 0.003 * near)) ** 2) ** 2
    return jnp.where(distance < jnp.maximum(2.5, 0.15 * near), weight, 0.0)


def _neighbour(
    frequency: jax.Array, amplitude: jax.Array, slot: jax.Array, leftover: jax.Array
) -> jax.Array:
    """The largest other peak in the main lobe, whether extracted or still in the residual."""
    bins = jnp.round(frequency[slot]).astype(int) + jnp.arange(-4, 5)
    rest = jnp.hypot(*jnp.take(leftover, bins, axis=1, mode="clip"))
    tops = jnp.where((rest[1:-1] > rest[:-2]) & (rest[1:-1] >= rest[2:]), rest[1:-1], 0.0)
    places = jnp.concatenate([frequency, bins[1:-1]])
    sizes = jnp.concatenate([amplitude * (jnp.arange(len(amplitude)) != slot), tops])
    sizes *= jnp.abs(places - frequency[slot]) < MAIN_LOBE
    return (jnp.max(sizes) > _NEIGHBOUR_SIZE * amplitude[slot]) * places[jnp.argmax(sizes)]
