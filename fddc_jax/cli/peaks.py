"""What `fddc analyze` prints: a record for JSON, and the same as text."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NotRequired, TypeAlias, TypedDict, TypeVar

import numpy as np

from fddc_jax.constants import SYSTEMS, Constants
from fddc_jax.lines.combinations import spell

if TYPE_CHECKING:
    from fddc_jax.io.tables.reader import Signal
    from fddc_jax.spectrum.peaks import Peaks

T = TypeVar("T")
ByColumn: TypeAlias = T | list[T]  # a list if there are several signals
Number = float | dict[str, float] | None  # as `_plain` writes it

_FORMAT = 1
_SHARED = (  # key, heading, format
    ("frequency", "frequency", ".12g"),
    ("frequency_error", "+/-", ".0e"),
    ("period", "period", ".9g"),
    ("period_days", "in days", ".9g"),
)
_BY_COLUMN = (
    ("amplitude", "amplitude", ".10g"),
    ("amplitude_error", "+/-", ".0e"),
    ("phase", "phase", ".9f"),
    ("phase_error", "+/-", ".0e"),
)
_FLAGS = {
    "unresolved": "too near another peak, zero or the Nyquist frequency; a longer span parts them",
    "noise": "noise or rounding could explain it",
}


class PeakRow(TypedDict):
    frequency: float | None
    amplitude: ByColumn[Number]
    phase: ByColumn[Number]
    frequency_error: float | None
    amplitude_error: ByColumn[Number]
    phase_error: ByColumn[Number]
    unresolved: bool
    noise: bool
    period: float | None
    period_days: NotRequired[float | None]
    multiples: NotRequired[Mapping[str, int] | None]


class Record(TypedDict):
    format: int
    column: ByColumn[str]
    complex: bool
    time_column: str | None
    samples: int
    start: str
    step: float
    time_unit: str
    unit: ByColumn[str | None]
    resampling_error: ByColumn[float | None]
    method: str
    mean: ByColumn[Number]
    drift: ByColumn[Number]
    peaks: list[PeakRow]
    # The rest is of a trajectory alone.
    object: NotRequired[str]
    system: NotRequired[str]
    time_unit_days: NotRequired[float]
    forcing: NotRequired[dict[str, float]]
    free: NotRequired[list[dict[str, str | float]]]
    unresolved_modes: NotRequired[list[str]]


def as_record(signals: Sequence["Signal"], peaks: "Peaks") -> Record:
    """With several signals, whatever belongs to one of them is a list."""
    first = signals[0]
    return {
        "format": _FORMAT,
        "column": _by_column([signal.name for signal in signals]),
        "complex": np.iscomplexobj(peaks.mean),
        "time_column": first.time_name,
        "samples": len(first.values),
        "start": first.start,
        "step": first.step,
        "time_unit": first.time_unit,
        "unit": _by_column([signal.unit for signal in signals]),
        "resampling_error": _by_column([signal.resampling_error for signal in signals]),
        "method": peaks.method,
        "mean": _plain(peaks.mean.tolist()),
        "drift": _plain(peaks.drift.tolist()),
        "peaks": [_peak(peaks, rank, first.step_error) for rank in range(len(peaks.frequency))],
    }


def of_trajectory(record: Record, name: str, positions: np.ndarray, constants: Constants) -> Record:
    """Add days, the free modes and labels. `positions` are from the smaller body, (samples, 3)."""
    from fddc_jax.lines.trajectory import label_peaks, lacks_node

    peaks, day = [peak.copy() for peak in record["peaks"]], constants.day
    places = [peak["frequency"] or 0.0 for peak in peaks]
    errors = [peak["frequency_error"] or 0.0 for peak in peaks]
    free, labels = label_peaks(positions, record["step"], places, errors, constants)
    for peak, label in zip(peaks, labels, strict=True):
        peak["period_days"] = peak["period"] and peak["period"] / day
        peak["multiples"] = None if peak["noise"] else label
    return record | {
        "object": name,
        "system": constants.system,
        "time_unit_days": 1 / day,
        "forcing": constants.forcing,
        "free": [mode._asdict() for mode in free],
        "unresolved_modes": ["node"] * lacks_node(positions, free, constants),
        "peaks": peaks,
    }


def _by_column(values: list[T]) -> ByColumn[T]:
    return values if len(values) > 1 else values[0]


def _peak(peaks: "Peaks", rank: int, step_error: float) -> PeakRow:
    def read(key: str) -> np.ndarray:
        return np.asarray(getattr(peaks, key))[rank]

    frequency = float(read("frequency"))
    return {
        "frequency": _finite(frequency),
        "amplitude": _plain(read("amplitude").tolist()),
        "phase": _plain(read("phase").tolist()),
        "frequency_error": _finite(float(read("frequency_error")) + abs(frequency) * step_error),
        "amplitude_error": _plain(read("amplitude_error").tolist()),
        "phase_error": _plain(read("phase_error").tolist()),
        "unresolved": bool(read("unresolved")),
        "noise": bool(read("noise")),
        "period": _finite(math.tau / abs(frequency)) if frequency else None,
    }


def _plain(values: ByColumn[complex]) -> ByColumn[Number]:
    """JSON has no complex numbers, and no infinity."""

    def one(value: complex) -> Number:
        if isinstance(value, complex):
            return {"real": value.real, "imaginary": value.imag}
        return _finite(value)

    return list(map(one, values)) if isinstance(values, list) else one(values)


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def as_text(record: Record) -> str:
    unit = record["time_unit"]
    if "object" in record:
        unit += f", as in problem files ({record['time_unit_days']:.9g} days)"
    flagged = [flag for flag in _FLAGS if any(peak.get(flag) for peak in record["peaks"])]
    drift = (
        f"Drift {_numbers(record['drift'], '.9g')} per time unit, "
        "taken out before the peaks were fitted."
    )
    signed = "A peak is amplitude * exp(i (frequency * t + phase)), so its frequency has a sign."
    lines = [
        _subject(record),
        f"{record['samples']:,} samples from {record['start']}, at a step of {record['step']:.12g}",
        f"Time unit: {unit}",
        "Frequencies are in radians per time unit, and phases in radians at the first sample.",
        *[signed] * record["complex"],
        *([_modes(record["free"], record["system"])] if "free" in record else []),
        *(
            f"The {kind} mode is unresolved, so no peak is labelled. It needs 1.5 turns or more."
            for kind in record.get("unresolved_modes", ())
        ),
        *[drift] * any(map(_number, _listed(record["drift"]))),
        f"Mean {_numbers(record['mean'], '.12g')}; peaks by {record['method']}:",
        "",
        *_table(record),
        *[""] * bool(flagged),
        *(f"{flag}: {_FLAGS[flag]}" for flag in flagged),
    ]
    return "\n".join(lines)


def _subject(record: Record) -> str:
    names, units = _listed(record["column"]), _listed(record["unit"])
    if "object" in record:
        frame = f"{record['system'].title()} barycentric rotating-frame"
        return f"{record['object']}: {frame} {', '.join(names)}, nondimensional"
    columns = (f"{n}, in {unit}," if unit else n for n, unit in zip(names, units, strict=True))
    subject = f"Column{'s' * (len(names) > 1)} {' and '.join(columns)}"
    if record["time_column"]:
        subject += f" against column {record['time_column']}"
    return subject.rstrip(",")


def _modes(free: list[dict[str, str | float]], system: str) -> str:
    if not free:
        body = SYSTEMS[system].secondary.name
        return f"No labels: those need a path that stays near {body}, for four turns or more."
    return "Free modes: " + ", ".join(
        f"{mode['name']} ({mode['kind']}) {mode['frequency']:.6f}" for mode in free
    )


def _table(record: Record) -> list[str]:
    """A row for each peak and column. What the columns share stands in the first."""
    names, peaks = _listed(record["column"]), record["peaks"]
    shared = [column for column in _SHARED if column[0] in peaks[0]]
    several, labelled = len(names) > 1, bool(record.get("free")) and not record["unresolved_modes"]
    headings = ["peak", *(c[1] for c in shared), *["column"] * several, *(c[1] for c in _BY_COLUMN)]
    rows, remarks = [headings], ["label" * labelled]
    for rank, peak in enumerate(peaks, 1):
        common = [str(rank), *(_cell(peak.get(key), style) for key, _, style in shared)]
        label = [spell(peak["multiples"]) if peak["multiples"] else "-"] if labelled else []
        remark = "  ".join([*label, " ".join(flag for flag in _FLAGS if peak.get(flag))])
        for k, name in enumerate(names):
            own = [_cell(_listed(peak.get(key))[k], style) for key, _, style in _BY_COLUMN]
            rows.append([*([""] * len(common) if k else common), *[name] * several, *own])
            remarks.append("" if k else remark)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join([*map(str.rjust, row, widths), remark]).rstrip()
        for row, remark in zip(rows, remarks, strict=True)
    ]


def _cell(value: object, style: str) -> str:
    return "-" if value is None else format(value, style)


def _listed(value: ByColumn[T]) -> list[T]:
    return value if isinstance(value, list) else [value]


def _number(value: Number) -> complex | None:
    return complex(value["real"], value["imaginary"]) if isinstance(value, dict) else value


def _numbers(values: ByColumn[Number], style: str) -> str:
    return ", ".join(_cell(_number(value), style) for value in _listed(values))
