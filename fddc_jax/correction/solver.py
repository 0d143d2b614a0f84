"""The one Optimistix loop that single and multiple shooting share.

Each step flies one trial and judges it by the linear model's relative error: the Newton
correction that the trial's surprise calls for, over the step itself. That ratio needs no weights
among frequencies, phases and gaps, and it forgives the large but easily mended gaps that open in
a curved valley. `schedule` decides what the next step is for.
"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import optimistix as optx

from fddc_jax.correction import residuals, schedule, verdict
from fddc_jax.correction.iterate import Iterate, Outcome, Seen, Stage, Status, choose
from fddc_jax.correction.modes import AMPLITUDE, FREQUENCY
from fddc_jax.correction.options import Options
from fddc_jax.correction.shooting import Probe, Shooting, Step, Trial
from fddc_jax.correction.tracking import Expectation


def advance(shooting: Shooting, options: Options, iterate: Iterate, budget: jax.Array) -> Iterate:
    """Take up to `budget` steps. Small budgets let a caller report and save as it goes."""
    solution: Any = optx.least_squares(
        _residual,
        Corrector(tolerances=options),
        iterate.unknowns,
        args=(shooting, iterate, iterate.probe),
        options={"until": iterate.evaluations + budget},
        has_aux=True,
        max_steps=None,
        adjoint=_NoAdjoint(),
        throw=False,
    )
    return solution.state


class _NoAdjoint(optx.AbstractAdjoint):
    """Optimistix's own adjoint is wrong when targets are fewer than unknowns; see `implicit`."""

    def apply(self, primal_fn: Callable[..., Any], rewrite_fn: Any, inputs: Any, tags: Any) -> Any:
        def while_loop(cond: Any, body: Any, first: Any, max_steps: Any) -> Any:
            return jax.lax.while_loop(cond, body, first)

        return primal_fn((*inputs, while_loop))


def _residual(unknowns: jax.Array, args: Any) -> Any:
    whole, iterate, probe = args
    shooting = whole.over(probe.part) if whole.single else whole
    states = shooting.states(unknowns, iterate.chart)
    states = jnp.where(jnp.all(unknowns == shooting.origin()), shooting.guess, states)
    flight = shooting.fly(states, probe.accuracy)
    sighting, located = _one_at_a_time(Shooting.sight, shooting, flight, probe.expected)
    gaps = flight.states[:-1, -1] - states[1:]
    rows = residuals.rows(iterate.form, sighting.values, iterate.targets)
    return (rows, gaps), (
        Seen.of(states, flight, sighting, gaps),
        Trial(flight, probe.expected, located),
    )


class Corrector(optx.AbstractLeastSquaresSolver):
    tolerances: Options = eqx.field(kw_only=True)
    rtol: float = 0.0
    atol: float = 0.0
    norm: Callable[..., Any] = optx.max_norm

    def init(self, fn: Any, y: Any, args: Any, *unused: Any) -> Iterate:
        return args[1]

    def step(self, fn: Any, y: Any, args: Any, options: Any, state: Iterate, tags: Any) -> Any:
        shooting, last = args[0], state
        linear = shooting.linear_model(last.jacobian, last.form, last.anchor, last.search)
        rows = residuals.rows(last.form, last.seen.sighting.values, last.targets)
        step = linear.propose(rows, last.seen.gaps)
        step = choose(last.stay, jax.tree.map(jnp.zeros_like, step), step)
        unknowns = jnp.where(last.stay, y, shooting.move(y, step.change))
        probe = Probe(last.accuracy, _expect(shooting, last, step), last.part)
        (rows, gaps), (seen, trial) = fn(unknowns, (shooting, last, probe))

        # A mode that has just sunk or surfaced is measured another way, so it proves nothing.
        steady = seen.sighting.found == last.seen.sighting.found
        surprise = linear.correction(steady[:, None] * (rows - step.rows), gaps - step.gaps)
        length = jnp.linalg.norm(step.change)
        error = jnp.linalg.norm(surprise) / (length + 1e-300)
        fault = verdict.fault(shooting, last, seen)
        # Below this length the surprise is rounding, and after a change of grid it is truncation.
        judged = (length > 1e-9) & ~last.regridded & ~last.leaping
        error = jnp.where(judged, error, 0.0)
        accepted = (fault == Status.RUNNING) & (error < 1)

        moved = last._replace(unknowns=unknowns, seen=seen, probe=probe)
        moved = moved._replace(jacobian=_secant(last, step, seen, judged), fresh=False)
        now = choose(accepted | (last.stage == Stage.START), moved, last)
        # An old Jacobian is renewed before the region is blamed.
        blame = jnp.where(accepted, judged, last.fresh & ~last.stay)
        search = shooting.adapt(last.search, step, error, accepted)
        now = now._replace(search=choose(blame, search, last.search))
        poor = ~jnp.all(steady) | last.leaping | (error > (0.15 if shooting.single else 0.003))
        outcome = Outcome(accepted, poor, fault, length, error)
        now, renew = schedule.follow(shooting, self.tolerances, last, now, outcome)
        now = _one_at_a_time(_renew, shooting, now, trial, renew)
        return now.unknowns, now, (seen, trial)

    def terminate(self, fn: Any, y: Any, args: Any, options: Any, state: Any, tags: Any) -> Any:
        done = (state.status != Status.RUNNING) | (state.evaluations >= options["until"])
        return done, optx.RESULTS.successful

    def postprocess(self, fn: Any, y: Any, aux: Any, *unused: Any) -> Any:
        return y, None, {}


