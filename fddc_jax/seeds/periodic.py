"""Periodic orbits of the CR3BP, by family and period."""

import dataclasses
import html
import warnings
from typing import Any

import numpy as np

from fddc_jax.constants import EARTH_MOON, Constants, constants_of
from fddc_jax.errors import DesignWarning, InputError
from fddc_jax.runtime.backend import require_float64
from fddc_jax.seeds import request, stability
from fddc_jax.seeds.apsides import apsis, path
from fddc_jax.seeds.arcs import fly, fly_many, jacobi, time_scale
from fddc_jax.seeds.continuation import LostFamily, Member
from fddc_jax.seeds.families import Family, members_with_period, trace_family
from fddc_jax.seeds.loop import Loop


@dataclasses.dataclass(frozen=True, eq=False)
class PeriodicOrbit:
    """One orbit in the rotating frame. Everything is nondimensional or in radians."""

    family: str
    mu: float
    state: np.ndarray  # where it crosses y = 0 at right angles; about L4 and L5, at apolune
    period: float
    jacobi: float
    monodromy: np.ndarray
    eigenvalues: np.ndarray  # the pair at one, then the other pairs, the less stable first
    rotation_numbers: np.ndarray  # in (0, pi), one for each centre mode
    constants: Constants = EARTH_MOON

    @property
    def stability_index(self) -> float:
        """(|l| + 1 / |l|) / 2 for the largest eigenvalue l: one if the orbit is stable."""
        largest = float(np.abs(self.eigenvalues).max())
        return (largest + 1 / largest) / 2

    @property
    def centre_frequencies(self) -> np.ndarray:
        """Each rotation number over the period: for a mode seen in x, the value for `near`."""
        return self.rotation_numbers / self.period

    def states(self, times: Any) -> np.ndarray:
        """Rotating-frame states of shape (..., 6), at times of shape (...) however far apart."""
        return periodic_states(self.mu, self.state, self.period, times)

    def __str__(self) -> str:
        return "\n".join(f"{name:<20}{text}" for name, text in self._rows().items())

    def _repr_html_(self) -> str:
        rows = (f"<tr><th>{k}</th><td>{html.escape(v)}</td></tr>" for k, v in self._rows().items())
        return f"<table>{''.join(rows)}</table>"

    def _rows(self) -> dict[str, str]:
        def listed(values: np.ndarray) -> str:
            return ", ".join(f"{z if z.imag else z.real:.8g}" for z in values) or "none"

        days = f" ({self.period / self.constants.day:.6g} days)"
        return {
            "family": self.family,
            "mass ratio": repr(self.mu),
            "state": str(self.state.tolist()),
            "period": repr(self.period) + (days if _suits(self.constants, self.mu) else ""),
            "Jacobi constant": repr(self.jacobi),
            "stability index": f"{self.stability_index:.8g}",
            "eigenvalues": listed(self.eigenvalues),
            "rotation numbers": listed(self.rotation_numbers),
            "centre frequencies": listed(self.centre_frequencies),
        }


def periodic_orbit(
    family: str,
    *,
    period: float | None = None,
    resonance: str | None = None,
    mu: float | None = None,
    branch: int | None = None,
    system: str | None = None,
    constants: Constants = EARTH_MOON,
) -> PeriodicOrbit:
    """The orbit of a family that has a period, or a resonance: "9:2" is nine revolutions in two
    synodic months.

    The families include "dro", "lyapunov-l1", "halo-l2-south" and "vertical-l1"; any other name is
    refused with the whole list. Where the period occurs more than once, `branch` chooses,
    counting from 1 at the family's beginning. `system` names other bodies, such as "sun-earth".
    """
    require_float64()
    constants = constants_of(system, constants)
    if isinstance(family, str) and family in request.LISSAJOUS:
        raise InputError(f"A {family} orbit is not periodic. Call fddc.lissajous_orbit.")
    if not isinstance(family, str) or family not in request.FAMILIES:
        raise InputError(f"Unknown family {family!r}. Choose from {', '.join(request.FAMILIES)}.")
    period = request.requested_period(period, resonance, constants)
    mu = request.mass_ratio(mu, constants)
    if resonance is not None:
        warn_of_units(constants, mu)
    original, mirror = request.unmirrored(family)
    try:
        traced = trace_family(original, mu, constants)
        found = members_with_period(traced, period)
    except (LostFamily, np.linalg.LinAlgError):
        raise InputError(
            f"The {family} family was lost on the way to period {period:.12g} at mu = {mu:g}, "
            "where it may not exist. Try a period further from its ends, or a mu nearer 0.01."
        ) from None
    if not found:
        raise InputError(_range_message(family, traced, period, constants))
    return _describe(family, _choose(family, found, branch, mirror), mirror, period, constants)


