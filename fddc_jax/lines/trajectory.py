"""Labels for the peaks of a trajectory that comes without its dynamics. NumPy alone."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fddc_jax.constants import EARTH_MOON, Constants
from fddc_jax.lines import bins, cycles, kinds
from fddc_jax.lines.combinations import RESOLUTION, Basis, mode_weights
from fddc_jax.lines.inventory import Inventory, take_inventory
from fddc_jax.lines.naming import letter
from fddc_jax.lines.report import FreeMode
from fddc_jax.rules import SIGNALS

_NEAR = 2.5  # Hill radii: an orbit about the Moon stays within this distance
_FEWEST_TURNS = 4
_OWN_LINE = 0.25  # the farthest that a mode's own peak may be; its neighbours are about 1 away
_SLACK = 0.005  # bins
_SHARP = 0.05  # bins: a line less sure than this is a blend, and no mode
_UNFITTED_ERROR = 0.1
_FLAT = 0.3  # the most height, for its width, of an orbit that has a plane
_DEPTH, _MOST_LINES = 1e-3, 40  # of each signal, among which the small modes are sought
_TRIALS = 4  # unlabelled lines that are tried as each mode
_WITNESSES = 2  # other lines that a mode must explain, so that a stray line is not taken for one


def label_peaks(
    positions: np.ndarray,
    step: float,
    frequencies: Sequence[float],
    errors: Sequence[float],
    constants: Constants = EARTH_MOON,
) -> tuple[list[FreeMode], list[dict[str, int] | None]]:
    """The trajectory's modes, and for each frequency its multiples of those and of the forcing.

    `positions`, (samples, 3), are from the Moon, in the rotating frame, nondimensional and `step`
    apart. A trajectory that does not keep circling the Moon has no modes and gets no labels.
    A mode that the span is too short to fix is left out. Without its node mode, an inclined orbit
    gets no labels either: its lines S - M and S + M would pass for others.
    """
    positions, hill_radius = np.asarray(positions, float).T, math.cbrt(constants.mu / 3)
    distances, width = np.linalg.norm(positions, axis=0), math.tau / (step * positions.shape[1])
    stays = distances.size >= 8 * _FEWEST_TURNS and distances.max() < _NEAR * hill_radius
    turns = kinds.turns(positions, hill_radius) if stays else []
    if not turns or min(turns[0].frequency, cycles.revolutions(positions) + 1) < _FEWEST_TURNS:
        return [], [None] * len(frequencies)
    search = _ModeSearch(positions, width, constants.forcing)
    for turn in turns:
        if not search.add_turn(turn):
            return search.modes, [None] * len(frequencies)
    while len(search.modes) < 3 and search.add_oscillation():
        pass
    basis, reach = search.basis(), min(RESOLUTION * width, _OWN_LINE)

    def label(frequency: float, error: float) -> dict[str, int] | None:
        speed, sign = abs(frequency), -1 if frequency < 0 else 1
        own = ({m.name: 1} for m in search.modes if abs(m.frequency - speed) < reach)
        multiples = next(own, None) or basis.label(speed, _SLACK * width, error)
        return multiples and {name: sign * count for name, count in multiples.items()}

    return search.modes, list(map(label, frequencies, errors))


def lacks_node(positions: np.ndarray, modes: Sequence[FreeMode], constants: Constants) -> bool:
    """Whether `label_peaks`, which found these modes, had to leave out the node's."""
    only_orbit = [mode.kind for mode in modes] == ["orbit"]
    return only_orbit and kinds.is_frozen(positions.T, math.cbrt(constants.mu / 3))


class _CandidateMode(NamedTuple):
    mode: FreeMode
    share: float  # its amplitude, of the orbit's size
    error: float  # of its frequency


