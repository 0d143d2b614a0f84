"""What a correction returns."""

import html
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from fddc_jax.checks import is_traced
from fddc_jax.correction.iterate import Iterate, Status
from fddc_jax.correction.modes import Goal
from fddc_jax.correction.residuals import to_polar
from fddc_jax.errors import InputError


class ModeValue(NamedTuple):
    """A cos(frequency t + phase), with the phase at time zero, between -pi and pi."""

    frequency: Any
    amplitude: Any
    phase: Any


class Report(NamedTuple):
    """The arrays of a result. Rows of `modes` and `guess_modes` are a `ModeValue`'s fields."""

    states: Any
    modes: Any
    guess_modes: Any
    code: Any
    iterations: Any
    gap: Any
    nearest: Any
    history: Any
    off_slice: Any
    leads: Any
    absent: Any  # from the guess
    found: Any
    neighbour: Any
    rival: Any

    @classmethod
    def of(cls, iterate: Iterate, goal: Goal) -> "Report":
        best, latest = iterate.best, iterate.seen.sighting
        return cls(
            best.states,
            to_polar(best.sighting.values),
            to_polar(iterate.guess_values),
            iterate.status,
            iterate.iterations,
            best.gap,
            best.nearest,
            iterate.history,
            iterate.off_slice,
            goal.leads,
            iterate.absent,
            best.sighting.found,
            best.sighting.neighbour,
            latest.rival,
        )


class Remarks(NamedTuple):
    message: str = ""
    warnings: tuple[str, ...] = ()


class Result(eqx.Module):
    """The best iterate of a correction. From a batch, every array has a leading axis.

    `states` and `times` are the patchpoints, in the model's own frame; single shooting has one.
    """

    times: jax.Array
    _report: Report
    _names: tuple[str, ...] = eqx.field(static=True)
    _remarks: Any = eqx.field(static=True)  # a Remarks, or a tuple of them for a batch

    @property
    def states(self) -> jax.Array:
        return self._report.states

    @property
    def state(self) -> jax.Array:
        """At time zero."""
        return self._report.states[..., 0, :]

    @property
    def modes(self) -> dict[str, ModeValue]:
        return self._named(self._report.modes)

    @property
    def guess_modes(self) -> dict[str, ModeValue]:
        """Those of the guess; in multiple shooting, once its gaps were closed."""
        return self._named(self._report.guess_modes)

    @property
    def converged(self) -> jax.Array:
        return self._report.code == Status.CONVERGED

    @property
    def status(self) -> Any:
        """Text such as "converged". Inside `jit` or `vmap` it can only be compared with text."""
        code = self._report.code
        if is_traced(code):
            return _TracedStatus(code)
        names = np.array(STATUS_NAMES)[np.asarray(code)]
        return names if names.ndim else str(names)

    @property
    def iterations(self) -> jax.Array:
        return self._report.iterations

    @property
    def max_gap(self) -> jax.Array:
        """The largest jump in the state from one segment to the next."""
        return self._report.gap

    @property
    def closest_approach(self) -> jax.Array:
        """To the Moon's centre. It has no derivative."""
        return self._report.nearest

    @property
    def history(self) -> jax.Array:
        """Rows of relative residual and largest gap, from the guess on, padded with NaN."""
        return self._report.history

    @property
    def message(self) -> Any:
        """Why the run failed and what to try. Empty if it converged, or if it was traced."""
        return self._remark("message")

    @property
    def warnings(self) -> Any:
        return self._remark("warnings")

    def __getitem__(self, index: int) -> "Result":
        """One satellite of a batch."""
        if np.ndim(self._report.code) == 0:
            raise InputError("This result is of one satellite, so it takes no index.")
        if not -len(self._report.code) <= index < len(self._report.code):
            raise IndexError(index)
        times, report = jax.tree.map(lambda leaf: leaf[index], (self.times, self._report))
        shared = isinstance(self._remarks, Remarks)
        return Result(times, report, self._names, self._remarks if shared else self._remarks[index])

    def __repr__(self) -> str:
        if is_traced(self) or np.ndim(self._report.code):
            return f"Result(status={self.status!r})"
        rows = ["".join(f"{cell:<22}" for cell in row).rstrip() for row in self._table()]
        return "\n".join([self._headline(), *rows, *self._notes()])

    def _repr_html_(self) -> str:
        if np.ndim(self._report.code):
            return f"<pre>{html.escape(repr(self))}</pre>"
        cells = ("</td><td>".join(map(html.escape, row)) for row in self._table())
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self._notes())
        table = "".join(f"<tr><td>{row}</td></tr>" for row in cells)
        return f"<table><caption>{self._headline()}</caption>{table}</table>{notes}"

    def _headline(self) -> str:
        return f"{self.status} after {int(self.iterations)} iterations"

    def _table(self) -> list[tuple[str, ...]]:
        rows = [(name, *(f"{float(v):.12g}" for v in mode)) for name, mode in self.modes.items()]
        return [("mode", *ModeValue._fields), *rows]

    def _notes(self) -> list[str]:
        return [note for note in (self.message, *self.warnings) if note]

    def _named(self, rows: jax.Array) -> dict[str, ModeValue]:
        return {
            name: ModeValue(*(rows[..., index, column] for column in range(3)))
            for index, name in enumerate(self._names)
        }

    def _remark(self, field: str) -> Any:
        if isinstance(self._remarks, Remarks):
            return getattr(self._remarks, field)
        return [getattr(remarks, field) for remarks in self._remarks]


STATUS_NAMES = tuple(status.name.lower().replace("_", "-") for status in Status)


class _TracedStatus:
    def __init__(self, code: jax.Array) -> None:
        self.code = code

    def __eq__(self, name: object) -> Any:
        return self.code == (STATUS_NAMES.index(name) if name in STATUS_NAMES else -1)

    def __ne__(self, name: object) -> Any:
        return ~(self == name)
