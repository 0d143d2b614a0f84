"""The plan of attempts. When one ends, the first row of `PLAN` that applies is the next.

    join -> (coarse grid) -> fine grid -> (bind an inequality) -> check -> answer
    stuck: pick a mode again, restart on a short span or by a detour, or take a step unjudged

Each row says when it applies, and sets the run up.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

from jaxtyping import Array

from fddc_jax.correction import tracking
from fddc_jax.correction.arrays import Count, Flag, Real
from fddc_jax.correction.attempt import MOST_APPROACHES, Ending, Stage, sized_oscillations
from fddc_jax.correction.control import Condition, choose, first_that_applies, xp
from fddc_jax.correction.mode_basis import choose_basis
from fddc_jax.correction.modes import AMPLITUDE, FREQUENCY, PHASE
from fddc_jax.correction.orbit import Jacobian
from fddc_jax.correction.shooting import Shooting
from fddc_jax.correction.state import Run
from fddc_jax.correction.status import Status
from fddc_jax.correction.tracking import shares_a_peak
from fddc_jax.propagation.accuracy import Accuracy

Row: TypeAlias = tuple[Condition, Run]  # whether it applies, and the run as it would set it up

_EARLY_RESTARTS = 2  # these are worth making before a run is quite stuck
_FEWEST_CYCLES = 5  # of the slowest targeted mode, in a short span
_LONGEST_SHORT_SPAN = 0.6
_LENGTHENING = 2.0
_COARSE_TOLERANCE = 1e-6
_COARSE_SHARE = 1 / 3  # of the steps that the hardest sample took
_COARSE_WORTH = 0.8  # of the fine grid's mean steps
_REFINEMENT = 1.5  # times the steps, which cuts either method's error 25 times or more
_MOST_REFINEMENT = 4.0
_MOST_REMEASURES = 4  # a held frequency moves with the orbit, so two are common
_HEAD_START = 2.0  # times the largest line beside it, so that it is clearly the larger
_STEPS_ON_THE_SLICE = 1  # of the unjudged ones: a slice that folds may hold no answer
_LAST_GAIN = 1e4  # about the most by which a last step cuts the miss
_GAIN = 0.5  # of the best merit: a run that reaches this is still getting somewhere
_FUTILE_ITERATIONS = 50  # without such a gain, after which a failed attempt is the last


def shorten_a_guess_that_does_not_last(shooting: Shooting, run: Run) -> Row:
    """One that leaves or crashes late may still show its modes over a short span."""
    fault, spans = run.iterate.fault, shooting.short_spans[:_EARLY_RESTARTS]
    applies = _ended(run, Ending.BROKEN, Stage.JOIN) & (run.restarts < len(spans))
    applies &= (fault == Status.ESCAPE) | (fault == Status.IMPACT)
    shorter = _next(run, Stage.JOIN, part=_nth(spans, run.restarts))
    return applies, shorter._replace(restarts=run.restarts + 1)


def give_up_a_forced_line(shooting: Shooting, run: Run) -> Row:
    """The solver would wander for long, and might end on whatever small peak it met."""
    status = xp.where(run.attempt.stage == Stage.JOIN, Status.STALLED, Status.LOST_MODE)
    return xp.any(run.comparison.forced), run._replace(status=status)


def start_on_the_targets(shooting: Shooting, run: Run) -> Row:
    """The modes have been found. Begin on a coarse grid if there is a cheaper one.

    It is uniform: coarse steps that follow the orbit would spoil the phases' derivatives.
    A blend jumps about as its mode grows or turns, so even a named refiner starts jointly.
    """
    blended = _is_blended(shooting, run) & shooting.may_measure_jointly
    joined = choose(blended, _jointly(run), run)
    orbit, target_set = (
        (run if shooting.names_refiner else joined).iterate.orbit,
        shooting.target_set,
    )
    applies = _ended(run, Ending.DONE, Stage.JOIN) & ~tracking.is_lost(
        target_set, orbit.modes, True
    )
    run = _new_best(joined, xp.inf)
    run = run._replace(
        mode_basis=choose_basis(target_set, orbit.modes, orbit.summary.nearest, shooting.holds),
        log=run.log._replace(guess=orbit.settings),
    )
    steps, rows = xp.ceil(_COARSE_SHARE * orbit.summary.most_steps), run.iterate.rows
    coarse = run.attempt.accuracy._replace(tolerance=_COARSE_TOLERANCE, minimum=steps)
    cheaper = shooting.coarsens & (steps < _COARSE_WORTH * orbit.summary.mean_steps)
    cheaper &= xp.any(rows.required & (xp.abs(rows.miss) > rows.tolerance))
    ways = [
        (run.attempt.part < 1, _next(run, Stage.SHORT, afresh=True)),
        (cheaper, _next(run, Stage.COARSE, accuracy=coarse)),
    ]
    return applies, first_that_applies(ways, _next(run, Stage.FINE))


def measure_jointly(shooting: Shooting, run: Run) -> Row:
    """The peaks are blends, or the lines beside them have moved since the last survey."""
    applies = _is_blended(shooting, run) & (run.attempt.stage > Stage.JOIN)
    applies &= (not shooting.names_refiner) & (run.remeasures < _MOST_REMEASURES)
    region = choose(run.attempt.stage == Stage.SURVEY, shooting.first_region, run.iterate.region)
    run = _jointly(run._replace(iterate=run.iterate._replace(region=region)))
    accuracy = _fine(run)._replace(refinement=1.0)
    return applies, _next(_new_best(run, xp.inf), Stage.FINE, accuracy=accuracy)


def finish_by_the_named_refiner(shooting: Shooting, run: Run) -> Row:
    applies = _ended(run, Ending.DONE, Stage.FINE) & run.attempt.joint & shooting.names_refiner
    return applies, _next(_new_best(run, xp.inf), Stage.FINE, joint=False, afresh=True)


def give_a_blended_mode_a_head_start(shooting: Shooting, run: Run) -> Row:
    """A refiner takes the larger peak first, so a blend jumps as it outgrows its neighbour.

    Targets near that jump are reached from above: the mode is made the larger by the joint
    measure, and keeps its place in the order as the refiner shrinks it.
    """
    target_set, comparison = shooting.target_set, run.comparison
    crowded = (target_set.rank == 0) & (target_set.values[:, AMPLITUDE] > 0) & comparison.differs
    applies = _failed_on_the_way(run) & _may_lead(run) & xp.any(crowded)
    head_start = crowded * _HEAD_START * comparison.survey.amplitudes.max(axis=1)
    run = run._replace(iterate=run.iterate._replace(region=shooting.first_region))
    return applies, _next(_new_best(run, xp.inf), Stage.FINE, joint=True, head_start=head_start)


def end_a_detour(shooting: Shooting, run: Run) -> Row:
    """From where `approach_a_crowded_mode` has led, go for the targets themselves."""
    applies = _ended(run, Ending.DONE, Stage.SHORT) & (run.attempt.approaches > 0)
    return applies, _next(_new_best(_anew(shooting, run), xp.inf), Stage.FINE, afresh=True)


def lengthen_the_span(shooting: Shooting, run: Run) -> Row:
    """By stages, since a short span's answer is biased, and may lie beyond a narrow resonance."""
    part = run.attempt.part * _LENGTHENING
    longer = _next(run, Stage.SHORT, part=part)
    whole = _next(run, Stage.FINE, part=1.0)
    return _ended(run, Ending.DONE, Stage.SHORT), choose(part < _LONGEST_SHORT_SPAN, longer, whole)


