"""A trajectory from an OEM, an SPK, an STK file or a Horizons table, told apart by content."""

import os
from pathlib import Path

from ephemeris_cache.kernel import KernelPath
from fddc_jax.errors import InputError
from fddc_jax.io.text import decode, read_bytes
from fddc_jax.io.trajectories import horizons, oem, spk, stk
from fddc_jax.io.trajectories.arcs import FileObject
from fddc_jax.io.trajectories.objects import choose, compare_segments
from fddc_jax.io.trajectories.trajectory import FileTrajectory

_HEADER_CHARACTERS = 2**17


def read_trajectory(
    path: str | os.PathLike[str], satellite: str | None = None, kernel: KernelPath = None
) -> FileTrajectory:
    """Read a CCSDS OEM, a SPICE SPK, an STK ephemeris or a JPL Horizons table.

    `satellite` chooses among several objects, by name, OBJECT_ID or NAIF number. `kernel` is the
    planetary ephemeris that places the file's centre; the default is DE440.
    """
    return _required(_read(path, satellite, kernel, None, only_one=True), path)[0]


def read_trajectories(
    path: str | os.PathLike[str], satellite: str | None = None, kernel: KernelPath = None
) -> list[FileTrajectory]:
    """The satellite that is named, or else every spacecraft of the file."""
    return _required(_read(path, satellite, kernel, None, only_one=False), path)


def trajectory_or_bytes(
    path: str | os.PathLike[str],
    satellite: str | None = None,
    kernel: KernelPath = None,
    encoding: str | None = None,
) -> FileTrajectory | bytes:
    """A file that is no trajectory comes back unpacked, because a pipe cannot be read twice."""
    found = _read(path, satellite, kernel, encoding, only_one=True)
    return found if isinstance(found, bytes) else found[0]


def _required(found: list[FileTrajectory] | bytes, path: object) -> list[FileTrajectory]:
    if isinstance(found, bytes):
        raise InputError(
            f"{path} is not a trajectory. Give a CCSDS OEM, a SPICE SPK, an STK ephemeris, or a "
            "Horizons table of vectors or elements."
        )
    return found


def _read(
    path: str | os.PathLike[str],
    satellite: str | None,
    kernel: KernelPath,
    encoding: str | None,
    only_one: bool,
) -> list[FileTrajectory] | bytes:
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
        chosen = choose([one for one in objects if one.arcs], satellite, only_one)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    bodies = {one.code: one.arcs for one in objects if one.code is not None}
    trajectories = [
        FileTrajectory(
            str(path), "".join(filter(str.isprintable, one.title)), one.arcs, kernel, bodies
        )
        for one in chosen
    ]
    # An SPK hides a prediction under a later solution by design, and the others hold one object.
    if oem.CCSDS.search(text, 0, _HEADER_CHARACTERS):
        for trajectory in trajectories:
            compare_segments(trajectory)
    return trajectories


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
