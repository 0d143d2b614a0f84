"""A twelfth-order Runge-Kutta-Nystrom method as a diffrax solver, for sums of forces.

Its 17 stages hold accelerations alone, and one step does the work of about three of DOP853's.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, PyTree

from fddc_jax.dynamics import interface
from fddc_jax.dynamics.force_model import ForceModel, small_turn
from fddc_jax.dynamics.forces.force import Stages
from fddc_jax.dynamics.series import row
from fddc_jax.propagation import nystrom_tableau as tableau
from fddc_jax.propagation.arrays import AtStages, Motion, State, Time
from fddc_jax.propagation.shadows import Shading
from fddc_jax.propagation.terms import (
    SUCCESSFUL,
    Method,
    ModelTerm,
    Stepped,
    VariationalTerm,
    add_change,
    combine,
    run_stages,
    squared_norm,
    state_of,
)
from fddc_jax.runtime.steering import settled

# The estimate is of a tenth-order step, and the step taken is far better. This factor, measured,
# makes a tolerance mean what it means to `Dop853`.
_CAUTION = 1 / 30
_ROUNDING = 1e-14  # an estimate under this counts for less and less


class Nystrom(Method):
    halfway: Bool[Array, ""] | bool  # also give `y` in the middle of the step; this may be traced

    def order(self, terms: ModelTerm) -> int:
        return 12

    def step(
        self,
        terms: Any,
        t0: Time,
        t1: Time,
        y0: PyTree[Array],
        args: None,
        solver_state: State | None,
        made_jump: ArrayLike,
    ) -> Stepped[PyTree[Array]]:
        (model, pressure), size = interface.unshaded(terms.model), terms.contr(t0, t1)
        offsets = jnp.expand_dims(tableau.NODES, range(1, size.ndim + 1)) * size
        bodies = interface.prepare_forces(model, Stages(t0, offsets, settled))

        def acceleration(stage: jax.Array, position: jax.Array) -> jax.Array:
            now = jax.tree.map(lambda rows: row(rows, stage, -offsets.ndim), bodies)
            return interface.acceleration(model, now, position)

        starts = [_from_moon(model, state_of(y0))]
        if isinstance(terms, VariationalTerm):
            starts.append(_held_still(model, y0[1]))
        solve = functools.partial(_rates, size, starts, acceleration)
        if pressure is None:
            rates = solve(None)
        else:
            rates = Shading(pressure, model, jnp.asarray(t0), size).rates(solve, starts)

        def change(halfway: bool) -> PyTree[Array]:
            changes = map(functools.partial(_change, model, size, halfway), starts, rates)
            return jax.tree.unflatten(jax.tree.structure(y0), changes)

        y1, carried = add_change(y0, change(False), solver_state)
        halfway = jax.lax.cond(
            self.halfway, lambda: add_change(y0, change(True), None)[0], lambda: y0
        )
        dense = {"y0": y0, "y1": y1, "halfway": halfway}
        return (
            y1,
            _relative_error(starts[0][1], rates[0]),
            dense,
            carried,
            SUCCESSFUL,
        )


def _rates(
    size: jax.Array,
    starts: list[Motion],
    acceleration: Callable[[Array, Array], Array],
    pushes: list[AtStages] | None,
) -> list[AtStages]:
    """The stages' accelerations, and their tangents if `starts` has those. `pushes` are added."""

    def pushed(which: int, stage: jax.Array, rate: jax.Array) -> jax.Array:
        return rate if pushes is None else rate + row(pushes[which], stage)

    def pull(stage: jax.Array, position: jax.Array) -> jax.Array:
        return pushed(0, stage, acceleration(stage, position))

    if len(starts) == 1:
        return list(_pulls(size, starts[0], lambda stage, at: (pull(stage, at),)))
    pulls, gradients = _pulls(size, starts[0], _with_gradient(pull))

    def tide(stage: jax.Array, moves: jax.Array) -> tuple[Array]:
        return (pushed(1, stage, _times(row(gradients, stage), moves)),)

    return [pulls, *_pulls(size, starts[1], tide)]


