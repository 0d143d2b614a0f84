"""A whole problem: each satellite after its reference, many at a time where that pays."""

import contextlib
import dataclasses
import functools
from collections.abc import Mapping, Sequence

import jax
import numpy as np

from fddc_jax.checks import is_traced
from fddc_jax.correction.control import tracing
from fddc_jax.correction.modes import Mode, as_target_set
from fddc_jax.correction.patchpoints import Patchpoints
from fddc_jax.correction.result import Remarks, Result, ResultArrays, arrays_of, with_status
from fddc_jax.correction.status import Status
from fddc_jax.design.corrector import Corrector, Outcome
from fddc_jax.design.recoveries import correct_and_recover
from fddc_jax.dynamics import interface
from fddc_jax.dynamics.ephemeris import EphemerisModel
from fddc_jax.errors import InputError
from fddc_jax.io.problem_satellites import naming
from fddc_jax.lines.flight import DoesNotLast
from fddc_jax.requirements.specification import Specification
from fddc_jax.run.batch import run_batch
from fddc_jax.run.constellation import Satellite, model_for, reference_waves, with_offsets
from fddc_jax.run.kinds import provisional
from fddc_jax.run.progress import Progress
from fddc_jax.run.single_run import refuse_hopeless_targets
from fddc_jax.runtime.threads import CORES, as_if_in_turn

_SAMPLES_AT_ONCE = 2**21  # of the satellites that are corrected side by side: about a gigabyte
_WORTH_A_BATCH = 16  # fewer are done sooner one by one than a batch is compiled

Outcomes = dict[str, Outcome]


