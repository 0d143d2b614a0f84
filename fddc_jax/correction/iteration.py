"""One iteration of an attempt: fly the step, judge it, and have Optimistix take the next."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from fddc_jax.correction import tracking, verdict
from fddc_jax.correction.attempt import Attempt, Ending, Stage
from fddc_jax.correction.comparing import compare
from fddc_jax.correction.constraints.base import Rows, all_rows
from fddc_jax.correction.control import choose, fetched, only_if, typed_like, xp
from fddc_jax.correction.mode_basis import ModeBasis
from fddc_jax.correction.modes import FREQUENCY
from fddc_jax.correction.orbit import Flier, Jacobian, Orbit, Settings, evaluate, linearize
from fddc_jax.correction.phasors import wrap
from fddc_jax.correction.picking import Expected
from fddc_jax.correction.shooting import Placed, Shooting
from fddc_jax.correction.state import FirstJacobian, Iterate, Run
from fddc_jax.correction.status import Status
from fddc_jax.correction.stepper import Linearization, Step, Trial, acceptable, next_step
from fddc_jax.runtime.compiled import COLD, compiled

_SHORTEST_JUDGED = 1e-9  # the departure of a shorter step from its linear model is rounding
_RESOLUTION = 0.3  # bins, to which a frequency is known when the span changes


class Departure(NamedTuple):
    """Of a trial from the linear model."""

    modes: Float[Array, "modes 3"]  # in their coordinates
    rows: Float[Array, " rows"]


def next_trial(shooting: Shooting, run: Run) -> Placed:
    return shooting.place(run.iterate.unknowns, run.iterate.change, run.mode_basis)


def advance(shooting: Shooting, run: Run, placed: Placed, flier: Flier) -> Run:
    """Past the trial of `placed`."""
    attempt, mode_basis, last = run.attempt, run.mode_basis, run.iterate
    change = last.change
    expected = _expect(shooting, run, change)
    settings = Settings(attempt.part, attempt.accuracy, expected, attempt.joint, attempt.survey)
    settling = run.settling.is_active
    orbit, samples = evaluate(shooting, placed, settings, flier, settling & run.settling.recentres)
    target_set = attempt.targets(shooting.target_set)
    rows = find_rows(shooting.constraints, orbit.modes, target_set, mode_basis, shooting.options)
    unknowns, orbit, rows = fetched((placed.unknowns, orbit, rows))

    active, length = attempt.active(rows), xp.linalg.norm(change)
    departure = _departure(mode_basis, last, orbit, rows, change)
    steady = rows.regime == last.rows.regime
    gaps = orbit.summary.gaps - last.step.gaps
    mending = fetched(correction_length(last.step, active * steady * departure.rows, gaps))
    opening = (last.progress.steps == 0) & ~last.stay
    judged = (length > _SHORTEST_JUDGED) & ~(opening & (attempt.regridded | attempt.unjudged))
    fault = verdict.fault(shooting, run, orbit)
    nonlinearity = xp.where(fault == Status.RUNNING, xp.where(judged, mending / length, 0), xp.inf)
    accepted = acceptable(nonlinearity)

    secant = choose(judged, _secant(last.jacobian, departure, change), last.jacobian)
    moved = last._replace(unknowns=unknowns, orbit=orbit, rows=rows, jacobian=secant)
    now = choose(accepted | run.is_at_guess, moved._replace(fresh=xp.asarray(False)), last)
    now = verdict.judge(shooting, run, now, fault, length, nonlinearity)

    poor = (nonlinearity > shooting.renew_above) | ~xp.all(steady) | (opening & attempt.unjudged)
    goes_on = (now.ending == Ending.NONE) | (attempt.stage == Stage.COARSE)
    goes_on |= ~last.first_jacobian.is_set & xp.any(active) & (attempt.stage < Stage.CHECK)
    renew = accepted & ((goes_on & (poor | last.stay)) | (settling & shooting.seeks_nearest))
    inputs: tuple[object, ...] = shooting, mode_basis, orbit, samples, attempt.stage > Stage.JOIN
    jacobian = fetched(only_if(renew, linearize, inputs, now.jacobian))
    first_jacobian = FirstJacobian(jacobian.rows, settings, xp.asarray(True))
    first_jacobian = choose(
        renew & xp.any(active) & ~now.first_jacobian.is_set, first_jacobian, now.first_jacobian
    )
    now = now._replace(jacobian=jacobian, fresh=now.fresh | renew, first_jacobian=first_jacobian)

    # An old Jacobian is renewed before the region is blamed, and so is a coarse grid left.
    blamed = last.fresh & (now.ending != Ending.DONE)
    informative = 1.0 * xp.where(accepted, judged, blamed & ~last.stay)
    trial = Trial(linearization(attempt, now), length, nonlinearity, informative)
    before = last.region, linearization(attempt, last), last.step
    step, region = fetched(next_step(shooting.descent, shooting.search, *before, trial))
    now = now._replace(step=step, region=region, stay=~accepted & ~blamed)
    compares = bool(shooting.signals) and attempt.compares & (now.ending == Ending.DONE)
    inputs = shooting, attempt.stage, mode_basis.guess, orbit, samples, run.comparison
    comparison = only_if(compares, compare, inputs, run.comparison)
    if not shooting.surveys:  # nothing then uses the survey, so it is never compiled
        comparison = run.comparison._replace(made=comparison.made)
    return typed_like(
        run, run._replace(iterate=verdict.give_up(shooting, attempt, now), comparison=comparison)
    )


def _expect(shooting: Shooting, run: Run, change: Array) -> Expected:
    target_set, attempt, last = shooting.target_set, run.attempt, run.iterate
    width, modes = shooting.segments.bin_width, last.orbit.modes
    blur = _RESOLUTION * width * xp.abs(1 / last.orbit.settings.part - 1 / attempt.part)
    blur += xp.where(last.stay, 0.0, last.step.bend) * modes.values[:, FREQUENCY]
    predicted = last.jacobian.modes @ change
    tracked = tracking.expect(
        target_set, run.mode_basis, modes, predicted, blur, width / attempt.part, attempt.leads
    )
    return choose(
        run.picks_afresh, tracking.afresh(target_set, tracked.frequency, attempt.leads), tracked
    )


def _departure(
    mode_basis: ModeBasis, last: Iterate, orbit: Orbit, rows: Rows, change: Array
) -> Departure:
    modes = mode_basis.coordinates(orbit.modes.values) - mode_basis.coordinates(
        last.orbit.modes.values
    )
    moved = rows.residual - last.rows.residual
    return Departure(
        wrap(modes - last.jacobian.modes @ change, mode_basis.angles),
        wrap(moved - last.jacobian.rows @ change, rows.is_angle),
    )


def _secant(jacobian: Jacobian, departure: Departure, change: Array) -> Jacobian:
    """Broyden's update, which makes the Jacobian agree with the step just taken."""
    along = change / xp.sum(change**2)
    return jacobian._replace(
        modes=jacobian.modes + departure.modes[..., None] * along,
        rows=jacobian.rows + departure.rows[:, None] * along,
    )


def linearization(attempt: Attempt, iterate: Iterate) -> Linearization:
    active, jacobian = attempt.active(iterate.rows), iterate.jacobian
    return Linearization(
        xp.where(active, iterate.rows.residual, 0.0),
        iterate.orbit.summary.gaps,
        xp.where(active[:, None], jacobian.rows, 0.0),
        jacobian.transitions,
        xp.where(active[:, None], iterate.first_jacobian.rows, 0.0),
    )


find_rows = compiled(all_rows, compiler_options=COLD)


@compiled(compiler_options=COLD)
def correction_length(step: Step, rows: jax.Array, gaps: jax.Array) -> jax.Array:
    return jnp.linalg.norm(step.inverse.correction(rows, gaps))
