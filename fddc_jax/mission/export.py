"""A saved result, flown again and written for other tools."""

import dataclasses
import os
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

import fddc_jax
from fddc_jax.dynamics.conversion import convert
from fddc_jax.dynamics.model import Model
from fddc_jax.errors import DesignWarning, InputError
from fddc_jax.io.solution import SatelliteSolution, Solution
from fddc_jax.io.trajectories import axes
from fddc_jax.io.trajectories.centres import centre_states
from fddc_jax.io.writers.chebyshev import fit_series
from fddc_jax.io.writers.conventions import CENTRES, Conventions, conventions_for
from fddc_jax.io.writers.names import as_file_part
from fddc_jax.io.writers.nodes import Flight, place_nodes
from fddc_jax.io.writers.oem import oem_bytes
from fddc_jax.io.writers.spk import Body, spk_bytes
from fddc_jax.io.writers.stk import stk_bytes
from fddc_jax.io.writers.table import csv_bytes
from fddc_jax.mission.setup import build_model
from fddc_jax.propagation.sampling import Sampling
from fddc_jax.propagation.trajectory import states_at
from fddc_jax.runtime.atomic import require_writable, write_atomically

_FIRST_NAIF_CODE = -900001  # far from the numbers of real spacecraft


def export(
    solution: Solution,
    path: str | os.PathLike[str],
    format: str,
    satellite: str | None = None,
    overwrite: bool = False,
    *,
    samples: int | None = None,
    kernel: str | os.PathLike[str] | None = None,
    tool: str | None = None,
    centre: str | None = None,
    frame: str | None = None,
    interpolation: str | None = None,
    time_system: str | None = None,
    oem_version: str | None = None,
    spk_type: int | None = None,
) -> list[Path]:
    """Write a result as "oem", "spk", "stk" or "csv", and return the files written.

    Without `satellite`, an SPK holds all satellites, and the other formats get one file each, with
    the name added to the stem of `path`. `samples` is the number of CSV rows; the default is the
    problem's. `kernel` says where the result's planetary kernel is, if it has moved.

    `tool`, such as "gmat" or "skyfield", sets the remaining options to what that tool can read.
    """
    style = conventions_for(
        format,
        tool,
        centre=centre,
        frame=frame,
        interpolation=interpolation,
        time_system=time_system,
        oem_version=oem_version,
        spk_type=spk_type,
    )
    _check_request(solution, format, samples)
    sampling = Sampling(
        solution.problem.span, solution.problem.samples if samples is None else samples
    )
    chosen = solution.satellites if satellite is None else (solution.satellite(satellite),)
    paths = _free_paths(path, () if format == "spk" else chosen, overwrite)
    for one in chosen:
        _check_status(one)
    model = same_model(solution, kernel)
    if format == "csv":
        contents = [_csv(solution, model, one, sampling) for one in chosen]
    else:
        dated = _DatedFiles(solution, model, style, _kernel_path(solution, kernel))
        contents = (
            [dated.spk(chosen)] if format == "spk" else [dated.text(format, one) for one in chosen]
        )
    for file, content in zip(paths, contents, strict=True):
        write_atomically(file, content, overwrite)
    return paths


def naif_code(solution: Solution, satellite: SatelliteSolution) -> int:
    """It follows the order of the problem, so that files exported one by one load together."""
    return _FIRST_NAIF_CODE - solution.satellites.index(satellite)


def _check_request(solution: Solution, format: str, samples: int | None) -> None:
    if not isinstance(solution, Solution):
        raise InputError("export takes a Solution, from fddc.solve or fddc.load_solution.")
    if format != "csv" and solution.problem.model.epoch_et is None:
        kind = solution.problem.model.kind.replace("cr3bp", "CR3BP")
        raise InputError(
            f"A result in the {kind} model has no epoch, which an {format.upper()} file needs, "
            "so only CSV applies. Use --format csv, or correct the orbit in the ephemeris model."
        )
    if format != "csv" and samples is not None:
        raise InputError(f"An {format.upper()} file gets the states that it needs. Drop --samples.")


def _free_paths(
    path: str | os.PathLike[str], satellites: Sequence[SatelliteSolution], overwrite: bool
) -> list[Path]:
    """All are checked before any work, so that a refusal leaves nothing half done."""
    paths = [Path(os.path.expanduser(path))]
    if os.path.isdir(paths[0]) or os.fspath(path).endswith(("/", os.sep)):
        raise InputError(f"{path} is a folder. Give the name of a file.")
    if len(satellites) > 1:
        parts = [as_file_part(one.name) for one in satellites]
        if len({part.casefold() for part in parts}) < len(parts):
            parts = [f"{number}-{part}" for number, part in enumerate(parts, 1)]
        paths = [paths[0].with_stem(f"{paths[0].stem}-{part}") for part in parts]
    for file in paths:
        if os.path.exists(file) and not os.path.isfile(file):
            raise InputError(f"{file} is not an ordinary file. Choose another name.")
        if os.path.lexists(file) and not overwrite:
            raise InputError(
                f"{file} exists. Choose another name, or replace it with --force (overwrite=True)."
            )
    require_writable(paths[0].parent)
    return paths


