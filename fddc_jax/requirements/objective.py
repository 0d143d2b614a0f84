"""What a design makes the least or the most of."""

import dataclasses
from collections.abc import Callable, Sequence

from fddc_jax import rules
from fddc_jax.errors import InputError
from fddc_jax.requirements.altitude import Altitude
from fddc_jax.requirements.apsides import Perilune
from fddc_jax.requirements.base import LOWER, UPPER, Requirement, Sense
from fddc_jax.requirements.bounds import Bound
from fddc_jax.requirements.constraints import Constraints, shares_by_count
from fddc_jax.requirements.coverage import COUNTS, YearlyCoverage
from fddc_jax.requirements.dilution import Pdop
from fddc_jax.requirements.eclipse import Shadow
from fddc_jax.sites import Site, distinct

DELTA_V = "delta_v"
_BY_SITE = ("pdop", "coverage")

Terms = list[tuple[Requirement, Sense]]  # the worst event of each is made the best, in their sum
_MINIMIZE: dict[str, Callable[[Sequence[Site]], Terms]] = {
    DELTA_V: lambda _: [],
    "perilune_range": lambda _: [(Perilune(), UPPER), (Perilune(), LOWER)],
    "altitude_range": lambda _: [(Altitude(), UPPER), (Altitude(), LOWER)],
    "longest_moon_eclipse": lambda _: [(Shadow(body="moon"), UPPER)],
    "pdop": lambda sites: [(Pdop(site=site), UPPER) for site in sites],
}
_MAXIMIZE: dict[str, Callable[[Sequence[Site]], Terms]] = {
    "lowest_altitude": lambda _: [(Altitude(), LOWER)],
    "coverage": lambda sites: [
        (YearlyCoverage(site=s, count=n), LOWER) for s in sites for n in COUNTS
    ],
}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Objective:
    """What to do with the freedom that targets and constraints leave. Give one of the first two.

    Args:
        minimize: "delta_v", "perilune_range", "altitude_range", "longest_moon_eclipse" or "pdop";
            or a `Requirement` of your own, whose greatest value is made the least.
        maximize: "lowest_altitude" or "coverage"; or a `Requirement`, whose least value is raised.
        sites: Those that "pdop" and "coverage" are of. In a problem file, they are its own.

    Raises:
        InputError: If the name is unknown, or its sites are missing.
    """

    minimize: str | Requirement | None = None
    maximize: str | Requirement | None = None
    sites: Sequence[Site] = ()

    def __post_init__(self) -> None:
        if (self.minimize is None) == (self.maximize is None):
            raise InputError('objective needs one of minimize and maximize, like "delta_v".')
        key, known, others = "minimize", _MINIMIZE, _MAXIMIZE
        if self.minimize is None:
            key, known, others = "maximize", others, known
        what = self._what
        if not (isinstance(what, Requirement) or (isinstance(what, str) and what in known)):
            swap = isinstance(what, str) and what in others
            other = "maximize" if key == "minimize" else "minimize"
            remedy = f"Write {other} for that." if swap else rules.suggest(what, known)
            raise InputError(f"objective.{key} is {what!r:.100}. {remedy}")
        listed = isinstance(self.sites, list | tuple)
        if not (listed and all(isinstance(site, Site) for site in self.sites)):
            raise InputError(f"objective.sites is {self.sites!r:.60}. Give a list of fddc.Site.")
        object.__setattr__(self, "sites", distinct(self.sites))
        if self._name in _BY_SITE and not self.sites:
            raise InputError(f"The objective {what!r} needs a site. Add [[sites]], or give sites=.")

    @property
    def _what(self) -> str | Requirement | None:
        return self.maximize if self.minimize is None else self.minimize

    @property
    def _name(self) -> str:
        return self._what.name if isinstance(self._what, Requirement) else str(self._what)

    def _bounds(self, constraints: Constraints, satellites: int) -> list[Bound]:
        if isinstance(what := self._what, Requirement):
            return [Bound(self._name, what, LOWER if self.minimize is None else UPPER)]
        terms = (_MINIMIZE | _MAXIMIZE)[self._name](self.sites)
        bounds = [Bound(self._name, *term) for term in terms]
        return [
            bound._replace(weight=weight)
            for bound in bounds
            if (weight := _weight(bound.requirement, constraints, satellites))
        ]


def _weight(requirement: Requirement, constraints: Constraints, satellites: int) -> float:
    """Coverage is by the counts that its constraint names. Else the fewer in view come first."""
    if not isinstance(requirement, YearlyCoverage):
        return 1.0
    if named := constraints.min_coverage.get(requirement.site):
        return float(requirement.count in shares_by_count(requirement.site, named))
    return 0.5 ** (requirement.count - 1) * (requirement.count <= satellites)
