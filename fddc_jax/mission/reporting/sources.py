"""Results and trajectory files, made ready for the report."""

import os
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ephemeris_cache.kernel import KernelPath
from fddc_jax.constants import EARTH_MOON
from fddc_jax.errors import DesignWarning, InputError
from fddc_jax.io.solution import SatelliteSolution, Solution
from fddc_jax.io.trajectories.reader import read_spacecraft
from fddc_jax.manoeuvres import Manoeuvre
from fddc_jax.requirements.paths import Path, file_path, flown_path
from fddc_jax.requirements.sky import Sky, circular_sky, model_sky, real_sky
from fddc_jax.runtime.cores import side_by_side

if TYPE_CHECKING:
    from fddc_jax.correction.result import Result
    from fddc_jax.dynamics.model import Model
    from fddc_jax.propagation.sampling import Sampling


class Subject(NamedTuple):
    name: str
    path: Path | None  # None if it cannot be flown to the end
    status: str | None = None
    jumps_mm_s: float | None = None  # that are no manoeuvre
    manoeuvres: Sequence[Manoeuvre] | None = None


class Fleet(NamedTuple):
    subjects: list[Subject]
    sky: Sky
    start: float
    stop: float


def from_files(
    names: Sequence[str | os.PathLike[str]],
    satellite: str | None,
    kernel: KernelPath,
    eme2000: str | None = None,
) -> Fleet:
    if len({os.path.realpath(name) for name in names}) < len(names):
        raise InputError("A file is given twice, and would count twice in view. Give each once.")
    files = read_spacecraft(names, satellite, kernel, eme2000)
    start, stop = min(file.start_et for file in files), max(file.stop_et for file in files)
    sky = real_sky(start, stop, kernel, EARTH_MOON)
    return Fleet([Subject(file.name, file_path(file, sky)) for file in files], sky, start, stop)


def from_solution(solution: Solution, satellite: str | None, kernel: KernelPath) -> Fleet:
    from fddc_jax.mission.setup import build_sampling, model_of

    def flown(one: SatelliteSolution) -> Subject:
        return _flown(one.name, one, model_of(solution, one.name, kernel), sampling, fleet)

    chosen = solution.satellites if satellite is None else [solution.satellite(satellite)]
    fleet, sampling = empty_fleet(solution, kernel), build_sampling(solution.problem)
    return fleet._replace(subjects=side_by_side(flown, chosen))


def named_results(
    source: object, model: object, sampling: object
) -> tuple[Mapping[str, "Result"], "Model", "Sampling"]:
    """The same three, checked, with a lone `Result` given its name."""
    from fddc_jax.correction.result import Result
    from fddc_jax.dynamics.model import Model
    from fddc_jax.propagation.sampling import Sampling

    named: Mapping = source if isinstance(source, Mapping) else {"sat1": source}
    are_results = all(isinstance(one, Result) and one.times.ndim == 1 for one in named.values())
    if not (named and are_results and isinstance(model, Model) and isinstance(sampling, Sampling)):
        raise InputError(
            "model= and sampling= go together, with a Result or a dict of them by name. Give a "
            "solution or a file alone."
        )
    return named, model, sampling


def from_results(named: Mapping[str, "Result"], model: "Model", sampling: "Sampling") -> Fleet:
    from fddc_jax.dynamics.ephemeris import EphemerisModel

    if isinstance(model, EphemerisModel):
        start, sky = model.epoch_et, model_sky(model)
    else:
        start, sky = 0.0, circular_sky(model.constants, float(np.asarray(model.mu)))
    fleet = Fleet([], sky, start, start + sampling.span * model.constants.time_s)
    subjects = side_by_side(lambda name: _flown(name, named[name], model, sampling, fleet), named)
    return fleet._replace(subjects=subjects)


def empty_fleet(solution: Solution, kernel: KernelPath = None) -> Fleet:
    spec, constants = solution.problem.model, solution.constants
    start = spec.epoch_et or 0.0
    stop = start + solution.problem.span * constants.time_s
    if spec.epoch_et is None:
        return Fleet([], circular_sky(constants, spec.mu), start, stop)
    kernel = os.path.expanduser(kernel) if kernel else spec.kernel
    return Fleet([], real_sky(start, stop, kernel, constants), start, stop)


def _flown(
    name: str, one: "Result | SatelliteSolution", model: "Model", sampling: "Sampling", fleet: Fleet
) -> Subject:
    from fddc_jax.correction import reflight
    from fddc_jax.correction.patchpoints import Patchpoints

    points = Patchpoints(np.asarray(one.times), np.asarray(one.states))
    # Without a date there is nothing to time.
    tolerance = reflight.EXACT_TOLERANCE if fleet.sky.dated else reflight.SKETCH_TOLERANCE
    flight = reflight.follow(model, points, sampling, tolerance)
    flies = np.isfinite(flight.states).all()
    if one.status != "converged" or not flies:
        fate = "Its best iterate is reported" if flies else "It cannot be flown, and is left out"
        message = f"{name!r} ended as {one.status}. {fate}."
        warnings.warn(message, DesignWarning, stacklevel=2)
    if not flies:
        return Subject(name, None, one.status)
    path = flown_path(name, flight, fleet.start, model.constants, fleet.sky)
    jumps = reflight.velocity_jumps(model, points, sampling.span, one.manoeuvres).sum()
    in_mm_s = float(jumps * model.constants.speed_km_s * 1e6)
    return Subject(name, path, one.status, in_mm_s, one.manoeuvres)
