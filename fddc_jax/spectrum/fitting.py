"""From a padded signal to its sinusoids: a search with no derivative, then values that have one."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from fddc_jax.spectrum.implicit import follow
from fddc_jax.spectrum.refiners.base import Located, Refiner, Rules, linearize
from fddc_jax.spectrum.residual import Summits, above_noise, give_way
from fddc_jax.spectrum.response import INVISIBLE, leakage, leakages, turn
from fddc_jax.spectrum.sums import Sums
from fddc_jax.spectrum.table import Table
from fddc_jax.spectrum.window import Window


class Components(NamedTuple):
    """Sinusoids in the order of extraction. Slots not found hold zeros."""

    frequency: Array  # (capacity,), in bins
    phasor: Array  # (capacity, 2): A cos(theta) and A sin(theta), at the first sample
    mean: Array
    found: Array


def fit(
    signal: Array,
    window: Window,
    capacity: int,
    refiner: Refiner,
    floor: ArrayLike = 0.0,
    located: Located | None = None,
    favoured: Array | None = None,
) -> tuple[Components, Located]:
    """`locate` and `components`. Given the peaks of this same signal, the search is skipped."""
    if located is None:
        located = locate(Table.of(signal, window), capacity, refiner, floor, favoured)
    return components(signal, window, located, refiner), located


@jax.jit(static_argnums=(1, 2))
def locate(
    table: Table,
    capacity: int,
    refiner: Refiner,
    floor: ArrayLike = 0.0,
    favoured: Array | None = None,
) -> Located:
    """Up to `capacity` peaks, largest first, among the bins whose amplitude exceeds `floor`.

    A peak at one of the `favoured` frequencies goes before a slightly larger one in its lobe.
    """

    # Each signal of a batch stops after its own last peak, and its loop stays one kernel.
    search = jax.custom_batching.sequential_vmap(partial(_search, capacity, refiner))
    return search(*jax.lax.stop_gradient((table, jnp.maximum(floor, table.rounding), favoured)))


class _Search(NamedTuple):
    slot: Array  # the next to fill
    located: Located
    summits: Summits
    changed: tuple[Array, Array]  # the range of the peaks that `summits` has yet to allow for


def _search(
    capacity: int, refiner: Refiner, table: Table, floor: Array, favoured: Array | None
) -> Located:
    def add_peak(state: _Search) -> _Search:
        leftover = state.located.leftover
        summits = state.summits.revised(leftover, floor, *state.changed)
        index = summits.tallest
        start, distinct = index.astype(float), above_noise(leftover, index, table.window)
        if favoured is not None:
            start = give_way(leftover, start, favoured)
        located = refiner.add_peak(table, state.located, state.slot, start, distinct)
        frequency = located.unknowns[:, 0]
        changed = jnp.any(located.unknowns != state.located.unknowns, axis=1)
        ends = jnp.min(jnp.where(changed, frequency, nyquist)), jnp.max(changed * frequency)
        return _Search(jnp.where(index > 0, state.slot + 1, capacity), located, summits, ends)

    nyquist, nothing = table.window.nyquist, Located.none(table, capacity)
    first = _Search(np.int64(0), nothing, Summits.none(table.at_bins), (np.float64(0), nyquist))
    return jax.lax.while_loop(lambda state: state.slot < capacity, add_peak, first).located


@jax.jit(static_argnums=3)
def components(signal: Array, window: Window, located: Located, refiner: Refiner) -> Components:
    """The located peaks, as differentiable functions of the signal. It takes no FFT."""
    sums, rules = Sums.of(signal, window), located.rules
    linearization = partial(_linearization, refiner)
    unknowns = follow(linearization, located.unknowns, (sums.shifted, sums.offset), (window, rules))
    frequency, phasor = unknowns[:, 0], unknowns[:, 1:]
    mean = sums.mean - jnp.sum(phasor[:, :1] * leakage(window, frequency, 1)[:, 0])
    return Components(frequency, turn(phasor, -frequency), mean, rules.found)


def _linearization(
    refiner: Refiner, unknowns: Array, signal: Any, change: Any, fixed: tuple[Window, Rules]
) -> tuple[Array, Array]:
    window, rules = fixed
    probes = refiner.probes(unknowns[:, 0], rules)
    readings = Sums(window, 0.0, *signal).read(probes, 3)
    _, inverse, to_readings = linearize(refiner, window, readings, unknowns, rules)
    moved = Sums(window, 0.0, *change).read(probes, 2)
    return inverse, jnp.sum(to_readings * moved[:, None], axis=(2, 3, 4))


@jax.jit
def residual_phasor(
    signal: Array, window: Window, peaks: Components, subtract: Array, frequency: Array
) -> Array:
    """L-NAFF's phasor at a held frequency, once the mean and the marked components are gone.

    With frequencies of any shape, `subtract` has that shape and then an axis of components.
    """
    at, sums = jnp.asarray(frequency, float)[..., None], Sums.of(signal, window)
    others = jnp.broadcast_to(peaks.frequency, subtract.shape)
    direct, mirror, of_mean, _ = leakages(window, at, jnp.concatenate([others, at], -1), 1)
    shapes = (direct + mirror * jnp.array([1, -1]))[..., 0, :]
    phasors = turn(peaks.phasor, peaks.frequency) * subtract[..., None]
    value = (
        sums.read(at[..., 0], 1)[..., 0, :]
        - (peaks.mean - sums.mean) * of_mean[..., 0, 0, :] * jnp.array([2, 0])
        - jnp.sum(phasors * shapes[..., :-1, :], axis=-2)
    )
    shape = shapes[..., -1, :]
    visible = shape > INVISIBLE
    return turn(visible * value / jnp.where(visible, shape, 1), -at[..., 0])
