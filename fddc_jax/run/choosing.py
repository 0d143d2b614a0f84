"""What a plain call chooses by itself: the peaks meant by kinds, and new patchpoints."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from fddc_jax import rules
from fddc_jax.correction.control import tracing
from fddc_jax.correction.modes import Mode
from fddc_jax.correction.multiple import END_SLIDE
from fddc_jax.correction.options import Options
from fddc_jax.correction.patchpoints import Patchpoints
from fddc_jax.correction.phasors import wrap
from fddc_jax.correction.result import Result
from fddc_jax.dynamics.model import Model
from fddc_jax.errors import InputError
from fddc_jax.lines.flight import DoesNotLast
from fddc_jax.propagation.sampling import Sampling
from fddc_jax.run import unjoined
from fddc_jax.run.kinds import by_kind
from fddc_jax.run.laying import coasted, laid_again
from fddc_jax.run.progress import Progress

_FINAL = ("converged", "infeasible", "reference-failed")
_RESIZINGS = 3  # the family's amplitudes differ from the model's by a share that drifts along it


class Outcome(NamedTuple):
    result: Result
    guess: Any  # that it was solved from
    modes: Mapping[str, Mode]  # as they were picked
    reason: str = ""  # why the guess is not the one given


@dataclasses.dataclass(frozen=True)
class Chooser:
    run: Callable[[Any, Mapping[str, Mode]], Result]  # from a guess and picked modes
    model: Model
    sampling: Sampling
    modes: Mapping[str, Mode]
    progress: Progress | None
    may_switch: bool = False  # from single shooting to multiple

    def correct(self, guess: Any) -> Outcome:
        try:
            first = self._from(guess)
        except DoesNotLast:
            if not (laid := self._in_place_of(guess)):
                raise
            return self._persevered(self._from(laid, "the guess does not last the span"))
        return self.after(first)

    def after(self, first: Outcome) -> Outcome:
        if tracing() or first.result.converged:
            return first
        if isinstance(first.guess, Patchpoints):
            return self._persevered(self._retimed(first))
        return self._switched(first)

    def _retimed(self, first: Outcome) -> Outcome:
        """A chain can slide only so far, so a distant target needs patchpoints laid at it."""
        far, frequency = "", None
        for name, mode in self.modes.items():
            if rules.is_main(mode) and (found := first.result.guess_modes[name]).frequency:
                frequency = float(found.frequency)
                if mode.phase is not None and abs(wrap(found.phase - mode.phase)) > END_SLIDE:
                    far = "phase"
        far = "frequency" if np.any(first.result._report.reach) else far
        if far and (laid := self._laid_again(first.guess, frequency)):
            return self._from(laid, f"the target {far} is far from that of the guess")
        return first

    def _switched(self, first: Outcome) -> Outcome:
        if _is_final(first.result):
            return first
        status = first.result.status
        if not (laid := self._in_place_of(first.guess)):
            return first
        second = self._persevered(self._from(laid, f"single shooting ended as {status}"))
        # If both fail, the first says more, unless the orbit is unstable.
        is_better = second.result.status in ("converged", "infeasible") or status == "escape"
        return second if is_better else first

    def _persevered(self, first: Outcome) -> Outcome:
        """With a chain that failed: before its gaps closed, or on the way to its targets."""
        if _is_final(first.result):
            return first
        stalled = first.result.status == "stalled"
        if first.result._report.is_unjoined:
            return (self._coasted(first) or self._detuned(first)) if stalled else first
        return self._resized(first) or (self._resumed(first) if stalled else first)

    def _coasted(self, first: Outcome) -> Outcome | None:
        """A stable orbit with no rhythm to keep needs no joining: one flight of it will do."""
        if any(getattr(m, key) is not None for m in self.modes.values() for key in rules.TARGETS):
            return None
        if not (laid := coasted(self.model, _best_iterate(first.result))):
            return None
        other = self._from(laid, "the gaps stayed open, so the orbit was flown in one piece")
        return other if other.result.converged else None

    def _resized(self, last: Outcome) -> Outcome | None:
        """The main mode's amplitude sets the period, which a chain can hardly change."""
        names = [name for name, mode in self.modes.items() if rules.sets_the_size(mode)]
        if not names:
            return None
        name, mode = names[0], last.modes[names[0]]
        for _ in range(_RESIZINGS):
            found = last.result.guess_modes[name]
            frequency, growth = float(found.frequency), float(mode.amplitude - found.amplitude)
            if not (frequency and (laid := self._laid_again(last.guess, frequency, growth))):
                return None
            last = self._from(laid, "the target amplitude is that of another period")
            if _is_final(last.result):
                break
        return last if last.result.converged else None

    def _resumed(self, first: Outcome) -> Outcome:
        """Long steps can lead a chain astray. From its best iterate they begin short again."""
        if self.progress:
            self.progress("starting again from the best iterate")
        result = self.run(_best_iterate(first.result), first.modes)
        return first._replace(result=result) if result.converged else first

    def _detuned(self, first: Outcome) -> Outcome:
        """Near a resonance, no orbit may have the guess's period. Unless that is a target, move."""
        if any(rules.is_main(mode) and mode.frequency is not None for mode in self.modes.values()):
            return first
        for frequency in unjoined.frequencies_to_try(self.model, first.guess):
            if laid := self._laid_again(first.guess, frequency):
                days = math.tau / frequency / self.model.constants.day
                reason = f"the gaps stayed open, so the period was moved to {days:.4g} days"
                other = self._from(laid, reason)
                if not other.result._report.is_unjoined:
                    return self._persevered(other)
        return first

    def _from(self, guess: Any, reason: str = "") -> Outcome:
        if reason and self.progress:
            self.progress(f"laying {len(guess.times)} patchpoints, as {reason}")
        modes = by_kind(self.model, guess, self.sampling, self.modes)
        return Outcome(self.run(guess, modes), guess, modes, reason)

    def _in_place_of(self, state: Any) -> Patchpoints | None:
        if isinstance(state, Patchpoints) or not self.may_switch:
            return None
        start = Patchpoints(np.zeros(1), np.asarray(state, float)[None])
        return self._laid_again(start, None)

    def _laid_again(
        self, guess: Patchpoints, frequency: float | None, growth: float = 0.0
    ) -> Patchpoints | None:
        try:
            return laid_again(self.model, guess, self.sampling, self.modes, frequency, growth)
        except InputError:  # no periodic orbit is near, or none has the target's period
            return None


def _best_iterate(result: Result) -> Patchpoints:
    return Patchpoints(np.asarray(result.times), np.asarray(result.states))


def _is_final(result: Result) -> bool:
    """No other guess would change it."""
    cut_short = result.status == "max-iterations" and result.iterations < Options().max_iterations
    return result.status in _FINAL or result._report.is_refused or cut_short
