"""One orbit of each family that does not grow from a libration point."""

import contextlib
import itertools
from collections.abc import Callable

import numpy as np

from fddc_jax.seeds.arcs import time_scale
from fddc_jax.seeds.continuation import LostFamily, Member, follow, locate, paced_length, unit
from fddc_jax.seeds.libration import first_lyapunov
from fddc_jax.seeds.symmetry import PLANE, Symmetry

_ROUGH_MU = 0.01215
# Where to look at that mass ratio: x from the Moon, z, vy and the period.
_ROUGH = {
    "butterfly": (0.0780, 0.1524, 0.0748, 4.120),
    "dpo": (0.0738, 0.0, 0.3593, 1.632),
    "low-prograde-east": (0.1076, 0.0, 0.1818, 1.615),
    "low-prograde-west": (-0.1085, 0.0, -0.1594, 1.466),
}
_KEPLER_MU = 1e-7
_ECCENTRICITY = 0.5
_LONGEST_CARRY = 0.03  # in the cube root of the mass ratio
_SHORTEST_CARRY = 1e-4


def lowest_dro(mu: float, radius: float) -> Member:
    """Close to the Moon, a DRO is a two-body circle."""
    speed = np.sqrt(mu / radius) + radius
    state = np.array([1 - mu - radius, 0, 0, 0, speed, 0])
    half = np.pi * radius / speed / time_scale(mu, state)
    return PLANE.settle(mu, np.array([state[0], 0, speed, half]), np.array([-1.0, 0, 0, 0]))


def off_lyapunov(mu: float, point: str, closure: Symmetry) -> Member:
    """The first Lyapunov orbit from which orbits of this symmetry leave the plane."""

    def lift(member: Member) -> float:
        return float(closure.slopes(mu, member.unknowns)[1][closure.zero[2], 1])

    start = first_lyapunov(mu, point)
    for before, after in itertools.pairwise(itertools.chain([start], follow(start))):
        if lift(before) * lift(after) <= 0:
            found = locate(before, after, lift)._replace(closure=closure)
            return found.towards(np.array([0.0, 1, 0, 0]))
    raise LostFamily


def about_moon(mu: float, name: str) -> Member:
    """An orbit in the middle of its family, facing towards longer periods."""
    x, z, vy, period = _ROUGH[name]
    length = paced_length(_ROUGH_MU, PLANE.start(np.array([1 - _ROUGH_MU + x, z, vy])), period / 2)

    def similar(mu: float) -> np.ndarray:
        size = np.cbrt(mu / _ROUGH_MU)  # Hill's scaling
        return np.array([1 - mu + size * x, size * z, size * vy, length])

    found = _carried(similar, _ROUGH_MU, mu, np.eye(4)[3])
    return found if found.period_slope > 0 else found.reversed()


def resonant(mu: float, turns: int, apsis: int, side: int) -> Member:
    """From an ellipse about the Earth that makes `turns` a month, facing towards rounder ones.

    It starts at apogee (`apsis` is 1) or perigee (-1), on the Moon's side (1) or the other (-1).
    """

    def ellipse(mu: float) -> np.ndarray:
        axis = np.cbrt((1 - mu) / turns**2)
        radius = axis * (1 + apsis * _ECCENTRICITY)
        speed = np.sqrt((1 - mu) * (2 / radius - 1 / axis))
        return np.array([side * radius - mu, 0, side * (speed - radius)])

    length = paced_length(_KEPLER_MU, PLANE.start(ellipse(_KEPLER_MU)), np.pi)
    rounder = -apsis * side * np.eye(4)[0]
    found = _carried(lambda mu: np.append(ellipse(mu), length), _KEPLER_MU, mu, rounder)
    if abs(found.period - 2 * np.pi) > np.pi / turns:  # a large mu has made it another orbit
        raise LostFamily
    return found


def _carried(
    rough: Callable[[float], np.ndarray], start: float, target: float, heading: np.ndarray
) -> Member:
    """Continuation in the mass ratio, of an orbit's difference from the `rough` unknowns."""
    member, step = PLANE.settle(start, rough(start), heading), _LONGEST_CARRY
    while member.mu != target:
        if step < _SHORTEST_CARRY:
            raise LostFamily
        left = np.cbrt(target) - np.cbrt(member.mu)
        mu = target if abs(left) <= step else float(np.cbrt(member.mu) + np.sign(left) * step) ** 3
        old, new = (PLANE.scale(each, rough(each)) for each in (member.mu, mu))
        guess = rough(mu) + (member.unknowns - rough(member.mu)) * new / old
        step /= 2
        with contextlib.suppress(LostFamily, np.linalg.LinAlgError):
            found = PLANE.settle(mu, guess, member.tangent * new / old)
            if unit(found.tangent / new) @ unit(member.tangent / old) > 0.97:  # the same family
                member, step = found, min(3 * step, _LONGEST_CARRY)
    return member
