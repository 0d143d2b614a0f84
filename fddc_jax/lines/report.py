"""An orbit's free modes and labelled lines, as plain data, a table and JSON."""

import dataclasses
import html
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from fddc_jax.lines.combinations import spell

if TYPE_CHECKING:
    import numpy as np

FORMAT = 1
ROWS = 8  # of each signal in a table, besides the lines at a small mode
SMALL_KINDS = ("centre", "vertical", "swing")

_BESIDE = 4.0  # bins
_MOVES = {
    "free": "free mode",
    "combination": "follows its modes",
    "forced": "forced",
    None: "-",
}
_KEY = (
    "A state sets the size and phase of a free mode, and with them the lines that follow it.\n"
    "A forced line stays when the small modes are removed: no target can be put on it."
)


class FreeMode(NamedTuple):
    name: str
    kind: str
    signal: str
    frequency: float


class Line(NamedTuple):
    """amplitude * cos(frequency * t + phase), in a rotating-frame coordinate."""

    signal: str
    frequency: float
    amplitude: float
    phase: float
    multiples: dict[str, int] | None  # of free modes and forcing frequencies; None with no label
    role: str | None  # "free", "combination" or "forced"

    @property
    def label(self) -> str:
        return spell(self.multiples) if self.multiples else "no label"


@dataclasses.dataclass(frozen=True)
class SatelliteModes:
    name: str
    free: tuple[FreeMode, ...]
    lines: tuple[Line, ...]  # by signal, largest first
    warnings: tuple[str, ...]
    spectra: "np.ndarray" = dataclasses.field(
        repr=False, compare=False
    )  # of x, y and z at each bin

    def notable(self, bin_width: float, rows: int) -> list[Line]:
        """The largest lines of each signal, and those at or beside a small mode in its own."""
        small = [mode for mode in self.free if mode.kind in SMALL_KINDS]
        chosen = []
        for signal in dict.fromkeys(mode.signal for mode in self.free):
            places = [mode.frequency for mode in small if mode.signal == signal]
            for rank, line in enumerate(line for line in self.lines if line.signal == signal):
                if rank < rows or any(
                    abs(line.frequency - f) < _BESIDE * bin_width for f in places
                ):
                    chosen.append(line)
        return chosen


@dataclasses.dataclass(frozen=True, repr=False)
class ModeReport:
    """What `find_modes` found. Frequencies are in radians per unit time."""

    forcing: dict[str, float]
    bin_width: float
    day: float  # in units of time
    satellites: tuple[SatelliteModes, ...]

    def as_json(self) -> dict[str, object]:
        satellites = [
            {
                "name": satellite.name,
                "free": [mode._asdict() for mode in satellite.free],
                "lines": [line._asdict() for line in satellite.lines],
                "warnings": list(satellite.warnings),
            }
            for satellite in self.satellites
        ]
        record = {"format": FORMAT, "forcing": self.forcing, "bin_width": self.bin_width}
        return record | {"satellites": satellites}

    def table(self, rows: int = ROWS) -> str:
        forcing = ", ".join(f"{name} {value:.7f}" for name, value in self.forcing.items())
        heading = (
            f"Frequencies are in radians per unit time; a bin is {self.bin_width:.3g}.\n"
            f"Forcing: {forcing or 'none'}"
        )
        return "\n\n".join([heading, *(self._of(one, rows) for one in self.satellites), _KEY])

    def __repr__(self) -> str:
        return self.table()

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self.table())}</pre>"

    def _of(self, satellite: SatelliteModes, rows: int) -> str:
        modes = [("mode", "kind", "signal", "frequency", "period (days)")] + [
            (*mode[:3], f"{mode.frequency:.7f}", f"{math.tau / mode.frequency / self.day:.4f}")
            for mode in satellite.free
        ]
        lines = [("signal", "frequency", "amplitude", "phase (deg)", "label", "role")] + [
            (
                line.signal,
                f"{line.frequency:.6f}",
                f"{line.amplitude:.3e}",
                f"{math.degrees(line.phase):z.1f}",
                line.label,
                _MOVES[line.role],
            )
            for line in satellite.notable(self.bin_width, rows)
        ]
        parts = [satellite.name, _aligned(modes, "<<<>>"), _aligned(lines, "<>>><<")]
        return "\n\n".join(filter(None, [*parts, "\n".join(satellite.warnings)]))


def _aligned(rows: Sequence[Sequence[str]], sides: str) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    cells = (zip(row, sides, widths, strict=True) for row in rows)
    return "\n".join(
        "  ".join(f"{c:{side}{width}}" for c, side, width in row).rstrip() for row in cells
    )
