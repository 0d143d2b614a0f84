"""Lissajous orbits about L1, L2 and L3."""

import dataclasses

import numpy as np
from numpy.typing import ArrayLike

from fddc_jax.constants import EARTH_MOON, Constants, constants_of
from fddc_jax.errors import InputError
from fddc_jax.seeds import request
from fddc_jax.seeds.balance import FourierSeries, grow
from fddc_jax.seeds.libration import Collinear

_MOST_ERROR = 1e-2
_TIMES_AT_ONCE = 4096  # each needs a row of some hundred terms


@dataclasses.dataclass(frozen=True, eq=False)
class LissajousOrbit:
    """A swing in the plane and one across it, each at its own frequency. All is nondimensional.

    Attributes:
        family: Its name, which ends in its libration point.
        mu: The mass ratio.
        x_amplitude: Of the main peak in x.
        z_amplitude: Of the main peak in z.
        frequencies: Of those two peaks, in radians per unit of time.
        stability_index: Of the libration point, over one `period`.
        error: The largest acceleration that is unaccounted for, as a share of the largest.
    """

    family: str
    mu: float
    x_amplitude: float
    z_amplitude: float
    frequencies: np.ndarray
    stability_index: float
    error: float
    _series: FourierSeries = dataclasses.field(repr=False)

    @property
    def period(self) -> float:
        """Of the swing in the plane."""
        return float(2 * np.pi / self.frequencies[0])

    def states(self, times: ArrayLike, x_phase: float = 0.0, z_phase: float = 0.0) -> np.ndarray:
        """Rotating-frame states of shape (..., 6), nondimensional.

        Args:
            times: Nondimensional, of shape (...), and however far apart.
            x_phase: That of the peak in x at time zero, in radians.
            z_phase: That of the peak in z.

        Raises:
            InputError: If a time or a phase is not a finite number.
        """
        times = request.finite_times(times)
        phases = request.number(x_phase, "x_phase"), request.number(z_phase, "z_phase")
        angles = np.outer(times, self.frequencies) + phases
        states = [
            np.hstack([self._series.motion(part), self._series.motion(part, derivative=1)])
            for part in np.array_split(angles, 1 + times.size // _TIMES_AT_ONCE)
        ]
        return np.concatenate(states).reshape(*times.shape, 6)


def lissajous_orbit(
    family: str,
    *,
    x_amplitude: float,
    z_amplitude: float,
    mu: float | None = None,
    system: str | None = None,
    constants: Constants = EARTH_MOON,
) -> LissajousOrbit:
    """The orbit about a collinear libration point whose main peaks have these amplitudes.

    Args:
        family: "lissajous-l1", "lissajous-l2" or "lissajous-l3".
        x_amplitude: Of the main peak in x, nondimensional, like `3000 * fddc.KM`. About L1 and L2
            the orbit swings some three times as far in y.
        z_amplitude: Of the main peak in z, likewise.
        mu: The mass ratio, if it is not the system's.
        system: The two bodies, such as "sun-earth". Lengths are then in its unit.
        constants: The masses, radii and units, in place of `system`.

    Returns:
        The orbit, in the rotating frame.

    Raises:
        InputError: If there is no orbit so large, with the amplitudes that were reached.
    """
    if not isinstance(family, str) or family not in request.LISSAJOUS:
        raise InputError(f"Unknown family {family!r}. Choose from {', '.join(request.LISSAJOUS)}.")
    x = request.number(x_amplitude, "x_amplitude", positive=True)
    z = request.number(z_amplitude, "z_amplitude", positive=True)
    mu = request.mass_ratio(mu, constants_of(system, constants))
    at = Collinear(mu, family.removeprefix("lissajous-"))
    series, share = grow(mu, at, np.array([x, z]))
    if share < 1 or series.error > _MOST_ERROR:
        reached = f" They reach about {share * x:.3g} and {share * z:.3g}." if 0 < share < 1 else ""
        raise InputError(
            f"No {family} orbit was found with x_amplitude {x:.6g} and z_amplitude {z:.6g}."
            f"{reached} Lower them, or choose a halo family. A bare number is nondimensional."
        )
    index = float(np.cosh(at.growth * 2 * np.pi / series.frequencies[0]))
    return LissajousOrbit(family, mu, x, z, series.frequencies, index, series.error, series)
