"""Plain minimum-norm Newton, as in arXiv:2504.12470: full Cartesian steps, modes picked afresh."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from benchmarks.judge import QUANTITIES, largest_gap, miss, spectra, targets_of

MAX_ITERATIONS = 30
TOLERANCES = {"frequency": 1e-10, "amplitude": 1e-10, "phase": 1e-8, "gap": 1e-10}


class Outcome(NamedTuple):
    status: str
    iterations: int
    states: np.ndarray


class Row(NamedTuple):
    """One target: how far it is missed, and the gradient of that to the samples of a signal."""

    miss: float
    met: bool
    signal: str
    gradient: np.ndarray


def target_rows(by_signal: dict, modes: dict) -> list[Row]:
    rows = []
    for mode in filter(targets_of, modes.values()):
        spectrum = by_signal[mode.signal]
        if (index := spectrum.pick(mode)) is None:
            index = int(np.argmin([abs(peak[0] - mode.near) for peak in spectrum.peaks]))
        gradients = dict(zip(QUANTITIES, spectrum.gradient(index), strict=True))
        for key, target in targets_of(mode).items():
            error = miss(spectrum.peaks[index], key, target)
            rows.append(Row(error, abs(error) < TOLERANCES[key], mode.signal, gradients[key]))
    return rows


def newton(reference, times, states, modes: dict) -> Outcome:
    """On the patchpoints `states`, of which single shooting has one.

    Until the gaps first close, the targets wait: a broken trajectory has no spectrum to speak of.
    """
    joined = False
    states, starts = np.array(states, float).reshape(-1, 6), reference.edges(times)[:-1]
    for iteration in range(MAX_ITERATIONS + 1):
        flight = reference.fly(times, states, transitions=True)
        if not np.isfinite(flight.distances).all():
            return Outcome("impact-or-escape", iteration, states)
        continuous = largest_gap(flight) < TOLERANCES["gap"]
        joined |= continuous
        rows = target_rows(spectra(reference, flight.states, modes), modes) if joined else []
        if continuous and all(row.met for row in rows):
            return Outcome("converged", iteration, states)
        jacobian = np.array([_to_patchpoints(reference, flight, starts, row) for row in rows])
        jacobian = jacobian.reshape(len(rows), states.size)
        residual = np.append(flight.gaps, [row.miss for row in rows])
        states = states - _least_norm(flight.end_transitions[:-1], jacobian, residual)
    return Outcome("max-iterations", MAX_ITERATIONS, states)


def _to_patchpoints(reference, flight, starts: np.ndarray, row: Row) -> np.ndarray:
    weights = reference.direction(row.signal) * row.gradient[:, None]
    by_sample = np.einsum("nij,nj->ni", flight.transitions[:, :, :3], weights)
    return np.add.reduceat(by_sample, starts).ravel()


def _least_norm(transitions: np.ndarray, border: np.ndarray, residual: np.ndarray) -> np.ndarray:
    if not len(transitions):
        return np.linalg.lstsq(border, residual, rcond=None)[0]
    size = 6 * len(transitions)
    blocks = sparse.block_diag([*transitions.transpose(0, 2, 1), np.zeros((0, 6))])
    jacobian = sparse.vstack([blocks - sparse.eye(size, size + 6, 6), border])
    # The augmented system, since J J^T would square an already poor condition number.
    system = sparse.bmat([[sparse.eye(size + 6), jacobian.T], [jacobian, None]], "csc")
    return spsolve(system, np.append(np.zeros(size + 6), residual))[: size + 6].reshape(-1, 6)
