"""What a design asks for beyond its modes' targets."""

from collections.abc import Sequence
from typing import NamedTuple

from fddc_jax.constants import Constants, is_lunar
from fddc_jax.errors import InputError
from fddc_jax.manoeuvres import Manoeuvres, check_span
from fddc_jax.requirements.altitude import Altitude
from fddc_jax.requirements.base import LOWER
from fddc_jax.requirements.bounds import Bound
from fddc_jax.requirements.constraints import Constraints, bounds_of, check_bound, check_constraints
from fddc_jax.requirements.objective import DELTA_V, Objective


class Specification(NamedTuple):
    constraints: Constraints | None = None
    manoeuvres: Manoeuvres | None = None
    objective: Objective | None = None

    def __bool__(self) -> bool:
        return any(self)

    def limits(self, constants: Constants) -> list[Bound]:
        """With the surface, unless a limit of the user's keeps the orbit off it."""
        constraints = self.constraints or Constraints()
        surface = Bound("min_altitude", Altitude(about_earth=not is_lunar(constants)), LOWER, 0.0)
        return bounds_of(constraints, constants) + [surface] * (constraints.min_altitude is None)

    def figures(self, satellites: int) -> list[Bound]:
        """The objective's, but for the burns."""
        constraints = self.constraints or Constraints()
        return self.objective._bounds(constraints, satellites) if self.objective else []

    def check(self, constants: Constants, span_et: Sequence[float] | None, satellites: int) -> None:
        """Refuse what is plainly wrong. `span_et` is None in a model with no epoch."""
        kinds = Constraints, Manoeuvres, Objective
        for name, given, kind in zip(self._fields, self, kinds, strict=True):
            if not (given is None or isinstance(given, kind)):
                raise InputError(f"{name} is {given!r:.100}. Give fddc.{kind.__name__}(...).")
        if self.constraints:
            check_constraints(self.constraints, constants, satellites)
        for bound in self.figures(satellites):
            check_bound(bound, f"The objective {bound.key}", constants, satellites)
        if self.objective and self.objective.minimize == DELTA_V and not self.manoeuvres:
            raise InputError("The objective delta_v needs [manoeuvres]. Add them, or drop it.")
        if self and span_et is None:
            asked = next(name for name, given in zip(self._fields, self, strict=True) if given)
            raise InputError(
                f"{asked.replace('ive', 'ives')} need an epoch, which places the Sun and the Moon. "
                'Use the ephemeris model (kind = "ephemeris" under [model]), or drop them.'
            )
        if self.manoeuvres and span_et:
            check_span(self.manoeuvres, *span_et)
