"""One evenly sampled signal out of a table."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from fddc_jax.constants import SECONDS_PER_DAY
from fddc_jax.errors import InputError
from fddc_jax.io.tables import arrays, dates, layout, names, numerals
from fddc_jax.io.tables.cells import Column
from fddc_jax.io.tables.steps import Step, fit_step
from fddc_jax.io.text import decode

_PLAIN_UNIT = "unit of the time column"


@dataclasses.dataclass(frozen=True)
class Choices:
    """What the user may say about a table. Whatever is None is found from the file."""

    column: str | None = None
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


def read_table(data: bytes, source: str, choices: Choices) -> Signal:
    """The signal in a file's content, text or .npy; `source` names the file in messages."""
    text = None if data.startswith(arrays.MAGIC) else decode(data, source, choices.encoding)
    try:
        return _from_array(data, choices) if text is None else _from_text(text, choices)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _from_text(text: str, choices: Choices) -> Signal:
    table = layout.find_layout(text, choices.decimal)
    _require_rows(len(table.rows))
    time_index, index = _choose(table.headers, table.numeric, choices)
    if time_index is None:
        if table.may_be_one_column and choices.decimal is None:
            raise InputError(
                f"row {table.rows[0]}: {table.lines[0][:40]!r} may be one number or two. "
                "Give --decimal comma for one, or --decimal point for two."
            )
        (signal,) = table.columns([index])
        values = numerals.parse_numbers(signal, _decimal_mark([signal], table, choices))
        return Signal(signal.name, values, choices.step or 0.0, "unit of --step", "0", table.notes)
    time, signal = _time_and_signal(table, time_index, index)
    if dates.holds_dates(time):
        mark = _decimal_mark([signal], table, choices)
        step, unit = fit_step(time, *dates.parse_dates(time, choices.dates)), "day"
        step = step._replace(size=step.size / SECONDS_PER_DAY)
    else:
        mark = _decimal_mark([time, signal], table, choices)
        times = numerals.parse_numbers(time, mark)
        step = fit_step(time, times, numerals.printed_quantum(time, times, mark))
        unit = names.time_unit(table.headers, time_index) or _PLAIN_UNIT
        mark = _decimal_mark([signal, time], table, choices)
    return _signal(signal.name, numerals.parse_numbers(signal, mark), time, step, unit, table.notes)


def _time_and_signal(table: layout.Layout, time_index: int, index: int) -> list[Column]:
    """A column of dates and the column of clock times after it are one time."""
    if table.kinds[time_index : time_index + 2] != ("date", "date"):
        return table.columns([time_index, index])
    time, clock, signal = table.columns([time_index, time_index + 1, index])
    if dates.is_clock(clock.cells[0]):
        cells = [f"{day} {hour}" for day, hour in zip(time.cells, clock.cells, strict=True)]
        time = dataclasses.replace(time, cells=cells)
    return [time, signal]


def _from_array(data: bytes, choices: Choices) -> Signal:
    headers, columns = arrays.read_columns(data)
    _require_rows(len(columns[0]))
    time_index, index = _choose(headers, [c.dtype.kind in "fiu" for c in columns], choices)

    def numbers(k: int) -> tuple[Column, np.ndarray]:
        array = columns[k]
        column = Column(names.label(headers, k), array, range(1, len(array) + 1))  # type: ignore[arg-type]
        if array.dtype.kind == "M" and k == time_index:
            array = (array - array[0]).astype("m8[ns]") / np.timedelta64(1, "D")
        if array.dtype.kind not in "fiu":
            raise InputError(f"column {column.name} is of type {array.dtype}. Give real numbers.")
        return column, numerals.require_finite(column, array.astype(float))

    signal, values = numbers(index)
    if time_index is None:
        return Signal(signal.name, values, choices.step or 0.0, "unit of --step", "0", [])
    time, times = numbers(time_index)
    dated = columns[time_index].dtype.kind == "M"
    unit = "day" if dated else names.time_unit(headers, time_index) or _PLAIN_UNIT
    return _signal(signal.name, values, time, fit_step(time, times, 0.0), unit, [])


def _require_rows(count: int) -> None:
    if count < 2:
        raise InputError("it has fewer than two rows of data. Give a longer table.")
    if count > layout.MAX_ROWS:
        raise InputError(f"it has more than the limit of {layout.MAX_ROWS:,} rows. Cut it.")


def _choose(
    headers: names.Headers, numeric: Sequence[bool], choices: Choices
) -> tuple[int | None, int]:
    """The indices of the time column, which --step does without, and of the signal."""
    width = len(numeric)
    if width == 1:
        if choices.step is None:
            raise InputError(
                "it has one column of data. Add a column of times, or give the step with --step."
            )
        return None, names.find(headers, 1, choices.column or "1", "--column")
    time = names.default_time(headers, width)
    if choices.time is not None:
        time = names.find(headers, width, choices.time, "--time")
    if choices.column is not None:
        index = names.find(headers, width, choices.column, "--column")
    else:
        others = [k for k in [*range(time + 1, width), *range(time)] if numeric[k]]
        signals = [k for k in others if not names.is_time(names.label(headers, k))] or others
        if not signals:
            raise InputError("it has no column of numbers besides the times. Add the signal.")
        index = signals[0]
    if choices.step is not None:
        return None, index
    if index == time:
        raise InputError(
            f"column {names.label(headers, index)} would be both the time and the signal. "
            "Name the time with --time or, if the table has none, give --step."
        )
    return time, index


def _decimal_mark(columns: list[Column], table: layout.Layout, choices: Choices) -> str:
    """The mark of the first column, for which the others speak if it does not show its own."""
    if mark := choices.decimal or next(filter(None, map(numerals.decimal_mark, columns)), None):
        return mark
    for column in columns:
        index = next((k for k, cell in enumerate(column.cells) if "," in cell), None)
        if index is not None and numerals.is_number(column.cells[index]):
            if table.separator == ";":
                return ","
            raise column.error(
                index,
                "is ambiguous: its comma may mark decimals or thousands. "
                "Give --decimal comma or --decimal point.",
            )
    return "."


def _signal(
    name: str, values: np.ndarray, time: Column, step: Step, unit: str, notes: list[str]
) -> Signal:
    if step.scatter > 0.01:
        notes = [
            *notes,
            f"the times lie up to {step.scatter:.2g} steps off an even grid, which rounding in "
            "print explains; the samples are taken to be evenly spaced",
        ]
    start = time.cells[0]
    if step.size < 0:
        notes = [*notes, "time runs backwards, so the rows were reversed"]
        values, start = values[::-1], time.cells[-1]
    return Signal(name, values, abs(step.size), unit, str(start), notes, step.error, time.name)
