"""Whether a trial can be used, and whether its attempt is over."""

from fddc_jax.correction import tracking
from fddc_jax.correction.arrays import Count, Real
from fddc_jax.correction.attempt import Attempt, Ending, Stage
from fddc_jax.correction.control import choose, first_that_applies, xp
from fddc_jax.correction.orbit import Orbit
from fddc_jax.correction.shooting import Shooting
from fddc_jax.correction.state import Iterate, Progress, Run
from fddc_jax.correction.status import Status
from fddc_jax.correction.stepper import acceptable

JOINED = 1e-6  # gaps under this leave the spectrum as it will be
_ROUGHLY_JOINED = 1e-2  # and under this, its largest peak
# A step shorter than these would be lost in the error of a short span, and of a coarse grid.
_SHORT_SPAN_ERROR, _COARSE_GRID_ERROR = 3e-5, 1e-5
_COARSE_GRID_ROUGHNESS = 1e-3  # a shorter step that fails there is the grid's fault
_CHECK_MARGIN = 0.8  # leaves room for the solver's own tolerance, and the finer grid's own error
_CHECK_GAP = 10  # times the tolerance
_PROGRESS = 0.9  # of the record
_PATIENCE = 20  # trials without progress
_HOLDING_PATIENCE = 40  # with a main mode held, the gaps open and close for a long while
_CRAMPED_PATIENCE = 8  # of those on the whole span, if the steps are far too short as well
_FAR = 0.03  # a merit from which small steps would take too long


def fault(shooting: Shooting, run: Run, orbit: Orbit) -> Count:
    """Why a flight cannot be used, or RUNNING if it can."""
    summary, unborn = orbit.summary, ~run.iterate.orbit.modes.found | run.picks_afresh
    lost = (run.attempt.stage > Stage.JOIN) & tracking.is_lost(
        shooting.target_set, orbit.modes, unborn
    )
    faults = [
        (summary.farthest > run.limits.escape, Status.ESCAPE),
        (~summary.finite & (summary.nearest < run.limits.surface), Status.IMPACT),
        (~summary.finite, Status.INACCURATE),
        (lost, Status.LOST_MODE),
    ]
    return xp.asarray(first_that_applies(faults, Status.RUNNING))


def judge(
    shooting: Shooting, run: Run, now: Iterate, fault: Count, length: Real, nonlinearity: Real
) -> Iterate:
    """Take stock after a trial. `run` is from before it, and `now` has it if it was accepted."""
    last, stage, accepted = run.iterate, run.attempt.stage, acceptable(nonlinearity)
    target_set, options, active = (
        shooting.target_set,
        shooting.options,
        run.attempt.active(now.rows),
    )
    moved, gap = accepted & ~last.stay, now.orbit.gap
    sound = accepted & xp.all(now.orbit.modes.found | target_set.removes | ~target_set.targeted)
    met = xp.all(~active | (xp.abs(now.rows.miss) <= now.rows.tolerance))
    drift = xp.abs(now.rows.miss - last.rows.miss)
    holds = xp.all(~active | (drift <= _CHECK_MARGIN * now.rows.check_tolerance))
    next_length = length * xp.maximum(nonlinearity, 0.01)
    rough = ~accepted & last.fresh & (length < _COARSE_GRID_ROUGHNESS)
    done = {
        Stage.JOIN: accepted & (gap < xp.where(shooting.holds_main_mode, _ROUGHLY_JOINED, JOINED)),
        Stage.SHORT: moved & (next_length < _SHORT_SPAN_ERROR),
        Stage.COARSE: rough | (moved & (next_length < _COARSE_GRID_ERROR)),
        Stage.FINE: sound & met & (gap <= options.gap_tolerance),
        Stage.CHECK: sound & holds & (gap <= _CHECK_GAP * options.gap_tolerance),
        Stage.SURVEY: accepted,
    }
    checking = stage == Stage.CHECK
    endings = [
        ((last.stay & ~accepted) | (checking & ~sound), Ending.BROKEN),
        (xp.stack([done[one] for one in Stage])[stage], Ending.DONE),
        (checking, Ending.STUCK),
    ]
    relative = xp.where(active, now.rows.residual / (now.rows.scale + 1e-30), 0.0)
    merit, (_, record, idle, steps) = xp.hypot(xp.linalg.norm(relative), gap), last.progress
    better = merit < _PROGRESS * record
    standing = choose(better & (stage != Stage.SURVEY), Status.RUNNING, last.fault)
    return now._replace(
        progress=Progress(merit, *choose(better, (merit, 0), (record, idle + 1)), steps + moved),
        fault=xp.where(fault == Status.RUNNING, standing, fault),
        ending=xp.asarray(first_that_applies(endings, Ending.NONE)),
    )


def give_up(shooting: Shooting, attempt: Attempt, now: Iterate) -> Iterate:
    """End an attempt whose search is getting nowhere."""
    is_weary = attempt.stops_early | ((now.progress.idle > _CRAMPED_PATIENCE) & (attempt.part == 1))
    crawling = is_weary & now.region.is_small & (now.progress.merit > _FAR)
    patience = xp.where(shooting.holds_main_mode, _HOLDING_PATIENCE, _PATIENCE)
    stuck = now.region.exhausted | crawling | (now.progress.idle > patience)
    return now._replace(
        ending=xp.where(stuck & (now.ending == Ending.NONE), Ending.STUCK, now.ending)
    )
