"""Telling a drift from a slow peak.

Fitted as sinusoids, a drift becomes small parts of huge, slow ones, whose frequencies the signal
does not fix. While any such peak would be reported, the trend's degree is raised for a new fit.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fddc_jax.spectrum.fitting import locate
from fddc_jax.spectrum.refiners.base import Located, Refiner, amplitude_of
from fddc_jax.spectrum.refiners.naff import resolution
from fddc_jax.spectrum.transform import Transform
from fddc_jax.spectrum.uncertainty import Verdict, assess
from fddc_jax.spectrum.window import Window

MOST_DEGREE = 3  # beyond it, too little of a slow sinusoid is left to tell from rounding
_SAMPLES_A_DEGREE = 8
# A slow peak is real if its frequency is known to this part, times its number of cycles: the less
# of a cycle shows, the more closely some smooth curve can imitate it.
_WELL_KNOWN = 0.1


class Judged(NamedTuple):
    degree: Array  # of the trend
    located: Located  # without its leftover
    verdict: Verdict
    drifts: Array  # the slots that hold what the trend leaves of a drift
    order: Array  # the slots to report, largest first; one past the last slot stands for no peak


def beside_drift(
    signal: Array, window: Window, peaks: int, capacity: int, refiner: Refiner
) -> Judged:
    """The fit with the lowest degree that leaves no drift among its largest `peaks`.

    What is left of a drift, being faint or past the highest degree, is fitted but not reported.
    """
    largest = jnp.max(jnp.abs(signal))
    highest = jnp.minimum(window.count // _SAMPLES_A_DEGREE, MOST_DEGREE)

    def refit(state: tuple[Judged, Array]) -> tuple[Judged, Array]:
        degree = state[0].degree + 1
        transform = Transform.of(signal, window._replace(degree=degree))
        located = locate(transform, capacity, refiner)
        verdict = assess(transform, located, largest, refiner)
        drifts, size = _drifts(transform.window, located, verdict), amplitude_of(located.unknowns)
        again = jnp.any(drifts & ~verdict.faint & (_ranks(size) < peaks)) & (degree < highest)
        chosen = (_ranks(jnp.where(drifts, -1, size)) == np.arange(peaks)[:, None]) & ~drifts
        order = jnp.min(jnp.where(chosen, np.arange(capacity), capacity), axis=1)
        return Judged(degree, located._replace(leftover=None), verdict, drifts, order), again

    errors, flags = jnp.zeros((capacity, window.mirror.size // 2)), jnp.zeros(capacity, bool)
    blank = Verdict(errors[:, 0], errors, errors, flags, flags, flags)
    first = Judged(
        jnp.int64(-1), Located.none(window, capacity, None), blank, flags, jnp.zeros(peaks, int)
    )
    return jax.lax.while_loop(lambda state: state[1], refit, (first, jnp.array(True)))[0]


def _drifts(window: Window, located: Located, verdict: Verdict) -> Array:
    """Beside a mean alone: the peaks of under half a cycle, unless they are well known."""
    frequency = located.unknowns[:, 0]
    cycles = jnp.minimum(frequency, window.count - frequency)
    vague = verdict.frequency_error > _WELL_KNOWN * cycles**2
    return located.rules.found & (cycles < resolution(window) / 2) & vague


def _ranks(size: Array) -> Array:
    """From 0 for the largest. Of equal ones, the first goes first."""
    earlier = np.tri(len(size), k=-1, dtype=bool)
    return jnp.sum((size > size[:, None]) | ((size == size[:, None]) & earlier), axis=1)
