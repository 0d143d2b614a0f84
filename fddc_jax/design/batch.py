"""`correct_batch`: which rows share one program, and which are corrected one by one."""

import collections
import contextlib
import dataclasses
import os
from collections.abc import Hashable, Mapping, Sequence

import equinox as eqx
import jax
import numpy as np
from jax.typing import ArrayLike

from fddc_jax.checks import is_traced
from fddc_jax.correction.modes import Mode, as_target_set, check_modes, check_visible
from fddc_jax.correction.options import Options
from fddc_jax.correction.patchpoints import Patchpoints
from fddc_jax.correction.result import Result
from fddc_jax.correction.shooting import Shooting
from fddc_jax.design.sequential import Sequential
from fddc_jax.dynamics import interface
from fddc_jax.dynamics.model import Model
from fddc_jax.errors import InputError
from fddc_jax.propagation.cost import CORRECTION, check_cost
from fddc_jax.propagation.sampling import Sampling
from fddc_jax.propagation.trajectory import check_flight
from fddc_jax.run.batch import run_batch, solve_all
from fddc_jax.run.batch_inputs import (
    Row,
    as_guesses,
    as_models,
    count_rows,
    split,
    stacked,
)
from fddc_jax.run.kinds import by_kind, provisional
from fddc_jax.run.progress import Progress


def correct_batch(
    model: Model | Sequence[Model],
    states: ArrayLike | Patchpoints | Sequence[ArrayLike | Patchpoints],
    sampling: Sampling,
    modes: Mapping[str, Mode] | None = None,
    *,
    method: str | None = None,
    options: Options | None = None,
    progress: Progress | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Result:
    """`correct` for many rows at once, by one compiled program that is sharded over the devices.

    Args:
        model: One for all the rows, or a list with one a row, such as a sweep over epochs.
        states: Rows of six nondimensional numbers, or a list of `Patchpoints`. One serves all.
        sampling: The span and the samples, which the rows share.
        modes: As for `correct`. A mode's `near` and targets may be arrays with one value a row,
            and so may the numbers of the model's `SolarPressure`.
        method: "naff", "collocation" or "joint", as for `correct`.
        options: The tolerances, and the limit on iterations.
        progress: Called with a line of text as rows are finished.
        checkpoint: A folder in which finished rows are saved, so that the same call resumes.

    Returns:
        A `Result` whose arrays have a row axis. Each row has its own status. After
        `jax.distributed.initialize`, every process makes the same call and gets the whole result.

    Raises:
        InputError: If an argument is malformed or traced, or no row's guess has the modes.
    """
    if is_traced(model, states, sampling, modes):
        raise InputError("correct_batch cannot be traced. Use jax.vmap of correct there.")
    models, guesses, modes = as_models(model), as_guesses(states), {} if modes is None else modes
    check_modes(modes)
    count = count_rows(models, guesses, modes)
    for one in models:  # without the states: one inside the Moon only fails itself
        check_flight(one, np.zeros((0, 6)), np.zeros(0), sampling)
    forcing = interface.forcing(models[0])
    check_visible(modes, sampling, forcing)
    check_cost(models[0], np.zeros((0, 6)), sampling, CORRECTION)
    target_set = as_target_set(modes, forcing, (count,))
    settings = method, options, progress, checkpoint
    if len(models) == 1 and isinstance(guesses, np.ndarray):
        guesses = np.broadcast_to(guesses, (count, 6))
        if all(mode is modes[name] for name, mode in provisional(modes).items()):  # no kinds
            return run_batch(models[0], guesses, sampling, modes, target_set, *settings)
    rows, sequential = split(models, guesses, modes, count), Sequential(sampling, *settings)
    sequential.check(rows)
    results: dict[int, Result] = {}
    if len(problems := _alike(rows, sequential)) > 1:
        told = progress and (
            lambda line: progress(line.replace(f"of {len(problems)}", f"of {count}"))
        )
        batch = solve_all(list(problems.values()), tuple(modes), told, checkpoint)
        for index, result in zip(problems, jax.device_get(batch), strict=True):
            results[index] = result if result.converged else sequential.recover(rows[index], result)
    left = {index: row for index, row in enumerate(rows) if index not in results}
    results |= sequential.correct(left, count) if left else {}
    return stacked([results[index] for index in range(count)])


def _alike(rows: list[Row], sequential: Sequential) -> dict[int, Shooting]:
    """The most rows that one program can solve: their kinds lead to problems of one shape."""
    by_guess: dict[Hashable, Mapping[str, Mode]] = {}  # a sweep of targets flies its guess once
    problems = {}
    for index, row in enumerate(rows):
        model, guess, modes = row
        key = id(model), guess.tobytes() if isinstance(guess, np.ndarray) else id(guess)
        with contextlib.suppress(InputError):  # that row is told so when it is corrected alone
            if key not in by_guess:
                by_guess[key] = by_kind(model, guess, sequential.sampling, modes)
            picked = {name: _picked(modes[name], like) for name, like in by_guess[key].items()}
            problems[index] = sequential.set_up(row, picked)
    by_shape: dict[Hashable, dict[int, Shooting]] = collections.defaultdict(dict)
    for index, problem in problems.items():
        by_shape[_shape(_with_length(problem, 0))][index] = problem
    alike = max(by_shape.values(), key=len, default={})
    longest = max((problem.segments.length for problem in alike.values()), default=0)
    return {index: _with_length(problem, longest) for index, problem in alike.items()}


def _picked(mode: Mode, like: Mode) -> Mode:
    """With its own targets, and the peak that was picked for another row of the same guess."""
    near = like.near if mode.near is None else mode.near
    return dataclasses.replace(mode, signal=like.signal, peak=like.peak, near=near)


def _with_length(problem: Shooting, length: int) -> Shooting:
    """Segments are padded to the longest, so rows need not have the same patchpoint times."""
    segments = dataclasses.replace(problem.segments, length=length)
    return dataclasses.replace(problem, segments=segments)


def _shape(problem: Shooting) -> Hashable:
    leaves, structure = jax.tree.flatten(problem)
    return structure, tuple(leaf.shape if eqx.is_array(leaf) else leaf for leaf in leaves)
