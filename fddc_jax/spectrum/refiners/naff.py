"""L-NAFF: each peak in turn, at the maximum of the residual's transform."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fddc_jax.spectrum.refiners.base import Located, Refiner, Rules
from fddc_jax.spectrum.residual import subtract
from fddc_jax.spectrum.response import INVISIBLE, combine, leakages, to_rows
from fddc_jax.spectrum.transform import Transform
from fddc_jax.spectrum.window import Window

# Within this many bins of zero or Nyquist, a peak's mirror image would move the plain maximum by
# more than 1e-6 bins. There the power of the best-fitting sinusoid is maximised instead.
EDGE_BINS = 12

LONGEST_STEP = 0.5  # bins
LAST_STEP = 1e-7  # Newton's error after such a step is its square

_CLOSEST_TO_EDGE = 0.1
_SEARCH_RADIUS = 3.0
_MOST_STEPS = 50


class Naff(Refiner):
    def probes(self, frequency: Array, rule: Rules) -> Array:
        return frequency[..., None]

    def conditions(self, peak: Array, rule: Rules, residual: Array, shape: Array) -> Array:
        """The peak matches the transform at its frequency, where the power is stationary."""
        frequency, phasor = peak[0], peak[1:]
        value, slope = residual[0]
        mismatch, tilt = phasor * shape[0] - residual[0]
        ascent = jnp.sum(jnp.where(rule.near_edge, -phasor * tilt, value * slope))
        ascent /= jax.lax.stop_gradient(jnp.sum(jnp.abs(phasor)))
        last = jnp.where(rule.pinned, frequency - jax.lax.stop_gradient(frequency), ascent)
        invisible = rule.pinned & (jnp.abs(shape[0, 0]) < INVISIBLE)
        return jnp.append(jnp.where(invisible, phasor, mismatch), last)

    def add_peak(
        self, transform: Transform, located: Located, slot: Array, start: Array, distinct: Array
    ) -> Located:
        peak, rule = climb(transform, located.unknowns, slot, start, distinct)
        leftover = subtract(located.leftover, peak, transform.window)
        return Located(*located.insert(slot, peak, rule), leftover)


def resolution(window: Window) -> Array:
    """The bins from zero within which a sinusoid looks much like the trend."""
    return 1 + window.degree / 2


class _Climb(NamedTuple):
    at: Array  # the next frequency to try
    low: Array
    high: Array
    peak: Array  # the best so far
    power: Array
    steps_left: Array


def climb(
    transform: Transform, unknowns: Array, slot: Array, start: Array, distinct: Array
) -> tuple[Array, Rules]:
    """Newton's method for the maximum near a bin, bisecting when a step would leave the bracket.

    Under one bin from an edge a small bump implies a large sinusoid, so only a peak that is
    `distinct` from noise may go there. One that presses on towards Nyquist is tried at Nyquist.
    """
    window, found = transform.window, start > 0
    near_edge = found & (jnp.minimum(start, window.top - start) < EDGE_BINS)
    from_zero = jnp.where(distinct, _CLOSEST_TO_EDGE * (1 + window.degree), resolution(window))
    margin = from_zero if window.signed else jnp.where(distinct, _CLOSEST_TO_EDGE, 1.0)
    lowest = jnp.maximum(start - _SEARCH_RADIUS, from_zero)
    highest = jnp.minimum(start + _SEARCH_RADIUS, window.top - margin)
    nyquist = np.inf if window.signed else window.top

    def advance(state: _Climb) -> _Climb:
        at = state.at
        value, shape = _residual_and_shape(transform, unknowns, slot, at)
        power, slope, curvature = _log_power(value, jnp.where(near_edge, shape, np.eye(3, 1)))
        low, high = jnp.where(slope > 0, at, state.low), jnp.where(slope > 0, state.high, at)
        step = jnp.where(curvature < 0, -slope / curvature, jnp.sign(slope))
        new = at + jnp.clip(step, -LONGEST_STEP, LONGEST_STEP)
        new = jnp.where((low <= new) & (new <= high), new, (low + high) / 2)
        settled = ~(jnp.abs(new - at) > LAST_STEP) | (at == nyquist)
        for end in lowest, highest:
            new = jnp.where(settled & (jnp.abs(new - end) < 10 * LAST_STEP), end, new)
        new = jnp.where(at == nyquist, at, new)
        # The last step is so short that Taylor's series gives the phasor at its end.
        value, shape = (v[0] + (new - at) * (v[1] + (new - at) / 2 * v[2]) for v in (value, shape))
        peak = jnp.append(new, value / _visible(shape))
        peak = jnp.where((at == nyquist) & ~(power >= state.power), state.peak, peak)
        onward = settled & (new == nyquist - margin)
        steps_left = jnp.where(settled, onward, state.steps_left - 1)
        return _Climb(jnp.where(onward, nyquist, new), low, high, peak, power, steps_left)

    at, nothing = (
        jnp.maximum(jnp.minimum(start, highest - 0.4), lowest),
        jnp.zeros(unknowns.shape[1]),
    )
    first = _Climb(at, lowest, highest, nothing, jnp.zeros(()), found * _MOST_STEPS)
    peak = jax.lax.while_loop(lambda state: state.steps_left > 0, advance, first).peak
    pinned = found & ((peak[0] == lowest) | (peak[0] >= highest))
    no, bins = jnp.array(False), jnp.zeros(2, int)
    return peak, Rules(found, near_edge, pinned, no, bins, jnp.zeros((), int))


def _residual_and_shape(
    transform: Transform, unknowns: Array, slot: Array, at: Array
) -> tuple[Array, Array]:
    """The residual's transform, and a unit peak's at its own frequency. Two derivatives of each."""
    window, own = transform.window, jnp.arange(len(unknowns)) == slot
    parts = leakages(window, at, jnp.where(own, at, unknowns[:, 0]), 3)
    value = transform.read(at, 3) - jnp.sum(combine(window, *parts) * unknowns[:, None, 1:], axis=0)
    # As the peak moves, its mirror image recedes twice as fast, and the trend enters squared.
    mirror, trend = parts[1][slot], parts[2]
    squared = np.c_[[1.0, 2, 2]] * trend[0] * trend + np.c_[[0.0, 0, 2]] * trend[1] ** 2
    images = np.c_[[1.0, 2, 4]] * mirror * window.mirror - to_rows(window, squared)
    return value, np.eye(3, 1) + images


def _log_power(value: Array, shape: Array) -> tuple[Array, Array, Array]:
    """The sum of value^2 / shape, and the slope and curvature of its logarithm."""
    seen = _visible(shape[0])
    phasor = value[0] / seen
    power = jnp.sum(phasor * value[0])
    slope = jnp.sum(phasor * (2 * value[1] - phasor * shape[1])) / power
    tilt = value[1] - phasor * shape[1]
    bend = jnp.sum(phasor * (2 * value[2] - phasor * shape[2]) + 2 * tilt**2 / seen)
    return power, slope, bend / power - slope**2


def _visible(shape: Array) -> Array:
    """A divisor that leaves no phasor where the samples could not show one."""
    return jnp.where(shape < INVISIBLE, jnp.inf, shape)
