"""The limits that a design must keep. Each field is also a key of a file's `[constraints]`."""

import dataclasses
import math
import numbers
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeGuard

from fddc_jax.constants import Constants, require_lunar
from fddc_jax.errors import InputError
from fddc_jax.requirements.altitude import Altitude
from fddc_jax.requirements.apsides import Apolune, Perilune
from fddc_jax.requirements.base import LOWER, UPPER, Requirement, Sense
from fddc_jax.requirements.bounds import Bound
from fddc_jax.requirements.coverage import COUNTS, YearlyCoverage
from fddc_jax.requirements.dilution import FIX, Pdop
from fddc_jax.requirements.eclipse import Shadow
from fddc_jax.requirements.separation import Separation
from fddc_jax.requirements.visibility import HiddenFromEarth
from fddc_jax.sites import Site
from fddc_jax.units import Dimension

_DIMENSIONS: dict[str, Dimension] = {"km": "length", "min": "time", "deg": "angle"}
# No orbit can have the first above the second.
_ORDERED = (
    ("min_perilune_radius", "max_apolune_radius"),
    ("min_altitude", "max_perilune_radius"),
    ("min_altitude", "max_apolune_radius"),
)


class Key(NamedTuple):
    requirement: Requirement
    sense: Sense

    @property
    def dimension(self) -> Dimension:
        return _DIMENSIONS[self.requirement.unit]


def _limit(requirement: Requirement, sense: Sense) -> Any:
    """List a requirement whose unit is km, min or deg, as a key of both Python and files."""
    return dataclasses.field(default=None, metadata={"key": Key(requirement, sense)})


@dataclasses.dataclass(frozen=True, kw_only=True)
class Constraints:
    """Limits that hold over the whole span. Times and lengths are nondimensional.

    Args:
        max_earth_eclipse: The longest time in the Earth's penumbra or umbra.
        max_moon_eclipse: The same for the Moon's.
        max_hidden_from_earth: The longest spell in which the Moon hides the Earth's centre.
        min_altitude: The least height above the Moon's mean sphere.
        min_perilune_radius: The least of every perilune, from the Moon's centre.
        max_perilune_radius: The greatest.
        min_apolune_radius: The least of every apolune.
        max_apolune_radius: The greatest.
        min_separation: The least distance between every two satellites.
        max_separation: The greatest.
        min_coverage: By `Site`, the least share of every year with so many satellites in view,
            as in `{pole: {4: 0.95}}`. A bare share is for one in view.
        max_pdop: By `Site`, the greatest 95th percentile of PDOP while four are in view.
        custom: Instances of your own subclasses of `Requirement`, with `at_least` or `at_most`.

    Raises:
        InputError: If a limit is negative, empty, or a minimum above its maximum.
    """

    max_earth_eclipse: float | None = _limit(Shadow(body="earth"), UPPER)
    max_moon_eclipse: float | None = _limit(Shadow(body="moon"), UPPER)
    max_hidden_from_earth: float | None = _limit(HiddenFromEarth(), UPPER)
    min_altitude: float | None = _limit(Altitude(), LOWER)
    min_perilune_radius: float | None = _limit(Perilune(), LOWER)
    max_perilune_radius: float | None = _limit(Perilune(), UPPER)
    min_apolune_radius: float | None = _limit(Apolune(), LOWER)
    max_apolune_radius: float | None = _limit(Apolune(), UPPER)
    min_separation: float | None = _limit(Separation(), LOWER)
    max_separation: float | None = _limit(Separation(), UPPER)
    min_coverage: Mapping[Site, float | Mapping[int, float]] = dataclasses.field(
        default_factory=dict
    )
    max_pdop: Mapping[Site, float] = dataclasses.field(default_factory=dict)
    custom: Sequence[Requirement] = ()

    def __post_init__(self) -> None:
        for name, key in KEYS.items():
            value = getattr(self, name)
            if value is not None and not (_is_number(value) and 0 <= value < math.inf):
                found = "negative" if _is_number(value) and value < 0 else repr(value)
                raise InputError(
                    f"constraints.{name} is {found}. Give a {key.dimension} of 0 or more."
                )
        for name, read in (("min_coverage", shares_by_count), ("max_pdop", _pdop)):
            by_site = getattr(self, name)
            if not (isinstance(by_site, Mapping) and all(isinstance(s, Site) for s in by_site)):
                raise InputError(f"{name} must map each fddc.Site to its limit.")
            object.__setattr__(self, name, {s: read(s, value) for s, value in by_site.items()})
        object.__setattr__(self, "custom", _custom(self.custom))
        _check_order(self, [(n, f"max{n[3:]}") for n in KEYS if n.startswith("min")])

    def __bool__(self) -> bool:
        listed = any(getattr(self, name) is not None for name in KEYS)
        return bool(listed or self.min_coverage or self.max_pdop or self.custom)