@dataclasses.dataclass
class Job:
    shared: Corrector  # the settings of every satellite's own
    specification: Specification
    may_switch: bool = True  # to multiple shooting, where single shooting fails
    is_named: bool = True  # a refusal names its satellite
    correctors: dict[str, Corrector] = dataclasses.field(default_factory=dict)

    def solve(self, satellites: Sequence[Satellite]) -> Outcomes:
        """Whatever is wrong with any satellite is refused before work starts on the first."""
        reference_waves(satellites)
        is_asked = any(part is not None for part in self.specification)
        for one in satellites:
            self.correctors[one.name] = self._corrector(one, len(satellites) > 1)
            if self.is_named or is_asked:
                self._check(one)
        if is_asked:
            self._check_specification(len(satellites))
        if self.specification:
            from fddc_jax.design.designer import Designer  # only those who ask wait for Clarabel

            outcomes = Designer(self).design_all(satellites)
        else:
            outcomes = self.correct_all(satellites, {})
        return {s.name: self.correctors[s.name].with_history(outcomes[s.name]) for s in satellites}

    def correct_all(self, satellites: Sequence[Satellite], done: Outcomes) -> Outcomes:
        """`done` has the references that are not among these."""
        known, waiting = dict(done), list(satellites)
        while waiting:
            names = {one.name for one in waiting}
            wave = [one for one in waiting if one.relative_to not in names]
            waiting = [one for one in waiting if one.relative_to in names]
            known |= self._correct_wave(wave, known)
        return {one.name: known[one.name] for one in satellites}

    def _correct_wave(self, wave: Sequence[Satellite], known: Outcomes) -> Outcomes:
        outcomes, ready = {}, []
        references = {s.name: known[s.relative_to].result for s in wave if s.relative_to}
        for one in wave:
            reference = references.get(one.name)
            if reference is not None and not is_traced(reference) and not reference.converged:
                outcomes[one.name] = self._orphan(one)
            else:
                ready.append((one, with_offsets(one.modes, one, reference)))
        tasks = [
            (
                functools.partial(self._correct_one, one, modes, first),
                self.correctors[one.name].tell,
            )
            for (one, modes), first in zip(ready, self._batch(ready), strict=True)
        ]
        is_small = self.shared.sampling.samples * CORES <= _SAMPLES_AT_ONCE
        done = as_if_in_turn(tasks) if is_small else [task(tell) for task, tell in tasks]
        for (one, _), outcome in zip(ready, done, strict=True):
            result = _inherit_failure(outcome.result, references.get(one.name))
            outcomes[one.name] = outcome._replace(result=result)
        return outcomes

    def _corrector(self, one: Satellite, is_one_of_several: bool) -> Corrector:
        def tell(line: str) -> None:
            self.shared.tell(f"{one.name}: {line}" if is_one_of_several else line)

        with self._naming(one):
            model = model_for(one, self.shared.model)
        return dataclasses.replace(self.shared, model=model, progress=tell, history=[])

    def _check(self, one: Satellite) -> None:
        with self._naming(one):
            self.correctors[one.name].set_up(one.state, provisional(one.modes))

    def _naming(self, one: Satellite) -> contextlib.AbstractContextManager[None]:
        return naming(one.name if self.is_named else None)

    def _check_specification(self, satellites: int) -> None:
        model, span = self.shared.model, None
        if self.specification and tracing():
            raise InputError(
                "Constraints, manoeuvres and objectives are met by a loop that cannot be traced. "
                "Make that call outside jit, vmap and grad, and give its answer here as the guess, "
                "with its phases as targets."
            )
        if self.specification and isinstance(model, EphemerisModel):
            span = (
                model.epoch_et,
                model.epoch_et + self.shared.sampling.span * model.constants.time_s,
            )
        self.specification.check(model.constants, span, satellites)

    def _batch(self, ready: list[tuple[Satellite, dict[str, Mode]]]) -> Sequence[Outcome | None]:
        """The first attempt of each, if they are many and alike."""
        is_plain = not any(isinstance(one.state, Patchpoints) for one, _ in ready)
        is_plain &= not (self.specification or is_traced(self.shared.model, ready))
        if len(ready) >= _WORTH_A_BATCH and is_plain:
            with contextlib.suppress(DoesNotLast):
                picked = [self.correctors[s.name].pick(s.state, modes) for s, modes in ready]
                if len({tuple((k, m.signal, m.peak) for k, m in p.items()) for p in picked}) == 1:
                    return self._side_by_side([one for one, _ in ready], picked)
        return [None] * len(ready)

    def _side_by_side(
        self, satellites: Sequence[Satellite], modes: Sequence[Mapping[str, Mode]]
    ) -> list[Outcome]:
        shared, stack = self.shared, functools.partial(jax.tree.map, lambda *rows: np.stack(rows))
        model, states = shared.model, np.array([one.state for one in satellites], float)
        target_set = stack(*(as_target_set(own, interface.forcing(model)) for own in modes))
        if isinstance(model, EphemerisModel) and any(one.solar_pressure for one in satellites):
            pressures = (s.solar_pressure or interface.unshaded(model)[1] for s in satellites)
            model = interface.with_force(model, stack(*pressures))
        settings = shared.method, shared.options, shared.progress, shared.checkpoint
        batch = run_batch(model, states, shared.sampling, modes[0], target_set, *settings)
        return [Outcome(batch[row], one.state, modes[row]) for row, one in enumerate(satellites)]

    def _correct_one(
        self, one: Satellite, modes: Mapping[str, Mode], first: Outcome | None, tell: Progress
    ) -> Outcome:
        corrector = dataclasses.replace(self.correctors[one.name], progress=tell)
        is_alone = len(self.correctors) == 1
        try:
            outcome = correct_and_recover(corrector, one.state, modes, self.may_switch, first)
        except DoesNotLast as error:
            if is_alone:
                raise
            outcome = self._unflown(one, Status.IMPACT if error.hits else Status.ESCAPE, str(error))
        if is_alone:
            refuse_hopeless_targets(outcome.result)
        elif not (tracing() or first):
            corrector.tell(f"{outcome.result.status}. {outcome.result.message}".rstrip(". "))
        return outcome

    def _orphan(self, one: Satellite) -> Outcome:
        message = f"Its reference, {one.relative_to}, did not converge. Mend that one first."
        return self._unflown(one, Status.REFERENCE_FAILED, message)

    def _unflown(self, one: Satellite, status: Status, message: str) -> Outcome:
        modes = provisional(one.modes)
        shooting = self.correctors[one.name].set_up(one.state, modes)
        report = ResultArrays.unflown(shooting.guess, len(modes), status)
        times, report = jax.device_put((shooting.segments.patch_times, report))
        return Outcome(Result(times, report, tuple(modes), Remarks(message)), one.state, one.modes)


def _inherit_failure(result: Result, reference: Result | None) -> Result:
    """When traced, a satellite is corrected whatever became of its reference."""
    if reference is None or not is_traced(reference):
        return result
    code = jax.numpy.where(reference.converged, arrays_of(result).code, Status.REFERENCE_FAILED)
    return with_status(result, code)
