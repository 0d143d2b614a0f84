"""The derivative of a single-shooting answer.

Of the states that meet the targets, the one returned lies in the slice through the guess that the
guess's own minimum-norm steps span: unknowns = A^T weights, where A holds the targeted rows of the
Jacobian at the guess. That does not depend on the solver's path, so it has a derivative. The
derivative by the guess or the model includes the turning of the slice, which takes second
derivatives of the flight.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree

from fddc_jax.checks import is_traced
from fddc_jax.correction.chart import UNKNOWNS
from fddc_jax.correction.implicit import shared
from fddc_jax.correction.orbit import Settings, evaluate, linearize
from fddc_jax.correction.shooting import Shooting
from fddc_jax.correction.single import RANK_TOLERANCE, SliceInverse, unit_rows
from fddc_jax.correction.state import Run


def tangent(shooting: Shooting, dot: Shooting, run: Run) -> dict[str, jax.Array]:
    moving, fixed, parameters_dot = shared.split_moving(_parameters(shooting), _parameters(dot))
    with shared.aside(shooting, run):
        partials = _partials(shooting, _with_plain_measures(run), moving, fixed)
    return _tangent(shooting, run, partials, parameters_dot, shared.targets_dot(shooting, dot))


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
    # First let the slice carry the answer along, then step inside it back onto the targets.
    carried = jnp.concatenate([of_slice @ parameters_dot, parameters_dot])
    guess_dot = of_guess_values @ parameters_dot
    strayed, by_values = shared.linear_residual(
        shooting, run, of_values @ carried, guess_dot, goal_dot
    )
    jacobian = jnp.tensordot(by_values, of_values[..., :UNKNOWNS])
    active = run.attempt.active(run.iterate.rows)[:, None]
    inverse = SliceInverse.of(jacobian, jnp.where(active, run.iterate.anchor.rows, 0))
    inputs_dot = carried + jnp.pad(inverse.correction(strayed), (0, parameters_dot.size))
    moved = of_states @ inputs_dot, of_values @ inputs_dot
    return shared.report_dot(shooting, run, *moved, guess_dot)
