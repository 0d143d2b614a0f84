"""The report as plain data, field for field as its JSON has it. What does not apply is None."""

import dataclasses
import json
import math
import os
from collections.abc import Callable
from pathlib import Path

from fddc_jax.errors import InputError
from fddc_jax.io.solution import as_record
from fddc_jax.runtime.atomic import write_atomically

FORMAT = 1
FILE_NAME = "report.json"


@dataclasses.dataclass(frozen=True)
class Range:
    min: float
    max: float


@dataclasses.dataclass(frozen=True)
class Eclipse:
    body: str  # "earth" or "moon"
    start: str
    day: float  # of the start, counted from the report's
    minutes: float
    kind: str  # "umbra" if the Sun is ever wholly hidden, or else "penumbra"
    umbra_minutes: float


@dataclasses.dataclass(frozen=True)
class Hidden:
    share: float
    hours: float
    longest_minutes: float


@dataclasses.dataclass(frozen=True)
class Burn:
    date: str
    day: float  # counted from the report's start
    m_s: float


@dataclasses.dataclass(frozen=True)
class SatelliteReport:
    name: str
    status: str | None  # the corrector's; a file has none
    perilune_km: Range | None = None
    apolune_km: Range | None = None
    lowest_altitude_km: float | None = None
    lowest_at: str | None = None
    eclipses: list[Eclipse] | None = None
    hidden_from_earth: Hidden | None = None
    patchpoint_jumps_mm_s: float | None = None
    periapsis_km: Range | None = None  # in any system; about the Moon, the same as `perilune_km`
    apoapsis_km: Range | None = None
    least_limb_angle_deg: float | None = None  # from the Moon's limb to the Earth's centre
    manoeuvres: list[Burn] | None = None  # a file lists none
    delta_v_m_s: float | None = None
    eclipse_minutes: dict[str, float] | None = None  # in all, by "earth" and by "moon"
    longest_eclipse_minutes: dict[str, float] | None = None


@dataclasses.dataclass(frozen=True)
class Dilution:
    """Of precision, while at least four satellites are in view."""

    gdop_median: float
    gdop_95: float
    pdop_median: float
    pdop_95: float
    gdop_under_6: float  # a share of all the time
    pdop_worst: float
    hdop_median: float
    hdop_95: float
    hdop_worst: float
    max_pdop: float
    availability: float  # the share of all the time with four in view, and PDOP under `max_pdop`


@dataclasses.dataclass(frozen=True)
class Coverage:
    """Each dict is by the least number of satellites in view, from "1" to "4"."""

    name: str
    latitude_deg: float
    longitude_deg: float
    mask_deg: float
    in_view: dict[str, float]
    by_year: list[dict[str, float]]
    longest_gap_minutes: dict[str, float]
    dilution: Dilution | None


@dataclasses.dataclass(frozen=True)
class Approach:
    km: float
    at: str
    satellites: tuple[str, str]


@dataclasses.dataclass(frozen=True, repr=False)
class Report:
    """What `report` found. `print` gives its tables, and the fields are the keys of its JSON.

    Attributes:
        start: The first date, or None in a model with no epoch.
        stop: The last.
        days: The time between them.
        satellites: Each one's altitudes, apsides, eclipses and manoeuvres. Names carry the units.
        sites: Each one's coverage, and its dilution of precision.
        closest_approach: Of any two satellites: its `km`, its date and their names. It is None
            if there is only one.
        system: The two bodies, by name.
        largest_separation: As `closest_approach`, for the farthest apart.
        requirements: The `min` and `max` of each of your own, by name and in its own unit.
    """

    start: str | None
    stop: str | None
    days: float
    satellites: list[SatelliteReport]
    sites: list[Coverage]
    closest_approach: Approach | None
    system: str = "earth-moon"
    largest_separation: Approach | None = None
    requirements: dict[str, Range] = dataclasses.field(default_factory=dict)  # the user's own
    _series: Callable[[float], str] | None = dataclasses.field(default=None, compare=False)

    def to_json(self) -> str:
        """The text of report.json."""
        fields = {key: value for key, value in vars(self).items() if key != "_series"}
        return json.dumps({"format": FORMAT} | as_record(fields), indent=2, allow_nan=False)

    def save_navigation(self, path: str | os.PathLike[str], step_minutes: float = 10.0) -> Path:
        """Write each site's count in view, GDOP, PDOP and HDOP against time, as CSV.

        Args:
            path: The file, which is replaced if it exists.
            step_minutes: The time from one row of a site to the next.

        Returns:
            The path written.

        Raises:
            InputError: If the report has no site, or the step is not a positive number.
        """
        if not (self.sites and self._series):
            raise InputError("A time series needs a site. Add [[sites]], or give --sites.")
        if not (isinstance(step_minutes, int | float) and 0 < step_minutes < math.inf):
            raise InputError(f"step_minutes is {step_minutes!r}. Give a number above 0.")
        file = Path(path).expanduser()
        write_atomically(file, self._series(60 * step_minutes).encode())
        return file

    def save(self, directory: str | os.PathLike[str]) -> Path:
        """Write report.json in `directory`, and return its path."""
        path = Path(directory).expanduser() / FILE_NAME
        write_atomically(path, f"{self.to_json()}\n".encode())
        return path

    def __repr__(self) -> str:
        from fddc_jax.mission.reporting.text import format_tables

        return format_tables(self)
