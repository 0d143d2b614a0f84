"""Pseudo-arclength continuation of orbits that cross y = 0 at right angles twice a period."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from fddc_jax.seeds.arcs import distances, fly, time_scale
from fddc_jax.seeds.newton import Limits, Linearised, find_root

_FREE = [0, 2, 4]  # x, z and vy at a crossing
_ZERO = [1, 3, 5]  # y, vx and vz
_LONGEST_STEP = 0.25  # in the units of `_scale`
_SHORTEST_STEP = 1e-5
_MOST_STEPS = 600
_LIMITS = Limits(tolerance=1e-10, floor=1e-6, largest=_LONGEST_STEP, growth=0.5)


class LostFamily(ArithmeticError):
    """Newton's method found no orbit where the family should have gone."""


class Member(NamedTuple):
    mu: float
    unknowns: np.ndarray  # x, z and vy at the start, and the paced length of half the orbit
    tangent: np.ndarray  # their direction of change along the family
    period: float
    period_slope: float  # along the tangent
    opposite: np.ndarray  # the state half a period on
    lift: float  # d vz / d z over half a period; halos branch off where it is zero

    @property
    def state(self) -> np.ndarray:
        return crossing(self.unknowns)


def crossing(unknowns: np.ndarray) -> np.ndarray:
    state = np.zeros(6)
    state[_FREE] = unknowns[:3]
    return state


def settle(mu: float, guess: np.ndarray, heading: np.ndarray) -> Member:
    """The member nearest a guess, moving only at right angles to `heading`."""
    scale = _scale(mu, guess)
    normal = _unit(heading / scale)

    def equations(offset: np.ndarray) -> Linearised:
        unknowns = guess + offset * scale
        arc = fly(mu, crossing(unknowns), unknowns[3], paced=True)
        slopes = np.column_stack([arc.jacobian[:, _FREE], arc.rate]) * scale
        matrix = np.vstack([slopes[_ZERO], normal])
        if guess[1] == 0:  # z stays zero, even where the halos branch off
            matrix[:, 1], matrix[2] = 0.0, [0, 1, 0, 0]
        return Linearised(np.append(arc.end[_ZERO], 0.0), matrix, (arc, slopes[6]))

    if (root := find_root(equations, np.zeros(4), np.linalg.norm, _LIMITS)) is None:
        raise LostFamily
    arc, time_slopes = root.before.extra
    tangent = _unit(np.linalg.solve(root.before.jacobian, [0, 0, 0, 1]))
    period, slope = 2 * (arc.end[6] + time_slopes @ root.last_step), 2 * time_slopes @ tangent
    unknowns = guess + root.unknowns * scale
    return Member(mu, unknowns, tangent * scale, period, slope, arc.end[:6], arc.jacobian[5, 2])


def follow(member: Member) -> Iterator[Member]:
    """The members after this one, for as long as they can be found."""
    step, bend = 0.02, np.zeros(4)
    for _ in range(_MOST_STEPS):
        guess = member.unknowns + step * member.tangent + step**2 / 2 * bend
        found = _try_step(member, guess, step)
        if found is None:
            step /= 2
            if step < _SHORTEST_STEP:
                return
            continue
        bend = (found.tangent - member.tangent) / step
        member, step = found, min(1.3 * step, _LONGEST_STEP)
        yield member


def locate(before: Member, after: Member, measure: Callable[[Member], float]) -> Member:
    """The member between two neighbours at which `measure`, which changes sign, is zero."""
    chord = after.unknowns - before.unknowns
    scale = _scale(before.mu, before.unknowns)
    length = np.linalg.norm(chord / scale)
    leaving, arriving = (length * end.tangent - chord for end in (before, after))
    known = {0.0: before, 1.0: after}

    def member_at(part: float) -> Member:
        if part not in known:
            bulge = part * (1 - part) * ((1 - part) * leaving - part * arriving)  # Hermite's cubic
            known[part] = settle(before.mu, before.unknowns + part * chord + bulge, chord)
        return known[part]

    return member_at(brentq(lambda part: measure(member_at(part)), 0.0, 1.0, xtol=1e-14))


def heading(mu: float, unknowns: np.ndarray, direction: np.ndarray) -> np.ndarray:
    """A direction, at the length that a member's tangent has."""
    return direction / np.linalg.norm(direction / _scale(mu, unknowns))


def _try_step(member: Member, guess: np.ndarray, step: float) -> Member | None:
    """The next member, unless it lies so far off that it may belong to another family."""
    try:
        found = settle(member.mu, guess, member.tangent)
    except (LostFamily, np.linalg.LinAlgError):
        return None
    scale = _scale(member.mu, guess)
    miss = np.linalg.norm((found.unknowns - guess) / scale)
    straightness = _unit(found.tangent / scale) @ _unit(member.tangent / scale)
    nearing = np.divide(distances(found.mu, found.opposite), distances(found.mu, member.opposite))
    return found if miss < 0.1 * step and straightness > 0.97 and nearing.min() > 0.5 else None


def _scale(mu: float, unknowns: np.ndarray) -> np.ndarray:
    """Natural sizes of the unknowns, so that the same steps suit every mass ratio."""
    state = crossing(unknowns)
    length = min(distances(mu, state))
    return np.array([length, length, length / time_scale(mu, state), np.pi])


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / np.linalg.norm(vector)
