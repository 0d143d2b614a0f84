"""Lissajous motion about a collinear point as a double Fourier series, by harmonic balance.

The two angles turn in the plane and across it. By the CR3BP's symmetries x and z hold only cosines
and y only sines, with even multiples of the second angle in x and y, and odd ones in z.
"""

from typing import NamedTuple

import numpy as np

from fddc_jax.seeds.libration import Collinear

_ORDERS = (7, 11, 15, 21)  # of the series: the most that a term's two multiples add up to
_TOLERANCE = 1e-9
_MOST_STEPS = 8
_STAGE = 0.04  # of the point's distance from the nearer body
_SHORTEST_STAGE = 0.1  # of that
_MAIN = ((1, 0), (1, 0), (0, 1))  # the multiples of the largest term of x, y and z


class FourierSeries(NamedTuple):
    terms: tuple[dict[tuple[int, int], float], ...]  # of x, y and z: coefficients by multiples
    frequencies: np.ndarray
    error: float = 0.0  # the largest unbalanced acceleration, over the largest acceleration

    def motion(self, angles: np.ndarray, derivative: int = 0) -> np.ndarray:
        """Positions of shape (n, 3), or their derivatives in time, at angles of shape (n, 2)."""
        columns = []
        for axis, terms in enumerate(self.terms):
            multiples = np.array(list(terms))
            weights = np.array(list(terms.values())) * (multiples @ self.frequencies) ** derivative
            columns.append(_waves(axis, multiples, angles, derivative) @ weights)
        return np.column_stack(columns)


def grow(mu: float, at: Collinear, amplitudes: np.ndarray) -> tuple[FourierSeries, float]:
    """Outward from the point: the last series found, and its share of the amplitudes."""
    x, z = amplitudes
    found = FourierSeries(({(0, 0): at.x}, {}, {}), np.array([at.in_plane, at.vertical]))
    reach = min(abs(at.x + mu), abs(at.x - 1 + mu))
    longest = stage = _STAGE * reach / max(x, z / at.aspect)
    share = 0.0
    while share < 1 and stage > _SHORTEST_STAGE * min(longest, 1.0):
        target = min(share + stage, 1.0)
        linear = ({(0, 0): at.x, (1, 0): x}, {(1, 0): -at.aspect * x}, {(0, 1): z})
        guess = (
            _scaled(found, target / share)
            if share
            else _scaled(found._replace(terms=linear), target)
        )
        if (better := _balanced(mu, guess, _ORDERS[0])) is None:
            stage /= 2
        else:
            found, share = better, target
    for order in _ORDERS[1:] if share == 1 else ():
        if found.error < _TOLERANCE or (better := _balanced(mu, found, order)) is None:
            break
        found = better
    return found, share


def _scaled(series: FourierSeries, ratio: float) -> FourierSeries:
    terms = ({k: c * ratio ** (abs(k[0]) + abs(k[1])) for k, c in t.items()} for t in series.terms)
    return series._replace(terms=tuple(terms))


def _balanced(mu: float, guess: FourierSeries, order: int) -> FourierSeries | None:
    """Newton's method. The frequencies are unknowns in place of the main terms of x and z."""
    keys = [_multiples(axis, order) for axis in range(3)]
    angles = _grid(3 * order)
    waves = [_waves(axis, np.array(keys[axis]), angles) for axis in range(3)]
    splits = np.cumsum([len(keys[0]), len(keys[1])])
    held = [keys[0].index(_MAIN[0]), splits[1] + keys[2].index(_MAIN[2])]
    values = np.array([t.get(k, 0.0) for t, ks in zip(guess.terms, keys, strict=True) for k in ks])
    frequencies, previous = guess.frequencies, np.inf
    for _ in range(_MOST_STEPS):
        residual, matrix, by_frequency = _equations(mu, keys, waves, values, frequencies)
        matrix[:, held] = by_frequency
        step = np.linalg.solve(matrix, -residual)
        frequencies, step[held] = frequencies + step[held], 0.0
        values = values + step
        size = np.abs(step).max() / np.abs(values[held]).max()
        if size < _TOLERANCE**0.75:
            parts = zip(keys, np.split(values, splits), strict=True)
            series = FourierSeries(
                tuple(dict(zip(*part, strict=True)) for part in parts), frequencies
            )
            return series._replace(error=_error(mu, series, _grid(3 * order + 2)))
        if not size < min(previous, 0.5):
            break
        previous = size
    return None


def _equations(
    mu: float, keys: list, waves: list[np.ndarray], values: np.ndarray, frequencies: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each term's unbalanced acceleration, and its slopes by the terms and by the frequencies."""
    counts = [len(each) for each in keys]
    parts = np.split(values, np.cumsum(counts[:2]))
    pull, tide = _field(mu, np.column_stack([w @ p for w, p in zip(waves, parts, strict=True)]))
    means = [wave.T / np.sum(wave**2, axis=0)[:, None] for wave in waves]
    multiples = np.concatenate(keys)
    rates = multiples @ frequencies
    # Coriolis's force joins each term of y to that of x with the same multiples.
    coriolis = np.zeros((len(values), len(values)))
    in_x, in_y = np.arange(1, counts[0]), counts[0] + np.arange(counts[1])
    coriolis[in_x, in_y] = coriolis[in_y, in_x] = 2.0
    inertia = rates[:, None] * (np.diag(rates) + coriolis)
    residual = inertia @ values + np.concatenate([means[k] @ pull[:, k] for k in range(3)])
    slopes = [[means[j] * tide[:, j, k] @ waves[k] for k in range(3)] for j in range(3)]
    by_rate = 2 * rates * values + coriolis @ values
    return residual, inertia + np.block(slopes), by_rate[:, None] * multiples


def _field(mu: float, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The acceleration of a body at rest in the rotating frame, and its gradient."""
    pull, tide = positions * [1, 1, 0], np.diag([1.0, 1, 0])
    for mass, x in ((1 - mu, -mu), (mu, 1 - mu)):
        offset = positions - [x, 0, 0]
        square = np.sum(offset**2, axis=1)[:, None, None]
        pull = pull - mass * offset / square[:, 0] ** 1.5
        stretch = 3 * offset[:, :, None] * offset[:, None] / square - np.eye(3)
        tide = tide + mass * stretch / square**1.5
    return pull, tide


def _error(mu: float, series: FourierSeries, angles: np.ndarray) -> float:
    position, velocity, acceleration = (series.motion(angles, k) for k in range(3))
    miss = acceleration - _field(mu, position)[0] - np.cross(velocity, [0, 0, 2])
    return float(np.abs(miss).max() / np.abs(acceleration).max())


def _multiples(axis: int, order: int) -> list[tuple[int, int]]:
    """One of each pair of opposites, in order, so that x's constant comes first."""
    span = range(-order, order + 1)
    pairs = ((k, m) for k in span for m in span if abs(k) + abs(m) <= order)
    return [p for p in pairs if p[1] % 2 == (axis == 2) and p >= (0, 0 if axis == 0 else 1)]


def _grid(count: int) -> np.ndarray:
    """Half a turn of each angle, from which the symmetries give the rest."""
    half = np.pi * (np.arange((count + 1) // 2) + 0.5) / ((count + 1) // 2)
    return np.stack(np.meshgrid(half, half), axis=-1).reshape(-1, 2)


def _waves(axis: int, multiples: np.ndarray, angles: np.ndarray, derivative: int = 0) -> np.ndarray:
    return np.cos(angles @ multiples.T + (derivative - (axis == 1)) * np.pi / 2)
