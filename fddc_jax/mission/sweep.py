"""Trade studies: one problem, solved and reported at each value of one or two of its keys."""

import contextlib
import dataclasses
import math
import os
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from ephemeris_cache import EphemerisError
from fddc_jax.errors import InputError
from fddc_jax.io.problem import parse_problem
from fddc_jax.io.problem_data import FrozenGuess, Problem
from fddc_jax.io.solution import Solution, as_record
from fddc_jax.io.sweep_folder import SweepFolder
from fddc_jax.io.sweep_points import SweepPoint, parts_of, points_of
from fddc_jax.io.sweep_table import Row, figures_of, verdict_of
from fddc_jax.io.sweep_values import Axis, Value
from fddc_jax.mission import sweep_batch
from fddc_jax.mission.reporting.report import report
from fddc_jax.mission.solve import solve
from fddc_jax.run.progress import Progress

_REFUSALS = InputError, EphemerisError
_FLYABLE = ("converged", "infeasible")  # other statuses leave no orbit to report on
_AIMS = {"modes", "phase_offsets", "constraints", "manoeuvres", "objective", "solver", "sites"}


def sweep(
    problem: Problem,
    vary: Mapping[str, str | Iterable[Value]],
    out: str | os.PathLike[str] | None = None,
    *,
    progress: Progress | None = None,
    resume: bool = True,
    independent: bool = False,
) -> list[Row]:
    """Solve a problem, and report on it, at every combination of one or two keys' values.

    Args:
        problem: From `load_problem` or `parse_problem`.
        vary: For each dotted key of the problem file, its values as the file would hold them, like
            `{"guess.z_amplitude": ["5000 km", "9000 km"]}`. One string is a list or a range:
            `"5000 km to 30000 km step 5000 km"`, or `"2027-01-01 to 2027-12-01 in 12"`.
        out: A folder for sweep.csv and each point's result. Without it nothing is kept.
        progress: Called with a line of text as each point ends.
        resume: Whether to keep the points that `out` already holds.
        independent: Start every point from the problem's guess, and none from a neighbour.

    Returns:
        The rows of sweep.csv, as dicts. A point that failed has its `status` and `reason`.

    Raises:
        InputError: If the values are malformed, or if every point is a bad problem.
    """
    if not (isinstance(problem, Problem) and isinstance(vary, Mapping)):
        raise InputError(
            "sweep takes a problem from fddc.load_problem, and a dict of values by key."
        )
    axes = [Axis.of(key, values) for key, values in vary.items()]
    with contextlib.ExitStack() as stack:
        path = stack.enter_context(tempfile.TemporaryDirectory()) if out is None else out
        folder = SweepFolder(Path(path).expanduser().absolute(), problem.base_directory)
        rows = Sweep(axes, folder, progress, resume, independent).run(problem.source)
    return [row | {"result": ""} for row in rows] if out is None else rows