def finish_on_the_fine_grid(shooting: Shooting, run: Run) -> Row:
    """Take the step that the coarse grid planned, unless its last one failed."""
    failed = run.iterate.stay
    fine = _next(run, Stage.FINE, failed, accuracy=_fine(run), regridded=~failed)
    return _ended(run, Ending.DONE, Stage.COARSE), fine


def bind_broken_inequalities(shooting: Shooting, run: Run) -> Row:
    """They are looked at only now, so that one that holds anyway changes nothing."""
    violated, binding = run.iterate.rows.violated, run.attempt.binding
    applies = _ended(run, Ending.DONE, Stage.FINE) & xp.any(violated & ~binding)
    return applies, _next(_new_best(run, xp.inf), Stage.FINE, binding=binding | violated)


def check_on_a_finer_grid(shooting: Shooting, run: Run) -> Row:
    return _ended(run, Ending.DONE, Stage.FINE), _next(
        _new_best(run, 0), Stage.CHECK, accuracy=_finer(run), compares=~run.measure_confirmed
    )


def solve_on_the_finer_grid(shooting: Shooting, run: Run) -> Row:
    applies = _ended(run, Ending.STUCK, Stage.CHECK)
    applies &= run.attempt.accuracy.refinement <= _MOST_REFINEMENT
    return applies, _next(_new_best(run, run.iterate.progress.merit), Stage.FINE, stay=False)


