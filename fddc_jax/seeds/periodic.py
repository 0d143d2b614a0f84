"""Periodic orbits of the CR3BP, by family and period or size."""

import contextlib
import dataclasses
import functools
import html
import warnings
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from fddc_jax.constants import EARTH_MOON, Constants, constants_of
from fddc_jax.errors import DesignWarning, InputError
from fddc_jax.runtime.backend import require_float64
from fddc_jax.seeds import request, stability
from fddc_jax.seeds.apsides import apsis, path
from fddc_jax.seeds.arcs import fly, fly_many, jacobi, time_scale
from fddc_jax.seeds.continuation import LostFamily, Member
from fddc_jax.seeds.extents import Outline
from fddc_jax.seeds.families import Family, trace_family
from fddc_jax.seeds.loop import Loop
from fddc_jax.seeds.sizes import Sized, members_of_size, sizes_along


@dataclasses.dataclass(frozen=True, eq=False)
class PeriodicOrbit:
    """One orbit in the rotating frame. Everything is nondimensional or in radians.

    Attributes:
        family: Its family's name.
        mu: The mass ratio.
        state: Where it crosses y = 0 at right angles; about L4 and L5, at apolune.
        period: Of one revolution.
        jacobi: The Jacobi constant.
        monodromy: The transition matrix over one period from `state`.
        eigenvalues: Of that: the pair at one, then the other pairs, the less stable first.
        rotation_numbers: An angle in (0, pi) for each centre mode.
        constants: Those of its system, which give the units.
    """

    family: str
    mu: float
    state: np.ndarray
    period: float
    jacobi: float
    monodromy: np.ndarray
    eigenvalues: np.ndarray
    rotation_numbers: np.ndarray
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

    @functools.cached_property
    def extents(self) -> np.ndarray:
        """The least and the greatest x, y and z, of shape (3, 2)."""
        return np.array([self._outline.along(axis) for axis in range(3)])

    @property
    def x_amplitude(self) -> float:
        """Half of the orbit's extent in x."""
        return float(np.ptp(self.extents[0])) / 2

    @property
    def z_amplitude(self) -> float:
        """The greatest distance from the plane of the two bodies."""
        return float(np.abs(self.extents[2]).max())

    @property
    def perilune_radius(self) -> float:
        """The least distance from the smaller body's centre."""
        return self._outline.radii()[0]

    @property
    def apolune_radius(self) -> float:
        """The greatest distance from the smaller body's centre."""
        return self._outline.radii()[1]

    @functools.cached_property
    def _outline(self) -> Outline:
        return Outline.of(self.mu, self.state, self.period)

    def states(self, times: ArrayLike) -> np.ndarray:
        """Rotating-frame states of shape (..., 6), nondimensional.

        Args:
            times: Nondimensional, from `state`. They have the shape (...), however far apart.

        Raises:
            InputError: If a time is not a finite number.
        """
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
        reach = dict(zip("xyz", self.extents - [[1 - self.mu], [0], [0]], strict=True))
        lunar = "perilune", "apolune"
        near, far = lunar if self.constants.system == "earth-moon" else ("periapsis", "apoapsis")

        def length(value: float) -> str:
            return _length(value, self.constants, self.mu)

        return {
            "family": self.family,
            "mass ratio": repr(self.mu),
            "state": str(self.state.tolist()),
            "period": repr(self.period) + (days if has_units(self.constants, self.mu) else ""),
            "x amplitude": length(self.x_amplitude),
            "z amplitude": length(self.z_amplitude),
            f"{near} radius": length(self.perilune_radius),
            f"{far} radius": length(self.apolune_radius),
            **{
                f"extent in {axis}": f"{length(low)} to {length(high)}"
                + f" from {self.constants.secondary_name}" * (axis == "x")
                for axis, (low, high) in reach.items()
            },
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
    z_amplitude: float | None = None,
    x_amplitude: float | None = None,
    perilune_radius: float | None = None,
    jacobi: float | None = None,
    mu: float | None = None,
    branch: int | None = None,
    system: str | None = None,
    constants: Constants = EARTH_MOON,
) -> PeriodicOrbit:
    """The orbit of a family that has a given period or size. Give exactly one of the six.

    Args:
        family: Such as "dro", "lyapunov-l1", "halo-l2-south" or "vertical-l1". Any other name is
            refused with the whole list.
        period: Nondimensional, like `6.5 * fddc.DAY`.
        resonance: "9:2" is nine revolutions in two synodic months.
        z_amplitude: The greatest distance from the plane. Nondimensional, like `13000 * fddc.KM`.
        x_amplitude: Half of the extent in x, likewise.
        perilune_radius: The least distance from the smaller body's centre, likewise.
        jacobi: The Jacobi constant.
        mu: The mass ratio, if it is not the system's.
        branch: Which orbit, where several have the size, from 1 at the family's beginning.
        system: The two bodies, such as "sun-earth". Its units are those of
            `fddc.Constants(system=...)`, and not `fddc.DAY` or `fddc.KM`.
        constants: The masses, radii and units, in place of `system`.

    Returns:
        The orbit, in the rotating frame.

    Raises:
        InputError: With the family's range if no orbit has the size, and with the orbits if
            several do and `branch` does not choose.
    """
    constants = constants_of(system, constants)
    _check_family(family)
    values = period, resonance, z_amplitude, x_amplitude, perilune_radius, jacobi
    given = dict(zip(request.SIZES, values, strict=True))
    key, size = request.requested_size(family, given, constants)
    mu = request.mass_ratio(mu, constants)
    if resonance is not None:
        warn_of_units(constants, mu)
    original, mirror = request.unmirrored(family)
    asked = f"{key} {_size(key, size, constants, mu)}"
    with _following(family, mu, f"on the way to {asked}"):
        rows = sizes_along(original, mu, constants, key)
        found = members_of_size(rows, key, size)
    if not found:
        extent = _range_advice(trace_family(original, mu, constants), rows, key, constants)
        raise InputError(f"No {family} orbit has {asked}. {extent}")
    member = _choose(f"The {asked}", family, found, branch, constants)
    return _describe(family, member, mirror, size if key == "period" else member.period, constants)


