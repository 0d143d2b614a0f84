"""Evenly sampled signals out of a table."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from fddc_jax.errors import InputError
from fddc_jax.io.tables import arrays, choice, names
from fddc_jax.io.tables.grid import EvenSamples, on_even_grid
from fddc_jax.io.tables.sources import ArrayTable, Numbers, TextTable
from fddc_jax.io.text import decode

_PLAIN_UNIT = "unit of the time column"


@dataclasses.dataclass(frozen=True)
class Choices:
    """What the user may say about a table. Whatever is None is found from the file."""

    time: str | None = None
    step: float | None = None  # in place of a time column
    decimal: str | None = None  # "." or ","
    dates: str | None = None  # "dmy", "mdy" or "ymd"
    encoding: str | None = None

    def __post_init__(self) -> None:
        if self.step is not None and not (math.isfinite(self.step) and self.step > 0):
            raise InputError(f"--step is {self.step}. Give a positive, finite number.")


@dataclasses.dataclass(frozen=True)
class Signal:
    name: str
    values: np.ndarray
    step: float
    time_unit: str
    start: str  # the time of the first sample, as text
    notes: list[str]
    step_error: float = 0.0  # relative
    time_name: str | None = None  # of the column that gave the times
    unit: str | None = None  # if the cells name one
    resampling_error: float | None = None  # root mean square, if uneven times were resampled

    def plus_i(self, other: "Signal") -> "Signal":
        """The complex signal of which `other`, on the same grid, is the imaginary part."""
        if np.iscomplexobj(self.values) or np.iscomplexobj(other.values):
            raise InputError(f"Column {self.name} or {other.name} is complex. Drop --imaginary.")
        if self.unit != other.unit:
            raise InputError(f"Columns {self.name} and {other.name} differ in unit. Convert one.")
        return dataclasses.replace(
            self,
            name=f"{self.name} + i {other.name}",
            values=self.values + 1j * other.values,
            resampling_error=self.resampling_error
            and math.hypot(self.resampling_error, other.resampling_error or 0.0),
        )


def read_columns(
    data: bytes, source: str, choices: Choices, columns: Sequence[str] = ()
) -> list[Signal]:
    """The signals in a file's content, text or .npy, on one grid; with no names, the default one.

    `source` names the file in messages. The first signal carries the table's notes.
    """
    text = None if data.startswith(arrays.MAGIC) else decode(data, source, choices.encoding)
    try:
        if text is None:
            return _signals(ArrayTable(data), choices, columns)
        return _signals(TextTable(text, choices.decimal, choices.dates), choices, columns)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _signals(
    table: TextTable | ArrayTable, choices: Choices, columns: Sequence[str]
) -> list[Signal]:
    preview = table.preview()
    time_index, indices, doubts = _choose(preview, choices, columns)
    found, notes = table.read(time_index, indices), [*table.notes, *doubts]
    if time_index is None:
        signals = [
            Signal(
                s.column.name, s.values, choices.step or 0.0, "unit of --step", "0", [], unit=s.unit
            )
            for s in found
        ]
    else:
        time, *found = found
        grid = _on_one_grid(time, [s.values for s in found])
        notes += grid.notes
        signals = [
            Signal(
                name=one.column.name,
                values=grid.values[k],
                step=grid.step.size / time.per_unit,
                time_unit=time.unit or names.time_unit(preview.headers, time_index) or _PLAIN_UNIT,
                start=grid.start,
                notes=[],
                step_error=grid.step.error,
                time_name=time.column.name,
                unit=one.unit,
                resampling_error=grid.errors[k] if grid.errors else None,
            )
            for k, one in enumerate(found)
        ]
    return [dataclasses.replace(signals[0], notes=notes), *signals[1:]]


def _on_one_grid(time: Numbers, signals: list[np.ndarray]) -> EvenSamples:
    if not any(map(np.iscomplexobj, signals)):
        return on_even_grid(time.column, time.values, time.quantum, signals)
    grid = _on_one_grid(time, [part for one in signals for part in (one.real, one.imag)])
    return grid._replace(
        values=[a + 1j * b for a, b in zip(grid.values[::2], grid.values[1::2], strict=True)],
        errors=grid.errors and list(map(math.hypot, grid.errors[::2], grid.errors[1::2])),
    )


def _choose(
    preview: choice.Preview, choices: Choices, columns: Sequence[str]
) -> tuple[int | None, list[int], list[str]]:
    """The time column, which --step does without, the signals, and any doubts about them."""
    headers, width = preview.headers, len(preview.kinds)
    if width == 1 and choices.step is None:
        raise InputError(
            "it has one column of data. Add a column of times, or give the step with --step."
        )
    if choices.time is None:
        time = choice.default_time(preview)
    else:
        time = names.find(headers, width, choices.time, "--time")
    index, doubts = choice.default_signal(preview, time) if width > 1 and not columns else (0, [])
    indices = [names.find(headers, width, name, "--column") for name in columns] or [index]
    if choices.step is not None:
        return None, indices, doubts
    if time in indices:
        raise InputError(
            f"column {preview.label(time)} would be both the time and the signal. "
            "Name the time with --time or, if the table has none, give --step."
        )
    if choices.time is None:
        choice.require_time(preview, time)
        doubts += choice.doubts_of_time(preview, time, indices if columns else [])
    return time, indices, doubts
