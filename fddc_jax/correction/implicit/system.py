"""The linearized conditions on an answer, and their solution."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from fddc_jax.correction.constraints.base import Constraint, all_rows
from fddc_jax.correction.control import fetched
from fddc_jax.correction.mode_basis import ModeBasis
from fddc_jax.correction.modes import TargetSet
from fddc_jax.correction.options import Options
from fddc_jax.correction.peak_finder import Measured
from fddc_jax.correction.shooting import Shooting
from fddc_jax.correction.single import RANK_TOLERANCE, unit_rows
from fddc_jax.correction.state import Run
from fddc_jax.runtime.compiled import COLD, compiled

_DOUBT = 1e-3  # of a derivative: how far the rough differences may take it from the fine ones
_ROUNDING = 1e-12  # of a state


class RowPartials(NamedTuple):
    """Of the rows that are solved for. The others hold zeros."""

    by_values: Array  # (rows, modes, 3)
    by_guess_values: Array
    by_targets: Array  # (rows, the target set's values and then its locks)


class OptimalitySystem(NamedTuple):
    """Last axes run over the unknowns and then the parameters.

    `values` and `conditions` have a first axis, for the fine differences and the rough ones.
    """

    states: Array  # (patchpoints, 6, columns)
    values: Array  # (2, modes, 3, columns)
    guess_values: Array  # (modes, 3, columns)
    conditions: Array  # (2, unknowns, columns): those that choose among the solutions
    steps: Array  # (columns,): a change that is small but no rounding


class Derivative(NamedTuple):
    """Last axes run over the parameters, then the targets, then the coordinates of `guess`."""

    states: Array
    values: Array
    guess_values: Array  # by the parameters alone
    guess: Array  # (a chain's unknowns, coordinates): the part of its guess's change that matters


def row_partials(shooting: Shooting, run: Run) -> RowPartials:
    problem = (
        shooting.constraints,
        run.log.best.modes,
        shooting.target_set,
        run.mode_basis,
        shooting.options,
    )
    return fetched(_row_partials(*problem, run.attempt.active(run.iterate.rows)))


@compiled(compiler_options=COLD)
def _row_partials(
    constraints: tuple[Constraint, ...],
    modes: Measured,
    target_set: TargetSet,
    mode_basis: ModeBasis,
    options: Options,
    active: Array,
) -> RowPartials:
    def residual(values: Array, guess: Array, targets: Array, locks: Array) -> Array:
        orbit, wanted = (
            modes._replace(values=values),
            target_set._replace(values=targets, locks=locks),
        )
        rows = all_rows(constraints, orbit, wanted, mode_basis._replace(guess=guess), options)
        return jnp.where(active, rows.residual, 0)

    at = modes.values, mode_basis.guess, target_set.values, target_set.locks
    by_values, by_guess, *by_targets = jax.jacfwd(residual, (0, 1, 2, 3))(*at)
    flat = [
        by.reshape(len(active), array.size) for by, array in zip(by_targets, at[2:], strict=True)
    ]
    return RowPartials(by_values, by_guess, jnp.hstack(flat))


@compiled(compiler_options=COLD)
def solve(
    system: OptimalitySystem, rows: RowPartials, conditions_by_guess: Array
) -> tuple[Array, Array]:
    """`Derivative.states` and `.values`. They are NaN unless the differences are sure."""
    count, targets = len(conditions_by_guess), rows.by_targets.shape[1]
    more = targets + conditions_by_guess.shape[1]

    def solution(values: Array, conditions: Array) -> tuple[Array, Array]:
        residual = jnp.tensordot(rows.by_values, values)
        residual += jnp.tensordot(rows.by_guess_values, system.guess_values)
        residual = jnp.pad(jnp.hstack([residual, rows.by_targets]), [(0, 0), (0, more - targets)])
        chosen = jnp.hstack([conditions, jnp.zeros((count, targets)), conditions_by_guess])
        both = jnp.vstack([residual / unit_rows(residual[:, :count])[1][:, None], chosen])
        unknowns = -jnp.linalg.pinv(both[:, :count], rtol=RANK_TOLERANCE) @ both[:, count:]
        whole = jnp.vstack([unknowns, jnp.eye(len(system.steps) - count, unknowns.shape[1])])
        return system.states @ whole, values @ whole

    (states, rough), (values, _) = jax.vmap(solution)(system.values, system.conditions)
    steps = jnp.append(system.steps[count:], jnp.ones(more))
    error, size = (jnp.max(jnp.abs(rows), axis=(0, 1)) * steps for rows in (rough - states, states))
    sure = jnp.where(jnp.all(error <= _DOUBT * size + _ROUNDING), 1.0, jnp.nan)
    return sure * states, sure * values
