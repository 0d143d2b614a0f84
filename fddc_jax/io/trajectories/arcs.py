"""A trajectory as a row of arcs, each with its own centre, seen from the Moon."""

import dataclasses
import functools
import math
import warnings
from collections.abc import Callable, Sequence

import numpy as np
import spiceypy
from numpy.typing import ArrayLike

from ephemeris_cache import EphemerisError, body_states
from ephemeris_cache.kernel import MOON, KernelPath
from ephemeris_cache.spice import LOCK
from fddc_jax.epochs import format_epoch, parse_epoch
from fddc_jax.errors import DesignWarning, InputError
from fddc_jax.io.trajectories import hermite

# Writers often part two segments by a tick of their clock, so that no epoch appears twice.
_BRIDGED_S = 1.001
_COARSE_KM = 10.0
_HOLE_STEPS = 10.0
_BODY_STEP_S = 43200.0


@dataclasses.dataclass(frozen=True)
class Arc:
    start_et: float
    stop_et: float
    centre: int  # NAIF's number
    states_at: Callable[[np.ndarray], np.ndarray]  # about the centre; J2000, km and km/s


@dataclasses.dataclass(frozen=True)
class FileTrajectory:
    """One object's path in a file. Where arcs overlap, the later one holds, as in SPICE."""

    source: str
    name: str
    arcs: Sequence[Arc]
    kernel: KernelPath = None

    @property
    def start_et(self) -> float:
        return min(arc.start_et for arc in self.arcs)

    @property
    def stop_et(self) -> float:
        return max(arc.stop_et for arc in self.arcs)

    def states_at(self, ets: ArrayLike) -> np.ndarray:
        """Moon-centred J2000 states at TDB seconds past J2000: (n, 6), in km and km/s."""
        times = np.asarray(ets, float).reshape(-1)
        try:
            return self._states_at(times)
        except (InputError, EphemerisError) as error:
            raise InputError(f"{self.source}: {error}") from None

    def _states_at(self, times: np.ndarray) -> np.ndarray:
        if not np.isfinite(times).all():
            raise InputError("a time is not finite. Give TDB seconds past J2000.")
        order = np.argsort(times)
        owners = self._owners(times[order])
        states, centres = np.empty((len(times), 6)), np.empty(len(times), int)
        grouped = np.argsort(owners, kind="stable")
        used, firsts = np.unique(owners[grouped], return_index=True)
        for index, rows in zip(used, np.split(order[grouped], firsts[1:]), strict=False):
            arc = self.arcs[index]
            inside = np.clip(times[rows], arc.start_et, arc.stop_et)
            states[rows], centres[rows] = arc.states_at(inside), arc.centre
            states[rows, :3] += states[rows, 3:] * (times[rows] - inside)[:, None]
        for centre in set(centres.tolist()) - {MOON}:
            rows = centres == centre
            states[rows] += _centre_states(centre, times[rows], self.kernel)
        return states

    def _owners(self, times: np.ndarray) -> np.ndarray:
        """The arc that holds each of these sorted times."""
        owners = np.full(len(times), -1)
        for reach in (_BRIDGED_S, 0.0):
            for index, arc in enumerate(self.arcs):
                first = np.searchsorted(times, arc.start_et - reach)
                owners[first : np.searchsorted(times, arc.stop_et + reach, "right")] = index
        if (owners < 0).any():
            raise self._not_covered(float(times[np.argmin(owners)]))
        return owners

    def _not_covered(self, et: float) -> InputError:
        if not self.start_et < et < self.stop_et:
            return InputError(
                f"it covers {_between(self.start_et, self.stop_et)}, which leaves out "
                f"{format_epoch(et, digits=0)}. Move the start, or shorten the span."
            )
        before = max(arc.stop_et for arc in self.arcs if arc.stop_et < et)
        return _gap(before, min(arc.start_et for arc in self.arcs if arc.start_et > et))


