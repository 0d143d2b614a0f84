"""Truth orbits for the campaign, with a designer's guess for each.

The product gives only starting points: periodic orbits, elements and their conversions. The
reference integrator flies a truth, an independent multiple shooting joins it, and the reference
NAFF measures it. A truth is kept if it is regular: it stays 200 km above the Moon, and each
targeted mode's frequency in either half of the span is that of the whole to a tenth of a bin,
wherever half the span can measure it.
"""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

import fddc_jax as fddc
from benchmarks.checks.judge import Mode, measure, spectra
from benchmarks.reference.reference_flight import Reference
from benchmarks.reference.reference_naff import Spectrum
from benchmarks.reference.reference_shooting import join
from fddc_jax.io.problem_data import ForcesSpec, GravitySpec, SolarPressureSpec

# In full sun, since the baseline's Taylor series cannot cross the edge of a shadow.
REAL_FORCES = ForcesSpec(GravitySpec(8, 8), SolarPressureSpec(2.0, 850.0, 1.8, shadow=False))

# Every joined orbit has one layout, which the product then compiles once.
REVOLUTIONS, PER_REVOLUTION, SEGMENT_SAMPLES = 112, 3, 64
_SAMPLES = 16_384  # in single shooting
_JULIAN_DATES = (2458849.5, 2466154.5)  # 2020 to 2040
_LOWEST = 1937.4 * fddc.KM
_STEADY_BINS = 0.1
_FEWEST_CYCLES = 8  # half the span cannot measure a slower mode, which is a frozen orbit's swing
_LIBRATION_BAND = 0.15  # about the linear frequency, as a share of it
_CLEARLY = 2  # times as tall


class Irregular(Exception):
    """Why a truth is set aside."""


class Truth(NamedTuple):
    label: str
    reference: Reference
    times: np.ndarray  # of the patchpoints; single shooting has one
    states: np.ndarray
    peaks: dict[str, np.ndarray]  # of the modes that are to be targeted
    guess: np.ndarray  # at the same times
    modes: dict[str, Mode]  # as the designer picks them in the guess
    written: dict[str, Any]  # the guess, as the table of a problem file


def model_of(reference: Reference) -> Any:
    """The product's model of the same dynamics."""
    if reference.epoch_et is None:
        return fddc.CR3BP()
    forces = []
    if spec := reference.forces:
        forces = [
            fddc.Gravity(spec.gravity.degree),
            fddc.SolarPressure(**vars(spec.solar_pressure)),
        ]
    return fddc.EphemerisModel(julian_date(reference), reference.span, forces=forces)


def julian_date(reference: Reference) -> float:
    return 2451545 + reference.epoch_et / 86400


def _epoch(random: Any) -> float:
    """At noon, so that a Julian date holds it exactly."""
    return (round(random.uniform(*_JULIAN_DATES)) - 2451545) * 86400.0


def _as_state(reference: Reference, guess: np.ndarray) -> dict[str, Any]:
    frame = "rotating" if reference.epoch_et is None else "inertial"
    return {"frame": frame, "state": guess[0].tolist()}


def _flown(reference: Reference, times: Any, states: np.ndarray) -> np.ndarray:
    flight = reference.fly(times, states)
    if not flight.distances.min() > _LOWEST:
        raise Irregular("low or escaping")
    return flight.states


def _steady_peaks(reference: Reference, flown: np.ndarray, modes: dict) -> dict:
    peaks = measure(spectra(reference, flown, modes), modes)
    for name, (frequency, _, _) in peaks.items():
        if np.isnan(frequency):
            raise Irregular("unsteady")
        if frequency * reference.span < 2 * np.pi * _FEWEST_CYCLES:
            continue
        for half in np.split(reference.signal(flown, modes[name].signal), 2):
            spectrum = Spectrum(half, reference.step)
            index, allowed = spectrum.near(frequency), _STEADY_BINS * 2 * np.pi / reference.span
            if index is None or abs(spectrum.peaks[index][0] - frequency) > allowed:
                raise Irregular("unsteady")
    return peaks


def libration(x: np.ndarray, step: float, linear: float) -> float:
    """The frequency of a kicked DRO's mode Q: by far the tallest line about the linear one.

    The line that a nudge moves the most will not do. That can be a faint combination such as
    C - 4 Q, whose frequency changes faster than Q's own.
    """
    spectrum, reach = Spectrum(x, step), _LIBRATION_BAND * linear
    if (index := spectrum.near(linear, reach)) is None:
        raise Irregular("no clear mode Q")
    frequency, amplitude, _ = spectrum.peaks[index]
    while (peak := spectrum.peaks[spectrum.ranked(index + 2)])[1] > amplitude / _CLEARLY:
        if abs(peak[0] - linear) < reach:
            raise Irregular("no clear mode Q")
        index += 1
    return float(frequency)


