"""What to try when the corrector fails, by its reason. Each is tried once, in order."""

import enum
import math
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from fddc_jax import rules
from fddc_jax.correction.control import tracing
from fddc_jax.correction.modes import FREQUENCY, Mode
from fddc_jax.correction.multiple import END_SLIDE
from fddc_jax.correction.options import Options
from fddc_jax.correction.patchpoints import Patchpoints
from fddc_jax.correction.phasors import wrap
from fddc_jax.correction.result import Result, arrays_of
from fddc_jax.design.corrector import Corrector, Guess, Outcome
from fddc_jax.errors import InputError
from fddc_jax.lines.flight import DoesNotLast
from fddc_jax.run import open_gaps
from fddc_jax.run.placement import coasted, place_again

Modes = Mapping[str, Mode]
_RESIZINGS = 3  # the family's amplitudes differ from the model's by a share that drifts along it


class Failure(enum.Enum):
    SINGLE_SHOOTING = enum.auto()
    FAR_TARGET = enum.auto()  # further than a chain can slide
    OPEN_GAPS = enum.auto()
    MISSED_TARGETS = enum.auto()


def correct_and_recover(
    corrector: Corrector, guess: Guess, modes: Modes, may_switch: bool, first: Outcome | None = None
) -> Outcome:
    """`may_switch` from single shooting to multiple. `first` is an attempt made in a batch."""
    try:
        first = latest = first or corrector.correct(guess, modes)
    except DoesNotLast:
        is_state = may_switch and not isinstance(guess, Patchpoints) and not tracing()
        reason = "the guess does not last the span"
        if not (placed := is_state and _from_periodic_orbit(corrector, guess, modes, reason)):
            raise
        first = latest = placed
    for failure, recover in () if tracing() else RECOVERIES:
        if failure in _failures(latest, may_switch):
            latest = recover(corrector, latest, modes) or latest
    if latest is first or latest.result.converged or isinstance(first.guess, Patchpoints):
        return latest
    # Where both kinds of shooting fail the first says more, unless the orbit is unstable, or the
    # second kept to its targets and a resonance held its gaps open.
    is_held = latest.shooting is not None and latest.shooting.holds_main_mode
    is_held_open = is_held and Failure.OPEN_GAPS in _failures(latest, may_switch)
    return latest if first.result.status == "escape" or is_held_open else first


def _failures(outcome: Outcome, may_switch: bool) -> Iterator[Failure]:
    result, is_chain = outcome.result, isinstance(outcome.guess, Patchpoints)
    if result.converged:
        return
    arrays = arrays_of(result)
    if is_chain and not outcome.reason and _far_quantity(outcome):  # else it began at its target
        yield Failure.FAR_TARGET
    if _is_final(result):
        return
    if not is_chain:
        yield from [Failure.SINGLE_SHOOTING] * may_switch
        return
    if arrays.has_open_gaps and result.status == "stalled":
        yield Failure.OPEN_GAPS
    if not arrays.has_open_gaps or np.any(arrays.guess_modes[:, FREQUENCY]):
        yield Failure.MISSED_TARGETS


def _switch_to_multiple_shooting(
    corrector: Corrector, last: Outcome, modes: Modes
) -> Outcome | None:
    reason = f"single shooting ended as {last.result.status}"
    return _from_periodic_orbit(corrector, last.guess, modes, reason)


def _start_at_the_target(corrector: Corrector, last: Outcome, modes: Modes) -> Outcome | None:
    found = (last.result.guess_modes[name] for name in modes if rules.is_main(modes[name]))
    frequency = next((float(mode.frequency) for mode in found if mode.frequency), None)
    reason = f"the target {_far_quantity(last)} is far from that of the guess"
    return _from_periodic_orbit(corrector, last.guess, modes, reason, frequency)


def _fly_in_one_piece(corrector: Corrector, last: Outcome, modes: Modes) -> Outcome | None:
    """A stable orbit with no rhythm to keep needs no joining: one flight of it will do."""
    if has_targets(modes) or not (flown := coasted(corrector.model, last.patchpoints)):
        return None
    reason = "the gaps stayed open, so the orbit was flown in one piece"
    outcome = _from(corrector, flown, modes, reason)
    return outcome if outcome.result.converged else None


