"""Choosing among the objects of a file, and noticing two that pass for one."""

import contextlib
import warnings

import numpy as np

from fddc_jax.epochs import format_epoch
from fddc_jax.errors import DesignWarning, InputError
from fddc_jax.io.trajectories.arcs import BRIDGED_S, FileObject, between
from fddc_jax.io.trajectories.trajectory import FileTrajectory
from fddc_jax.io.writers.names import as_label

_SAME_OBJECT_KM = 10.0  # two solutions for one object agree better than this
_MEETINGS_CHECKED = 1000


def choose(objects: list[FileObject], satellite: str | None, only_one: bool) -> list[FileObject]:
    """The object with this name or, with no name, the spacecraft."""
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
    if len(found) == 1 or (satellite is None and not only_one):
        return found
    listed = ", ".join(_listed(one) for one in objects[:20])
    cause = "several objects" if found else f"no object {satellite!r}"
    raise InputError(f"it holds {cause}. Choose the satellite (--satellite) from: {listed}.")


def _listed(one: FileObject) -> str:
    return " = ".join([one.title, *sorted(n for n in one.names if n not in one.title)[:2]])


def _spellings(names: set[str]) -> set[str]:
    """Horizons calls an object "Orion (spacecraft) (-1023)": each part names it."""
    parts = {part.strip(") ") for name in names for part in name.split("(")}
    return {name.casefold() for name in names | parts}


def compare_segments(trajectory: FileTrajectory) -> None:
    """Two objects that share both a name and a default OBJECT_ID show only by their states."""
    reach, *others = sorted(trajectory.arcs, key=lambda arc: arc.start_et)
    meetings = []
    for arc in others:
        if (stop := min(arc.stop_et, reach.stop_et)) >= arc.start_et - BRIDGED_S:
            meetings.append((reach, arc, np.unique(np.linspace(arc.start_et, stop, 3))))
        reach = max(reach, arc, key=lambda arc: arc.stop_et)
    for *pair, ets in meetings[:_MEETINGS_CHECKED]:
        with contextlib.suppress(InputError):  # it is raised again if those times are asked for
            one, other = (
                FileTrajectory("", "", [arc], trajectory.kernel).states_at(ets) for arc in pair
            )
            if (distance := np.linalg.norm((one - other)[:, :3], axis=1).max()) > _SAME_OBJECT_KM:
                warnings.warn(
                    f"{trajectory.source}: two segments of {trajectory.name} {_how(ets)}, and are "
                    f"{distance:,.0f} km apart. The later in the file is used. "
                    "If they are two objects, give each its own OBJECT_ID.",
                    DesignWarning,
                    stacklevel=2,
                )
                return


def _how(ets: np.ndarray) -> str:
    if np.ptp(ets) > BRIDGED_S:
        return f"overlap from {between(ets[0], ets[-1])}"
    return f"meet at {format_epoch(float(ets[-1]), digits=0)}"
