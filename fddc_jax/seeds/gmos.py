"""The GMOS method (Gomez, Mondelo, Olikara and Scheeres).

It finds a closed curve of states that one period of flight turns into itself, shifted by the
rotation number.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from fddc_jax.seeds import stability
from fddc_jax.seeds.arcs import PeriodicArc, distances, fly, fly_many
from fddc_jax.seeds.newton import Linearised, StepLimits, find_root
from fddc_jax.seeds.periodic import PeriodicOrbit

_TOLERANCE = 1e-10  # on the invariance error
_POINT_COUNTS = (11, 17, 25, 37, 55, 81)  # odd, so that a turn of the curve is exact
_MOST_STAGES = 60


class Curve(NamedTuple):
    points: np.ndarray  # states at evenly spaced angles
    rotation: float
    amplitude: float
    error: float = 0.0


class CentrePeak(NamedTuple):
    """One of a centre mode's peaks, which lie a whole number of turns a period apart."""

    axis: int
    turns: int

    def frequency(self, rotation: float, period: float) -> float:
        return float(rotation + 2 * np.pi * self.turns) / period

    def fly(self, orbit: PeriodicOrbit, state: np.ndarray, rotation: float) -> PeriodicArc:
        frequency = self.frequency(rotation, orbit.period)
        return fly(orbit.mu, state, orbit.period, axis=self.axis, frequency=frequency)


def grow(orbit: PeriodicOrbit, rotation: float, peak: CentrePeak, amplitude: float) -> Curve:
    """Continuation outward from the orbit: the curve of this amplitude, or the last one found."""
    curves = [Curve(np.tile(orbit.state, (_POINT_COUNTS[0], 1)), rotation, 0.0)]
    shape = linear_shape(orbit, rotation, peak)
    step = 0.01 * min(distances(orbit.mu, orbit.state)) / np.abs(shape[:, :3]).max()
    for _ in range(_MOST_STAGES):
        reached = curves[-1].amplitude
        target = amplitude if reached + 1.1 * step > amplitude else reached + step
        linear = Curve(orbit.state + target * shape, rotation, target)
        guess = _extrapolate(curves[-4:], target) if reached else linear
        rough = max(1e-6 * np.ptp(guess.points, axis=0).max(), _TOLERANCE)
        found = _resolve(orbit, guess, peak, _TOLERANCE if target == amplitude else rough)
        if found is not None:
            curves.append(found)
        step = (target - reached) * (0.4 if found is None else 1.4)
        if curves[-1].amplitude == amplitude or step < 0.01 * reached:
            break
    return curves[-1]


def _extrapolate(curves: list[Curve], amplitude: float) -> Curve:
    count = len(curves[-1].points)
    rows = [np.append(_resample(curve.points, count), curve.rotation) for curve in curves]
    offsets = [curve.amplitude / amplitude - 1 for curve in curves]
    row = np.linalg.inv(np.vander(offsets))[-1] @ rows  # the polynomial's value at offset zero
    return Curve(row[:-1].reshape(-1, 6), row[-1], amplitude)


def linear_shape(orbit: PeriodicOrbit, rotation: float, peak: CentrePeak) -> np.ndarray:
    """The offsets from the orbit, per unit of amplitude, of a very small invariant curve."""
    vector = stability.centre_vector(orbit.monodromy, rotation)
    arc = peak.fly(orbit, orbit.state, rotation)
    height = np.array([1, 1j]) @ arc.jacobian[7:, :6] @ vector / orbit.period
    return np.outer(np.exp(1j * _angles(_POINT_COUNTS[0])), vector / height).real


def _resolve(
    orbit: PeriodicOrbit, curve: Curve, peak: CentrePeak, tolerance: float
) -> Curve | None:
    """Solve on ever more points, until the curve is invariant between them too."""
    for count in _POINT_COUNTS[_POINT_COUNTS.index(len(curve.points)) :]:
        found = _newton(
            orbit, curve._replace(points=_resample(curve.points, count)), peak, tolerance
        )
        if found is None:
            return None
        curve = found._replace(error=_invariance_error(orbit, found))
        if curve.error < tolerance:
            return curve
    return None


