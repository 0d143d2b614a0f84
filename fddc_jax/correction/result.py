"""What a correction returns."""

import html
from typing import Any, NamedTuple, cast

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from fddc_jax.checks import as_array, is_traced
from fddc_jax.correction.arrays import Flag, States, host
from fddc_jax.correction.blending import Comparison
from fddc_jax.correction.control import xp
from fddc_jax.correction.phasors import to_polar
from fddc_jax.correction.plan import off_slice
from fddc_jax.correction.shooting import LEAST_HISTORY, MEASURES, Shooting
from fddc_jax.correction.solver import out_of_reach
from fddc_jax.correction.state import Run
from fddc_jax.correction.status import STATUS_NAMES, Status
from fddc_jax.correction.verdict import JOINED
from fddc_jax.errors import InputError
from fddc_jax.manoeuvres import Manoeuvre, Price

_JOINT = MEASURES.index("joint")


class _Sinusoid(NamedTuple):
    frequency: Array
    amplitude: Array
    phase: Array


class ModeValue(_Sinusoid):
    """A cos(frequency t + phase), with the phase at time zero, between -pi and pi.

    It unpacks to those three. `measure` names the refinement that gave them.
    """

    measure: Any = None


class ResultArrays(NamedTuple):
    """The arrays of a result. Rows of `modes` and `guess_modes` are a `ModeValue`'s fields."""

    states: Float[Array, "patchpoints 6"]
    modes: Float[Array, "modes 3"]
    guess_modes: Float[Array, "modes 3"]
    code: Int[Array, "..."]
    iterations: Int[Array, "..."]
    gap: Float[Array, "..."]
    nearest: Float[Array, "..."]
    history: Float[Array, "iterations 2"]
    off_slice: Flag
    measures: Int[Array, "2"]  # of the modes and of the guess's, as places in MEASURES
    comparison: Comparison
    # For each mode, to explain the outcome by:
    leads: Bool[Array, " modes"]
    absent: Bool[Array, " modes"]  # from the guess
    found: Bool[Array, " modes"]
    neighbour: Float[Array, " modes"]
    rival: Float[Array, " modes"]
    reach: Float[Array, " modes"]  # of its frequency, if its target lies beyond that, or else 0

    @staticmethod
    def of(shooting: Shooting, run: Run) -> "ResultArrays":
        best, latest = run.log.best, run.iterate.orbit.modes
        refiner = MEASURES.index(shooting.method) if shooting.names_refiner else 0
        return ResultArrays(
            best.states,
            to_polar(best.modes.values),
            to_polar(run.mode_basis.guess),
            cast(Array, run.status),
            cast(Array, run.log.iterations),
            best.gap,
            best.summary.nearest,
            run.log.history,
            off_slice(shooting, run),
            xp.where(xp.stack([best.settings.joint, run.log.guess.joint]), _JOINT, refiner),
            run.comparison,
            best.settings.expected.leads,
            run.mode_basis.absent,
            best.modes.found,
            best.modes.neighbour,
            latest.rival,
            xp.where(out_of_reach(shooting, run), shooting.reach(latest), 0.0),
        )

    @property
    def is_refused(self) -> bool:
        """The guess's modes showed that a target cannot be met, so no step was taken."""
        forced = np.any(self.comparison.forced) and self.code == Status.STALLED
        return bool(forced or np.any(self.reach))

    @property
    def has_open_gaps(self) -> bool:
        """The gaps never closed."""
        only_joins = len(self.guess_modes) == 0 and self.code == Status.STALLED
        ever_closed = np.any(self.history[:, 1] <= JOINED)
        return bool(only_joins or (self.gap > JOINED and not ever_closed))

    @staticmethod
    def unflown(
        states: States, modes: int, code: Status, forcing: int = 0, history: int = LEAST_HISTORY
    ) -> "ResultArrays":
        """The guess as it was, with nothing measured. The last two are sizes, as in a batch."""
        blank, nan, off = host.full((modes, 3), np.nan), host.array(np.nan), host.zeros(modes, bool)
        counts, log = (host.array(code), host.array(0)), host.full((history, 2), np.nan)
        flags = host.array(False), host.zeros(2, int), Comparison.none(modes, forcing)
        explaining = off, off, off, *host.zeros((3, modes))
        fields = states, blank, blank, *counts, nan, nan, log, *flags, *explaining
        return ResultArrays._make(fields)


class Remarks(NamedTuple):
    message: str = ""
    warnings: tuple[str, ...] = ()
    manoeuvres: tuple[Manoeuvre, ...] = ()
    prices: tuple[Price, ...] = ()