def _expect(shooting: Shooting, last: Iterate, step: Step) -> Expectation:
    goal, form, sighting = shooting.goal, last.form, last.seen.sighting
    now = residuals.to_polar(sighting.values)
    then = residuals.coordinates(form, sighting.values) + step.modes
    amplitude = jnp.where(form.polar, jnp.abs(then[:, AMPLITUDE]), jnp.hypot(*then[:, 1:].T))
    swing = jnp.where(form.polar, jnp.abs(step.modes[:, 1]), jnp.hypot(*step.modes[:, 1:].T))
    starting = last.starting
    # A frequency measured on a short span is known only to that span's resolution.
    blur = shooting.bin_width * (1 / last.probe.part - 1 / last.part)
    sinks = goal.removes & ~starting
    sunk = sinks & ~sighting.found
    # Rounded, so that where a removed mode is read does not depend on the path to it.
    grain = shooting.bin_width / 4
    hold_at = jnp.where(sinks, jnp.round(then[:, FREQUENCY] / grain) * grain, goal.near)
    least = 0.1 * residuals.to_polar(last.guess_values)[:, AMPLITUDE]
    return Expectation(
        seek=starting | ~(sinks | (sighting.found & jnp.any(form.active, axis=1))),
        frequency=then[:, FREQUENCY],
        frequency_spread=0.3 * jnp.abs(step.modes[:, FREQUENCY])
        + step.bend * now[:, FREQUENCY]
        + 0.3 * jnp.abs(blur),
        amplitude=jnp.where(sunk, 0.0, amplitude),
        amplitude_spread=jnp.where(
            sunk, 0.0, 0.2 * jnp.maximum(amplitude, now[:, 1]) + 0.3 * swing
        ),
        hold_below=jnp.where(sinks, least, 0.0),
        hold_at=hold_at,
    )


def _secant(last: Iterate, step: Step, seen: Seen, judged: jax.Array) -> Any:
    """Broyden's update, which makes the Jacobian agree with the step just taken."""
    before, after = (residuals.coordinates(last.form, s.sighting.values) for s in (last.seen, seen))
    surprise = residuals.difference(last.form, after, before + step.modes)
    update = surprise[..., None] * step.change / (jnp.sum(step.change**2) + 1e-300)
    return last.jacobian._replace(modes=last.jacobian.modes + jnp.where(judged, update, 0.0))


def _renew(shooting: Shooting, now: Iterate, trial: Trial, wanted: jax.Array) -> Iterate:
    def renewed() -> Iterate:
        jacobian = shooting.over(now.probe.part).linearize(
            now.unknowns, now.chart, trial, now.stage > Stage.JOIN
        )
        return schedule.with_jacobian(shooting, now, jacobian)

    return jax.lax.cond(wanted, renewed, lambda: now)


def _one_at_a_time(function: Callable[..., Any], *inputs: Any) -> Any:
    """Under `vmap`, loop over the batch: a `cond` then skips work, and memory stays that of one."""
    arrays, static = eqx.partition(inputs, eqx.is_array)
    run = jax.custom_batching.sequential_vmap(lambda some: function(*eqx.combine(some, static)))
    return run(arrays)
