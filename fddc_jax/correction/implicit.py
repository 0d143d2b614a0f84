"""The derivative of a single-shooting answer, by the implicit function theorem.

With fewer targets than unknowns there is a whole family of answers. The one returned lies in the
slice through the guess that the guess's own minimum-norm steps span: unknowns = A^T weights, where
A holds the targeted rows of the Jacobian at the guess. That does not depend on the solver's path,
so it has a derivative. The derivative by the guess or the model includes the turning of the
slice, which takes second derivatives of the flight.
"""

import contextlib
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree

from fddc_jax.checks import is_traced
from fddc_jax.correction import solver
from fddc_jax.correction.chart import UNKNOWNS
from fddc_jax.correction.constraints.base import all_rows
from fddc_jax.correction.orbit import Settings, evaluate, linearize
from fddc_jax.correction.phasors import to_polar
from fddc_jax.correction.plan import off_slice
from fddc_jax.correction.result import Report
from fddc_jax.correction.shooting import Shooting
from fddc_jax.correction.single import RANK_TOLERANCE, SliceInverse, unit_rows
from fddc_jax.correction.state import Run
from fddc_jax.correction.status import Status


@eqx.filter_custom_jvp
def solve_differentiably(shooting: Shooting) -> Report:
    return Report.of(shooting, _solve(shooting))


def _solve(shooting: Shooting) -> Run:
    """Outside `jit`, a derivative shares the compiled programs of a plain call."""
    if is_traced(shooting):
        return solver.solve_as_one_program(shooting)
    with jax.core.eval_context():
        return solver.solve(shooting.on_host())


@solve_differentiably.def_jvp
def _solve_jvp(primals: Any, tangents: Any) -> Any:
    (shooting,), (dot,) = primals, tangents
    shooting.check_derivative()
    run = _solve(shooting)
    parts, parts_dot = _parameters(shooting), _parameters(dot)
    is_moving = jax.tree.map(lambda leaf: leaf is not None, parts_dot, is_leaf=lambda x: x is None)
    moving, fixed = eqx.partition(parts, is_moving)
    # Left to itself, reverse mode would split and compile this again, though no tangent enters it.
    with contextlib.nullcontext() if is_traced(shooting, run) else jax.core.eval_context():
        partials = _partials(shooting, _with_plain_measures(run), moving, fixed)
    goal_dot = [
        jnp.zeros_like(value) if change is None else change
        for value, change in zip(*map(_targets, (shooting, dot)), strict=True)
    ]
    moved = _tangent(shooting, run, partials, ravel_pytree(parts_dot)[0].astype(float), goal_dot)
    report = Report.of(shooting, run)
    return report, jax.tree.map(lambda _: None, report)._replace(**moved)


def _with_plain_measures(run: Run) -> Run:
    """Where it is known which measure was used, the other need not be compiled."""

    def measures(run: Run) -> Any:
        return [s.joint for s in (run.iterate.orbit.settings, *_at_guess(run))]

    return run if is_traced(run) else eqx.tree_at(measures, run, replace_fn=bool)


def _at_guess(run: Run) -> tuple[Settings, Settings]:
    """Those of the slice, and of the aim."""
    return run.iterate.anchor.settings, run.log.guess


def _parameters(shooting: Shooting) -> Any:
    return shooting.model, shooting.guess, shooting.segments.step


def _targets(shooting: Shooting) -> Any:
    return [shooting.goal.values, shooting.goal.locks]


@eqx.filter_jit
def _partials(shooting: Shooting, run: Run, moving: Any, fixed: Any) -> Any:
    """Dense forward-mode Jacobians. There are few inputs, and what is left is linear algebra."""
    parameters, unravel = ravel_pytree(moving)
    parameters, iterate = parameters.astype(float), run.iterate
    active, origin = run.attempt.active(iterate.rows)[:, None], jnp.zeros(UNKNOWNS)

    def rebuilt(parameters: jax.Array) -> Shooting:
        parts = eqx.combine(unravel(parameters), fixed) if parameters.size else fixed
        return eqx.tree_at(_parameters, shooting, parts)

    def at_answer(inputs: jax.Array) -> Any:
        problem = rebuilt(inputs[UNKNOWNS:])
        placed = problem.place(inputs[:UNKNOWNS], origin, run.aim)
        return placed.states, evaluate(problem, placed, iterate.orbit.settings)[0].modes.values

    def at_guess(parameters: jax.Array) -> Any:
        problem = rebuilt(parameters)
        placed = problem.place(origin, origin, run.aim)
        may_be_joint = any(settings.joint is not False for settings in _at_guess(run))

        def measure(settings: Settings) -> Any:
            settings = settings._replace(joint=may_be_joint and settings.joint)
            orbit, samples = evaluate(problem, placed, settings)
            return linearize(problem, run.aim, orbit, samples).rows, orbit.modes.values

        # A loop, so that the two measurements share their compiled code.
        both = jax.tree.map(lambda *two: jnp.stack(two), *_at_guess(run))
        rows, values = jax.lax.map(measure, both)
        return weights @ unit_rows(jnp.where(active, rows[0], 0))[0], values[1]

    anchor = unit_rows(jnp.where(active, iterate.anchor.rows, 0))[0]
    weights = iterate.unknowns @ jnp.linalg.pinv(anchor, rtol=RANK_TOLERANCE)
    answer = jax.jacfwd(at_answer)(jnp.concatenate([iterate.unknowns, parameters]))
    if not parameters.size:
        return *answer, jnp.zeros((UNKNOWNS, 0)), jnp.zeros((*run.aim.guess.shape, 0))
    return *answer, *jax.jacfwd(at_guess)(parameters)


@eqx.filter_jit
def _tangent(
    shooting: Shooting, run: Run, partials: Any, parameters_dot: jax.Array, goal_dot: Any
) -> dict[str, jax.Array]:
    of_states, of_values, of_slice, of_guess_values = partials
    modes, active = run.log.best.modes, run.attempt.active(run.iterate.rows)

    def residual(values: jax.Array, guess: jax.Array, targets: Any) -> jax.Array:
        goal = shooting.goal._replace(values=targets[0], locks=targets[1])
        orbit, aim = modes._replace(values=values), run.aim._replace(guess=guess)
        rows = all_rows(shooting.constraints, orbit, goal, aim, shooting.options)
        return jnp.where(active, rows.residual, 0)

    # First let the slice carry the answer along, then step inside it back onto the targets.
    carried = jnp.concatenate([of_slice @ parameters_dot, parameters_dot])
    at, guess_dot = (
        (modes.values, run.aim.guess, _targets(shooting)),
        of_guess_values @ parameters_dot,
    )
    strayed = jax.jvp(residual, at, (of_values @ carried, guess_dot, goal_dot))[1]
    jacobian = jnp.tensordot(jax.jacfwd(residual)(*at), of_values[..., :UNKNOWNS])
    inverse = SliceInverse.of(jacobian, jnp.where(active[:, None], run.iterate.anchor.rows, 0))
    inputs_dot = carried + jnp.pad(inverse.correction(strayed), (0, parameters_dot.size))
    valid = jnp.where((run.status == Status.CONVERGED) & ~off_slice(shooting, run), 1.0, jnp.nan)
    return {
        "states": valid * (of_states @ inputs_dot),
        "modes": valid * jax.jvp(to_polar, (modes.values,), (of_values @ inputs_dot,))[1],
        "guess_modes": jax.jvp(to_polar, (run.aim.guess,), (guess_dot,))[1],
    }