def _check_status(satellite: SatelliteSolution) -> None:
    if not np.isfinite(satellite.states).all():
        raise InputError(
            f"{satellite.name!r} ended as {satellite.status} with no state to export. "
            "Correct it again, or choose another with --satellite."
        )
    if satellite.status != "converged":
        warnings.warn(
            f"{satellite.name!r} did not converge ({satellite.status}). Its best iterate is "
            "exported, which may miss its targets and jump at its patchpoints.",
            DesignWarning,
            stacklevel=3,
        )


def same_model(solution: Solution, kernel: str | os.PathLike[str] | None) -> Model:
    """Under another kernel the stored states would fly a different trajectory."""
    problem = solution.problem
    if kernel is not None:
        moved = dataclasses.replace(problem.model, kernel=_kernel_path(solution, kernel))
        problem = dataclasses.replace(problem, model=moved)
    model = build_model(problem)
    then, now = solution.kernel, getattr(model, "kernel", None)
    if then is not None and now is not None and then.sha256 != now.sha256:
        raise InputError(
            f"The result was made with the kernel {then.name} (SHA-256 {then.sha256[:12]}), but "
            f"the one found is {now.name} ({now.sha256[:12]}). Give the original with --kernel, "
            "or correct the orbit again."
        )
    return model


def _kernel_path(solution: Solution, moved: str | os.PathLike[str] | None) -> Path | None:
    return solution.problem.model.kernel if moved is None else Path(os.path.expanduser(moved))


def _fly(
    solution: Solution, model: Model, satellite: SatelliteSolution, times: np.ndarray
) -> np.ndarray:
    # With the end of the span in every call, every call takes the same integration steps.
    times = np.append(np.clip(times, 0.0, solution.problem.span), solution.problem.span)
    return states_at(model, satellite.times, satellite.states, times)[:-1]


def _units(solution: Solution) -> np.ndarray:
    return np.repeat([solution.constants.length_km, solution.constants.speed_km_s], 3)


@dataclasses.dataclass(frozen=True)
class _DatedFiles:
    """The formats that hold a trajectory to interpolate, for a result with an epoch."""

    solution: Solution
    model: Model
    style: Conventions
    kernel: Path | None

    def text(self, format: str, satellite: SatelliteSolution) -> bytes:
        segments = place_nodes(*self._flight(satellite), self.style.interpolation)
        comments = _comments(self.solution, self.model, [satellite], self.style)
        if format == "oem":
            return oem_bytes(satellite.name, segments, comments, self.style)
        return stk_bytes(segments, [f"Satellite: {satellite.name}", *comments], self.style)

    def spk(self, satellites: Sequence[SatelliteSolution]) -> bytes:
        tabulate = place_nodes if self.style.spk_type == 13 else fit_series
        bodies = [
            Body(naif_code(self.solution, one), one.name, tabulate(*self._flight(one)))
            for one in satellites
        ]
        legend = [f"Body {body.code} is {body.name}." for body in bodies]
        comments = _comments(self.solution, self.model, satellites, self.style)
        return spk_bytes(bodies, [*comments, *legend], self.style)

    def _flight(self, satellite: SatelliteSolution) -> tuple[Flight, float, float, np.ndarray]:
        """In the file's axes and about its centre; then its start, its stop and its patchpoints."""
        solution, centre = self.solution, CENTRES[self.style.centre][0]
        epoch, unit = solution.problem.model.epoch_et, solution.constants.time_s
        assert epoch is not None
        stop = epoch + solution.problem.span * unit

        def flight(ets: np.ndarray) -> np.ndarray:
            states = _fly(solution, self.model, satellite, (ets - epoch) / unit) * _units(solution)
            states -= centre_states(centre, ets, self.kernel)
            is_biased = self.style.frame == "EME2000"
            return axes.rotated(states, axes.ICRF_TO_EME2000) if is_biased else states

        return flight, epoch, stop, epoch + satellite.times * unit


def _csv(
    solution: Solution, model: Model, satellite: SatelliteSolution, sampling: Sampling
) -> bytes:
    times = np.arange(sampling.samples) * sampling.step
    states = _fly(solution, model, satellite, times)
    if not np.isfinite(states).all():
        raise InputError(f"{satellite.name!r} cannot be flown to the end. Correct it again first.")
    rotating = np.asarray(convert(model, states, "model", "rotating", times))
    inertial, epoch = None, solution.problem.model.epoch_et
    if epoch is not None:
        ets = epoch + times * solution.constants.time_s
        inertial = np.column_stack([ets, states * _units(solution)])
    failed = [] if satellite.status == "converged" else [f"NOT CONVERGED: {satellite.status}"]
    return csv_bytes(times, rotating, inertial, failed)


def _comments(
    solution: Solution, model: Model, satellites: Sequence[SatelliteSolution], style: Conventions
) -> list[str]:
    constants, kernel = solution.constants, solution.kernel
    return [
        f"Written by fddc-jax {fddc_jax.__version__}. Sun, Earth and Moon are point masses.",
        f"Their GM in km**3/s**2: {constants.gm_sun_km3_s2!r}, {constants.gm_earth_km3_s2!r}, "
        f"{constants.gm_moon_km3_s2!r}",
        *([f"Planetary kernel: {kernel.name}, SHA-256 {kernel.sha256}"] if kernel else []),
        f"{axes.BIAS_REMARK} to the kernel's ICRF axes."
        if style.frame == "EME2000"
        else "The axes are the ICRF of the kernel, which SPICE calls J2000.",
        *(f"NOT CONVERGED: {s.name} ({s.status})" for s in satellites if s.status != "converged"),
    ]
