"""The design loop: optimise, correct, and check the answer as the report would."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from fddc_jax.correction.options import Options
from fddc_jax.correction.result import Remarks, Result, arrays_of, mode_names, remarks_of
from fddc_jax.correction.status import Status
from fddc_jax.design import explaining
from fddc_jax.design.candidate import Candidate
from fddc_jax.design.corrector import Outcome
from fddc_jax.design.margins import SPARE, Term
from fddc_jax.design.optimiser import Answer, Optimiser, State
from fddc_jax.design.variables import Variables
from fddc_jax.epochs import format_epoch
from fddc_jax.errors import InputError
from fddc_jax.manoeuvres import Manoeuvre, Price
from fddc_jax.requirements.base import satellite_groups
from fddc_jax.requirements.bounds import Bound, breaches
from fddc_jax.requirements.specification import Specification
from fddc_jax.run.checkpoint import Checkpoint
from fddc_jax.run.progress import Progress

_CYCLES = 4  # a second is needed if the corrector's last digits move the orbit over a limit
_LEAPS = (0.04, 0.08, 0.16)  # of the orbit's size


class Design(NamedTuple):
    """Where the loop came to from one start."""

    candidates: Sequence[Candidate]
    optimiser: Optimiser
    answer: Answer
    prices: tuple[Price, ...]
    is_met: bool  # on the exact flight, with every gap and target

    @property
    def is_corrected(self) -> bool:
        return all(one.is_corrected for one in self.candidates)

    @property
    def breaches(self) -> list[tuple[Term, float]]:
        """Scaled, as the optimiser left them."""
        pairs = zip(self.optimiser.terms, self.answer.model.margins, strict=True)
        excess = ((t, -m.worst - t.spare) for t, m in pairs if t.bound.limit is not None)
        return [(term, size) for term, size in excess if size > 0]

    @property
    def violation(self) -> float:
        return sum(size for _, size in self.breaches)

    @property
    def may_leap(self) -> bool:
        """A chain has freedom enough to go round what stops a single state."""
        has_trend = any(not term.bound.requirement.turns_with_phase for term, _ in self.breaches)
        is_stuck = self.is_corrected and not (self.is_met or self.answer.is_spent)
        return is_stuck and has_trend and not any(v.is_chain for v in self.optimiser.variables)


@dataclasses.dataclass
class DesignLoop:
    """For satellites that are designed together."""

    specification: Specification
    limits: list[Bound]
    figures: list[Bound]
    held: Sequence[str]  # the satellites whose main phase is given
    tell: Progress

    def terms(self, candidates: Sequence[Candidate]) -> list[Term]:
        """Scaled on these very flights, so a new phase or a new patchpoint needs new terms."""
        paths, arc = [one.arc.path for one in candidates], candidates[0].arc
        km = float(arc.units[0] * arc.model.constants.length_km)
        terms = [
            Term.of(bound, group, paths, km)
            for bound in self.limits + self.figures
            for group in satellite_groups(bound.requirement, len(paths))
        ]
        # An objective's figures share a unit, and so must share a scale.
        scale = max((term.scale for term in terms if term.bound.limit is None), default=0.0)
        return [t._replace(scale=scale) if t.bound.limit is None else t for t in terms]

    def breach(self, candidates: Sequence[Candidate]) -> str:
        return " and ".join(breaches(self.limits, [one.path for one in candidates]))

    def run(self, candidates: Sequence[Candidate]) -> list[Outcome] | None:
        """None if they cannot be flown."""
        if manoeuvres := self.specification.manoeuvres:
            candidates = [one.burning(manoeuvres) for one in candidates]
        terms = self.terms(candidates)
        if not (best := self._from(candidates, terms)):
            return None
        for length in _LEAPS if best.may_leap else ():
            start = self._leapt(best, length)
            other = start and self._from(start, terms)
            if other and other.is_corrected and other.violation < best.violation:
                best = other
            if best.is_met:
                break
        if best.is_met:
            return [
                _finished(one, best.prices, bool(best.answer.state.is_cut_short))
                for one in best.candidates
            ]
        return self._failed(best)

    def _from(self, candidates: Sequence[Candidate], terms: Sequence[Term]) -> Design | None:
        guesses, optimises = [one.patchpoints for one in candidates], True
        design: Design | None = None
        for _ in range(_CYCLES):
            variables = [one.variables(self.specification.manoeuvres) for one in candidates]
            optimiser = Optimiser(variables, terms)
            if not (answer := self._optimised(optimiser, candidates, optimises)):
                break
            prices = explaining.prices(variables, terms, answer.state.savings)
            held = [one.holds_targets for one in candidates]
            rows = zip(candidates, answer.model.satellites, guesses, strict=True)
            candidates = [one.corrected(here, guess) for one, here, guess in rows]
            is_corrected = all(one.is_corrected for one in candidates)
            is_met = is_corrected and not self.breach(candidates)
            prices = design.prices if design and not optimises else prices
            design = Design(candidates, optimiser, answer, prices, is_met)
            # Once burns have joined a chain its modes show, and their targets join the loop.
            optimises = held != [one.holds_targets for one in candidates]
            if not optimises and (is_met or design.violation > 0 or not is_corrected):
                break
            if is_corrected:
                terms = [_with_more_spare(term, candidates) for term in terms]
        return design

    def _optimised(
        self, optimiser: Optimiser, candidates: Sequence[Candidate], optimises: bool
    ) -> Answer | None:
        def watch(state: State) -> None:
            checkpoint.save(state)
            self.tell(_progress(state, variables))

        variables, corrector = optimiser.variables, candidates[0].corrector
        points = [own.start(one.burns) for own, one in zip(variables, candidates, strict=True)]
        first = optimiser.begin(points, optimises)
        asked = [(t.bound.key, t.bound.sense, t.bound.limit, t.spare) for t in optimiser.terms]
        asked_text = np.frombuffer(repr((asked, variables[0].largest_burn)).encode(), np.uint8)
        shootings = [own.shooting for own in variables]
        checkpoint = Checkpoint(
            corrector.checkpoint, shootings[0], shootings[1:], first, asked_text
        )
        if saved := checkpoint.load(first):
            self.tell(f"resuming after design step {len(saved.history) - 1}")
        most = int((corrector.options or Options()).max_iterations)
        if answer := optimiser.run(saved or first, most, watch):
            for one in candidates:
                one.corrector.record(answer.state.history)
        return answer

    def _leapt(self, design: Design, length: float) -> list[Candidate] | None:
        if not (points := design.optimiser.leap(design.answer, length)):
            return None
        self.tell("the limits are not met nearby, so a longer step is taken")
        rows = zip(design.candidates, design.optimiser.variables, points, strict=True)
        try:
            leapt = [one.restarted(own.states(point)) for one, own, point in rows]
        except InputError:  # it lands inside the Moon
            return None
        return leapt if all(one.is_corrected for one in leapt) else None

    def _failed(self, design: Design) -> list[Outcome]:
        candidates, answer = design.candidates, design.answer
        variables, terms = design.optimiser.variables, design.optimiser.terms
        if not design.is_corrected:
            return list(unconfirmed({one.name: _finished(one) for one in candidates}).values())
        breach = self.breach(candidates)
        if answer.is_spent:
            status = Status.MAX_ITERATIONS
            text = (
                f"The design reached max_iterations, with {breach}. Raise it, or use this result "
                "as the guess."
            )
        else:
            modes, status = [one.modes for one in candidates], Status.INFEASIBLE
            broken = [term for term, _ in design.breaches]
            remedy = explaining.remedy(answer, variables, terms, broken, modes, self.held)
            text = f"No orbit was found within the constraints. The best has {breach}. {remedy}"
        return [_with_status(_finished(one), status, text) for one in candidates]


def unconfirmed(outcomes: dict[str, Outcome]) -> dict[str, Outcome]:
    """None may pass for a design, when the limits that tie it to others could not be looked at."""
    failed = [name for name, outcome in outcomes.items() if not outcome.result.converged]
    cause = f"{', '.join(failed)} did not converge" if failed else "a guess could not be flown"
    text = f"Its constraints and objective were not met, as {cause}. Mend that first."
    return {
        name: outcome if name in failed else _with_status(outcome, Status.STALLED, text)
        for name, outcome in outcomes.items()
    }


def _with_status(outcome: Outcome, status: Status, message: str) -> Outcome:
    result = outcome.result
    report = arrays_of(result)._replace(code=jax.device_put(np.array(status)))
    remarks = remarks_of(result)._replace(message=message)
    return outcome._replace(result=Result(result.times, report, mode_names(result), remarks))


def _with_more_spare(term: Term, candidates: Sequence[Candidate]) -> Term:
    """By as much as the exact flight is worse than the one that was steered by."""
    if term.bound.limit is None:
        return term
    exact, rough = (
        term.bound.events([path_of(candidates[number]) for number in term.satellites]).worst
        for path_of in (lambda one: one.path, lambda one: one.arc.path)
    )
    if exact >= SPARE / 2 * term.scale:
        return term
    return term._replace(spare=2 * term.spare + max(rough - exact, 0) / term.scale)


def _progress(state: State, variables: Sequence[Variables]) -> str:
    residual, gap = state.history[-1]
    line = f"design step {len(state.history) - 1}: residual {residual:.1e}"
    line += f", largest gap {gap:.1e}" * variables[0].is_chain
    if not any(own.may_burn.any() for own in variables):
        return line
    pairs = zip(variables, state.points, strict=True)
    total = sum(np.linalg.norm(at.burns, axis=1).sum() * own.units[3] for own, at in pairs)
    return f"{line}, delta-v {1000 * total * variables[0].arc.model.constants.speed_km_s:.4g} m/s"


def _finished(
    one: Candidate, prices: tuple[Price, ...] = (), is_cut_short: bool = False
) -> Outcome:
    assert one.outcome is not None
    result, model = one.outcome.result, one.model
    rows = zip(one.patchpoints.times[1:].tolist(), one.burns.tolist(), strict=True)
    manoeuvres = tuple(
        Manoeuvre(time, format_epoch(model.epoch_et + time * model.constants.time_s), tuple(burn))
        for time, burn in rows
        if any(burn)
    )
    spent = ["The design reached max_iterations, so its objective may not be at its best."]
    warnings = (*result.warnings, *spent * is_cut_short)
    remarks = Remarks(result.message, warnings, manoeuvres, prices)
    result = Result(result.times, arrays_of(result), mode_names(result), remarks)
    return one.outcome._replace(result=result)
