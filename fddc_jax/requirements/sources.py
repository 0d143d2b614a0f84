"""Results and trajectory files, made ready for the report."""

import os
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ephemeris_cache.kernel import KernelPath
from fddc_jax.constants import EARTH_MOON
from fddc_jax.errors import DesignWarning, InputError
from fddc_jax.io.solution import SatelliteSolution, Solution
from fddc_jax.io.trajectories.reader import read_trajectories
from fddc_jax.requirements.paths import Path, file_path, flown_path
from fddc_jax.requirements.sky import Sky, circular_sky, real_sky
from fddc_jax.runtime.cores import side_by_side

_TOLERANCE = 3e-6  # of the radius: 10 m at a low perilune, which is where interpolation errs


class Subject(NamedTuple):
    name: str
    path: Path | None  # None if it cannot be flown to the end
    status: str | None = None
    jumps_mm_s: float | None = None


class Fleet(NamedTuple):
    subjects: list[Subject]
    sky: Sky
    start: float
    stop: float


def from_files(
    names: Sequence[str | os.PathLike[str]], satellite: str | None, kernel: KernelPath
) -> Fleet:
    if len({os.path.realpath(name) for name in names}) < len(names):
        raise InputError("A file is given twice, and would count twice in view. Give each once.")
    files = [file for name in names for file in read_trajectories(name, satellite, kernel)]
    start, stop = min(file.start_et for file in files), max(file.stop_et for file in files)
    sky = real_sky(start, stop, kernel, EARTH_MOON.moon_radius_km)
    return Fleet([Subject(file.name, file_path(file, sky)) for file in files], sky, start, stop)


def from_solution(solution: Solution, satellite: str | None, kernel: KernelPath) -> Fleet:
    chosen = solution.satellites if satellite is None else [solution.satellite(satellite)]
    fleet = empty_fleet(solution, kernel)
    return fleet._replace(
        subjects=side_by_side(lambda one: _flown(solution, one, fleet, kernel), chosen)
    )


def empty_fleet(solution: Solution, kernel: KernelPath = None) -> Fleet:
    spec, constants = solution.problem.model, solution.constants
    start = spec.epoch_et or 0.0
    stop = start + solution.problem.span * constants.time_s
    if spec.epoch_et is None:
        return Fleet([], circular_sky(constants, spec.mu), start, stop)
    kernel = os.path.expanduser(kernel) if kernel else spec.kernel
    return Fleet([], real_sky(start, stop, kernel, constants.moon_radius_km), start, stop)


def _flown(solution: Solution, one: SatelliteSolution, fleet: Fleet, kernel: KernelPath) -> Subject:
    from fddc_jax.correction.patchpoints import Patchpoints
    from fddc_jax.mission import reflight
    from fddc_jax.mission.setup import build_sampling, model_of

    model, sampling = model_of(solution, one.name, kernel), build_sampling(solution.problem)
    points = Patchpoints(one.times, one.states)
    tolerance = _TOLERANCE if fleet.sky.dated else reflight.SKETCH_TOLERANCE  # nothing to time
    flight = reflight.follow(model, points, sampling, tolerance)
    flies = np.isfinite(flight.states).all()
    if one.status != "converged" or not flies:
        fate = "Its best iterate is reported" if flies else "It cannot be flown, and is left out"
        message = f"{one.name!r} ended as {one.status}. {fate}."
        warnings.warn(message, DesignWarning, stacklevel=2)
    if not flies:
        return Subject(one.name, None, one.status)
    path = flown_path(one.name, flight, fleet.start, solution.constants, fleet.sky)
    jumps = reflight.velocity_jumps(model, points, sampling.span).sum()
    return Subject(one.name, path, one.status, float(jumps * solution.constants.speed_km_s * 1e6))
