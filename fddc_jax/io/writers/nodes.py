"""Nodes spaced so that another tool's interpolation stays within a metre."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from fddc_jax.errors import InputError
from fddc_jax.io.writers.interpolation import DEGREE, WINDOWS, Segment, worst_errors

# The error is seen at a few points an interval, so what passes keeps a margin to the metre.
AIM_KM, PASS_KM = 1.5e-4, 5e-4
_CHECKS = np.array([0.25, 0.5, 0.75])
_JUMP_KM, _JUMP_KM_S = 5e-5, 1e-8  # less than this can be interpolated across
_FIRST_STEP_S, _LONGEST_STEP_S, _SHORTEST_STEP_S = 4 * 3600.0, 86400.0, 0.01
_GROWTH = 0.15  # of one step over the last: readers that choose another window then do as well
_TICK_S = 1e-6  # epochs are printed to this, so nodes lie on it
_MAX_PASSES, _MAX_NODES = 16, 2**22

Flight = Callable[[np.ndarray], np.ndarray]  # sorted TDB seconds to (n, 6) in km and km/s


def place_nodes(
    flight: Flight, start_et: float, stop_et: float, joints: np.ndarray, method: str = "hermite"
) -> list[Segment]:
    """The flight as segments, for readers that interpolate with this method."""
    meshes = [
        _on_ticks(np.linspace(a, b, WINDOWS[method] + math.ceil((b - a) / _FIRST_STEP_S)))
        for a, b in stretches(flight, start_et, stop_et, joints)
    ]
    for attempt in range(_MAX_PASSES):
        segments, errors = _verify(flight, meshes, method)
        worst = max(float(error.max()) for error in errors)
        # The first mesh is even, and so wasteful even where it passes.
        if worst <= PASS_KM and attempt > 0:
            return segments
        meshes = [
            _respace(mesh, error, WINDOWS[method], attempt < 3)
            for mesh, error in zip(meshes, errors, strict=True)
        ]
        if sum(map(len, meshes)) > _MAX_NODES:
            break
    raise too_rough()


def stretches(
    flight: Flight, start_et: float, stop_et: float, joints: np.ndarray
) -> list[tuple[float, float]]:
    """The span, parted at each of `joints` where the flight jumps."""
    edges = [
        math.floor(start_et * 1e6) / 1e6,
        *_on_ticks(_jumps(flight, joints[(start_et + 1 < joints) & (joints < stop_et - 1)])),
        math.ceil(stop_et * 1e6) / 1e6,
    ]
    return list(itertools.pairwise(edges))


def fly_grids(flight: Flight, grids: list[np.ndarray]) -> list[np.ndarray]:
    """The states on each stretch's grid, from one flight. Each keeps to its side of a jump."""
    inside = [np.clip(grid, grid[0] + 4 * _TICK_S, grid[-1] - 4 * _TICK_S) for grid in grids]
    flown = _sample(flight, np.concatenate(grids), np.concatenate(inside))
    return np.split(flown, np.cumsum([len(grid) for grid in grids])[:-1])


def too_rough() -> InputError:
    return InputError(
        "The trajectory cannot be tabulated to 1 m with a sensible number of states; it may pass "
        "through the Moon or the Earth. Export it as CSV, or shorten the span."
    )


def _on_ticks(ets: np.ndarray) -> np.ndarray:
    return np.round(ets * 1e6) / 1e6


def _jumps(flight: Flight, joints: np.ndarray) -> np.ndarray:
    if not joints.size:
        return joints
    ets = np.repeat(joints, 2)
    sides = _sample(flight, ets, ets + np.tile([-4 * _TICK_S, 4 * _TICK_S], len(joints)))
    jump = np.linalg.norm((sides[1::2] - sides[::2]).reshape(-1, 2, 3), axis=2)
    # Eight ticks of gravity, at the Moon's surface, are part of any difference in velocity.
    return joints[(jump[:, 0] > _JUMP_KM) | (jump[:, 1] > _JUMP_KM_S + 8 * _TICK_S * 1.7e-3)]


def _sample(flight: Flight, ets: np.ndarray, nearby: np.ndarray) -> np.ndarray:
    """The states at `ets` of the branch that holds `nearby`, which is microseconds away."""
    states = np.array(flight(nearby))
    if not np.isfinite(states).all():
        raise InputError("The trajectory cannot be flown to its end. Correct it again first.")
    states[:, :3] += states[:, 3:] * (ets - nearby)[:, None]
    return states


def _verify(
    flight: Flight, meshes: list[np.ndarray], method: str
) -> tuple[list[Segment], list[np.ndarray]]:
    """Fly to all nodes and check points at once. Returns the error in each interval."""
    fractions = np.r_[0.0, _CHECKS]
    grids = [np.r_[(m[:-1, None] + np.diff(m)[:, None] * fractions).ravel(), m[-1]] for m in meshes]
    segments, errors = [], []
    for mesh, grid, truth in zip(meshes, grids, fly_grids(flight, grids), strict=True):
        segments.append(Segment(mesh, np.ascontiguousarray(truth[:: len(fractions)])))
        at_points = worst_errors(segments[-1], method, grid[:-1], truth[:-1])
        errors.append(at_points.reshape(len(mesh) - 1, -1).max(1))
    return segments, errors


def _respace(mesh: np.ndarray, errors: np.ndarray, window: int, may_widen: bool) -> np.ndarray:
    """Spread the error evenly. Later passes only add nodes, so that they cannot cycle."""
    steps = np.diff(mesh)
    factor = (AIM_KM / np.maximum(errors, 1e-12)) ** (1 / (DEGREE + 1))
    if not may_widen:
        factor = np.where(errors > PASS_KM / 2, factor, 1.0)
    wanted = np.clip(steps * np.minimum(factor, 2.0), _SHORTEST_STEP_S, _LONGEST_STEP_S)
    ramp = _GROWTH * (mesh[:-1] + steps / 2 - mesh[0])
    wanted = np.minimum.accumulate(wanted - ramp) + ramp
    wanted = np.minimum.accumulate((wanted + ramp)[::-1])[::-1] - ramp
    count = np.r_[0.0, np.cumsum(steps / wanted)]
    nodes = min(max(window, math.ceil(count[-1]) + 1), _MAX_NODES + 1)
    return _on_ticks(np.interp(np.linspace(0, count[-1], nodes), count, mesh))
