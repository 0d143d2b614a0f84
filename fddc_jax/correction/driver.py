"""Runs the compiled solver from Python, a few steps at a time, to report and save as it goes."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from fddc_jax.correction import crowding
from fddc_jax.correction.checkpoint import Checkpoint
from fddc_jax.correction.iterate import HISTORY, Iterate, Stage, Status, first_iterate
from fddc_jax.correction.modes import AMPLITUDE, FREQUENCY
from fddc_jax.correction.options import Options
from fddc_jax.correction.result import Report
from fddc_jax.correction.shooting import Shooting
from fddc_jax.correction.solver import advance
from fddc_jax.errors import InputError
from fddc_jax.propagation.compiled import compiled

Progress = Callable[[str], None]
_SHIFTS = 5  # searches of the linear signal; each leaves a few per cent of the one before
_SLIDE = 0.6  # radians of the main phase at each end; on the 9:2 NRHO 0.5 converges and 1 stalls
_WARM_DAMPING = 1e-8  # for patchpoints that are nearly continuous already


@compiled
def _begin(shooting: Shooting) -> Iterate:
    return first_iterate(shooting)


@compiled
def _advance(shooting: Shooting, options: Options, iterate: Iterate, budget: Any) -> Any:
    iterate = advance(shooting, options, iterate, budget)
    return iterate, Report.of(iterate, shooting.goal)


def run_to_end(shooting: Shooting, options: Options) -> Iterate:
    return _advance(shooting, options, _begin(shooting), np.array(2**30))[0]


class _Log(NamedTuple):
    """What must survive an interruption."""

    states: np.ndarray
    guess_modes: np.ndarray
    history: np.ndarray
    iterations: np.ndarray


def drive(
    shooting: Shooting, options: Options, progress: Progress | None, checkpoint: Checkpoint
) -> Report:
    finished = checkpoint.load("result", Report)
    if finished is not None:
        return finished
    run = _Run(shooting, options, progress, checkpoint)
    report = run.leg(shooting.goal, options)[1] if shooting.single else run.in_legs()
    checkpoint.save("result", report)
    return report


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


class _Run:
    def __init__(
        self,
        shooting: Shooting,
        options: Options,
        progress: Progress | None,
        checkpoint: Checkpoint,
    ):
        self.shooting, self.options = shooting, options
        self.progress, self.checkpoint = progress, checkpoint
        self.told = -1
        modes, history = np.zeros((len(shooting.goal.rank), 3)), np.full((HISTORY, 2), np.nan)
        saved = checkpoint.load("iterate", _Log)
        self.log = saved or _Log(np.asarray(shooting.guess), modes, history, np.array(0))
        if saved:
            self.tell(f"resuming after iteration {saved.iterations}")

    def tell(self, line: str) -> None:
        if self.progress:
            self.progress(line)

    def in_legs(self) -> Report:
        """Multiple shooting: everything else first, then each small oscillation, then all."""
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
                iterate, report = self.leg(others, loosely, check=False)
                if report.code != Status.RUNNING:
                    return report
                shift = crowding.shift_oscillation(self.shooting, iterate, int(mode))
                goal = goal._replace(
                    leads=np.where(np.arange(len(small)) == mode, shift.leads, goal.leads)
                )
                self.log = self.log._replace(states=np.asarray(shift.states))
                self.tell(f"shifted the oscillation by {shift.size:.2g} of its target amplitude")
                if shift.size < 0.05:
                    break
        return self.leg(goal, self.options)[1]

    def leg(self, goal: Any, options: Options, check: bool = True) -> tuple[Iterate, Report]:
        """Solve from the logged patchpoints on, counting iterations on from the log."""
        before = self.log
        shooting = eqx.tree_at(lambda s: (s.goal, s.guess), self.shooting, (goal, before.states))
        iterate = _begin(shooting)._replace(iterations=before.iterations, history=before.history)
        if before.iterations:
            iterate = iterate._replace(
                search=iterate.search._replace(damping=np.array(_WARM_DAMPING))
            )
        watched = self.progress or not shooting.single
        while True:
            iterate, report = _advance(shooting, options, iterate, np.array(1 if watched else 20))
            report = jax.device_get(report)
            if before.guess_modes.any():
                report = report._replace(guess_modes=before.guess_modes)
            done = report.code != Status.RUNNING or (not check and iterate.stage == Stage.CHECK)
            if not shooting.single and int(iterate.evaluations) == 1:
                _check_frequencies(shooting, iterate)
            self._note(iterate, report)
            if done:
                return iterate, report

    def _note(self, iterate: Iterate, report: Report) -> None:
        count = int(report.iterations)
        if not self.shooting.single:
            states = np.asarray(iterate.seen.states)
            self.log = _Log(states, report.guess_modes, report.history, report.iterations)
            self.checkpoint.save("iterate", self.log)
        if self.progress and count != self.told:
            self.told = count
            residual, gap = report.history[min(count, HISTORY - 1)]
            gaps = "" if self.shooting.single else f", largest gap {gap:.1e}"
            self.tell(f"iteration {count}: residual {residual:.1e}{gaps}")