@dataclasses.dataclass
class Sweep:
    axes: Sequence[Axis]
    folder: SweepFolder
    progress: Progress | None = None
    resume: bool = True
    independent: bool = False
    _points: list[SweepPoint] = dataclasses.field(default_factory=list)
    _done: dict[SweepPoint, Row] = dataclasses.field(default_factory=dict)

    def run(self, text: str) -> list[Row]:
        """`text` is that of the problem file."""
        self._points = points_of(text, self.axes)
        problems, refusals = self._read()
        self.folder.check()
        for point in problems:
            if not self.resume:
                self.folder.forget(point)
            elif row := self.folder.load_row(point):
                self._done[point] = row
        if self._done and self.progress:
            self.progress(f"resuming: {len(self._done)} of {len(self._points)} points are done")
        self._done |= {point: _refused(error) for point, error in refusals.items()}
        self._in_batches({point: one for point, one in problems.items() if point not in self._done})
        for point, problem in problems.items():
            if point not in self._done:
                self._alone(point, problem)
        return self._save_table()

    def _read(self) -> tuple[dict[SweepPoint, Problem], dict[SweepPoint, InputError]]:
        problems, refusals = {}, {}
        for point in self._points:
            try:
                problems[point] = parse_problem(point.text, self.folder.base_directory)
            except InputError as error:
                refusals[point] = error
        if not problems:
            raise InputError(f"At {self._label(self._points[0])}: {refusals[self._points[0]]}")
        return problems, refusals

    def _in_batches(self, problems: dict[SweepPoint, Problem]) -> None:
        """What a batch refuses is left to be done alone, where the refusal finds its own row."""
        points, count = list(problems), math.ceil(len(problems) / sweep_batch.MOST)
        for chunk in (points[first::count] for first in range(count)):
            solutions: list[Solution] = []
            with contextlib.suppress(*_REFUSALS):
                if sweep_batch.can_batch(alike := [problems[point] for point in chunk]):
                    solutions = sweep_batch.solve_batch(alike, self.progress)
            for point, solution in zip(chunk, solutions, strict=False):
                if solution.status == "converged":  # the others may yet do so from a neighbour
                    solution.save(self.folder.of(point))
                    self._finish(point, self._row(point, solution) | {"start": "batch"})

    def _alone(self, point: SweepPoint, problem: Problem) -> None:
        """If no start converges, the row tells of the first that was solved."""
        outcomes: list[tuple[Solution, str]] = []
        refusal, out = None, self.folder.of(point)
        for neighbour in self._starts(point, problem):
            try:
                text = neighbour and point.started_from(self.folder.of(neighbour))
                posed = parse_problem(text, problem.base_directory) if text else problem
                solution = solve(posed, out=out, resume=self.resume)
            except _REFUSALS as error:
                refusal = refusal if neighbour else error
                continue
            outcomes.append((solution, self._label(neighbour) if neighbour else "guess"))
            if solution.status == "converged":
                break
        if not outcomes or (refusal and outcomes[-1][0].status != "converged"):
            return self._finish(point, _refused(refusal))
        solution, start = outcomes[-1 if outcomes[-1][0].status == "converged" else 0]
        solution.save(out)
        return self._finish(point, self._row(point, solution) | {"start": start})

    def _starts(self, point: SweepPoint, problem: Problem) -> list[SweepPoint | None]:
        """The neighbour to start from and None, for the problem's own guess, in the order to try.

        Where the guess is what varies, a neighbour would only hand back its own orbit.
        """
        if self.independent or any(isinstance(s.guess, FrozenGuess) for s in problem.satellites):
            return [None]
        converged = (other for other, row in self._done.items() if row["status"] == "converged")
        alike = [o for o in converged if not any("guess" in k for k in self._changes(point, o))]
        if not alike:
            return [None]

        def is_moved(other: SweepPoint) -> bool:  # to another epoch, span or model
            return not all(_AIMS.intersection(key) for key in self._changes(point, other))

        nearest = min(
            alike, key=lambda other: (is_moved(other), math.dist(point.place, other.place))
        )
        return [None, nearest] if is_moved(nearest) else [nearest, None]

    def _changes(self, point: SweepPoint, other: SweepPoint) -> list[list[str]]:
        places = zip(self.axes, point.place, other.place, strict=True)
        return [parts_of(axis.key) for axis, here, there in places if here != there]

    def _row(self, point: SweepPoint, solution: Solution) -> Row:
        row = verdict_of(solution) | {"result": f"points/{self.folder.of(point).name}"}
        try:
            if solution.status in _FLYABLE:
                row |= figures_of(solution, as_record(report(solution)))
        except _REFUSALS as error:
            row["warnings"] = f"{row['warnings']} No report: {error}".strip()
        return row

    def _finish(self, point: SweepPoint, row: Row) -> None:
        self.folder.save_row(point, row)
        self._done[point] = row
        self._save_table()
        if self.progress:
            count = f"{len(self._done)} of {len(self._points)}"
            self.progress(
                f"{count}: {self._label(point)}: {row['status']}. {row['reason']}".strip()
            )

    def _save_table(self) -> list[Row]:
        headings, rows = [axis.heading for axis in self.axes], []
        for point in filter(self._done.__contains__, self._points):
            cells = (axis.cell(index) for axis, index in zip(self.axes, point.place, strict=True))
            rows.append(dict(zip(headings, cells, strict=True)) | self._done[point])
        self.folder.save_table(rows, headings)
        return rows

    def _label(self, point: SweepPoint) -> str:
        places = zip(self.axes, point.place, strict=True)
        return ", ".join(f"{axis.key} = {axis.values[index]}" for axis, index in places)


def _refused(error: Exception | None) -> Row:
    return {"status": "refused", "reason": " ".join(str(error).split())}