def _kicked_dro(random: Any, model: Any, period: float, kick: float, lift: float) -> tuple:
    """Anywhere along the periodic orbit, with these speeds added in and out of the plane."""
    orbit = fddc.periodic_orbit("dro", period=period)
    angle = random.uniform(0, 2 * np.pi)
    state = orbit.states(random.uniform(0, period))
    state = state + np.array([0, 0, 0, kick * np.cos(angle), kick * np.sin(angle), lift])
    planar = [0, 1, 3, 4]
    rotation = np.arccos(np.trace(orbit.monodromy[np.ix_(planar, planar)]) / 2 - 1)
    return np.asarray(fddc.convert(model, state, "rotating", "model"))[None], rotation / period


def dro(random: Any, wanted: dict, dated: bool) -> Truth:
    epoch, times = _epoch(random), np.zeros(1)
    reference = Reference(10 * fddc.YEAR, _SAMPLES, epoch if dated else None)
    model = model_of(reference)
    period, lift = random.uniform(0.55, 1.9), random.uniform(-0.04, 0.04) * (random.random() < 0.5)
    states, linear = _kicked_dro(random, model, period, random.uniform(0.015, 0.07), lift)
    flown = _flown(reference, times, states)
    own = libration(reference.signal(flown, "x"), reference.step, linear)
    peaks = _steady_peaks(reference, flown, {"C": Mode("x", peak=1), "Q": Mode("x", near=own)})

    about = 2 * np.pi / peaks["C"][0] * random.uniform(0.98, 1.02)
    guess, near = _kicked_dro(random, model, about, random.uniform(0.005, 0.015), lift / 4)
    modes = {"C": Mode("x", peak=1), "Q": Mode("x", near=float(near))}
    label = f"{period / fddc.DAY:.1f} d {'3D' if lift else '2D'}"
    return Truth(label, reference, times, states, peaks, guess, modes, _as_state(reference, guess))


def elfo(random: Any, wanted: dict, years: float, forces: ForcesSpec | None = None) -> Truth:
    years *= 2 if "L" in wanted else 1
    reference = Reference(years * fddc.YEAR, _SAMPLES, _epoch(random), forces=forces)
    model, times = model_of(reference), np.zeros(1)
    # Lower down, the slow swing takes too long for the span to resolve it.
    a_km = random.uniform(10_500 if "L" in wanted else 6000, 12_000)
    widest = min(1 - 3200 / a_km, 0.65)
    i = np.arccos(np.sqrt(0.6 * (1 - random.uniform(0.3, widest) ** 2)))
    raan, anomaly = random.uniform(0, 2 * np.pi, 2)
    argp = random.choice([0.5, 1.5]) * np.pi
    frozen = fddc.frozen_orbit(a_km * fddc.KM, i, raan, argp, anomaly)
    swing = random.uniform(-1, 1, 2) * [0.04, 0.1]
    size, tilt, node, along = random.uniform(-1, 1, 4) * [0.01, *np.radians([1.5, 40, 40])]

    def start(elements: Any) -> tuple[np.ndarray, dict]:
        _, medium, long = map(float, fddc.averaged_frequencies(elements))
        modes = {"S": Mode("z", peak=1), "M": Mode("x", near=medium), "L": Mode("z", near=long)}
        return np.asarray(fddc.from_elements(model, elements))[None], modes

    states, own = start(frozen._replace(e=frozen.e + swing[0], argp=argp + swing[1]))
    flown = _flown(reference, times, states)
    peaks = _steady_peaks(reference, flown, {name: own[name] for name in wanted})
    if "L" in wanted and abs(peaks["L"][0] / own["L"].near - 1) > 0.3:
        raise Irregular("L taken for the node")  # its targets would be those of another line
    guess = fddc.frozen_orbit(frozen.a * (1 + size), i + tilt, raan + node, argp, anomaly + along)
    label = f"{a_km:.0f} km {np.degrees(i):.0f} deg"
    first, modes = start(guess)
    return Truth(label, reference, times, states, peaks, first, modes, _as_state(reference, first))


