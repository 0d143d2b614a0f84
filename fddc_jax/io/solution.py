"""A finished run, and its one file, DIR/result.json."""

import dataclasses
import json
import math
import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

import fddc_jax
from ephemeris_cache import KernelIdentity
from fddc_jax import rules
from fddc_jax.constants import Constants, adjustable, is_lunar
from fddc_jax.errors import DesignWarning, InputError
from fddc_jax.io.choices import SolverChoices, completed, describe
from fddc_jax.io.formatting import json_text
from fddc_jax.io.found_guess import describe_distance
from fddc_jax.io.problem_data import Problem
from fddc_jax.io.problem_reader import read_problem
from fddc_jax.io.released import lowest_format
from fddc_jax.io.result_folder import save_result
from fddc_jax.io.solution_tables import as_html
from fddc_jax.io.text import read_text
from fddc_jax.manoeuvres import Manoeuvre, Price

FORMAT = 3
FILE_NAME = "result.json"
STATUSES = (
    "converged",
    "stalled",
    "max-iterations",
    "impact",
    "escape",
    "lost-mode",
    "inaccurate",
    "reference-failed",
    "infeasible",
)


class _ModeFields(NamedTuple):
    frequency: float
    amplitude: float
    phase: float


class MeasuredMode(_ModeFields):
    """It unpacks as three numbers. `measure` names the refinement that gave them."""

    measure: str = "naff"


