"""Find the spectral peaks of a table, or of an OEM, SPK, STK or Horizons trajectory."""

import argparse
import json
import math
import warnings
from typing import TYPE_CHECKING, Any

from fddc_jax.cli.terminal import plain_warnings, show
from fddc_jax.constants import EARTH_MOON
from fddc_jax.errors import DesignWarning, InputError

if TYPE_CHECKING:
    from fddc_jax.io.tables.reader import Signal
    from fddc_jax.io.trajectories.trajectory import FileTrajectory
    from fddc_jax.spectrum.peaks import Peaks

_FORMAT = 1
_MARKS = {"point": ".", "comma": ","}
_TABLE_OPTIONS = ("time", "step", "decimal", "dates")
_TRAJECTORY_OPTIONS = ("satellite", "samples", "start", "stop", "kernel")
_COLUMNS = (  # key, heading, format
    ("frequency", "frequency", ".12g"),
    ("frequency_error", "+/-", ".0e"),
    ("period", "period", ".9g"),
    ("period_days", "in days", ".9g"),
    ("amplitude", "amplitude", ".10g"),
    ("amplitude_error", "+/-", ".0e"),
    ("phase", "phase", ".9f"),
    ("phase_error", "+/-", ".0e"),
)
_FLAGS = {
    "unresolved": "too near another peak, zero or the Nyquist frequency; a longer span parts them",
    "noise": "noise or rounding could explain it",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="a table, .npy, OEM, SPK, STK or Horizons; may be zipped")
    add("--column", metavar="NAME", help="the signal's name or number; x, y or z of a trajectory")
    add("--peaks", type=int, default=5, metavar="M", help="how many (default: 5)")
    add("--method", type=str.lower, choices=("naff", "collocation"), default="naff")
    add("--json", action="store_true", help="print JSON instead of a table")
    add("--encoding", metavar="NAME", help="a legacy code page other than Windows-1252")
    table = parser.add_argument_group("tables")
    add = table.add_mutually_exclusive_group().add_argument
    add("--time", metavar="NAME", help="the time column's name or number")
    add("--step", type=float, metavar="DT", help="take the rows as this far apart; read no times")
    add = table.add_argument
    add("--decimal", choices=tuple(_MARKS), help="the decimal mark, if the file leaves it open")
    add("--dates", choices=("dmy", "mdy", "ymd"), help="the order of day, month and year, likewise")
    add = parser.add_argument_group("trajectories").add_argument
    add("--satellite", metavar="NAME", help="its name, OBJECT_ID or NAIF number, among several")
    add("--samples", type=int, metavar="N", help="default: enough for the fastest lunar pass")
    add("--start", metavar="EPOCH", help='start here, like "2026-04-03 12:00 UTC"')
    add("--stop", metavar="EPOCH", help="stop here")
    add("--kernel", metavar="FILE", help="a planetary SPK to use instead of DE440")


def run(arguments: argparse.Namespace) -> int:
    from fddc_jax.runtime.backend import use_persistent_cache

    with plain_warnings():
        signal, subject = _read(arguments)
        for note in signal.notes:
            warnings.warn(f"{arguments.file}: {note}", DesignWarning, stacklevel=1)
        use_persistent_cache()
        from fddc_jax.spectrum.analysis import analyze_once

        peaks = analyze_once(signal.values, signal.step, arguments.peaks, arguments.method)
    record = _record(signal, peaks, subject)
    show(json.dumps(record, indent=2, allow_nan=False) if arguments.json else _report(record))
    return 0


def _read(arguments: argparse.Namespace) -> tuple["Signal", str | None]:
    """The signal and, if it comes from a trajectory, the name of the object."""
    from fddc_jax.io.tables.reader import Choices, read_table
    from fddc_jax.io.trajectories.reader import trajectory_or_bytes

    found = trajectory_or_bytes(
        arguments.file, arguments.satellite, arguments.kernel, arguments.encoding
    )
    if not isinstance(found, bytes):
        _refuse_options(arguments, _TABLE_OPTIONS, "a trajectory")
        return _resample(found, arguments), found.name
    _refuse_options(arguments, _TRAJECTORY_OPTIONS, "a table")
    given = {key: getattr(arguments, key) for key in ("column", "encoding", *_TABLE_OPTIONS)}
    given["decimal"] = _MARKS.get(arguments.decimal)
    return read_table(found, arguments.file, Choices(**given)), None


