"""Satellites whose phases are set relative to one another."""

import contextlib
import dataclasses
import functools
import math
import os
from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np

from fddc_jax import rules
from fddc_jax.checks import is_traced
from fddc_jax.correction.control import tracing
from fddc_jax.correction.modes import Mode, as_goal, check_modes
from fddc_jax.correction.options import Options
from fddc_jax.correction.patchpoints import Patchpoints
from fddc_jax.correction.result import Remarks, Report, Result
from fddc_jax.correction.setup import set_up
from fddc_jax.correction.shooting import Shooting
from fddc_jax.correction.status import Status
from fddc_jax.dynamics.ephemeris import EphemerisModel
from fddc_jax.dynamics.forces.solar_pressure import SolarPressure
from fddc_jax.dynamics.model import Model
from fddc_jax.dynamics.osculating import from_elements
from fddc_jax.elements import Elements
from fddc_jax.errors import InputError
from fddc_jax.io.constraints import NEEDS_EPOCH, Constraints
from fddc_jax.lines.flight import DoesNotLast
from fddc_jax.propagation.sampling import Sampling
from fddc_jax.run.batch import run_batch
from fddc_jax.run.choosing import Chooser, Outcome
from fddc_jax.run.kinds import by_kind, provisional
from fddc_jax.run.one import refuse_hopeless_targets, run_one
from fddc_jax.run.progress import Progress

_WORTH_A_BATCH = 16  # fewer are done sooner one by one than a batch is compiled


class Satellite(eqx.Module):
    """A guess, and the phases of its modes relative to those of another satellite.

    `state` is as for `correct`. `modes` replace or add to the constellation's. `solar_pressure`
    replaces the model's.
    """

    name: str = eqx.field(static=True)
    state: Any
    relative_to: str | None = eqx.field(default=None, static=True, kw_only=True)
    phase_offsets: Mapping[str, Any] = eqx.field(default_factory=dict, kw_only=True)
    modes: Mapping[str, Mode] = eqx.field(default_factory=dict, kw_only=True)
    solar_pressure: SolarPressure | None = eqx.field(default=None, kw_only=True)

    def _in(self, model: Model) -> Model:
        if not isinstance(self.solar_pressure, SolarPressure | None):
            raise InputError(f"solar_pressure is {self.solar_pressure!r}. Give a SolarPressure.")
        return model if self.solar_pressure is None else model._with(self.solar_pressure)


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
    method: str | None = None,
    options: Options | None = None,
    constraints: Constraints | None = None,
    progress: Progress | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> dict[str, Result]:
    """Correct each satellite after its reference, many at a time where that pays."""
    if not satellites or not all(isinstance(one, Satellite) for one in satellites):
        raise InputError("satellites must be a list of fddc.Satellite, such as lay_out returns.")
    satellites = [dataclasses.replace(s, modes={**(modes or {}), **s.modes}) for s in satellites]
    job = Job(model, sampling, method, options, constraints, progress, checkpoint)
    return job.solve(satellites)


def _checked(constraints: Any, model: Model, satellites: int) -> Constraints:
    if not isinstance(constraints, Constraints | None):
        raise InputError(f"constraints is {constraints!r}. Give fddc.Constraints(...).")
    if not constraints:
        return Constraints()
    constraints._check_system(model.constants)
    if not isinstance(model, EphemerisModel):
        raise InputError(NEEDS_EPOCH)
    if tracing():
        raise InputError(
            "Constraints are met by a search that cannot be traced. Make that call outside jit, "
            "vmap and grad, and give its answer here as the guess, with its phases as targets."
        )
    constraints._check_fleet(satellites)
    return constraints


def with_offsets(modes: Mapping[str, Mode], one: Any, reference: Any) -> dict[str, Mode]:
    """The modes, with each phase offset turned into a target."""
    if reference is not None and not is_traced(reference):
        reference = jax.device_get(reference)  # NumPy's arithmetic needs no compiling
    phases = {key: reference.modes[key].phase + value for key, value in one.phase_offsets.items()}
    return {
        key: dataclasses.replace(mode, phase=phases[key]) if key in phases else mode
        for key, mode in modes.items()
    }


