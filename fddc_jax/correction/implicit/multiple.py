"""The derivative of a multiple-shooting answer.

Joined chains are a six-dimensional family, and the targets seldom use all six. The derivative is
the least move of the patchpoints that keeps the gaps closed and the targets met, measured from
where the guess has moved to. The solver's own steps are those least moves, so this is the
derivative of a call whose guess is the answer.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from fddc_jax.checks import is_traced
from fddc_jax.correction import banded
from fddc_jax.correction.implicit import shared
from fddc_jax.correction.orbit import Orbit, evaluate, linearize
from fddc_jax.correction.shooting import Placed, Shooting
from fddc_jax.correction.single import SliceInverse
from fddc_jax.correction.state import Run


class _Partials(NamedTuple):
    """Of the patchpoints, in one column, and of the modes' values."""

    neighbours: Any  # six orthonormal moves that open no gap
    closing: Any  # for each of the model's parameters, the least move that keeps the gaps closed
    by_patchpoints: Any
    by_parameters: Any  # with the patchpoints held


def tangent(shooting: Shooting, dot: Shooting, run: Run) -> dict[str, jax.Array]:
    moving, fixed, parameters_dot = shared.split_moving(shooting.model, dot.model)
    with shared.aside(shooting, run):
        partials = _partials(shooting, run, moving, fixed)
    guess_dot = jnp.zeros_like(shooting.guess) if dot.guess is None else dot.guess
    goal_dot = shared.targets_dot(shooting, dot)
    return _tangent(shooting, run, partials, parameters_dot, guess_dot, goal_dot)


def _partials(shooting: Shooting, run: Run, moving: Any, fixed: Any) -> _Partials:
    """Unless the model moves, these take only the programs that the solver has compiled."""
    answer = run.log.best
    in_values = run.aim._replace(paired=np.ones(len(shooting.goal.rank), bool))
    jacobian = linearize(shooting, in_values, *_flown(shooting, answer))
    closing: Any = np.zeros((answer.states.size, 0))
    by_parameters: Any = np.zeros((*answer.modes.values.shape, 0))
    if jax.tree.leaves(moving):
        if not is_traced(answer):  # then the other measure need not be compiled
            answer = eqx.tree_at(lambda orbit: orbit.settings.joint, answer, replace_fn=bool)
        closing, by_parameters = _by_model(shooting, answer, jacobian.transitions, moving, fixed)
    neighbours = shooting.neighbours(jacobian.transitions)
    return _Partials(neighbours, closing, jacobian.modes, by_parameters)


def _flown(shooting: Shooting, answer: Orbit) -> Any:
    return evaluate(shooting, Placed(answer.states, answer.states, np.eye(6)), answer.settings)


@eqx.filter_jit
def _by_model(
    shooting: Shooting, answer: Orbit, transitions: jax.Array, moving: Any, fixed: Any
) -> tuple[jax.Array, jax.Array]:
    parameters, unravel = ravel_pytree(moving)

    def gaps_and_values(parameters: jax.Array) -> Any:
        model = eqx.combine(unravel(parameters), fixed)
        orbit = _flown(eqx.tree_at(lambda s: s.model, shooting, model), answer)[0]
        return orbit.course.gaps, orbit.modes.values

    gaps, values = jax.jacfwd(gaps_and_values)(parameters.astype(float))
    continuity = banded.factor(transitions[:-1], jnp.zeros(()))
    closing = -continuity.transposed_times(continuity.solve(gaps))
    return closing.reshape(answer.states.size, -1), values


@eqx.filter_jit
def _tangent(
    shooting: Shooting,
    run: Run,
    partials: _Partials,
    parameters_dot: jax.Array,
    guess_dot: jax.Array,
    goal_dot: Any,
) -> dict[str, jax.Array]:
    neighbours, closing, by_patchpoints, by_parameters = partials
    # First join the guess, then move among the joined chains back onto the targets.
    joined = neighbours @ (guess_dot.ravel() @ neighbours) + closing @ parameters_dot
    joined_values = by_patchpoints @ joined + by_parameters @ parameters_dot
    strayed, by_values = shared.linear_residual(
        shooting, run, joined_values, joined_values, goal_dot
    )
    by_neighbours = by_patchpoints @ neighbours
    jacobian = jnp.tensordot(by_values, by_neighbours)
    back = SliceInverse.of(jacobian, jacobian).correction(strayed)
    states_dot = (joined + neighbours @ back).reshape(-1, 6)
    values_dot = joined_values + by_neighbours @ back
    return shared.report_dot(shooting, run, states_dot, values_dot, joined_values)
