"""Multiple shooting on a fraction of the samples, where the patchpoints are many samples apart.

The gaps do not depend on the samples at all, and slow modes hardly do.
"""

import dataclasses
from typing import Any

import numpy as np

from fddc_jax.correction.modes import AMPLITUDE, FREQUENCY, PHASE
from fddc_jax.correction.patchpoints import hop_each
from fddc_jax.correction.result import Report
from fddc_jax.correction.shooting import Shooting

_FEWEST_SAMPLES = 2**19  # a smaller problem is solved before a second shape could be compiled
_SAMPLES_A_SEGMENT = 32  # on average, after thinning
_STRIDES = (32, 16, 8, 4)


def thinned(shooting: Shooting) -> Shooting | None:
    """The same problem on fewer samples, if that would save time."""
    if shooting.samples < _FEWEST_SAMPLES:
        return None
    for stride in _STRIDES:
        bounds = np.round(shooting.bounds / stride).astype(int)
        lengths = np.diff(bounds)
        if (
            shooting.samples % stride == 0
            and lengths.min() > 0
            and lengths.mean() >= _SAMPLES_A_SEGMENT
        ):
            thin = dataclasses.replace(
                shooting,
                step=np.array(shooting.step * stride),
                bounds=bounds,
                samples=shooting.samples // stride,
                length=int(lengths.max()),
            )
            return dataclasses.replace(thin, guess=at_patch_times(thin, shooting, shooting.guess))
    return None


def at_patch_times(shooting: Shooting, other: Shooting, states: Any) -> Any:
    """The `other` grid's patchpoints, each flown the few samples to its time on this grid."""
    wanted, times = (grid.bounds[:, 0] * grid.step for grid in (shooting, other))
    return np.asarray(hop_each(shooting.model, times, states, wanted - times))


def agree(shooting: Shooting, rough: Report, exact: Report) -> bool:
    """Whether both grids show the same targeted modes, to 1% of a bin and of their size."""
    first, second = (report.modes[shooting.goal.targeted] for report in (rough, exact))
    one, other = (modes[:, AMPLITUDE] * np.exp(1j * modes[:, PHASE]) for modes in (first, second))
    apart = np.abs(first - second)[:, FREQUENCY] / shooting.bin_width
    return bool(np.all(apart < 0.01)) and np.allclose(one, other, rtol=0.01, atol=1e-9)
