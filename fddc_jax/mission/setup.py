"""The library's objects for a problem's plain data."""

import dataclasses

from fddc_jax.correction.modes import Mode
from fddc_jax.correction.options import Options
from fddc_jax.dynamics.averaged import AveragedModel
from fddc_jax.dynamics.cr3bp import CR3BP
from fddc_jax.dynamics.ephemeris import EphemerisModel, Seconds
from fddc_jax.dynamics.model import Model
from fddc_jax.io.problem_data import Problem, SatelliteSpec
from fddc_jax.propagation.sampling import Sampling


def build_model(problem: Problem) -> Model:
    spec, constants = problem.model, problem.constants
    if spec.epoch_et is not None:
        return EphemerisModel(
            Seconds(spec.epoch_et), problem.span, kernel=spec.kernel, constants=constants
        )
    return (CR3BP if spec.kind == "cr3bp" else AveragedModel)(spec.mu, constants=constants)


def build_sampling(problem: Problem) -> Sampling:
    return Sampling(problem.span, problem.samples)


def build_modes(satellite: SatelliteSpec) -> dict[str, Mode]:
    return {name: Mode(**dataclasses.asdict(spec)) for name, spec in satellite.modes.items()}


def build_options(problem: Problem) -> tuple[str, Options]:
    """The refinement method, and the rest of `[solver]`."""
    given = dict(problem.solver)
    return given.pop("refinement", "naff"), Options(**given)
