"""Hermite interpolation of states that stays on one side of a burn.

Each interval starts as the cubic through its two ends. It then takes in whichever neighbouring
node changes it less, for as long as the changes shrink. A burn, a node very close to another, or
the rounding of the file makes a change grow, so none of them is amplified.
"""

from typing import NamedTuple

import numpy as np

_MAX_NODES = 6
_CHUNK = 2**14


class _Newton(NamedTuple):
    """Polynomials in Newton's form, one for each interval; every node appears twice."""

    knots: list[np.ndarray]
    coefficients: list[np.ndarray]
    differences: list[np.ndarray]  # the divided differences that end at the last knot


def interpolate(
    times: np.ndarray, states: np.ndarray, wanted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The states at `wanted`, and a pessimistic estimate of each position's error."""
    result, error = np.empty((len(wanted), 6)), np.empty(len(wanted))
    for first in range(0, len(wanted), _CHUNK):
        part = slice(first, first + _CHUNK)
        intervals, which = np.unique(interval_of(times, wanted[part]), return_inverse=True)
        polynomial, change = _grow(times, states, intervals)
        result[part] = _evaluate(polynomial, which, wanted[part])
        start, stop = times[intervals][which], times[intervals + 1][which]
        bump = 4 * (wanted[part] - start) * (stop - wanted[part]) / (stop - start) ** 2
        error[part] = change[which] * bump**2
    return result, error


def interpolate_windows(
    times: np.ndarray, states: np.ndarray, wanted: np.ndarray, firsts: np.ndarray, nodes: int
) -> np.ndarray:
    """The states at `wanted` from fixed windows of nodes, as other tools interpolate."""
    result = np.empty((len(wanted), 6))
    for first in range(0, len(wanted), _CHUNK):
        part = slice(first, first + _CHUNK)
        windows, which = np.unique(firsts[part], return_inverse=True)
        polynomial = _Newton([], [], [])
        for k in range(nodes):
            polynomial = _with_node(polynomial, times[windows + k], states[windows + k])
        result[part] = _evaluate(polynomial, which, wanted[part])
    return result


def interval_of(times: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    return np.clip(np.searchsorted(times, wanted, side="right") - 1, 0, len(times) - 2)


def _grow(times: np.ndarray, states: np.ndarray, low: np.ndarray) -> tuple[_Newton, np.ndarray]:
    high = low + 1
    middle = (times[low] + times[high]) / 2
    polynomial = _with_node(_Newton([], [], []), times[low], states[low])
    polynomial = _with_node(polynomial, times[high], states[high])
    change, growing = _last_change(polynomial, middle), np.ones(len(low), bool)
    for _ in range(min(_MAX_NODES, len(times)) - 2):
        sides = [np.maximum(low - 1, 0), np.minimum(high + 1, len(times) - 1)]
        with np.errstate(all="ignore"):  # past an end a node is repeated, and so never chosen
            left, right = (_with_node(polynomial, times[k], states[k]) for k in sides)
            to_left = np.where(low > 0, _last_change(left, middle), np.inf)
            to_right = np.where(high < len(times) - 1, _last_change(right, middle), np.inf)
        leftward, least = to_left < to_right, np.minimum(to_left, to_right)
        polynomial = _either(leftward, left, right)
        low, high = np.where(leftward, sides[0], low), np.where(leftward, high, sides[1])
        growing &= least < change
        change = np.where(growing, least, change)
        for coefficient in polynomial.coefficients[-2:]:
            coefficient[~growing] = 0.0
    return polynomial, change


def _with_node(polynomial: _Newton, time: np.ndarray, state: np.ndarray) -> _Newton:
    knots, coefficients, differences = polynomial
    time = time[:, None]
    for known in ([state[:, :3]], [state[:, :3], state[:, 3:]]):
        for order in range(len(known), len(knots) + 1):
            known.append((known[-1] - differences[order - 1]) / (time - knots[-order]))
        knots, coefficients, differences = [*knots, time], [*coefficients, known[-1]], known
    return _Newton(knots, coefficients, differences)


def _last_change(polynomial: _Newton, time: np.ndarray) -> np.ndarray:
    """How far the two terms of the last node move the position at `time`."""
    offsets = np.abs(time[:, None] - np.hstack(polynomial.knots))
    sizes = [np.linalg.norm(coefficient, axis=1) for coefficient in polynomial.coefficients[-2:]]
    return offsets[:, :-2].prod(axis=1) * (sizes[0] + sizes[1] * offsets[:, -2])


def _either(first: np.ndarray, one: _Newton, other: _Newton) -> _Newton:
    return _Newton(
        *(
            [np.where(first[:, None], a, b) for a, b in zip(ones, others, strict=True)]
            for ones, others in zip(one, other, strict=True)
        )
    )


def _evaluate(polynomial: _Newton, which: np.ndarray, times: np.ndarray) -> np.ndarray:
    position = velocity = np.zeros((len(times), 3))
    for knot, coefficient in zip(
        polynomial.knots[::-1], polynomial.coefficients[::-1], strict=True
    ):
        offset = times[:, None] - knot[which]
        position, velocity = position * offset + coefficient[which], velocity * offset + position
    return np.hstack([position, velocity])