def _move_the_period(corrector: Corrector, last: Outcome, modes: Modes) -> Outcome | None:
    """Near a resonance, no orbit may have the guess's period. Unless that is a target, move."""
    if any(rules.is_main(mode) and mode.frequency is not None for mode in modes.values()):
        return None
    assert isinstance(last.guess, Patchpoints)
    for frequency in open_gaps.frequencies_to_try(corrector.model, last.guess):
        days = math.tau / frequency / corrector.model.constants.day
        reason = f"the gaps stayed open, so the period was moved to {days:.4g} days"
        outcome = _from_periodic_orbit(corrector, last.guess, modes, reason, frequency)
        if outcome and not arrays_of(outcome.result).has_open_gaps:
            return outcome
    return None


def _start_at_the_size(corrector: Corrector, last: Outcome, modes: Modes) -> Outcome | None:
    """The main mode's amplitude sets the period, which a chain can hardly change."""
    name = next((name for name, mode in modes.items() if rules.sets_the_size(mode)), None)
    reason = "the target amplitude is that of another period"
    for _ in range(_RESIZINGS if name else 0):
        found = last.result.guess_modes[name or ""]
        size = float(found.frequency), float(modes[name or ""].amplitude - found.amplitude)
        if not (
            size[0]
            and (placed := _from_periodic_orbit(corrector, last.guess, modes, reason, *size))
        ):
            break
        if _is_final((last := placed).result):
            return last if last.result.converged else None
    return None


def _start_from_the_best_iterate(
    corrector: Corrector, last: Outcome, modes: Modes
) -> Outcome | None:
    """Long steps can lead a chain astray. From its best iterate they begin short again."""
    if last.result.status != "stalled":
        return None
    corrector.tell("starting again from the best iterate")
    outcome = corrector.correct(last.patchpoints, last.modes, last.reason)
    return outcome._replace(guess=last.guess) if outcome.result.converged else None


RECOVERIES: tuple[tuple[Failure, Callable[[Corrector, Outcome, Modes], Outcome | None]], ...] = (
    (Failure.SINGLE_SHOOTING, _switch_to_multiple_shooting),
    (Failure.FAR_TARGET, _start_at_the_target),
    (Failure.OPEN_GAPS, _fly_in_one_piece),
    (Failure.OPEN_GAPS, _move_the_period),
    (Failure.MISSED_TARGETS, _start_at_the_size),
    (Failure.MISSED_TARGETS, _start_from_the_best_iterate),
)


def has_targets(modes: Modes) -> bool:
    return any(getattr(mode, key) is not None for mode in modes.values() for key in rules.TARGETS)


def _far_quantity(outcome: Outcome) -> str:
    if np.any(arrays_of(outcome.result).reach):
        return "frequency"
    for name, mode in outcome.modes.items():
        found = outcome.result.guess_modes[name]
        has_target = rules.is_main(mode) and found.frequency and mode.phase is not None
        if has_target and abs(wrap(found.phase - mode.phase)) > END_SLIDE:
            return "phase"
    return ""


def _is_final(result: Result) -> bool:
    """No other guess would change it."""
    cut_short = result.status == "max-iterations" and result.iterations < Options().max_iterations
    return bool(result.converged or arrays_of(result).is_refused or cut_short)


def _from_periodic_orbit(
    corrector: Corrector,
    guess: Guess,
    modes: Modes,
    reason: str,
    frequency: float | None = None,
    growth: float = 0.0,
) -> Outcome | None:
    """From new patchpoints along the family that the guess is close to, if there is one."""
    if not isinstance(guess, Patchpoints):
        guess = Patchpoints(np.zeros(1), np.asarray(guess, float)[None])
    try:
        placed = place_again(corrector.model, guess, corrector.sampling, modes, frequency, growth)
    except InputError:  # no periodic orbit is near, or none has the target's period
        return None
    return _from(corrector, placed, modes, reason) if placed else None


def _from(corrector: Corrector, guess: Patchpoints, modes: Modes, reason: str) -> Outcome:
    corrector.tell(f"placing {len(guess.times)} patchpoints, as {reason}")
    return corrector.correct(guess, modes, reason)
