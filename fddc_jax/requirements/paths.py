"""A satellite of a result or of a file, in the one form that the report reads."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from fddc_jax.constants import SECONDS_PER_DAY, Constants, moon_share
from fddc_jax.propagation.encke import Interpolant, subdivided
from fddc_jax.requirements.geometry import angle_between, length
from fddc_jax.requirements.sky import Sky, Vectors

if TYPE_CHECKING:
    from fddc_jax.io.trajectories.trajectory import FileTrajectory

_MOST_TURN = 1.0  # radians a step. Shadows, perilunes and passes come about twice a turn at most
_THIN_TURN, _THIN_STEP_S = 0.4, SECONDS_PER_DAY / 2  # at most, in a step of a thinned grid
_MOST_PIECES = 1024
_FILE_STEP_S = 3600.0  # under the period of any orbit about the Earth or the Moon
_EDGE_S = 0.1
_HALFWAY_KM = 175_000.0


@dataclasses.dataclass(frozen=True, eq=False)
class Path:
    """Moon-centred and inertial, in km. Times are TDB seconds past J2000, or past the start."""

    name: str
    grid: np.ndarray  # fine enough to part one event from the next
    positions: Vectors
    sky: Sky


def flown_path(
    name: str, flight: Interpolant, start: float, constants: Constants, sky: Sky
) -> Path:
    times = start + flight.times * constants.time_s
    states = flight.states * np.repeat([constants.length_km, constants.speed_km_s], 3)

    def positions(at: np.ndarray) -> np.ndarray:
        # Interpolating gives back the flight's own times exactly, and those need no fit.
        return flight.positions(np.interp(at, times, flight.times)) * constants.length_km

    if not sky.about_earth:
        return _on_grid(name, _grid(times, states, sky), positions, sky)

    def barycentre(at: np.ndarray) -> np.ndarray:
        return sky.earth(at) * (1 - moon_share(constants))

    # The Moon's shadow sweeps by once a month, however slowly the satellite turns.
    grid = _grid(times, states, sky)
    grid = subdivided(grid, np.diff(grid) / SECONDS_PER_DAY)
    return _on_grid(name, grid, lambda at: positions(at) + barycentre(at), sky)


def file_path(file: "FileTrajectory", sky: Sky) -> Path:
    # On the hour, so that the grids of several files coincide.
    hours = np.arange(math.floor(file.start_et / _FILE_STEP_S), file.stop_et / _FILE_STEP_S)
    times = within(hours * _FILE_STEP_S, file.start_et, file.stop_et)
    grid = _grid(times, file.states_at(times), sky)
    return _on_grid(file.name, grid, lambda at: file.states_at(at)[:, :3], sky)


def shared_span(paths: Sequence[Path]) -> tuple[float, float]:
    return max(path.grid[0] for path in paths), min(path.grid[-1] for path in paths)


def shared_grid(paths: Sequence[Path]) -> np.ndarray:
    """One that is as fine as each path's own, over the time that they share."""
    if len(paths) == 1:
        return paths[0].grid
    merged = np.unique(np.concatenate([path.grid for path in paths]).round(2))
    return within(merged, *shared_span(paths))


def thinned(path: Path) -> Path:
    """With no more of its grid than parts one close call from the next."""
    places = path.positions(path.grid)
    cost = angle_between(places[:-1], places[1:]) / _THIN_TURN + np.diff(path.grid) / _THIN_STEP_S
    kept = np.flatnonzero(np.diff(np.floor(np.cumsum(cost)), prepend=0)) + 1
    grid = within(path.grid[kept], *path.grid[[0, -1]])
    return _on_grid(path.name, grid, path.positions, path.sky)


def scattered(paths: Sequence[Path], count: int) -> np.ndarray:
    """Times all over the shared span. An even step could beat against the orbits' period."""
    start, stop = shared_span(paths)
    return (
        start + (stop - start) * (np.arange(count) + np.random.default_rng(0).random(count)) / count
    )


def within(times: np.ndarray, start: float, stop: float) -> np.ndarray:
    """With a point just inside each end, which shows a minimum in the first or the last step."""
    edge = min(_EDGE_S, (stop - start) / 4)
    inner = times[(start + 2 * edge < times) & (times < stop - 2 * edge)]
    return np.concatenate([[start, start + edge], inner, [stop - edge, stop]])


def _on_grid(name: str, grid: np.ndarray, positions: Vectors, sky: Sky) -> Path:
    def kept(function: Vectors) -> Vectors:
        """Every search starts on the whole grid."""
        on_grid = functools.cache(lambda: function(grid))
        return lambda at: on_grid() if at is grid else function(at)

    seen = dataclasses.replace(sky, earth=kept(sky.earth), sun=sky.sun and kept(sky.sun))
    return Path(name, grid, kept(positions), seen)


def _grid(times: np.ndarray, states: np.ndarray, sky: Sky) -> np.ndarray:
    positions = states[:, :3]
    nearest = length(positions)
    far = np.flatnonzero(nearest > _HALFWAY_KM)  # a file may start at the Earth
    nearest[far] = np.minimum(nearest[far], length(positions[far] - sky.earth(times[far])))
    rates = length(states[:, 3:]) / nearest
    # The rates at its ends miss a perilune inside a step, and the angle misses whole turns.
    turns = np.maximum(
        np.maximum(rates[:-1], rates[1:]) * np.diff(times),
        angle_between(positions[:-1], positions[1:]),
    )
    grid = subdivided(times, np.minimum(turns / _MOST_TURN, _MOST_PIECES))
    return within(np.unique(grid), times[0], times[-1])
