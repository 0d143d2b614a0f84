"""The campaign's baseline: SciPy's `least_squares` on heyoka, with analytic Jacobians.

It is told the right kind of shooting. A trial costs one plain flight, and only an accepted one is
flown with its variations. Each mode is followed from one accepted step to the next, and a chain's
gaps are closed before its targets count. It stops as soon as the tolerances are met.
"""

import dataclasses
import time

import numpy as np
from scipy import sparse
from scipy.optimize import least_squares

from benchmarks.campaign_truths import Truth
from benchmarks.heyoka_flight import HeyokaFlight
from benchmarks.judge import QUANTITIES, Mode, largest_gap, miss, spectra, targets_of
from benchmarks.newton import TOLERANCES, Outcome, followed
from benchmarks.reference_shooting import gap_jacobian

_UNTIL_MET = {"ftol": None, "gtol": None, "xtol": 1e-15, "max_nfev": 1000}
SINGLE = {"method": "dogbox", "x_scale": 1.0}
MULTIPLE = {
    "method": "dogbox",
    "x_scale": 1.0,
    "tr_options": {"atol": 1e-10, "btol": 1e-10, "conlim": 0, "maxiter": 20_000},
}
WEIGHTS = [1.0, 1.0, 0.01]
RADIUS = [0.01]


class _Ended(Exception):
    """Its argument is the status."""


class _Fit:
    """The residuals of one stage, as a function of the move from its first states."""

    def __init__(self, flight: HeyokaFlight, states: np.ndarray, modes: dict, deadline: float):
        self._flight, self._first, self._deadline = flight, states, deadline
        self._modes, self._size = dict(modes), None
        self.states, self.iterations = states, 0

    def residuals(self, move: np.ndarray) -> np.ndarray:
        if time.process_time() > self._deadline:
            raise _Ended("out-of-time")
        self.states = self._first + RADIUS[0] * move.reshape(-1, 6)
        if (flown := self._flight.fly(self.states)) is None:
            if self._size is None:
                raise _Ended("impact-or-escape")
            return np.full(self._size, np.nan)  # SciPy then shortens the step
        by_signal = spectra(self._flight.reference, flown.states, self._modes)
        rows, is_met = [], largest_gap(flown) < TOLERANCES["gap"]
        self._picks = {}
        for name, mode in self._modes.items():
            spectrum = by_signal[mode.signal]
            self._picks[name] = spectrum, (index := followed(spectrum, mode))
            for key, target in targets_of(mode).items():
                error = miss(spectrum.peaks[index], key, target)
                is_met &= abs(error) < TOLERANCES[key]
                rows.append(error * _weight(mode, key))
        if is_met:
            raise _Ended("converged")
        self._size = flown.gaps.size + len(rows)
        return np.append(flown.gaps, rows)

    def jacobian(self, move: np.ndarray):
        """SciPy asks for it only at the step that it has just accepted."""
        self.iterations += 1
        if (flown := self._flight.fly(self.states, transitions=True)) is None:
            raise _Ended("impact-or-escape")
        reference, rows = self._flight.reference, []
        for name, (spectrum, index) in self._picks.items():
            mode = self._modes[name]
            self._modes[name] = mode._replace(near=mode.near and spectrum.peaks[index][0])
            direction = reference.direction(mode.signal)
            tangents = np.einsum("nij,nj->ni", flown.transitions[:, :, :3], direction)
            gradients = dict(zip(QUANTITIES, spectrum.gradient(index), strict=True))
            for key in targets_of(mode):
                by_state = np.add.reduceat(gradients[key][:, None] * tangents, self._flight.starts)
                rows.append(by_state.ravel() * _weight(mode, key))
        border = np.reshape(rows, (len(rows), move.size))
        if len(self.states) == 1:
            return RADIUS[0] * border
        return RADIUS[0] * sparse.vstack([gap_jacobian(flown.end_transitions), border], "csr")


def _weight(mode: Mode, quantity: str) -> float:
    return WEIGHTS[QUANTITIES.index(quantity)]


def solve(truth: Truth, modes: dict[str, Mode], seconds: float) -> Outcome:
    """From the truth's guess, within so many CPU seconds."""
    deadline, states, iterations = time.process_time() + seconds, truth.guess, 0
    flight = HeyokaFlight(dataclasses.replace(truth.reference), truth.times)
    is_chain, targeted = len(states) > 1, {k: mode for k, mode in modes.items() if targets_of(mode)}
    for stage in [{}, targeted] if is_chain else [targeted]:
        fit, status = _Fit(flight, states, stage, deadline), "stalled"
        settings = _UNTIL_MET | (MULTIPLE if is_chain else SINGLE)
        try:
            least_squares(fit.residuals, np.zeros(states.size), fit.jacobian, **settings)
        except _Ended as end:
            status = str(end)
        states, iterations = fit.states, iterations + fit.iterations
        if status != "converged":
            break
    return Outcome(status, iterations, states)
