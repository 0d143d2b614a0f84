"""Warnings, and the reason for a failure, in a designer's terms."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from fddc_jax.correction import flown
from fddc_jax.correction.modes import AMPLITUDE, FREQUENCY, PHASE, TargetSet
from fddc_jax.correction.patchpoints import Patchpoints
from fddc_jax.correction.phasors import to_polar
from fddc_jax.correction.result import Remarks, ResultArrays
from fddc_jax.correction.shooting import Shooting
from fddc_jax.correction.status import Status
from fddc_jax.correction.tracking import shares_a_peak
from fddc_jax.dynamics import interface
from fddc_jax.lines import remarks as lines
from fddc_jax.propagation.accuracy import Accuracy
from fddc_jax.propagation.trajectory import moon_radius
from fddc_jax.run import open_gaps
from fddc_jax.seeds.impact_advice import describe_impact
from fddc_jax.spectrum import hann

_DRIFT = 0.02  # bins; between the halves of a regular orbit, a clean peak moves far less
_HIGHEST_RESONANCE = 8  # those of higher order are too thin to stop the solver


def coupling_warnings(names: Sequence[str], target_set: TargetSet) -> tuple[str, ...]:
    given = np.asarray(target_set.given)
    both = given[..., FREQUENCY] & given[..., AMPLITUDE]
    return tuple(
        f"Mode {name} targets both frequency and amplitude. They are coupled, so there may be no "
        "orbit that has both; drop one if the run stalls."
        for index, name in enumerate(names)
        if both[..., index].any()
    )


def remarks(names: Sequence[str], shooting: Shooting, report: ResultArrays) -> Remarks:
    """For one satellite, whose arrays are concrete."""
    warnings = (*coupling_warnings(names, shooting.target_set), *_warnings(names, shooting, report))
    warnings += tuple(_of_lines(names, shooting, report))
    if np.isfinite(report.nearest) and report.nearest >= moon_radius(shooting.model):
        warnings += tuple(interface.cautions(shooting.model, float(report.nearest)))
    if report.code == Status.CONVERGED:
        if len(report.states) > 2 and not np.any(shooting.target_set.targeted):
            guess = Patchpoints(shooting.segments.patch_times, shooting.guess)
            warnings += tuple(open_gaps.straying(shooting.model, guess, np.asarray(report.states)))
        return Remarks("", warnings)
    if report.reach.any():
        return Remarks(_out_of_reach(shooting.target_set, report), warnings)
    if forced := np.flatnonzero(report.comparison.forced).tolist():
        about = names, interface.forcing(shooting.model), float(shooting.segments.bin_width)
        return Remarks(lines.forced(report.comparison.survey, forced[0], *about))
    return Remarks(" ".join(_reasons(names, shooting, report)), warnings)


def _warnings(names: Sequence[str], shooting: Shooting, report: ResultArrays) -> Iterator[str]:
    width, nyquist = float(shooting.segments.bin_width), np.pi / float(shooting.segments.step)
    measured = report.code not in (Status.ESCAPE, Status.IMPACT) and not report.has_open_gaps
    if report.off_slice and report.code == Status.CONVERGED:
        yield (
            "The guess was too far off to define one answer, so this one depends on the solver's "
            "path and its derivatives are NaN. For derivatives, use it as the guess."
        )
    for index, name in enumerate(names if measured else ()):
        frequency, neighbour = report.modes[index, FREQUENCY], report.neighbour[index]
        if neighbour > 0 and not (shooting.target_set.removes[index] or report.comparison.made):
            yield (
                f"Mode {name} at {frequency:.6g} has another peak at {neighbour:.6g}, "
                f"{abs(neighbour - frequency) / width:.1f} bins away, so its values depend on the "
                "span. A longer span would separate them."
            )
        if report.leads[index]:
            yield (
                f"Mode {name} is measured before that slightly larger peak is subtracted, as no "
                "nearby orbit meets its targets the other way round. `analyze` takes the larger "
                "first, and so gives it other values."
            )
        if report.rival[index] > 0 and shooting.target_set.rank[index] > 0:
            yield (
                f"Mode {name} was followed to {frequency:.6g}; its rank in the guess now belongs "
                f"to the peak at {report.rival[index]:.6g}."
            )
        if report.absent[index] and shooting.target_set.removes[index]:
            yield (
                f"Mode {name} had no peak in the guess, so there was nothing to remove. If the "
                "orbit still swings, `near` is wrong."
            )
        if not report.found[index] and not shooting.target_set.given[index, AMPLITUDE]:
            yield f"Mode {name} has no peak; its values are those of the transform at `near`."
        elif frequency > 0.5 * nyquist:
            yield (
                f"Mode {name} at {frequency:.6g} is near the Nyquist frequency {nyquist:.6g}, so "
                "it may be an alias. Raise samples."
            )


def _of_lines(names: Sequence[str], shooting: Shooting, report: ResultArrays) -> Iterator[str]:
    comparison, model = report.comparison, shooting.model
    if not comparison.made:
        return
    joint = to_polar(comparison.values)
    if not np.isfinite(joint).all():
        yield (
            "The peaks are not clean, and no fit with the lines beside them settles. The motion "
            "may be chaotic. A named refinement is obeyed all the same."
        )
        return
    for index in np.flatnonzero(comparison.differs).tolist():
        frequency, amplitude, phase = joint[index]
        yield (
            f"Mode {names[index]} is blended with lines beside it. Fitted together with them, the "
            f"orbit's own has frequency {frequency:.6g}, amplitude {amplitude:.4g} and phase "
            f"{phase:.4g}."
            + (' Set the refinement to "joint" to target that.' * shooting.names_refiner)
        )
    for index in np.flatnonzero(comparison.irregular).tolist():
        yield (
            f"No steady lines explain the spectrum beside mode {names[index]}, so the orbit may be "
            "weakly chaotic. Its values are those of the peak, and hold over this span alone."
        )
    sizes = np.maximum(joint[:, AMPLITUDE], comparison.scale)
    unresolved = lines.unresolved(
        comparison.survey, names, interface.forcing(model), sizes, model.constants.year
    )
    yield from (
        text for name, text in unresolved.items() if shooting.target_set.targeted[names.index(name)]
    )


def _reasons(names: Sequence[str], shooting: Shooting, report: ResultArrays) -> Iterator[str]:
    status, body = Status(int(report.code)), shooting.model.constants.secondary_name
    if status == Status.LOST_MODE:
        yield _lost(names, shooting.target_set, report)
    elif status == Status.IMPACT:
        segments = shooting.segments
        yield describe_impact(
            shooting.model, segments.patch_times, report.states, float(segments.span)
        )
    else:
        yield _HEADLINES[status].format(iterations=int(report.iterations), body=body)
    if status in (Status.ESCAPE, Status.IMPACT):
        return
    if status == Status.STALLED and report.has_open_gaps:
        yield f"The gaps between its patchpoints did not close: the largest is {report.gap:.1e}."
        guess = Patchpoints(shooting.segments.patch_times, shooting.guess)
        yield from open_gaps.causes(shooting.model, guess)
        return
    yield from _misses(names, shooting.target_set, report)
    causes = [*_resonances(names, shooting.target_set, report), *_causes(names, shooting, report)]
    yield from causes
    if not causes and status != Status.LOST_MODE:
        yield (
            "No orbit near the guess seems to meet all these targets. Move them closer to the "
            "guess's values, drop one, or start from a nearer guess."
        )


_HEADLINES = {
    Status.STALLED: "The run stalled after {iterations} iterations.",
    Status.MAX_ITERATIONS: "The run reached max_iterations, {iterations}. Raise it, or use this "
    "result as the guess.",
    Status.ESCAPE: "The orbit escapes from {body} within the span. Check the guess; if the "
    "orbit is unstable, use multiple shooting.",
    Status.INACCURATE: "The answer does not hold on a finer integration grid.",
}


def _out_of_reach(target_set: TargetSet, report: ResultArrays) -> str:
    index, frequencies = np.argmax(report.reach), report.modes[:, FREQUENCY]
    own, target, reach = (
        frequencies[index],
        target_set.frequencies(frequencies)[index],
        report.reach[index],
    )
    return (
        f"The target frequency {target:.9g} is out of reach: over this span, these patchpoints "
        f"allow {own - reach:.9g} to {own + reach:.9g}. Start from an orbit of period "
        f"{2 * np.pi / target:.9g}."
    )


def _lost(names: Sequence[str], target_set: TargetSet, report: ResultArrays) -> str:
    if twins := np.compress(shares_a_peak(target_set, report.modes, report.found), names).tolist():
        return (
            f"Modes {' and '.join(twins)} are one and the same peak. Lengthen the span, or start "
            "from a guess that has both, such as a torus."
        )
    for index in np.flatnonzero(target_set.given[:, : PHASE + 1].any(1)).tolist():
        name, frequency = names[index], report.modes[index, FREQUENCY]
        if report.comparison.differs[index]:
            return (
                f"Mode {name} was followed only as a blend with the lines beside it, and the "
                "orbit's own mode misses its targets. Lengthen the span, and if a refinement is "
                "named, leave it out."
            )
        if report.rival[index] > 0:
            return (
                f"Mode {name} was lost: it was followed to {frequency:.6g}, but the peak at "
                f"{report.rival[index]:.6g} would now be picked. If the first is the one meant, "
                "set `near` to it."
            )
        if not report.found[index] and not target_set.given[index, AMPLITUDE]:
            where = (
                f"of rank {target_set.rank[index]}"
                if target_set.rank[index]
                else f"near {frequency:.6g}"
            )
            return (
                f"Mode {name} was lost: its signal has no peak {where}. Look at the guess's "
                "spectrum, and choose the signal and the peak from it."
            )
    return "A mode was lost: every step towards the targets moved it onto another peak."


def _misses(names: Sequence[str], target_set: TargetSet, report: ResultArrays) -> Iterator[str]:
    misses = report.modes - _targets(target_set, report)
    misses[:, PHASE] = np.angle(np.exp(1j * misses[:, PHASE]))
    parts = [
        f"{('frequency', 'amplitude', 'phase')[column]} {names[row]} by {misses[row, column]:.1e}"
        for row, column in np.argwhere(target_set.given[:, :3])
    ]
    if report.gap > 0:
        parts.append(f"continuity by {report.gap:.1e}")
    if parts:
        yield f"The best iterate misses {', '.join(parts)}."


def _targets(target_set: TargetSet, report: ResultArrays) -> np.ndarray:
    return np.column_stack(
        [target_set.frequencies(report.modes[:, FREQUENCY]), target_set.values[:, 1:3]]
    )


def _resonances(names: Sequence[str], target_set: TargetSet, report: ResultArrays) -> Iterator[str]:
    """Whole ratios of two modes' frequencies that lie between the best iterate and the targets."""
    reached = report.modes[:, FREQUENCY]
    wanted = np.where(target_set.given[:, FREQUENCY], target_set.frequencies(reached), reached)
    for fast, slow in itertools.permutations(
        np.flatnonzero(report.found & (reached > 0)).tolist(), 2
    ):
        low, high = sorted(rates[fast] / rates[slow] for rates in (reached, wanted))
        order = math.floor(high)
        if low < order and 2 <= order <= _HIGHEST_RESONANCE:
            yield (
                f"Modes {names[fast]} and {names[slow]} meet their {order}:1 resonance on the way "
                "to the targets, and motion near it is chaotic. Start from a guess on the "
                "targets' side of it."
            )


