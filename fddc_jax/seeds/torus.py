"""Two-dimensional invariant tori about a periodic orbit, by the GMOS method.

The method of Gomez, Mondelo, Olikara and Scheeres finds a closed curve of states that one period
of flight turns into itself, shifted by the rotation number.
"""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from fddc_jax.errors import InputError
from fddc_jax.seeds import request, stability
from fddc_jax.seeds.arcs import fly, fly_many
from fddc_jax.seeds.periodic import PeriodicOrbit

_TOLERANCE = 1e-10  # on the invariance error
_POINT_COUNTS = (11, 17, 25, 37, 55, 81, 121)  # odd, so that a turn of the curve is exact
_MOST_STAGES = 40


@dataclasses.dataclass(frozen=True, eq=False)
class Torus:
    """Quasi-periodic motion about `orbit`, with the same period of revolution."""

    orbit: PeriodicOrbit = dataclasses.field(repr=False)
    amplitude: float  # of the centre mode's peak in `signal`
    signal: str
    rotation_number: float
    invariance_error: float  # the largest miss after one period, between the points solved for
    _curve: np.ndarray = dataclasses.field(repr=False)

    @property
    def frequencies(self) -> np.ndarray:
        """Once around the orbit, and the centre mode's."""
        return np.array([2 * np.pi, self.rotation_number]) / self.orbit.period

    def states(self, times: Any, phase: float = 0.0) -> np.ndarray:
        """Rotating-frame states of shape (..., 6) along one trajectory, at times of shape (...).

        The centre mode's peak has `phase` at time zero. Every state is flown from the invariant
        curve for half a period at most, so errors do not grow with time.
        """
        revolutions, rests = request.split_times(times, self.orbit.period)
        visited, visit = np.unique(revolutions.ravel(), return_inverse=True)
        angles = request.number(phase, "phase") + self.rotation_number * visited
        starts = _interpolator(angles, len(self._curve)) @ self._curve
        return fly_many(self.orbit.mu, starts[visit], rests.ravel()).reshape(*rests.shape, 6)


class _Curve(NamedTuple):
    points: np.ndarray  # states at evenly spaced angles
    rotation: float
    amplitude: float
    error: float = 0.0


def invariant_torus(orbit: PeriodicOrbit, amplitude: float, *, mode: int = 1) -> Torus:
    """The torus on which centre mode `mode` (1 or 2) has a peak of this amplitude.

    That peak is the one near `orbit.centre_frequencies[mode - 1]`, in the signal x, or in z for a
    mode that moves z alone.
    """
    amplitude = request.number(amplitude, "The torus amplitude", positive=True)
    rotation = _rotation_of(orbit, mode)
    axis = 2 if stability.is_vertical(orbit.monodromy, rotation) else 0
    curve = _grow(orbit, rotation, axis, amplitude)
    return Torus(orbit, amplitude, "xyz"[axis], curve.rotation, curve.error, curve.points)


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


def _grow(orbit: PeriodicOrbit, rotation: float, axis: int, amplitude: float) -> _Curve:
    """Continuation in amplitude, outward from the orbit itself."""
    curve = _Curve(np.tile(orbit.state, (_POINT_COUNTS[0], 1)), rotation, 0.0)
    shape, twist = _linear_shape(orbit, rotation, axis), 0.0  # rates of change with amplitude
    size = (orbit.mu / 3) ** (1 / 3)  # the Hill radius
    step = min(amplitude, 0.05 * size / np.abs(shape[:, :3]).max())
    for _ in range(_MOST_STAGES):
        goal = min(curve.amplitude + step, amplitude)
        step = goal - curve.amplitude
        guess = _Curve(curve.points + step * shape, curve.rotation + step * twist, goal)
        found = _resolve(orbit, guess, axis)
        if found is None:
            step /= 3
            if step < 0.01 * curve.amplitude:
                break
            continue
        if goal == amplitude:
            return found
        shape = (found.points - _resample(curve.points, len(found.points))) / step
        twist = (found.rotation - curve.rotation) / step
        curve, step = found, 1.5 * step
    raise InputError(
        f"No torus of amplitude {amplitude:g} was found about the {orbit.family} orbit. The "
        f"largest had amplitude {curve.amplitude:.3g} and rotation number {curve.rotation:.6g}; "
        "beyond it the tori end, break up or meet a resonance. Lower the amplitude, or change "
        "the period."
    )


