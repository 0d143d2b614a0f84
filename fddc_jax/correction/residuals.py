"""From measured modes and their targets to the rows that the solver drives to zero."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from fddc_jax.correction.modes import AMPLITUDE, CAP, FREQUENCY, PHASE, Goal


class Form(NamedTuple):
    """How each mode enters the residual.

    A mode that is a rotation is written as (frequency, A, theta). A small oscillation is written
    as (frequency, A cos theta, A sin theta), which is smooth, and linear in the state, through
    zero amplitude.
    """

    polar: jax.Array
    active: jax.Array  # (modes, 3): the rows that are solved for
    capped: jax.Array


def choose_form(
    goal: Goal, rotation: jax.Array, absent: jax.Array, capped: jax.Array, hold: bool
) -> Form:
    """With `hold`, a small oscillation keeps whichever of its size and phase is not targeted.

    Left free, it would move along a line, which may never reach the circle or the ray asked for.
    """
    frequency, amplitude, phase = goal.given[:, :CAP].T
    sized = amplitude | capped
    whole = (phase & sized) | (hold & (sized | (phase & ~frequency)))
    pair = goal.removes | (absent & amplitude) | (whole & ~rotation)
    polar = ~pair & (frequency | sized | phase)
    return Form(polar, jnp.stack([frequency, pair | sized, pair | phase], 1), capped)


def to_polar(values: jax.Array) -> jax.Array:
    """(frequency, A, theta), with a zero derivative instead of NaN at zero amplitude."""
    frequency, cosine, sine = jnp.moveaxis(values, -1, 0)
    vanished = (cosine == 0) & (sine == 0)
    cosine = jnp.where(vanished, 1.0, cosine)
    amplitude = jnp.where(vanished, 0.0, jnp.sqrt(cosine**2 + sine**2))
    return jnp.stack([frequency, amplitude, jnp.arctan2(sine, cosine)], -1)


def coordinates(form: Form, values: jax.Array) -> jax.Array:
    return jnp.where(form.polar[:, None], to_polar(values), values)


def in_coordinates(form: Form, values: jax.Array, jacobian: jax.Array) -> jax.Array:
    """Turn the Jacobian of the values into that of the coordinates."""

    def column(change: jax.Array) -> jax.Array:
        return jax.jvp(lambda at: coordinates(form, at), (values,), (change,))[1]

    return jax.vmap(column, -1, -1)(jacobian)


def difference(form: Form, first: jax.Array, second: jax.Array) -> jax.Array:
    """Of two sets of coordinates, with angles taken the short way round."""
    change = first - second
    return jnp.where(form.polar[:, None] & (jnp.arange(3) == PHASE), wrap(change), change)


def aim(goal: Goal, form: Form, guess: jax.Array, tolerance: jax.Array) -> jax.Array:
    """The targets as coordinates. `guess` holds the guess's measured values."""
    _, free_amplitude, free_phase = to_polar(guess).T
    # Just under the cap, so that an answer within tolerance does not exceed it.
    under_cap = jnp.maximum(goal.values[:, CAP] - 2 * tolerance, goal.values[:, CAP] / 2)
    amplitude = jnp.where(
        goal.given[:, AMPLITUDE],
        goal.values[:, AMPLITUDE],
        jnp.where(form.capped, under_cap, free_amplitude),
    )
    frequency = goal.values[:, FREQUENCY]
    phase = jnp.where(goal.given[:, PHASE], goal.values[:, PHASE], free_phase)
    pair = jnp.stack([frequency, amplitude * jnp.cos(phase), amplitude * jnp.sin(phase)], 1)
    return jnp.where(form.polar[:, None], jnp.stack([frequency, amplitude, phase], 1), pair)


def rows(form: Form, values: jax.Array, targets: jax.Array) -> jax.Array:
    return jnp.where(form.active, difference(form, coordinates(form, values), targets), 0.0)


def misses(goal: Goal, form: Form, values: jax.Array, targets: jax.Array) -> jax.Array:
    """How far frequency, amplitude and phase are from what the designer asked for."""
    sizes = jnp.where(form.polar, targets[:, AMPLITUDE], jnp.hypot(*targets[:, 1:].T))
    miss = to_polar(values) - goal.values[:, :CAP].at[:, AMPLITUDE].set(sizes)
    miss = miss.at[:, PHASE].set(wrap(miss[:, PHASE]))
    asked = goal.given[:, :CAP].at[:, AMPLITUDE].set(goal.given[:, AMPLITUDE] | form.capped)
    return jnp.where(asked, miss, 0.0)


def wrap(angle: jax.Array) -> jax.Array:
    return angle - 2 * jnp.pi * jnp.round(angle / (2 * jnp.pi))
