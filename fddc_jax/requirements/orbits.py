"""What each satellite meets on its way, and how near two come."""

import itertools
from collections.abc import Sequence

import numpy as np

from fddc_jax.constants import EARTH, SUN
from fddc_jax.requirements import events
from fddc_jax.requirements.geometry import eclipse_margin, length
from fddc_jax.requirements.paths import Path, shared_span, within
from fddc_jax.runtime.cores import side_by_side

BODIES = ("earth", "moon")
_TOLERANCE_KM = 1e-3
_ORIGIN = np.zeros(3)


def perilunes(path: Path) -> np.ndarray:
    """The lowest and the highest local minimum of the radius; nothing if it has none."""
    return events.range_of_minima(path.radii, path.grid, _TOLERANCE_KM)


def apolunes(path: Path) -> np.ndarray:
    found = events.range_of_minima(lambda at: -path.radii(at), path.grid, _TOLERANCE_KM)
    return -found[::-1]


def lowest_altitude(path: Path) -> tuple[float, float]:
    """And its time."""

    def height(times: np.ndarray) -> np.ndarray:
        return path.radii(times) - path.sky.surface

    return events.lowest(height, path.grid, height(path.grid), _TOLERANCE_KM)


def shadows(path: Path, body: str) -> np.ndarray:
    """When the body hides any of the Sun: rows of start and stop."""
    return events.negative_spans(_margin(path, body, SUN.radius_km), path.grid)


def umbrae(path: Path, body: str, shadows: np.ndarray) -> np.ndarray:
    """The parts of these shadows in which it hides all of the Sun."""
    if not shadows.size:
        return shadows
    inside = path.grid[np.searchsorted(shadows.ravel(), path.grid) % 2 == 1]
    grid = np.unique(np.concatenate([shadows.ravel(), shadows.mean(axis=1), inside]))
    return events.negative_spans(_margin(path, body, -SUN.radius_km), grid)


def _margin(path: Path, body: str, sun_radius: float) -> events.Function:
    earth, sun = path.sky.earth, path.sky.sun
    radius = EARTH.radius_km if body == "earth" else path.sky.moon_radius
    assert sun is not None

    def margin(times: np.ndarray) -> np.ndarray:
        centre = earth(times) if body == "earth" else _ORIGIN
        return eclipse_margin(path.positions(times), centre, radius, sun(times), sun_radius)

    return margin


def hidden_from_earth(path: Path) -> np.ndarray:
    """When the Moon hides the Earth's centre."""
    sky = path.sky

    def margin(times: np.ndarray) -> np.ndarray:
        return eclipse_margin(path.positions(times), _ORIGIN, sky.moon_radius, sky.earth(times), 0)

    return events.negative_spans(margin, path.grid)


def closest_approach(paths: Sequence[Path]) -> tuple[float, float, str, str] | None:
    """The distance, the time and the two names."""
    grid = np.unique(np.concatenate([path.grid for path in paths]).round(2))
    places = side_by_side(lambda path: path.positions(grid.clip(*shared_span([path]))), paths)
    best = None
    for (one, here), (other, there) in itertools.combinations(zip(paths, places, strict=True), 2):
        start, stop = shared_span([one, other])
        if start >= stop:
            continue

        def distance(times: np.ndarray, one: Path = one, other: Path = other) -> np.ndarray:
            return length(one.positions(times) - other.positions(times))

        times = within(grid, start, stop)
        inner = length(here - there)[np.searchsorted(grid, times[2:-2])]
        values = np.insert(distance(times[[0, 1, -2, -1]]), 2, inner)
        found = events.lowest(distance, times, values, _TOLERANCE_KM, best[0] if best else np.inf)
        if best is None or found[0] < best[0]:
            best = *found, one.name, other.name
    return best
