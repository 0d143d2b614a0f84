"""From a sampled signal to its sinusoids, one after another. Frequencies are in bins."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from fddc_jax.spectrum import collocation, naff, search, transform
from fddc_jax.spectrum.conditions import INVISIBLE, Rules, as_function_of_signal, empty_slots
from fddc_jax.spectrum.leakage import leakage

METHODS = ("naff", "collocation")

# Of the signal's largest excursion. Anything smaller is the arithmetic's own rounding.
ROUNDING = 16 * search.EPSILON


class Components(NamedTuple):
    """Sinusoids in the order of extraction. Slots not found hold zeros."""

    frequency: Array  # (capacity,), in bins
    phasor: Array  # (capacity, 2): A cos(theta) and A sin(theta), at the first sample
    mean: Array
    found: Array


class Fit(NamedTuple):
    """The components, with what it takes to judge them."""

    components: Components
    unknowns: Array
    rules: Rules
    table: Array
    leftover: Array  # the residual's transform at the bins

    @property
    def located(self) -> Any:
        """All that the search found."""
        return jax.lax.stop_gradient(self.unknowns), self.rules, self.leftover


def extract(signal: Array, capacity: int, method: str, floor: Array | None = None) -> Components:
    """Up to `capacity` peaks, largest first, among the bins whose amplitude exceeds `floor`."""
    return fit(signal, capacity, method, floor).components


@jax.jit(static_argnums=(1, 2))
def fit(
    signal: Array,
    capacity: int,
    method: str,
    floor: Array | None = None,
    favoured: Array | None = None,
    located: Any = None,
) -> Fit:
    """A peak at one of the `favoured` frequencies goes before a slightly larger one in its lobe.

    Given `.located` of an earlier fit of this same signal, the search is skipped.
    """
    if method not in METHODS:
        raise ValueError(f"method is {method!r}, not one of {METHODS}.")
    mean, varying = transform.split_mean(signal)
    table = transform.tabulate(varying)
    floor = jnp.zeros(()) if floor is None else floor
    # Each signal of a batch stops after its own last peak, and its loop stays one kernel.
    find = jax.custom_batching.sequential_vmap(partial(_find_peaks, capacity, method))
    if located is None:
        located = find(*jax.lax.stop_gradient((varying, table, floor, favoured)))
    unknowns, rules, leftover = located

    unknowns = as_function_of_signal(method, table, unknowns, rules)
    frequency = unknowns[:, 0]
    mean -= jnp.sum(unknowns[:, 1] * leakage(frequency, signal.size))
    components = Components(
        frequency, transform.turn(unknowns[:, 1:], -frequency), mean, rules.found
    )
    return Fit(components, unknowns, rules, table, leftover)


class _Progress(NamedTuple):
    filled: Array
    next_bin: Array
    unknowns: Array
    rules: Rules
    spectrum: Array


def _find_peaks(
    capacity: int, method: str, signal: Array, table: Array, floor: Array, favoured: Array | None
) -> tuple[Array, Rules, Array]:
    noise = ROUNDING * jnp.max(jnp.abs(signal))
    floor = jnp.maximum(floor, noise)

    def add_peak(state: _Progress) -> _Progress:
        start = state.next_bin.astype(float)
        if favoured is not None:
            start = search.give_way(state.spectrum, start, favoured)
        distinct = search.above_noise(state.spectrum, state.next_bin)
        peak, rule = naff.refine(table, state.unknowns, state.filled, start, distinct)
        if method == "collocation":
            unknowns, rules, spectrum = _collocate(state, peak, rule, table, noise, distinct)
        else:
            unknowns, rules = _insert((state.unknowns, state.rules), (peak, rule), state.filled)
            spectrum = search.subtract(state.spectrum, peak, signal.size)
        next_bin = search.tallest(spectrum, floor)
        return _Progress(state.filled + 1, next_bin, unknowns, rules, spectrum)

    def more(state: _Progress) -> Array:
        return (state.filled < capacity) & (state.next_bin > 0)

    spectrum = transform.at_bins(signal)
    first_bin = search.tallest(spectrum, floor)
    first = _Progress(jnp.array(0), first_bin, *empty_slots(capacity), spectrum)
    last = jax.lax.while_loop(more, add_peak, first)
    return last.unknowns, last.rules, last.spectrum


def _insert(slots: Any, new: Any, slot: Array) -> Any:
    return jax.tree.map(
        partial(jax.lax.dynamic_update_index_in_dim, index=slot, axis=0), slots, new
    )


def _collocate(
    state: _Progress, peak: Array, rule: Rules, table: Array, noise: Array, distinct: Array
) -> tuple[Array, Rules, Array]:
    """Refine the new peak with the earlier ones. If that has no solution, it stays L-NAFF's."""
    samples = table.size - 1
    rule = collocation.choose_rule(state.spectrum, peak, rule, state.rules, samples)
    start, rules = _insert((state.unknowns, state.rules), (peak, rule), state.filled)
    amplitude = jnp.hypot(peak[1], peak[2])
    # A close pair comes apart by a large change. A bump of noise must not split a peak in two.
    leeway = jnp.where(distinct, 4 * jnp.max(jnp.abs(start[:, 1:])), amplitude)
    refined, solved = jax.lax.cond(
        rule.collocated & (amplitude > search.rounding_level(state.unknowns)),
        lambda: collocation.refine_together(table, start, rules, noise, leeway),
        lambda: (start, jnp.array(False)),
    )
    unknowns = jnp.where(solved, refined, start)
    rules = rules._replace(collocated=jnp.where(solved, rules.collocated, state.rules.collocated))
    return unknowns, rules, search.exchange(state.spectrum, state.unknowns, unknowns, samples)


@jax.jit
def residual_phasor(
    signal: Array, components: Components, subtract: Array, frequency: Array
) -> Array:
    """L-NAFF's phasor at a held frequency, once the mean and the marked components are gone."""
    frequency = jnp.asarray(frequency, float)
    response = partial(transform.response, frequency, samples=signal.size, keep_mean=True)
    mean, varying = transform.split_mean(signal)
    phasors = transform.turn(components.phasor, components.frequency) * subtract[:, None]
    entries = transform.entries_near(transform.tabulate(varying), frequency)
    value = (
        transform.interpolate(entries, frequency)
        - (components.mean - mean) * response(jnp.zeros(()))
        - jnp.sum(phasors * response(components.frequency), axis=0)
    )
    shape = response(frequency)
    visible = shape > INVISIBLE
    return transform.turn(visible * value / jnp.where(visible, shape, 1), -frequency)


@jax.jit
def amplitude_spectrum(signal: Array) -> Array:
    """The windowed amplitude at each of the N // 2 + 1 bins, without the mean."""
    return jnp.hypot(*transform.at_bins(transform.split_mean(signal)[1]))
