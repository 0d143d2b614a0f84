"""Chebyshev tables on uniform intervals: fitted, verified against SPICE, and cached."""

import dataclasses
import math

import numpy as np
from numpy.polynomial import chebyshev

from ephemeris_cache import store
from ephemeris_cache.errors import EphemerisError
from ephemeris_cache.identity import KernelIdentity, identify
from ephemeris_cache.kernel import EARTH, SUN, Bodies, Kernel, KernelPath, Window, opened

COEFFICIENTS = 13
TOLERANCE_KM = np.repeat([1e-6, 1e-3], 3)  # the Earth, then the Sun or a planet
MARGIN_S = 8 * 86400.0

# DE440 holds the Moon as 13 coefficients on this grid, so the fit reproduces it to rounding.
_RECORD_S = 4 * 86400.0
_FIRST_RECORD_ET = -14200747200.0
_MAX_HALVINGS = 8
_NODES = chebyshev.chebpts1(COEFFICIENTS)
_CHECKS = np.array([-1.0, -0.57, 0.12, 0.75, 1.0])  # near peaks of the interpolation error
_CHECK_SHARE = 0.2  # of the tolerance, since the error is seen at a few points and axis by axis
_BEYOND = np.outer([-1, 1], np.linspace(1.005, 1.1, 13)).ravel()  # where an integrator may stray
_BEYOND_WEIGHT = 1e-3  # low, because the next record of a kernel does not continue this one exactly
_INTERVALS_AT_ONCE = 128


@dataclasses.dataclass(frozen=True, eq=False)
class Table:
    """Interval k starts at `start_et + k * interval_s`, and maps onto [-1, 1]."""

    start_et: float
    interval_s: float
    coefficients: np.ndarray  # (intervals, 13, 3 for each body): Moon-centred J2000, km
    kernel: KernelIdentity
    coverage: Window  # where it holds: an end interval may reach past the kernel's edge


def load_table(
    start_et: float, stop_et: float, kernel: KernelPath = None, bodies: Bodies = (EARTH, SUN)
) -> Table:
    """The table for these TDB seconds past J2000, with a margin where the kernel allows."""
    with opened(kernel) as source:
        window = source.window(start_et, stop_et, bodies)
        start, _, records = extent(start_et, stop_et, window)
        identity = identify(source.path)
        key = f"table {identity.sha256} {start} {records} {window} {bodies}"
        coefficients = store.fetch(key)
        if coefficients is None:
            coefficients = _build(source, bodies, start, records, window)
            store.keep(key, coefficients)
    interval = records * _RECORD_S / len(coefficients)
    coverage = (max(start, window[0]), min(start + records * _RECORD_S, window[1]))
    # Halving can leave intervals that lie wholly past the kernel's edge.
    low, high = ((et - start) / interval for et in coverage)
    first, last = math.floor(low), math.ceil(high)
    return Table(start + first * interval, interval, coefficients[first:last], identity, coverage)


def extent(start_et: float, stop_et: float, window: Window) -> tuple[float, float, int]:
    """The start, the length and the number of the DE440 records that hold these times."""
    lowest, highest = ((et - _FIRST_RECORD_ET) / _RECORD_S for et in window)
    first = math.floor((start_et - MARGIN_S - _FIRST_RECORD_ET) / _RECORD_S)
    span = round(stop_et - start_et, 3)  # the subtraction's rounding depends on the epoch
    count = math.ceil((span + 2 * MARGIN_S) / _RECORD_S) + 1
    count = min(count, math.ceil(highest) - math.floor(lowest))
    first = min(max(first, math.floor(lowest)), math.ceil(highest) - count)
    return _FIRST_RECORD_ET + first * _RECORD_S, _RECORD_S, count


def _build(
    source: Kernel, bodies: Bodies, start: float, records: int, window: Window
) -> np.ndarray:
    for halvings in range(_MAX_HALVINGS + 1):
        interval = _RECORD_S / 2**halvings
        starts = start + interval * np.arange(records * 2**halvings)
        pieces = []
        for first in range(0, len(starts), _INTERVALS_AT_ONCE):
            piece = _fit(
                source, bodies, starts[first : first + _INTERVALS_AT_ONCE], interval, window
            )
            if piece is None:
                break
            pieces.append(piece)
        else:
            return np.concatenate(pieces)
    raise EphemerisError(
        f"The kernel {source.path} is too rough to fit to 1e-6 km (Earth) and 1e-3 km (Sun), even "
        f"on intervals of {interval:g} s. Name a planetary kernel such as de440.bsp."
    )


def _fit(
    source: Kernel, bodies: Bodies, starts: np.ndarray, interval: float, window: Window
) -> np.ndarray | None:
    """Coefficients for these intervals, or None if they miss the tolerance."""
    low, high = np.clip([starts, starts + interval], *window)[..., None]
    ets = np.clip(low + (high - low) * (np.r_[_NODES, _CHECKS] + 1) / 2, low, high)
    basis, positions = _samples(source, bodies, ets, starts[:, None], interval)
    if not np.isfinite(positions).all():
        return None
    coefficients = np.zeros((len(starts), COEFFICIENTS, 3 * len(bodies)))
    covered = (high - low).ravel()
    for k in np.flatnonzero(covered):
        rows = [(basis[k, :COEFFICIENTS], positions[k, :COEFFICIENTS], 1.0)]
        if covered[k] < interval:  # a sliver at the kernel's edge says little about its neighbour
            beyond = starts[k] + interval * (_BEYOND + 1) / 2
            beyond = beyond[(window[0] <= beyond) & (beyond <= window[1])]
            rows.append((*_samples(source, bodies, beyond, starts[k], interval), _BEYOND_WEIGHT))
        coefficients[k] = _solve(rows)
    error = np.abs(basis @ coefficients - positions)[covered > 0]
    tolerance = np.repeat([TOLERANCE_KM[0 if body == EARTH else -1] for body in bodies], 3)
    return coefficients if (error <= _CHECK_SHARE * tolerance).all() else None


def _samples(
    source: Kernel, bodies: Bodies, ets: np.ndarray, starts: np.ndarray, interval: float
) -> tuple[np.ndarray, np.ndarray]:
    """The Chebyshev basis and SPICE's positions at these times."""
    states = source.states(list(bodies), ets.ravel())
    positions = np.hstack([state[:, :3] for state in states]).reshape(*ets.shape, 3 * len(bodies))
    # A time near 1e9 s is rounded by 1e-7 s, which moves the Earth by 1e-7 km. So the abscissae
    # come from the rounded times, not from the nodes that were asked for.
    return chebyshev.chebvander(2 * (ets - starts) / interval - 1, COEFFICIENTS - 1), positions


def _solve(rows: list[tuple[np.ndarray, np.ndarray, float]]) -> np.ndarray:
    """Weighted least squares, which also copes with the singular basis of a sliver."""
    mean = rows[0][1].mean(axis=0)
    matrix = np.vstack([weight * basis for basis, _, weight in rows])
    values = np.vstack([weight * (positions - mean) for _, positions, weight in rows])
    coefficients = np.linalg.lstsq(matrix, values, rcond=1e-15)[0]
    coefficients[0] += mean
    return coefficients
