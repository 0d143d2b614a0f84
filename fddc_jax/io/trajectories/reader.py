"""A trajectory from an OEM, an SPK or a Horizons table, told apart by their content."""

import os
from pathlib import Path

from ephemeris_cache.kernel import KernelPath
from fddc_jax.errors import InputError
from fddc_jax.io.text import decode, read_bytes
from fddc_jax.io.trajectories import horizons, oem, spk
from fddc_jax.io.trajectories.arcs import Arc, FileTrajectory
from fddc_jax.io.writers.names import as_label

_HEADER_CHARACTERS = 2**17


def read_trajectory(
    path: str | os.PathLike[str], satellite: str | None = None, kernel: KernelPath = None
) -> FileTrajectory:
    """Read a CCSDS OEM, a SPICE SPK or a JPL Horizons vector table.

    `satellite` chooses among several objects, by name or NAIF number. `kernel` is the planetary
    ephemeris that places the file's centre; the default is DE440.
    """
    found = trajectory_or_bytes(path, satellite, kernel)
    if isinstance(found, bytes):
        raise InputError(
            f"{path} is not a trajectory. Give a CCSDS OEM, a SPICE SPK or a Horizons vector table."
        )
    return found


def trajectory_or_bytes(
    path: str | os.PathLike[str],
    satellite: str | None = None,
    kernel: KernelPath = None,
    encoding: str | None = None,
) -> FileTrajectory | bytes:
    """A file that is no trajectory comes back as it is, because a pipe cannot be read twice."""
    file = Path(os.path.expanduser(path))
    data = None if _is_spice_file(file) else read_bytes(path)
    if data is not None and data.startswith(b"\x93NUMPY"):
        return data
    text = "" if data is None else decode(data, str(path), encoding)
    aliases: dict[str, set[str]] = {}
    try:
        if data is None:
            objects, aliases = spk.read_spk(file.resolve())
        elif oem.SIGNATURE.search(text, 0, _HEADER_CHARACTERS):
            objects = oem.read_oem(text)
        elif horizons.SIGNATURE.search(text, 0, _HEADER_CHARACTERS):
            objects = horizons.read_horizons(text, kernel)
        else:
            _refuse_relatives(text)
            return data
        name = _choose(objects, aliases, satellite)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    others = aliases.get(name, set()) - {name, ""}
    title = f"{others.pop()} ({name})" if name[0] == "-" and len(others) == 1 else name
    return FileTrajectory(str(path), "".join(filter(str.isprintable, title)), objects[name], kernel)


def _is_spice_file(path: Path) -> bool:
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return file.read(8).startswith(spk.MAGIC)
    except (OSError, ValueError):
        return False  # reading it in earnest names the cause


def _refuse_relatives(text: str) -> None:
    """Formats that would otherwise be misread as a plain table."""
    start = text[:200].lstrip().upper()
    for signature, complaint in {
        "CCSDS_": "it is a CCSDS message, but not an OEM. Export an OEM.",
        "DAFETF": "it is a SPICE transfer file. Convert it with NAIF's tobin.",
        "STK.V.": "it is in STK's own format. Export an OEM or an SPK.",
    }.items():
        if start.startswith(signature):
            raise InputError(complaint)


def _choose(
    objects: dict[str, list[Arc]], aliases: dict[str, set[str]], satellite: str | None
) -> str:
    known = {name: {name, *aliases.get(name, ())} - {""} for name, arcs in objects.items() if arcs}
    if not known:
        raise InputError("it holds no stretch of two states or more. Export a longer trajectory.")
    if satellite is None:
        # A mission's SPK often carries planets too. Only spacecraft have negative numbers.
        craft = [name for name in known if any(alias[0] == "-" for alias in known[name])]
        found = craft if aliases and craft else list(known)
    else:
        wanted = str(satellite).strip()
        # Our own files hold a name as plain ASCII, and an SPK only the start of it.
        loose = {text.casefold() for text in (wanted, as_label(wanted, 200), as_label(wanted, 40))}
        found = [name for name in known if wanted in known[name]] or [
            name for name in known if loose & _spellings(known[name])
        ]
    if len(found) == 1:
        return found[0]
    listed = ", ".join(" = ".join(sorted(known[name])[:3]) for name in list(known)[:20])
    cause = "several objects" if found else f"no object {satellite!r}"
    raise InputError(f"it holds {cause}. Choose the satellite (--satellite) from: {listed}.")


def _spellings(names: set[str]) -> set[str]:
    """Horizons calls an object "Orion (spacecraft) (-1023)": each part names it."""
    parts = {part.strip(") ") for name in names for part in name.split("(")}
    return {name.casefold() for name in names | parts}
