"""A problem as plain data: nondimensional and in radians, under the problem's own constants."""

import dataclasses
import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fddc_jax import rules
from fddc_jax.constants import Constants

if TYPE_CHECKING:
    from fddc_jax.io.station_keeping import StationKeeping
    from fddc_jax.manoeuvres import Manoeuvres
    from fddc_jax.requirements.constraints import Constraints
    from fddc_jax.requirements.objective import Objective
    from fddc_jax.sites import Site

Tables = dict[str, dict[str, object]]  # of a problem file, by name, with values as they are written


@dataclasses.dataclass(frozen=True)
class ModelSpec:
    kind: str  # "cr3bp", "ephemeris" or "averaged"
    mu: float  # the given mass ratio, or else that of the constants
    epoch_et: float | None = None  # TDB seconds past J2000; in the ephemeris model only
    kernel: Path | None = None  # None is the bundled DE440


@dataclasses.dataclass(frozen=True)
class GravitySpec:
    degree: int
    order: int
    file: Path | None = None  # None is the bundled GRGM1200A

    def describe(self) -> str:
        name = self.file.name if self.file else "GRGM1200A"
        return f"Lunar gravity field {name} to degree {self.degree}, order {self.order}"


@dataclasses.dataclass(frozen=True)
class SolarPressureSpec:
    area_m2: float
    mass_kg: float
    reflectivity: float = 1.0
    shadow: bool = True

    def describe(self) -> str:
        return (
            f"Solar pressure on {self.area_m2:g} m^2 and {self.mass_kg:g} kg, reflectivity "
            f"{self.reflectivity:g}, {'with conical' if self.shadow else 'without'} shadows"
        )


_DESCRIPTIONS: dict[str, Callable[..., str]] = {
    "gravity": GravitySpec.describe,
    "solar_pressure": SolarPressureSpec.describe,
    "planets": lambda names: f"Planets as point masses: {', '.join(names).title()}",
    "earth_j2": lambda _: "The Earth's J2",
}


@dataclasses.dataclass(frozen=True)
class ForcesSpec:
    """What acts on one satellite besides the point masses. Only its solar pressure is its own."""

    gravity: GravitySpec | None = None
    solar_pressure: SolarPressureSpec | None = None
    planets: tuple[str, ...] = ()
    earth_j2: bool = False

    def __bool__(self) -> bool:
        return bool(self.given())

    def given(self) -> dict[str, object]:
        """The forces that act, by their keys under [model]."""
        return {key: value for key, value in vars(self).items() if value}

    def describe(self) -> list[str]:
        """A line for each force. One with no wording of its own is shown by its key and value."""
        return [
            _DESCRIPTIONS[key](value) if key in _DESCRIPTIONS else f"{key} = {value}"
            for key, value in self.given().items()
        ]


@dataclasses.dataclass(frozen=True)
class ShootingSpec:
    patchpoints_per_revolution: int | None = None  # None leaves it to the solver
    period: float | None = None  # of a revolution, for guesses that have none
    kind: str = "multiple"


@dataclasses.dataclass(frozen=True)
class StateGuess:
    frame: str  # one of rules.FRAMES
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

    def period(self, mu: float) -> float:
        """That of the two-body ellipse."""
        return math.tau * math.sqrt(self.a**3 / mu)


@dataclasses.dataclass(frozen=True)
class PublishedElementsGuess(ElementsGuess):
    """Given with a frame or a true anomaly."""

    frame: str = "earth-orbit"


@dataclasses.dataclass(frozen=True)
class FrozenGuess(PublishedElementsGuess):
    """To be frozen in the Moon's gravity field. It is a circle until its band has been found."""

    keeps_mean_anomaly: bool = False  # argp plus the mean anomaly is kept, and not plus the true
    band_km: tuple[float, float] | None = None  # the least and the greatest altitude


@dataclasses.dataclass(frozen=True)
class FamilyGuess:
    family: str
    period: float | None  # the given one, or the resonance's; None until a size has been looked up
    resonance: str | None = None
    branch: int | None = None  # from 1
    torus_amplitude: float | None = None
    size: tuple[str, float] | None = None  # in place of a period, such as ("z_amplitude", 0.03)


@dataclasses.dataclass(frozen=True)
class LissajousGuess:
    family: str
    x_amplitude: float
    z_amplitude: float
    x_phase: float | None = None
    z_phase: float | None = None


@dataclasses.dataclass(frozen=True)
class ResultGuess:
    path: Path
    satellite: str | None = None


@dataclasses.dataclass(frozen=True)
class TrajectoryGuess:
    path: Path
    satellite: str | None = None


Guess = StateGuess | ElementsGuess | FamilyGuess | LissajousGuess | ResultGuess | TrajectoryGuess
# These say enough of the orbit wanted that continuity alone is a problem to solve.
NEED_NO_MODES = (FamilyGuess, LissajousGuess, FrozenGuess, ResultGuess, TrajectoryGuess)


@dataclasses.dataclass(frozen=True)
class ModeSpec:
    signal: str | None = None  # None leaves it to the kind
    peak: int | None = None
    near: float | None = None
    frequency: float | dict[str, float] | None = None
    amplitude: float | None = None
    phase: float | None = None
    max_amplitude: float | None = None
    kind: str | None = None

    @property
    def targets(self) -> dict[str, Any]:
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
    forces: ForcesSpec = ForcesSpec()


@dataclasses.dataclass(frozen=True)
class Problem:
    source: str = dataclasses.field(repr=False)  # the text of the file
    base_directory: Path  # where its relative paths start
    model: ModelSpec
    constants: Constants
    span: float
    samples: int | None  # None leaves it to the solver; in a solution, what it chose
    solver: dict[str, Any]  # only the options that were given, as keyword arguments
    shooting: ShootingSpec | None  # None leaves it to the solver
    satellites: tuple[SatelliteSpec, ...]  # at least one, in the file's order
    sites: tuple["Site", ...] = ()
    constraints: "Constraints | None" = None
    manoeuvres: "Manoeuvres | None" = None
    objective: "Objective | None" = None
    station_keeping: "StationKeeping | None" = None
    inherited: Tables = dataclasses.field(default_factory=dict)  # from the guess's file

    def forces_of(self, satellite: str | None = None) -> ForcesSpec:
        """Without a name, those of the first."""
        by_name = {spec.name: spec.forces for spec in self.satellites}
        return self.satellites[0].forces if satellite is None else by_name[satellite]
