"""Seeded problems that are solvable by construction: their targets are a truth orbit's own modes.

A truth is kept if it is regular: flown by the reference integrator it is continuous and stays 200
km above the Moon, and each targeted mode's frequency in either half of the span is that of the
whole to a tenth of a bin. A DRO's mode Q must be its free libration, not a forced
line or a combination tone beside it. No problem is ever tried on a solver before it is kept.
"""

import dataclasses
import functools
import itertools
from typing import Any, NamedTuple

import numpy as np

import fddc_jax as fddc
from benchmarks.judge import LIMITS, QUANTITIES, largest_gap, measure, spectra
from benchmarks.reference_flight import Reference
from benchmarks.reference_naff import Spectrum

KINDS = ("dro-cr3bp", "dro-ephemeris", "elfo", "nrho")
_CYCLE = (0, 1, 2, 1, 2, 0, 1, 2, 2, 3)  # problem k is of kind _CYCLE[k % 10]
_GRIDS = {"dro": (10, 16_384), "elfo": (8, 32_768), "nrho": (3, 32_768)}  # years, samples
_JULIAN_DATES = (2458849.5, 2466154.5)  # 2020 to 2040
_LOWEST = 1937.4 * fddc.KM
_STEADY_BINS = 0.1


# By mode: f, a and p stand for its frequency, amplitude and phase.
_TARGET_SETS = {
    "dro": (
        {"C": "fp", "Q": "ap"},
        {"C": "fp", "Q": "ap"},
        {"C": "f", "Q": "a"},
        {"C": "ap", "Q": "ap"},
        {"C": "fp", "Q": "a"},
    ),
    "elfo": (
        {"S": "f", "M": "f"},
        {"S": "fp", "M": "fp"},
        {"S": "fp", "M": "fp"},
        {"S": "fp", "M": "fp", "L": "a"},
        {"S": "fp", "M": "fp", "L": "ap"},
    ),
    "nrho": ({"C": "p", "Q": "ap"}, {"C": "p", "Q": "ap"}, {"C": "p", "Q": "a"}),
}


@dataclasses.dataclass(frozen=True)
class Problem:
    kind: str
    label: str
    model: Any
    sampling: Any
    guess: Any  # a state, or patchpoints
    modes: dict[str, Any]  # as the designer states them
    true_modes: dict[str, Any]  # the same targets, with `near` at the truth's own frequencies
    truth: Any  # patchpoints
    reference: Reference
    rejected: int  # truths drawn before this one


class _Draft(NamedTuple):
    label: str
    truth: Any  # patchpoints
    modes: dict[str, Any]  # how to find the truth's
    design: Any  # from the truth's peaks to a guess and its `near` values


def kind_of(index: int) -> str:
    return KINDS[_CYCLE[index % len(_CYCLE)]]


def make_problem(seed: int, index: int) -> Problem:
    random, kind = np.random.default_rng([seed, index]), kind_of(index)
    family = kind.split("-")[0]
    years, samples = _GRIDS[family]
    sampling = fddc.Sampling(years * fddc.YEAR, samples)
    wanted = _TARGET_SETS[family][random.integers(len(_TARGET_SETS[family]))]
    for rejected in itertools.count():
        if rejected == 200:
            raise RuntimeError(f"No regular {kind} truth was found for problem {index}.")
        date = round(random.uniform(*_JULIAN_DATES), 2)
        model = fddc.CR3BP() if kind == "dro-cr3bp" else fddc.EphemerisModel(date, sampling.span)
        reference = Reference(sampling.span, samples, getattr(model, "epoch_et", None))
        draft = _DRAFTS[family](random, model, sampling, wanted)
        chosen = {name: draft.modes[name] for name in wanted}
        peaks = (_regular_dro_peaks if family == "dro" else _regular_peaks)(
            reference, draft.truth, chosen
        )
        if peaks:
            break
    guess, near = draft.design(peaks)
    true_near = near | {name: peak[0] for name, peak in peaks.items()}
    modes, true_modes = (_with_targets(draft.modes, n, peaks, wanted) for n in (near, true_near))
    label = " ".join([draft.label, *(f"{name}:{keys}" for name, keys in wanted.items())])
    return Problem(
        kind, label, model, sampling, guess, modes, true_modes, draft.truth, reference, rejected
    )


def _with_targets(modes: dict, near: dict, peaks: dict, wanted: dict) -> dict:
    def one(name: str, mode: Any) -> Any:
        targets = {
            key: float(peaks[name][column])
            for column, key in enumerate(QUANTITIES)
            if key[0] in wanted.get(name, "")
        }
        choice = {"peak": mode.peak} if mode.peak else {"near": float(near[name])}
        return fddc.Mode(mode.signal, **choice, **targets)

    return {name: one(name, mode) for name, mode in modes.items()}


def _regular_peaks(reference: Reference, truth: Any, modes: dict) -> dict | None:
    flight = reference.fly(truth.times, truth.states)
    if not (flight.distances.min() > _LOWEST and largest_gap(flight) < LIMITS["gap"]):
        return None
    by_signal = spectra(reference, flight.states, modes)
    peaks = measure(by_signal, modes)
    for name, (frequency, _, _) in peaks.items():
        for half in np.split(reference.signal(flight.states, modes[name].signal), 2):
            spectrum = Spectrum(half, reference.step)
            index, allowed = spectrum.near(frequency), _STEADY_BINS * 2 * np.pi / reference.span
            if index is None or abs(spectrum.peaks[index][0] - frequency) > allowed:
                return None
    return peaks