def pick_a_strayed_mode_again(shooting: Shooting, run: Run) -> Row:
    """One that passed through zero, or took an unjudged step, may have become another line."""
    target_set, orbit = shooting.target_set, run.iterate.orbit
    strayed = (
        (orbit.modes.rival > 0) & target_set.targeted & (target_set.rank == 0) & ~target_set.removes
    )
    strayed &= ~target_set.given[:, FREQUENCY]
    # It uses up an unjudged step: the first, unless the run would else end with the wrong line.
    applies = _stuck_on_the_way(run) & (run.unjudged_steps < min(shooting.unjudged_steps, 1))
    applies |= _ended(run, Ending.DONE, Stage.CHECK) & (
        run.unjudged_steps < shooting.unjudged_steps
    )
    applies &= xp.any(strayed) & (run.attempt.part == 1) & (run.remeasures == 0)
    orbit = orbit._replace(modes=orbit.modes._replace(found=orbit.modes.found & ~strayed))
    iterate = run.iterate._replace(orbit=orbit, region=shooting.first_region)
    run = run._replace(iterate=iterate, unjudged_steps=run.unjudged_steps + 1)
    unchecked = _next(_new_best(run, xp.inf), Stage.FINE)
    return applies, choose(
        run.attempt.stage == Stage.CHECK, unchecked, _next(run, run.attempt.stage)
    )


def restart_on_another_span(shooting: Shooting, run: Run) -> Row:
    """From the guess, so that the answer still does not depend on the path.

    Near a resonance the Jacobian gains terms that grow as the span squared, and that hold for only
    the tiniest steps. Over a short span they are too small to mislead. If a short span leads to an
    orbit that breaks on the whole, and no other is left, the whole span is tried again.
    """
    iterate, spans, target_set = run.iterate, shooting.short_spans, shooting.target_set
    cycles = run.mode_basis.guess[:, FREQUENCY] / shooting.segments.bin_width
    least = _FEWEST_CYCLES / xp.min(xp.where(target_set.targeted, cycles, xp.inf), initial=xp.inf)
    # A power of two above the least, so that the choice does not move with the guess.
    part = xp.maximum(_nth(spans, run.restarts), 2 ** xp.ceil(xp.log2(least)))
    tried = iterate.first_jacobian.settings.part
    untried = (part < _LONGEST_SHORT_SPAN) & (part != tried)
    misled = (iterate.ending == Ending.BROKEN) & (tried < 1) & (run.restarts <= len(spans))
    part = xp.where(untried, part, 1.0)
    again = _from_the_guess(shooting, run)._replace(restarts=run.restarts + 1)
    accuracy = _fine(run)._replace(refinement=1.0)
    again = _next(again, Stage.SHORT, part=part, accuracy=accuracy, afresh=True)
    return _failed_on_the_way(run) & ~run.attempt.joint & (untried | misled), again


