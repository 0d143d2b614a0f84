"""Problem files, refused before any work starts if they, or the files that they name, are bad."""

import functools
import math
import os
from collections.abc import Callable
from pathlib import Path

import ephemeris_cache
from fddc_jax import rules
from fddc_jax.constants import is_lunar, require_lunar
from fddc_jax.dynamics.forces.rules import check_dated_elements
from fddc_jax.errors import InputError
from fddc_jax.io.force_data import force_data
from fddc_jax.io.inherited import inherited_tables
from fddc_jax.io.plausibility import check_constants, check_plausible
from fddc_jax.io.problem_data import (
    ElementsGuess,
    Problem,
    ResultGuess,
    StateGuess,
    TrajectoryGuess,
)
from fddc_jax.io.problem_guess import check_position
from fddc_jax.io.problem_reader import parse_toml, read_problem
from fddc_jax.io.problem_satellites import naming
from fddc_jax.io.solution import Solution, load_solution
from fddc_jax.io.text import read_text

MAX_BYTES = 2**24


def load_problem(path: str | os.PathLike[str]) -> Problem:
    """Read a problem file, and check it and the files that it names.

    Args:
        path: A TOML file. The paths in it start from its own folder.

    Returns:
        The problem, for `solve`, with every quantity nondimensional or in radians.

    Raises:
        InputError: With the key at fault and the remedy. A bare number that makes sense only with
            a unit is such a fault.
    """
    text = read_text(path, MAX_BYTES)
    file = Path(path).expanduser()
    try:
        # A pipe has no folder of its own.
        return parse_problem(text, file.parent if file.is_file() else ".")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def parse_problem(text: str, base_directory: str | os.PathLike[str] = ".") -> Problem:
    """Read a problem from text, as `load_problem` does from a file.

    Args:
        text: The TOML of a problem file.
        base_directory: The folder that its paths start from.

    Returns:
        The problem, for `solve`.

    Raises:
        InputError: With the key at fault and the remedy.
    """
    document = parse_toml(text)
    check_constants(document)
    folder = Path(base_directory).absolute()
    problem = read_problem(text, folder, inherited=inherited_tables(text, folder))
    check_plausible(problem, document)
    distance = _distance_at_epoch(problem)
    force_data(problem)
    load = functools.cache(load_solution)
    for satellite in problem.satellites:
        with naming(satellite.name if len(problem.satellites) > 1 else None):
            match guess := satellite.guess:
                case StateGuess(frame="rotating"):
                    check_position(guess, problem.model.mu, problem.constants, distance)
                case StateGuess() if guess.frame in rules.MOON_FRAMES:
                    require_lunar(
                        problem.constants,
                        f"guess.frame {guess.frame!r} suits",
                        'Use "inertial" or "rotating".',
                    )
                case ElementsGuess() if problem.model.epoch_et is not None:
                    check_dated_elements(problem.constants)
                case ResultGuess():
                    _check_result(guess, satellite.name, problem.constants.system, load)
                case TrajectoryGuess() if not os.path.isfile(guess.path):
                    raise InputError(f"guess.trajectory: {guess.path} is no file. Check the path.")
    return problem


def _distance_at_epoch(problem: Problem) -> float:
    """Between the two bodies, once the kernel is known to cover the span."""
    epoch, kernel = problem.model.epoch_et, problem.model.kernel
    if epoch is None:
        return 1.0
    stop = epoch + problem.span * problem.constants.time_s
    keys = "model.kernel"
    try:
        ephemeris_cache.coverage(kernel)
        keys = "model.epoch and sampling.span"
        ephemeris_cache.check_coverage(epoch, stop, kernel)
        earth, sun = (ephemeris_cache.body_states(b, [epoch], kernel)[0] for b in ("earth", "sun"))
    except ephemeris_cache.EphemerisError as error:
        raise InputError(f"{keys}: {error}") from None
    apart = earth if is_lunar(problem.constants) else sun - earth
    return math.hypot(*apart[:3]) / problem.constants.length_km


def _check_result(
    guess: ResultGuess, name: str, system: str, load: Callable[[Path], Solution]
) -> None:
    key = "guess.result"
    try:
        solution = load(guess.path)
        if solution.constants.system != system:
            raise InputError(
                f"{guess.path} is of the {solution.constants.system} system, and this problem of "
                f"{system}. Change model.system, or start from another guess."
            )
        key = "guess.satellite"
        if guess.satellite is not None or all(s.name != name for s in solution.satellites):
            solution.satellite(guess.satellite)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