class Result(eqx.Module):
    """The best iterate of a correction. From a batch, every array has a leading axis.

    `states` and `times` are the patchpoints, in the model's own frame; single shooting has one.
    A batch pads its shorter rows with NaN, which indexing takes off again.
    """

    times: jax.Array
    _report: ResultArrays
    _names: tuple[str, ...] = eqx.field(static=True)
    _remarks: Remarks | tuple[Remarks, ...] = eqx.field(static=True)  # a batch has one a row

    @property
    def states(self) -> jax.Array:
        """Nondimensional, in the model's own frame: a row of six for each of `times`."""
        return self._report.states

    @property
    def state(self) -> jax.Array:
        """At time zero."""
        return self._report.states[..., 0, :]

    @property
    def modes(self) -> dict[str, ModeValue]:
        """By name, each mode's frequency, amplitude and phase, as measured on this orbit.

        They are in radians per nondimensional time, in the signal's unit, and in radians.
        """
        return self._named(self._report.modes, self._report.measures, 0)

    @property
    def guess_modes(self) -> dict[str, ModeValue]:
        """Those of the guess; in multiple shooting, once its gaps were closed."""
        return self._named(self._report.guess_modes, self._report.measures, 1)

    @property
    def converged(self) -> jax.Array:
        """Whether the targets and constraints are met, and the targets hold on a finer grid."""
        return self._report.code == Status.CONVERGED

    @property
    def status(self) -> Any:
        """Text such as "converged". Inside `jit` or `vmap` it can only be compared with text."""
        return _as_text(self._report.code, STATUS_NAMES)

    @property
    def iterations(self) -> jax.Array:
        """The steps towards the targets, over every attempt. `max_iterations` holds for each."""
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
        """A tuple of texts on what may be wrong, even if it converged. A batch has one a row."""
        return self._remark("warnings")

    @property
    def manoeuvres(self) -> tuple[Manoeuvre, ...]:
        """The burns, each at a patchpoint whose state is the one after it."""
        return self._remark("manoeuvres")

    @property
    def prices(self) -> tuple[Price, ...]:
        """The limits that bind, and what easing each would gain in the objective."""
        return self._remark("prices")

    def __getitem__(self, index: int) -> "Result":
        """One satellite of a batch."""
        if np.ndim(self._report.code) == 0:
            raise InputError("This result is of one satellite, so it takes no index.")
        if not -len(self._report.code) <= index < len(self._report.code):
            raise IndexError(index)
        times, report = jax.tree.map(lambda leaf: leaf[index], (self.times, self._report))
        if not is_traced(times) and (own := int(np.isfinite(times).sum())) < len(times):
            times, report = times[:own], report._replace(states=report.states[:own])
        remarks = self._remarks if isinstance(self._remarks, Remarks) else self._remarks[index]
        return Result(times, report, self._names, remarks)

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
        notes = self.message, *self.warnings, *(price.text for price in self.prices)
        return [note for note in notes if note]

    def _named(self, rows: Array, measures: Array, which: int) -> dict[str, ModeValue]:
        # NumPy's slices need no compiling.
        rows, measures = (
            (rows, measures) if is_traced(rows, measures) else jax.device_get((rows, measures))
        )
        named = {}
        for index, name in enumerate(self._names):
            named[name] = ModeValue(*(as_array(rows[..., index, k]) for k in range(3)))
            named[name].measure = _as_text(measures[..., which], MEASURES)
        return named

    def _remark(self, field: str) -> Any:
        if isinstance(self._remarks, Remarks):
            return getattr(self._remarks, field)
        return [getattr(remarks, field) for remarks in self._remarks]


def arrays_of(result: Result) -> ResultArrays:
    """This and those below are functions, as a method would be a promise to users."""
    return result._report


def with_status(result: Result, code: Array) -> Result:
    return eqx.tree_at(lambda r: r._report.code, result, code)


def mode_names(result: Result) -> tuple[str, ...]:
    return result._names


def remarks_of(result: Result) -> Remarks:
    """Of one satellite."""
    assert isinstance(result._remarks, Remarks)
    return result._remarks


def _as_text(code: Array, names: tuple[str, ...]) -> Any:
    if is_traced(code):
        return _TracedText(code, names)
    text = np.array(names)[np.asarray(code)]
    return text if text.ndim else str(text)


class _TracedText:
    def __init__(self, code: jax.Array, names: tuple[str, ...]) -> None:
        self._code, self._names = code, names

    def __eq__(self, name: object) -> Any:
        return self._code == (self._names.index(name) if name in self._names else -1)

    def __ne__(self, name: object) -> Any:
        return ~(self == name)
