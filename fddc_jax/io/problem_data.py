"""A problem as plain data: nondimensional and in radians, under the problem's own constants."""

import dataclasses
from pathlib import Path
from typing import Any

from fddc_jax import rules
from fddc_jax.constants import Constants


@dataclasses.dataclass(frozen=True)
class ModelSpec:
    kind: str  # "cr3bp", "ephemeris" or "averaged"
    mu: float  # the given mass ratio, or else that of the constants
    epoch_et: float | None = None  # TDB seconds past J2000; in the ephemeris model only
    kernel: Path | None = None  # None is the bundled DE440


@dataclasses.dataclass(frozen=True)
class ShootingSpec:
    patchpoints_per_revolution: int
    period: float | None = None  # of a revolution, for guesses that have none


@dataclasses.dataclass(frozen=True)
class StateGuess:
    frame: str  # "rotating", "inertial" or "earth-orbit"
    state: tuple[float, ...]


@dataclasses.dataclass(frozen=True)
class ElementsGuess:
    """In the Earth orbit frame at time zero."""

    a: float
    e: float
    i: float
    raan: float
    argp: float
    mean_anomaly: float


@dataclasses.dataclass(frozen=True)
class FamilyGuess:
    family: str
    period: float  # the given one, or that of the resonance
    resonance: str | None = None
    branch: int | None = None  # from 1
    torus_amplitude: float | None = None


@dataclasses.dataclass(frozen=True)
class ResultGuess:
    path: Path
    satellite: str | None = None


@dataclasses.dataclass(frozen=True)
class TrajectoryGuess:
    path: Path
    satellite: str | None = None


Guess = StateGuess | ElementsGuess | FamilyGuess | ResultGuess | TrajectoryGuess


@dataclasses.dataclass(frozen=True)
class ModeSpec:
    signal: str
    peak: int | None = None
    near: float | None = None
    frequency: float | None = None
    amplitude: float | None = None
    phase: float | None = None
    max_amplitude: float | None = None

    @property
    def targets(self) -> dict[str, float]:
        """Those of frequency, amplitude, phase and max_amplitude that are given."""
        return {key: getattr(self, key) for key in rules.TARGETS if getattr(self, key) is not None}


@dataclasses.dataclass(frozen=True)
class SatelliteSpec:
    """One satellite, with the shared guess and modes merged in."""

    name: str
    guess: Guess
    modes: dict[str, ModeSpec]
    relative_to: str | None = None
    phase_offsets: dict[str, float] = dataclasses.field(default_factory=dict)


@dataclasses.dataclass(frozen=True)
class Problem:
    source: str = dataclasses.field(repr=False)  # the text of the file
    base_directory: Path  # where its relative paths start
    model: ModelSpec
    constants: Constants
    span: float
    samples: int
    solver: dict[str, Any]  # only the options that were given, as keyword arguments
    shooting: ShootingSpec | None  # None is single shooting
    satellites: tuple[SatelliteSpec, ...]  # at least one, in the file's order
