"""Amplitude spectra, with the refined peaks, the names of the modes and their targets."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from fddc_jax.checks import is_traced
from fddc_jax.constants import Constants
from fddc_jax.correction.modes import Mode
from fddc_jax.correction.patchpoints import Patchpoints
from fddc_jax.correction.reflight import sampled
from fddc_jax.correction.result import Result
from fddc_jax.dynamics.model import Model
from fddc_jax.errors import InputError
from fddc_jax.io.solution import Solution
from fddc_jax.plots import style
from fddc_jax.plots.flights import rotating
from fddc_jax.plots.subjects import Craft, Drawing, DrawnMode, Guess, Source, as_scene
from fddc_jax.propagation.sampling import Sampling
from fddc_jax.propagation.signals import Signal
from fddc_jax.propagation.trajectory import Trajectory
from fddc_jax.rules import SIGNALS
from fddc_jax.spectrum.analysis import as_signal, as_step
from fddc_jax.spectrum.peaks import Peaks

_COLUMNS = 1500  # about one a pixel
_DEPTH = 1e-9  # the lowest amplitude shown, as a share of the largest
_MOST_NUMBERED = 12


def plot_spectrum(
    source: Source | ArrayLike,
    *,
    model: Model | None = None,
    sampling: Sampling | None = None,
    modes: Mapping[str, Mode] | None = None,
    guess: Guess | None = None,
    satellite: str | None = None,
    step: float | None = None,
    peaks: Peaks | None = None,
) -> Figure:
    """Draw an amplitude spectrum, with the modes and their targets.

    Args:
        source: A `Solution`, a `Result` or a dict of results by name, or any sampled signal.
        model: The model that a `Result` was corrected in.
        sampling: Its sampling.
        modes: Its modes, by name.
        guess: Its guess, which adds the spectrum before correction.
        satellite: The name of the one to draw. The default is the first.
        step: The time between a signal's samples. Frequencies are in radians per its unit.
        peaks: A signal's peaks, from `analyze`, to mark.

    Returns:
        A Matplotlib figure.

    Raises:
        InputError: If the source is traced, has no such satellite, or lacks an argument that its
            kind needs.
    """
    if not isinstance(source, Solution | Result | Mapping):
        return _signal_figure(source, step, peaks)
    scene = as_scene(source, model, sampling, modes, guess)
    craft = scene.craft(satellite)
    if unknown := [name for name, tone in craft.tones.items() if tone.signal is None]:
        raise InputError(f"The signal of mode {unknown[0]!r} is unknown. Give the run's modes=.")
    return draw_spectrum(scene, craft)


def _signal_figure(signal: ArrayLike, step: float | None, peaks: Peaks | None) -> Figure:
    if isinstance(signal, Trajectory | Peaks) or step is None or is_traced(signal, step, peaks):
        raise InputError(
            'Give a result, or a signal and its step, as in plot_spectrum(trajectory.signal("x"), '
            "step=sampling.step, peaks=peaks), outside jit."
        )
    if not (peaks is None or (isinstance(peaks, Peaks) and peaks.frequency.ndim == 1)):
        raise InputError("peaks must be what fddc.analyze returned for this signal.")
    figure = style.new_figure(3.2)
    axes = figure.subplots()
    _draw_curves(axes, [np.asarray(as_signal(signal))], float(as_step(step)))
    style.label(axes, "frequency (rad per unit time)", "amplitude (the signal's unit)")
    if peaks is not None:
        rows = zip(peaks.frequency.tolist(), peaks.amplitude.tolist(), strict=True)
        for rank, (frequency, amplitude) in enumerate(rows, 1):
            if amplitude > 0:
                _mark(axes, str(rank) if rank <= _MOST_NUMBERED else "", frequency, amplitude)
        style.legend(figure, [(_dot(), "refined peaks, by rank")], loc="outside lower center")
    return figure


def draw_spectrum(scene: Drawing, craft: Craft) -> Figure:
    signals = list(dict.fromkeys(tone.signal or "x" for tone in craft.tones.values())) or ["x"]
    flights = [craft.points]
    # A guess in segments jumps at its patchpoints, so its spectrum would show little but that.
    if craft.guess is not None and len(craft.guess.times) == 1:
        flights.append(craft.guess)
    model = scene.model_of(craft.name)
    samples = [_sample(model, points, scene.sampling, signals) for points in flights]
    figure = style.new_figure(1.2 + 2.2 * len(signals) + 0.16 * len(craft.tones), craft.caption)
    entries: list[tuple[Artist, str]] = []
    for row, axes in enumerate(figure.subplots(len(signals), squeeze=False)[:, 0]):
        signal = signals[row]
        _draw_curves(axes, [flight[row] for flight in samples], scene.sampling.step)
        _label_units(axes, signal, scene.model.constants, row == 0)
        for name, tone in craft.tones.items():
            if tone.signal == signal:
                _mark(axes, style.short(name), tone.frequency, tone.amplitude)
                _mark_targets(axes, tone)
                entries.append((_dot(), f"{style.short(name)}: {_describe(tone)}"))
    key = [(Line2D([], [], color=style.BLUE), "result")]
    key += [(Line2D([], [], color=style.GREY), "guess")] * (len(flights) - 1)
    if any(set(tone.targets) - {"phase"} for tone in craft.tones.values()):
        key.append((Line2D([], [], color="black", ls="--", lw=0.7), "target"))
    style.legend(figure.axes[0], key, loc="upper left", ncols=3)
    if entries:
        style.legend(figure, entries, loc="outside lower center")
    return figure


def _sample(
    model: Model, points: Patchpoints, sampling: Sampling, signals: Sequence[Signal]
) -> list[np.ndarray]:
    """On the corrector's own grid: a thinner one would fold in peaks that it never saw."""
    times = np.arange(sampling.samples) * sampling.step
    states = sampled(model, points, sampling)
    turned, flight = rotating(model, states, times), Trajectory(times, states, np.nan, model)  # type: ignore[arg-type]
    return [
        np.asarray(flight.signal(signal)) if callable(signal) else turned[:, SIGNALS.index(signal)]
        for signal in signals
    ]


