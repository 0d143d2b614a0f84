"""One row of the plan: what the solver's next steps are for, and how that can end."""

import enum
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float

from fddc_jax.correction.arrays import Count, Flag, ModeFlags, Real, host
from fddc_jax.correction.constraints.base import Rows
from fddc_jax.correction.control import xp
from fddc_jax.correction.modes import AMPLITUDE, CAP, PHASE, TargetSet
from fddc_jax.lines.survey import Survey
from fddc_jax.propagation.accuracy import Accuracy

MOST_APPROACHES = 4
_ENLARGEMENT = 3.0  # of a crowded mode's target amplitude: it then towers over its neighbour


def sized_oscillations(target_set: TargetSet) -> ModeFlags:
    """The modes that are found by `near`, and have a target amplitude other than zero."""
    return (target_set.rank == 0) & target_set.given[:, AMPLITUDE] & ~target_set.removes


class Stage(enum.IntEnum):
    JOIN = 0  # close the gaps, if there are any, and find the modes
    SHORT = 1  # approach the targets on a part of the span, or by a detour
    COARSE = 2  # approach them on a cheap grid
    FINE = 3  # meet them
    CHECK = 4  # fly the answer again on a finer grid
    SURVEY = 5  # look at the lines beside the modes of a run that has failed


class Ending(enum.IntEnum):
    NONE = 0
    DONE = 1  # the stage has done its job
    STUCK = 2  # no step helps, or a check has failed
    BROKEN = 3  # the iterate itself cannot be flown or measured under these settings


class Attempt(NamedTuple):
    stage: Count
    part: Real  # of the span
    accuracy: Accuracy
    binding: Bool[Array, " rows"]  # the rows of inequalities that are held as equalities
    joint: Flag  # see `orbit.Settings`
    survey: Survey
    compares: Flag  # once done, it compares its measure with the joint one
    head_start: Float[Array, " modes"]  # added to the target amplitudes, while measuring jointly
    afresh: Flag  # its first trial picks the modes by rank or by `near`, as in a guess
    regridded: Flag  # its first step was planned on another grid, so cannot be judged on this one
    unjudged: Flag  # its first step is taken however nonlinear
    stops_early: Flag  # it gives up when its steps are small, as the plan has more to try
    approaches: Count = host.zeros((), int)  # see `plan.approach_a_crowded_mode`
    record: Real = host.full((), np.inf)  # the run's best merit, when that last fell by much
    record_iteration: Count = host.zeros((), int)

    @property
    def leads(self) -> ModeFlags:
        """See `picking.Expected`."""
        return self.head_start > 0

    def targets(self, target_set: TargetSet) -> TargetSet:
        """The targets of this attempt, which may be a way to the user's."""
        amplitudes, phases = (np.arange(CAP + 1) == column for column in (AMPLITUDE, PHASE))
        raised = (self.joint * self.head_start)[:, None] * amplitudes
        sized, on_detour = sized_oscillations(target_set)[:, None], self.stage == Stage.SHORT
        left_free = sized & on_detour & (self.approaches == 1)
        enlarged = sized & on_detour & (self.approaches > 1) & amplitudes
        turned = sized & (self.approaches > 1) & phases & ~target_set.given
        phase = 2 * np.pi * (self.approaches - 1) / (MOST_APPROACHES - 1)
        values = xp.where(
            turned, phase, xp.where(enlarged, _ENLARGEMENT, 1) * target_set.values + raised
        )
        return target_set._replace(values=values, given=(target_set.given | turned) & ~left_free)

    def active(self, rows: Rows) -> Bool[Array, " rows"]:
        """Which rows are solved for."""
        return (rows.required | self.binding) & (self.stage > Stage.JOIN)
