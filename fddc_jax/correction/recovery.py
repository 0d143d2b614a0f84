"""What the solver tries when it is stuck, and the status that it gives when nothing is left."""

from typing import Any

import jax
import jax.numpy as jnp

from fddc_jax.correction.iterate import Iterate, Outcome, Stage, Status, choose
from fddc_jax.correction.modes import FREQUENCY
from fddc_jax.correction.options import Options
from fddc_jax.correction.shooting import Shooting

PATIENCE = 20  # evaluations without progress
# Near a resonance the Jacobian gains terms that grow as the span squared, and that hold for only
# the tiniest steps. Over these parts of the span they are too small to mislead.
SHORT_SPANS = (1 / 8, 1 / 24, 1 / 3)
LEAPS = 4
FEWEST_CYCLES = 5  # of the slowest targeted mode, in a short span


def when_stuck(
    shooting: Shooting, options: Options, last: Iterate, now: Iterate, outcome: Outcome
) -> Iterate:
    going = (now.status == Status.RUNNING) & (now.stage != Stage.CHECK)
    broken = last.stay & (outcome.fault != Status.RUNNING)
    stuck = broken | now.search.exhausted | (now.idle > PATIENCE)
    reason = jnp.where(now.fault != Status.RUNNING, now.fault, Status.STALLED)
    if shooting.single:
        now, rescued = _rescue_guess(last, now, outcome)
        now, stuck = _try_again(shooting, last, now, going & ~rescued, stuck & ~rescued, broken)
        # If only trials escaped, the orbit handed back does not.
        reason = jnp.where(reason == Status.ESCAPE, Status.STALLED, reason)
    reason = jnp.where(stuck, reason, Status.MAX_ITERATIONS)
    # With no iterate that lasted the span, what is handed back is the guess.
    only_guess = (now.guess_fault != Status.RUNNING) & (now.best_merit == jnp.inf)
    reason = jnp.where(only_guess, now.guess_fault, reason)
    ends = going & (stuck | (now.iterations >= options.max_iterations))
    return now._replace(status=jnp.where(ends, reason, now.status))


def _rescue_guess(last: Iterate, now: Iterate, outcome: Outcome) -> tuple[Iterate, jax.Array]:
    """A guess that leaves or crashes late may still show its modes over a short span."""
    lost = (outcome.fault == Status.ESCAPE) | (outcome.fault == Status.IMPACT)
    lost &= last.stage == Stage.START
    first = lost & (last.part == 1)
    now = now._replace(guess_fault=jnp.where(first, outcome.fault, now.guess_fault))
    shorter = now._replace(
        stage=Stage.START,
        part=jnp.array(SHORT_SPANS)[now.attempts],
        accuracy=now.standard_accuracy,
        stay=True,
        attempts=now.attempts + 1,
    )
    rescued = lost & (now.attempts < 2)
    return choose(rescued, shorter, now), rescued


def _try_again(
    shooting: Shooting, last: Iterate, now: Iterate, going: Any, stuck: Any, broken: Any
) -> tuple[Iterate, jax.Array]:
    """Start over on another span, or else leap. Also says whether the run is still stuck."""
    part = _next_part(shooting, now)
    crawling = (now.search.radius < 3e-3) & (now.merit > 0.03) & (now.attempts < 2)
    fresh_span = (part < 0.6) & (part != now.anchor.probe.part)
    misled = broken & (now.anchor.probe.part < 1) & (now.attempts <= len(SHORT_SPANS))
    again = going & (last.stage != Stage.START)
    again &= misled | (fresh_span & (stuck | crawling))
    now = choose(again, _start_over(shooting, now, jnp.where(fresh_span, part, 1.0)), now)
    # With no shorter span to try, jump whatever ridge or kink is in the way.
    leap = going & ~again & ~broken & (stuck | crawling) & (now.leaps < LEAPS)
    bold = now._replace(search=shooting.first_search, leaping=True, leaps=now.leaps + 1, idle=0)
    # The last resort gives up the slice, and with it the answer's derivative.
    loose = bold._replace(anchor=now.anchor._replace(is_set=False), stay=True, off_slice=True)
    return choose(leap, choose(now.leaps < LEAPS // 2, bold, loose), now), stuck & ~again & ~leap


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