def _amplitudes(signal: np.ndarray, step: float) -> tuple[np.ndarray, np.ndarray]:
    """Under a Hann window, scaled so that A cos(f t) peaks at A."""
    count = len(signal)
    window = 1 - np.cos(np.arange(count) * (math.tau / count))
    spectrum = np.fft.rfft((signal - np.average(signal, weights=window)) * window)[1:]
    frequencies = np.arange(1, len(spectrum) + 1) * (math.tau / (count * step))
    return frequencies, np.abs(spectrum) * (2 / count)


def _thinned(frequencies: np.ndarray, amplitudes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The highest and the lowest point of each column, so that no peak is lost."""
    edges = np.unique(np.geomspace(1, len(amplitudes), _COLUMNS).astype(int)) - 1
    kept = [
        start + pick(column)
        for start, column in zip(edges, np.split(amplitudes, edges[1:]), strict=True)
        for pick in (np.argmin, np.argmax)
    ]
    rows = np.unique(kept)
    return frequencies[rows], amplitudes[rows]


def _draw_curves(axes: Axes, signals: list[np.ndarray], step: float) -> None:
    """The first signal in colour, over the second in grey."""
    curves = [_thinned(*_amplitudes(signal, step)) for signal in signals]
    shown = np.concatenate([amplitudes[amplitudes > 0] for _, amplitudes in curves])
    top, bottom = (shown.max(), shown.min()) if shown.size else (1.0, 0.0)
    lowest = math.tau / (len(signals[0]) * step)
    axes.set(xscale="log", xlim=(lowest, max(math.pi / step, 2 * lowest)))
    axes.set(yscale="log", ylim=(max(bottom / 2, top * _DEPTH), 30 * top))
    for curve, colour, order in zip(curves, (style.BLUE, style.GREY), (2, 1), strict=False):
        axes.plot(*curve, color=colour, linewidth=0.6, zorder=order, gid="spectrum")
    if not np.isfinite(signals[0]).all():
        style.note(axes, "The result cannot be flown to the end of the span.")
    elif not shown.size:
        style.note(axes, "The signal is constant.")


def _label_units(axes: Axes, signal: Signal, constants: Constants, with_periods: bool) -> None:
    name = getattr(signal, "__name__", "the signal") if callable(signal) else signal
    unit = "its own unit" if callable(signal) else "nondimensional"
    name = style.short(name.replace("<lambda>", "the signal"))
    style.label(axes, "frequency (rad per unit time)", f"amplitude of {name}\n({unit})")
    if not callable(signal):
        length = constants.length_km
        side = axes.secondary_yaxis(
            "right", (lambda a: np.multiply(a, length), lambda km: np.divide(km, length))
        )
        style.label(side, "", "amplitude (km)")  # type: ignore[arg-type]
    if with_periods:

        def flip(value: ArrayLike) -> np.ndarray:
            return math.tau / constants.day / np.maximum(value, 1e-100)

        style.label(axes.secondary_xaxis("top", (flip, flip)), "period (days)", "")  # type: ignore[arg-type]


def _dot() -> Line2D:
    return Line2D([], [], color=style.RED, marker="o", ms=4, ls="")


def _mark(axes: Axes, name: str, frequency: float, amplitude: float) -> None:
    """A mode that has sunk below the axes is an arrowhead on their floor."""
    if not (0 < frequency < math.inf and math.isfinite(amplitude)):
        return
    floor, ceiling = axes.get_ylim()
    place = max(frequency, axes.get_xlim()[0]), min(max(amplitude, floor), ceiling)
    marker = "v" if amplitude < floor else "o"
    axes.plot(*place, marker, color=style.RED, ms=4, zorder=4, clip_on=False, gid="peak")
    text = axes.annotate(name, place, (4, 4), textcoords="offset points", **style.PLAIN)
    text.set(fontsize=9, color=style.RED, fontweight="bold", in_layout=False)


def _mark_targets(axes: Axes, tone: DrawnMode) -> None:
    dashed: style.LineStyle = {"color": "black", "ls": "--", "lw": 0.7, "gid": "target"}
    if "frequency" in tone.targets:
        axes.axvline(tone.targets["frequency"], zorder=1.5, **dashed)
    level = tone.targets.get("amplitude", tone.targets.get("max_amplitude", 0))
    if level > 0:
        axes.plot(tone.frequency * np.array([0.7, 1 / 0.7]), [level, level], **dashed)


def _describe(tone: DrawnMode) -> str:
    forms = {
        "frequency": lambda value: f"frequency {value:.7g}",
        "amplitude": lambda value: f"amplitude {value:.4g}",
        "max_amplitude": lambda value: f"amplitude ≤ {value:.4g}",
        "phase": lambda value: f"phase {math.degrees(value):z.4g}°",
    }
    wanted = ", ".join(forms[key](v) for key, v in tone.targets.items() if math.isfinite(v))
    found = "not measured"
    if math.isfinite(tone.frequency):
        found = f"amplitude {tone.amplitude:.4g} at {tone.frequency:.7g}"
    return f"{found}; target {wanted}" if wanted else found
