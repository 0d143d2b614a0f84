"""What the solver does next: its stages, and the tests that end a run."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from fddc_jax.correction import residuals
from fddc_jax.correction.iterate import HISTORY, Anchor, Iterate, Seen, Stage, Status
from fddc_jax.correction.modes import AMPLITUDE, CAP
from fddc_jax.correction.options import Options
from fddc_jax.correction.shooting import Probe, Shooting

REFINEMENT = 1.5  # times the steps, which cuts an eighth-order method's error 25 times or more
MAX_REFINEMENT = 4.0
JOINED = 1e-6  # gaps under this leave the spectrum as it will be
PATIENCE = 25  # evaluations without progress


class Outcome(NamedTuple):
    accepted: jax.Array
    poor: jax.Array  # the Jacobian predicted the step badly
    fault: jax.Array
    remaining: jax.Array  # an estimate of the next step's length


def choose(condition: jax.Array, first: Any, second: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), first, second)


def fault(shooting: Shooting, last: Iterate, seen: Seen) -> jax.Array:
    """Why a flight cannot be used, or RUNNING if it can."""
    model, goal, sighting = shooting.model, shooting.goal, seen.sighting
    offsets = jax.vmap(model._moon_offset)(shooting.bounds[:, 0] * shooting.step, shooting.guess)
    hill_radius = jnp.cbrt(model.mu / 3)
    limit = jnp.maximum(2.5 * hill_radius, 3 * jnp.max(jnp.linalg.norm(offsets, axis=1)))
    # A mode with an amplitude target may start from nothing, and a removed one ends there.
    may_be_absent = goal.given[:, AMPLITUDE] & (goal.rank == 0) & ~last.seen.sighting.found
    needed = (goal.targeted | last.form.capped) & ~goal.removes & ~may_be_absent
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


def follow(
    shooting: Shooting, options: Options, last: Iterate, now: Iterate, outcome: Outcome
) -> tuple[Iterate, jax.Array]:
    """The iterate to go on from, and whether it needs a new Jacobian."""
    accepted, stage = outcome.accepted, last.stage
    now = now._replace(stay=~accepted & ~last.fresh, regridded=last.regridded & ~accepted)
    starting = stage == Stage.START
    if shooting.single:
        now = choose(starting, _coarsen(_take_aim(shooting, options, now)), now)
    else:
        now = now._replace(stage=jnp.where(starting, Stage.JOIN, now.stage))
        joined = accepted & (now.stage == Stage.JOIN) & (now.seen.gap < JOINED)
        now = choose(joined, _take_aim(shooting, options, now), now)
    close = accepted & (stage == Stage.COARSE) & ~last.stay & (outcome.remaining < 3e-6)
    fine = now.accuracy._replace(tolerance=now.tolerance, minimum=1.0)
    now = choose(close, now._replace(stage=Stage.FINE, accuracy=fine, regridded=True), now)
    now = _remember(shooting, last, now, outcome)
    now = _conclude(shooting, options, last, now, accepted)
    now = _give_up(options, last, now, outcome)
    changed = jnp.any(now.form.polar != last.form.polar) | (last.stay & (stage != Stage.CHECK))
    wanted = accepted & (changed | outcome.poor) & ~now.stay
    return now, wanted & (now.status == Status.RUNNING)


def with_jacobian(shooting: Shooting, now: Iterate, jacobian: Any) -> Iterate:
    """Adopt a Jacobian of the modes' values. The first one is also the anchor."""
    values = now.seen.sighting.values
    modes = residuals.in_coordinates(now.form, values, jacobian.modes)
    if shooting.single:
        anchor = Anchor(values, jacobian.modes, Probe(now.accuracy, now.expected), 1)
        now = now._replace(anchor=choose(now.anchor.count == 0, anchor, now.anchor))
    return now._replace(jacobian=jacobian._replace(modes=modes), fresh=jnp.array(True))


def _take_aim(shooting: Shooting, options: Options, now: Iterate) -> Iterate:
    """The modes have been identified: set up their rows."""
    sighting = now.seen.sighting
    amplitude = residuals.to_polar(sighting.values)[:, AMPLITUDE]
    rotation = sighting.found & sighting.largest & (amplitude > now.seen.nearest / 4)
    now = now._replace(
        stage=Stage.FINE,
        rotation=rotation,
        absent=~sighting.found,
        guess_values=sighting.values,
        chart=shooting.chart(rotation),
        best_merit=jnp.inf,
    )
    return _with_caps(shooting, options, now, now.form.capped)


def _with_caps(shooting: Shooting, options: Options, now: Iterate, capped: jax.Array) -> Iterate:
    form = residuals.choose_form(shooting.goal, now.rotation, now.absent, capped, shooting.single)
    targets = residuals.aim(shooting.goal, form, now.guess_values, options.amplitude_tolerance)
    return now._replace(form=form, targets=targets)


