"""In how many trials each constraint still holds, by the report's own search for events."""

from collections.abc import Sequence

import numpy as np

from fddc_jax.keeping.monte_carlo import Chunk
from fddc_jax.keeping.paths import Resampler
from fddc_jax.keeping.records import Compliance
from fddc_jax.requirements.base import satellite_groups
from fddc_jax.requirements.bounds import Bound
from fddc_jax.requirements.paths import Path

# A search costs far more than a flight. This is of samples times bounds, over all checked trials:
# enough for 1,000 years on an NRHO under one constraint.
_WORK = 4e6
_FEWEST_TRIALS = 100


class Checker:
    """A trial of several satellites is that of the same number of each."""

    def __init__(self, bounds: Sequence[Bound], resamplers: Sequence[Resampler], most: int | None):
        """It checks the first trials, up to `most`. None leaves that to the size of the work."""
        work = len(bounds) * sum(len(resampler.times) for resampler in resamplers)
        self._most = most or max(_FEWEST_TRIALS, 100 * int(_WORK / work / 100))
        self._bounds, self._resamplers = bounds, resamplers
        self._held, self._trials = np.zeros(len(bounds), int), 0

    def add(self, chunks: Sequence[Chunk]) -> None:
        """One chunk for each satellite."""
        count = min(len(chunks[0].pressure), self._most - self._trials)
        if count > 0:
            each = (
                one.paths(chunk, count) for one, chunk in zip(self._resamplers, chunks, strict=True)
            )
            for paths in zip(*each, strict=True):
                self._held += [_holds(bound, paths) for bound in self._bounds]
            self._trials += count

    def shares(self) -> list[Compliance]:
        return [
            Compliance(_name(bound), held / self._trials, self._trials)
            for bound, held in zip(self._bounds, self._held.tolist(), strict=True)
        ]


def _holds(bound: Bound, paths: Sequence[Path | None]) -> bool:
    """A lost satellite breaks every constraint."""
    kept = [path for path in paths if path]
    return len(kept) == len(paths) and all(
        bound.holds([kept[number] for number in group])
        for group in satellite_groups(bound.requirement, len(kept))
    )


def _name(bound: Bound) -> str:
    site, count = bound.requirement.site, getattr(bound.requirement, "count", None)
    return (
        bound.key + (f" of {site.name}" if site else "") + (f", {count} in view" if count else "")
    )
