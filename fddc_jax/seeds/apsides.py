"""Where a CR3BP flight is nearest to a body, and furthest from it."""

import itertools

import numpy as np
from scipy.optimize import brentq

from fddc_jax.seeds.arcs import distances, fly

_STRIDE = 0.7  # paced; apsides lie about pi apart


def path(mu: float, state: np.ndarray, length: float) -> tuple[list[np.ndarray], float]:
    """States along a flight of this paced length, and the paced length between them."""
    count = int(np.ceil(length / _STRIDE))
    states = [state]
    for _ in range(count):
        states.append(fly(mu, states[-1], length / count, paced=True).end[:6])
    return states, length / count


def apsis(
    mu: float, states: list[np.ndarray], stride: float, body: int, furthest: bool = False
) -> np.ndarray:
    """The state of a path that is nearest to the Earth (body 0) or the Moon, or furthest."""
    sign, centre = -1 if furthest else 1, np.array([body - mu, 0, 0])

    def climb(state: np.ndarray) -> float:
        return float(sign * (state[:3] - centre) @ state[3:])

    def turning_after(state: np.ndarray) -> np.ndarray:
        def flown(length: float) -> np.ndarray:
            return fly(mu, state, length, paced=True).end[:6]

        return flown(brentq(lambda length: climb(flown(length)), 0.0, stride, xtol=1e-9))

    turns = [turning_after(a) for a, b in itertools.pairwise(states) if climb(a) < 0 < climb(b)]
    return min([*turns, *states], key=lambda state: sign * distances(mu, state)[body])
