"""What the derivatives of both kinds of shooting need."""

import contextlib
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree

from fddc_jax.checks import is_traced
from fddc_jax.correction.constraints.base import all_rows
from fddc_jax.correction.phasors import to_polar
from fddc_jax.correction.plan import off_slice
from fddc_jax.correction.shooting import Shooting
from fddc_jax.correction.state import Run
from fddc_jax.correction.status import Status


def split_moving(parts: Any, parts_dot: Any) -> tuple[Any, Any, jax.Array]:
    """Those that have a tangent, the others, and the tangents as one vector."""
    is_moving = jax.tree.map(lambda leaf: leaf is not None, parts_dot, is_leaf=lambda x: x is None)
    return *eqx.partition(parts, is_moving), ravel_pytree(parts_dot)[0].astype(float)


def aside(*inputs: Any) -> Any:
    """For work that no tangent enters, which reverse mode would split and compile again."""
    return contextlib.nullcontext() if is_traced(inputs) else jax.core.eval_context()


def targets_dot(shooting: Shooting, dot: Shooting) -> list[jax.Array]:
    return [
        jnp.zeros_like(value) if change is None else change
        for value, change in zip(_targets(shooting), _targets(dot), strict=True)
    ]


def linear_residual(
    shooting: Shooting, run: Run, values_dot: jax.Array, guess_dot: jax.Array, goal_dot: Any
) -> tuple[jax.Array, jax.Array]:
    """How far the solved rows stray with these changes of the modes' values, of their values in the
    guess and of their targets; and the rows' Jacobian by the first.
    """
    modes, active = run.log.best.modes, run.attempt.active(run.iterate.rows)

    def residual(values: jax.Array, guess: jax.Array, targets: Any) -> jax.Array:
        goal = shooting.goal._replace(values=targets[0], locks=targets[1])
        orbit, aim = modes._replace(values=values), run.aim._replace(guess=guess)
        rows = all_rows(shooting.constraints, orbit, goal, aim, shooting.options)
        return jnp.where(active, rows.residual, 0)

    at = modes.values, run.aim.guess, _targets(shooting)
    return jax.jvp(residual, at, (values_dot, guess_dot, goal_dot))[1], jax.jacfwd(residual)(*at)


def report_dot(
    shooting: Shooting, run: Run, states_dot: jax.Array, values_dot: jax.Array, guess_dot: jax.Array
) -> dict[str, jax.Array]:
    """The tangents of a `Report`'s fields, by name."""
    valid = jnp.where((run.status == Status.CONVERGED) & ~off_slice(shooting, run), 1.0, jnp.nan)
    return {
        "states": valid * states_dot,
        "modes": valid * jax.jvp(to_polar, (run.log.best.modes.values,), (values_dot,))[1],
        "guess_modes": jax.jvp(to_polar, (run.aim.guess,), (guess_dot,))[1],
    }


def _targets(shooting: Shooting) -> Any:
    return [shooting.goal.values, shooting.goal.locks]