def _coarsen(now: Iterate) -> Iterate:
    """Go over to a cheaper grid, if there is one.

    It is uniform: coarse steps that follow the orbit would spoil the phases' derivatives.
    """
    steps = jnp.ceil(now.seen.most_steps / 6)
    coarse = now.accuracy._replace(tolerance=1e-6, minimum=steps)
    cheaper = now._replace(stage=Stage.COARSE, accuracy=coarse, stay=True)
    return choose(steps < 0.8 * now.seen.mean_steps, cheaper, now)


def _remember(shooting: Shooting, last: Iterate, now: Iterate, outcome: Outcome) -> Iterate:
    rows = residuals.rows(now.form, now.seen.sighting.values, now.targets)
    frequency, amplitude, _ = residuals.to_polar(now.guess_values).T
    amplitude = jnp.maximum(amplitude, shooting.goal.values[:, AMPLITUDE])
    scales = jnp.stack([frequency, amplitude, jnp.where(now.form.polar, 1.0, amplitude)], 1)
    merit = jnp.hypot(jnp.linalg.norm(rows / (scales + 1e-30)), now.seen.gap)
    # What the coarse grid called best is not to be compared with the fine grid's figures.
    record = jnp.where(last.regridded & outcome.accepted, jnp.inf, now.best_merit)
    better = (merit < record) | (last.stage == Stage.START)
    iterations = last.iterations + ~last.stay
    entry = jnp.stack([merit, now.seen.gap])
    written = (jnp.arange(HISTORY) == iterations)[:, None] & (last.stage != Stage.CHECK)
    return now._replace(
        best=choose(better, now.seen, now.best),
        best_merit=jnp.where(better, merit, record),
        idle=jnp.where(merit < 0.98 * record, 0, now.idle + 1),
        fault=jnp.where(
            outcome.fault != Status.RUNNING,
            outcome.fault,
            jnp.where(merit < 0.9 * record, Status.RUNNING, now.fault),
        ),
        evaluations=last.evaluations + 1,
        iterations=iterations,
        history=jnp.where(written, entry, now.history),
    )


def _conclude(
    shooting: Shooting, options: Options, last: Iterate, now: Iterate, accepted: jax.Array
) -> Iterate:
    """Meet the targets, then any cap that is exceeded, then the check on a finer grid."""
    goal, seen = shooting.goal, now.seen
    misses = residuals.misses(goal, now.form, seen.sighting.values, now.targets)
    present = jnp.all(seen.sighting.found | goal.removes | ~goal.targeted)
    own = jnp.stack(
        [options.frequency_tolerance, options.amplitude_tolerance, options.phase_tolerance]
    )
    met = accepted & present & jnp.all(misses <= own) & (seen.gap <= options.gap_tolerance)
    met &= (now.stage == Stage.FINE) & (last.stage != Stage.COARSE) | (
        last.stage == Stage.START
    ) & shooting.single

    amplitude = residuals.to_polar(seen.sighting.values)[:, AMPLITUDE]
    over = goal.given[:, CAP] & seen.sighting.found & (amplitude > goal.values[:, CAP])
    exceeded = met & jnp.any(over & ~now.form.capped)
    capping = _with_caps(shooting, options, now, now.form.capped | over)
    capping = capping._replace(best_merit=jnp.inf, stay=True)

    finer = now.accuracy._replace(
        tolerance=now.tolerance, minimum=1.0, refinement=now.accuracy.refinement * REFINEMENT
    )
    checking = now._replace(stage=Stage.CHECK, accuracy=finer, stay=True, best=seen, best_merit=0.0)

    # The finer grid has an error of its own, hence the margin.
    allowed = jnp.stack([options.check_frequency_tolerance] * 2 + [options.check_phase_tolerance])
    holds = accepted & present & jnp.all(misses <= 0.9 * jnp.maximum(allowed, 2 * own))
    holds &= seen.gap <= 10 * options.gap_tolerance
    verdict = jnp.select(
        [
            holds & (seen.nearest < shooting.model._moon_radius()),
            holds & jnp.any((seen.sighting.rival > 0) & goal.targeted),
            holds,
            ~accepted | (now.accuracy.refinement > MAX_REFINEMENT),
        ],
        [Status.IMPACT, Status.LOST_MODE, Status.CONVERGED, Status.INACCURATE],
        Status.RUNNING,
    )
    # After a failed check the finer grid becomes the solver's own.
    record = jnp.where(verdict == Status.RUNNING, jnp.inf, 0.0)
    checked = now._replace(stage=Stage.FINE, status=verdict, best_merit=record, idle=0)
    return choose(
        last.stage == Stage.CHECK, checked, choose(exceeded, capping, choose(met, checking, now))
    )


def _give_up(options: Options, last: Iterate, now: Iterate, outcome: Outcome) -> Iterate:
    stuck = now.search.exhausted | (now.idle > PATIENCE)
    status = jnp.select(
        [
            (now.status != Status.RUNNING) | (now.stage == Stage.CHECK),
            last.stay & (outcome.fault != Status.RUNNING),
            stuck & (now.fault != Status.RUNNING),
            stuck,
            now.iterations >= options.max_iterations,
        ],
        [now.status, outcome.fault, now.fault, Status.STALLED, Status.MAX_ITERATIONS],
        Status.RUNNING,
    )
    return now._replace(status=status)