@dataclasses.dataclass
class Job:
    model: Model
    sampling: Sampling
    method: Any
    options: Options | None
    constraints: Any
    progress: Progress | None
    checkpoint: str | os.PathLike[str] | None
    may_switch: bool = False  # to multiple shooting, where single shooting fails
    several: bool = False
    outcomes: dict[str, Outcome] = dataclasses.field(default_factory=dict)  # each one's first

    def solve(self, satellites: Sequence[Satellite]) -> dict[str, Result]:
        self.several = len(satellites) > 1
        self.constraints = _checked(self.constraints, self.model, len(satellites))
        results = self.correct_all(satellites)
        if self.constraints.min_coverage and all(result.converged for result in results.values()):
            from fddc_jax.run.covered import cover  # only those who ask wait for its imports

            return cover(self, satellites, results)
        return results

    def correct_all(self, satellites: Sequence[Satellite]) -> dict[str, Result]:
        waves = _check_relations(satellites)
        # Whatever is wrong with any satellite is refused before work starts on the first.
        problems = {s.name: self.set_up(s, s.state, provisional(s.modes)) for s in satellites}
        results: dict[str, Result] = {}
        for wave in ([satellites[index] for index in indices] for indices in waves):
            ready = []
            for one in wave:
                reference = results.get(one.relative_to or "")
                if reference is not None and not is_traced(reference) and not reference.converged:
                    results[one.name] = _orphan(problems[one.name], one, tuple(one.modes))
                else:
                    ready.append((one, with_offsets(one.modes, one, reference)))
            for (one, _), outcome in zip(ready, self.correct(ready), strict=True):
                reference = results.get(one.relative_to or "")
                results[one.name] = _inherit_failure(outcome.result, reference)
                self.outcomes.setdefault(one.name, outcome)
        return {one.name: results[one.name] for one in satellites}

    def set_up(self, one: Satellite, guess: Any, modes: Mapping[str, Mode]) -> Shooting:
        try:
            model = one._in(self.model)
            return set_up(model, guess, self.sampling, modes, self.method, self.options)
        except InputError as error:
            raise InputError(f"Satellite {one.name!r}: {error}") from None

    def correct(self, ready: list[tuple[Satellite, dict[str, Mode]]]) -> list[Outcome]:
        plain = not any(isinstance(one.state, Patchpoints) for one, _ in ready)
        plain &= not (self.constraints._of_each_orbit or is_traced(self.model, ready))
        if len(ready) >= _WORTH_A_BATCH and plain:
            with contextlib.suppress(DoesNotLast):
                picked = [
                    (s, by_kind(s._in(self.model), s.state, self.sampling, m)) for s, m in ready
                ]
                if (
                    len({tuple((k, m.signal, m.peak) for k, m in p.items()) for _, p in picked})
                    == 1
                ):
                    first = self._correct_batch(picked)
                    return [self._correct_one(*a, b) for a, b in zip(ready, first, strict=True)]
        return [self._correct_one(*pair) for pair in ready]

    def _correct_batch(self, ready: list[tuple[Satellite, dict[str, Mode]]]) -> list[Outcome]:
        states = np.array([one.state for one, _ in ready], float)
        goal = jax.tree.map(
            lambda *rows: np.stack(rows),
            *(as_goal(modes, self.model._forcing()) for _, modes in ready),
        )
        settings = self.method, self.options, self.progress, self.checkpoint
        model: Any = self.model
        if any(one.solar_pressure for one, _ in ready):
            own = (one.solar_pressure or model._unshaded()[1] for one, _ in ready)
            model = model._with(jax.tree.map(lambda *rows: np.stack(rows), *own))
        batch = run_batch(model, states, self.sampling, ready[0][1], goal, *settings)
        return [Outcome(batch[row], one.state, modes) for row, (one, modes) in enumerate(ready)]

    def _correct_one(
        self, one: Satellite, modes: Mapping[str, Mode], first: Outcome | None = None
    ) -> Outcome:
        """`first` is its outcome in a batch."""

        def tell(line: str) -> None:
            if self.progress:
                self.progress(f"{one.name}: {line}" if self.several else line)

        def run(guess: Any, modes: Mapping[str, Mode]) -> Result:
            if not self.constraints._of_each_orbit:
                return run_one(self.set_up(one, guess, modes), tuple(modes), tell, self.checkpoint)
            from fddc_jax.run.constrained import Search  # only those who ask wait for its imports

            set_up = functools.partial(self.set_up, one)
            search = Search(set_up, modes, self.sampling, self.constraints, tell, self.checkpoint)
            return search.correct(guess)

        chooser = Chooser(run, one._in(self.model), self.sampling, modes, tell, self.may_switch)
        try:
            outcome = chooser.after(first) if first else chooser.correct(one.state)
        except DoesNotLast:
            if not self.several:
                raise
            outcome = Outcome(run(one.state, provisional(modes)), one.state, modes)  # fails alone
        if not self.several:
            refuse_hopeless_targets(outcome.result)
        return outcome


def _check_relations(satellites: Sequence[Satellite]) -> Any:
    """The satellites' numbers, in waves that each need only those before."""
    names = [one.name for one in satellites]
    modes: dict[Any, Any] = {one.name: one.modes for one in satellites}
    waves = rules.reference_waves(names, [one.relative_to for one in satellites])
    for one in satellites:
        rules.check_name(one.name, "A satellite's name")
        check_modes(modes[one.name])
        reference = modes.get(one.relative_to)
        rules.check_offsets(
            one.name, one.relative_to, one.phase_offsets, modes[one.name], reference
        )
    return waves


def _inherit_failure(result: Result, reference: Result | None) -> Result:
    """When traced, a satellite is corrected whatever became of its reference."""
    if reference is None or not is_traced(reference):
        return result
    code = jax.numpy.where(reference.converged, result._report.code, Status.REFERENCE_FAILED)
    return eqx.tree_at(lambda r: r._report.code, result, code)


def _orphan(problem: Shooting, one: Satellite, names: tuple[str, ...]) -> Result:
    report = Report.unflown(problem.guess, len(names), Status.REFERENCE_FAILED)
    message = f"Its reference, {one.relative_to}, did not converge. Mend that one first."
    times, report = jax.device_put((problem.segments.patch_times, report))
    return Result(times, report, names, Remarks(message))