def approach_a_crowded_mode(shooting: Shooting, run: Run) -> Row:
    """For a slow oscillation, which no shorter span would show, with a line of its size beside it.

    A frozen orbit's swing has the node's line at about half its frequency. While the two are alike
    its values jump as they change places, and fold back at their 2:1 resonance. So the first
    approach meets the other modes' targets before its own, which can leave the resonance behind.
    The later ones make it much the larger and then shrink it, each at another phase, if it is free.
    """
    sized = sized_oscillations(shooting.target_set)
    applies = xp.any(sized & (run.log.best.modes.neighbour > 0)) & ~xp.any(
        sized & run.mode_basis.rotation
    )
    applies &= _failed_on_the_way(run) & (run.restarts + run.remeasures == 0)
    most = xp.where(xp.any(sized & ~shooting.target_set.given[:, PHASE]), MOST_APPROACHES, 2)
    applies &= (run.attempt.approaches < most) & (shooting.unjudged_steps > 0)
    changes: dict[str, Any] = {
        "afresh": True,
        "accuracy": _fine(run),
        "approaches": run.attempt.approaches + 1,
    }
    return applies, _next(_from_the_guess(shooting, run), Stage.SHORT, True, **changes)


def leave_a_folded_slice(shooting: Shooting, run: Run) -> Row:
    """A jump within the slice has not helped, so it may hold no answer. Leave it at its best."""
    applies = _failed_on_the_way(run) & (run.attempt.stage == Stage.FINE) & ~run.attempt.joint
    applies &= (run.unjudged_steps == _STEPS_ON_THE_SLICE) & (run.log.best_merit < xp.inf)
    iterate = run.iterate._replace(unknowns=run.log.best_unknowns, orbit=run.log.best)
    run = _anew(shooting, run._replace(iterate=iterate, unjudged_steps=run.unjudged_steps + 1))
    return applies, _next(run, Stage.FINE, unjudged=True)


def take_an_unjudged_step(shooting: Shooting, run: Run) -> Row:
    """Jump whatever ridge or kink is in the way. The later ones also give up the slice."""
    applies = _stuck_on_the_way(run)
    applies &= run.unjudged_steps < shooting.unjudged_steps
    run = run._replace(unjudged_steps=run.unjudged_steps + 1)
    first_jacobian = run.iterate.first_jacobian._replace(
        is_set=xp.logical_not(off_slice(shooting, run))
    )
    iterate = run.iterate._replace(region=shooting.first_region, first_jacobian=first_jacobian)
    return applies, _next(run._replace(iterate=iterate), run.attempt.stage, unjudged=True)


def survey_a_failure(shooting: Shooting, run: Run) -> Row:
    """A blend, or a target on a forced line, may be its cause."""
    applies = _on_the_way(run) & (run.iterate.ending == Ending.STUCK)
    applies &= (run.attempt.part == 1) & xp.any(shooting.target_set.targeted)
    return applies, _next(run, Stage.SURVEY, compares=True)


PLAN: tuple[Callable[[Shooting, Run], Row], ...] = (
    shorten_a_guess_that_does_not_last,
    give_up_a_forced_line,
    start_on_the_targets,
    measure_jointly,
    finish_by_the_named_refiner,
    give_a_blended_mode_a_head_start,
    end_a_detour,
    lengthen_the_span,
    finish_on_the_fine_grid,
    bind_broken_inequalities,
    check_on_a_finer_grid,
    solve_on_the_finer_grid,
    pick_a_strayed_mode_again,
    restart_on_another_span,
    approach_a_crowded_mode,
    leave_a_folded_slice,
    take_an_unjudged_step,
    survey_a_failure,
)


def follow(shooting: Shooting, run: Run) -> Run:
    """Given a run whose attempt has ended, the next attempt or else the final status."""
    run = _with_record(run)
    over = run._replace(status=_conclusion(shooting, run))
    run = first_that_applies((row(shooting, run) for row in PLAN), over)
    has_more = (run.restarts < _EARLY_RESTARTS) & (run.unjudged_steps < shooting.unjudged_steps)
    return run._replace(attempt=run.attempt._replace(stops_early=has_more | _may_lead(run)))