def periodic_states(mu: float, state: np.ndarray, period: float, times: Any) -> np.ndarray:
    _, rests = request.split_times(times, period)
    starts = np.broadcast_to(state, (rests.size, 6))
    return fly_many(mu, starts, rests.ravel()).reshape(*rests.shape, 6)


def warn_of_units(constants: Constants, mu: float) -> None:
    """Days and months mean something only in the system that the constants describe."""
    if not _suits(constants, mu):
        warnings.warn(
            f"The period was converted with the unit of time of mu = {constants.mu:.6g}, "
            f"not of mu = {mu:.6g}. Name the system, or give a nondimensional period.",
            DesignWarning,
            stacklevel=3,
        )


def _suits(constants: Constants, mu: float) -> bool:
    return abs(mu / constants.mu - 1) < 0.01


def _choose(family: str, found: list[Member], branch: Any, mirror: np.ndarray) -> Member:
    if branch is None and len(found) == 1:
        return found[0]
    if request.is_choice(branch, len(found)):
        return found[branch - 1]
    count = {1: "once", 2: "twice"}.get(len(found), f"{len(found)} times")
    lines = [
        ("" if branch is None else f"There is no branch {branch!r}. ")
        + f"Period {found[0].period:.9g} occurs {count} in the {family} family. "
        + "Choose with branch (--branch in the command):"
    ]
    for number, member in enumerate(found, 1):
        state = _start(member, mirror)
        parts = zip(("x", "y", "z", "vx", "vy", "vz"), state, strict=True)
        listed = ", ".join(f"{name} = {value:.6f}" for name, value in parts if value)
        lines.append(f"  branch {number}: {listed}, Jacobi constant {jacobi(member.mu, state):.6f}")
    raise InputError("\n".join(lines))


def _range_message(family: str, traced: Family, period: float, constants: Constants) -> str:
    periods = [member.period for member in traced.members]
    low, high = min(periods), max(periods)
    days = f" ({low / constants.day:.5g} to {high / constants.day:.5g} days)"
    return (
        f"No {family} orbit has period {period:.9g}. Give a period between {low:.9g} and "
        f"{high:.9g}{days if _suits(constants, traced.members[0].mu) else ''}. The family begins "
        f"{traced.beginning} (period {periods[0]:.6g}) and ends {traced.ending} "
        f"(period {periods[-1]:.6g})."
    )


def _start(member: Member, mirror: np.ndarray) -> np.ndarray:
    mu, state = member.mu, member.state
    if isinstance(member.closure, Loop):  # it has no crossing to start from, so take apolune
        state = apsis(mu, *path(mu, state, member.unknowns[-1]), body=1, furthest=True)
    return mirror * state + 0.0  # adding zero clears the sign of -0.0


def _describe(
    family: str, member: Member, mirror: np.ndarray, period: float, constants: Constants
) -> PeriodicOrbit:
    mu, state = member.mu, _start(member, mirror)
    monodromy = fly(mu, state, period).jacobian[:6, :6]
    # Eigenvalues are the same all round the orbit, and best conditioned away from both bodies.
    calmest = max(member.state, member.opposite, key=lambda end: time_scale(mu, end))
    eigenvalues = stability.multipliers(mu, calmest, period)
    angles = stability.rotation_numbers(monodromy, eigenvalues)
    energy = float(jacobi(mu, state))
    return PeriodicOrbit(
        family, mu, state, period, energy, monodromy, eigenvalues, angles, constants
    )
