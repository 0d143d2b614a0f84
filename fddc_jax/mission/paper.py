"""The tables of arXiv:2504.12470, computed afresh from the bundled problems."""

import dataclasses
import math
from collections.abc import Callable, Iterator
from importlib import resources
from typing import TYPE_CHECKING

import numpy as np

import fddc_jax as fddc
from fddc_jax.mission import paper_values as printed
from fddc_jax.mission.paper_table import PaperRow, PaperTable, mode_rows, state_rows

if TYPE_CHECKING:
    from fddc_jax.io.problem_data import Problem
    from fddc_jax.io.solution import MeasuredMode, Solution

Progress = Callable[[str], None] | None

_EPHEMERIS_DRO_YEARS = 6.9925
_SPAN_NOTE = (
    f"The paper says 20 years, but its numbers are those of {_EPHEMERIS_DRO_YEARS} years, the "
    "span used here."
)
_MODEL_NAMES = {"cr3bp": "the CR3BP", "ephemeris": "the ephemeris model"}


def periodic_dro(progress: Progress) -> Iterator[PaperTable]:
    orbit = fddc.periodic_orbit("dro", period=printed.PERIODIC_DRO_PERIOD)
    rows = state_rows(orbit.state, printed.PERIODIC_DRO_STATE)
    yield PaperTable(f"Table 1: the periodic DRO of period {orbit.period:g}", rows)


def refinements(progress: Progress) -> Iterator[PaperTable]:
    sampling = fddc.Sampling(20 * fddc.YEAR, 2**16)
    signal = fddc.propagate(fddc.CR3BP(), printed.PERIODIC_DRO_STATE, sampling).signal("x")
    fundamental, rows = math.tau / printed.PERIODIC_DRO_PERIOD, []
    for label, method in ("L-NAFF", "naff"), ("GMS-C", "collocation"):
        for frequency in sorted(fddc.analyze(signal, sampling.step, 10, method).frequency.tolist()):
            multiple = round(frequency / fundamental)
            rows.append(
                PaperRow(f"{label}, harmonic {multiple}", frequency, multiple * fundamental)
            )
    note = (
        "The paper only plots these errors, so the comparison is with multiples of 2 pi / period."
    )
    yield PaperTable(
        "Both refinements on the periodic DRO's harmonics", rows, (note,), source="exact"
    )


def dro_guess(progress: Progress) -> Iterator[PaperTable]:
    # Not at the top, where they would make `fddc --help` load JAX.
    from fddc_jax.mission.guesses import build_guess
    from fddc_jax.mission.setup import build_model, build_sampling

    for number, kind in enumerate(_MODEL_NAMES, 3):
        problem = _dro_problem(kind)
        model, sampling = build_model(problem), build_sampling(problem)
        satellite = problem.satellites[0]
        trajectory = fddc.propagate(model, build_guess(problem, model, satellite).guess, sampling)
        peaks = fddc.analyze(trajectory.signal("x"), sampling.step, 10)
        values = np.column_stack([peaks.frequency, peaks.amplitude, peaks.phase])
        ours = {
            "C": values[0],
            "Q": values[np.argmin(abs(values[:, 0] - satellite.modes["Q"].near))],
        }
        yield PaperTable(
            f"Table {number}: the modes of the quasi-DRO guess in {_MODEL_NAMES[kind]}",
            mode_rows(ours, printed.DRO_GUESS_MODES[kind]),
            (_SPAN_NOTE,) if kind == "ephemeris" else (),
        )


def dro_cr3bp(progress: Progress) -> Iterator[PaperTable]:
    note = "The targets for Q are those of the paper's tables; its text gives 0.001 and pi / 8."
    yield _corrected_dro("cr3bp", "5 and 7", (note,), progress)


def dro_ephemeris(progress: Progress) -> Iterator[PaperTable]:
    note = (
        "Four targets leave two of the six unknowns free, so the state and the untargeted values "
        "depend on the solver."
    )
    yield _corrected_dro("ephemeris", "6 and 8", (_SPAN_NOTE, note), progress)


def elfo(progress: Progress) -> Iterator[PaperTable]:
    solution = fddc.solve(_problem("elfo-constellation"), progress=progress)
    satellites = solution.satellites
    guess_notes = (
        "Offsets are in degrees from sat1, and states are Moon-centred J2000. The phase of M falls "
        "as the node rises; its offsets are negated here, to match the paper's sign.",
        "The paper's amplitudes of L, all under 1e-6, are in x, which hardly shows that mode. "
        "Ours are in z.",
        "The frequencies and offsets differ by more than the printed digits, for no known reason. "
        "The paper does not say how it sampled these signals.",
    )
    rows = _elfo_rows("guess", [(s.name, s.guess_modes, s.guess_states[0]) for s in satellites])
    yield PaperTable("Table 10: the ELFO constellation's guess", rows, guess_notes)
    note = "The targets leave unknowns free, so the states depend on the solver."
    rows = _elfo_rows("corrected", [(s.name, s.modes, s.inertial_state) for s in satellites])
    yield PaperTable(
        "Table 10: the corrected ELFO constellation", rows, (note,), _failures(solution)
    )


