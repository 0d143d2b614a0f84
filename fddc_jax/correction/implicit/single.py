"""The derivative of a single-shooting answer.

Of the states that meet the targets, the one returned lies in the slice through the guess that the
guess's own minimum-norm steps span: unknowns = A^T weights, where A holds the targeted rows of the
Jacobian at the guess. That does not depend on the solver's path, so it has a derivative. The
derivative by the guess or the model includes the turning of the slice.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fddc_jax.correction.chart import UNKNOWNS, chart_tangent
from fddc_jax.correction.control import each, fetched, only_if, xp
from fddc_jax.correction.implicit import curvature, system
from fddc_jax.correction.implicit.parameters import Parameters
from fddc_jax.correction.implicit.partials import find_partials
from fddc_jax.correction.implicit.system import Derivative, OptimalitySystem
from fddc_jax.correction.nearest import null_projector
from fddc_jax.correction.orbit import Orbit, Samples, Settings, evaluate, linearize
from fddc_jax.correction.shooting import Shooting
from fddc_jax.correction.single import RANK_TOLERANCE, unit_rows
from fddc_jax.correction.state import Run
from fddc_jax.runtime.compiled import COLD, compiled


class _Point(NamedTuple):
    """One about which differences are taken."""

    unknowns: Array
    settings: Settings
    steps: Array  # along the unknowns and then the parameters
    defines_slice: Array  # the first Jacobian was taken here


def derivative(shooting: Shooting, run: Run, moving: Parameters) -> Derivative:
    unknowns, active = run.iterate.unknowns, run.attempt.active(run.iterate.rows)
    placed = fetched(shooting.place(unknowns, np.zeros(UNKNOWNS), run.mode_basis))
    partials = find_partials(shooting, placed, run.log.best.settings, moving)
    states = xp.hstack([placed.to_states, _by_parameters(shooting, run, moving)])
    padding = (0, 0), (0, 0), (UNKNOWNS, 0)
    values = partials.values_by_states[:, :, 0] @ states
    values += xp.pad(partials.values_by_parameters, padding)
    ends = partials.transitions @ states + xp.pad(partials.ends_by_parameters, padding)
    magnitudes = xp.pad(moving.magnitudes, padding[-1])
    steps = curvature.step_sizes(shooting, run, states[None], ends, values, magnitudes)

    free, weights = fetched(
        _slice(xp.where(active[:, None], run.iterate.first_jacobian.rows, 0.0), unknowns)
    )
    of_values, of_rows = _differences(shooting, run, moving, steps)
    turning = xp.einsum("r,ercd->ecd", weights, of_rows[0])
    conditions = free @ (xp.eye(UNKNOWNS, len(steps)) - turning)
    values = xp.where(curvature.holds_frequencies(run), of_values[2], values)
    guess_values = of_values[1, 0]
    linear = OptimalitySystem(states[None], values, guess_values, conditions, steps)
    rows = system.row_partials(shooting, run)
    states, values = system.solve(linear, rows, np.zeros((UNKNOWNS, 0)))
    return fetched(Derivative(states, values, guess_values[..., UNKNOWNS:], xp.zeros((6, 0))))


def _by_parameters(shooting: Shooting, run: Run, moving: Parameters) -> Array:
    """The state's derivative, (6, parameters), with the unknowns held."""

    def along(unit: Array) -> Array:
        model, _, guess = moving.unravel(unit)
        problem = shooting.model, shooting.guess, shooting.target_set, run.mode_basis
        return chart_tangent(*problem, run.iterate.unknowns, (model, guess))

    if not moving._replace(step=None).size:
        return xp.zeros((6, moving.size))
    return each(along, xp.eye(moving.size))[:, 0].T


@compiled(compiler_options=COLD)
def _slice(first_jacobian: Array, unknowns: Array) -> tuple[Array, Array]:
    """The projector across the slice, and the weights of the Jacobian's rows in the unknowns."""
    rows, sizes = unit_rows(first_jacobian)
    weights = unknowns @ jnp.linalg.pinv(rows, rtol=RANK_TOLERANCE)
    return null_projector(first_jacobian), weights / sizes


def _differences(
    shooting: Shooting, run: Run, moving: Parameters, steps: Array
) -> tuple[Array, Array]:
    """Of the values and of the rows' Jacobian, at three points.

    Those are the guess as the first Jacobian saw it, the guess as its modes were measured, and the
    answer. The results' first axes are the point and the estimate, and their last is the
    direction.
    """
    origin, of_parameters = xp.zeros(UNKNOWNS), steps * (np.arange(len(steps)) >= UNKNOWNS)
    at_answer = steps * curvature.holds_frequencies(run)
    points = [
        _Point(origin, run.iterate.first_jacobian.settings, of_parameters, xp.array(True)),
        _Point(origin, run.log.guess, of_parameters, xp.array(False)),
        _Point(run.iterate.unknowns, run.log.best.settings, at_answer, xp.array(False)),
    ]
    zeros = xp.zeros(run.mode_basis.guess.shape), xp.zeros(run.iterate.first_jacobian.rows.shape)

    if not (moving.size or shooting.may_measure_jointly):  # then a trace need not hold them
        values, rows = (xp.zeros((len(points), 2, *zero.shape, len(steps))) for zero in zeros)
        return values, rows

    def about(point: _Point) -> tuple[Array, Array]:
        inputs = shooting, run, moving, point

        def along(row: tuple[Array, Array]) -> tuple[Array, Array]:
            return curvature.slopes(_probe, inputs, *row, zeros)

        return each(along, (xp.eye(len(steps)), point.steps))

    stacked = jax.tree.map(lambda *leaves: xp.stack(leaves), *points)
    values, rows = (xp.moveaxis(slopes, 1, -1) for slopes in each(about, stacked))
    return values, rows


def _probe(
    shooting: Shooting, run: Run, moving: Parameters, point: _Point, offset: Array
) -> tuple[Array, Array]:
    problem = moving.moved(shooting, offset[UNKNOWNS:])
    placed = problem.place(point.unknowns, offset[:UNKNOWNS], run.mode_basis)
    orbit, samples = evaluate(problem, placed, point.settings, recentre=True)
    zeros = xp.zeros(run.iterate.first_jacobian.rows.shape)
    rows = only_if(
        bool(moving.size) and point.defines_slice, _rows, (problem, run, orbit, samples), zeros
    )
    return fetched((orbit.modes.values, rows))


def _rows(shooting: Shooting, run: Run, orbit: Orbit, samples: Samples) -> Array:
    rows = fetched(linearize(shooting, run.mode_basis, orbit, samples).rows)
    return xp.where(run.attempt.active(run.iterate.rows)[:, None], rows, 0.0)