def foreseen_check(shooting: Shooting, run: Run) -> Accuracy | None:
    """In a plain call: the finer grid, if the next trial may well be the answer."""
    rows = run.iterate.rows
    is_near = xp.all(~rows.required | (xp.abs(rows.miss) < _LAST_GAIN * rows.tolerance))
    is_last = is_near and run.attempt.stage == Stage.FINE and not shooting.seeks_nearest
    return _finer(run) if is_last else None


def carry_on(run: Run) -> Run:
    """From the thinned problem's last attempt, on all the samples."""
    accuracy = _fine(run)._replace(refinement=1.0)
    run = run._replace(measure_confirmed=run.status == Status.CONVERGED)
    return _next(
        _new_best(run, xp.inf), xp.minimum(run.attempt.stage, Stage.FINE), accuracy=accuracy
    )


def depart(shooting: Shooting, run: Run, jacobian: Jacobian, change: Array) -> Run:
    """From an answer to the one that this step leads to. It may fail, but never starts again."""
    last = run.iterate
    step = last.step._replace(change=change, gaps=0 * last.step.gaps, bend=xp.max(change**2))
    first_jacobian = last.first_jacobian._replace(is_set=False)
    run = run._replace(
        iterate=last._replace(
            jacobian=jacobian, step=step, first_jacobian=first_jacobian, fresh=False
        ),
        remeasures=xp.minimum(run.remeasures, 1),
        restarts=len(shooting.short_spans) + 1,
        unjudged_steps=shooting.unjudged_steps,
        measure_confirmed=False,
        status=Status.RUNNING,
    )
    accuracy = run.log.best.settings.accuracy
    return _next(_new_best(run, xp.inf), Stage.FINE, False, accuracy=accuracy, unjudged=True)


def meets_its_targets(run: Run) -> Flag:
    """Even if it passes under the surface."""
    grazes = (run.status == Status.IMPACT) & _ended(run, Ending.DONE, Stage.CHECK)
    return (run.status == Status.CONVERGED) | grazes


def off_slice(shooting: Shooting, run: Run) -> Flag:
    """The answer then depends on the path, and has no derivative."""
    return (run.unjudged_steps > _STEPS_ON_THE_SLICE) | (run.attempt.approaches > 0)


def _conclusion(shooting: Shooting, run: Run) -> Count:
    target_set, orbit, fault, log = (
        shooting.target_set,
        run.iterate.orbit,
        run.iterate.fault,
        run.log,
    )
    confirmed = _ended(run, Ending.DONE, Stage.CHECK)
    # A lesser rank may change hands for good reason, when amplitudes are being changed.
    named = (target_set.rank == 0) | ((target_set.rank == 1) & ~target_set.given[:, AMPLITUDE])
    mistaken = xp.any((orbit.modes.rival > 0) & target_set.targeted & named & ~target_set.removes)
    mistaken |= xp.any(shares_a_peak(target_set, orbit.modes.values, orbit.modes.found))
    # A named refiner is obeyed, but may not pass off a cancelled line as a removed mode.
    binding = target_set.removes | (not shooting.names_refiner)
    mistaken |= xp.any(run.comparison.differs & binding)
    # What only rejected trials did is not to be said of the orbit handed back.
    hits = (log.best.summary.nearest < run.limits.surface) | shooting.trials_are_orbits
    of_trials = (fault == Status.ESCAPE) | ((fault == Status.IMPACT) & ~hits)
    endings = [
        (confirmed & (orbit.summary.nearest < run.limits.surface), Status.IMPACT),
        (confirmed & mistaken, Status.LOST_MODE),
        (confirmed, Status.CONVERGED),
        (run.attempt.stage == Stage.CHECK, Status.INACCURATE),
        # With no iterate that lasted the span, what is handed back is the guess.
        ((log.guess_fault != Status.RUNNING) & (log.best_merit == xp.inf), log.guess_fault),
        (_ended(run, Ending.DONE, Stage.JOIN), Status.LOST_MODE),
        ((fault != Status.RUNNING) & ~of_trials, fault),
    ]
    return first_that_applies(endings, Status.STALLED)


def _ended(run: Run, ending: Ending, stage: Stage) -> Flag:
    return (run.iterate.ending == ending) & (run.attempt.stage == stage)


