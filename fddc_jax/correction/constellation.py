"""Satellites whose phases are set relative to one another."""

import dataclasses
import math
import os
from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np

from fddc_jax import rules
from fddc_jax.checks import as_state, is_traced
from fddc_jax.correction.batch import run_batch
from fddc_jax.correction.corrector import correct
from fddc_jax.correction.driver import Progress
from fddc_jax.correction.iterate import HISTORY, Status
from fddc_jax.correction.modes import Mode, as_goal, check_modes
from fddc_jax.correction.options import Options
from fddc_jax.correction.patchpoints import Patchpoints, on_samples
from fddc_jax.correction.result import Remarks, Report, Result
from fddc_jax.dynamics.model import Model
from fddc_jax.dynamics.osculating import from_elements
from fddc_jax.elements import Elements
from fddc_jax.errors import InputError
from fddc_jax.propagation.sampling import Sampling
from fddc_jax.propagation.trajectory import check_flight

_WORTH_A_BATCH = 16  # fewer are done sooner one by one than a batch is compiled


class Satellite(eqx.Module):
    """A guess, and the phases of its modes relative to those of another satellite.

    `state` is as for `correct`. `modes` replace or add to the constellation's.
    """

    name: str = eqx.field(static=True)
    state: Any
    relative_to: str | None = eqx.field(default=None, static=True, kw_only=True)
    phase_offsets: Mapping[str, Any] = eqx.field(default_factory=dict, kw_only=True)
    modes: Mapping[str, Mode] = eqx.field(default_factory=dict, kw_only=True)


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

    From plane to plane the mean anomaly advances by `phasing` turns over `satellites`. The phase
    of `orbit_mode` follows the mean anomaly, and that of `plane_mode` follows minus the node.
    """
    counts = (satellites, planes, phasing)
    if not all(isinstance(n, int | np.integer) for n in counts) or min(satellites, planes) < 1:
        raise InputError(f"satellites, planes and phasing are {counts}. Give whole numbers.")
    if satellites % planes:
        raise InputError(f"{satellites} satellites do not fill {planes} planes. Give a multiple.")
    laid = []
    for number in range(satellites):
        plane, slot = divmod(number, satellites // planes)
        node = math.tau * plane / planes
        anomaly = math.tau * (slot * planes + phasing * plane) / satellites
        own = elements._replace(
            raan=elements.raan + node, mean_anomaly=elements.mean_anomaly + anomaly
        )
        offsets = {orbit_mode: math.remainder(anomaly, math.tau)}
        offsets[plane_mode] = math.remainder(-node, math.tau)
        relation: Any = {"relative_to": "sat1", "phase_offsets": offsets} if number else {}
        laid.append(Satellite(f"sat{number + 1}", from_elements(model, own), **relation))
    return laid


def correct_constellation(
    model: Model,
    satellites: Sequence[Satellite],
    sampling: Sampling,
    modes: Mapping[str, Mode] | None = None,
    *,
    method: str = "naff",
    options: Options | None = None,
    progress: Progress | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> dict[str, Result]:
    """Correct each satellite after its reference, many at a time where that pays."""
    if not satellites or not all(isinstance(one, Satellite) for one in satellites):
        raise InputError("satellites must be a list of fddc.Satellite, such as lay_out returns.")
    own_modes = {one.name: {**(modes or {}), **one.modes} for one in satellites}
    waves = _check(model, satellites, sampling, own_modes)
    settings = _Settings(model, sampling, method, options, progress, checkpoint)
    results: dict[str, Result] = {}
    for wave in waves:
        ready = {}
        for one in (satellites[index] for index in wave):
            reference = results.get(one.relative_to or "")
            if reference is not None and not is_traced(reference) and not reference.converged:
                results[one.name] = _orphan(settings, one, own_modes[one.name])
            else:
                ready[one.name] = one.state, with_offsets(own_modes[one.name], one, reference)
        results |= _correct_wave(settings, ready, named=len(satellites) > 1)
        for one in (satellites[index] for index in wave):
            results[one.name] = _inherit_failure(
                results[one.name], results.get(one.relative_to or "")
            )
    return {one.name: results[one.name] for one in satellites}


def with_offsets(modes: Mapping[str, Mode], one: Any, reference: Any) -> dict[str, Mode]:
    """The modes, with each phase offset turned into a target."""
    phases = {key: reference.modes[key].phase + value for key, value in one.phase_offsets.items()}
    return {
        key: dataclasses.replace(mode, phase=phases[key]) if key in phases else mode
        for key, mode in modes.items()
    }


@dataclasses.dataclass(frozen=True)
class _Settings:
    model: Model
    sampling: Sampling
    method: str
    options: Options | None
    progress: Progress | None
    checkpoint: str | os.PathLike[str] | None


def _check(model: Model, satellites: Sequence[Satellite], sampling: Sampling, modes: Any) -> Any:
    """Refuse anything wrong with any satellite before work starts on the first."""
    names = [one.name for one in satellites]
    waves = rules.reference_waves(names, [one.relative_to for one in satellites])
    for one in satellites:
        rules.check_name(one.name, "A satellite's name")
        check_modes(modes[one.name], sampling)
        reference = modes.get(one.relative_to)
        rules.check_offsets(
            one.name, one.relative_to, one.phase_offsets, modes[one.name], reference
        )
        if not isinstance(one.state, Patchpoints):
            try:
                check_flight(model, as_state(one.state)[None], np.zeros(1), sampling)
            except InputError as error:
                raise InputError(f"Satellite {one.name!r}: {error}") from None
    return waves


def _correct_wave(settings: _Settings, ready: dict[str, Any], named: bool) -> dict[str, Result]:
    model, sampling, method, options, progress, checkpoint = vars(settings).values()
    shapes = {
        tuple((key, mode.signal, mode.peak) for key, mode in modes.items())
        for _, modes in ready.values()
    }
    plain = not any(isinstance(state, Patchpoints) for state, _ in ready.values())
    if len(ready) >= _WORTH_A_BATCH and plain and len(shapes) == 1 and not is_traced(model, ready):
        states, all_modes = zip(*ready.values(), strict=True)
        goal = jax.tree.map(lambda *rows: np.stack(rows), *map(as_goal, all_modes))
        batch = run_batch(
            model,
            np.array(states, float),
            sampling,
            all_modes[0],
            goal,
            method,
            options,
            progress,
            checkpoint,
        )
        return {name: batch[row] for row, name in enumerate(ready)}

    def tell(name: str) -> Progress | None:
        return (lambda line: progress(f"{name}: {line}")) if progress and named else progress

    same = {"method": method, "options": options, "checkpoint": checkpoint}
    return {
        name: correct(model, state, sampling, modes, progress=tell(name), **same)
        for name, (state, modes) in ready.items()
    }


def _inherit_failure(result: Result, reference: Result | None) -> Result:
    """When traced, a satellite is corrected whatever became of its reference."""
    if reference is None or not is_traced(reference):
        return result
    code = jax.numpy.where(reference.converged, result._report.code, Status.REFERENCE_FAILED)
    return eqx.tree_at(lambda r: r._report.code, result, code)


def _orphan(settings: _Settings, one: Satellite, modes: Mapping[str, Mode]) -> Result:
    """The guess as it was, with nothing measured."""
    if isinstance(one.state, Patchpoints):
        numbers, states = on_samples(settings.model, one.state, settings.sampling)
    else:
        numbers, states = np.zeros(1, int), np.asarray(one.state, float)[None]
    blank, nothing = np.full((len(modes), 3), np.nan), np.zeros(len(modes))
    report = Report(
        states,
        blank,
        blank,
        np.array(Status.REFERENCE_FAILED),
        np.array(0),
        np.array(np.nan),
        np.array(np.nan),
        np.full((HISTORY, 2), np.nan),
        np.array(False),
        nothing > 0,
        nothing > 0,
        nothing > 0,
        nothing,
        nothing,
    )
    message = f"Its reference, {one.relative_to}, did not converge. Mend that one first."
    times = numbers * settings.sampling.step
    return Result(jax.device_put(times), jax.device_put(report), tuple(modes), Remarks(message))
