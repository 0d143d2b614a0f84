"""One satellite as it passes between the corrector and the optimiser."""

import dataclasses
import functools
from collections.abc import Collection, Mapping
from typing import Self

import numpy as np

from fddc_jax.correction import plan, reflight, solver
from fddc_jax.correction.arrays import host
from fddc_jax.correction.attempt import Stage
from fddc_jax.correction.control import typed_like
from fddc_jax.correction.mode_basis import choose_basis
from fddc_jax.correction.modes import PHASE, Mode
from fddc_jax.correction.patchpoints import Patchpoints
from fddc_jax.correction.phasors import to_polar
from fddc_jax.correction.result import arrays_of
from fddc_jax.correction.shooting import Shooting
from fddc_jax.correction.state import Run
from fddc_jax.design.arc import Arc
from fddc_jax.design.burns import with_burn_points
from fddc_jax.design.corrector import Corrector, Guess, Outcome
from fddc_jax.design.recoveries import has_targets
from fddc_jax.design.variables import LinearSatellite, Variables
from fddc_jax.dynamics.ephemeris import EphemerisModel
from fddc_jax.manoeuvres import Manoeuvres
from fddc_jax.requirements.paths import Path, flown_path
from fddc_jax.requirements.sky import model_sky

_UNDER_THE_LIMIT = 1 - 1e-6  # of the largest burn, which the cone solver meets only to rounding


