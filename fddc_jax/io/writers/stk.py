"""STK's ephemeris file (.e): times, positions and velocities."""

from collections.abc import Sequence

import numpy as np

from fddc_jax.epochs import calendar_date, et_to_tt, parse_epoch
from fddc_jax.io.writers.conventions import Conventions
from fddc_jax.io.writers.interpolation import WINDOWS, Segment
from fddc_jax.io.writers.names import as_label

_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_TIME = "%.7f"
_STATE = _TIME + " %.4f" * 3 + " %.8f" * 3  # metres: the default, which no reader can overlook


def stk_bytes(segments: Sequence[Segment], comments: Sequence[str], style: Conventions) -> bytes:
    epoch, epoch_et = _scenario_epoch(float(segments[0].ets[0]))
    elapsed = [et_to_tt(segment.ets) - et_to_tt(np.array(epoch_et)) for segment in segments]
    keywords = {
        "NumberOfEphemerisPoints": sum(map(len, elapsed)),
        "ScenarioEpoch": epoch,
        "InterpolationMethod": style.interpolation.title(),
        "InterpolationSamplesM1": WINDOWS[style.interpolation] - 1,
        "CentralBody": style.centre.title(),
        "CoordinateSystem": "J2000" if style.frame == "EME2000" else "ICRF",
        "DistanceUnit": "Meters",
    }
    lines = ["stk.v.11.0", "", *(f"# {as_label(comment, 240)}" for comment in comments)]
    lines += ["", "BEGIN Ephemeris", "", *(f"{key} {value}" for key, value in keywords.items())]
    if len(segments) > 1:
        boundaries = [_TIME % times[0] for times in elapsed] + [_TIME % elapsed[-1][-1]]
        lines += ["", "BEGIN SegmentBoundaryTimes", *boundaries, "END SegmentBoundaryTimes"]
    lines += ["", "EphemerisTimePosVel", ""]
    for times, segment in zip(elapsed, segments, strict=True):
        table = np.column_stack([times, 1000 * segment.states])
        lines += [*(_STATE % tuple(row) for row in table.tolist()), ""]
    return "\n".join([*lines, "END Ephemeris", ""]).encode("ascii")


def _scenario_epoch(et: float) -> tuple[str, float]:
    """The start of that minute of UTC, which every reader holds exactly."""
    minute = calendar_date(et, "UTC", 7)[:16]
    year, month, day = minute[:10].split("-")
    text = f"{int(day):02} {_MONTHS[int(month) - 1]} {year} {minute[11:]}:00.000"
    return text, parse_epoch(minute, "UTC")