def family_orbits(
    family: str, count: int, mu: float | None = None, constants: Constants = EARTH_MOON
) -> list[PeriodicOrbit]:
    """At most `count` orbits, spread along a family from its beginning to its end."""
    _check_family(family)
    mu = request.mass_ratio(mu, constants)
    original, mirror = request.unmirrored(family)
    with _following(family, mu, "on the way to its end"):
        members = trace_family(original, mu, constants).members
    places = np.unique(np.linspace(0, len(members) - 1, min(count, len(members))).round())
    chosen = (members[int(place)] for place in places)
    return [_describe(family, one, mirror, one.period, constants) for one in chosen]


def _check_family(family: object) -> None:
    require_float64()
    if isinstance(family, str) and family in request.LISSAJOUS:
        raise InputError(f"A {family} orbit is not periodic. Call fddc.lissajous_orbit.")
    if not isinstance(family, str) or family not in request.FAMILIES:
        raise InputError(f"Unknown family {family!r}. Choose from {', '.join(request.FAMILIES)}.")


@contextlib.contextmanager
def _following(family: str, mu: float, where: str) -> Iterator[None]:
    try:
        yield
    except (LostFamily, np.linalg.LinAlgError):
        raise InputError(
            f"The {family} family was lost {where} at mu = {mu:g}, where it may not exist. "
            "Try an orbit further from its ends, or a mu nearer 0.01."
        ) from None


def periodic_states(mu: float, state: np.ndarray, period: float, times: ArrayLike) -> np.ndarray:
    _, rests = request.split_times(times, period)
    starts = np.broadcast_to(state, (rests.size, 6))
    return fly_many(mu, starts, rests.ravel()).reshape(*rests.shape, 6)


def warn_of_units(constants: Constants, mu: float, unit: str = "time") -> None:
    """Days and kilometres mean something only in the system that the constants describe."""
    if not has_units(constants, mu):
        what = "period" if unit == "time" else "size"
        warnings.warn(
            f"The {what} was converted with the unit of {unit} of mu = {constants.mu:.6g}, "
            f"not of mu = {mu:.6g}. Name the system, or give a nondimensional {what}.",
            DesignWarning,
            stacklevel=3,
        )


def has_units(constants: Constants, mu: float) -> bool:
    """Whether the constants' days and kilometres are those of this mass ratio."""
    return abs(mu / constants.mu - 1) < 0.01


def _length(value: float, constants: Constants, mu: float) -> str:
    if not has_units(constants, mu):
        return f"{value:z.8g}"
    km = value * constants.length_km
    return f"{km:z,.{1 if constants.length_km > 1e5 else 3}f} km"


def _size(key: str, value: float, constants: Constants, mu: float) -> str:
    in_km = key in request.LENGTHS and has_units(constants, mu)
    return f"{value:.9g}" + f" ({_length(value, constants, mu)})" * in_km


def _choose(
    asked: str, family: str, found: list[Member], branch: int | None, constants: Constants
) -> Member:
    if branch is None and len(found) == 1:
        return found[0]
    if branch is not None and request.is_choice(branch, len(found)):
        return found[branch - 1]
    count = {1: "once", 2: "twice"}.get(len(found), f"{len(found)} times")
    lines = [
        ("" if branch is None else f"There is no branch {branch!r}. ")
        + f"{asked} occurs {count} in the {family} family. "
        + "Choose with branch (--branch in the command):"
    ]
    for number, member in enumerate(found, 1):
        orbit = _describe(family, member, request.unmirrored(family)[1], member.period, constants)
        days = f" ({orbit.period / constants.day:.5g} days)" * has_units(constants, orbit.mu)
        keys = (key for key in request.LENGTHS if key in request.sizes_of(family))
        sizes = (f"{key} {_length(getattr(orbit, key), constants, orbit.mu)}" for key in keys)
        lines.append(
            f"  branch {number}: period {orbit.period:.6g}{days}, {', '.join(sizes)}, "
            f"jacobi {orbit.jacobi:.6f}"
        )
    raise InputError("\n".join(lines))


def _range_advice(traced: Family, rows: tuple[Sized, ...], key: str, constants: Constants) -> str:
    sizes, mu = [row.size for row in rows], rows[0].member.mu
    low, high, in_units = min(sizes), max(sizes), ""
    if key == "period" and has_units(constants, mu):
        in_units = f" ({low / constants.day:.5g} to {high / constants.day:.5g} days)"
    elif key in request.LENGTHS and has_units(constants, mu):
        in_units = f" ({_length(low, constants, mu)} to {_length(high, constants, mu)})"
    return (
        f"Give a {key} between {low:.9g} and {high:.9g}{in_units}. The family begins "
        f"{traced.beginning} ({key} {sizes[0]:.6g}) and ends {traced.ending} "
        f"({key} {sizes[-1]:.6g})."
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
        family, mu, state, float(period), energy, monodromy, eigenvalues, angles, constants
    )
