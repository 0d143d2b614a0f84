"""The joint measure: each mode is fitted together with lines whose frequencies are known.

It is least squares under the window, whose normal equations say that the residual's transform
vanishes at every line. With no neighbours it is L-NAFF. Frequencies are in bins.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from fddc_jax.spectrum.implicit import follow
from fddc_jax.spectrum.response import response, turn
from fddc_jax.spectrum.sums import Sums
from fddc_jax.spectrum.window import Window

_RIDGE = 1e-13  # keeps the fit finite should two neighbours drift onto one frequency
_LONGEST_STEP = 0.25  # bins
_LAST_STEP = 1e-7  # Newton's error after such a step is its square
_MOST_STEPS = 12


class Neighbours(NamedTuple):
    """A row for each mode. A neighbour lies at `multiples @ frequencies + offset`."""

    multiples: Float[Array, "modes slots modes"]
    offset: Float[Array, "modes slots"]
    present: Bool[Array, "modes slots"]
    fitted: Bool[Array, " modes"]  # the mode's own frequency is fitted, not held


_Inputs: TypeAlias = tuple[tuple[Array, ...], Array, Array]  # sums, held frequencies and offsets
_Fixed: TypeAlias = tuple[Window, Neighbours]


def joint(signals: Array, window: Window, frequencies: Array, neighbours: Neighbours) -> Array:
    """Rows of (frequency, A cos theta, A sin theta) at the first sample; a signal for each mode.

    A fitted frequency starts from its entry of `frequencies`, which must be within about half a
    bin. The result is differentiable, to any order, in the signals and the held frequencies.
    """
    sums = jax.vmap(lambda signal: Sums.of(signal, window)[1:])(signals)
    inputs, fixed = (sums, frequencies, neighbours.offset), (window, neighbours)
    solved = _solve(*jax.lax.stop_gradient((inputs, fixed)))
    frequency, phasors = _split(follow(_linearization, solved, inputs, fixed))
    return jnp.column_stack([frequency, turn(phasors[:, 0], -frequency)])


def _split(unknowns: Array) -> tuple[Array, Array]:
    """A mode's row is its frequency, then the mid-span phasors of itself and its neighbours."""
    return unknowns[:, 0], unknowns[:, 1:].reshape(len(unknowns), -1, 2)


def _places(unknowns: Array, offset: Array, neighbours: Neighbours) -> Array:
    """The frequency of each mode, followed by those of its neighbours."""
    frequency = unknowns[:, 0]
    return jnp.column_stack([frequency, jnp.sum(neighbours.multiples * frequency, -1) + offset])


def _read(sums: tuple[Array, ...], window: Window, places: Array, orders: int) -> Array:
    """Linear in `sums`: the arrays of a `Sums` for each mode, or their tangents."""
    return jax.vmap(lambda row, at: Sums(window, *row).read(at, orders))(sums, places)


def _conditions(
    unknowns: Array, places: Array, readings: Array, held: Array, fixed: _Fixed
) -> Array:
    """Zero at the solution. `readings` are the transform and its slope at the places."""
    window, neighbours = fixed
    frequency, phasors = _split(unknowns)
    present = jnp.pad(neighbours.present, [(0, 0), (1, 0)], constant_values=True)[..., None]
    shapes = response(window, places[:, :, None], places[:, None, :], 2)
    left = readings - jnp.sum(shapes * (present * phasors)[:, None, :, None], axis=2)
    level = jnp.where(present, left[:, :, 0] - _RIDGE * phasors, phasors)
    ascent = jnp.sum(phasors[:, 0] * left[:, 0, 1], axis=-1)
    placed = jnp.where(neighbours.fitted, ascent, frequency - held)
    return jnp.column_stack([placed, level.reshape(len(level), -1)])


def _expanded(
    unknowns: Array, inputs: _Inputs, fixed: _Fixed
) -> tuple[Callable[..., Array], Array]:
    """The conditions to first order about here, with no sum over the samples inside them."""
    (sums, held, offset), (window, neighbours) = inputs, fixed
    places = _places(unknowns, offset, neighbours)
    readings = _read(sums, window, places, 3)

    def conditions(unknowns: Array, held: Array = held, offset: Array = offset) -> Array:
        moved = _places(unknowns, offset, neighbours)
        there = readings[:, :, :2] + readings[:, :, 1:] * (moved - places)[..., None, None]
        return _conditions(unknowns, moved, there, held, fixed).ravel()

    return conditions, places


def _solve(inputs: _Inputs, fixed: _Fixed) -> Array:
    """Newton's method. Its first step holds every frequency, and so finds the phasors."""
    window, neighbours = fixed

    def advance(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        unknowns, _, count = state
        rule = neighbours._replace(fitted=neighbours.fitted & (count > 0))
        conditions = _expanded(unknowns, inputs, (window, rule))[0]
        jacobian, values = jax.jacfwd(lambda at: (conditions(at),) * 2, has_aux=True)(unknowns)
        step = jnp.linalg.solve(jacobian.reshape(values.size, -1), values).reshape(unknowns.shape)
        length = jnp.max(jnp.abs(step[:, 0]))
        unknowns -= step * _LONGEST_STEP / jnp.maximum(length, _LONGEST_STEP)
        return (
            unknowns,
            jnp.where(count > 0, length > _LAST_STEP, neighbours.fitted.any()),
            count + 1,
        )

    start = jnp.pad(inputs[1][:, None], [(0, 0), (0, 2 * neighbours.offset.shape[1] + 2)])
    first = start, jnp.array(True), jnp.array(0)
    unknowns, moving, _ = jax.lax.while_loop(lambda s: s[1] & (s[2] < _MOST_STEPS), advance, first)
    return jnp.where(moving, jnp.nan, unknowns)


def _linearization(
    unknowns: Array, inputs: _Inputs, change: _Inputs, fixed: _Fixed
) -> tuple[Array, Array]:
    window, neighbours = fixed
    conditions, places = _expanded(unknowns, inputs, fixed)
    jacobian, to_held, to_offset = jax.jacfwd(conditions, (0, 1, 2))(unknowns, *inputs[1:])
    moved = _read(change[0], window, places, 2)
    present = jnp.pad(neighbours.present, [(0, 0), (1, 0)], constant_values=True)[..., None]
    ascent = neighbours.fitted * jnp.sum(_split(unknowns)[1][:, 0] * moved[:, 0, 1], axis=-1)
    push = jnp.column_stack([ascent, (present * moved[:, :, 0]).reshape(len(moved), -1)]).ravel()
    push += to_held @ change[1] + jnp.tensordot(to_offset, change[2])
    return jnp.linalg.inv(jacobian.reshape(unknowns.size, -1)), push