def _linear_shape(orbit: PeriodicOrbit, rotation: float, axis: int) -> np.ndarray:
    """The offsets from the orbit, per unit of amplitude, of a very small invariant curve."""
    vector = stability.centre_vector(orbit.monodromy, rotation)
    arc = fly(orbit.mu, orbit.state, orbit.period, axis=axis, frequency=rotation / orbit.period)
    peak = np.array([1, 1j]) @ arc.jacobian[7:, :6] @ vector / orbit.period
    return np.outer(np.exp(1j * _angles(_POINT_COUNTS[0])), vector / peak).real


def _resolve(orbit: PeriodicOrbit, curve: _Curve, axis: int) -> _Curve | None:
    """Solve on ever more points, until the curve is invariant between them too."""
    for count in _POINT_COUNTS[_POINT_COUNTS.index(len(curve.points)) :]:
        found = _newton(orbit, curve._replace(points=_resample(curve.points, count)), axis)
        if found is None:
            return None
        curve = found._replace(error=_invariance_error(orbit, found))
        if curve.error < _TOLERANCE:
            return curve
    return None


def _newton(orbit: PeriodicOrbit, curve: _Curve, axis: int) -> _Curve | None:
    """Gauss-Newton, since the flow's two conservation laws make two equations redundant."""
    previous = np.inf
    for _ in range(10):
        residual, jacobian = _equations(orbit, curve, axis)
        if not np.isfinite(jacobian).all():
            return None
        jacobian[:, -1] /= curve.amplitude  # or that column would vanish with the torus
        step = scipy.linalg.lstsq(jacobian, -residual, lapack_driver="gelsy")[0]
        size = np.abs(step).max()
        if size > previous / 2:  # diverging, or else at the floor that too few points set
            return curve if size < 1e-3 * curve.amplitude + _TOLERANCE else None
        points = curve.points + step[:-1].reshape(-1, 6)
        curve = curve._replace(points=points, rotation=curve.rotation + step[-1] / curve.amplitude)
        if size < _TOLERANCE / 10:
            break
        previous = size
    return curve


def _equations(orbit: PeriodicOrbit, curve: _Curve, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """Invariance; the peak's amplitude, and phase zero; and y = 0 on average, like the orbit's."""
    count, period = len(curve.points), orbit.period
    angles, frequency = _angles(count), curve.rotation / period
    arcs = [fly(orbit.mu, p, period, axis=axis, frequency=frequency) for p in curve.points]
    ends, slopes = np.array([a.end for a in arcs]), np.array([a.jacobian for a in arcs])

    turn = _interpolator(angles + curve.rotation, count)
    turn_rate = _interpolator(angles + curve.rotation, count, derivative=1)
    flow = scipy.linalg.block_diag(*slopes[:, :6, :6])
    miss = ends[:, :6] - turn @ curve.points
    miss_rows = np.column_stack(
        [flow - np.kron(turn, np.eye(6)), -(turn_rate @ curve.points).ravel()]
    )

    weights = np.outer(np.exp(-1j * angles), [1, 1j]) * 2 / (count * period)
    peak = np.sum(weights * ends[:, 7:]) - curve.amplitude
    peak_slopes = np.einsum("pk,pkj->pj", weights, slopes[:, 7:])
    peak_row = np.append(peak_slopes[:, :6], peak_slopes[:, 6].sum() / period)

    y_row = np.append(np.tile(np.eye(6)[1], count) / count, 0.0)
    residual = np.append(miss, [peak.real, peak.imag, curve.points[:, 1].mean()])
    return residual, np.vstack([miss_rows, peak_row.real, peak_row.imag, y_row])


def _invariance_error(orbit: PeriodicOrbit, curve: _Curve) -> float:
    count = len(curve.points)
    angles = _angles(4 * count)
    starts = _interpolator(angles, count) @ curve.points
    ends = fly_many(orbit.mu, starts, np.full(len(starts), orbit.period))
    return float(np.abs(ends - _interpolator(angles + curve.rotation, count) @ curve.points).max())


def _angles(count: int) -> np.ndarray:
    return 2 * np.pi * np.arange(count) / count


def _resample(points: np.ndarray, count: int) -> np.ndarray:
    return _interpolator(_angles(count), len(points)) @ points


def _interpolator(angles: np.ndarray, count: int, derivative: int = 0) -> np.ndarray:
    """The matrix that takes `count` evenly spaced points of a curve to its values at `angles`."""
    harmonics = 1j * np.fft.fftfreq(count, 1 / count)
    waves = np.exp(np.outer(angles % (2 * np.pi), harmonics)) * harmonics**derivative
    return np.fft.fft(waves).real / count
