"""One side of a requirement: a limit that must hold, or a figure to be made the best."""

from collections.abc import Sequence
from typing import NamedTuple

from fddc_jax.requirements.base import Events, Requirement, Sense, satellite_groups
from fddc_jax.requirements.paths import Path


class Bound(NamedTuple):
    key: str  # as the user wrote it
    requirement: Requirement
    sense: Sense
    limit: float | None = None  # in the requirement's unit; None in an objective
    weight: float = 1.0  # in an objective

    @property
    def ties(self) -> bool:
        """Whether it is of several satellites together."""
        return self.requirement.satellites != 1

    def events(self, paths: Sequence[Path], reach: float = 0.0) -> Events:
        return self.requirement._events(paths, self.sense, self.limit, reach)

    def holds(self, paths: Sequence[Path]) -> bool:
        """Quicker than `breach`, as an event that is clearly safe is not refined."""
        return self.events(paths, -1.0).worst >= 0

    def worst(self, paths: Sequence[Path]) -> tuple[float, float] | None:
        """The figure that the report gives, and its time. None if there is no such event."""
        found = self.requirement._events(paths, self.sense)
        if not found.margins.size:
            return None
        return self.sense * found.worst, float(found.times[found.margins.argmin()])

    def breach(self, paths: Sequence[Path]) -> str:
        """The worst event of these satellites together, if it is past the limit."""
        if self.limit is None or (worst := self.worst(paths)) is None:
            return ""
        if self.sense * (worst[0] - self.limit) >= 0:
            return ""
        limit = amount(self.limit, self.requirement.unit)
        return f"{self.requirement._describe(*worst)} ({self.key} is {limit})"


def breaches(bounds: Sequence[Bound], paths: Sequence[Path]) -> list[str]:
    """A phrase for each limit that any of the satellites breaks."""
    found = []
    for bound in bounds:
        for group in satellite_groups(bound.requirement, len(paths)):
            if text := bound.breach([paths[number] for number in group]):
                names = " and ".join(paths[number].name for number in group)
                is_named = len(paths) > 1 and bound.requirement.satellites
                found.append(f"{text} for {names}" if is_named else text)
    return found


def amount(value: float, unit: str) -> str:
    return f"{value:,.6g}{'' if unit in ('', '%') else ' '}{unit}"
