"""A plain call's multiple shooting: several runs of the solver, each from the last one's end."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np

from fddc_jax.correction import crowding, driver, thinning
from fddc_jax.correction.checkpoint import Checkpoint
from fddc_jax.correction.iterate import HISTORY, Iterate, Stage, Status
from fddc_jax.correction.modes import AMPLITUDE, FREQUENCY, Goal
from fddc_jax.correction.options import Options
from fddc_jax.correction.result import Report
from fddc_jax.correction.shooting import Shooting
from fddc_jax.errors import InputError

_Steps = Iterator[tuple[Iterate, Report]]
_SHIFTS = 5  # searches of the linear signal; each leaves a few per cent of the one before
_SLIDE = 0.6  # radians of the main phase at each end; on the 9:2 NRHO 0.5 converges and 1 stalls
_WARM_DAMPING = 1e-8  # for patchpoints that are nearly continuous already


def solve_multiple(
    shooting: Shooting, options: Options, progress: driver.Progress | None, checkpoint: Checkpoint
) -> Report:
    narrator = driver.Narrator(progress)
    whole = _Legs(shooting, options, narrator, checkpoint)
    thin = None if whole.log.iterations else thinning.thinned(shooting)
    if thin is None:
        return whole.solve()
    narrator.tell(f"solving on {thin.samples} of the samples first")
    return whole.solve_after(
        _Legs(thin, options, narrator, Checkpoint(checkpoint.folder, thin, options))
    )


class _Log(NamedTuple):
    """What must survive an interruption."""

    states: np.ndarray
    guess_modes: np.ndarray
    history: np.ndarray
    iterations: np.ndarray


class _Legs:
    def __init__(
        self,
        shooting: Shooting,
        options: Options,
        narrator: driver.Narrator,
        checkpoint: Checkpoint,
    ):
        self.shooting, self.options = shooting, options
        self.narrator, self.checkpoint = narrator, checkpoint
        modes, history = np.zeros((len(shooting.goal.rank), 3)), np.full((HISTORY, 2), np.nan)
        saved = checkpoint.load("iterate", _Log)
        self.log = saved or _Log(np.asarray(shooting.guess), modes, history, np.array(0))
        if saved:
            narrator.tell(f"resuming after iteration {saved.iterations}")

    def solve(self) -> Report:
        """Everything else first, then each small oscillation, then all."""
        goal = self.shooting.goal
        small = (goal.rank == 0) & (goal.values[:, AMPLITUDE] > 0)
        others = goal._replace(given=goal.given & ~small[:, None])
        loosely = eqx.tree_at(
            lambda o: (
                o.frequency_tolerance,
                o.amplitude_tolerance,
                o.phase_tolerance,
                o.gap_tolerance,
            ),
            self.options,
            tuple(map(np.array, (1e-7, 1e-7, 1e-4, 1e-7))),
        )
        for mode in np.flatnonzero(small):
            for _ in range(_SHIFTS):
                iterate, report = self._follow(self._leg(others, loosely), check=False)
                if report.code != Status.RUNNING:
                    return report
                shift = crowding.shift_oscillation(
                    self.shooting, iterate, int(mode), bool(goal.leads[mode])
                )
                goal = goal._replace(
                    leads=np.where(np.arange(len(small)) == mode, shift.leads, goal.leads)
                )
                self.log = self.log._replace(states=np.asarray(shift.states))
                self.narrator.tell(
                    f"shifted the oscillation by {shift.size:.2g} of its target amplitude"
                )
                if shift.size < 0.05:
                    break
        return self._follow(self._leg(goal, self.options))[1]

    def solve_after(self, thin: "_Legs") -> Report:
        """Go on from the outcome on fewer samples. If those misled, start again from the guess."""
        rough = thin.solve()
        untried, goal = self.log, self.shooting.goal._replace(leads=rough.leads)
        thin.log = _Log(rough.states, rough.guess_modes, rough.history, rough.iterations)
        states = thinning.at_patch_times(self.shooting, thin.shooting, rough.states)
        self.log = thin.log._replace(states=states)
        leg = self._leg(goal, self.options)
        first = _, seen = next(leg)
        # Both grids pick the modes afresh: a failed run may have followed other peaks.
        if not thinning.agree(self.shooting, next(thin._leg(goal, self.options))[1], seen):
            self.narrator.tell("fewer samples alias the modes; starting again on all of them")
            self.log = untried
            return self.solve()
        if rough.code != Status.CONVERGED:
            modes = seen.modes if thinning.agree(self.shooting, rough, seen) else rough.modes
            return rough._replace(states=seen.states, modes=modes, gap=seen.gap)
        return self._follow(itertools.chain([first], leg))[1]

    def _leg(self, goal: Goal, options: Options) -> _Steps:
        """Solve from the logged patchpoints on, counting iterations on from the log."""
        before = self.log
        shooting = eqx.tree_at(lambda s: (s.goal, s.guess), self.shooting, (goal, before.states))
        first = driver.begin(shooting)
        first = first._replace(iterations=before.iterations, history=before.history)
        if before.iterations:
            first = first._replace(search=first.search._replace(damping=np.array(_WARM_DAMPING)))
        for iterate, report in driver.steps(shooting, options, first):
            if int(iterate.evaluations) == 1:
                _check_frequencies(shooting, iterate)
            modes = before.guess_modes if before.guess_modes.any() else report.guess_modes
            yield iterate, report._replace(guess_modes=modes)

    def _follow(self, leg: _Steps, check: bool = True) -> tuple[Iterate, Report]:
        """Log each step, to the end of the leg or else to its check on a finer grid."""
        for iterate, report in leg:
            states = np.asarray(iterate.seen.states)
            self.log = _Log(states, report.guess_modes, report.history, report.iterations)
            self.checkpoint.save("iterate", self.log)
            self.narrator.tell_of(report)
            if not check and iterate.stage == Stage.CHECK:
                break
        return iterate, report


def _check_frequencies(shooting: Shooting, iterate: Iterate) -> None:
    """With its times fixed, a chain of patchpoints changes frequency only by sliding its ends."""
    sighting, span = jax.device_get(iterate.seen.sighting), float(shooting.step) * shooting.samples
    reach, goal = 2 * _SLIDE / span, shooting.goal
    for mode in np.flatnonzero(goal.given[:, FREQUENCY] & sighting.found & sighting.largest):
        own, target = sighting.values[mode, FREQUENCY], goal.values[mode, FREQUENCY]
        if abs(target - own) > reach:
            raise InputError(
                f"The target frequency {target:.9g} is out of reach: over this span, these "
                f"patchpoints allow {own - reach:.9g} to {own + reach:.9g}. Start from an orbit "
                f"of period {2 * np.pi / target:.9g}."
            )