def _from_moon(model: ForceModel, state: jax.Array) -> jax.Array:
    if interface.is_rotating(model):
        state -= (1 - model.mu) * _unit(0, 6, state.ndim - 1)
    return _held_still(model, state)


def _held_still(model: ForceModel, state: jax.Array) -> jax.Array:
    """Position and velocity, shaped (2, 3, ...), in the axes that the frame has now."""
    pair = state.reshape(2, 3, *state.shape[1:])
    return (
        pair + _unit(1, 2, state.ndim) * _spun(pair[:1]) if interface.is_rotating(model) else pair
    )


def _pulls(
    size: jax.Array, start: jax.Array, pull: Callable[[Array, Array], tuple[Array, ...]]
) -> tuple[AtStages, ...]:
    """`pull(stage, position)` at every stage: the acceleration, and whatever it returns beside."""
    position, velocity = start

    def stage_position(
        node: float, weights: Sequence[float], so_far: tuple[AtStages, ...]
    ) -> jax.Array:
        if not weights:
            return position
        # The newest pull comes in last, so that the rest need not wait for it.
        early = position + size * (node * velocity + size * combine(weights[:-1], so_far[0]))
        return early + (weights[-1] * size * size) * so_far[0][len(weights) - 1]

    stages = zip(tableau.NODES, tableau.STAGE_WEIGHTS, strict=True)
    return run_stages(
        [functools.partial(stage_position, *stage) for stage in stages],
        pull,
        jax.eval_shape(pull, jnp.array(0), position),
    )


def _with_gradient(
    acceleration: Callable[..., jax.Array],
) -> Callable[[Array, Array], tuple[Array, Array]]:
    """All six columns of a transition matrix then share each stage's gravity gradient."""

    def both(stage: jax.Array, position: jax.Array) -> tuple[Array, Array]:
        pull, linear = jax.linearize(functools.partial(acceleration, stage), position)
        axes = jnp.broadcast_to(np.eye(3)[:, :, None], (3, *position.shape))
        return pull, jax.vmap(linear, 1, 1)(axes)

    return both


def _times(matrix: jax.Array, columns: jax.Array) -> Any:
    return sum(matrix[:, k, None] * columns[k] for k in range(3))


def _change(
    model: ForceModel, size: jax.Array, halfway: bool, start: jax.Array, pulls: jax.Array
) -> jax.Array:
    """Of the state over the step or its first half, in the model's own frame."""
    whole = tableau.POSITION_WEIGHTS, tableau.VELOCITY_WEIGHTS
    part, weights = (0.5, tableau.HALFWAY_WEIGHTS) if halfway else (1.0, whole)
    sums = [
        lambda _: size * (part * start[1] + size * combine(weights[0], pulls)),
        lambda _: size * combine(weights[1], pulls),
    ]
    change = run_stages(sums, lambda _, total: total, start[0])  # or XLA would sum at every use
    if interface.is_rotating(model):
        cosine_less_one, sine = small_turn(part * size)
        end, rest = start + change, start.ndim - 2
        change += cosine_less_one * (1 - _unit(2, 3, rest)) * end - sine * _spun(end)
        change -= _unit(1, 2, rest + 1) * _spun(change[:1])
    return change.reshape(6, *change.shape[2:])


def _spun(vectors: jax.Array) -> jax.Array:
    """The z axis crossed with vectors that lie along axis 1."""
    rest = vectors.ndim - 2
    return _unit(1, 3, rest) * vectors[:, :1] - _unit(0, 3, rest) * vectors[:, 1:2]


def _unit(number: int, length: int, trailing: int) -> np.ndarray:
    """Sums of unit vectors compile to vector instructions, which stacked components do not."""
    return np.eye(length)[number].reshape(length, *[1] * trailing)


def _relative_error(velocity: jax.Array, pulls: jax.Array) -> jax.Array:
    whole = squared_norm(velocity) + squared_norm(pulls[0]) + 1e-6
    square = squared_norm(combine(tableau.ERROR_WEIGHTS, pulls))
    # Rounding must not pass for truncation, since shorter steps would not cure it. The tides are
    # differences of terms of about one.
    trusted = square / (square + _ROUNDING**2 * (whole + 1))
    return _CAUTION * trusted * jnp.sqrt(square / whole)
