"""Two-dimensional invariant tori about a periodic orbit."""

import dataclasses

import numpy as np
from numpy.typing import ArrayLike

from fddc_jax.errors import InputError
from fddc_jax.seeds import request, stability
from fddc_jax.seeds.arcs import fly_many
from fddc_jax.seeds.gmos import CentrePeak, grow, interpolator, linear_shape
from fddc_jax.seeds.periodic import PeriodicOrbit


@dataclasses.dataclass(frozen=True, eq=False)
class Torus:
    """Quasi-periodic motion about a periodic orbit, with the same period of revolution.

    Attributes:
        orbit: That periodic orbit.
        amplitude: Of the centre mode's peak, nondimensional.
        signal: "x" or "z", in which that peak lies.
        peak_frequency: Of that peak, in radians per unit of time.
        rotation_number: The angle by which the centre mode turns in one period, in radians.
        invariance_error: The largest miss after one period, between the points solved for.
    """

    orbit: PeriodicOrbit = dataclasses.field(repr=False)
    amplitude: float
    signal: str
    peak_frequency: float
    rotation_number: float
    invariance_error: float
    _curve: np.ndarray = dataclasses.field(repr=False)
    _sense: float = dataclasses.field(repr=False)  # -1 if the peak's phase runs against the curve

    @property
    def frequencies(self) -> np.ndarray:
        """Once around the orbit, and the centre mode's."""
        return np.array([2 * np.pi, self.rotation_number]) / self.orbit.period

    def states(self, times: ArrayLike, phase: float = 0.0) -> np.ndarray:
        """Rotating-frame states of shape (..., 6) along one trajectory, nondimensional.

        Each is flown from the invariant curve for half a period at most, so errors do not grow.

        Args:
            times: Nondimensional, of shape (...).
            phase: That of the centre mode's peak at time zero, in radians.

        Raises:
            InputError: If a time or the phase is not a finite number.
        """
        revolutions, rests = request.split_times(times, self.orbit.period)
        visited, visit = np.unique(revolutions.ravel(), return_inverse=True)
        angles = self._sense * request.number(phase, "phase") + self.rotation_number * visited
        starts = interpolator(angles, len(self._curve)) @ self._curve
        return fly_many(self.orbit.mu, starts[visit], rests.ravel()).reshape(*rests.shape, 6)


def invariant_torus(orbit: PeriodicOrbit, amplitude: float, *, mode: int = 1) -> Torus:
    """The torus on which centre mode `mode` (1 or 2) has a peak of this amplitude.

    That peak is the one near `orbit.centre_frequencies[mode - 1]`, in the signal x. For a mode
    that moves z alone, it is the mode's largest peak in z.

    Args:
        orbit: From `periodic_orbit`.
        amplitude: Of that peak, nondimensional, like `100 * fddc.KM`.
        mode: Which centre mode, in the order of `orbit.rotation_numbers`.

    Returns:
        The torus, whose `states` follow one trajectory on it.

    Raises:
        InputError: If the orbit has no such mode, or with the largest amplitude that was reached.
    """
    amplitude = request.number(amplitude, "The torus amplitude", positive=True)
    rotation = _rotation_of(orbit, mode)
    peak = CentrePeak(0, 0)
    if stability.is_vertical(orbit.monodromy, rotation):
        # Such a mode swings about once a revolution, and z hardly shows its slowest peak.
        peaks = (CentrePeak(2, turns) for turns in range(-2, 3))
        peak = min(peaks, key=lambda peak: np.abs(linear_shape(orbit, rotation, peak)).max())
    curve = grow(orbit, rotation, peak, amplitude)
    if curve.amplitude < amplitude:
        raise InputError(
            f"No torus of amplitude {amplitude:g} was found about the {orbit.family} orbit. The "
            f"largest had amplitude {curve.amplitude:.3g} and rotation number "
            f"{curve.rotation:.6g}; beyond it the tori end, meet a resonance or grow too "
            "intricate to resolve. Lower the amplitude, or change the period."
        )
    frequency = peak.frequency(curve.rotation, orbit.period)
    return Torus(
        orbit=orbit,
        amplitude=amplitude,
        signal="xyz"[peak.axis],
        peak_frequency=abs(frequency),
        rotation_number=float(curve.rotation),
        invariance_error=curve.error,
        _curve=curve.points,
        _sense=np.sign(frequency),
    )


def _rotation_of(orbit: PeriodicOrbit, mode: int) -> float:
    if not isinstance(orbit, PeriodicOrbit):
        raise InputError(f"orbit is {orbit!r}. Give the result of periodic_orbit.")
    count = len(orbit.rotation_numbers)
    if count == 0:
        raise InputError(
            f"The {orbit.family} orbit of period {orbit.period:.9g} has no centre mode, so no "
            "torus surrounds it. Choose a period that has a rotation number."
        )
    if not request.is_choice(mode, count):
        choices = "one centre mode. Give 1" if count == 1 else "two centre modes. Give 1 or 2"
        raise InputError(f"mode is {mode!r}, but the orbit has {choices}.")
    return float(orbit.rotation_numbers[mode - 1])
