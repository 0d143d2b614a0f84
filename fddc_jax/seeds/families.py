"""Where each family of periodic orbits begins, and where it ends."""

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from fddc_jax.constants import Constants
from fddc_jax.seeds.apsides import apsis, path
from fddc_jax.seeds.arcs import distances, time_scale
from fddc_jax.seeds.continuation import LostFamily, Member, approach, follow, locate
from fddc_jax.seeds.symmetry import PLANE

_Limits = dict[str, Callable[[Member], float]]  # each is positive inside the family


class Family(NamedTuple):
    members: tuple[Member, ...]  # the period is monotonic between neighbours
    beginning: str
    ending: str


@functools.lru_cache(maxsize=64)
def trace_family(shape: str, point: str, mu: float, constants: Constants) -> Family:
    """Follow "dro", or "lyapunov" or northern "halo" at point "l1" or "l2", from end to end."""
    limits = surfaces(mu, constants)
    if shape == "dro":
        first, beginning = _lowest_dro(mu, constants.moon_radius(mu)), _surface(mu, constants)
    elif shape == "lyapunov":
        first, beginning = _libration_point(mu, point), f"at {point.upper()}"
    else:
        first, beginning = _first_halo(mu, point), "where it leaves the Lyapunov family"
        limits["where it returns to the plane"] = lambda member: member.state[2] - 1e-3 * mu**0.5
    members, endings = zip(*members_until(first, limits), strict=True)
    return Family(
        (first, *members), beginning, endings[-1] or "where it could be followed no further"
    )


def members_until(first: Member, limits: _Limits) -> Iterator[tuple[Member, str]]:
    """The members after the first, folds among them. One on a limit is the last, and names it."""
    before = first
    for member in follow(first):
        ending = next((k for k, limit in limits.items() if limit(member) < 0 < limit(before)), "")
        if ending:
            member = approach(before, member, limits[ending])
        if before.period_slope * member.period_slope < 0:
            yield approach(before, member, lambda member: member.period_slope), ""
        yield member, ending
        if ending:
            return
        before = member


def members_with_period(family: Family, period: float) -> list[Member]:
    return [
        locate(before, after, lambda member: member.period - period)
        for before, after in itertools.pairwise(family.members)
        if period != before.period and (before.period - period) * (after.period - period) <= 0
    ]


def surfaces(mu: float, constants: Constants) -> _Limits:
    def height(body: int, radius: float, member: Member) -> float:
        ends = [member.state, member.opposite]
        if member.closure != PLANE:
            ends.append(apsis(mu, *path(mu, member.state, member.unknowns[-1]), body))
        return min(distances(mu, end)[body] for end in ends) - radius

    radius = max(constants.primary_radius_km, constants.secondary_radius_km) / constants.length_km
    return {
        f"at {constants.primary_name}'s surface": functools.partial(height, 0, radius),
        _surface(mu, constants): functools.partial(height, 1, constants.moon_radius(mu)),
    }


def _surface(mu: float, constants: Constants) -> str:
    if constants.secondary_radius(mu):
        return f"at {constants.secondary_name}'s surface"
    return "close to the smaller body, whose radius is not given"


def _lowest_dro(mu: float, radius: float) -> Member:
    """Close to the Moon, a DRO is a two-body circle."""
    speed = np.sqrt(mu / radius) + radius
    state = np.array([1 - mu - radius, 0, 0, 0, speed, 0])
    half = np.pi * radius / speed / time_scale(mu, state)
    return PLANE.settle(mu, np.array([state[0], 0, speed, half]), np.array([-1.0, 0, 0, 0]))


def _libration_point(mu: float, point: str) -> Member:
    """The Lyapunov orbit of zero size, from the motion linearised about the point."""
    side = -1 if point == "l1" else 1  # orbits start on the side away from the Moon

    def pull(offset: float) -> float:
        return 1 - mu + offset - (1 - mu) / (1 + offset) ** 2 - side * mu / offset**2

    hill = side * (mu / 3) ** (1 / 3)
    offset = brentq(pull, 0.5 * hill, 1.5 * hill, xtol=1e-16)
    state = np.array([1 - mu + offset, 0, 0, 0, 0, 0])
    tide = (1 - mu) / (1 + offset) ** 3 + mu / abs(offset) ** 3
    frequency = np.sqrt((2 - tide + np.sqrt(9 * tide**2 - 8 * tide)) / 2)
    half = np.pi / frequency
    unknowns = np.array([state[0], 0, 0, half / time_scale(mu, state)])
    direction = side * np.array([1, 0, -(frequency**2 + 1 + 2 * tide) / 2, 0])
    return Member(PLANE, mu, unknowns, direction, 2 * half, 0.0, state).towards(direction)


def _first_halo(mu: float, point: str) -> Member:
    def lift(member: Member) -> float:
        return float(PLANE.slopes(mu, member.unknowns)[1][5, 1])

    start = _libration_point(mu, point)
    for before, after in itertools.pairwise(itertools.chain([start], follow(start))):
        if lift(before) * lift(after) <= 0:
            return locate(before, after, lift).towards(np.array([0.0, 1, 0, 0]))
    raise LostFamily
