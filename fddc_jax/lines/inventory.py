"""Every line of a signal down to some depth, with close ones fitted together. NumPy alone.

Frequencies are in bins.
"""

from typing import NamedTuple

import numpy as np

from fddc_jax.lines import bins
from fddc_jax.lines.combinations import RESOLUTION
from fddc_jax.spectrum.hann import MAIN_LOBE

_COMPANY = 4.0  # lines this near a new one are fitted again with it
_MARGIN = 3  # bins beyond them that the fit reads
_TAILS = 60  # bins to which a line is subtracted: it leaks 2e-9 there
_STEPS = 12
_SAFETY = 3.0  # standard errors in an error bound


class Inventory(NamedTuple):
    frequency: np.ndarray
    phasor: np.ndarray  # complex, at mid-span
    error: np.ndarray  # of the frequency; zero where that was given


def take_inventory(
    readings: np.ndarray, known: np.ndarray, settled: np.ndarray, floor: float, most: int
) -> Inventory:
    """Lines at the `known` frequencies come first. Up to `most` follow, taller than `floor`.

    None is added in the main lobe of a `settled` frequency, whose neighbours are all known.
    """
    lines = _LineFit(readings, known)
    for frequency in known:
        lines.refit(frequency)
    barred = np.append(settled, readings.size)  # Nyquist's too, where lines meet their images
    open_bins = np.abs(np.arange(readings.size)[:, None] - barred).min(axis=1) > MAIN_LOBE
    for _ in range(most):
        heights = np.abs(lines.left)
        tops = bins.tops(heights) * open_bins
        top = int(np.argmax(tops))
        if tops[top] <= floor:
            break
        if not lines.add(bins.summit(heights, top)):
            open_bins[max(top - 2, 0) : top + 3] = False
    for frequency in lines.frequency.copy():  # the first were fitted before their neighbours
        lines.refit(frequency)
    return Inventory(lines.frequency, lines.phasor, lines.error)


class _LineFit:
    """The lines so far, and what they leave of the transform."""

    def __init__(self, readings: np.ndarray, known: np.ndarray):
        self.left, self.given = readings.copy(), len(known)
        self.frequency = np.array(known, float)
        self.phasor, self.error = np.zeros(len(known), complex), np.zeros(len(known))

    def add(self, frequency: float) -> bool:
        before = self.frequency, self.phasor, self.error
        self.frequency, self.phasor, self.error = map(np.append, before, (frequency, 0, 0))
        if not (added := self.refit(frequency)):
            self.frequency, self.phasor, self.error = before
        return added

    def refit(self, frequency: float) -> bool:
        """The lines about a frequency. If they will not settle apart, nothing changes."""
        group = np.flatnonzero(np.abs(self.frequency - frequency) < _COMPANY)
        start, phasor = self.frequency[group], self.phasor[group]
        if not group.size:
            return False
        near = self._bins(start, _MARGIN)
        fit = _fit(near, self.left[near] + _read(near, start, phasor), start, group >= self.given)
        if fit is None:
            return False
        far = self._bins(start, _TAILS)
        self.left[far] += _read(far, start, phasor) - _read(far, fit.frequency, fit.phasor)
        self.frequency[group], self.phasor[group], self.error[group] = fit
        return True

    def _bins(self, frequency: np.ndarray, margin: int) -> np.ndarray:
        low, high = round(frequency.min()) - margin, round(frequency.max()) + margin
        return np.arange(max(low, 0), min(high + 1, self.left.size))


def _read(at: np.ndarray, frequency: np.ndarray, phasor: np.ndarray) -> np.ndarray:
    cosines, sines = bins.shapes(at, frequency)
    return cosines @ phasor.real + 1j * (sines @ phasor.imag)


def _fit(
    at: np.ndarray, readings: np.ndarray, start: np.ndarray, free: np.ndarray
) -> Inventory | None:
    """Gauss-Newton in the free frequencies, with the phasors eliminated."""
    frequency, wanted = start.copy(), np.stack([readings.real, readings.imag])[..., None]
    for _ in range(_STEPS):
        gaps = np.abs(frequency[free, None] - frequency)
        if np.sum(gaps < RESOLUTION) > free.sum() or frequency.min() < RESOLUTION:
            return None
        shapes = bins.shapes(at, frequency)
        inverse = np.linalg.pinv(shapes)
        phasors = inverse @ wanted
        misfit = (wanted - shapes @ phasors).ravel()
        slopes = (bins.shapes(at, frequency + 1e-6) - shapes) / 1e-6 * phasors.mT * free
        steering = np.linalg.pinv((slopes - shapes @ (inverse @ slopes)).reshape(misfit.size, -1))
        step = steering @ misfit * free
        if np.abs(step).max() < 1e-4:
            error = _SAFETY * np.linalg.norm(steering, axis=1) * np.sqrt(np.mean(misfit**2)) * free
            return Inventory(frequency + step, phasors[0, :, 0] + 1j * phasors[1, :, 0], error)
        frequency += np.clip(step, -0.3, 0.3)
    return None
