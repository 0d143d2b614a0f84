"""How other tools interpolate between the states of a file, and how far off that leaves them."""

from typing import NamedTuple

import numpy as np

from fddc_jax.io.trajectories.hermite import interpolate_windows, interval_of

DEGREE = 7
WINDOWS = {"hermite": (DEGREE + 1) // 2, "lagrange": DEGREE + 1}  # nodes


class Segment(NamedTuple):
    ets: np.ndarray
    states: np.ndarray  # km and km/s


def worst_errors(segment: Segment, method: str, ets: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The error in position at each time, for the reader whose window suits it least."""
    window = WINDOWS[method]
    means = np.lib.stride_tricks.sliding_window_view(segment.ets, window).mean(axis=1)
    # SPICE centres its window on the interval; the oem package takes the one nearest in time.
    choices = [interval_of(segment.ets, ets) - (window // 2 - 1), _nearest(means, ets)]
    if method == "lagrange":  # GMAT counts from the nearest node
        choices.append(_nearest(segment.ets, ets) - DEGREE // 2)
    positions = _hermite if method == "hermite" else _lagrange
    found = [positions(segment, ets, np.clip(firsts, 0, len(means) - 1)) for firsts in choices]
    return np.linalg.norm(np.array(found) - truth[:, :3], axis=2).max(axis=0)


def _nearest(times: np.ndarray, ets: np.ndarray) -> np.ndarray:
    return np.searchsorted((times[1:] + times[:-1]) / 2, ets)


def _hermite(segment: Segment, ets: np.ndarray, firsts: np.ndarray) -> np.ndarray:
    return interpolate_windows(*segment, ets, firsts, WINDOWS["hermite"])[:, :3]


def _lagrange(segment: Segment, ets: np.ndarray, firsts: np.ndarray) -> np.ndarray:
    offsets = [segment.ets[firsts + k] - ets for k in range(WINDOWS["lagrange"])]
    positions = np.zeros((len(ets), 3))
    for k, own in enumerate(offsets):
        weights = np.prod([other / (other - own) for other in offsets if other is not own], axis=0)
        positions += weights[:, None] * segment.states[firsts + k, :3]
    return positions
