"""Values at uneven times, interpolated onto an even grid, with an estimate of the error."""

import math
from typing import NamedTuple

import numpy as np

from fddc_jax.constants import MAX_SAMPLES

FEWEST_ROWS = 8  # fewer give no estimate of the error

_DEGREES = (1, 3, 5, 7, 9)
_SAFETY = 2.0  # two splines share some of their error, which their difference does not show
# An integrator's short steps mark fast motion, which a grid of its mean step would alias.
_SHORT_STEP_QUANTILE, _MOST_PER_ROW = 0.1, 8
# Of the longest step nearby. Across a shorter one, rounding would pass for a steep slope.
_CROWDED = 0.01
_NEARBY = 4  # steps on each side


class Resampled(NamedTuple):
    grid: np.ndarray
    values: np.ndarray
    errors: np.ndarray  # estimated, at each sample


def resample(times: np.ndarray, values: np.ndarray) -> Resampled:
    """`times` rise from 0 to 1. The spline is of the degree that the next changes least.

    That is a high degree for an integrator's smooth output, and a low one for noisy measurements.
    """
    from scipy.interpolate import make_interp_spline

    steps = np.diff(times)
    count = min(1 / np.quantile(steps, _SHORT_STEP_QUANTILE), _MOST_PER_ROW * len(steps))
    grid = np.linspace(0, 1, min(max(math.ceil(count), len(steps)) + 1, MAX_SAMPLES))
    kept = np.r_[True, steps > _CROWDED * longest_nearby(steps)]
    if kept.sum() >= FEWEST_ROWS:
        times, values = times[kept], values[kept]
    scale = float(np.abs(values).max()) or 1.0
    best, least, lower = None, math.inf, None
    for degree in _DEGREES[: len(times) // 2]:
        higher = make_interp_spline(times, values / scale, degree)(grid)
        if lower is not None and (change := np.linalg.norm(higher - lower)) < least:
            best, least = (lower, np.abs(higher - lower)), float(change)
        lower = higher
    assert best is not None
    return Resampled(grid, scale * best[0], scale * _SAFETY * best[1])


def longest_nearby(steps: np.ndarray) -> np.ndarray:
    """For each step, the longest of its neighbours."""
    padded = np.pad(steps, _NEARBY)
    shifts = [k for k in range(2 * _NEARBY + 1) if k != _NEARBY]
    return np.max([padded[k : k + len(steps)] for k in shifts], axis=0)