@dataclasses.dataclass(frozen=True)
class Candidate:
    name: str
    corrector: Corrector
    modes: Mapping[str, Mode]  # as they were picked
    shooting: Shooting  # whose guess is where the satellite stands now, with its burns
    outcome: Outcome | None = None  # the corrector's, if that is what put it there
    may_burn: np.ndarray | None = None  # at each patchpoint after the first

    @classmethod
    def at_guess(
        cls, name: str, corrector: Corrector, guess: Guess, modes: Mapping[str, Mode]
    ) -> Self:
        picked = corrector.pick(guess, modes)
        return cls(name, corrector, picked, corrector.set_up(guess, picked))

    @classmethod
    def of(cls, name: str, corrector: Corrector, outcome: Outcome) -> Self:
        """A chain that never closed is taken back to its guess, as it may have strayed far."""
        assert outcome.shooting is not None
        if arrays_of(outcome.result).has_open_gaps:
            return cls(name, corrector, outcome.modes, outcome.shooting)
        return cls(name, corrector, outcome.modes, outcome.shooting)._after(outcome)

    @property
    def model(self) -> EphemerisModel:
        assert isinstance(self.corrector.model, EphemerisModel)
        return self.corrector.model

    @property
    def patchpoints(self) -> Patchpoints:
        shooting = self.shooting
        return Patchpoints(np.asarray(shooting.segments.patch_times), np.asarray(shooting.guess))

    @property
    def burns(self) -> np.ndarray:
        given = self.shooting.burns
        return np.zeros((len(self.shooting.guess) - 1, 3)) if given is None else given[:, 3:]

    @property
    def is_corrected(self) -> bool:
        """Its gaps are closed and its targets met, even if it passes under the surface."""
        return bool(self.outcome and self.outcome.run and plan.meets_its_targets(self.outcome.run))

    @property
    def holds_targets(self) -> bool:
        """Its modes have been found, so the optimiser can keep them on their targets."""
        run = self.outcome.run if self.outcome else None
        return bool(run and has_targets(self.modes) and run.attempt.stage > Stage.JOIN)

    @functools.cached_property
    def arc(self) -> Arc:
        states = np.asarray(self.shooting.guess)
        return Arc(self.model, model_sky(self.model), self.shooting.segments, states).resolved()

    @functools.cached_property
    def path(self) -> Path:
        """As the report sees it."""
        model, sampling = self.model, self.corrector.sampling
        flight = reflight.follow(model, self.patchpoints, sampling, reflight.EXACT_TOLERANCE)
        return flown_path(self.name, flight, model.epoch_et, model.constants, model_sky(model))

    def variables(self, manoeuvres: Manoeuvres | None) -> Variables:
        run = self._run if self.holds_targets else solver.begin(self._onward)
        settings = run.log.best.settings if self.holds_targets else None
        may_burn = np.zeros(len(self.burns), bool) if self.may_burn is None else self.may_burn
        largest = manoeuvres.max * _UNDER_THE_LIMIT if manoeuvres and manoeuvres.max else None
        return Variables(self._onward, self.arc, run.mode_basis, settings, may_burn, largest)

    def burning(self, manoeuvres: Manoeuvres) -> "Candidate":
        """With a patchpoint wherever it may burn."""
        points, may_burn = with_burn_points(self.arc, manoeuvres, self.corrector.sampling)
        if len(points.times) == len(self.shooting.guess):
            return dataclasses.replace(self, may_burn=may_burn)
        if self.holds_targets:
            outcome = self.corrector.correct(points, self.modes_as_found())
            moved = Candidate.of(self.name, self.corrector, outcome)
        else:
            moved = Candidate.at_guess(self.name, self.corrector, points, self.modes)
        return dataclasses.replace(moved, may_burn=may_burn)

    def restarted(self, states: np.ndarray) -> "Candidate":
        """Corrected afresh from these states."""
        guess = Patchpoints(self.patchpoints.times, states)
        return Candidate.of(self.name, self.corrector, self.corrector.correct(guess, self.modes))

    def holding_phases(self, names: Collection[str]) -> "Candidate":
        """With these modes' phases as targets, since other satellites' are set by them."""
        if not (names and self.outcome and self.outcome.run):
            return self
        target_set, run = self.shooting.target_set, self.outcome.run
        held = np.isin(list(self.modes), list(names))[:, None] & (np.arange(4) == PHASE)
        phases = to_polar(run.log.best.modes.values)[:, PHASE, None]
        target_set = target_set._replace(
            values=host.where(held, phases, target_set.values), given=target_set.given | held
        )
        shooting, best = dataclasses.replace(self.shooting, target_set=target_set), run.log.best
        paired = choose_basis(target_set, best.modes, best.summary.nearest, shooting.holds).paired
        mode_basis = run.mode_basis._replace(
            paired=host.where(held.any(axis=1), paired, run.mode_basis.paired)
        )
        modes = {
            name: dataclasses.replace(mode, phase=float(phase)) if name in names else mode
            for (name, mode), phase in zip(self.modes.items(), phases[:, 0], strict=True)
        }
        outcome = self.outcome._replace(run=run._replace(mode_basis=mode_basis))
        return dataclasses.replace(self, modes=modes, shooting=shooting, outcome=outcome)

    def modes_as_found(self) -> dict[str, Mode]:
        """To be picked in a guess that is made from its answer."""
        found = self.outcome.result.modes if self.outcome else {}
        return {
            name: dataclasses.replace(mode, near=float(found[name].frequency))
            if mode.near is not None and name in found
            else mode
            for name, mode in self.modes.items()
        }

    def corrected(self, answer: LinearSatellite, first_guess: Patchpoints) -> "Candidate":
        """From the optimiser's answer, with its burns held, to the corrector's own tolerances."""
        burns = np.pad(answer.point.burns * self.arc.units[3], [(0, 0), (3, 0)])
        shooting = dataclasses.replace(self._onward, burns=burns if burns.any() else None)
        if answer.modes.orbit is None or answer.modes.jacobian is None:
            shooting = dataclasses.replace(shooting, guess=answer.arc.states)
            start = solver.begin(shooting)
        else:
            run = self._run
            iterate = run.iterate._replace(
                unknowns=host.asarray(answer.point.unknowns), orbit=answer.modes.orbit
            )
            run = run._replace(iterate=iterate, log=run.log._replace(iterations=0))
            start = plan.depart(shooting, run, answer.modes.jacobian, 0 * iterate.step.change)
            start = typed_like(self._run, start)
        # Its answer depends on the path to it anyway, which needs no warning here.
        run = solver.solve(shooting, start)._replace(unjudged_steps=0)
        told = dataclasses.replace(shooting, guess=first_guess.states)
        outcome = self.corrector.outcome(told, run, first_guess, self.modes)
        return dataclasses.replace(self, shooting=shooting)._after(outcome)

    @property
    def _run(self) -> Run:
        assert self.outcome and self.outcome.run
        return self.outcome.run

    @property
    def _onward(self) -> Shooting:
        """To go on from where it stands, and not from the solution nearest its first guess."""
        return dataclasses.replace(self.shooting, thin=None, settles_within=np.float64(0))

    def _after(self, outcome: Outcome) -> Self:
        shooting = dataclasses.replace(self.shooting, guess=np.asarray(outcome.result.states))
        return dataclasses.replace(self, shooting=shooting, outcome=outcome)
