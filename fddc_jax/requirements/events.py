"""The zeros and the extremes of a function of time, however briefly it visits them.

The grid need only part the function's minima from its maxima. Times are in seconds.
"""

from collections.abc import Callable

import numpy as np

Function = Callable[[np.ndarray], np.ndarray]
Undecided = Callable[[np.ndarray, np.ndarray], np.ndarray]

_RESOLUTION_S = 0.01
_MOST_STEPS = 100
_GOLDEN = (3 - 5**0.5) / 2
_SAFETY = 2.0  # on how far a convex function could fall between three of its points


def negative_spans(function: Function, times: np.ndarray) -> np.ndarray:
    """Rows of start and stop, cut off at the ends of the grid."""

    def may_cross(value: np.ndarray, slack: np.ndarray) -> np.ndarray:
        return (value >= 0) & (value < slack)

    values = function(times)
    dip_times, dips = _minima(function, times, values, may_cross)
    peak_times, peaks = _minima(lambda at: -function(at), times, -values, may_cross)
    times, rows = np.unique(np.concatenate([times, dip_times, peak_times]), return_index=True)
    values = np.concatenate([values, dips, -peaks])[rows]
    inside = values < 0
    ends = np.flatnonzero(np.diff(inside)) + np.arange(2)[:, None]
    zeros = _zeros(function, times[ends], values[ends])
    return np.concatenate([times[:1][inside[:1]], zeros, times[-1:][inside[-1:]]]).reshape(-1, 2)


def range_of_minima(function: Function, times: np.ndarray, tolerance: float) -> np.ndarray:
    """The lowest and the highest of the local minima; nothing if there are none."""

    def may_be_either(value: np.ndarray, slack: np.ndarray) -> np.ndarray:
        floor = value - slack
        return ((floor < value.min()) | (value > floor.max())) & (slack > tolerance)

    _, minima = _minima(function, times, function(times), may_be_either)
    return np.sort(minima)[[0, -1]] if minima.size else minima


def lowest(
    function: Function,
    times: np.ndarray,
    values: np.ndarray,
    tolerance: float,
    ceiling: float = np.inf,
) -> tuple[float, float]:
    """The least value and its time. One above `ceiling` is of no interest, and stays rough."""

    def may_be_least(value: np.ndarray, slack: np.ndarray) -> np.ndarray:
        return (value - slack < min(value.min(), ceiling)) & (slack > tolerance)

    found_times, found = _minima(function, times, values, may_be_least)
    times, values = np.append(found_times, times[[0, -1]]), np.append(found, values[[0, -1]])
    return float(values.min()), float(times[values.argmin()])


def lowest_in_each(
    function: Function, times: np.ndarray, edges: np.ndarray, tolerance: float
) -> np.ndarray:
    """The least value before the first of the edges, between each two, and after the last."""
    values, parts = function(times), np.searchsorted(edges, times)
    least, of_minima = np.full(len(edges) + 1, np.inf), parts[1:-1][_is_dip(values)]
    np.minimum.at(least, parts, values)

    def may_be_least(value: np.ndarray, slack: np.ndarray) -> np.ndarray:
        np.minimum.at(least, of_minima, value)
        return (value - slack < least[of_minima]) & (slack > tolerance)

    _minima(function, times, values, may_be_least)
    return least


def _is_dip(values: np.ndarray) -> np.ndarray:
    return (values[1:-1] < values[:-2]) & (values[1:-1] <= values[2:])


def _minima(
    function: Function, times: np.ndarray, values: np.ndarray, undecided: Undecided
) -> tuple[np.ndarray, np.ndarray]:
    """Golden sections of every local minimum, for as long as it is `undecided(value, slack)`."""
    middles = np.flatnonzero(_is_dip(values))
    times, values = (array[middles + np.arange(3)[:, None]] for array in (times, values))
    for _ in range(_MOST_STEPS if middles.size else 0):
        left, right = np.diff(times, axis=0)
        falls = (values[0] - values[1]) * right / left, (values[2] - values[1]) * left / right
        going = undecided(values[1], _SAFETY * np.maximum(*falls)) & (left + right > _RESOLUTION_S)
        if not (rows := np.flatnonzero(going)).size:
            break
        far = np.where(left > right, 0, 2)[rows]
        probe = times[1, rows] + _GOLDEN * (times[far, rows] - times[1, rows])
        found = function(probe)
        better = found < values[1, rows]
        for known, new in ((times, probe), (values, found)):
            known[np.where(better, 2 - far, far), rows] = np.where(better, known[1, rows], new)
            known[1, rows[better]] = new[better]
    return times[1], values[1]


def _zeros(function: Function, times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The Illinois method, on brackets of shape (2, n). The second row is the newer end."""
    for _ in range(_MOST_STEPS):
        if not (rows := np.flatnonzero(np.abs(times[1] - times[0]) > _RESOLUTION_S)).size:
            break
        (old, new), (old_value, new_value) = times[:, rows], values[:, rows]
        least = _RESOLUTION_S / 3 / np.abs(old - new)  # a step this long closes the bracket
        probe = new + (old - new) * np.clip(new_value / (new_value - old_value), least, 1 - least)
        found = function(probe)
        crossed = (found < 0) != (new_value < 0)
        times[:, rows] = np.where(crossed, new, old), probe
        values[:, rows] = np.where(crossed, new_value, old_value / 2), found
    return times.mean(axis=0)
