"""The three conditions that define each refined peak, and the derivatives that they imply."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from fddc_jax.spectrum.transform import interpolate, response

# At the Nyquist frequency either the cosine or the sine vanishes at every sample.
INVISIBLE = 1e-9


class Rules(NamedTuple):
    """Which conditions hold for each peak. With none of the switches on, they are L-NAFF's."""

    found: Array
    near_edge: Array  # its own mirror image and the mean are allowed for
    pinned: Array  # no maximum was in reach, so the frequency is held
    collocated: Array  # GMS-C, with the next two fields
    bins: Array  # the peak's bin and its neighbour
    row: Array  # at the neighbour: 0 for the cosine row, 1 for the sine row


def empty_slots(capacity: int) -> tuple[Array, Rules]:
    """Unknowns, a row (frequency, mid-span phasor) for each peak, and their rules."""
    off, zeros = jnp.zeros(capacity, bool), jnp.zeros(capacity, int)
    return jnp.zeros((capacity, 3)), Rules(off, off, off, off, jnp.stack([zeros] * 2, 1), zeros)


def residual(table: Array, unknowns: Array, subtract: Array, at: Array) -> Array:
    """The transform at one frequency of the signal less the chosen peaks."""
    shapes = response(at, unknowns[:, 0], table.size - 1)
    return interpolate(table, at) - jnp.sum(shapes * unknowns[:, 1:].T * subtract, axis=1)


def subtracted(rules: Rules) -> Array:
    """Row j marks the peaks that are taken out of the signal when peak j is measured."""
    slots = jnp.arange(rules.found.size)
    together = rules.collocated & rules.collocated[:, None] & (slots != slots[:, None])
    return rules.found & ((slots < slots[:, None]) | together)


def _of_one_peak(
    method: str, table: Array, own: Array, others: Array, subtract: Array, rule: Rules
) -> Array:
    frequency, phasor = own[0], own[1:]

    def read(at: Array) -> tuple[Array, Array]:
        return residual(table, others, subtract, at), response(at, frequency, table.size - 1)

    probe = jnp.where(rule.collocated, rule.bins[0], frequency)
    (value, shape), (slope, shape_slope) = jax.jvp(read, (probe,), (jnp.ones(()),))
    at_maximum = jnp.where(rule.near_edge, phasor * (slope - phasor * shape_slope), value * slope)
    size = jax.lax.stop_gradient(jnp.sum(jnp.abs(phasor)))
    first = jnp.sum(at_maximum) / jnp.where(size > 0, size, 1)
    first = jnp.where(rule.pinned, frequency - jax.lax.stop_gradient(frequency), first)
    if method == "collocation":
        beside, beside_shape = read(rule.bins[1].astype(float))
        mismatch = phasor * beside_shape - beside
        first = jnp.where(rule.collocated, jnp.where(rule.row, mismatch[1], mismatch[0]), first)
    invisible = rule.pinned & (jnp.abs(shape) < INVISIBLE)
    matched = jnp.where(invisible, phasor, phasor * shape - value)
    return jnp.where(rule.found, jnp.concatenate([first[None], matched]), own)


def conditions(method: str, table: Array, unknowns: Array, rules: Rules) -> Array:
    """Three numbers a peak, all zero at the solution."""
    each = jax.vmap(partial(_of_one_peak, method, table), (0, None, 0, 0))
    return each(unknowns, unknowns, subtracted(rules), rules)


def linearize(method: str, table: Array, unknowns: Array, rules: Rules) -> tuple[Array, Array]:
    """The conditions, and their square Jacobian with respect to all the unknowns."""

    def rows(own: Array, subtract: Array, rule: Rules) -> tuple[Array, Array, Array]:
        of_peak = partial(_of_one_peak, method, table, subtract=subtract, rule=rule)
        value, pull_back = jax.vjp(of_peak, own, unknowns)
        return value, *jax.vmap(pull_back)(jnp.eye(3))

    values, to_own, to_others = jax.vmap(rows)(unknowns, subtracted(rules), rules)
    jacobian = to_others + to_own[:, :, None, :] * jnp.eye(len(unknowns))[:, None, :, None]
    return values, jacobian.reshape(unknowns.size, unknowns.size)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def as_function_of_signal(method: str, table: Array, unknowns: Array, rules: Rules) -> Array:
    """Solved unknowns, which now follow the table by the implicit function theorem."""
    return unknowns


@as_function_of_signal.defjvp
def _implicit_tangent(method: str, primals: Any, tangents: Any) -> tuple[Array, Array]:
    table, _, rules = primals
    unknowns = as_function_of_signal(method, *primals)  # keeps higher derivatives right
    _, jacobian = linearize(method, table, unknowns, rules)
    of_table = partial(conditions, method, unknowns=unknowns, rules=rules)
    _, push = jax.jvp(of_table, (table,), (tangents[0],))
    return unknowns, -jnp.linalg.solve(jacobian, push.ravel()).reshape(unknowns.shape)