def _newton(orbit: PeriodicOrbit, curve: Curve, peak: CentrePeak, tolerance: float) -> Curve | None:
    """The unknowns are the points, the rotation, and two that unfold the system."""
    extent = np.ptp(curve.points, axis=0).max()
    weights = np.append(np.ones(curve.points.size), [extent, 0, 0])
    # Too few points leave a floor, as rounding does.
    limits = StepLimits(tolerance, 1e-6 * extent + _TOLERANCE, extent + _TOLERANCE, growth=3)

    def as_curve(unknowns: np.ndarray) -> Curve:
        return curve._replace(points=unknowns[:-3].reshape(-1, 6), rotation=unknowns[-3])

    root = find_root(
        lambda unknowns: _equations(orbit, as_curve(unknowns), peak),
        np.append(curve.points, [curve.rotation, 0, 0]),
        lambda step: np.abs(weights * step).max(),
        limits,
    )
    return as_curve(root.unknowns) if root else None


def _equations(orbit: PeriodicOrbit, curve: Curve, peak: CentrePeak) -> Linearised:
    """Invariance; the peak's amplitude, and phase zero; and y = 0 on average, like the orbit's."""
    count, period = len(curve.points), orbit.period
    angles = _angles(count)
    arcs = [peak.fly(orbit, point, curve.rotation) for point in curve.points]
    ends, slopes = np.array([a.end for a in arcs]), np.array([a.jacobian for a in arcs])

    turn = interpolator(angles + curve.rotation, count)
    along = interpolator(angles + curve.rotation, count, derivative=1) @ curve.points
    flow = scipy.linalg.block_diag(*slopes[:, :6, :6])
    miss = ends[:, :6] - turn @ curve.points
    # The flow keeps the energy and the curve's action, which makes two equations redundant. Two
    # unknowns that would change them, and so come out as zero, make the system square.
    motions = (np.array([arc.rate[:6] for arc in arcs]), along)
    unfolding = [stability.symplectic_dual(motion).ravel() for motion in motions]
    miss_rows = np.column_stack([flow - np.kron(turn, np.eye(6)), -along.ravel(), *unfolding])

    weights = np.outer(np.exp(-1j * angles), [1, 1j]) * 2 / (count * period)
    excess = np.sum(weights * ends[:, 7:]) - curve.amplitude
    peak_slopes = np.einsum("pk,pkj->pj", weights, slopes[:, 7:])
    peak_row = np.append(peak_slopes[:, :6], [peak_slopes[:, 6].sum() / period, 0, 0])

    y_row = np.append(np.tile(np.eye(6)[1], count) / count, [0, 0, 0])
    residual = np.append(miss, [excess.real, excess.imag, curve.points[:, 1].mean()])
    return Linearised(residual, np.vstack([miss_rows, peak_row.real, peak_row.imag, y_row]))


def _invariance_error(orbit: PeriodicOrbit, curve: Curve) -> float:
    count = len(curve.points)
    angles = _angles(4 * count)
    starts = interpolator(angles, count) @ curve.points
    ends = fly_many(orbit.mu, starts, np.full(len(starts), orbit.period))
    return float(np.abs(ends - interpolator(angles + curve.rotation, count) @ curve.points).max())


def _angles(count: int) -> np.ndarray:
    return 2 * np.pi * np.arange(count) / count


def _resample(points: np.ndarray, count: int) -> np.ndarray:
    return interpolator(_angles(count), len(points)) @ points


def interpolator(angles: np.ndarray, count: int, derivative: int = 0) -> np.ndarray:
    """The matrix that takes `count` evenly spaced points of a curve to its values at `angles`."""
    harmonics = 1j * np.fft.fftfreq(count, 1 / count)
    waves = np.exp(np.outer(angles % (2 * np.pi), harmonics)) * harmonics**derivative
    return np.fft.fft(waves).real / count
