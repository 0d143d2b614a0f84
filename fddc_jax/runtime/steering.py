"""Identities that steer XLA's CPU compiler. They change speed, never values."""

from typing import TypeVar

import jax
import jax.numpy as jnp

T = TypeVar("T")


def rarely(condition: jax.Array, changed: T, usual: T) -> T:
    """`where`, as a branch: the CPU guesses it, and goes on without waiting for the condition.

    It is a loop of at most one turn, because XLA would turn a `cond` back into `where`.
    """
    return jax.lax.while_loop(
        lambda carry: carry[0], lambda _: (jnp.array(False), changed), (condition, usual)
    )[1]


def settled(array: jax.Array) -> jax.Array:
    """The same array, computed once. XLA would otherwise compute it again inside each use.

    It fuses through `optimization_barrier`, but not through a loop that it cannot see is idle.
    """

    def keep(carry: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        return jnp.array(False), jnp.where(jnp.isnan(carry[1]), jnp.nan, carry[1])

    return jax.lax.while_loop(lambda carry: carry[0], keep, (jnp.isnan(array.ravel()[0]), array))[1]


def computed_once(flags: jax.Array) -> jax.Array:
    """`settled`, for an array of booleans."""
    return rarely(jnp.any(flags), flags, jnp.zeros_like(flags))