class Iteration(NamedTuple):
    residual: float  # its norm
    gap: float = 0.0  # the largest between two segments


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class SatelliteSolution:
    """Nondimensional unless a name says otherwise. What could not be measured is NaN.

    Any array-like serves for an array, and a tuple or a mapping for a mode or an iteration.
    """

    name: str
    status: str  # one of STATUSES
    message: str = ""  # why it failed
    iterations: int
    warnings: tuple[str, ...] = ()
    modes: dict[str, MeasuredMode]
    guess_modes: dict[str, MeasuredMode]
    targets: dict[str, dict[str, float]]  # by mode: those given, with phase offsets resolved
    max_gap: float = 0.0
    rotating_state: np.ndarray  # these four are the first patchpoint
    inertial_state: np.ndarray
    rotating_state_km: np.ndarray  # km and km/s
    inertial_state_km: np.ndarray
    history: tuple[Iteration, ...] = dataclasses.field(default=(), repr=False)
    times: np.ndarray  # (patchpoints,)
    states: np.ndarray  # (patchpoints, 6), in the model's own frame
    guess_times: np.ndarray = dataclasses.field(repr=False)  # the patchpoints started from
    guess_states: np.ndarray = dataclasses.field(repr=False)
    choices: SolverChoices = dataclasses.field(default_factory=lambda: SolverChoices())
    manoeuvres: tuple[Manoeuvre, ...] = ()  # each at a patchpoint, whose state is that after it
    delta_v_m_s: float = 0.0  # the sum of their sizes
    prices: tuple[Price, ...] = ()  # of the limits that bind
    distance_from_file: dict[str, float] | None = None  # see `mission.distance`

    def __post_init__(self) -> None:
        plain: dict[str, object] = {
            "iterations": int(self.iterations),
            "warnings": tuple(map(str, self.warnings)),
            "max_gap": _float(self.max_gap),
            "manoeuvres": tuple(map(_manoeuvre, self.manoeuvres)),
            "delta_v_m_s": float(self.delta_v_m_s),
            "prices": tuple(Price(**p) if isinstance(p, Mapping) else p for p in self.prices),
            "history": tuple(_row(Iteration, row) for row in self.history),
            "targets": {
                name: {key: _float(value) for key, value in targets.items()}
                for name, targets in self.targets.items()
            },
        }
        for key in ("modes", "guess_modes"):
            plain[key] = {name: _mode(row) for name, row in getattr(self, key).items()}
        for key, value in (plain | self._arrays()).items():
            object.__setattr__(self, key, value)
        self._check()

    def _arrays(self) -> dict[str, np.ndarray]:
        shapes: dict[str, tuple[int, ...]] = {}
        for prefix in ("", "guess_"):
            count = max(len(getattr(self, f"{prefix}times")), 1)
            shapes |= {f"{prefix}times": (count,), f"{prefix}states": (count, 6)}
        for frame in ("rotating", "inertial"):
            shapes |= {f"{frame}_state": (6,), f"{frame}_state_km": (6,)}
        arrays = {key: np.array(getattr(self, key), float) for key in shapes}
        for key, array in arrays.items():
            if array.shape != shapes[key]:
                raise ValueError(f"{key} has shape {array.shape}, not {shapes[key]}")
        return arrays

    def _check(self) -> None:
        if not (isinstance(self.name, str) and isinstance(self.message, str)):
            raise ValueError("a name or a message is not text")
        describe(self.choices)  # raises on any that are malformed
        if self.distance_from_file is not None:
            describe_distance(self.distance_from_file)
        if self.status not in STATUSES:
            raise ValueError(f"the status {self.status!r} is unknown")
        if not (np.isfinite(self.times).all() and (np.diff(self.times) > 0).all()):
            raise ValueError(f"the times of {self.name!r} do not increase")
        if not np.isin([burn.time for burn in self.manoeuvres], self.times[1:]).all():
            raise ValueError(f"a manoeuvre of {self.name!r} is at none of its patchpoints")
        if self.status == "converged" and not np.isfinite(self.states).all():
            raise ValueError(f"{self.name!r} is called converged, but its states are not finite")


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """A problem, and what became of each of its satellites.

    Attributes:
        problem: As it was solved, with what was chosen filled in.
        satellites: Each one's status, modes, patchpoints, manoeuvres and prices.
        kernel: The name and checksum of the planetary kernel, if the model has one.
        data: The same for the forces' files, by their role.
        version: That of the package that solved it.
    """

    problem: Problem
    satellites: tuple[SatelliteSolution, ...]
    kernel: KernelIdentity | None = None  # None in a model without one
    data: dict[str, KernelIdentity] = dataclasses.field(default_factory=dict)  # the forces' files
    version: str = fddc_jax.__version__  # of the package that solved it

    def __post_init__(self) -> None:
        object.__setattr__(self, "satellites", tuple(self.satellites))
        if not self.satellites:
            raise ValueError("there are no satellites")

    @property
    def constants(self) -> Constants:
        """The problem's masses, radii and units."""
        return self.problem.constants

    @property
    def status(self) -> str:
        """That of the first satellite that failed, or else "converged"."""
        return next((s.status for s in self.satellites if s.status != "converged"), "converged")

    def satellite(self, name: str | None = None) -> SatelliteSolution:
        """The satellite of this `name`. If there is only one, it needs no name.

        Raises:
            InputError: If there is no such satellite, or there are several and no name.
        """
        by_name = {satellite.name: satellite for satellite in self.satellites}
        if name is None and len(by_name) == 1:
            return self.satellites[0]
        if name not in by_name:
            fault = "several satellites" if name is None else f"no satellite {name!r}"
            raise InputError(f"The result has {fault}. {rules.suggest(name or '', by_name)}")
        return by_name[name]

    def to_json(self) -> str:
        """The text of result.json. Floats read back exactly; one that is not finite is null."""
        record = {
            "format": lowest_format(self),
            "status": self.status,
            "version": self.version,
            "problem": {
                "source": self.problem.source,
                "base_directory": str(self.problem.base_directory),
                **({"inherited": self.problem.inherited} if self.problem.inherited else {}),
            },
            "constants": adjustable(self.constants) if is_lunar(self.constants) else self.constants,
            "kernel": self.kernel,
            "forces": {spec.name: spec.forces for spec in self.problem.satellites if spec.forces},
            "data": self.data,
            "satellites": self.satellites,
        }
        return json_text(as_record(record))

    def save(self, directory: str | os.PathLike[str]) -> Path:
        """Write result.json in `directory`, and return its path.

        A different result in which anything converged moves to the subfolder `earlier-N`, with its
        reports and pictures, and a warning says so.

        Raises:
            InputError: If the folder cannot be written.
        """
        return save_result(Path(directory).expanduser(), f"{self.to_json()}\n")

    def _repr_html_(self) -> str:
        return as_html(self)


def load_solution(path: str | os.PathLike[str]) -> Solution:
    """Load a result. The files that its problem names may be gone.

    Args:
        path: Its folder, or its result.json.

    Returns:
        The solution, as `solve` gave it.

    Raises:
        InputError: If it is missing, damaged, or from a newer release.
    """
    file = Path(path).expanduser()
    if os.path.isdir(file):
        file /= FILE_NAME
    if not os.path.exists(file):
        raise InputError(f"There is no result at {file}. Make one with `fddc correct --out`.")
    text = read_text(file)
    try:
        record = json.loads(text)
        if type(record["format"]) is not int or record["format"] < 1:
            raise ValueError(f"its format is {record['format']!r}")
        if record["format"] <= FORMAT:
            return _solution(record)
    except (
        ValueError,
        TypeError,
        KeyError,
        AttributeError,
        OverflowError,
        RecursionError,
    ) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(
            f"{file} is damaged, or is not a result: {cause}. Run `fddc correct --out` again."
        ) from None
    raise InputError(
        f"{file} has format {record['format']}, newer than this release reads ({FORMAT}). "
        "Upgrade fddc-jax."
    )


