"""All that a correction remembers between iterations. It is arrays alone, so it can be saved."""

import enum
from typing import NamedTuple

from jaxtyping import Array, Float

from fddc_jax.correction.arrays import Count, Flag, Real
from fddc_jax.correction.attempt import Attempt, Stage
from fddc_jax.correction.blending import Comparison
from fddc_jax.correction.constraints.base import Rows
from fddc_jax.correction.control import xp
from fddc_jax.correction.mode_basis import ModeBasis
from fddc_jax.correction.orbit import Jacobian, Orbit, Settings
from fddc_jax.correction.stepper import Region, Step


class FirstJacobian(NamedTuple):
    """The guess's Jacobian, which defines the slice that single shooting stays in."""

    rows: Float[Array, "rows unknowns"]
    settings: Settings
    is_set: Flag


class Progress(NamedTuple):
    """Of one attempt."""

    merit: Real  # the size of the relative residual
    record: Real  # the merit to beat
    idle: Count  # trials since it was beaten
    steps: Count  # accepted


class Iterate(NamedTuple):
    """The last accepted point, and the step from it."""

    unknowns: Float[Array, "..."]
    orbit: Orbit
    rows: Rows
    jacobian: Jacobian
    fresh: Flag  # the Jacobian was computed here, not carried here by secant updates
    first_jacobian: FirstJacobian
    region: Region
    step: Step
    stay: Flag  # the next trial is of this same point, for a new Jacobian or under new settings
    progress: Progress
    fault: Count  # the `Status` of the latest trial that could not be used, until there is progress
    ending: Count

    @property
    def change(self) -> Array:
        """Of the unknowns, in the next trial."""
        return xp.where(self.stay, 0.0, self.step.change)


class Limits(NamedTuple):
    """Set by the guess."""

    tolerance: Real  # of the integrator
    surface: Real  # distances from the Moon's centre
    escape: Real


class Log(NamedTuple):
    best: Orbit
    best_unknowns: Float[Array, "..."]
    best_merit: Real
    iterations: Count
    history: Float[Array, "iterations 2"]  # rows: merit, largest gap
    guess: Settings  # under which the guess's modes were measured
    guess_fault: Count  # why the guess could not be flown over the whole span


class Phase(enum.IntEnum):
    """Of `settling`."""

    WAITING = 0
    ACTIVE = 1
    RETURNING = 2  # to the answer that it began from
    FAILED = 3
    SETTLED = 4
    FINISHED = 5  # and so is the run


class Settling(NamedTuple):
    """What `settling` remembers. Free moves are in the coordinates of `nearest.Freedom`."""

    phase: Array | Phase
    start: Array  # the unknowns that it began from
    trials: Array
    recentres: Array  # the held frequencies still follow the orbit
    shift: Array  # their last move, in bins
    gradient: Array  # of half the squared distance from the guess
    inverse_hessian: Array
    radius: Array  # the longest free move to try
    size: Array  # of the last one that was called for
    arrived: Array  # what is left of it is rounding

    @staticmethod
    def about(unknowns: Array, phase: Phase) -> "Settling":
        no, far = xp.asarray(False), xp.full((), xp.inf, float)
        count, flat = xp.zeros((), int), (xp.zeros(6), xp.eye(6))
        return Settling(count + phase, unknowns, count, no, far, *flat, far, far, no)  # type: ignore[call-arg]

    @property
    def is_active(self) -> Array:
        return xp.asarray(self.phase == Phase.ACTIVE)

    @property
    def is_counted(self) -> Array:
        """Settling's own trials are no iterations, so that no limit on those cuts them short."""
        return ~self.is_active & (self.phase != Phase.RETURNING)


class Run(NamedTuple):
    attempt: Attempt
    iterate: Iterate
    mode_basis: ModeBasis
    limits: Limits
    log: Log
    comparison: Comparison  # the latest
    remeasures: Count  # times that the measure was changed after it
    restarts: Count  # on other spans
    unjudged_steps: Count
    thin: Flag  # it is on the thinned problem
    measure_confirmed: Flag  # for, as to its measure, by the thinned problem's answer
    status: Count
    settling: Settling

    @property
    def is_at_guess(self) -> Flag:
        """The next trial is the first of all."""
        return (self.attempt.stage == Stage.JOIN) & (self.iterate.progress.record == xp.inf)

    @property
    def picks_afresh(self) -> Flag:
        """The next trial has no orbit before it to follow the modes from."""
        first = self.iterate.stay & (self.iterate.progress.steps == 0)
        return (self.attempt.stage == Stage.JOIN) | (self.attempt.afresh & first)
