"""The arguments of a batch, row by row, and the rows' results as one."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import jax
import numpy as np
from jax.typing import ArrayLike

from fddc_jax.correction.modes import Mode
from fddc_jax.correction.patchpoints import Patchpoints
from fddc_jax.correction.result import Result, arrays_of, mode_names, remarks_of
from fddc_jax.dynamics import interface
from fddc_jax.dynamics.forces.solar_pressure import SolarPressure
from fddc_jax.dynamics.model import Model
from fddc_jax.errors import InputError

Guesses: TypeAlias = list[Patchpoints] | np.ndarray  # or rows of six numbers


class Row(NamedTuple):
    """The arguments of one plain call."""

    model: Model
    guess: Patchpoints | np.ndarray
    modes: Mapping[str, Mode]


def as_models(model: Any) -> list[Model]:
    models = list(model) if isinstance(model, list | tuple) else [model]
    if not models or not all(isinstance(one, Model) for one in models):
        raise InputError(
            f"model is {model!r:.100}. Give a fddc.Model, such as fddc.CR3BP(), or a list of them."
        )
    if len(kinds := sorted({type(one).__name__ for one in models})) > 1:
        raise InputError(f"The models are {' and '.join(kinds)}. Make a batch for each kind.")
    return models


def as_guesses(states: Any) -> Guesses:
    if isinstance(states, Patchpoints):
        if np.ndim(states.states) != 3:
            return [states]
        shared = np.ndim(states.times) == 1
        times = [states.times] * len(states.states) if shared else states.times
        if np.shape(times)[:1] != (len(states.states),):
            raise InputError(
                f"Patchpoints has times of shape {np.shape(states.times)} and states of shape "
                f"{np.shape(states.states)}. Give one row of times, or one for each satellite."
            )
        states = list(map(Patchpoints, times, states.states))
    if isinstance(states, list | tuple) and {type(one) for one in states} == {Patchpoints}:
        return list(states)
    try:
        states = np.asarray(states, float)
    except (TypeError, ValueError):
        raise InputError(
            "states is not an array. Give each satellite a row of six numbers, or give each "
            "its Patchpoints."
        ) from None
    if states.ndim != 2 or states.shape[1] != 6 or not len(states):
        raise InputError(f"states has shape {states.shape}. Give a row of six numbers a satellite.")
    if not np.isfinite(states).all():
        row = np.flatnonzero(~np.isfinite(states).all(1))[0]
        raise InputError(f"states[{row}] is {states[row].tolist()}. Give six finite numbers.")
    return states


def count_rows(models: list[Model], guesses: Guesses, modes: Mapping[str, Mode]) -> int:
    """One model, or one guess, serves all the rows."""
    if len({len(models), len(guesses)} - {1}) > 1:
        raise InputError(
            f"There are {len(models)} models and {len(guesses)} guesses. Give as many of each, or "
            "one for all the rows."
        )
    if (given := max(len(models), len(guesses))) > 1:
        return given
    numbers = jax.tree.leaves((dict(modes), _pressure(models[0])))
    return max([1, *(len(value) for value in numbers if np.ndim(value))])


def split(
    models: list[Model], guesses: Guesses, modes: Mapping[str, Mode], count: int
) -> list[Row]:
    def row(index: int) -> Row:
        def own(value: ArrayLike) -> ArrayLike:
            return np.asarray(value)[index] if np.ndim(value) else value

        model = models[index % len(models)]
        if pressure := pressure_by_row(model, count):
            model = interface.with_force(model, jax.tree.map(own, pressure))
        targets = {name: jax.tree.map(own, mode) for name, mode in modes.items()}
        return Row(model, guesses[index % len(guesses)], targets)

    return list(map(row, range(count)))


def pressure_by_row(model: Model, count: int) -> SolarPressure | None:
    """None if the rows share one, as they then fly side by side, which is faster."""
    pressure = _pressure(model)
    shapes = {np.shape(leaf) for leaf in jax.tree.leaves(pressure)} - {()}
    if wrong := shapes - {(count,)}:
        raise InputError(
            f"SolarPressure has {wrong.pop()[0]} values. Give one, or {count}: one a state."
        )
    return jax.tree.map(lambda leaf: np.broadcast_to(leaf, count), pressure) if shapes else None


def stacked(results: Sequence[Result]) -> Result:
    """Rows with fewer patchpoints than the most are padded with NaN."""

    def stack(*rows: np.ndarray) -> np.ndarray:
        if len({row.shape for row in rows}) == 1:
            return np.stack(rows)
        padded = np.full((len(rows), *max(row.shape for row in rows)), np.nan)
        for place, row in zip(padded, rows, strict=True):
            place[: len(row)] = row
        return padded

    arrays = jax.device_get([(result.times, arrays_of(result)) for result in results])
    times, report = jax.device_put(jax.tree.map(stack, *arrays))
    return Result(times, report, mode_names(results[0]), tuple(map(remarks_of, results)))


def _pressure(model: Model) -> SolarPressure | None:
    return next((f for f in getattr(model, "forces", ()) if type(f) is SolarPressure), None)