def _regular_dro_peaks(reference: Reference, truth: Any, modes: dict) -> dict | None:
    """A wide libration is far from its linear frequency, but a nudge moves its line the most."""
    x, nudged = (
        reference.signal(reference.fly(truth.times, truth.states * scale).states, "x")
        for scale in (1, 1 + 1e-8)
    )
    if not np.isfinite(nudged - x).all():
        return None
    response = np.abs(np.fft.rfft((nudged - x) * np.hanning(len(x)) ** 2))
    width = 2 * np.pi / reference.span
    frequencies = width * np.arange(len(response))
    free = frequencies[np.argmax(response * (np.abs(frequencies / modes["Q"].near - 1) < 0.15))]
    peaks = _regular_peaks(reference, truth, modes | {"Q": fddc.Mode("x", near=float(free))})
    return peaks if peaks and abs(peaks["Q"][0] - free) < 2 * width else None


def _alone(state: Any) -> Any:
    return fddc.Patchpoints(np.zeros(1), np.asarray(state)[None])


def _kicked_dro(random: Any, model: Any, period: float, kick: float, lift: float) -> tuple:
    """Anywhere along the periodic orbit, with these speeds added in and out of the plane."""
    orbit = fddc.periodic_orbit("dro", period=period)
    angle = random.uniform(0, 2 * np.pi)
    state = orbit.states(random.uniform(0, period))
    state = state + np.array([0, 0, 0, kick * np.cos(angle), kick * np.sin(angle), lift])
    planar = [0, 1, 3, 4]
    rotation = np.arccos(np.trace(orbit.monodromy[np.ix_(planar, planar)]) / 2 - 1)
    return np.asarray(fddc.convert(model, state, "rotating", "model")), rotation / period


def _dro(random: Any, model: Any, sampling: Any, wanted: dict) -> _Draft:
    period, lift = random.uniform(0.55, 1.9), random.uniform(-0.04, 0.04) * (random.random() < 0.5)
    state, centre = _kicked_dro(random, model, period, random.uniform(0.015, 0.07), lift)

    def design(peaks: dict) -> tuple:
        about = 2 * np.pi / peaks["C"][0] * random.uniform(0.98, 1.02)
        guess, near = _kicked_dro(random, model, about, random.uniform(0.005, 0.015), lift / 4)
        return guess, {"Q": near}

    modes = {"C": fddc.Mode("x", peak=1), "Q": fddc.Mode("x", near=centre)}
    return _Draft(f"period {period:.2f} {'3D' if lift else '2D'}", _alone(state), modes, design)


def _elfo(random: Any, model: Any, sampling: Any, wanted: dict) -> _Draft:
    # Below 9,000 km the slow swing takes too long for the span to resolve it.
    a_km = random.uniform(9000 if "L" in wanted else 6000, 12000)
    widest = min(1 - 3200 / a_km, 0.65)
    i = np.arccos(np.sqrt(0.6 * (1 - random.uniform(0.3, widest) ** 2)))
    raan, anomaly = random.uniform(0, 2 * np.pi, 2)
    argp = random.choice([0.5, 1.5]) * np.pi
    frozen = fddc.frozen_orbit(a_km * fddc.KM, i, raan, argp, anomaly)
    swing = random.uniform(-1, 1, 2) * [0.04, 0.1]
    elements = frozen._replace(e=frozen.e + swing[0], argp=argp + swing[1])

    def design(peaks: dict) -> tuple:
        size, tilt, node, along = random.uniform(-1, 1, 4) * [0.01, *np.radians([1.5, 40, 40])]
        guess = fddc.frozen_orbit(
            frozen.a * (1 + size), i + tilt, raan + node, argp, anomaly + along
        )
        near = dict(zip("SML", fddc.averaged_frequencies(guess), strict=True))
        return np.asarray(fddc.from_elements(model, guess)), near

    _, medium, long = map(float, fddc.averaged_frequencies(elements))
    modes = {
        "S": fddc.Mode("z", peak=1),
        "M": fddc.Mode("x", near=medium),
        "L": fddc.Mode("z", near=long),
    }
    label = f"{a_km:.0f} km {np.degrees(i):.0f} deg"
    return _Draft(label, _alone(fddc.from_elements(model, elements)), modes, design)


@functools.cache
def _gateway() -> Any:
    return fddc.periodic_orbit("halo-l2-south", resonance="9:2")


def _nrho(random: Any, model: Any, sampling: Any, wanted: dict) -> _Draft:
    """The product closes the torus's gaps, with no targets; the reference flight confirms them."""
    orbit, amplitude = _gateway(), random.uniform(1e-4, 4e-4)
    bare, near = fddc.patchpoints(model, orbit, sampling), float(orbit.centre_frequencies[0])
    lead, phase = random.uniform(-0.02, 0.02), random.uniform(0, 2 * np.pi)
    rotating = fddc.invariant_torus(orbit, amplitude).states(bare.times + lead, phase)
    states = fddc.convert(model, rotating, "rotating", "model", bare.times)
    closed = fddc.correct(model, fddc.Patchpoints(bare.times, states), sampling)
    truth = fddc.Patchpoints(np.asarray(closed.times), np.asarray(closed.states))
    modes = {"C": fddc.Mode("x", peak=1), "Q": fddc.Mode("x", near=near)}
    return _Draft(f"9:2 torus {amplitude:.1e}", truth, modes, lambda _: (bare, {"Q": near}))


_DRAFTS = {"dro": _dro, "elfo": _elfo, "nrho": _nrho}
