"""Whether the measure in use tells the truth about an orbit's modes."""

from fddc_jax.correction import blending, flown
from fddc_jax.correction.arrays import Count, Flag, ModeFlags, ModeValues
from fddc_jax.correction.attempt import Stage
from fddc_jax.correction.blending import Comparison
from fddc_jax.correction.control import fetched, only_if, xp
from fddc_jax.correction.modes import AMPLITUDE, CAP, FREQUENCY, PHASE
from fddc_jax.correction.orbit import Orbit, Samples
from fddc_jax.correction.peak_finder import Measured
from fddc_jax.correction.phasors import to_polar, wrap
from fddc_jax.correction.shooting import Shooting
from fddc_jax.dynamics import interface
from fddc_jax.lines.agreement import AMPLITUDE_SHARE, agree, at_forced_frequency, stands_alone
from fddc_jax.lines.survey import Survey

_DOUBT = 0.05  # of a mode's size: the most that is put down to such a line, of which it is warned
_UNEXPLAINED = 0.1  # of what the joint measure changes: a misfit above this makes it no better
_NEARLY = 0.25  # of a bin, of the amplitude, and of half a turn: about the most that a blend errs


def compare(
    shooting: Shooting,
    stage: Count,
    guess: ModeValues,
    orbit: Orbit,
    samples: Samples,
    last: Comparison,
) -> Comparison:
    """A survey is costly, so it is skipped where the peaks' places and shapes prove it needless."""
    due = shooting.compares_first | (stage > Stage.JOIN)
    due |= shooting.may_measure_jointly and _is_nearly_there(shooting, orbit)
    asked = orbit.settings.joint | (shooting.method == "joint") | (stage == Stage.SURVEY)
    inputs = shooting, orbit, samples
    needed = only_if(due & ~asked, _may_be_blended, inputs, xp.asarray(due))
    needed |= xp.any(_may_be_forced(shooting, orbit))
    off = last.differs & False
    skipped = last._replace(made=xp.asarray(False), differs=off, forced=off, irregular=off)
    if not shooting.surveys:  # the run stops here, and goes on in a program that has one
        return skipped._replace(made=needed)
    return only_if(needed, _surveyed, (shooting, stage, guess, orbit, samples), skipped)


def _is_nearly_there(shooting: Shooting, orbit: Orbit) -> Flag:
    """Such a guess may be an answer by the joint measure, from which L-NAFF would lead away."""
    target_set, (frequency, size, phase) = shooting.target_set, to_polar(orbit.modes.values).T
    misses = [
        (frequency - target_set.frequencies(frequency)) / shooting.segments.bin_width,
        (size - target_set.values[:, AMPLITUDE]) / (size + 1e-300) * ~target_set.removes,
        wrap(phase - target_set.values[:, PHASE]) / xp.pi,
    ]
    nearly = xp.where(orbit.modes.largest, _NEARLY / 10, _NEARLY)[:, None]  # it errs far less
    return xp.all(xp.abs(xp.stack(misses, 1)) * target_set.given[:, :CAP] < nearly)


def _may_be_blended(shooting: Shooting, orbit: Orbit, samples: Samples) -> Flag:
    """A removed mode always may: it could have only cancelled another line."""
    target_set, modes, finder = shooting.target_set, orbit.modes, shooting.finder
    signals, window = fetched((samples.signals, finder.window))
    size = to_polar(modes.values)[:, AMPLITUDE]
    # What harms a mode is judged by the size that it is to have, if that is smaller.
    share = xp.minimum(1.0, blending.wanted_of(target_set, modes, True).amplitude / (size + 1e-300))
    scaled = xp.concatenate([modes.values[:, :1], share[:, None] * modes.values[:, 1:]], axis=1)
    width = shooting.segments.bin_width
    clean = stands_alone(signals[fetched(finder.signal_of_mode)], window, width, scaled, 0 * size)
    return xp.any(target_set.targeted & ~(clean & modes.found & ~target_set.removes))


def _may_be_forced(shooting: Shooting, orbit: Orbit) -> ModeFlags:
    """For each mode. The largest is the orbit itself, which may well be in resonance."""
    target_set, frequency = shooting.target_set, orbit.modes.values[:, FREQUENCY]
    main = xp.max(frequency * orbit.modes.largest * orbit.modes.found)
    width, forcing = shooting.segments.bin_width, interface.forcing(shooting.model)
    suspect = at_forced_frequency(frequency, main, forcing, width)
    return target_set.targeted & suspect & orbit.modes.found & (target_set.rank != 1)


def take_survey(
    shooting: Shooting, stage: Count, modes: Measured, samples: Samples
) -> tuple[Survey, ModeValues]:
    model, segments = shooting.model, shooting.segments
    tangents = flown.find_tangents(model, segments, shooting.signals, samples.flight)
    inputs = shooting.finder, segments, interface.forcing(model), samples.signals, tangents
    wanted = blending.wanted_of(shooting.target_set, modes, stage > Stage.JOIN)
    return blending.take_survey(*inputs, modes, wanted)


def _surveyed(
    shooting: Shooting, stage: Count, guess: ModeValues, orbit: Orbit, samples: Samples
) -> Comparison:
    target_set, modes = shooting.target_set, orbit.modes
    wanted = blending.wanted_of(target_set, modes, stage > Stage.JOIN)
    survey, values = fetched(take_survey(shooting, stage, modes, samples))
    scale = target_set.removes * xp.maximum(
        to_polar(guess)[:, AMPLITUDE], survey.amplitudes.max(axis=1)
    )
    apart = xp.linalg.norm((values - modes.values)[:, 1:], axis=1)
    # Before any step, what matters is whether the two would still agree at the target.
    foreseen = (stage == Stage.JOIN) & (apart > AMPLITUDE_SHARE * wanted.amplitude)
    # Beside a line that the span hides, two surveys can each explain the spectrum, and take turns.
    size = xp.maximum(to_polar(values)[:, AMPLITUDE], scale)
    undecidable = orbit.settings.joint & (apart < xp.minimum(survey.counted, _DOUBT * size))
    differs = target_set.targeted & (~agree(modes.values, values, scale) | foreseen) & ~undecidable
    # On a chaotic orbit any choice of lines is arbitrary, but L-NAFF's values can be reproduced.
    irregular = differs & (target_set.rank == 1) & (survey.misfit > _UNEXPLAINED * apart)
    irregular &= xp.logical_not(orbit.settings.joint)
    forced = _may_be_forced(shooting, orbit) & ~survey.free
    return Comparison(
        xp.asarray(True), survey, values, scale, differs & ~irregular, forced, irregular
    )
