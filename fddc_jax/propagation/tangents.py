"""The derivative of a finished flight.

A flight is serial, but its derivative is not: once the samples are known, the transition matrices
can be integrated from many samples side by side. The tangent is then a linear recurrence through
those matrices, which JAX can transpose cheaply for reverse mode.

Each matrix starts at an even sample. An odd one may have been read from the middle of a step, and
over twenty years its small error would grow to spoil the phases' derivatives.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, ArrayLike, Float, PyTree

from fddc_jax.dynamics.model import Model
from fddc_jax.errors import InputError
from fddc_jax.propagation.arrays import Y
from fddc_jax.propagation.crossing import cross_sample, sample_times
from fddc_jax.propagation.lanes import in_blocks
from fddc_jax.propagation.stepping import Flight
from fddc_jax.propagation.terms import ModelTerm, VariationalTerm

T = TypeVar("T")
Parameters: TypeAlias = tuple[Model, *tuple[ArrayLike, ...]]
Bounds: TypeAlias = Float[Array, "segments 2"]  # sample numbers

Pushes: TypeAlias = Float[Array, "*segments pairs 2 6"]  # see `push_along`

_MAX_PARAMETERS = 256
_MATRIX_LANES = 16  # a matrix is seven states' worth, and more lanes would leave the cache


class Crossings(eqx.Module):
    """The transition matrices from each even sample to the next two."""

    transitions: jax.Array  # (pairs, 2, 6, 6), in any order
    places: jax.Array  # (segments, pairs): where each pair is among them
    length: int = eqx.field(static=True)

    @classmethod
    def of(cls, parameters: tuple, flight: Flight, bounds: Bounds) -> "Crossings":
        """`parameters` are the model, the samples' interval and, if it is not zero, their start."""
        return cls.join([cls.share(parameters, flight, bounds, 0, 1)])

    @classmethod
    def share(
        cls, parameters: Parameters, flight: Flight, bounds: Bounds, number: ArrayLike, shares: int
    ) -> "Crossings":
        """One of so many equal shares of the work. Only `join` can use it."""
        steps = _steps_by_pair(flight)
        order = _by_cost(steps.sum(axis=-1).ravel())
        dealt = jnp.pad(order, (0, -order.size % shares), "edge").reshape(-1, shares)
        transitions = in_blocks(
            lambda some: _transitions(parameters, *_pairs(flight, steps, bounds, some)),
            (dealt[:, number],),
            _MATRIX_LANES,
        )
        turn, share = jnp.divmod(jnp.arange(order.size), shares)
        places = jnp.zeros_like(order).at[order].set(share * len(dealt) + turn, unique_indices=True)
        return cls(transitions, places.reshape(steps.shape[:2]), flight.steps.shape[1])

    @classmethod
    def join(cls, shares: Sequence["Crossings"]) -> "Crossings":
        transitions = jnp.concatenate([share.transitions for share in shares])
        return cls(transitions, shares[0].places, shares[0].length)

    def carry(self, states_dot: jax.Array, pushes: Pushes | None = None) -> jax.Array:
        """How all the samples move with each segment's first state."""
        return jax.lax.map(
            lambda segment: _chain(self.transitions, *segment), (states_dot, self.places, pushes)
        )[:, : self.length + 1]

    def project(self, gradients: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Carry gradients by the samples, (segments, length, ..., 6), back to each first state.

        Also gives the transition matrix of each whole segment.
        """

        def advance(so_far: jax.Array, pair: tuple[Array, Array]) -> tuple[Array, Array]:
            place, (even, odd) = pair
            middle, end = _times(self.transitions[place], so_far)
            return end, jnp.stack([_times(even, so_far), _times(odd, middle)])

        segments, length, *rest = gradients.shape
        padding = [(0, 0), (0, length % 2), *[(0, 0)] * len(rest)]
        pairs = jnp.pad(gradients, padding).reshape(segments, self.places.shape[1], 2, *rest)
        whole, carried = jax.lax.map(
            lambda segment: jax.lax.scan(advance, jnp.eye(6), segment), (self.places, pairs)
        )
        return carried.reshape(segments, length + length % 2, *rest)[:, :length], whole

    def over_segments(self) -> jax.Array:
        """The transition matrix of each whole segment."""

        def advance(so_far: jax.Array, place: jax.Array) -> tuple[Array, None]:
            return self.transitions[place, 1] @ so_far, None

        return jax.lax.map(lambda places: jax.lax.scan(advance, jnp.eye(6), places)[0], self.places)


def _steps_by_pair(flight: Flight) -> jax.Array:
    """Shaped (segments, pairs, 2). A sample added to make up the last pair takes no time."""
    segments, length = flight.steps.shape
    steps = jnp.pad(flight.steps, [(0, 0), (0, length % 2)], constant_values=1)
    return steps.reshape(segments, -1, 2)


def _by_cost(steps: jax.Array) -> jax.Array:
    """Order the crossings so that lanes side by side take as many steps as one another."""
    numbers = jnp.arange(steps.size)
    return jax.lax.cond(
        jnp.max(steps) * jnp.sum(steps > 0) > 1.2 * jnp.sum(steps),
        lambda: jnp.sort(steps.astype(int) * steps.size + numbers, stable=False) % steps.size,
        lambda: numbers,
    )


def _pairs(
    flight: Flight, steps: jax.Array, bounds: jax.Array, which: jax.Array
) -> tuple[Array, Array, Array, Array]:
    """The first state, the place in time and the step counts of some pairs."""
    segment, pair = jnp.divmod(which, steps.shape[1])
    return flight.states[segment, 2 * pair], bounds[segment], 2 * pair, steps[segment, pair]


def _cross(term: ModelTerm, clock: list, y: Y, bounds: Bounds, number: Array, steps: Array) -> Y:
    """`y` at the next two samples, in the steps that the flight took."""
    (first, last), (interval, *start) = bounds.T, clock
    origin = sum(start, first * interval)

    def onward(y: Y, leg: tuple[Array, Array]) -> tuple[Y, Y]:
        offset, count = leg
        spans_two = (offset == 0) & (steps[:, 1] == 0)
        here = number + offset
        start, stop = sample_times(origin, interval, last - first, here, here + 1 + spans_two)
        crossing = cross_sample(term, start, stop, count, y, None, jnp.any(spans_two))
        sample = jax.tree.map(functools.partial(jnp.where, spans_two), crossing.halfway, crossing.y)
        return crossing.y, sample

    return jax.lax.scan(onward, y, (jnp.arange(2), steps.T))[1]


def _transitions(parameters: Parameters, states: jax.Array, *when: jax.Array) -> jax.Array:
    model, *clock = parameters
    identity = jnp.broadcast_to(jnp.eye(6)[:, :, None], (6, 6, len(states)))
    _, transitions = _cross(VariationalTerm(model), clock, (states.T, identity), *when)
    return jnp.moveaxis(transitions, -1, 0)


def parameter_pushes(
    parameters: Parameters, parameters_dot: PyTree[Array | None], flight: Flight, bounds: Bounds
) -> jax.Array:
    """`push_along`, in a form that reverse mode can transpose."""
    change, unravel = ravel_pytree(parameters_dot)
    check_parameter_count(change.size)
    partials = jax.lax.map(
        lambda unit: push_along(parameters, unravel(unit), flight, bounds), jnp.eye(change.size)
    )
    return jnp.tensordot(change, partials, 1)


def push_along(
    parameters: Parameters, direction: PyTree[Array | None], flight: Flight, bounds: Bounds
) -> jax.Array:
    """How each pair of samples moves with the parameters, when the one before them is held."""

    def pushes(states: jax.Array, *when: jax.Array) -> jax.Array:
        def ends(parameters: Parameters) -> jax.Array:
            model, *clock = parameters
            return _cross(ModelTerm(model), clock, states.T, *when)

        return jnp.moveaxis(along(ends, parameters, direction), -1, 0)

    steps = _steps_by_pair(flight)
    rows = _pairs(flight, steps, bounds, jnp.arange(steps.size // 2))
    return in_blocks(pushes, rows).reshape(*steps.shape, 6)


def along(function: Callable[[T], jax.Array], point: T, direction: T) -> jax.Array:
    """A directional derivative. Where `direction` holds None, no tangent is traced at all."""
    moving, fixed = split_moving(point, direction)
    moving = jax.tree.map(lambda leaf: jnp.asarray(leaf, float), moving)
    return jax.jvp(lambda at: function(eqx.combine(at, fixed)), (moving,), (direction,))[1]


def split_moving(point: T, direction: T) -> tuple[T, T]:
    """The leaves that have a tangent, and the others."""
    is_moving = jax.tree.map(lambda dot: dot is not None, direction, is_leaf=lambda x: x is None)
    return eqx.partition(point, is_moving)


def check_parameter_count(count: int) -> None:
    if count > _MAX_PARAMETERS:
        raise InputError(
            f"Cannot differentiate by {count} model parameters; the limit is "
            f"{_MAX_PARAMETERS}. Pick the scalars that you need, such as mu, with equinox.tree_at. "
            "An array counts whole, so vary a large field's low terms in a second, small field."
        )


def _times(rows: jax.Array, matrix: jax.Array) -> Any:
    """Written out, since `@` takes three times as long."""
    return sum(rows[..., k, None] * matrix[k] for k in range(6))


def _chain(
    transitions: jax.Array, first: jax.Array, places: jax.Array, pushes: Pushes | None
) -> jax.Array:
    def advance(tangent: jax.Array, pair: tuple[Array, Array | None]) -> tuple[Array, Array]:
        place, push = pair
        moved = _times(transitions[place], tangent[:, None])[..., 0]
        middle, end = moved if push is None else moved + push
        return end, jnp.stack([tangent, middle])

    # One turn more than there are pairs, to save the last tangent without a copy of the rest.
    padded = jax.tree.map(lambda rows: jnp.concatenate([rows, rows[-1:]]), (places, pushes))
    return jax.lax.scan(advance, first, padded)[1].reshape(-1, 6)
