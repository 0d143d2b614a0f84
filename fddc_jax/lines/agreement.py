"""Whether L-NAFF's values can stand. These take NumPy's arrays, and compile nothing, or JAX's."""

import math
from types import ModuleType

import numpy as np
from jax.typing import ArrayLike

from fddc_jax.lines.bins import EitherArray
from fddc_jax.lines.combinations import forcing_multiples
from fddc_jax.spectrum.window import Window

AMPLITUDE_SHARE = 0.01
PHASE_RADIANS = 0.01

_ON_THE_LINE = 0.03  # bins
_STRONG = 3.5  # the rarity up to which a forced line may be taken for a mode

# A peak's tilt, width and skew are its readings under the window's orthogonal polynomials of time.
_SECOND_MOMENT = math.pi**2 / 3 - 5 / 2
_FOURTH_MOMENT = math.pi**4 / 5 - 5 * math.pi**2 + 63 / 2
# The most by which resolvable lines move L-NAFF's amplitude, or its phase times its amplitude, for
# a unit of the largest of the three. It holds at every phase for any one such line, and for two
# that lie a bin or more to either side.
_HARMS = (4.0, 20.0, 20.0)


def stands_alone(
    signals: EitherArray,
    window: Window,
    bin_width: ArrayLike,
    values: EitherArray,
    scale: EitherArray,
) -> EitherArray:
    """For each mode, whether its peak is so clean that the joint measure would agree.

    A neighbour near enough to move a peak also changes its shape, and so does a mode
    that only cancels another line. `scale` is as in `agree`.
    """
    xp = _namespace(signals, values, bin_width)
    numbers = xp.arange(window.weights.size)
    time = math.tau * (numbers / window.count - 0.5)
    inside = xp.where(numbers < window.count, signals, 0.0)
    weighted = 2 * window.weights * (inside - (inside @ window.weights)[:, None])
    # A product of two short waves spares a sine at every sample.
    rate, width = 1j * values[:, :1] / bin_width, math.gcd(len(numbers), 256)
    down, across = xp.exp(rate * time[::width]), xp.exp(rate * (time[:width] - time[0]))
    turned = weighted * (down[:, :, None] * across[:, None]).reshape(weighted.shape)
    cubic = time * (time * time - _FOURTH_MOMENT / _SECOND_MOMENT)
    probes = xp.stack([time, time**2 - _SECOND_MOMENT, cubic], axis=1) * xp.asarray(_HARMS)
    distortion = xp.abs(turned @ probes)
    return xp.max(distortion, axis=1) <= AMPLITUDE_SHARE * _size(values, scale)


def at_forced_frequency(
    frequency: EitherArray,
    main: ArrayLike,
    forcing: dict[str, float],
    bin_width: ArrayLike,
) -> EitherArray:
    """For each mode, whether it lies just where a strong forced line would, by chance or not.

    `main` is the frequency of the orbit itself, about which those lines repeat.
    """
    xp = _namespace(frequency, main, bin_width)
    multiples, rarity = forcing_multiples(tuple(forcing))
    forced = multiples[(rarity > 0) & (rarity < _STRONG)] @ np.array([*forcing.values()])
    lines = (xp.arange(3)[:, None] * main + forced).ravel()
    return xp.any(xp.abs(frequency[:, None] - lines) < _ON_THE_LINE * bin_width, axis=1)


def agree(values: EitherArray, joint: EitherArray, scale: EitherArray) -> EitherArray:
    """For each mode, whether two measures differ by at most 1% in amplitude and 0.01 rad in phase.

    A removed mode has no size to take 1% of. Its `scale` is the amplitude that it had before, and
    that of any other mode is zero.
    """
    xp = _namespace(values, joint)
    first, second = (rows[:, 1] + 1j * rows[:, 2] for rows in (values, joint))
    sized = xp.abs(xp.abs(first) - xp.abs(second)) <= AMPLITUDE_SHARE * _size(joint, scale)
    return sized & ((xp.abs(xp.angle(first * xp.conj(second))) <= PHASE_RADIANS) | (scale > 0))


def _size(values: EitherArray, scale: EitherArray) -> EitherArray:
    xp = _namespace(values, scale)
    return xp.maximum(xp.hypot(values[:, 1], values[:, 2]), scale)


def _namespace(*arrays: ArrayLike) -> ModuleType:
    """JAX's if any of them is its."""
    spaces = [a.__array_namespace__() for a in arrays if hasattr(a, "__array_namespace__")]
    return max(spaces, key=lambda space: space.__name__ != "numpy")