class _ModeSearch:
    """With no dynamics to ask, a small mode is a line that explains many unlabelled ones."""

    def __init__(self, positions: np.ndarray, width: float, forcing: dict[str, float]):
        self.positions, self.width, self.forcing = positions, width, forcing
        readings = bins.transform(positions)
        found = [_lines_of(row, 1e-6 * np.abs(readings).max()) for row in readings]
        self.signals = np.repeat(range(3), [len(one.frequency) for one in found])
        self.lines = Inventory(*map(np.concatenate, zip(*found, strict=True)))
        self.sizes = np.abs(self.lines.phasor) / positions.std(axis=1).max()
        self.accepted: list[_CandidateMode] = []

    @property
    def modes(self) -> list[FreeMode]:
        return [trial.mode for trial in self.accepted]

    def basis(self, *more: _CandidateMode) -> Basis:
        modes, shares, errors = zip(*self.accepted, *more, strict=True)
        frequencies = {mode.name: mode.frequency for mode in modes}
        return Basis(frequencies, mode_weights(np.array(shares)), self.forcing, errors)

    def add_turn(self, turn: kinds.Found) -> bool:
        """False if the span does not fix it."""
        lines, is_own = self.lines, self.signals == turn.signal
        if turn.kind == "node":
            lines = _lines_of(bins.transform(kinds.normal_x(self.positions)), 0.0)
            is_own = np.ones(len(lines.frequency), bool)
        sizes = is_own * np.abs(lines.phasor) * (np.abs(lines.frequency - turn.frequency) < 0.5)
        place, error = turn.frequency, _UNFITTED_ERROR
        # A line that the span blends with its neighbours may be fitted as two, each of them off.
        if sizes.any() and (lines.error[sizes.argmax()] < _UNFITTED_ERROR or turn.kind == "node"):
            place, error = lines.frequency[sizes.argmax()], lines.error[sizes.argmax()]
        if turn.kind == "node" and not cycles.fixes_node(self.positions, place, self.width):
            return False
        self.accepted.append(self._trial(turn.kind, turn.signal, place, 1.0, error))
        return True

    def add_oscillation(self) -> bool:
        frequency, error = self.lines.frequency, self.lines.error
        left = self._unlabelled(self.basis(), np.argsort(-self.sizes))
        is_fixed = (error < _SHARP) & (frequency >= cycles.FEWEST_CYCLES)
        plausible = [line for line in left if self._kind(line) and is_fixed[line]]
        for line in plausible[:_TRIALS]:
            place = self.signals[line], frequency[line], self.sizes[line], error[line]
            trial = self._trial(self._kind(line), *place)
            others = [one for one in left if abs(frequency[one] - frequency[line]) > 1]
            still = self._unlabelled(self.basis(trial), others)
            if len(others) - len(still) >= max(_WITNESSES, len(others) / 4):
                self.accepted.append(trial)
                return True
        return False

    def _kind(self, line: int) -> str:
        """What mode a line could be, if any."""
        orbit, signal = self.modes[0], SIGNALS[self.signals[line]]
        slow = self.lines.frequency[line] * self.width < orbit.frequency / 2
        if orbit.signal == "z":
            return "swing" if signal == "z" and slow else ""
        has_plane = np.ptp(self.positions[2]) < _FLAT * np.ptp(self.positions[1])
        if signal == "z" and has_plane:
            return "vertical"
        return "centre" if signal == "x" else ""

    def _unlabelled(self, basis: Basis, among: Sequence[int] | np.ndarray) -> list[int]:
        frequency, error = self.width * self.lines.frequency, self.width * self.lines.error
        return [k for k in among if not basis.label(frequency[k], _SLACK * self.width, error[k])]

    def _trial(
        self, kind: str, signal: int, place: float, share: float, error: float
    ) -> _CandidateMode:
        name = letter(kind, SIGNALS[signal], [mode.name for mode in self.modes])
        mode = FreeMode(name, kind, SIGNALS[signal], float(place * self.width))
        return _CandidateMode(mode, share, (error + _SLACK) * self.width)


def _lines_of(readings: np.ndarray, least: float) -> Inventory:
    floor = max(_DEPTH * np.abs(readings).max(), least)
    return take_inventory(readings, np.zeros(0), np.zeros(0), floor, _MOST_LINES)
