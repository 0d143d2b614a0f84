"""Whatever a user holds, a solution or library results, in the one form that pictures take."""

import dataclasses
import functools
import os
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fddc_jax import rules
from fddc_jax.checks import is_traced
from fddc_jax.correction.modes import Mode
from fddc_jax.correction.patchpoints import Patchpoints
from fddc_jax.correction.result import Result
from fddc_jax.dynamics.model import Model
from fddc_jax.errors import InputError
from fddc_jax.io.solution import SatelliteSolution, Solution
from fddc_jax.manoeuvres import Manoeuvre
from fddc_jax.mission.setup import build_sampling, model_of
from fddc_jax.plots.style import short
from fddc_jax.propagation.sampling import Sampling
from fddc_jax.propagation.signals import Signal
from fddc_jax.run.constellation import Satellite

Source = Solution | Result | Mapping[str, Result]
Guess = ArrayLike | Patchpoints | Sequence[Satellite]  # what was corrected


class DrawnMode(NamedTuple):
    """A mode as it was measured, and as it was asked for."""

    signal: Signal | None  # None if the caller gave no modes
    frequency: float
    amplitude: float
    targets: Mapping[str, float]


@dataclasses.dataclass(frozen=True)
class Craft:
    name: str
    status: str
    points: Patchpoints
    tones: dict[str, DrawnMode]
    history: np.ndarray  # rows of residual and largest gap
    guess: Patchpoints | None = None
    reference: str | None = None
    manoeuvres: Sequence[Manoeuvre] = ()

    @property
    def caption(self) -> str:
        """A failed run must never pass for a design."""
        failure = "" if self.status == "converged" else f"NOT CONVERGED ({self.status})"
        return ": ".join(filter(None, [short(self.name), failure]))


@dataclasses.dataclass(frozen=True)
class Drawing:
    model_of: Callable[[str], Model]  # by name, since satellites may differ in area and mass
    sampling: Sampling
    crafts: list[Craft]

    @property
    def model(self) -> Model:
        """For the frames and the units, which they all share."""
        return self.model_of(self.crafts[0].name)

    def craft(self, name: str | None) -> Craft:
        by_name = {craft.name: craft for craft in self.crafts}
        if name is not None and name not in by_name:
            raise InputError(f"There is no satellite {name!r}. {rules.suggest(str(name), by_name)}")
        return self.crafts[0] if name is None else by_name[name]


def as_scene(
    source: Source,
    model: Model | None,
    sampling: Sampling | None,
    modes: Mapping[str, Mode] | None = None,
    guess: Guess | None = None,
) -> Drawing:
    if isinstance(source, Solution):
        if any(given is not None for given in (model, sampling, modes, guess)):
            raise InputError(
                "A solution holds its model, sampling, modes and guess. Give it alone."
            )
        return solution_scene(source)
    crafts = as_crafts(source, modes, guess)
    if not (isinstance(model, Model) and isinstance(sampling, Sampling)):
        raise InputError("A result is flown again to be drawn. Give its model= and sampling=.")
    return Drawing(lambda _: model, sampling, crafts)


def solution_scene(solution: Solution, kernel: str | os.PathLike[str] | None = None) -> Drawing:
    models = functools.cache(lambda name: model_of(solution, name, kernel))
    return Drawing(models, build_sampling(solution.problem), as_crafts(solution))


def as_crafts(
    source: Source, modes: Mapping[str, Mode] | None = None, guess: Guess | None = None
) -> list[Craft]:
    if isinstance(source, Solution):
        return [_stored(source, satellite) for satellite in source.satellites]
    if is_traced(source):
        raise InputError("Traced values cannot be drawn. Plot outside jit, vmap and grad.")
    if not (modes is None or _maps_to(modes, Mode)):
        raise InputError("modes must map names to modes: give those that `correct` was given.")
    results = _named_results(source)
    guesses = _named_guesses(guess, list(results))
    return [_computed(name, results[name], modes or {}, guesses.get(name)) for name in results]


def _maps_to(mapping: object, kind: type) -> bool:
    return isinstance(mapping, Mapping) and all(isinstance(v, kind) for v in mapping.values())


def _named_results(source: Result | Mapping[str, Result]) -> dict[str, Result]:
    if isinstance(source, Result):
        if np.ndim(source.converged) == 0:
            return {"": source}
        source = {str(row): source[row] for row in range(len(source.converged))}
    if not (_maps_to(source, Result) and source):
        raise InputError(
            f"Cannot draw this {type(source).__name__}. Give a Solution, a Result, or a dict of "
            "Results by name."
        )
    return {str(name): result for name, result in source.items()}


def _named_guesses(guess: Guess | None, names: list[str]) -> dict[str, Satellite]:
    if guess is None:
        return {}
    if isinstance(guess, Sequence) and all(isinstance(one, Satellite) for one in guess):
        return {one.name: one for one in guess if isinstance(one, Satellite)}
    if isinstance(guess, Patchpoints) and len(names) == 1:
        return {names[0]: Satellite(names[0], guess)}
    try:
        states = np.asarray(guess, float).reshape(len(names), 6)
    except (TypeError, ValueError):
        raise InputError(
            f"guess does not fit {len(names)} satellite(s). Give the state, states or list of "
            "Satellite that was corrected."
        ) from None
    return {name: Satellite(name, state) for name, state in zip(names, states, strict=True)}


def _stored(solution: Solution, satellite: SatelliteSolution) -> Craft:
    spec = next(one for one in solution.problem.satellites if one.name == satellite.name)
    tones = {
        name: DrawnMode(spec.modes[name].signal, *value[:2], satellite.targets.get(name, {}))
        for name, value in satellite.modes.items()
        if name in spec.modes
    }
    return Craft(
        satellite.name,
        satellite.status,
        Patchpoints(satellite.times, satellite.states),
        tones,
        np.array(satellite.history, float).reshape(-1, 2),
        Patchpoints(satellite.guess_times, satellite.guess_states),
        spec.relative_to,
        satellite.manoeuvres,
    )


def _computed(
    name: str, result: Result, modes: Mapping[str, Mode], guess: Satellite | None
) -> Craft:
    modes = {**modes, **(guess.modes if guess else {})}
    tones = {}
    for key, value in result.modes.items():
        asked = {target: getattr(modes.get(key), target, None) for target in rules.TARGETS}
        targets = {k: float(v) for k, v in asked.items() if v is not None and np.ndim(v) == 0}
        signal = getattr(modes.get(key), "signal", None)
        tones[key] = DrawnMode(signal, float(value.frequency), float(value.amplitude), targets)
    points = Patchpoints(np.asarray(result.times), np.asarray(result.states))
    history = np.asarray(result.history)[: int(result.iterations) + 1]
    if guess is None:
        return Craft(name, result.status, points, tones, history, manoeuvres=result.manoeuvres)
    start = guess.state
    start = start if isinstance(start, Patchpoints) else Patchpoints([0.0], [start])
    return Craft(
        name, result.status, points, tones, history, start, guess.relative_to, result.manoeuvres
    )
