"""The libration points, and the families that grow from the linear motion about them."""

import numpy as np
from scipy.optimize import brentq

from fddc_jax.errors import InputError
from fddc_jax.seeds.arcs import time_scale
from fddc_jax.seeds.continuation import Member
from fddc_jax.seeds.loop import NODES, Loop
from fddc_jax.seeds.symmetry import BOTH, PLANE, Symmetry
from fddc_jax.seeds.tadpole import Tadpole, cartesian_slopes, polar

_ROUTH = (1 - (23 / 27) ** 0.5) / 2  # the mass ratio above which L4 and L5 are unstable


class Collinear:
    """L1, L2 or L3."""

    def __init__(self, mu: float, point: str) -> None:
        def pull(x: float) -> float:
            return x - sum(mass * (x - at) / abs(x - at) ** 3 for mass, at in bodies)

        bodies = (1 - mu, -mu), (mu, 1 - mu)
        self.side = 1 if point == "l2" else -1  # of the Moon
        hill = self.side * (mu / 3) ** (1 / 3)
        bounds = (-2.0, -0.9) if point == "l3" else (1 - mu + 0.5 * hill, 1 - mu + 1.5 * hill)
        self.x = brentq(pull, *bounds, xtol=1e-16)
        tide = sum(mass / abs(self.x - at) ** 3 for mass, at in bodies)
        root = np.sqrt(9 * tide**2 - 8 * tide)
        self.in_plane, self.vertical = np.sqrt((2 - tide + root) / 2), np.sqrt(tide)  # frequencies
        self.growth = np.sqrt((tide - 2 + root) / 2)  # the rate of the unstable mode
        self.aspect = (self.in_plane**2 + 1 + 2 * tide) / (2 * self.in_plane)  # y's swing over x's


def first_lyapunov(mu: float, point: str) -> Member:
    """The orbit of zero size. Larger ones start on the side away from the Moon."""
    at = Collinear(mu, point)
    direction = at.side * np.array([1, 0, -at.aspect * at.in_plane, 0])
    return _at_rest(PLANE, mu, at.x, at.in_plane).towards(direction)


def first_vertical(mu: float, point: str) -> Member:
    if point == "l4":
        return _about_l4(mu, 1.0, np.array([0, 0, -1j]))
    at = Collinear(mu, point)
    return _at_rest(BOTH, mu, at.x, at.vertical).towards(np.array([0.0, 1, 0, 0]))


def first_triangular(mu: float, is_short: bool) -> Member:
    if mu >= _ROUTH:
        raise InputError(
            f"mu is {mu:g}, and L4 and L5 have short- and long-period orbits only below "
            f"{_ROUTH:.6f}. Give a smaller mu, or choose vertical-l4 or vertical-l5."
        )
    root = np.sqrt(1 - 27 * mu * (1 - mu))
    frequency = np.sqrt((1 + root if is_short else 1 - root) / 2)
    coupling = 27**0.5 / 4 * (1 - 2 * mu)
    swing = np.array([coupling + 2j * frequency, -(frequency**2) - 0.75, 0])
    first = _about_l4(mu, frequency, swing)
    if is_short:
        return first
    node = polar(first.state)
    swings = first.tangent[:-1].reshape(-1, 6) @ np.linalg.inv(cartesian_slopes(node)).T
    unknowns = np.append(np.tile(node, NODES), first.unknowns[-1])
    return first._replace(closure=Tadpole(), unknowns=unknowns).towards(np.append(swings, 0.0))


def _at_rest(closure: Symmetry, mu: float, x: float, frequency: float) -> Member:
    state, period = x * np.eye(6)[0], 2 * np.pi / frequency
    unknowns = np.array([x, 0, 0, period / closure.parts / time_scale(mu, state)])
    return Member(closure, mu, unknowns, 0 * unknowns, period, 0.0, state)


def _about_l4(mu: float, frequency: float, swing: np.ndarray) -> Member:
    """`swing` is the complex amplitude of the position."""
    state, period = np.array([0.5 - mu, 0.75**0.5, 0, 0, 0, 0]), 2 * np.pi / frequency
    unknowns = np.append(np.tile(state, NODES), period / time_scale(mu, state))
    turns = np.exp(2j * np.pi * np.arange(NODES) / NODES)
    direction = np.append(np.outer(turns, [swing, 1j * frequency * swing]).real, 0.0)
    return Member(Loop(), mu, unknowns, direction, period, 0.0, state).towards(direction)