def _refuse_options(arguments: argparse.Namespace, options: tuple[str, ...], kind: str) -> None:
    for option in options:
        if getattr(arguments, option) is not None:
            raise InputError(f"{arguments.file} is {kind}, so --{option} does not apply. Drop it.")


def _resample(trajectory: "FileTrajectory", arguments: argparse.Namespace) -> "Signal":
    from fddc_jax.epochs import parse_epoch
    from fddc_jax.runtime.backend import use_persistent_cache

    start, stop = (parse_epoch(t) if t else None for t in (arguments.start, arguments.stop))
    use_persistent_cache()
    from fddc_jax.io.trajectories.resampling import rotating_signal

    return rotating_signal(trajectory, arguments.column or "x", arguments.samples, start, stop)


def _record(signal: "Signal", peaks: "Peaks", subject: str | None) -> dict[str, Any]:
    day = None if subject is None else EARTH_MOON.day
    measured = ["frequency", "amplitude", "phase"]
    keys = [*measured, *(f"{key}_error" for key in measured), *_FLAGS]
    rows = zip(*(getattr(peaks, key).tolist() for key in keys), strict=True)
    return {
        "format": _FORMAT,
        **({} if day is None else {"object": subject, "time_unit_days": 1 / day}),
        "column": signal.name,
        "time_column": signal.time_name,
        "samples": len(signal.values),
        "start": signal.start,
        "step": signal.step,
        "time_unit": signal.time_unit,
        "unit": signal.unit,
        "resampling_error": signal.resampling_error,
        "method": peaks.method,
        "mean": float(peaks.mean),
        "drift": float(peaks.drift),
        "peaks": [_peak(dict(zip(keys, row, strict=True)), signal.step_error, day) for row in rows],
    }


def _peak(peak: dict[str, Any], step_error: float, day: float | None) -> dict[str, Any]:
    peak["frequency_error"] += peak["frequency"] * step_error
    peak["period"] = 2 * math.pi / peak["frequency"] if peak["frequency"] else math.inf
    if day is not None:
        peak["period_days"] = peak["period"] / day
    return {key: value if math.isfinite(value) else None for key, value in peak.items()}


def _report(record: dict[str, Any]) -> str:
    unit = record["time_unit"]
    subject = f"Column {record['column']}"
    if record["unit"]:
        subject += f", in {record['unit']},"
    if record["time_column"]:
        subject += f" against column {record['time_column']}"
    if "object" in record:
        subject = (
            f"{record['object']}: barycentric rotating-frame {record['column']}, nondimensional"
        )
        unit += f", as in problem files ({record['time_unit_days']:.9g} days)"
    flagged = [flag for flag in _FLAGS if any(peak[flag] for peak in record["peaks"])]
    drift = f"Drift {record['drift']:.9g} per time unit, taken out before the peaks were fitted."
    lines = [
        subject.rstrip(","),
        f"{record['samples']:,} samples from {record['start']}, at a step of {record['step']:.12g}",
        f"Time unit: {unit}",
        "Frequencies are in radians per time unit, and phases in radians at the first sample.",
        *[drift] * bool(record["drift"]),
        f"Mean {record['mean']:.12g}; peaks by {record['method']}:",
        "",
        *_table(record["peaks"]),
        *[""] * bool(flagged),
        *(f"{flag}: {_FLAGS[flag]}" for flag in flagged),
    ]
    return "\n".join(lines)


def _table(peaks: list[dict[str, Any]]) -> list[str]:
    columns = [["peak", *(str(rank + 1) for rank in range(len(peaks)))]]
    for key, heading, style in _COLUMNS:
        if key in peaks[0]:
            columns.append(
                [heading, *("-" if p[key] is None else format(p[key], style) for p in peaks)]
            )
    widths = [max(map(len, column)) for column in columns]
    flags = ["", *(" ".join(flag for flag in _FLAGS if peak[flag]) for peak in peaks)]
    return [
        "  ".join([*map(str.rjust, row, widths), flag]).rstrip()
        for row, flag in zip(zip(*columns, strict=True), flags, strict=True)
    ]
