"""SPICE SPK files. They are opened but never loaded, so a user's own kernels play no part."""

import contextlib
import functools
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import spiceypy
from spiceypy.utils.exceptions import SpiceyError

from ephemeris_cache.spice import LOCK
from fddc_jax.errors import InputError
from fddc_jax.io.trajectories.arcs import Arc, body_name, in_j2000

MAGIC = (b"DAF/", b"NAIF/DAF")

_RECORD_BYTES = 1024
_INERTIAL_FRAMES = range(1, 22)  # those built into SPICE
_DAMAGED = "it is damaged or cut short. Copy or download it again."


def read_spk(path: Path) -> tuple[dict[str, list[Arc]], dict[str, set[str]]]:
    """The arcs of each body, and its other names: its number and the names of its segments."""
    objects: dict[str, list[Arc]] = {}
    aliases: dict[str, set[str]] = {}
    with _opened(path) as handle:
        spiceypy.dafbfs(handle)
        while spiceypy.daffna():
            descriptor = spiceypy.dafgs()[:5]
            times, (body, centre, frame, _, _, last_word) = spiceypy.dafus(descriptor, 2, 6)
            if 8 * int(last_word) > path.stat().st_size:
                raise InputError(_DAMAGED)
            states_at = functools.partial(_evaluate, path, descriptor.tolist(), int(frame))
            name = body_name(int(body))
            objects.setdefault(name, []).append(
                Arc(float(times[0]), float(times[1]), int(centre), states_at)
            )
            aliases.setdefault(name, {str(body)}).add(_segment_name())
    return objects, aliases


def _segment_name() -> str:
    try:
        return spiceypy.dafgn(41).strip()
    except UnicodeDecodeError:
        return ""


def _evaluate(path: Path, descriptor: list[float], frame: int, ets: np.ndarray) -> np.ndarray:
    with _opened(path) as handle:
        if frame not in _INERTIAL_FRAMES:
            raise InputError(
                f"its frame {spiceypy.frmnam(frame) or frame} is not supported. "
                "Export it in J2000, or in another inertial frame built into SPICE."
            )
        states = np.array([spiceypy.spkpvn(handle, descriptor, et)[1] for et in ets.tolist()])
        if not np.isfinite(states).all():
            raise InputError(_DAMAGED)
        return in_j2000(states, spiceypy.irfnam(frame))


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[int]:
    _check_header(path)
    with LOCK, spiceypy.found_check():
        try:
            with contextlib.ExitStack() as stack:
                handle = spiceypy.dafopr(str(path))
                stack.callback(spiceypy.dafcls, handle)
                yield handle
        except SpiceyError as error:
            cause = getattr(error, "short", None) or error
            raise InputError(f"SPICE cannot read it ({cause}). Copy or export it again.") from None


def _check_header(path: Path) -> None:
    try:
        with path.open("rb") as file:
            header = file.read(_RECORD_BYTES)
    except OSError as error:
        raise InputError(f"it cannot be read: {error.strerror}.") from None
    if not header.startswith((b"DAF/SPK", b"NAIF/DAF")):
        kind = header[4:8].decode("ascii", "replace").strip()
        raise InputError(f"it is a SPICE {kind} kernel, which holds no trajectory. Give an SPK.")
    # SPICE sizes its buffers by these two counts without checking them.
    counts = [np.frombuffer(header[8:16].ljust(8), f"{order}i4").tolist() for order in "<>"]
    if len(header) < _RECORD_BYTES or [2, 6] not in counts:
        raise InputError(_DAMAGED)
