"""Satellites whose phases are set relative to one another."""

import dataclasses
import math
from collections.abc import Mapping, Sequence

import equinox as eqx
import jax
import numpy as np
from jax.typing import ArrayLike

from fddc_jax import rules
from fddc_jax.checks import is_traced
from fddc_jax.correction.modes import Mode, check_modes
from fddc_jax.correction.patchpoints import Patchpoints
from fddc_jax.correction.result import Result
from fddc_jax.dynamics import interface
from fddc_jax.dynamics.forces.solar_pressure import SolarPressure
from fddc_jax.dynamics.model import Model
from fddc_jax.dynamics.osculating import from_elements
from fddc_jax.elements import Elements
from fddc_jax.errors import InputError


class Satellite(eqx.Module):
    """A guess, and the phases of its modes relative to those of another satellite.

    Args:
        name: What its result is listed under.
        state: Its guess, as for `correct`.
        relative_to: The name of its reference.
        phase_offsets: By mode, its phase less the reference's, in radians.
        modes: These replace or add to the constellation's.
        solar_pressure: This replaces the model's.
    """

    name: str = eqx.field(static=True)
    state: Patchpoints | ArrayLike
    relative_to: str | None = eqx.field(default=None, static=True, kw_only=True)
    phase_offsets: Mapping[str, ArrayLike] = eqx.field(default_factory=dict, kw_only=True)
    modes: Mapping[str, Mode] = eqx.field(default_factory=dict, kw_only=True)
    solar_pressure: SolarPressure | None = eqx.field(default=None, kw_only=True)


def model_for(satellite: Satellite, model: Model) -> Model:
    """The constellation's model, with the satellite's own solar pressure if it has one."""
    pressure = satellite.solar_pressure
    if not isinstance(pressure, SolarPressure | None):
        raise InputError(f"solar_pressure is {pressure!r}. Give a SolarPressure.")
    return model if pressure is None else interface.with_force(model, pressure)


def lay_out(
    model: Model,
    elements: Elements,
    satellites: int,
    planes: int,
    *,
    phasing: int = 1,
    orbit_mode: str = "S",
    plane_mode: str = "M",
) -> list[Satellite]:
    """A Walker pattern of "sat1", "sat2", ..., each relative to the first, which has `elements`.

    Args:
        model: The model that the states are for.
        elements: Those of the first satellite.
        satellites: How many there are in all.
        planes: How many planes they share, evenly spaced in their nodes.
        phasing: From plane to plane the mean anomaly advances by so many turns over `satellites`.
        orbit_mode: The name of the mode whose phase follows the mean anomaly.
        plane_mode: That of the one whose phase follows minus the node.

    Returns:
        The satellites, for `correct_constellation`.

    Raises:
        InputError: If the satellites do not fill the planes evenly.
    """
    counts = (satellites, planes, phasing)
    if not all(isinstance(n, int | np.integer) for n in counts) or min(satellites, planes) < 1:
        raise InputError(f"satellites, planes and phasing are {counts}. Give whole numbers.")
    if satellites % planes:
        raise InputError(f"{satellites} satellites do not fill {planes} planes. Give a multiple.")
    pattern = []
    for number in range(satellites):
        plane, slot = divmod(number, satellites // planes)
        node = math.tau * plane / planes
        anomaly = math.tau * (slot * planes + phasing * plane) / satellites
        own = elements._replace(
            raan=elements.raan + node, mean_anomaly=elements.mean_anomaly + anomaly
        )
        offsets = {orbit_mode: math.remainder(anomaly, math.tau)}
        offsets[plane_mode] = math.remainder(-node, math.tau)
        satellite = Satellite(f"sat{number + 1}", from_elements(model, own))
        if number:
            satellite = dataclasses.replace(satellite, relative_to="sat1", phase_offsets=offsets)
        pattern.append(satellite)
    return pattern


def with_offsets(
    modes: Mapping[str, Mode], one: Satellite, reference: Result | None
) -> dict[str, Mode]:
    """The modes, with each phase offset turned into a target."""
    if reference is None:
        return dict(modes)
    # NumPy's arithmetic needs no compiling.
    found = (reference if is_traced(reference) else jax.device_get(reference)).modes
    phases = {key: found[key].phase + value for key, value in one.phase_offsets.items()}
    return {
        key: dataclasses.replace(mode, phase=phases[key]) if key in phases else mode
        for key, mode in modes.items()
    }


def reference_waves(satellites: Sequence[Satellite]) -> list[list[int]]:
    """The satellites' numbers, in waves that each need only those before."""
    names = [one.name for one in satellites]
    modes: dict[str | None, Mapping[str, Mode]] = {one.name: one.modes for one in satellites}
    waves = rules.reference_waves(names, [one.relative_to for one in satellites])
    for one in satellites:
        rules.check_name(one.name, "A satellite's name")
        check_modes(modes[one.name])
        reference = modes.get(one.relative_to)
        rules.check_offsets(
            one.name, one.relative_to, one.phase_offsets, modes[one.name], reference
        )
    return waves


def free_groups(satellites: Sequence[Satellite]) -> list[list[int]]:
    """Satellites, by number, whose main phases have no target, and can move only together."""
    by_name: dict[str | None, Satellite] = {one.name: one for one in satellites}
    groups: dict[str, list[int]] = {}
    for number, leader in enumerate(satellites):
        while follows(leader) and leader.relative_to in by_name:
            leader = by_name[leader.relative_to]
        main = [mode for mode in leader.modes.values() if rules.is_main(mode)]
        if not (follows(leader) or any(mode.phase is not None for mode in main)):
            groups.setdefault(leader.name, []).append(number)
    return list(groups.values())


def follows(satellite: Satellite) -> bool:
    """Whether its main phase is set by its reference's."""
    return any(rules.is_main(satellite.modes[name]) for name in satellite.phase_offsets)
