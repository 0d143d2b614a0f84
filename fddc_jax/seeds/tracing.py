"""Following a family until it ends."""

import contextlib
import functools
from collections.abc import Callable, Iterator

import numpy as np

from fddc_jax.constants import Constants
from fddc_jax.seeds.apsides import apsis, path
from fddc_jax.seeds.arcs import distances, jacobi
from fddc_jax.seeds.continuation import LostFamily, Member, approach, follow, locate, unit

Limits = dict[str, Callable[[Member], float]]  # each is positive inside the family
_NEAR = 2.0  # radii: an orbit that is sampled no nearer than this clears the body
_SAME = 1e-5  # of the change in energy from one member to the next


def walk(first: Member, limits: Limits) -> tuple[list[Member], str]:
    """The members after the first, and where they end."""
    members = [first]
    for member, ending in members_until(first, limits):
        if ending:
            return [*members[1:], member], ending
        # Past an orbit of higher symmetry, a family runs back through its own mirror images.
        if (twin := _repeated(members, member)) is not None:
            turn = twin + np.argmax(
                [abs(one.period - member.period) for one in members[twin + 1 :]]
            )
            return members[1 : turn + 2], "where it meets another family"
        members.append(member)
    return members[1:], "where it could be followed no further"


def members_until(first: Member, limits: Limits) -> Iterator[tuple[Member, str]]:
    """The members after the first, folds among them. The last names the ending, if it has one."""
    before = first
    for member in follow(first):
        ending = next((k for k, limit in limits.items() if limit(member) < 0 < limit(before)), "")
        if ending:
            member = approach(before, member, limits[ending])
        if before.period_slope * member.period_slope < 0:
            fold = approach(before, member, lambda member: member.period_slope)
            if _is_on_course(before, fold):  # and not of a family that crosses here
                yield fold, ""
        yield member, ending
        if ending:
            return
        before = member


def surfaces(mu: float, constants: Constants, at_crossings: bool = False) -> Limits:
    """`at_crossings` saves a search, for orbits that are nearest the bodies where y = 0."""

    def height(body: int, radius: float, member: Member) -> float:
        def lowest(states: list[np.ndarray]) -> float:
            return min(float(distances(mu, state)[body]) for state in states)

        if at_crossings:
            return lowest([member.state, member.opposite]) - radius
        states, stride = path(mu, member.state, member.unknowns[-1])
        if lowest(states) < _NEAR * radius:
            states = [apsis(mu, states, stride, body)]
        return lowest(states) - radius

    radius = max(constants.primary_radius_km, constants.secondary_radius_km) / constants.length_km
    return {
        f"at {constants.primary_name}'s surface": functools.partial(height, 0, radius),
        moon_surface(mu, constants): functools.partial(height, 1, constants.moon_radius(mu)),
    }


def moon_surface(mu: float, constants: Constants) -> str:
    if constants.secondary_radius(mu):
        return f"at {constants.secondary_name}'s surface"
    return "close to the smaller body, whose radius is not given"


def _repeated(members: list[Member], latest: Member) -> int | None:
    """After which of the members the family already had the latest one's period and energy."""
    marks = np.array([(one.period, jacobi(one.mu, one.state)) for one in (*members, latest)])
    offsets = marks[:-1] - marks[-1]
    for number in np.flatnonzero((offsets[:-1] * offsets[1:] < 0).all(axis=1)):
        with contextlib.suppress(LostFamily, np.linalg.LinAlgError):
            twin = locate(
                members[number], members[number + 1], lambda one: one.period - latest.period
            )
            miss = jacobi(twin.mu, twin.state) - marks[-1, 1]
            if abs(miss) < _SAME * abs(marks[number + 1, 1] - marks[number, 1]):
                return int(number)
    return None


def _is_on_course(before: Member, found: Member) -> bool:
    scale = before.closure.scale(before.mu, before.unknowns)
    return bool(unit(before.tangent / scale) @ unit(found.tangent / scale) > 0.9)
