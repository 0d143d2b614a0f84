"""L-NAFF for one peak: climb to the maximum of the residual's transform."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from fddc_jax.spectrum.conditions import INVISIBLE, Rules
from fddc_jax.spectrum.transform import entries_near, interpolate, response

# Within this many bins of zero or Nyquist, a peak's mirror image would move the plain maximum by
# more than 1e-6 bins. There the power of the best-fitting sinusoid is maximised instead.
EDGE_BINS = 12

_CLOSEST_TO_EDGE = 0.1
_SEARCH_RADIUS = 3.0
_LONGEST_STEP = 0.5
_LAST_STEP = 1e-7  # Newton's error after such a step is its square
_MOST_STEPS = 50


def refine(
    table: Array, unknowns: Array, slot: Array, start: Array, distinct: Array
) -> tuple[Array, Rules]:
    """The unknowns and rule of the peak near `start`, which will go in an empty slot.

    Under one bin from an edge a small bump implies a large sinusoid, so only a peak that is
    `distinct` from noise may go there.
    """
    samples = table.size - 1
    nyquist = samples / 2
    own = jnp.arange(len(unknowns)) == slot
    near_edge = jnp.minimum(start, nyquist - start) < EDGE_BINS

    def fit(frequency: Array) -> tuple[Array, Array]:
        shapes = response(frequency, jnp.where(own, frequency, unknowns[:, 0]), samples)
        value = interpolate(entries_near(table, frequency), frequency)
        value, shape = value - jnp.sum(shapes * unknowns[:, 1:], axis=0), shapes[slot]
        phasor = value / jnp.where(shape < INVISIBLE, jnp.inf, shape)
        return jnp.log(jnp.sum(value * jnp.where(near_edge, phasor, value))), phasor

    margin = jnp.where(distinct, _CLOSEST_TO_EDGE, 1.0)
    low = jnp.maximum(start - _SEARCH_RADIUS, margin)
    high = jnp.minimum(start + _SEARCH_RADIUS, nyquist - margin)
    frequency = _climb(lambda at: fit(at)[0], jnp.minimum(start, high - 0.4), low, high)

    candidates = jnp.stack([frequency, low, high, nyquist])
    powers, phasors = jax.vmap(fit)(candidates)
    at_low, at_high = jnp.abs(candidates[1:3] - frequency) < 10 * _LAST_STEP
    at_nyquist = at_high & (high == nyquist - margin) & (powers[3] >= powers[2])
    choice = at_low + 2 * at_high + at_nyquist
    yes, no = jnp.array(True), jnp.array(False)
    rule = Rules(yes, near_edge, choice > 0, no, jnp.zeros(2, int), jnp.zeros((), int))
    return jnp.concatenate([candidates[choice][None], phasors[choice]]), rule


def _climb(height: Callable[[Array], Array], start: Array, low: Array, high: Array) -> Array:
    """Newton's method for a maximum, bisecting when a step would leave the bracket."""
    one = (jnp.ones(()),)

    def slope_at(at: Array) -> Array:
        return jax.jvp(height, (at,), one)[1]

    def advance(state: tuple[Array, ...]) -> tuple[Array, ...]:
        at, low, high, _, count = state
        slope, curvature = jax.jvp(slope_at, (at,), one)
        low, high = jnp.where(slope > 0, at, low), jnp.where(slope > 0, high, at)
        step = jnp.where(curvature < 0, -slope / curvature, jnp.sign(slope))
        new = at + jnp.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
        new = jnp.where((low <= new) & (new <= high), new, (low + high) / 2)
        return new, low, high, jnp.abs(new - at), count + 1

    def moving(state: tuple[Array, ...]) -> Array:
        return (state[3] > _LAST_STEP) & (state[4] < _MOST_STEPS)

    first: tuple[Array, ...] = (start, low, high, one[0], jnp.array(0))
    return jax.lax.while_loop(moving, advance, first)[0]