def joined(random: Any, wanted: dict, families: tuple, days: tuple[float, float]) -> Truth:
    """About a periodic orbit, whose phase it leads by up to 0.1 rad, and 0.3 more at either end."""
    family, period = str(random.choice(families)), random.uniform(*days) * fddc.DAY
    count = REVOLUTIONS * PER_REVOLUTION
    reference = Reference(REVOLUTIONS * period, count * SEGMENT_SAMPLES, _epoch(random))
    model, times = model_of(reference), reference.times[::SEGMENT_SAMPLES]
    lead, slide = random.uniform(-1, 1, 2) * [0.1, 0.3] / (2 * np.pi)  # in revolutions
    orbit = fddc.periodic_orbit(family, period=period / (1 + 2 * slide / REVOLUTIONS))
    own_times = times + (lead - slide) * orbit.period

    def in_model(rotating: np.ndarray) -> np.ndarray:
        return np.asarray(fddc.convert(model, rotating, "rotating", "model", times))

    def closed(rotating: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if (states := join(reference, times, in_model(rotating))) is None:
            raise Irregular("not joined")
        return states, _flown(reference, times, states)

    bare = orbit.states(own_times)
    wave, linear = _centre_mode(orbit, own_times) if "Q" in wanted else (None, None)
    states, flown = closed(bare)
    harmonics = np.fft.rfft(orbit.states(np.arange(64) * orbit.period / 64)[:, 0])[1:]
    is_tallest = np.abs(harmonics[0]) > 1.2 * np.abs(harmonics[1:]).max()
    modes = {"C": Mode("x", peak=1) if is_tallest else Mode("x", near=2 * np.pi / period)}
    own = dict(modes)
    if "Q" in wanted:
        # The orbit's own size sets the oscillation's: 3 to 8% of mode C.
        size = random.uniform(0.03, 0.08) * np.abs(harmonics[0]) / 32
        still = reference.signal(flown, "x")
        states, flown = closed(bare + (size * np.exp(2j * np.pi * random.random()) * wave).real)
        own["Q"] = _added_peak(reference.signal(flown, "x"), still, reference.step, linear)
        modes["Q"] = Mode("x", near=linear)
    peaks = _steady_peaks(reference, flown, own)

    # As a problem file does, the guess starts at the target phase of mode C.
    turns = (peaks["C"][2] - np.angle(harmonics[0])) / (2 * np.pi) * ("p" in wanted["C"])
    guess = in_model(fddc.periodic_orbit(family, period=period).states(times + turns * period))
    label = f"{family.removeprefix('halo-')} {period / fddc.DAY:.1f} d"
    written = {"family": family, "period": period}
    return Truth(label, reference, times, states, peaks, guess, modes, written)


def _centre_mode(orbit: Any, times: np.ndarray) -> tuple[np.ndarray, float]:
    """The linear oscillation about an orbit, complex, and the frequency of its line in x.

    Its largest excursion in x is 1.
    """
    turn = Reference(orbit.period, 512)
    flight = turn.fly([0.0], orbit.state, transitions=True)
    values, vectors = np.linalg.eig(flight.end_transitions[0].T)
    is_centre = (np.abs(np.abs(values) - 1) < 1e-6) & (values.imag > 0.01)
    shows = is_centre & (np.abs(vectors[[0, 1]]).max(axis=0) > 1e-6)
    if not shows.any():
        raise Irregular("no clear mode Q")
    chosen = min(np.flatnonzero(shows), key=lambda k: np.angle(values[k]))
    shape = vectors[:, chosen] @ flight.transitions
    turns, within = np.divmod(np.round(times / turn.step).astype(int), turn.samples)
    wave = shape[within] * values[chosen] ** turns[:, None] / np.abs(shape[:, 0]).max()
    linear = np.angle(values[chosen]) / orbit.period
    lines = np.abs(np.fft.fft(shape[:, 0] * np.exp(-1j * linear * turn.times)))
    return wave, abs(linear + 2 * np.pi * np.fft.fftfreq(turn.samples, turn.step)[lines.argmax()])


def _added_peak(x: np.ndarray, still: np.ndarray, step: float, linear: float) -> Mode:
    """Mode Q, if the peak at its frequency is mostly what the oscillation added to x."""
    whole, added = Spectrum(x, step), Spectrum(x - still, step)
    frequency, amplitude, _ = added.peaks[added.ranked(1)]
    index = whole.near(frequency)
    if index is None or abs(frequency / linear - 1) > _LIBRATION_BAND:
        raise Irregular("no clear mode Q")
    found, size, _ = whole.peaks[index]
    if abs(found - frequency) > whole.bin / 2 or abs(size - amplitude) > amplitude / _CLEARLY:
        raise Irregular("no clear mode Q")
    return Mode("x", near=float(found))


def without_tables(truth: Truth) -> Truth:
    return truth._replace(reference=dataclasses.replace(truth.reference))
