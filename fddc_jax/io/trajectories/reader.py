"""A trajectory from an OEM, an SPK, an STK file or a Horizons table, told apart by content."""

import contextlib
import os
import warnings
from pathlib import Path

import numpy as np

from ephemeris_cache.kernel import KernelPath
from fddc_jax.errors import DesignWarning, InputError
from fddc_jax.io.text import decode, read_bytes
from fddc_jax.io.trajectories import horizons, oem, spk, stk
from fddc_jax.io.trajectories.arcs import BRIDGED_S, FileObject, between
from fddc_jax.io.trajectories.trajectory import FileTrajectory
from fddc_jax.io.writers.names import as_label

_HEADER_CHARACTERS = 2**17
_SAME_OBJECT_KM = 10.0  # two solutions for one object agree better than this
_OVERLAPS_CHECKED = 50


def read_trajectory(
    path: str | os.PathLike[str], satellite: str | None = None, kernel: KernelPath = None
) -> FileTrajectory:
    """Read a CCSDS OEM, a SPICE SPK, an STK ephemeris or a JPL Horizons table.

    `satellite` chooses among several objects, by name, OBJECT_ID or NAIF number. `kernel` is the
    planetary ephemeris that places the file's centre; the default is DE440.
    """
    found = trajectory_or_bytes(path, satellite, kernel)
    if isinstance(found, bytes):
        raise InputError(
            f"{path} is not a trajectory. Give a CCSDS OEM, a SPICE SPK, an STK ephemeris, or a "
            "Horizons table of vectors or elements."
        )
    return found


def trajectory_or_bytes(
    path: str | os.PathLike[str],
    satellite: str | None = None,
    kernel: KernelPath = None,
    encoding: str | None = None,
) -> FileTrajectory | bytes:
    """A file that is no trajectory comes back unpacked, because a pipe cannot be read twice."""
    file = Path(os.path.expanduser(path))
    data = None if _is_spice_file(file) else read_bytes(path)
    if data is not None and data.startswith(b"\x93NUMPY"):
        return data
    is_spice = data is None or data.startswith(spk.MAGIC)
    text = "" if data is None or is_spice else decode(data, str(path), encoding)
    try:
        if is_spice:
            objects = spk.read_spk(file.resolve() if data is None else data)
        elif (found := _from_text(text, file.name.partition(".")[0], kernel)) is not None:
            objects = found
        else:
            return data or b""
        chosen = _choose([one for one in objects if one.arcs], satellite)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    bodies = {one.code: one.arcs for one in objects if one.code is not None}
    title = "".join(filter(str.isprintable, chosen.title))
    trajectory = FileTrajectory(str(path), title, chosen.arcs, kernel, bodies)
    if not is_spice:  # an SPK hides a prediction under a later solution by design
        _compare_overlaps(trajectory)
    return trajectory


def _is_spice_file(path: Path) -> bool:
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return file.read(8).startswith(spk.MAGIC)
    except (OSError, ValueError):
        return False  # reading it in earnest names the cause


def _from_text(text: str, stem: str, kernel: KernelPath) -> list[FileObject] | None:
    header = text[:_HEADER_CHARACTERS]
    if oem.CCSDS.search(header):
        return oem.read_oem(text)
    if horizons.SIGNATURE.search(header):
        return horizons.read_horizons(text, kernel)
    if stk.SIGNATURE.search(header):
        return stk.read_stk(text, stem or "unnamed")
    if header.lstrip().startswith("DAFETF"):
        raise InputError("it is a SPICE transfer file. Convert it with NAIF's tobin.")
    return None


def _choose(objects: list[FileObject], satellite: str | None) -> FileObject:
    if not objects:
        raise InputError("it holds no stretch of two states or more. Export a longer trajectory.")
    if satellite is None:
        # A mission's SPK often carries planets too. Only spacecraft have negative numbers.
        found = [one for one in objects if (one.code or 0) < 0] or objects
    else:
        wanted = str(satellite).strip()
        # Our own files hold a name as plain ASCII, and an SPK only the start of it.
        loose = {text.casefold() for text in (wanted, as_label(wanted, 200), as_label(wanted, 40))}
        found = (
            [one for one in objects if wanted == one.title]
            or [one for one in objects if wanted in one.names]
            or [one for one in objects if loose & _spellings({one.title, *one.names})]
        )
    if len(found) == 1:
        return found[0]
    listed = ", ".join(_listed(one) for one in objects[:20])
    cause = "several objects" if found else f"no object {satellite!r}"
    raise InputError(f"it holds {cause}. Choose the satellite (--satellite) from: {listed}.")


def _listed(one: FileObject) -> str:
    return " = ".join([one.title, *sorted(n for n in one.names if n not in one.title)[:2]])


def _spellings(names: set[str]) -> set[str]:
    """Horizons calls an object "Orion (spacecraft) (-1023)": each part names it."""
    parts = {part.strip(") ") for name in names for part in name.split("(")}
    return {name.casefold() for name in names | parts}


def _compare_overlaps(trajectory: FileTrajectory) -> None:
    """Two objects that share both a name and a default OBJECT_ID show only by their states."""
    reach, *others = sorted(trajectory.arcs, key=lambda arc: arc.start_et)
    overlaps = []
    for arc in others:
        if (stop := min(arc.stop_et, reach.stop_et)) > arc.start_et + BRIDGED_S:
            overlaps.append((reach, arc, np.linspace(arc.start_et, stop, 3)))
        reach = max(reach, arc, key=lambda arc: arc.stop_et)
    for *pair, ets in overlaps[:_OVERLAPS_CHECKED]:
        with contextlib.suppress(InputError):  # it is raised again if those times are asked for
            one, other = (
                FileTrajectory("", "", [arc], trajectory.kernel).states_at(ets) for arc in pair
            )
            if (distance := np.linalg.norm((one - other)[:, :3], axis=1).max()) > _SAME_OBJECT_KM:
                warnings.warn(
                    f"{trajectory.source}: two segments of {trajectory.name} overlap from "
                    f"{between(ets[0], ets[-1])}, and are {distance:,.0f} km apart. The later in "
                    "the file is used. If they are two objects, give each its own OBJECT_ID.",
                    DesignWarning,
                    stacklevel=2,
                )
                return
