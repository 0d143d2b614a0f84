"""What the solver's next step is for: its stages, and what it remembers of them."""

from typing import Any

import jax
import jax.numpy as jnp

from fddc_jax.correction import recovery, residuals, verdict
from fddc_jax.correction.iterate import HISTORY, Anchor, Iterate, Outcome, Stage, Status, choose
from fddc_jax.correction.modes import AMPLITUDE, FREQUENCY
from fddc_jax.correction.options import Options
from fddc_jax.correction.shooting import Shooting

JOINED = 1e-6  # gaps under this leave the spectrum as it will be


def follow(
    shooting: Shooting, options: Options, last: Iterate, now: Iterate, outcome: Outcome
) -> tuple[Iterate, jax.Array]:
    """The iterate to go on from, and whether it needs a new Jacobian."""
    accepted, starting = outcome.accepted, last.stage == Stage.START
    now = now._replace(
        stay=~accepted & ~last.fresh,
        regridded=last.regridded & ~accepted,
        leaping=last.leaping & (last.stay | ~accepted),
    )
    if shooting.single:
        aimed = _take_aim(shooting, options, now)
        aimed = choose(now.part == 1, _coarsen(aimed), aimed._replace(stage=Stage.SHORT))
        now = choose(starting, aimed, now)
        now = _refine(last, now, outcome)
    else:
        now = now._replace(stage=jnp.where(starting, Stage.JOIN, now.stage))
        joined = accepted & (now.stage == Stage.JOIN) & (now.seen.gap < JOINED)
        now = choose(joined, _take_aim(shooting, options, now), now)
    now = _remember(shooting, last, now, outcome)
    now = verdict.conclude(shooting, options, last, now, accepted)
    now = recovery.when_stuck(shooting, options, last, now, outcome)
    stale = jnp.any(now.form.polar != last.form.polar) | outcome.poor
    stale |= (last.stage <= Stage.JOIN) & (now.stage > Stage.JOIN)
    stale |= last.stay & (last.stage != Stage.CHECK)
    wanted = accepted & stale & (~now.stay | (starting & (not shooting.single)))
    return now, wanted & (now.status == Status.RUNNING)


def with_jacobian(shooting: Shooting, now: Iterate, jacobian: Any) -> Iterate:
    """Adopt a Jacobian of the modes' values. The first of an attempt is also its anchor."""
    values = now.seen.sighting.values
    modes = residuals.in_coordinates(now.form, values, jacobian.modes)
    if shooting.single:
        anchor = Anchor(values, jacobian.modes, now.probe, True)
        now = now._replace(anchor=choose(now.anchor.is_set, now.anchor, anchor))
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
        guess_probe=now.probe,
        chart=shooting.chart(rotation, sighting.values[:, FREQUENCY]),
        best_merit=jnp.inf,
        record=jnp.inf,
    )
    return verdict.with_caps(shooting, options, now, now.form.capped)


def _coarsen(now: Iterate) -> Iterate:
    """Go over to a cheaper grid, if there is one.

    It is uniform: coarse steps that follow the orbit would spoil the phases' derivatives.
    """
    steps = jnp.ceil(now.seen.most_steps / 3)
    coarse = now.accuracy._replace(tolerance=1e-6, minimum=steps)
    cheaper = now._replace(stage=Stage.COARSE, accuracy=coarse, stay=True)
    return choose(steps < 0.8 * now.seen.mean_steps, cheaper, now)


def _refine(last: Iterate, now: Iterate, outcome: Outcome) -> Iterate:
    """Leave a short span or a coarse grid when the next step would be lost in its error."""
    next_length = outcome.length * jnp.maximum(outcome.error, 0.01)
    moved = outcome.accepted & ~last.stay
    fine = now._replace(stage=Stage.FINE, accuracy=now.standard_accuracy, record=jnp.inf)
    rough = ~outcome.accepted & last.fresh & (outcome.length < 1e-3)
    return choose(
        last.stage == Stage.SHORT,
        choose(moved & (next_length < 3e-5), fine._replace(part=1.0, stay=True), now),
        choose(
            (last.stage == Stage.COARSE) & (rough | (moved & (next_length < 1e-5))),
            fine._replace(regridded=~rough, stay=rough, search=last.search),
            now,
        ),
    )


def _remember(shooting: Shooting, last: Iterate, now: Iterate, outcome: Outcome) -> Iterate:
    rows = residuals.rows(now.form, now.seen.sighting.values, now.targets)
    frequency, amplitude, _ = residuals.to_polar(now.guess_values).T
    amplitude = jnp.maximum(amplitude, shooting.goal.values[:, AMPLITUDE])
    scales = jnp.stack([frequency, amplitude, jnp.where(now.form.polar, 1.0, amplitude)], 1)
    merit = jnp.hypot(jnp.linalg.norm(rows / (scales + 1e-30)), now.seen.gap)
    # A coarse grid's error counts against its iterates, and a short span's are never the best.
    worth = merit + jnp.where(now.probe.accuracy.tolerance > now.tolerance, 1e-3, 0.0)
    better = ((worth < now.best_merit) | (last.stage == Stage.START)) & (now.probe.part == 1)
    record = jnp.where(last.regridded | (last.probe.part != now.probe.part), jnp.inf, now.record)
    iterations = last.iterations + ~last.stay
    written = (jnp.arange(HISTORY) == iterations)[:, None] & (last.stage != Stage.CHECK)
    standing = jnp.where(merit < 0.9 * record, Status.RUNNING, now.fault)
    return now._replace(
        best=choose(better, now.seen, now.best),
        best_merit=jnp.where(better, worth, now.best_merit),
        merit=merit,
        record=jnp.where(merit < 0.9 * record, merit, record),
        idle=jnp.where(merit < 0.9 * record, 0, now.idle + 1),
        fault=jnp.where(outcome.fault != Status.RUNNING, outcome.fault, standing),
        evaluations=last.evaluations + 1,
        iterations=iterations,
        history=jnp.where(written, jnp.stack([merit, now.seen.gap]), now.history),
    )
