"""From signals to the modes' values, and to their derivatives by the patchpoints."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from fddc_jax.correction import picking
from fddc_jax.correction.arrays import Real, host
from fddc_jax.correction.modes import TargetSet
from fddc_jax.correction.picking import Expected, PeakHints, Pick
from fddc_jax.correction.segments import Segments
from fddc_jax.runtime.compiled import COLD, LIGHT, compiled
from fddc_jax.spectrum import fitting
from fddc_jax.spectrum.fitting import Floor
from fddc_jax.spectrum.hann import MAIN_LOBE
from fddc_jax.spectrum.refiners.base import Located, Refiner, linearize
from fddc_jax.spectrum.response import turn
from fddc_jax.spectrum.sums import ByReadings, as_read, by_samples
from fddc_jax.spectrum.transform import Transform
from fddc_jax.spectrum.window import Window


class Measured(NamedTuple):
    """A row for each mode."""

    values: Float[Array, "modes 3"]  # columns: frequency, A cos(theta), A sin(theta)
    found: Bool[Array, " modes"]  # as a peak; if not, the transform is read at a held frequency
    largest: Bool[Array, " modes"]  # of its signal
    rival: Float[Array, " modes"]  # frequency of another peak that a fresh look would pick, or 0
    neighbour: Float[Array, " modes"]  # frequency of the largest other peak in its main lobe, or 0


class Choice(NamedTuple):
    """What the search found, which a derivative need not find again. A row for each signal."""

    located: Located
    picks: Pick  # of every mode, as if it were this signal's
    readings: jax.Array  # of the transform at `_probes`, with two derivatives


class PeakFinder(eqx.Module):
    """The part of the modes that shapes the compiled code."""

    window: Window
    signal_of_mode: Int[Array | np.ndarray, " modes"]
    refiner: Refiner = eqx.field(static=True)
    deepest_rank: int = eqx.field(static=True)
    capacity: int = eqx.field(static=True)


# Each of the next two is a pair of programs. LLVM optimises the one that passes over the samples.
# The other is long, and runs too briefly to repay that.


def measure(
    finder: PeakFinder,
    signals: jax.Array,
    bin_width: Real,
    target_set: TargetSet,
    expected: Expected,
) -> tuple[Measured, Choice | None]:
    """Only the values have a derivative."""
    if not signals.shape[0]:
        none = host.zeros(0)
        return Measured(host.zeros((0, 3)), none > 0, none > 0, none, none), None
    return _search(
        finder, signals, bin_width, *_spectra(finder, signals, bin_width, target_set, expected)
    )


def differentiate(
    finder: PeakFinder, segments: Segments, signals: jax.Array, choice: Choice, tangents: Array
) -> Array:
    """The values' derivatives, (modes, 3, patchpoints, 6), given `flown.Tangents.signals`."""
    if not signals.shape[0]:
        return host.zeros((0, 3, segments.bounds.shape[0], 6))
    by_readings = _by_readings(finder, segments, signals, choice)
    return _by_patchpoints(finder.window, segments, by_readings, tangents)


@compiled
def _spectra(
    finder: PeakFinder,
    signals: jax.Array,
    bin_width: Real,
    target_set: TargetSet,
    expected: Expected,
) -> tuple[Transform, Floor, PeakHints]:
    """Each signal's transform and floor."""
    hints = jax.lax.stop_gradient(PeakHints.of(target_set, expected, bin_width))

    def of_signal(row: tuple[Array, Array]) -> tuple[Transform, Floor]:
        transform = Transform.of(row[0], finder.window)
        floor = picking.floor(transform.amplitudes, finder.deepest_rank, hints, row[1])
        return transform._replace(window=None), Floor.of(transform, floor)  # type: ignore[arg-type]

    transforms, floors = jax.lax.map(of_signal, (signals, _owners(finder, signals)))
    return transforms, floors, hints