KEYS: dict[str, Key] = {
    field.name: field.metadata["key"] for field in dataclasses.fields(Constraints) if field.metadata
}


def bounds_of(constraints: Constraints, constants: Constants) -> list[Bound]:
    units = {"length": constants.length_km, "time": constants.time_s / 60}
    units["angle"] = 180 / math.pi
    listed = [
        Bound(name, key.requirement, key.sense, value * units[key.dimension])
        for name, key in KEYS.items()
        if (value := getattr(constraints, name)) is not None
    ]
    return [*listed, *_of_sites(constraints), *_of_custom(constraints)]


def _of_sites(constraints: Constraints) -> Iterator[Bound]:
    for site, shares in constraints.min_coverage.items():
        for count, share in shares_by_count(site, shares).items():
            yield Bound("min_coverage", YearlyCoverage(site=site, count=count), LOWER, 100 * share)
    for site, pdop in constraints.max_pdop.items():
        yield Bound("max_pdop", Pdop(site=site), UPPER, pdop)


def _of_custom(constraints: Constraints) -> Iterator[Bound]:
    for one in constraints.custom:
        if one.at_least is not None:
            yield Bound(f"{one.name}.at_least", one, LOWER, one.at_least)
        if one.at_most is not None:
            yield Bound(f"{one.name}.at_most", one, UPPER, one.at_most)


def _check_order(
    constraints: Constraints, pairs: Sequence[tuple[str, str]], radius: float = 0.0
) -> None:
    for low, high in pairs:
        least, most = getattr(constraints, low), getattr(constraints, high, None)
        if least is not None and most is not None and least + radius * ("alt" in low) > most:
            raise InputError(
                f"constraints.{low} is above {high}, so no orbit meets both. Change one."
            )


def check_constraints(constraints: Constraints, constants: Constants, satellites: int) -> None:
    """What can be seen to be wrong before any flight."""
    for bound in bounds_of(constraints, constants):
        check_bound(bound, f"constraints.{bound.key}", constants, satellites)
    radius = constants.moon_radius_km / constants.length_km
    for name in "max_perilune_radius", "max_apolune_radius":
        if (value := getattr(constraints, name)) is not None and value < radius:
            raise InputError(
                f"constraints.{name} is {value * constants.length_km:,.6g} km, under the "
                f"surface. Give it from the Moon's centre: add {constants.moon_radius_km:g} km."
            )
    if constraints.max_separation == 0:
        raise InputError("constraints.max_separation is 0. Give a length above 0.")
    _check_order(constraints, _ORDERED, radius)


def check_bound(bound: Bound, where: str, constants: Constants, satellites: int) -> None:
    requirement = bound.requirement
    if requirement.is_lunar:
        require_lunar(constants, f"{where} suits", "Drop it.")
    in_view = FIX if isinstance(requirement, Pdop) else getattr(requirement, "count", 0)
    if requirement.site and in_view > satellites:
        raise InputError(
            f"{where} of {requirement.site.name!r} asks for {in_view} satellites in view, of "
            f"{satellites} in all. Add satellites, or ask for fewer."
        )
    if (requirement.satellites or 1) > satellites:
        raise InputError(
            f"{where} is of {requirement.satellites} satellites together, and there is "
            f"{satellites}. Add [[satellites]], or drop it."
        )


def shares_by_count(site: Site, given: object) -> dict[int, float]:
    shares: Mapping = given if isinstance(given, Mapping) else {1: given}
    counts = [str(count) for count in COUNTS]
    if not shares or not all(
        str(count) in counts and _is_number(share) and 0 <= share <= 1
        for count, share in shares.items()
    ):
        raise InputError(
            f"min_coverage of {site.name!r} is {given!r}. Give a share from 0 to 1, or one for "
            "each of 1 to 4 satellites in view, as in { 4 = 0.95 }."
        )
    return {int(count): float(share) for count, share in shares.items()}


def _pdop(site: Site, given: object) -> float:
    if not (_is_number(given) and 0 < given < math.inf):
        raise InputError(f"max_pdop of {site.name!r} is {given!r}. Give a number above 0, like 6.")
    return float(given)


def _custom(given: object) -> tuple[Requirement, ...]:
    listed = tuple(given) if isinstance(given, list | tuple) else (given,)
    for one in listed:
        if not isinstance(one, Requirement):
            raise InputError(f"custom holds {one!r:.100}. Give instances of a fddc.Requirement.")
        limits = [limit for limit in (one.at_least, one.at_most) if limit is not None]
        if not (limits and all(_is_number(limit) and math.isfinite(limit) for limit in limits)):
            raise InputError(f"{one.name} has no limit. Give it at_least or at_most, as a number.")
        if limits[0] > limits[-1]:
            raise InputError(f"{one.name} has at_least above at_most. Change one.")
    return listed


def _is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)
