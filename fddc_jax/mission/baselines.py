"""Results and trajectory files, as the references that station-keeping follows."""

import os
from collections.abc import Callable, Sequence

import numpy as np

from ephemeris_cache.kernel import KernelPath
from fddc_jax.dynamics import interface
from fddc_jax.dynamics.ephemeris import EphemerisModel
from fddc_jax.dynamics.model import Model
from fddc_jax.epochs import format_epoch
from fddc_jax.errors import InputError
from fddc_jax.io.solution import Solution
from fddc_jax.io.trajectories.arcs import BRIDGED_S
from fddc_jax.io.trajectories.reader import read_spacecraft
from fddc_jax.io.trajectories.trajectory import FileTrajectory
from fddc_jax.keeping.baseline import Reference
from fddc_jax.manoeuvres import Manoeuvre
from fddc_jax.mission.setup import model_of
from fddc_jax.propagation.trajectory import states_at

_SAME_EPOCH_S = 1e-3
_LEAST_JUMP_KM_S = 1e-7  # between two segments of a file; a smaller one is its rounding


def of_solution(solution: Solution, satellite: str | None, kernel: KernelPath) -> list[Reference]:
    chosen = solution.satellites if satellite is None else [solution.satellite(satellite)]
    span = solution.problem.span
    for one in chosen:
        require_converged(one.name, one.status)
    return [
        of_patchpoints(
            one.name,
            model_of(solution, one.name, kernel),
            span,
            one.times,
            one.states,
            one.manoeuvres,
        )
        for one in chosen
    ]


def require_converged(name: str, status: str) -> None:
    if status != "converged":
        raise InputError(
            f"{name!r} ended as {status}, so it is no baseline to keep to. Correct it until it "
            "converges, or choose another satellite."
        )


def of_patchpoints(
    name: str,
    model: Model,
    span: float,
    times: np.ndarray,
    states: np.ndarray,
    manoeuvres: Sequence[Manoeuvre] = (),
) -> Reference:
    def flown(at: np.ndarray) -> np.ndarray:
        # With the end of the span in every call, every call takes the same integration steps.
        return states_at(model, times, states, np.append(at, span))[:-1]

    vectors = np.reshape([manoeuvre.vector for manoeuvre in manoeuvres], (-1, 3))
    return Reference(name, model, span, flown, np.array([m.time for m in manoeuvres]), vectors)


def of_file(
    path: str | os.PathLike[str],
    satellite: str | None,
    kernel: KernelPath,
    model_for: Callable[[float, float], Model],
) -> list[Reference]:
    """`model_for` gives the model for the first and last epochs that all its objects share."""
    files = read_spacecraft([path], satellite, kernel)
    start, stop = max(file.start_et for file in files), min(file.stop_et for file in files)
    if stop <= start:
        raise InputError(f"The objects of {path} share no time. Choose one as the satellite.")
    model = model_for(start, stop)
    if not isinstance(model, EphemerisModel):
        raise InputError(f"{path} is dated, so its model must be an EphemerisModel.")
    if not start - _SAME_EPOCH_S <= model.epoch_et < stop:
        first, last, epoch = (format_epoch(et, digits=0) for et in (start, stop, model.epoch_et))
        raise InputError(
            f"{path} covers {first} to {last}, and the model starts at {epoch}. Give the model an "
            "epoch within the file."
        )
    return [_of_trajectory(file, model, stop) for file in files]


def _of_trajectory(file: FileTrajectory, model: EphemerisModel, stop_et: float) -> Reference:
    epoch, constants = model.epoch_et, model.constants
    stop = min((stop_et - epoch) / constants.time_s, float(model._span))
    jump_ets, jumps = _jumps(file, epoch, epoch + stop * constants.time_s)
    jump_times = (jump_ets - epoch) / constants.time_s
    units = np.repeat([constants.length_km, constants.speed_km_s], 3)

    def states(times: np.ndarray) -> np.ndarray:
        ets = np.clip(epoch + times * constants.time_s, file.start_et, file.stop_et)
        # Rounding must not put a manoeuvre's own time on the segment before it.
        latest = np.r_[-np.inf, jump_ets][np.searchsorted(jump_times, times, "right")]
        return file.states_at(np.maximum(ets, latest)) / units + interface.moon_states(model, times)

    return Reference(file.name, model, stop, states, jump_times, jumps / constants.speed_km_s)


def _jumps(file: FileTrajectory, start: float, stop: float) -> tuple[np.ndarray, np.ndarray]:
    """The file's manoeuvres: where a segment begins with another velocity than the last had."""
    ets = np.unique([arc.start_et for arc in file.arcs])
    leads = BRIDGED_S * np.array([3, 2, 1, 0])
    ets = ets[(ets - leads[0] > max(start, file.start_et)) & (ets < stop)]
    if not ets.size:
        return ets, np.zeros((0, 3))
    velocities = file.states_at(ets[:, None] - leads)[:, 3:].reshape(-1, 4, 3)
    jumps = np.diff(velocities, 3, axis=1)[:, 0]  # less the parabola through the three before
    is_burn = np.linalg.norm(jumps, axis=1) > _LEAST_JUMP_KM_S
    return ets[is_burn], jumps[is_burn]
