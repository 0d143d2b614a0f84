"""Whether a flight can be used, and whether it is the answer."""

import jax
import jax.numpy as jnp

from fddc_jax.correction import residuals
from fddc_jax.correction.iterate import Iterate, Seen, Stage, Status, choose
from fddc_jax.correction.modes import AMPLITUDE, CAP
from fddc_jax.correction.options import Options
from fddc_jax.correction.shooting import Shooting

REFINEMENT = 1.5  # times the steps, which cuts either method's error 25 times or more
MAX_REFINEMENT = 4.0


def fault(shooting: Shooting, last: Iterate, seen: Seen) -> jax.Array:
    """Why a flight cannot be used, or RUNNING if it can."""
    model, goal, sighting = shooting.model, shooting.goal, seen.sighting
    offsets = jax.vmap(model._moon_offset)(shooting.bounds[:, 0] * shooting.step, shooting.guess)
    hill_radius = jnp.cbrt(model.mu / 3)
    limit = jnp.maximum(2.5 * hill_radius, 3 * jnp.max(jnp.linalg.norm(offsets, axis=1)))
    # A mode with an amplitude target may start from nothing, and a removed one ends there.
    unborn = ~last.seen.sighting.found | last.starting
    may_be_absent = goal.removes | (goal.given[:, AMPLITUDE] & (goal.rank == 0) & unborn)
    needed = (goal.targeted | last.form.capped) & ~may_be_absent
    measuring = shooting.single | (last.stage > Stage.JOIN)
    return jnp.select(
        [
            seen.farthest > limit,
            ~seen.finite & (seen.nearest < model._moon_radius()),
            ~seen.finite,
            measuring & jnp.any(needed & ~sighting.found),
        ],
        [Status.ESCAPE, Status.IMPACT, Status.INACCURATE, Status.LOST_MODE],
        Status.RUNNING,
    )


def conclude(
    shooting: Shooting, options: Options, last: Iterate, now: Iterate, accepted: jax.Array
) -> Iterate:
    """Meet the targets, then any cap that is exceeded, then the check on a finer grid."""
    goal, seen = shooting.goal, now.seen
    limits = (options.frequency_tolerance, options.amplitude_tolerance, options.phase_tolerance)
    sound = accepted & jnp.all(seen.sighting.found | goal.removes | ~goal.targeted)
    exact = (now.probe.part == 1) & (now.probe.accuracy.tolerance == now.tolerance)
    met = sound & exact & (now.stage > Stage.JOIN) & (seen.gap <= options.gap_tolerance)
    met &= jnp.all(jnp.abs(_misses(shooting, now)) <= jnp.stack(limits))

    amplitude = residuals.to_polar(seen.sighting.values)[:, AMPLITUDE]
    over = goal.given[:, CAP] & seen.sighting.found & (amplitude > goal.values[:, CAP])
    capping = with_caps(shooting, options, now, now.form.capped | over)
    capping = capping._replace(best_merit=jnp.inf, record=jnp.inf, stay=True)

    finer = now.standard_accuracy._replace(refinement=now.accuracy.refinement * REFINEMENT)
    checking = now._replace(stage=Stage.CHECK, accuracy=finer, stay=True, best=seen, best_merit=0.0)
    now = choose(
        met & (last.stage != Stage.CHECK),
        choose(jnp.any(over & ~now.form.capped), capping, checking),
        now,
    )
    return choose(last.stage == Stage.CHECK, _checked(shooting, options, last, now, sound), now)


def with_caps(shooting: Shooting, options: Options, now: Iterate, capped: jax.Array) -> Iterate:
    form = residuals.choose_form(shooting.goal, now.rotation, now.absent, capped, shooting.single)
    targets = residuals.aim(shooting.goal, form, now.guess_values, options.amplitude_tolerance)
    return now._replace(form=form, targets=targets)


def _checked(
    shooting: Shooting, options: Options, last: Iterate, now: Iterate, sound: jax.Array
) -> Iterate:
    """After a failed check, the finer grid becomes the solver's own."""
    goal, seen = shooting.goal, now.seen
    allowed = jnp.stack([options.check_frequency_tolerance] * 2 + [options.check_phase_tolerance])
    # The margin leaves room for the solver's own tolerance and the finer grid's own error.
    moved = jnp.abs(_misses(shooting, now) - _misses(shooting, last))
    holds = sound & jnp.all(moved <= 0.8 * allowed) & (seen.gap <= 10 * options.gap_tolerance)
    # A lesser rank may change hands for good reason, when amplitudes are being changed.
    named = (goal.rank == 0) | ((goal.rank == 1) & ~goal.given[:, AMPLITUDE])
    status = jnp.select(
        [
            holds & (seen.nearest < shooting.model._moon_radius()),
            holds & jnp.any((seen.sighting.rival > 0) & goal.targeted & named & ~goal.removes),
            holds,
            ~sound | (now.accuracy.refinement > MAX_REFINEMENT),
        ],
        [Status.IMPACT, Status.LOST_MODE, Status.CONVERGED, Status.INACCURATE],
        Status.RUNNING,
    )
    going = status == Status.RUNNING
    return now._replace(
        stage=Stage.FINE,
        status=status,
        best=choose(going, seen, now.best),
        best_merit=jnp.where(going, now.merit, 0.0),
        record=jnp.inf,
        idle=0,
    )


def _misses(shooting: Shooting, iterate: Iterate) -> jax.Array:
    values = iterate.seen.sighting.values
    return residuals.misses(shooting.goal, iterate.form, values, iterate.targets)