@compiled(compiler_options=COLD)
def _search(
    finder: PeakFinder,
    signals: jax.Array,
    bin_width: Real,
    transforms: Transform,
    floors: Floor,
    hints: PeakHints,
) -> tuple[Measured, Choice]:
    def of_signal(row: tuple[Transform, Floor, Array]) -> Choice:
        transform, floor, own = row
        transform = transform._replace(window=finder.window)
        located = fitting.locate(
            transform, finder.capacity, finder.refiner, floor, own * hints.favoured
        )
        picks = jax.vmap(picking.pick, (None, 0))(located, hints)
        readings = transform.read(_probes(finder, located, picks), 3)
        return Choice(located._replace(leftover=None), picks, readings)

    def values_of(own: Choice) -> jax.Array:
        return _values(own.located.unknowns, own.readings, finder.window, bin_width, own.picks)

    choice = jax.lax.map(of_signal, (transforms, floors, _owners(finder, signals)))
    values = jax.vmap(values_of)(_following(finder, signals, choice))
    own = finder.signal_of_mode, np.arange(len(finder.signal_of_mode))
    values, pick = jax.tree.map(lambda leaf: leaf[own], (values, choice.picks))
    frequencies = pick.rival * bin_width, pick.neighbour * bin_width
    return Measured(values, pick.found, pick.largest, *frequencies), choice


@compiled(compiler_options=COLD)
def _by_readings(
    finder: PeakFinder, segments: Segments, signals: jax.Array, choice: Choice
) -> ByReadings:
    def of_signal(row: tuple[Choice, jax.Array]) -> ByReadings:
        (located, picks, readings), own = row
        modes = len(own)
        by_unknowns, by_held = jax.jacrev(
            lambda unknowns, held: (
                own[:, None] * _values(unknowns, held, finder.window, segments.bin_width, picks)
            ).ravel(),
            (0, 1),
        )(located.unknowns, readings[:modes, :2])
        at_peaks = readings[modes:].reshape(finder.capacity, -1, 3, 2)
        system = linearize(finder.refiner, finder.window, at_peaks, located.unknowns, located.rules)
        by_peaks = system.by_readings(by_unknowns).reshape(3 * modes, -1, 2, 2)
        needed = jnp.append(own & ~picks.found, jnp.repeat(located.rules.found, at_peaks.shape[1]))
        partials = jnp.concatenate([by_held, by_peaks], axis=1)
        return ByReadings(_probes(finder, located, picks), needed, partials)

    return jax.lax.map(of_signal, (_following(finder, signals, choice), _owners(finder, signals)))


@compiled(compiler_options=LIGHT)
def _by_patchpoints(
    window: Window, segments: Segments, by_readings: ByReadings, tangents: jax.Array
) -> jax.Array:
    def of_signal(row: tuple[ByReadings, jax.Array]) -> jax.Array:
        return segments.split(by_samples(window, row[0])).swapaxes(0, 1) @ row[1]

    rows = jnp.sum(jax.lax.map(of_signal, (by_readings, tangents)), axis=0).swapaxes(0, 1)
    return rows.reshape(-1, 3, *rows.shape[1:])


def _owners(finder: PeakFinder, signals: jax.Array) -> jax.Array:
    """A row for each signal marks its modes."""
    return finder.signal_of_mode == np.arange(len(signals))[:, None]


def _probes(finder: PeakFinder, located: Located, picks: Pick) -> jax.Array:
    """Where the values read a signal's transform: at the held frequencies, then for the peaks."""
    return jnp.append(picks.held_at, finder.refiner.probes(located.unknowns[:, 0], located.rules))


def _following(finder: PeakFinder, signals: jax.Array, choice: Choice) -> Choice:
    """The same numbers, with derivatives by the signals."""

    def of_signal(signal: jax.Array, own: Choice) -> Choice:
        unknowns = fitting.following(signal, finder.window, own.located, finder.refiner)
        located = own.located._replace(unknowns=unknowns)
        readings = as_read(own.readings, signal, finder.window, _probes(finder, located, own.picks))
        return Choice(located, own.picks, readings)

    return jax.vmap(of_signal)(signals, choice)


def _values(
    unknowns: jax.Array, readings: jax.Array, window: Window, bin_width: Real, picks: Pick
) -> jax.Array:
    """Of every mode, in one signal."""
    at = picks.held_at
    apart = jnp.abs(unknowns[:, 0] - at[:, None]) > MAIN_LOBE / 2
    held = fitting.held_phasors(window, unknowns, apart, at, readings[: len(at), 0])
    peaks = jnp.where(picks.found[:, None], unknowns[picks.slot], jnp.column_stack([at, held]))
    return jnp.column_stack([peaks[:, 0] * bin_width, turn(peaks[:, 1:], -peaks[:, 0])])
