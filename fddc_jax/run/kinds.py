"""From a mode's kind to its signal and its peak, by the free modes of the guess."""

import dataclasses
from collections.abc import Mapping
from typing import TypeVar

import jax
import numpy as np
from jax.typing import ArrayLike

from fddc_jax import rules
from fddc_jax.checks import as_state, is_traced
from fddc_jax.correction.modes import Mode
from fddc_jax.correction.patchpoints import Patchpoints, on_samples
from fddc_jax.correction.setup import set_up
from fddc_jax.correction.verdict import JOINED
from fddc_jax.dynamics.model import Model
from fddc_jax.errors import InputError
from fddc_jax.lines import bins
from fddc_jax.lines.flight import ModalOrbit, fly_orbit
from fddc_jax.lines.kinds import Found
from fddc_jax.propagation.sampling import Sampling
from fddc_jax.propagation.trajectory import check_flight
from fddc_jax.run.single_run import run_one
from fddc_jax.spectrum.hann import MAIN_LOBE

T = TypeVar("T")

_SAMPLES_A_SEGMENT = 32  # multiple shooting is flown on fewer samples, down to so many


def by_kind(
    model: Model, guess: Patchpoints | ArrayLike, sampling: Sampling, modes: Mapping[str, Mode]
) -> Mapping[str, Mode]:
    """The modes, with whatever their kinds leave unsaid filled in."""
    if all(map(_is_picked, modes.values())):
        return modes
    model, guess, sampling = _values_of((model, guess, sampling))
    with jax.core.eval_context():
        if not isinstance(guess, Patchpoints):
            guess = Patchpoints(np.zeros(1), np.asarray(as_state(guess))[None])
        # Gaps hide the small modes, but not the orbit's own turn.
        is_plain = all(mode.kind == "orbit" or _is_picked(mode) for mode in modes.values())
        orbit = (_flown if is_plain else joined_orbit)(model, guess, sampling)
    untaken, picked = list(orbit.free), dict(modes)
    for name, mode in modes.items():
        if not _is_picked(mode):
            picked[name] = _filled(mode, _take(untaken, name, mode, orbit), orbit)
    return picked


def provisional(modes: Mapping[str, Mode]) -> dict[str, Mode]:
    """Enough to check a problem by, before its guess is flown."""
    return {
        name: mode
        if _is_picked(mode)
        else dataclasses.replace(mode, signal="x", peak=1 if rules.is_main(mode) else 2, near=None)
        for name, mode in modes.items()
    }


def joined_orbit(model: Model, start: Patchpoints, sampling: Sampling) -> ModalOrbit:
    """The flight of the patchpoints, once any gaps between them are closed."""
    if (orbit := _flown(model, start, sampling)).gap <= JOINED:
        return orbit
    shooting = set_up(model, start, _thinned(sampling, start), {}, None, None)
    unsettled = dataclasses.replace(shooting, settles_within=np.float64(0))  # any solution will do
    result = run_one(unsettled, (), None, None)
    if not result.max_gap <= JOINED:
        raise InputError(f"The segments cannot be joined into one orbit. {result.message}")
    return _flown(model, Patchpoints(*jax.device_get((result.times, result.states))), sampling)


def _flown(model: Model, start: Patchpoints, sampling: Sampling) -> ModalOrbit:
    sampling = _thinned(sampling, start)
    numbers, states = on_samples(model, start, sampling)
    check_flight(model, states, numbers * sampling.step, sampling)
    return fly_orbit(model, numbers, states, sampling)


def _thinned(sampling: Sampling, start: Patchpoints) -> Sampling:
    if (count := np.size(start.times)) < 2:
        return sampling
    samples, shortest = sampling.samples, np.diff(start.times).min() / sampling.span
    while samples >= 2 * _SAMPLES_A_SEGMENT * count and samples * shortest > 4:
        samples //= 2
    return Sampling(sampling.span, samples)


def _is_picked(mode: Mode) -> bool:
    return mode.signal is not None and (mode.peak is not None or mode.near is not None)


def _values_of(tree: T) -> T:
    """Which peak a mode is has no derivative, so the values behind `grad` will do."""
    tree = jax.tree.map(lambda at: jax.lax.stop_gradient(at) if is_traced(at) else at, tree)
    if is_traced(tree):
        raise InputError(
            "A mode's kind is found by flying the guess, which is traced here. Give its signal "
            "and near instead: fddc.find_modes lists them."
        )
    return tree


def _take(untaken: list[Found], name: str, mode: Mode, orbit: ModalOrbit) -> Found:
    """Of two modes of one kind, the slower goes to the first that is asked for."""
    for found in untaken:
        if found.kind == mode.kind:
            _check_apart(name, found, orbit.free[0])
            untaken.remove(found)
            return found
    count = sum(found.kind == mode.kind for found in orbit.free)
    listed = (f"{one.kind} (frequency {one.frequency * orbit.bin_width:.6g})" for one in orbit.free)
    raise InputError(
        f"modes.{name}.kind is {mode.kind!r}, but this orbit has no {'other ' * bool(count)}such "
        f"mode. Choose from those that it has: {', '.join(listed)}."
    )


def _check_apart(name: str, found: Found, main: Found) -> None:
    """Any nearer, and the orbit's own far taller peak would be taken for it."""
    apart = abs(found.frequency - main.frequency)
    if found is not main and found.signal == main.signal and apart < MAIN_LOBE:
        raise InputError(
            f"modes.{name}: this span cannot tell the {found.kind} mode from the orbit mode. They "
            f"are about {apart:.1f} bins apart, and need {MAIN_LOBE:g}. Lengthen the span in that "
            "ratio, or drop the mode and set its size with guess.torus_amplitude."
        )


def _filled(mode: Mode, found: Found, orbit: ModalOrbit) -> Mode:
    signal = mode.signal or rules.SIGNALS[found.signal]
    if mode.peak is not None or mode.near is not None:
        return dataclasses.replace(mode, signal=signal)
    if found.kind == "orbit" and signal in rules.SIGNALS:
        heights = np.abs(bins.transform(orbit.positions[rules.SIGNALS.index(signal)]))
        if abs(np.argmax(heights) - found.frequency) < 2:
            return dataclasses.replace(mode, signal=signal, peak=1)
    return dataclasses.replace(mode, signal=signal, near=found.frequency * orbit.bin_width)