def nrho_orbit(progress: Progress) -> Iterator[PaperTable]:
    orbit = fddc.periodic_orbit("halo-l2-south", resonance="9:2")
    rows = []
    pairs = zip(orbit.eigenvalues.tolist(), printed.NRHO_EIGENVALUES, strict=True)
    for number, (ours, theirs) in enumerate(pairs, 1):
        rows.append(PaperRow(f"eigenvalue {number}", ours.real, theirs.real))
        if ours.imag or theirs.imag:
            rows.append(PaperRow(f"eigenvalue {number}, imaginary", ours.imag, theirs.imag))
    frequencies = {"C": math.tau / orbit.period, "Q": float(orbit.centre_frequencies[0])}
    for name, theirs in printed.NRHO_FREQUENCIES.items():
        rows.append(PaperRow(f"frequency {name}", frequencies[name], theirs))
    note = "The paper's frequency Q is approximate: its own eigenvalue and period give 0.5413."
    yield PaperTable("Section 5: the 9:2 NRHO in the CR3BP", rows, (note,))


def nrho(progress: Progress) -> Iterator[PaperTable]:
    problem = _problem("nrho")
    as_printed = dataclasses.replace(problem, solver={**problem.solver, "refinement": "naff"})
    solution = fddc.solve(as_printed, progress=progress)
    note = (
        "The paper starts from a torus that it does not give, and we start from the periodic "
        "orbit. Mode Q is a free oscillation, so its size and phase here are not comparable."
    )
    rows = mode_rows(solution.satellite().guess_modes, printed.NRHO_GUESS_MODES)
    yield PaperTable("Table 11: the continuous NRHO, before targeting", rows, (note,))
    note = "Both phases and amplitude Q are targets. The rest depends a little on the first guess."
    rows = mode_rows(solution.satellite().modes, printed.NRHO_CORRECTED_MODES)
    blend = "As in the paper, Q is measured by L-NAFF, which blends it with two forced lines."
    yield PaperTable("Table 12: the corrected NRHO", rows, (note, blend), _failures(solution))


# The quick ones come first.
TABLES = {
    make.__name__.replace("_", "-"): make
    for make in (
        *(periodic_dro, refinements, dro_guess, nrho_orbit),
        *(dro_cr3bp, dro_ephemeris, elfo, nrho),
    )
}


def _problem(name: str) -> "Problem":
    file = resources.files("fddc_jax") / "examples" / f"{name}.toml"
    return fddc.parse_problem(file.read_text("utf-8"))


def _dro_problem(kind: str) -> "Problem":
    problem = _problem(f"dro-{kind}")
    span = _EPHEMERIS_DRO_YEARS * fddc.YEAR if kind == "ephemeris" else problem.span
    return dataclasses.replace(problem, span=span)


def _corrected_dro(
    kind: str, numbers: str, notes: tuple[str, ...], progress: Progress
) -> PaperTable:
    solution = fddc.solve(_dro_problem(kind), progress=progress)
    rows = mode_rows(solution.satellite().modes, printed.DRO_CORRECTED_MODES[kind])
    rows += state_rows(solution.satellite().rotating_state, printed.DRO_CORRECTED_STATE[kind])
    title = f"Tables {numbers}: the corrected quasi-DRO in {_MODEL_NAMES[kind]}"
    return PaperTable(title, rows, notes, _failures(solution))


def _elfo_rows(
    stage: str, satellites: list[tuple[str, dict[str, "MeasuredMode"], np.ndarray]]
) -> list[PaperRow]:
    rows, first = [], satellites[0][1]
    for index, (name, modes, state) in enumerate(satellites):
        theirs = printed.ELFO_MODES[stage][index]
        for mode, sign, (frequency, offset) in ("S", 1, theirs[:2]), ("M", -1, theirs[2:]):
            rows.append(PaperRow(f"{name} frequency {mode}", modes[mode].frequency, frequency))
            if index:
                ours = math.degrees(sign * (modes[mode].phase - first[mode].phase)) % 360
                rows.append(PaperRow(f"{name} offset {mode}", ours, offset, 360))
        rows.append(PaperRow(f"{name} amplitude L", modes["L"].amplitude, None))
        rows += state_rows(state, printed.ELFO_INERTIAL_STATES[stage][index], f"{name} ")
    return rows


def _failures(solution: "Solution") -> tuple[str, ...]:
    failed = (satellite for satellite in solution.satellites if satellite.status != "converged")
    return tuple(f"{s.name} ended with the status {s.status}. {s.message}" for s in failed)
