"""A saved result, flown again and written for other tools."""

import dataclasses
import os
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

import fddc_jax
from fddc_jax.constants import is_lunar
from fddc_jax.errors import DesignWarning, InputError
from fddc_jax.io.result_folder import RESULT
from fddc_jax.io.solution import SatelliteSolution, Solution
from fddc_jax.io.trajectories import axes
from fddc_jax.io.writers.conventions import Conventions, conventions_for
from fddc_jax.io.writers.names import OEM_LENGTH, SPK_LENGTH, file_parts, labels
from fddc_jax.io.writers.oem import oem_bytes
from fddc_jax.io.writers.spk import SpkBody, spk_bytes
from fddc_jax.io.writers.stk import stk_bytes
from fddc_jax.io.writers.table import csv_bytes
from fddc_jax.mission.flown import ExportedFlight
from fddc_jax.mission.setup import build_sampling
from fddc_jax.propagation.sampling import Sampling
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
    """Fly a result over its span, and write it for another tool.

    Args:
        solution: From `solve` or `load_solution`.
        path: The file to write. An SPK holds all satellites. In the other formats each of several
            gets a file of its own, with its name added to the stem.
        format: "oem", "spk", "stk" or "csv". Only CSV suits a model without an epoch.
        satellite: The name of the only one to write.
        overwrite: Whether files that exist are replaced.
        samples: The number of CSV rows. The default is the problem's.
        kernel: Where the result's planetary kernel is, if it has moved.
        tool: "gmat", "jplephem", "skyfield" or "stk". It sets the options below to what that tool
            reads. Without it, the default of each is the first value named.
        centre: "moon" (in the sun-earth system, "earth"), "earth", "sun", or the barycentres "emb"
            and "ssb".
        frame: "ICRF", or "EME2000", which is turned by the frame bias. For GMAT, which takes the
            two as one, the states are not turned.
        interpolation: "hermite" or "lagrange" (STK's default): what the states are spaced for.
        time_system: Of an OEM: "TDB", "UTC", "TT", "TAI" or "GPS".
        oem_version: "2.0", "1.0" or "3.0".
        spk_type: 13 for states, or 2 or 3 for Chebyshev series.

    Returns:
        The files written. Their states are in km and km/s, or in an STK file metres and m/s.

    Raises:
        InputError: If an option does not suit the format or the tool, a file exists or cannot be
            written, or the kernel is not the result's own.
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
    if centre is None and not is_lunar(solution.constants):
        style = dataclasses.replace(style, centre="earth")
    sampling = build_sampling(solution.problem)
    if samples is not None:
        sampling = Sampling(sampling.span, samples)
    chosen = solution.satellites if satellite is None else (solution.satellite(satellite),)
    paths = _free_paths(path, () if format == "spk" else chosen, overwrite)
    for one in chosen:
        _check_status(one)
    flights = [(one, ExportedFlight(solution, one, kernel)) for one in chosen]
    if format == "csv":
        contents = [
            csv_bytes(
                *flown.rows(sampling, style.centre),
                [*_burns(solution, one), *_failure(one)],
                style.centre,
            )
            for one, flown in flights
        ]
    elif format == "spk":
        contents = [_spk(solution, flights, style)]
    else:
        contents = [_text(format, solution, one, flown, style) for one, flown in flights]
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
        parts = file_parts([one.name for one in satellites])
        paths = [paths[0].with_stem(f"{paths[0].stem}-{part}") for part in parts]
    for file in paths:
        if os.path.exists(file) and not os.path.isfile(file):
            raise InputError(f"{file} is not an ordinary file. Choose another name.")
        if file.name == RESULT and os.path.lexists(file):
            raise InputError(f"{file} is a saved result, which would be lost. Choose another name.")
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


def _label(solution: Solution, satellite: SatelliteSolution, length: int) -> str:
    """Unlike those of the others, even if they are exported one by one."""
    names = [one.name for one in solution.satellites]
    return labels(names, length)[solution.satellites.index(satellite)]


def _text(
    format: str,
    solution: Solution,
    satellite: SatelliteSolution,
    flown: ExportedFlight,
    style: Conventions,
) -> bytes:
    comments = [*_origin(solution, style), *_remarks(solution, satellite)]
    label = _label(solution, satellite, OEM_LENGTH)
    if format == "oem":
        return oem_bytes(label, flown.nodes(style), comments, style)
    return stk_bytes(flown.nodes(style), [f"Satellite: {label}", *comments], style)


def _spk(
    solution: Solution,
    flights: Sequence[tuple[SatelliteSolution, ExportedFlight]],
    style: Conventions,
) -> bytes:
    bodies, comments = [], _origin(solution, style)
    for one, flown in flights:
        segments = flown.nodes(style) if style.spk_type == 13 else flown.series(style)
        bodies.append(
            SpkBody(naif_code(solution, one), _label(solution, one, SPK_LENGTH), segments)
        )
        comments.append(f"Body {bodies[-1].code} is {_label(solution, one, OEM_LENGTH)}.")
        comments += _remarks(solution, one)
    return spk_bytes(bodies, comments, style)


def _origin(solution: Solution, style: Conventions) -> list[str]:
    constants, kernel = solution.constants, solution.kernel
    return [
        f"Written by fddc-jax {fddc_jax.__version__}.",
        f"GM of the Sun, the Earth and the Moon in km**3/s**2: {constants.gm_sun_km3_s2!r}, "
        f"{constants.gm_earth_km3_s2!r}, {constants.gm_moon_km3_s2!r}",
        *([f"Planetary kernel: {kernel.name}, SHA-256 {kernel.sha256}"] if kernel else []),
        f"{axes.BIAS_REMARK} to the kernel's ICRF axes."
        if style.frame == "EME2000"
        else f"{axes.ICRF_REMARK}, which SPICE calls J2000.",
    ]


def _remarks(solution: Solution, satellite: SatelliteSolution) -> list[str]:
    forces = solution.problem.forces_of(satellite.name).describe()
    about = "" if is_lunar(solution.constants) else ", flown about the Earth-Moon barycentre"
    lines = [f"The Sun, the Earth and the Moon as point masses{about}", *forces]
    return [
        *(f"Force: {line}" for line in lines),
        *_burns(solution, satellite),
        *_failure(satellite),
    ]


def _burns(solution: Solution, satellite: SatelliteSolution) -> list[str]:
    m_s = 1000 * solution.constants.speed_km_s
    return [
        f"Manoeuvre at {burn.date}, in m/s along the ICRF axes: "
        + " ".join(f"{part * m_s:.9f}" for part in burn.vector)
        for burn in satellite.manoeuvres
    ]


def _failure(satellite: SatelliteSolution) -> list[str]:
    return [] if satellite.status == "converged" else [f"NOT CONVERGED: {satellite.status}"]
