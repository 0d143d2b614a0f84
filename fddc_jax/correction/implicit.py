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
from fddc_jax.correction import residuals
from fddc_jax.correction.driver import run_to_end
from fddc_jax.correction.iterate import Iterate, Status, first_iterate
from fddc_jax.correction.options import Options
from fddc_jax.correction.result import Report
from fddc_jax.correction.shooting import Probe, Shooting, Trial
from fddc_jax.correction.single import UNKNOWNS, Jacobian, unit_rows
from fddc_jax.correction.solver import advance
from fddc_jax.errors import InputError


def solve(shooting: Shooting, options: Options) -> Iterate:
    return advance(shooting, options, first_iterate(shooting), jnp.array(2**30))


@eqx.filter_custom_jvp
def solve_differentiably(shooting: Shooting, options: Options) -> Report:
    return Report.of(_solve(shooting, options), shooting.goal)


def _solve(shooting: Shooting, options: Options) -> Iterate:
    """Outside `jit`, a derivative shares the compiled solver of a plain call."""
    if is_traced(shooting, options):
        return eqx.filter_jit(solve)(shooting, options)
    with jax.core.eval_context():
        return run_to_end(shooting, options)


@solve_differentiably.def_jvp
def _solve_jvp(primals: Any, tangents: Any) -> Any:
    (shooting, options), dot = primals, tangents[0]
    if not shooting.single:
        raise InputError(
            "A multiple-shooting answer depends on the solver's path, so it has no derivative. "
            "Use single shooting, or fddc.sensitivities for the modes' derivatives."
        )
    iterate = _solve(shooting, options)
    parts, parts_dot = ((tree.model, tree.guess, tree.step) for tree in (shooting, dot))
    is_moving = jax.tree.map(lambda leaf: leaf is not None, parts_dot, is_leaf=lambda x: x is None)
    moving, fixed = eqx.partition(parts, is_moving)
    # Left to itself, reverse mode would split and compile this again, though no tangent enters it.
    with contextlib.nullcontext() if is_traced(shooting, iterate) else jax.core.eval_context():
        partials = _partials(shooting, iterate, moving, fixed)
    parameters_dot = ravel_pytree(parts_dot)[0].astype(float)
    goal_dot = jnp.zeros_like(shooting.goal.values) if dot.goal.values is None else dot.goal.values
    moved = _tangent(shooting, options, iterate, partials, parameters_dot, goal_dot)
    report = Report.of(iterate, shooting.goal)
    return report, jax.tree.map(lambda _: None, report)._replace(**moved)


@eqx.filter_jit
def _partials(shooting: Shooting, iterate: Iterate, moving: Any, fixed: Any) -> Any:
    """Dense forward-mode Jacobians. There are few inputs, and what is left is linear algebra."""
    parameters, unravel = ravel_pytree(moving)
    parameters = parameters.astype(float)

    def rebuilt(parameters: jax.Array) -> Shooting:
        parts = eqx.combine(unravel(parameters), fixed) if parameters.size else fixed
        return eqx.tree_at(lambda s: (s.model, s.guess, s.step), shooting, parts)

    def at_answer(inputs: jax.Array) -> Any:
        problem = rebuilt(inputs[UNKNOWNS:])
        states = problem.states(inputs[:UNKNOWNS], iterate.chart)
        flight = problem.fly(states, iterate.accuracy)
        return states, problem.sight(flight, iterate.probe.expected)[0].values

    def slice_rows(values: jax.Array, jacobian: jax.Array) -> jax.Array:
        return unit_rows(residuals.in_coordinates(iterate.form, values, jacobian), iterate.form)[0]

    def at_guess(parameters: jax.Array) -> Any:
        def measure(probe: Probe) -> Any:
            problem = rebuilt(parameters).over(probe.part)
            flight = problem.fly(problem.guess, probe.accuracy)
            sighting, located = problem.sight(flight, probe.expected)
            trial = Trial(flight, probe.expected, located)
            return sighting.values, problem.linearize(problem.origin(), iterate.chart, trial).modes

        # A loop, so that the two measurements share their compiled code.
        probes = jax.tree.map(
            lambda *both: jnp.stack(both), iterate.anchor.probe, iterate.guess_probe
        )
        values, jacobians = jax.lax.map(measure, probes)
        return weights @ slice_rows(values[0], jacobians[0]), values[1]

    anchor = slice_rows(iterate.anchor.values, iterate.anchor.jacobian)
    weights = iterate.unknowns @ jnp.linalg.pinv(anchor, rtol=1e-9)
    answer = jax.jacfwd(at_answer)(jnp.concatenate([iterate.unknowns, parameters]))
    if not parameters.size:
        return *answer, jnp.zeros((UNKNOWNS, 0)), jnp.zeros((*iterate.guess_values.shape, 0))
    return *answer, *jax.jacfwd(at_guess)(parameters)


@eqx.filter_jit
def _tangent(
    shooting: Shooting,
    options: Options,
    iterate: Iterate,
    partials: Any,
    parameters_dot: jax.Array,
    goal_dot: jax.Array,
) -> dict[str, jax.Array]:
    of_states, of_values, of_slice, of_guess_values = partials
    form, values = iterate.form, iterate.best.sighting.values
    guess_dot = of_guess_values @ parameters_dot

    def aim(goal_values: jax.Array, guess_values: jax.Array) -> jax.Array:
        goal = shooting.goal._replace(values=goal_values)
        return residuals.aim(goal, form, guess_values, options.amplitude_tolerance)

    _, targets_dot = jax.jvp(
        aim, (shooting.goal.values, iterate.guess_values), (goal_dot, guess_dot)
    )
    jacobian = residuals.in_coordinates(form, values, of_values)
    # First let the slice carry the answer along, then step inside it back onto the targets.
    carried = jnp.concatenate([of_slice @ parameters_dot, parameters_dot])
    linear = shooting.linear_model(
        Jacobian(jacobian[..., :UNKNOWNS]), form, iterate.anchor, iterate.search
    )
    back = linear.correction(form.active * (jacobian @ carried - targets_dot), None)
    inputs_dot = carried + jnp.pad(back, (0, parameters_dot.size))
    valid = jnp.where((iterate.status == Status.CONVERGED) & ~iterate.off_slice, 1.0, jnp.nan)

    def polar(at: jax.Array, dot: jax.Array) -> jax.Array:
        return jax.jvp(residuals.to_polar, (at,), (dot,))[1]

    return {
        "states": valid * (of_states @ inputs_dot),
        "modes": valid * polar(values, of_values @ inputs_dot),
        "guess_modes": polar(iterate.guess_values, guess_dot),
    }
