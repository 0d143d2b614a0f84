"""What the solver's next step is for: its stages, and how it starts over when it is stuck."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from fddc_jax.correction import residuals, verdict
from fddc_jax.correction.iterate import HISTORY, Anchor, Iterate, Stage, Status, choose
from fddc_jax.correction.modes import AMPLITUDE, FREQUENCY
from fddc_jax.correction.options import Options
from fddc_jax.correction.shooting import Shooting

JOINED = 1e-6  # gaps under this leave the spectrum as it will be
PATIENCE = 20  # evaluations without progress
# Near a resonance the Jacobian gains terms that grow as the span squared, and that hold for only
# the tiniest steps. Over these parts of the span they are too small to mislead.
SHORT_SPANS = (1 / 8, 1 / 24, 1 / 3)
LEAPS = 4
FEWEST_CYCLES = 5  # of the slowest targeted mode, in a short span


class Outcome(NamedTuple):
    accepted: jax.Array
    poor: jax.Array  # the Jacobian predicted the step badly
    fault: jax.Array
    length: jax.Array
    error: jax.Array  # the linear model's, relative to the length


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
        now = choose(starting, _coarsen(_take_aim(shooting, options, now)), now)
        now = _refine(last, now, outcome)
    else:
        now = now._replace(stage=jnp.where(starting, Stage.JOIN, now.stage))
        joined = accepted & (now.stage == Stage.JOIN) & (now.seen.gap < JOINED)
        now = choose(joined, _take_aim(shooting, options, now), now)
    now = _remember(shooting, last, now, outcome)
    now = verdict.conclude(shooting, options, last, now, accepted)
    now = _when_stuck(shooting, options, last, now, outcome)
    stale = jnp.any(now.form.polar != last.form.polar) | outcome.poor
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
    better = ((worth < now.best_merit) & (now.probe.part == 1)) | (last.stage == Stage.START)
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


def _when_stuck(
    shooting: Shooting, options: Options, last: Iterate, now: Iterate, outcome: Outcome
) -> Iterate:
    going = (now.status == Status.RUNNING) & (now.stage != Stage.CHECK)
    broken = last.stay & (outcome.fault != Status.RUNNING)
    stuck = broken | now.search.exhausted | (now.idle > PATIENCE)
    if shooting.single:
        part = _next_part(shooting, now)
        crawling = (now.search.radius < 3e-3) & (now.merit > 0.03) & (now.attempts < 2)
        again = going & (last.stage != Stage.START) & (part < 0.6) & (stuck | crawling)
        again &= part != now.anchor.probe.part
        now, stuck = choose(again, _start_over(shooting, now, part), now), stuck & ~again
        # With no shorter span to try, jump whatever ridge or kink is in the way.
        leap = going & ~again & ~broken & (stuck | crawling) & (now.leaps < LEAPS)
        bold = now._replace(search=shooting.first_search, leaping=True, leaps=now.leaps + 1, idle=0)
        # The last resort gives up the slice, and with it the answer's derivative.
        loose = bold._replace(anchor=now.anchor._replace(is_set=False), stay=True, off_slice=True)
        now, stuck = choose(leap, choose(now.leaps < LEAPS // 2, bold, loose), now), stuck & ~leap
    reason = jnp.where(now.fault != Status.RUNNING, now.fault, Status.STALLED)
    spent = jnp.where(now.iterations >= options.max_iterations, Status.MAX_ITERATIONS, now.status)
    return now._replace(status=jnp.where(going, jnp.where(stuck, reason, spent), now.status))


def _next_part(shooting: Shooting, now: Iterate) -> jax.Array:
    """The part of the span for the next attempt, or 1 if no shorter one is worth trying."""
    cycles = now.guess_values[:, FREQUENCY] / shooting.bin_width
    least = FEWEST_CYCLES / jnp.min(jnp.where(jnp.any(now.form.active, axis=1), cycles, jnp.inf))
    part = jnp.array([*SHORT_SPANS, 1.0])[now.attempts]
    # A power of two above the least, so that the choice does not move with the guess.
    return jnp.maximum(part, 2 ** jnp.ceil(jnp.log2(least)))


def _start_over(shooting: Shooting, now: Iterate, part: jax.Array) -> Iterate:
    """From the guess, so that the answer still does not depend on the path."""
    return now._replace(
        unknowns=shooting.origin(),
        stage=Stage.SHORT,
        part=part,
        accuracy=now.standard_accuracy._replace(refinement=1.0),
        stay=True,
        regridded=False,
        search=shooting.first_search,
        anchor=now.anchor._replace(is_set=False),
        attempts=now.attempts + 1,
        record=jnp.inf,
        idle=0,
    )
