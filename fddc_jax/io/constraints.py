"""What a mission requires of its orbits, from Python or from a problem file's `[constraints]`."""

import dataclasses
import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

from fddc_jax import rules
from fddc_jax.constants import Constants
from fddc_jax.errors import InputError
from fddc_jax.io import problem_fields as fields
from fddc_jax.io.sites import Site

COUNTS = (1, 2, 3, 4)  # of satellites in view: four ranges fix a position and a clock
NEEDS_EPOCH = (
    "constraints need an epoch, which places the Sun and the Moon. Use the ephemeris model "
    '(kind = "ephemeris" under [model]), or drop them.'
)
_DIMENSIONS: dict[str, Any] = {
    "max_earth_eclipse": "time",
    "max_moon_eclipse": "time",
    "min_altitude": "length",
}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Constraints:
    """Limits that hold over the whole span. Times and lengths are nondimensional.

    An eclipse is any time in the penumbra or the umbra. `min_coverage` gives, by `Site`, the least
    share of every year with so many satellites in view, as in `{pole: {4: 0.95}}`. A bare share is
    for one in view.
    """

    max_earth_eclipse: float | None = None
    max_moon_eclipse: float | None = None
    min_altitude: float | None = None
    min_coverage: Mapping[Site, Any] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        for key, dimension in _DIMENSIONS.items():
            value = getattr(self, key)
            if value is not None and not (_is_number(value) and 0 <= value < math.inf):
                found = "negative" if _is_number(value) and value < 0 else repr(value)
                raise InputError(f"constraints.{key} is {found}. Give a {dimension} of 0 or more.")
        coverage = self.min_coverage
        if not (isinstance(coverage, Mapping) and all(isinstance(s, Site) for s in coverage)):
            raise InputError("min_coverage must map each fddc.Site to a share, or to {4: 0.95}.")
        checked = {site: _shares(site, shares) for site, shares in coverage.items()}
        object.__setattr__(self, "min_coverage", checked)

    @property
    def _of_each_orbit(self) -> dict[str, float]:
        return {key: getattr(self, key) for key in _DIMENSIONS if getattr(self, key) is not None}

    def __bool__(self) -> bool:
        return bool(self._of_each_orbit or self.min_coverage)

    def _check_system(self, constants: Constants) -> None:
        if self:
            constants._require_lunar("constraints cover", "Drop them.")

    def _check_fleet(self, satellites: int) -> None:
        for site, shares in self.min_coverage.items():
            if max(shares, default=0) > satellites:
                raise InputError(
                    f"min_coverage of {site.name!r} asks for {max(shares)} satellites in view, of "
                    f"{satellites} in all. Add satellites, or ask for fewer."
                )


def read_constraints(
    field: fields.Field | None, sites: Sequence[Site], satellites: int, has_epoch: bool
) -> Constraints:
    if field is None:
        return Constraints()
    by_name = {site.name: site for site in sites}

    def coverage(table: fields.Field) -> dict[Site, Any]:
        for name in table.entries().keys() - by_name.keys():
            advice = rules.suggest(name, by_name) if by_name else "Add it under [[sites]]."
            raise InputError(f"{table.key} names the unknown site {name!r}. {advice}")
        return {by_name[name]: shares for name, shares in table.value.items()}

    readers = {key: fields.quantity(dimension) for key, dimension in _DIMENSIONS.items()}
    constraints = Constraints(**field.table(readers | {"min_coverage": coverage}))
    constraints._check_system(field.constants)
    if constraints and not has_epoch:
        raise InputError(NEEDS_EPOCH)
    constraints._check_fleet(satellites)
    return constraints


def _shares(site: Site, given: Any) -> dict[int, float]:
    shares = given if isinstance(given, Mapping) else {1: given}
    for count, share in shares.items():
        if str(count) not in map(str, COUNTS) or not (_is_number(share) and 0 <= share <= 1):
            raise InputError(
                f"min_coverage of {site.name!r} is {given!r}. Give a share from 0 to 1, or one for "
                "each of 1 to 4 satellites in view, as in { 4 = 0.95 }."
            )
    return {int(count): float(share) for count, share in shares.items()}


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)
