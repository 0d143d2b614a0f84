"""The Moon's gravity field, beyond its pull as a point."""

import os
from typing import TYPE_CHECKING, ClassVar

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from ephemeris_cache.gravity import GravityField, load_field
from ephemeris_cache.kernel import KernelPath
from ephemeris_cache.orientation import orientation_table
from fddc_jax.checks import as_array, require_float64
from fddc_jax.dynamics.forces import harmonics, rules
from fddc_jax.dynamics.forces.force import Bodies, Force, Stages, Vector, add_up, changed
from fddc_jax.dynamics.series import Series
from fddc_jax.errors import InputError

if TYPE_CHECKING:
    from fddc_jax.dynamics.ephemeris import EphemerisModel

_KAULA = 3.6e-4  # over the degree squared: a lunar coefficient's usual size, as GRGM1200A has it
_LARGEST_OMISSION = 1e-4  # of the Moon's pull; it moves a low orbit by about 0.1 km a revolution


class Gravity(Force):
    """Spherical harmonics up to a degree and an order, in DE440's principal axes.

    `cosine` and `sine` hold the field's normalised coefficients, by degree and order.

    Args:
        degree: The highest degree, from 0 to 1200.
        order: The highest order. The default is the degree.
        file: A PDS `.tab`, an ICGEM `.gfc`, GSFC's `sha.*`, GMAT's `.cof` or STK's `.grv`,
            unpacked. The default is GRGM1200A.

    Raises:
        InputError: If the file cannot be read, is no gravity field, or stops below the degree.
    """

    cosine: jax.Array
    sine: jax.Array
    _field: GravityField = eqx.field(static=True)  # its header
    _axes: Series | None = None
    _derived: tuple[float, harmonics.Expansion] | None = None  # with one over the radius
    _takes_lanes: ClassVar[bool] = True

    def __init__(
        self, degree: int, order: int | None = None, *, file: str | os.PathLike[str] | None = None
    ):
        require_float64()
        if not isinstance(file, str | os.PathLike | None):
            raise InputError(
                f"file is {file!r}. Give the path of a gravity field, such as a .tab file."
            )
        order = degree if order is None else order
        rules.check_degree(degree, order)
        with rules.reading():
            field = load_field(int(degree), int(order), file)
        self.cosine, self.sine = as_array(field.cosine), as_array(field.sine)
        self._field = field._replace(cosine=None, sine=None)  # type: ignore[arg-type]

    def _loaded(self, model: "EphemerisModel", kernel: KernelPath) -> "Gravity":
        rules.check_field(self._field, model.constants)
        return changed(self, _axes=model._tabulate(orientation_table))

    def _ready(self, model: "EphemerisModel") -> "Gravity":
        radius = self._field.radius_km / model.constants.length_km
        scale = model.mu / radius**2
        return changed(
            self, _derived=(1 / radius, harmonics.expand(scale * self.cosine, scale * self.sine))
        )

    def _prepare(self, bodies: Bodies, stages: Stages) -> jax.Array:
        assert self._axes is not None
        axes = self._axes.over_step(stages)
        return axes.reshape(3, 3, *axes.shape[1:])

    def acceleration(self, position: jax.Array, axes: Float[Array, "3 3 *lanes"]) -> Vector:
        assert self._derived is not None
        per_radius, expansion = self._derived
        fixed = add_up(axes[:, k] * position[k] for k in range(3))
        pull = harmonics.pull(expansion, fixed * per_radius)
        return add_up(axes[k] * pull[k] for k in range(3))

    def _cautions(self, nearest_km: float) -> list[str]:
        degree, radius = len(self.cosine) - 1, self._field.radius_km
        omitted = _omitted_pull(min(radius / nearest_km, 1.0))
        if not omitted[degree] > _LARGEST_OMISSION:
            return []
        return [
            f"Perilune is {nearest_km - radius:.0f} km high, too low for a gravity field of degree "
            f"{degree}: the terms left out are about {omitted[degree]:.0e} of the Moon's pull "
            f"there. Raise the degree to {np.argmax(omitted <= _LARGEST_OMISSION)} or more."
        ]


def _omitted_pull(ratio: float) -> np.ndarray:
    """By degree: the higher terms' root mean square over the central pull, by Kaula's rule."""
    n = np.arange(1.0, rules.MAX_DEGREE + 2)
    power = (n > 1) * (n + 1) * ((2 * n + 1) * _KAULA / n**2 * ratio**n) ** 2
    return np.sqrt(np.cumsum(power[::-1])[::-1])
