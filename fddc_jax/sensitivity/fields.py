"""The CR3BP and the ephemeris model again, in NumPy, with their partials written by hand.

Arrays have their components first and the samples last.
"""

import numpy as np
from numpy.polynomial import polynomial

from fddc_jax.constants import is_lunar
from fddc_jax.dynamics import interface
from fddc_jax.dynamics.cr3bp import CR3BP
from fddc_jax.dynamics.ephemeris import EphemerisModel
from fddc_jax.dynamics.model import Model


class RotatingField:
    """The CR3BP."""

    def __init__(self, model: CR3BP) -> None:
        self.mu = float(model.mu)
        self.spin, self.moon = 1.0, 1 - self.mu  # the frame's rate about z, and the Moon's x

    def acceleration(
        self, starts: np.ndarray, offsets: np.ndarray, sizes: np.ndarray, at: np.ndarray
    ) -> np.ndarray:
        """Of `at`, shaped (3, 7, n): a position about the Moon, then the columns of its partials.

        The axes are the frame's at `starts`, held still for a step of length `sizes`.
        """
        earth = -np.stack([np.cos(offsets), np.sin(offsets), np.zeros_like(offsets)])
        return _tide(1 - self.mu, earth, at) + _gravity(self.mu, np.zeros((3, 1)), at)

    def coordinate_partials(self, times: np.ndarray, axis: int) -> np.ndarray:
        """Of one rotating-frame coordinate to the position, shaped (3, n)."""
        return np.broadcast_to(np.eye(3)[axis, :, None], (3, len(times)))


class InertialField:
    """The ephemeris model. It shares only the table of the bodies' positions with the JAX one."""

    def __init__(self, model: EphemerisModel) -> None:
        self.mu, self.mu_sun = float(model.mu), float(model.mu_sun)
        self.spin, self.moon = 0.0, 0.0
        table = interface.body_table(model)
        self.start, self.interval = float(table.start), float(table.interval)
        self.powers = np.moveaxis(np.asarray(table.powers)[: int(table.last) + 1], 0, -1)

    def acceleration(
        self, starts: np.ndarray, offsets: np.ndarray, sizes: np.ndarray, at: np.ndarray
    ) -> np.ndarray:
        """As in the integrator, the record that holds a step's middle serves the whole step."""
        record = self._record(starts + offsets, starts + sizes / 2)
        bodies = polynomial.polyval(*record, tensor=False)
        tides = _tide(1 - self.mu, bodies[:3], at) + _tide(self.mu_sun, bodies[3:], at)
        return tides + _gravity(self.mu, np.zeros((3, 1)), at)

    def coordinate_partials(self, times: np.ndarray, axis: int) -> np.ndarray:
        """The rotating frame's axis over the Earth-Moon distance, shaped (3, n)."""
        scaled, powers = self._record(times, times)
        earth = polynomial.polyval(scaled, powers[:, :3], tensor=False)
        heading = polynomial.polyval(scaled, polynomial.polyder(powers[:, :3]), tensor=False)
        normal = np.cross(earth, heading, axis=0)
        x, z = -earth / _length(earth), normal / _length(normal)
        return (x, np.cross(z, x, axis=0), z)[axis] / _length(earth)

    def _record(self, times: np.ndarray, inside: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Times scaled to the records that hold `inside`, and those records' coefficients."""
        index = np.floor((inside - self.start) / self.interval).astype(int)
        index = np.clip(index, 0, self.powers.shape[-1] - 1)
        centres = self.start + (index + 0.5) * self.interval
        return (times - centres) * (2 / self.interval), self.powers[..., index]


VectorField = RotatingField | InertialField


def field_of(model: Model) -> VectorField | None:
    """None for any other model, a subclass too: it may have changed the forces."""
    if type(model) is CR3BP:
        return RotatingField(model)
    if type(model) is EphemerisModel and not model.forces and is_lunar(model.constants):
        return InertialField(model)
    return None


def _tide(gm: float, body: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """`_gravity`, less the body's pull on the Moon."""
    pull = _gravity(gm, body, positions)
    pull[:, 0] -= gm * body / _length(body) ** 3
    return pull


def _gravity(gm: float, body: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """A point mass's pull on column 0, and its gravity gradient times the other columns."""
    offset, moves = positions[:, :1] - body[:, None], positions[:, 1:]
    distance = _length(offset)
    outwards = np.sum(offset * moves, axis=0) / distance**2
    return gm / distance**3 * np.concatenate([-offset, 3 * outwards * offset - moves], axis=1)


def _length(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.sum(vectors * vectors, axis=0))
