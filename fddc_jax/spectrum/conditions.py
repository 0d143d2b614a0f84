"""The three conditions that define each refined peak, and the derivatives that they imply."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from fddc_jax.spectrum.elimination import invert
from fddc_jax.spectrum.transform import entries_near, interpolate, response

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


def subtracted(rules: Rules) -> Array:
    """Row j marks the peaks that are taken out of the signal when peak j is measured."""
    slots = jnp.arange(rules.found.size)
    together = rules.collocated & rules.collocated[:, None] & (slots != slots[:, None])
    return rules.found & ((slots < slots[:, None]) | together)


def _probes(method: str, frequency: Array, rules: Rules) -> Array:
    """Where a peak's conditions read the transform, on a new last axis."""
    if method == "naff":
        return frequency[..., None]
    return jnp.where(rules.collocated[..., None], rules.bins, frequency[..., None])


def _conditions(
    method: str,
    samples: int,
    unknowns: Array,
    entries: Array,
    slot: Array,
    subtract: Array,
    rule: Rules,
) -> Array:
    """Three numbers for the peak in one slot, all zero at the solution."""
    frequency, phasor = unknowns[slot, 0], unknowns[slot, 1:]

    def read(at: Array) -> tuple[Array, Array]:
        shapes = response(at[:, None], unknowns[:, 0], samples)
        others = jnp.sum(shapes * (unknowns[:, 1:] * subtract[:, None]), axis=1)
        return interpolate(entries, at) - others, shapes[:, slot]

    at = _probes(method, frequency, rule)
    (value, shape), (slope, shape_slope) = jax.jvp(read, (at,), (jnp.ones_like(at),))
    mismatch = phasor * shape - value
    ascent = jnp.where(rule.near_edge, phasor * (slope - phasor * shape_slope), value * slope)
    third = jnp.sum(ascent[0]) / jax.lax.stop_gradient(jnp.sum(jnp.abs(phasor)))
    third = jnp.where(rule.pinned, frequency - jax.lax.stop_gradient(frequency), third)
    if method == "collocation":
        third = jnp.where(rule.collocated, mismatch[1, rule.row], third)
    invisible = rule.pinned & (jnp.abs(shape[0]) < INVISIBLE)
    return jnp.append(jnp.where(invisible, phasor, mismatch[0]), third)


def _entries(method: str, table: Array, unknowns: Array, rules: Rules) -> Array:
    """All that the conditions read of the signal. It is linear in the table."""
    return entries_near(table, _probes(method, jax.lax.stop_gradient(unknowns[:, 0]), rules))


def linearize(
    method: str, table: Array, unknowns: Array, rules: Rules
) -> tuple[Array, Array, Array]:
    """The conditions, the inverse of their Jacobian, and their partials to the table's entries."""

    def rows(slot: Array, entries: Array, subtract: Array, rule: Rules) -> tuple[Array, ...]:
        of_peak = partial(
            _conditions, method, table.size - 1, slot=slot, subtract=subtract, rule=rule
        )
        values, pull_back = jax.vjp(of_peak, unknowns, entries)
        return values, *jax.vmap(pull_back)(jnp.eye(3))

    def no_rows(slot: Array, entries: Array, *_: Any) -> tuple[Array, ...]:
        return jnp.zeros(3), jnp.zeros((3, *unknowns.shape)), jnp.zeros((3, *entries.shape))

    # A loop, not a vmap: empty slots then cost nothing, and it compiles in half the time.
    entries = _entries(method, table, unknowns, rules)
    values, to_unknowns, to_entries = jax.lax.map(
        lambda peak: jax.lax.cond(peak[-1].found, rows, no_rows, *peak),
        (jnp.arange(len(unknowns)), entries, subtracted(rules), rules),
    )
    jacobian = to_unknowns.reshape(unknowns.size, -1) + jnp.diag(jnp.repeat(~rules.found, 3))
    return values.ravel(), invert(jacobian, jnp.sum(rules.found)), to_entries


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def as_function_of_signal(method: str, table: Array, unknowns: Array, rules: Rules) -> Array:
    """Solved unknowns, which now follow the table by the implicit function theorem."""
    return unknowns


@as_function_of_signal.defjvp
def _implicit_tangent(method: str, primals: Any, tangents: Any) -> tuple[Array, Array]:
    table, _, rules = primals
    unknowns = as_function_of_signal(method, *primals)  # keeps higher derivatives right
    _, inverse, to_entries = linearize(method, table, unknowns, rules)
    moved = _entries(method, tangents[0], unknowns, rules)
    push = jnp.sum(to_entries * moved[:, None], axis=(2, 3, 4))
    return unknowns, -(inverse @ push.ravel()).reshape(unknowns.shape)
