"""`correct_batch`: which rows fly side by side, and which are corrected in turn."""

import collections
import contextlib
import os
from collections.abc import Mapping, Sequence
from operator import itemgetter
from typing import Any

import jax
import numpy as np

from fddc_jax.checks import is_traced
from fddc_jax.correction.modes import Goal, Mode, as_goal, check_modes, check_visible
from fddc_jax.correction.options import Options
from fddc_jax.correction.result import Result
from fddc_jax.dynamics.model import Model
from fddc_jax.errors import InputError
from fddc_jax.propagation.sampling import Sampling
from fddc_jax.propagation.trajectory import check_flight
from fddc_jax.run.batch import run_batch
from fddc_jax.run.in_turn import InTurn
from fddc_jax.run.kinds import by_kind, provisional
from fddc_jax.run.progress import Progress
from fddc_jax.run.rows import (
    Row,
    as_guesses,
    as_models,
    count_rows,
    pressure_by_row,
    split,
    stacked,
)


def correct_batch(
    model: Model | Sequence[Model],
    states: Any,
    sampling: Sampling,
    modes: Mapping[str, Mode] | None = None,
    *,
    method: str | None = None,
    options: Options | None = None,
    progress: Progress | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Result:
    """`correct` for each row. Each has its own status.

    `states` is rows of six numbers, or a list of `Patchpoints`, and `model` may be a list too.
    A mode's `near` and targets, and the numbers of a `SolarPressure`, may be arrays with one value
    a row. One model, or one guess, serves every row. After `jax.distributed.initialize`, every
    process makes the same call and gets the whole result.
    """
    if is_traced(model, states, sampling, modes):
        raise InputError("correct_batch cannot be traced. Use jax.vmap of correct there.")
    models, guesses, modes = as_models(model), as_guesses(states), {} if modes is None else modes
    check_modes(modes)
    count = count_rows(models, guesses, modes)
    for one in models:  # without the states: one inside the Moon only fails itself
        check_flight(one, np.zeros((0, 6)), np.zeros(0), sampling)
    check_visible(modes, sampling, models[0]._forcing())
    goal = as_goal(modes, models[0]._forcing(), (count,))
    settings = method, options, progress, checkpoint
    shares_lanes = len(models) == 1 and isinstance(guesses, np.ndarray)
    if shares_lanes:
        guesses = np.broadcast_to(guesses, (count, 6))
        if all(mode is modes[name] for name, mode in provisional(modes).items()):  # no kinds
            return run_batch(models[0], guesses, sampling, modes, goal, *settings)
    rows, results = split(models, guesses, modes, count), {}
    if shares_lanes and (picks := _alike(rows, sampling)):
        own, model = list(picks), models[0]
        if pressure := pressure_by_row(model, count):
            model = model._with(jax.tree.map(itemgetter(own), pressure))
        goal = _picking(jax.tree.map(itemgetter(own), goal), list(picks.values()))
        batch = run_batch(model, guesses[own], sampling, picks[own[0]], goal, *settings)
        if len(own) == count:
            return batch
        results = dict(zip(own, jax.device_get(batch), strict=True))
    left = {index: row for index, row in enumerate(rows) if index not in results}
    results |= InTurn(sampling, *settings).correct(left, count)
    return stacked([results[index] for index in range(count)])


def _alike(rows: list[Row], sampling: Sampling) -> dict[int, Mapping[str, Mode]]:
    """The picked modes of the most rows whose kinds lead to the same signals."""
    by_guess: dict[Any, Mapping[str, Mode]] = {}  # a sweep of targets flies its guess only once
    by_signals: dict[Any, dict[int, Mapping[str, Mode]]] = collections.defaultdict(dict)
    for index, (model, guess, modes) in enumerate(rows):
        with contextlib.suppress(InputError):  # that row is told so in its turn
            if (key := (id(model), guess.tobytes())) not in by_guess:
                by_guess[key] = by_kind(model, guess, sampling, modes)
            by_signals[tuple(mode.signal for mode in by_guess[key].values())][index] = by_guess[key]
    return max(by_signals.values(), key=len, default={})


def _picking(goal: Goal, picks: list[Mapping[str, Mode]]) -> Goal:
    """With each row's ranks, and its frequencies to look near where none were given."""
    rank = np.array([[mode.peak or 0 for mode in modes.values()] for modes in picks])
    near = np.array([[mode.near or 0.0 for mode in modes.values()] for modes in picks])
    return goal._replace(rank=rank, near=np.where(goal.near > 0, goal.near, near))
