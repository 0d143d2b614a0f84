"""One orbit against its constraints: exactly, for the verdict, and smoothly, to be steered by."""

from typing import NamedTuple

import numpy as np

from fddc_jax.constants import EARTH, SECONDS_PER_DAY, SUN, Constants
from fddc_jax.epochs import format_epoch
from fddc_jax.io.constraints import Constraints
from fddc_jax.requirements import events, orbits
from fddc_jax.requirements.geometry import altitude, angle_between, eclipse_margin, length
from fddc_jax.requirements.paths import Path, within

_TOLERANCE_KM = 0.05
_TURN, _STEP_S = 0.4, SECONDS_PER_DAY / 2  # at most, in a step of the search for close calls


class Limit(NamedTuple):
    key: str
    value: float  # km, or seconds

    @staticmethod
    def all_of(constraints: Constraints, constants: Constants) -> list["Limit"]:
        return [
            Limit(key, value * (constants.length_km if key == "min_altitude" else constants.time_s))
            for key, value in constraints._of_each_orbit.items()
        ]

    @property
    def body(self) -> str | None:
        """Whose shadow it is about."""
        return self.key.split("_")[1] if self.key.endswith("eclipse") else None

    def breach(self, path: Path) -> str | None:
        """The worst event past the limit, as the report finds it."""
        if self.body is None:
            lowest, time = orbits.lowest_altitude(path)
            event = f"an altitude of {lowest:,.1f} km on {format_epoch(time, digits=0)}"
            return f"{event} (min_altitude is {self.value:,g} km)" if lowest < self.value else None
        spans = orbits.shadows(path, self.body)
        lengths = np.diff(spans)[:, 0]
        if not (count := np.sum(lengths > self.value)):
            return None
        start = format_epoch(spans[lengths.argmax(), 0], digits=0)
        return (
            f"an eclipse by the {self.body.title()} of {lengths.max() / 60:.1f} min from "
            f"{start} ({self.key} is {self.value / 60:g} min"
            + (f", and {count} are longer)" if count > 1 else ")")
        )

    def seasons(self, path: Path) -> np.ndarray:
        """The edges of the parts of the span whose closest calls move smoothly with the orbit.

        The Earth's shadow comes once a month. Perilunes and the Moon's shadow come so often that
        a small change reshuffles them, and only their envelope over a year is smooth.
        """
        assert path.sky.sun is not None
        days = np.arange(path.grid[0], path.grid[-1], SECONDS_PER_DAY)
        if self.body != "earth":
            return days[365:-182:365]
        apart = angle_between(path.sky.earth(days), path.sky.sun(days))
        return days[1:-1][(apart[1:-1] > apart[:-2]) & (apart[1:-1] >= apart[2:])]

    def clearances(self, path: Path, edges: np.ndarray) -> np.ndarray:
        """The least between each two edges, in km. It is negative where the limit is broken."""
        start, stop = path.grid[[0, -1]]
        half = min(self.value / 2, (stop - start) / 4) if self.body else 0.0

        def clearance(times: np.ndarray) -> np.ndarray:
            if self.body is None:
                return altitude(path.positions(times), path.sky.moon_radius) - self.value
            # A length jumps from zero, but too long an eclipse is just three shaded points.
            leads = {-half, 0.0, half}
            return np.max([_outside_shadow(path, self.body, times + lead) for lead in leads], 0)

        grid = within(path.grid, start + half, stop - half)
        return events.lowest_in_each(clearance, grid, edges, _TOLERANCE_KM)


def thinned(path: Path) -> Path:
    """With no more of its grid than parts one close call from the next."""
    places = path.positions(path.grid)
    cost = angle_between(places[:-1], places[1:]) / _TURN + np.diff(path.grid) / _STEP_S
    kept = np.flatnonzero(np.diff(np.floor(np.cumsum(cost)), prepend=0)) + 1
    return Path(path.name, within(path.grid[kept], *path.grid[[0, -1]]), path.positions, path.sky)


def _outside_shadow(path: Path, body: str, times: np.ndarray) -> np.ndarray:
    sky, places = path.sky, path.positions(times)
    assert sky.sun is not None
    centre = sky.earth(times) if body == "earth" else np.zeros(3)
    radius = EARTH.radius_km if body == "earth" else sky.moon_radius
    margin = eclipse_margin(places, centre, radius, sky.sun(times), SUN.radius_km)
    return margin * length(places - centre)
