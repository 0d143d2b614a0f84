"""What the solver chose where a problem was silent. A result stores it as plain JSON."""

import dataclasses
from collections.abc import Mapping
from typing import Any, TypedDict

from fddc_jax import rules
from fddc_jax.constants import MAX_SAMPLES
from fddc_jax.io.found_guess import Found, describe_found, with_found
from fddc_jax.io.problem_data import ModeSpec, Problem

PICKS = ("signal", "peak", "near")


class SolverChoices(TypedDict, total=False):
    """For one satellite."""

    samples: int
    shooting: str  # "single" or "multiple"
    patchpoints: int
    reason: str  # for the shooting
    modes: dict[str, dict[str, str | float | None]]  # by mode, any of PICKS
    guess: Found


def completed(problem: Problem, choices: Mapping[str, SolverChoices]) -> Problem:
    """The problem as it was solved, given each satellite's choices."""
    samples = problem.samples or next(iter(choices.values()))["samples"]
    if not (rules.is_integer(samples) and 2 <= samples <= MAX_SAMPLES):
        raise ValueError(f"its choice of samples is {samples!r}")
    satellites = []
    for spec in problem.satellites:
        picks = choices.get(spec.name, {}).get("modes", {})
        modes = {name: _picked(mode, picks.get(name, {})) for name, mode in spec.modes.items()}
        guess = with_found(spec.guess, choices.get(spec.name, {}).get("guess"))
        satellites.append(dataclasses.replace(spec, modes=modes, guess=guess))
    return dataclasses.replace(problem, samples=samples, satellites=tuple(satellites))


def _picked(mode: ModeSpec, pick: dict[str, Any]) -> ModeSpec:
    mode = dataclasses.replace(mode, **{key: pick[key] for key in PICKS if key in pick})
    rules.check_mode(**vars(mode))
    return mode


def describe(choices: SolverChoices) -> list[str]:
    """A line for each."""
    lines = [describe_found(choices["guess"])] if "guess" in choices else []
    lines += [f"{choices['samples']} samples"] if "samples" in choices else []
    shooting = [f"{choices['shooting']} shooting"] if "shooting" in choices else []
    shooting += [f"{choices['patchpoints']} patchpoints"] if "patchpoints" in choices else []
    if shooting:
        reason = f", as {choices['reason']}" if "reason" in choices else ""
        lines.append(" with ".join(shooting) + reason)
    for name, pick in choices.get("modes", {}).items():
        values = (f"{k} {v:.6g}" if k == "near" else f"{k} {v}" for k, v in pick.items())
        lines.append(f"for mode {name}, {' and '.join(values)}")
    return lines
