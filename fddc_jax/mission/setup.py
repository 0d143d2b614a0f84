"""The library's objects for a problem's plain data."""

import dataclasses
import importlib
import os
from pathlib import Path

from fddc_jax.correction.modes import Mode
from fddc_jax.correction.options import Options
from fddc_jax.dynamics.averaged import AveragedModel
from fddc_jax.dynamics.cr3bp import CR3BP
from fddc_jax.dynamics.ephemeris import EphemerisModel, Seconds
from fddc_jax.dynamics.forces.force import Force
from fddc_jax.dynamics.forces.solar_pressure import SolarPressure
from fddc_jax.dynamics.model import Model
from fddc_jax.errors import InputError
from fddc_jax.io.force_data import force_data
from fddc_jax.io.problem_data import ForcesSpec, LissajousGuess, Problem, SatelliteSpec
from fddc_jax.io.solution import Solution
from fddc_jax.propagation.sampling import Sampling


def build_model(problem: Problem, satellite: str | None = None) -> Model:
    """Satellites may differ in their solar pressure. Without a name, it is the first one's."""
    spec, constants = problem.model, problem.constants
    if spec.epoch_et is not None:
        return EphemerisModel(
            Seconds(spec.epoch_et),
            problem.span,
            kernel=spec.kernel,
            constants=constants,
            forces=build_forces(problem.forces_of(satellite)),
        )
    return (CR3BP if spec.kind == "cr3bp" else AveragedModel)(spec.mu, constants=constants)


def build_forces(spec: ForcesSpec) -> list[Force]:
    return [_build_force(key, value) for key, value in spec.given().items()]


def _build_force(key: str, value: object) -> Force:
    """Found by its key: "earth_j2" is the class `EarthJ2` in `dynamics/forces/earth_j2.py`."""
    module = importlib.import_module(f"fddc_jax.dynamics.forces.{key}")
    force = getattr(module, key.title().replace("_", ""))
    if value is True:
        return force()
    if dataclasses.is_dataclass(value):
        return force(**vars(value))
    return force(*value) if isinstance(value, tuple) else force(value)


def own_pressure(problem: Problem, satellite: SatelliteSpec) -> SolarPressure | None:
    """None if this satellite's is that of `build_model(problem)`."""
    own = satellite.forces.solar_pressure
    is_shared = own is None or own == problem.forces_of().solar_pressure
    return None if is_shared else SolarPressure(**vars(own))


def model_of(
    solution: Solution, satellite: str | None = None, kernel: str | os.PathLike[str] | None = None
) -> Model:
    """The model that a result was made in. Under other data its states would fly elsewhere."""
    problem = solution.problem
    if kernel is not None:
        moved = dataclasses.replace(problem.model, kernel=Path(kernel).expanduser())
        problem = dataclasses.replace(problem, model=moved)
    model = build_model(problem, satellite)
    found = force_data(problem) | {"kernel": getattr(model, "kernel", None)}
    for role, then in (solution.data | {"kernel": solution.kernel}).items():
        if then and (now := found.get(role)) and then.sha256 != now.sha256:
            remedy = "Give the original with --kernel" if role == "kernel" else "Put that one back"
            raise InputError(
                f"The result was made with the {role.replace('_', ' ')} {then.name} (SHA-256 "
                f"{then.sha256[:12]}), but the one found is {now.name} ({now.sha256[:12]}). "
                f"{remedy}, or correct the orbit again."
            )
    return model


def build_sampling(problem: Problem) -> Sampling:
    assert problem.samples is not None, "choose them first, by samples.with_samples"
    return Sampling(problem.span, problem.samples)


def build_modes(satellite: SatelliteSpec) -> dict[str, Mode]:
    modes = {name: dataclasses.asdict(spec) for name, spec in satellite.modes.items()}
    if isinstance(satellite.guess, LissajousGuess):  # its two lines are too close to search for
        for mode in modes.values():
            signal = {"orbit": "x", "vertical": "z"}.get(mode["kind"])
            if signal and mode["peak"] is None and mode["near"] is None:
                mode.update(signal=mode["signal"] or signal, peak=1)
    return {name: Mode(**mode) for name, mode in modes.items()}


def build_options(problem: Problem) -> tuple[str | None, Options]:
    """The refinement method, and the rest of `[solver]`."""
    given = dict(problem.solver)
    return given.pop("refinement", None), Options(**given)
