"""All that a correction remembers between iterations. It is arrays alone, so it can be saved."""

from typing import Any, NamedTuple

from fddc_jax.correction.aim import Aim
from fddc_jax.correction.attempt import Attempt, Stage
from fddc_jax.correction.blending import Comparison
from fddc_jax.correction.constraints.base import Rows
from fddc_jax.correction.control import xp
from fddc_jax.correction.orbit import Jacobian, Orbit, Settings
from fddc_jax.correction.stepper import Step


class Anchor(NamedTuple):
    """The guess's Jacobian, which defines the slice that single shooting stays in."""

    rows: Any
    settings: Settings
    is_set: Any


class Progress(NamedTuple):
    """Of one attempt."""

    merit: Any  # the size of the relative residual
    record: Any  # the merit to beat
    idle: Any  # trials since it was beaten
    steps: Any  # accepted


class Iterate(NamedTuple):
    """The last accepted point, and the step from it."""

    unknowns: Any
    orbit: Orbit
    rows: Rows
    jacobian: Jacobian
    fresh: Any  # the Jacobian was computed here, not carried here by secant updates
    anchor: Anchor
    region: Any  # the search's
    step: Step
    stay: Any  # the next trial is of this same point, for a new Jacobian or under new settings
    progress: Progress
    fault: Any  # the `Status` of the latest trial that could not be used, until there is progress
    ending: Any


class Limits(NamedTuple):
    """Set by the guess."""

    tolerance: Any  # of the integrator
    surface: Any  # distances from the Moon's centre
    escape: Any


class Log(NamedTuple):
    best: Orbit
    best_merit: Any
    iterations: Any
    history: Any  # rows: merit, largest gap
    guess: Settings  # under which the aim was taken
    guess_fault: Any  # why the guess could not be flown over the whole span


class Run(NamedTuple):
    attempt: Attempt
    iterate: Iterate
    aim: Aim
    limits: Limits
    log: Log
    comparison: Comparison  # the latest
    remeasures: Any  # times that the measure was changed after it
    restarts: Any  # on other spans
    bold_steps: Any
    thin: Any  # it is on the thinned problem
    vouched: Any  # for, as to its measure, by the thinned problem's answer
    status: Any

    @property
    def is_at_guess(self) -> Any:
        """The next trial is the first of all."""
        return (self.attempt.stage == Stage.JOIN) & (self.iterate.progress.record == xp.inf)

    @property
    def picks_afresh(self) -> Any:
        """The next trial has no orbit before it to follow the modes from."""
        first = self.iterate.stay & (self.iterate.progress.steps == 0)
        return (self.attempt.stage == Stage.JOIN) | (self.attempt.afresh & first)