def _causes(names: Sequence[str], shooting: Shooting, report: ResultArrays) -> Iterator[str]:
    if not names or not np.isfinite(report.states).all():
        return
    signals = _signals(shooting, np.asarray(report.states))
    width = float(shooting.segments.bin_width)
    for index in np.flatnonzero(
        shooting.target_set.given[:, : PHASE + 1].any(1) & report.found
    ).tolist():
        name, place = names[index], float(report.modes[index, FREQUENCY]) / width
        signal = signals[shooting.finder.signal_of_mode[index]]
        if not np.isfinite([*signal[-1:], place]).all():
            return
        early, late = (_peak_near(half, place / 2) * 2 for half in np.array_split(signal, 2))
        spectrum = _spectrum(signal, signal.size)
        target_set = shooting.target_set
        lag = np.angle(np.exp(1j * (report.modes[index, PHASE] - target_set.values[index, PHASE])))
        if (
            len(report.states) > 1
            and target_set.rank[index] == 1
            and target_set.given[index, PHASE]
            and abs(lag) > 0.1
        ):
            yield (
                f"As the gaps closed, the orbit slid {lag:.2f} rad from the phase of mode {name}: "
                "a resonance pulls it, and no solution at that phase is near. Move the epoch by "
                "a day or two, or leave the phase free."
            )
        elif spectrum[-len(spectrum) // 10 :].max() > 0.03 * spectrum.max():
            yield (
                f"The signal of mode {name} is strong up to the Nyquist frequency, so its "
                "harmonics alias onto other peaks. Raise samples."
            )
        elif report.neighbour[index] > 0 or place < hann.MAIN_LOBE:
            yield (
                f"Mode {name} is too close to another peak for this span, or smeared by a "
                "resonance. Lengthen the span, or ask for a larger amplitude."
            )
        elif abs(late - early) > _DRIFT:
            yield (
                f"The frequency of mode {name} differs by {abs(late - early) * width:.1e} between "
                "the halves of the span: the motion is chaotic or resonant. Move the target "
                "frequency or amplitude a little, or shorten the span."
            )


def _signals(shooting: Shooting, states: np.ndarray) -> np.ndarray:
    model, segments = shooting.model, shooting.segments
    accuracy = Accuracy(*map(np.float64, Accuracy(core=1e-5)))
    flight, _ = flown.fly_segments(model, segments, states, accuracy)
    signals = flown.sample_signals(model, segments, shooting.signals, flight)
    return np.asarray(signals)[:, : segments.samples]


def _spectrum(signal: np.ndarray, size: int) -> np.ndarray:
    window = hann.window(signal.size)
    return np.abs(np.fft.rfft((signal - np.average(signal, weights=window)) * window, size))


def _peak_near(signal: np.ndarray, place: float, padding: int = 8) -> float:
    """In bins, by a parabola through the logarithm of a padded transform."""
    spectrum = np.log(_spectrum(signal, padding * signal.size) + 1e-300)
    low = int(np.clip((place - 1.5) * padding, 1, len(spectrum) - 2))
    top = low + int(np.argmax(spectrum[low : min(low + 3 * padding, len(spectrum) - 1)]))
    left, middle, right = spectrum[top - 1 : top + 2]
    return (
        top + np.clip((left - right) / (2 * (left - 2 * middle + right) - 1e-300), -1, 1)
    ) / padding