def tabulated(ets: np.ndarray, states: np.ndarray, rows: Sequence[int], centre: int) -> list[Arc]:
    """The arcs through a table of states, which an epoch given twice (an impulse) parts."""
    if len(ets) > 1 and (np.diff(ets) <= 0).all():
        ets, states, rows = ets[::-1], states[::-1], rows[::-1]
    if (backwards := np.diff(ets) < 0).any():
        row = rows[int(np.argmax(backwards)) + 1]
        raise InputError(f"the epoch in row {row} is out of order. Sort the states by time.")
    cuts = np.flatnonzero(np.diff(ets) == 0) + 1
    return [
        Arc(
            float(times[0]),
            float(times[-1]),
            centre,
            functools.partial(_between_nodes, times, part),
        )
        for times, part in zip(np.split(ets, cuts), np.split(states, cuts), strict=True)
        if len(times) > 1
    ]


def in_j2000(states: np.ndarray, axes: str) -> np.ndarray:
    """`axes` names one of the inertial frames built into SPICE."""
    with LOCK:
        rotation = spiceypy.irfrot(spiceypy.irfnum(axes), spiceypy.irfnum("J2000"))
    return (states.reshape(-1, 3) @ rotation.T).reshape(-1, 6)


def parse_row_epoch(text: str, scale: str, row: int) -> float:
    try:
        # In a CCSDS date a Z only ends the text: the scale is still TIME_SYSTEM.
        return parse_epoch(text[:80].rstrip("Zz"), scale)
    except InputError as error:
        raise InputError(f"row {row}: {error}") from None


def parse_state(cells: Sequence[str], row: int) -> list[float]:
    state = []
    for cell in cells:
        try:
            value = float(cell.replace("D", "e").replace("d", "e").replace("\u2212", "-"))
        except ValueError:
            value = math.nan
        if not abs(value) < 1e30:
            raise InputError(f"row {row}: {cell[:40]!r} is not a finite number. Correct it.")
        state.append(value)
    return state


def many_body_states(body: int, ets: np.ndarray, kernel: KernelPath) -> np.ndarray:
    """A natural body from the Moon. SPICE is asked twice a day, if that is less often."""
    count = math.ceil(np.ptp(ets) / _BODY_STEP_S) + 8
    if len(ets) <= 4 * count or np.ptp(ets) < 1:
        return body_states(body, ets, kernel)
    nodes = np.linspace(ets.min(), ets.max(), count)
    return hermite.interpolate(nodes, body_states(body, nodes, kernel), ets)[0]


def body_name(code: int) -> str:
    with LOCK, spiceypy.found_check():
        return spiceypy.bodc2s(code)


def _centre_states(centre: int, ets: np.ndarray, kernel: KernelPath) -> np.ndarray:
    try:
        return many_body_states(centre, ets, kernel)
    except EphemerisError as error:
        raise InputError(
            f"its centre {body_name(centre)} cannot be placed: {error} "
            "Or export the trajectory about the Moon or the Earth."
        ) from None


def _between_nodes(times: np.ndarray, states: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    result, error = hermite.interpolate(times, states, wanted)
    doubtful = hermite.interval_of(times, wanted[error > _COARSE_KM])
    if doubtful.size:
        steps = np.diff(times)
        neighbours = np.maximum(np.r_[steps[1:], 0.0], np.r_[0.0, steps[:-1]])
        holes = doubtful[steps[doubtful] > _HOLE_STEPS * neighbours[doubtful]]
        if holes.size and len(steps) > 1:
            raise _gap(times[holes[0]], times[holes[0] + 1])
        warnings.warn(
            f"Near {format_epoch(float(wanted[np.argmax(error)]), digits=0)} the trajectory's "
            f"states are so far apart that a position between them may be {error.max():.2g} km "
            "off. Export it with a shorter step.",
            DesignWarning,
            stacklevel=2,
        )
    return result


def _gap(start_et: float, stop_et: float) -> InputError:
    return InputError(
        f"it has a gap from {_between(start_et, stop_et)}. Fill it, or use one side of it."
    )


def _between(start_et: float, stop_et: float) -> str:
    return " to ".join(format_epoch(float(et), digits=0) for et in (start_et, stop_et))