def _is_blended(shooting: Shooting, run: Run) -> Flag:
    """Or is to be measured as if it were."""
    made = run.attempt.compares & (run.iterate.ending == Ending.DONE) & run.comparison.made
    asked = (shooting.method == "joint") & ~run.attempt.joint
    fits = xp.all(xp.isfinite(run.comparison.values))
    return made & fits & (xp.any(run.comparison.differs) | asked)


def _may_lead(run: Run) -> Flag:
    """A named refiner has taken over from the joint measure, and no order is held yet."""
    return (run.remeasures > 0) & ~run.attempt.joint & ~xp.any(run.attempt.leads)


def _jointly(run: Run) -> Run:
    """Adopt the latest survey."""
    orbit, survey = run.iterate.orbit, run.comparison.survey
    modes = orbit.modes._replace(values=run.comparison.values, found=orbit.modes.found | True)
    orbit = orbit._replace(modes=modes, settings=orbit.settings._replace(joint=True, survey=survey))
    return run._replace(
        iterate=run.iterate._replace(orbit=orbit),
        attempt=run.attempt._replace(joint=True, survey=survey),
        remeasures=run.remeasures + 1,
    )


def _with_record(run: Run) -> Run:
    attempt, log = run.attempt, run.log
    gained = attempt._replace(record=log.best_merit, record_iteration=log.iterations)
    gains = _on_the_way(run) & (log.best_merit < _GAIN * attempt.record)
    return run._replace(attempt=choose(gains, gained, attempt))


def _anew(shooting: Shooting, run: Run) -> Run:
    """With the first trust region, and the slice of the next iterate."""
    first_jacobian = run.iterate.first_jacobian._replace(is_set=False)
    return run._replace(
        iterate=run.iterate._replace(region=shooting.first_region, first_jacobian=first_jacobian)
    )


def _from_the_guess(shooting: Shooting, run: Run) -> Run:
    return _anew(shooting, run._replace(iterate=run.iterate._replace(unknowns=shooting.origin())))


def _on_the_way(run: Run) -> Flag:
    return (run.attempt.stage > Stage.JOIN) & (run.attempt.stage < Stage.CHECK)


def _failed_on_the_way(run: Run) -> Flag:
    """And the residual has fallen lately enough for another attempt to be worth making."""
    is_hopeful = run.log.iterations - run.attempt.record_iteration < _FUTILE_ITERATIONS
    return (run.iterate.ending != Ending.DONE) & _on_the_way(run) & is_hopeful


def _stuck_on_the_way(run: Run) -> Flag:
    return _failed_on_the_way(run) & (run.iterate.ending == Ending.STUCK)


def _next(run: Run, stage: Count, stay: Flag = True, **changes: Any) -> Run:
    """An attempt like the last but for these changes. With `stay` it begins where that ended."""
    once: Any = dict.fromkeys(("compares", "afresh", "regridded", "unjudged"), False)
    attempt = run.attempt._replace(stage=stage, **once | changes)
    progress = run.iterate.progress._replace(record=xp.inf, idle=0, steps=0)
    iterate = run.iterate._replace(stay=stay, progress=progress, ending=Ending.NONE)
    return run._replace(attempt=attempt, iterate=iterate)


def _new_best(run: Run, merit: Real) -> Run:
    """Merits so far cannot be compared with those to come."""
    here = run.log._replace(best=run.iterate.orbit, best_unknowns=run.iterate.unknowns)
    return run._replace(log=choose(run.attempt.part == 1, here, run.log)._replace(best_merit=merit))


def _fine(run: Run) -> Accuracy:
    return run.attempt.accuracy._replace(tolerance=run.limits.tolerance, minimum=1.0)


def _finer(run: Run) -> Accuracy:
    return _fine(run)._replace(refinement=run.attempt.accuracy.refinement * _REFINEMENT)


def _nth(spans: tuple[float, ...], number: Count) -> Real:
    """The whole span, once these run out."""
    return xp.array([*spans, 1.0])[xp.minimum(number, len(spans))]
