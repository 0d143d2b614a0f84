"""`find_modes`: the free modes and labelled lines of a problem's guess, or of a result."""

import dataclasses
import functools
import os
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ephemeris_cache.kernel import KernelPath
from fddc_jax import rules
from fddc_jax.checks import as_state, is_traced
from fddc_jax.correction.patchpoints import Patchpoints
from fddc_jax.correction.result import Result
from fddc_jax.dynamics import interface
from fddc_jax.dynamics.model import Model
from fddc_jax.errors import InputError
from fddc_jax.io.problem_data import Problem
from fddc_jax.io.problem_satellites import naming
from fddc_jax.io.solution import Solution
from fddc_jax.lines.labelling import describe
from fddc_jax.lines.naming import Hint, name_modes
from fddc_jax.lines.report import ModeReport, SatelliteModes
from fddc_jax.mission.guesses import build_guess
from fddc_jax.mission.samples import with_samples
from fddc_jax.mission.setup import build_model, build_sampling, model_of
from fddc_jax.propagation.sampling import Sampling
from fddc_jax.run.kinds import joined_orbit

_FEWEST_SAMPLES = 64


class _GivenOrbit(NamedTuple):
    name: str
    model: Model
    start: Patchpoints | ArrayLike  # or one state
    hints: dict[str, Hint]
    status: str = "converged"


def find_modes(
    source: Problem | Solution | Result | Patchpoints | ArrayLike,
    *,
    model: Model | None = None,
    sampling: Sampling | None = None,
    satellite: str | None = None,
    kernel: str | os.PathLike[str] | None = None,
) -> ModeReport:
    """Find an orbit's free modes from its dynamics, and label the lines of x, y and z.

    Args:
        source: A `Problem`, whose guesses are flown, or a `Solution`. With `model` and `sampling`
            it is a `Result`, `Patchpoints`, or a nondimensional state in the model's own frame.
            Gaps between patchpoints are closed first.
        model: The model to fly in, unless the source holds one.
        sampling: The span and its samples, likewise.
        satellite: The name of the only one to describe.
        kernel: Where a solution's planetary kernel is, if it has moved.

    Returns:
        Each satellite's modes, lines and warnings. Frequencies are in radians per unit of time,
        and amplitudes nondimensional. `print` gives the tables.

    Raises:
        InputError: If the orbit crashes or escapes, or the span holds fewer than four turns.
    """
    if isinstance(source, Problem | Solution):
        if model is not None or sampling is not None:
            raise InputError("A problem or a solution holds its model and sampling. Give it alone.")
        source = with_samples(source) if isinstance(source, Problem) else source
        problem = source if isinstance(source, Problem) else source.problem
        sampling, subjects = build_sampling(problem), list(_stored(source, satellite, kernel))
    else:
        subjects = [_given(source, model, sampling, satellite)]
    assert sampling is not None
    if sampling.samples < _FEWEST_SAMPLES:
        raise InputError(f"samples is {sampling.samples}. Modes need {_FEWEST_SAMPLES} or more.")
    described = []
    for subject in subjects:
        with naming(subject.name if len(subjects) > 1 else None):
            described.append(_describe(subject, sampling))
    first = subjects[0].model
    return ModeReport(
        interface.forcing(first), 2 * np.pi / sampling.span, first.constants.day, tuple(described)
    )


def _stored(
    source: Problem | Solution, wanted: str | None, kernel: KernelPath
) -> Iterator[_GivenOrbit]:
    problem = source if isinstance(source, Problem) else source.problem
    names = [spec.name for spec in problem.satellites]
    if wanted is not None and wanted not in names:
        raise InputError(f"There is no satellite {wanted!r}. {rules.suggest(str(wanted), names)}")
    if kernel is not None and source is problem:
        raise InputError("A problem names its kernel itself. Set model.kernel there.")
    for spec in problem.satellites:
        if wanted not in (None, spec.name):
            continue
        hints = {name: Hint.of(mode) for name, mode in spec.modes.items()}
        if isinstance(source, Problem):
            model = build_model(problem, spec.name)
            yield _GivenOrbit(spec.name, model, build_guess(problem, model, spec).guess, hints)
        else:
            model, saved = model_of(source, spec.name, kernel), source.satellite(spec.name)
            found = {name: mode.frequency for name, mode in saved.modes.items()}
            hints = {name: hint.measured(found.get(name)) for name, hint in hints.items()}
            start = Patchpoints(saved.times, saved.states)
            yield _GivenOrbit(spec.name, model, start, hints, saved.status)


def _given(
    source: Result | Patchpoints | ArrayLike,
    model: Model | None,
    sampling: Sampling | None,
    name: str | None,
) -> _GivenOrbit:
    if not (isinstance(model, Model) and isinstance(sampling, Sampling)):
        raise InputError(
            "Give a Problem or a Solution; or a Result, a state or Patchpoints with its model= "
            "and sampling=. Read files with fddc.load_problem and fddc.load_solution."
        )
    if is_traced(source, model, sampling):
        raise InputError("Traced values have no table. Call find_modes outside jit, vmap and grad.")
    if isinstance(source, Mapping) or (isinstance(source, Result) and np.ndim(source.converged)):
        raise InputError("These are several results. Give one at a time.")
    if not isinstance(source, Result):
        return _GivenOrbit(name or "", model, source, {})
    hints = {mode: Hint().measured(float(value.frequency)) for mode, value in source.modes.items()}
    start = Patchpoints(np.asarray(source.times), np.asarray(source.states))
    return _GivenOrbit(name or "", model, start, hints, source.status)


def _describe(subject: _GivenOrbit, sampling: Sampling) -> SatelliteModes:
    model, start = subject.model, subject.start
    if not isinstance(start, Patchpoints):
        start = Patchpoints(np.zeros(1), np.asarray(as_state(start))[None])
    orbit = joined_orbit(model, start, sampling)
    names = functools.partial(name_modes, subject.hints, orbit.bin_width)
    found = describe(subject.name, orbit, interface.forcing(model), model.constants.year, names)
    if subject.status == "converged":
        return found
    failure = f"This result did not converge ({subject.status}): these are its last iterate's."
    return dataclasses.replace(found, warnings=(failure, *found.warnings))