def as_record(value: object) -> Any:
    """Plain lists and dicts for JSON. `SatelliteSolution(**as_record(satellite))` undoes it."""
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, np.ndarray):
        return as_record(value.tolist())
    if isinstance(value, Path):
        return str(value)
    if isinstance(value, MeasuredMode):
        return as_record(value._asdict() | {"measure": value.measure})
    if isinstance(value, Iteration | Manoeuvre | Price):
        return as_record(value._asdict())
    if dataclasses.is_dataclass(value):
        return as_record(vars(value))
    if isinstance(value, dict):
        return {key: as_record(item) for key, item in value.items()}
    return [as_record(item) for item in value] if isinstance(value, list | tuple) else value


_Record = TypeVar("_Record", Constants, KernelIdentity, SatelliteSolution)
_Numbers = TypeVar("_Numbers", MeasuredMode, Iteration)
_Row = Mapping[str, float | None] | Iterable[float | None]


def _solution(record: dict[str, Any]) -> Solution:
    stored, kernel = record["problem"], record["kernel"]
    # The stored constants stand in for the defaults, which a later release might change.
    constants = _instance(Constants, {"system": "earth-moon"} | record["constants"])
    with warnings.catch_warnings(action="ignore", category=DesignWarning):
        folder, inherited = Path(stored["base_directory"]), stored.get("inherited")
        problem = read_problem(stored["source"], folder, constants, inherited)
    measure = {"measure": problem.solver.get("refinement", "naff")}  # where none is recorded
    choices = {item["name"]: item.setdefault("choices", {}) for item in record["satellites"]}
    for item in record["satellites"]:
        if record["format"] < 3:
            item |= {"manoeuvres": (), "delta_v_m_s": 0.0, "prices": ()}
        item.setdefault("distance_from_file", None)
        for key in "modes", "guess_modes":
            item[key] = {name: measure | mode for name, mode in item[key].items()}
    solution = Solution(
        problem=completed(problem, choices) if choices else problem,
        satellites=tuple(_instance(SatelliteSolution, item) for item in record["satellites"]),
        kernel=None if kernel is None else _instance(KernelIdentity, kernel),
        data={
            role: _instance(KernelIdentity, file) for role, file in record.get("data", {}).items()
        },
        version=record["version"],
    )
    if unknown := {s.name for s in solution.satellites} - {s.name for s in problem.satellites}:
        raise ValueError(f"its problem has no satellite {min(unknown)!r}")
    if problem.forces_of().gravity and solution.data.keys() < {"gravity_field", "orientation"}:
        raise ValueError("the checksums of its gravity field's data are missing")
    if record["status"] != solution.status:
        raise ValueError("its status disagrees with those of its satellites")
    return solution


def _instance(kind: type[_Record], record: Mapping[str, Any]) -> _Record:
    """Keys that a later release adds, within one format, are passed over."""
    return kind(**{field.name: record[field.name] for field in dataclasses.fields(kind)})


def _manoeuvre(row: Manoeuvre | Mapping[str, Any]) -> Manoeuvre:
    time, date, vector = (
        (row[key] for key in Manoeuvre._fields) if isinstance(row, Mapping) else row
    )
    if np.shape(vector) != (3,) or not np.isfinite(np.array(vector, float)).all():
        raise ValueError(f"the manoeuvre of {date} has the vector {vector!r:.60}")
    return Manoeuvre(float(time), str(date), tuple(map(float, vector)))


def _mode(row: _Row) -> MeasuredMode:
    mode = _row(MeasuredMode, row)
    fields = row if isinstance(row, Mapping) else {"measure": getattr(row, "measure", "naff")}
    mode.measure = str(fields.get("measure", "naff"))
    return mode


def _row(kind: type[_Numbers], row: _Row) -> _Numbers:
    if isinstance(row, Mapping):
        return kind(*(_float(row[key]) for key in kind._fields))
    if hasattr(row, kind._fields[0]):
        return kind(*(_float(getattr(row, key)) for key in kind._fields))
    return kind(*map(_float, row))


def _float(value: float | None) -> float:
    return math.nan if value is None else float(value)
