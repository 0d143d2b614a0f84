"""What `keep` is given, opened: the baselines, the settings and the constraints."""

import os
from collections.abc import Mapping
from typing import NamedTuple

import jax
import numpy as np

from ephemeris_cache.kernel import KernelPath
from fddc_jax.checks import require_float64
from fddc_jax.correction.result import Result
from fddc_jax.dynamics.averaged import AveragedModel
from fddc_jax.dynamics.ephemeris import EphemerisModel, Seconds
from fddc_jax.dynamics.model import Model
from fddc_jax.errors import InputError
from fddc_jax.io.keeping_file import KeepingFile, with_keywords
from fddc_jax.io.solution import Solution, load_solution
from fddc_jax.io.station_keeping import StationKeeping
from fddc_jax.keeping.baseline import Reference
from fddc_jax.keeping.study import Study
from fddc_jax.mission import baselines
from fddc_jax.mission.setup import build_forces
from fddc_jax.propagation.sampling import Sampling
from fddc_jax.requirements.bounds import Bound
from fddc_jax.requirements.constraints import Constraints, bounds_of, check_constraints
from fddc_jax.runtime.backend import warn_if_slow

Source = Solution | Result | str | os.PathLike[str]


class Case(NamedTuple):
    references: list[Reference]
    numbers: list[int]  # of the satellites in their problem
    settings: StationKeeping
    is_file: bool
    constraints: Constraints | None
    fleet: int  # the number of satellites that the constraints are of

    def bounds(self, constraints: Constraints | None) -> list[Bound]:
        """Of these constraints, or else its own. Those that tie satellites need them all flown."""
        constraints = self.constraints if constraints is None else constraints
        if not isinstance(constraints, Constraints | None):
            raise InputError(f"constraints is {constraints!r:.60}. Give a fddc.Constraints.")
        if not constraints:
            return []
        model = self.references[0].model
        if not isinstance(model, EphemerisModel):
            raise InputError("constraints need an epoch. Use the ephemeris model, or drop them.")
        check_constraints(constraints, model.constants, self.fleet)
        is_whole = len(self.references) == self.fleet
        return [
            bound for bound in bounds_of(constraints, model.constants) if is_whole or not bound.ties
        ]

    def studies(self) -> list[Study]:
        pairs = zip(self.references, self.numbers, strict=True)
        return [Study.of(reference, self.settings, number) for reference, number in pairs]


def opened(source: Source) -> Source:
    """A folder, or a file named .json, is a result."""
    if isinstance(source, str | os.PathLike):
        name = os.path.expanduser(source)
        is_result = os.path.isdir(name) or name.lower().endswith(".json")
        return load_solution(source) if is_result or not os.path.exists(name) else source
    if not isinstance(source, Solution | Result):
        raise InputError(
            f"Cannot keep to this {type(source).__name__}. Give a Solution or its folder, the "
            "path of an OEM or SPK file, or a Result with its model= and sampling=."
        )
    return source


def open_case(
    source: Source,
    settings: str | os.PathLike[str] | None,
    satellite: str | None,
    model: Model | None,
    sampling: Sampling | None,
    kernel: KernelPath,
    keys: Mapping[str, object],
) -> Case:
    require_float64()
    warn_if_slow()
    file, source = None if settings is None else KeepingFile(settings), opened(source)
    with jax.core.eval_context():  # the baseline is concrete, even inside a `jit`
        references = _references(source, file, satellite, model, sampling, kernel)
    if isinstance(references[0].model, AveragedModel):
        raise InputError(
            "The averaged model has no place along the orbit to keep to. Design the baseline with "
            'kind = "ephemeris" or "cr3bp".'
        )
    constants, names = references[0].model.constants, [reference.name for reference in references]
    own, constraints = None, None
    if isinstance(source, Solution):
        own, constraints = source.problem.station_keeping, source.problem.constraints
        names = [one.name for one in source.satellites]
    if file:
        own, constraints = file.settings(constants), file.constraints(constants) or constraints
    numbers = [names.index(reference.name) for reference in references]
    chosen, is_file = with_keywords(own, keys, constants), not isinstance(source, Solution | Result)
    return Case(references, numbers, chosen, is_file, constraints, len(names))


def _references(
    source: Source,
    file: KeepingFile | None,
    satellite: str | None,
    model: Model | None,
    sampling: Sampling | None,
    kernel: KernelPath,
) -> list[Reference]:
    if isinstance(source, Solution):
        if model is not None or sampling is not None:
            raise InputError("A solution is flown in its own model. Drop model= and sampling=.")
        return baselines.of_solution(source, satellite, kernel)
    if isinstance(source, Result):
        if not (isinstance(model, Model) and isinstance(sampling, Sampling)):
            raise InputError("A Result needs the model= and sampling= that it was corrected with.")
        if source.times.ndim > 1:
            raise InputError("This Result is a batch. Give one of its rows.")
        baselines.require_converged("sat1", source.status)
        points = np.asarray(source.times), np.asarray(source.states)
        return [
            baselines.of_patchpoints(
                "sat1", model, float(sampling.span), *points, source.manoeuvres
            )
        ]
    if model is not None:
        return baselines.of_file(source, satellite, kernel, lambda *_: model)
    if file is None:
        raise InputError(
            f"{source} does not say what forces it was made with. State them under [model] in a "
            "settings file (--settings), or in Python give model=."
        )
    spec, forces, constants = file.model()
    kernel = kernel or spec.kernel

    def stated(start: float, stop: float) -> Model:
        epoch = start if spec.epoch_et is None else spec.epoch_et
        span = max(stop - epoch, 1.0) / constants.time_s
        return EphemerisModel(
            Seconds(epoch), span, kernel=kernel, constants=constants, forces=build_forces(forces)
        )

    return baselines.of_file(source, satellite, kernel, stated)
