"""Sensitivities of refined peaks from the partials of arXiv:2504.12470, Appendices A and B.

Plain NumPy sums over the samples, as a check on automatic differentiation. No solver uses them.
Besides the paper's 3 by 3 blocks, the Jacobian holds the effect of each subtracted peak.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fddc_jax.spectrum.hann import window

if TYPE_CHECKING:
    from fddc_jax.spectrum.peaks import Peaks
    from fddc_jax.spectrum.refiners.base import Rules


def sensitivities(signal: ArrayLike, partials: ArrayLike, step: float, peaks: Peaks) -> np.ndarray:
    """d(frequency, amplitude, phase) / d(unknowns), of shape (peaks, 3, k).

    `partials` is d(signal) / d(unknowns), of shape (N, k), and `peaks` is `analyze`'s result.
    """
    mixing, rows = _solve(np.asarray(signal, float), step, peaks)
    return mixing @ (rows @ np.asarray(partials, float))


def sample_weights(signal: ArrayLike, step: float, peaks: Peaks) -> np.ndarray:
    """d(frequency, amplitude, phase) / d(samples), of shape (peaks, 3, N)."""
    mixing, rows = _solve(np.asarray(signal, float), step, peaks)
    return mixing @ rows


class _Grid:
    """The sample times, in units of the span over 2 pi, so that frequencies are in bins."""

    def __init__(self, samples: int, degree: int) -> None:
        self.index = np.arange(samples)
        self.time = 2 * np.pi * self.index / samples
        self.weight = 2 * window(samples) / samples
        self.powers = np.vander(self.time - np.pi, degree + 1).T
        weighted = self.powers * self.weight
        self.to_trend = np.linalg.solve(weighted @ self.powers.T, weighted)

    def waves(self, frequency: float, phase: float = 0.0) -> np.ndarray:
        """cos and sin of (f t + theta). Whole turns are dropped first, to keep every digit."""
        whole = round(frequency)
        angle = self.time[whole * self.index % self.index.size] + (frequency - whole) * self.time
        return np.stack([np.cos(angle + phase), np.sin(angle + phase)])

    def without_trend(self, series: np.ndarray) -> np.ndarray:
        return series - series @ self.to_trend.T @ self.powers


class _Tone(NamedTuple):
    frequency: float
    amplitude: float
    phase: float

    def partials(self, grid: _Grid) -> np.ndarray:
        """Of A cos(f t + theta) less its trend, to f, A and theta."""
        cos, sin = grid.waves(self.frequency, self.phase)
        swing = -self.amplitude * sin
        return grid.without_trend(np.stack([grid.time * swing, cos, swing]))


def _solve(signal: np.ndarray, step: float, peaks: Peaks) -> tuple[np.ndarray, np.ndarray]:
    """The two factors of the sensitivity: -inverse(dF/dxi), and dF/d(samples)."""
    components, chosen, order, degree = peaks._extraction
    rules = type(chosen)._make(map(np.asarray, chosen))
    count, grid = int(rules.found.sum()), _Grid(signal.size, int(degree))
    phasors = np.asarray(components.phasor) @ np.array([1, 1j])
    tones = list(map(_Tone, np.asarray(components.frequency), abs(phasors), np.angle(phasors)))
    shapes = np.array([tone.partials(grid) for tone in tones[:count]]).reshape(-1, 3, signal.size)
    amplitudes, varying = abs(phasors[:count]), grid.without_trend(signal - signal[0])

    rows, jacobian = np.zeros_like(shapes), np.zeros((count, 3, count, 3))
    for slot, tone in enumerate(tones[:count]):
        rule = type(rules)(*(field[slot] for field in rules))
        others = (np.arange(count) < slot) | (rules.collocated[:count] & rule.collocated)
        others[slot] = False
        residual = varying - (amplitudes * others) @ shapes[:, 1]
        if rule.collocated:
            kernels, own = _collocation(grid, shapes[slot], rule)
        else:
            kernels, own = _naff(grid, tone, shapes[slot], residual, rule)
        # The signal enters with its trend removed, and each subtracted peak with the other sign.
        rows[slot] = kernels - kernels @ grid.powers.T @ grid.to_trend
        jacobian[slot] = -np.moveaxis(shapes @ kernels.T, 2, 0) * others[:, None]
        jacobian[slot, :, slot] = own

    mixing = np.zeros((len(tones) + 1, 3, 3 * count))
    mixing[:count] = -np.linalg.inv(jacobian.reshape(3 * count, 3 * count)).reshape(
        count, 3, 3 * count
    )
    mixing[:, 0] *= 2 * np.pi / (signal.size * float(step))
    return mixing[np.asarray(order)], rows.reshape(3 * count, signal.size)


def _collocation(grid: _Grid, shape: np.ndarray, rule: Rules) -> tuple[np.ndarray, np.ndarray]:
    """GMS-C's three constraints: their partials to the residual's samples, and to the peak."""
    at_peak, beside = (grid.waves(k) for k in rule.bins.tolist())
    transforms = grid.weight * np.vstack([at_peak, beside[int(rule.row)]])
    return -transforms, transforms @ shape.T


def _naff(
    grid: _Grid, tone: _Tone, shape: np.ndarray, residual: np.ndarray, rule: Rules
) -> tuple[np.ndarray, np.ndarray]:
    """L-NAFF's three constraints: their partials to the residual's samples, and to the peak."""
    transforms = grid.weight * grid.waves(tone.frequency)  # give C and S
    slopes = grid.time * np.stack([-transforms[1], transforms[0]])  # give dC/df and dS/df
    misfit = tone.amplitude * shape[1] - residual
    kernels, own = np.zeros((3, residual.size)), np.zeros((3, 3))
    kernels[1:], own[1:] = -transforms, transforms @ shape.T
    own[1:, 0] += slopes @ misfit
    if rule.pinned:
        own[0, 0] = 1
        if 2 * tone.frequency == residual.size:  # the sine vanishes at Nyquist: hold the phase
            kernels[2], own[2] = 0, (0, 0, 1)
    elif rule.near_edge:
        kernels[0], own[0] = _best_fit(grid, tone, shape, misfit)
    else:
        value, slope = transforms @ residual, slopes @ residual
        curvature = -transforms @ (grid.time**2 * residual)
        size, l1 = np.hypot(*value), value @ slope
        l2, l3, l4 = value @ transforms, slope @ transforms, value @ slopes
        kernels[0] = -l1 * l2 / (2 * size**3) + (l3 + l4) / (2 * size)
        own[0, 0] = -(l1**2) / (2 * size**3) + (slope @ slope + value @ curvature) / (2 * size)
    return kernels, own


def _best_fit(
    grid: _Grid, tone: _Tone, shape: np.ndarray, misfit: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The first constraint near an edge: the misfit is orthogonal to t sin(f t + theta)."""
    cos, sin = grid.weight * grid.time * grid.waves(tone.frequency, tone.phase)
    return -sin, shape @ sin + np.array([(grid.time * cos) @ misfit, 0, cos @ misfit])
