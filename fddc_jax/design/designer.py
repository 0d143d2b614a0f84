"""From guesses to the start of the design loop, for each set of satellites that are tied."""

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING

import equinox as eqx

from fddc_jax.correction.patchpoints import Patchpoints
from fddc_jax.correction.result import arrays_of
from fddc_jax.design import phases
from fddc_jax.design.candidate import Candidate
from fddc_jax.design.corrector import Outcome
from fddc_jax.design.loop import DesignLoop, unconfirmed
from fddc_jax.design.recoveries import has_targets
from fddc_jax.run.constellation import Satellite, follows, free_groups, reference_waves

if TYPE_CHECKING:
    from fddc_jax.design.job import Job, Outcomes


@dataclasses.dataclass(frozen=True)
class Designer:
    job: "Job"

    def design_all(self, satellites: Sequence[Satellite]) -> "Outcomes":
        specification = self.job.specification
        limits = specification.limits(self.job.shared.model.constants)
        figures = specification.figures(len(satellites))
        order = [number for wave in reference_waves(satellites) for number in wave]
        is_tied = any(bound.ties for bound in limits + figures)
        done: Outcomes = {}
        for together in [satellites] if is_tied else [[satellites[n]] for n in order]:
            tell = (self.job.shared if is_tied else self.job.correctors[together[0].name]).tell
            loop = DesignLoop(specification, limits, figures, _held(together), tell)
            done |= self._design(together, done, loop)
        return done

    def _design(
        self, satellites: Sequence[Satellite], done: "Outcomes", loop: DesignLoop
    ) -> "Outcomes":
        first: Outcomes = {}
        if loop.specification.manoeuvres and _needs_no_corrector(satellites):
            candidates = self._at_guesses(satellites)
        else:
            first = self.job.correct_all(satellites, done)
            if not (candidates := self._candidates(first)):
                return unconfirmed(first) if len(first) > 1 else first
            if all(one.result.converged for one in first.values()):
                if not ((breach := loop.breach(candidates)) or loop.figures):
                    return first
                loop.tell(
                    f"the targets are met, with {breach}" if breach else "the targets are met"
                )
        if not all(one.arc.is_flown for one in candidates):
            return first or unconfirmed(self.job.correct_all(satellites, done))
        candidates = self._at_best_phases(satellites, candidates, done, loop)
        followed = {(one.relative_to, mode) for one in satellites for mode in one.phase_offsets}
        pinned = [c.holding_phases([m for n, m in followed if n == c.name]) for c in candidates]
        if not (outcomes := loop.run(pinned)):
            return unconfirmed(first or self.job.correct_all(satellites, done))
        pairs = zip(satellites, outcomes, strict=True)
        return {one.name: _as_from(outcome, first.get(one.name), one) for one, outcome in pairs}

    def _at_guesses(self, satellites: Sequence[Satellite]) -> list[Candidate]:
        correctors = self.job.correctors
        return [
            Candidate.at_guess(s.name, correctors[s.name], s.state, s.modes) for s in satellites
        ]

    def _candidates(self, outcomes: "Outcomes") -> list[Candidate]:
        """None at all if one has failed past mending. Slack or burns may yet join a chain."""
        candidates = []
        for name, outcome in outcomes.items():
            if outcome.shooting is None or arrays_of(outcome.result).is_refused:
                return []
            candidates.append(Candidate.of(name, self.job.correctors[name], outcome))
            if not (candidates[-1].is_corrected or len(outcome.result.times) > 1):
                return []
        return candidates

    def _at_best_phases(
        self,
        satellites: Sequence[Satellite],
        candidates: list[Candidate],
        done: "Outcomes",
        loop: DesignLoop,
    ) -> list[Candidate]:
        if not (groups := free_groups(satellites)):
            return candidates
        terms, paths = loop.terms(candidates), [one.arc.path for one in candidates]
        leads = phases.best_leads(paths, groups, terms)
        if not leads.any():
            return candidates
        loop.tell(f"moving the main phase by {', '.join(f'{lead:+.4g}' for lead in leads)} turns")
        moved = []
        for one, now, lead in zip(satellites, candidates, leads, strict=True):
            guess = phases.advanced(now.arc, lead, self.job.shared.sampling)
            # A follower's phases come from its reference again.
            modes = {
                name: dataclasses.replace(mode, phase=one.modes[name].phase)
                for name, mode in now.modes_as_found().items()
            }
            moved.append(dataclasses.replace(one, state=guess, modes=modes))
        if _needs_no_corrector(moved):
            return self._at_guesses(moved)
        others = self._candidates(self.job.correct_all(moved, done))
        if not (others and all(one.is_corrected for one in others)):
            return candidates
        costs = (phases.cost(terms, [c.arc.path for c in side]) for side in (others, candidates))
        return others if next(costs) < next(costs) else candidates


def _needs_no_corrector(satellites: Sequence[Satellite]) -> bool:
    """The loop closes gaps by itself, but only the corrector can find the modes."""
    return not any(
        has_targets(one.modes) or one.relative_to or not isinstance(one.state, Patchpoints)
        for one in satellites
    )


def _held(satellites: Sequence[Satellite]) -> list[str]:
    """Those whose main phase is given, or else those that follow another's."""
    free = {number for group in free_groups(satellites) for number in group}
    fixed = [one.name for number, one in enumerate(satellites) if number not in free]
    return fixed or [one.name for one in satellites if follows(one)]


def _as_from(outcome: Outcome, first: Outcome | None, satellite: Satellite) -> Outcome:
    """With the guess that the user knows, and not the one that the last correction began at."""
    if first is None:
        return outcome._replace(guess=satellite.state)
    measured = arrays_of(first.result).guess_modes
    result = eqx.tree_at(lambda r: arrays_of(r).guess_modes, outcome.result, measured)
    return first._replace(result=result)
