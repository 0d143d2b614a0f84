"""Meeting eclipse and altitude limits, with the freedom that the targets leave.

The orbits that meet the targets form a family of at most six dimensions. The search goes from
answer to answer in it: first once round the main phase, then by steps on a linear model.
"""

import dataclasses
import functools
import os
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import linprog

from fddc_jax import rules
from fddc_jax.correction import plan, solver
from fddc_jax.correction.control import fetched, typed_like
from fddc_jax.correction.modes import CAP, FREQUENCY, PHASE, Mode
from fddc_jax.correction.orbit import Jacobian, evaluate, linearize
from fddc_jax.correction.patchpoints import Patchpoints
from fddc_jax.correction.result import Report, Result
from fddc_jax.correction.shooting import Shooting
from fddc_jax.correction.single import RANK_TOLERANCE
from fddc_jax.correction.state import Run
from fddc_jax.correction.status import Status
from fddc_jax.io.constraints import Constraints
from fddc_jax.propagation.sampling import Sampling
from fddc_jax.requirements import phasing
from fddc_jax.requirements.limits import Limit
from fddc_jax.requirements.paths import Path
from fddc_jax.run.design import Design, as_found, has_free_phase
from fddc_jax.run.one import as_infeasible, as_result, finish, warn_of_coupling
from fddc_jax.run.progress import Progress
from fddc_jax.runtime.cores import side_by_side

_PHASES = 128  # tried round the orbit; the gap between two eclipse seasons can be a few of these
_SPARE_KM, _SPARE_SHARE = 2.0, 0.15  # of the shortfall: a step aims so far past the limit
_PHASE_SPARE_KM = 100.0  # about the error of a phase that is foreseen and not flown
_MOST_STEPS = 16
_WIDER = (2, 4)  # times the first stride. Near a resonance, only a long step may gain
_WORTH_A_STEP = 0.1  # of the shortfall
_PRICE_OF_A_STRIDE = 0.02  # of the shortfall, so that no move is made for next to nothing
_PROBE = 0.5  # of a stride: a far shorter one would see how the close calls are reshuffled


@dataclasses.dataclass(frozen=True)
class _Answer:
    shooting: Shooting
    run: Run
    design: Design
    clearances: list[np.ndarray]  # by limit and season

    @property
    def worst(self) -> float:
        return min(map(np.min, self.clearances))

    @functools.cached_property
    def jacobian(self) -> Jacobian:
        shooting, run = self.shooting, self.run
        placed = shooting.place(run.iterate.unknowns, 0 * run.iterate.step.change, run.aim)
        flown = evaluate(shooting, placed, run.log.best.settings)
        return fetched(linearize(shooting, run.aim, *flown))


class _Step(NamedTuple):
    change: np.ndarray
    gain: float  # that the linear model expects, in the worst clearance


@dataclasses.dataclass
class Search:
    set_up: Callable[[Any, Mapping[str, Mode]], Shooting]  # from a guess and modes
    modes: Mapping[str, Mode]
    sampling: Sampling
    constraints: Constraints
    tell: Progress
    folder: str | os.PathLike[str] | None

    def correct(self, guess: Any) -> Result:
        shooting, names = self.set_up(guess, self.modes), tuple(self.modes)
        self.limits = Limit.all_of(self.constraints, shooting.model.constants)
        warn_of_coupling(names, shooting.goal)
        run, breach = finish(shooting, self.tell, self.folder), None
        can_be_raised = plan.meets_its_targets(run) and any(not one.body for one in self.limits)
        if run.status == Status.CONVERGED or can_be_raised:
            breach = self._breach(self._design(shooting, run.log.best.states))
        if not breach:
            return as_result(shooting, names, Report.of(shooting, run))
        self.tell(f"the targets are met, with {breach}")
        best = self._improved(self._answer(shooting, run))
        report = Report.of(best.shooting, best.run)._replace(off_slice=np.array(False))
        result = as_result(best.shooting, names, report)
        if not (breach := self._breach(best.design)):
            return result
        text = f"No orbit was found within the constraints. The best has {breach}."
        return as_infeasible(result, f"{text} {self._obstacle(best)}")

    def _improved(self, best: _Answer) -> _Answer:
        if has_free_phase(self.modes):
            best = self._rephased(best)
        stride, wider = best.shooting.stride, iter(_WIDER)
        for _ in range(_MOST_STEPS):
            is_spent = best.run.log.iterations >= best.shooting.options.max_iterations
            if is_spent or not stride or self._is_met(best):
                break
            step = self._step(best, best.run.attempt.active(best.run.iterate.rows), stride)
            if step.gain < _WORTH_A_STEP * -best.worst:
                stride = next(wider, 0) * best.shooting.stride
                continue
            start = plan.depart(best.shooting, best.run, best.jacobian, step.change)
            run = solver.solve(best.shooting, typed_like(best.run, start))
            trial = self._answer(best.shooting, run)
            if trial.worst - best.worst < step.gain / 4:
                stride = min(stride, np.abs(step.change).max()) / 2
            best = trial if trial.worst > best.worst else best
            self.tell(f"iteration {run.log.iterations}: least clearance {best.worst:,.1f} km")
        return best

    def _rephased(self, answer: _Answer) -> _Answer:
        lead, period, foreseen = self._best_phase(answer)
        if foreseen - answer.worst < -_WORTH_A_STEP * answer.worst:
            return answer
        self.tell(f"moving the main phase by {2 * np.pi * lead / period:+.2f} rad")
        modes = as_found(self.modes, answer.run.log.best.modes.values[:, FREQUENCY])
        shooting = self.set_up(answer.design.advanced(lead, period), modes)
        trial = self._answer(shooting, finish(shooting, self.tell, self.folder))
        return trial if trial.worst > answer.worst else answer

    def _best_phase(self, answer: _Answer) -> tuple[float, float, float]:
        """The least lead that clears the shadows, or else the best; the period; the clearance."""
        path: Any = answer.design.rough
        worst = list(map(np.min, answer.clearances))
        limits = [self.limits[row] for row in np.argsort(worst)]
        period, best = phasing.period_of(path), (0.0, answer.worst)
        for lead in phasing.leads_to_try(period, _PHASES)[1:] if limits[0].body else ():
            shifted, least = phasing.advanced(path, lead, period), np.inf
            for limit in limits:
                least = min(least, limit.clearances(shifted, np.zeros(0)).min())
                if least <= best[1]:
                    break
            else:
                best = lead, least
            if best[1] > _PHASE_SPARE_KM:
                break
        return best[0], period, best[1]

    def _step(self, answer: _Answer, held: np.ndarray, stride: float) -> _Step:
        """The shortest that clears the limits, or else the best, with these rows held."""
        shooting, unknowns = answer.shooting, answer.run.iterate.unknowns
        now, directions = np.concatenate(answer.clearances), stride * _directions(answer, held)

        def slope(direction: np.ndarray) -> np.ndarray:
            states = shooting.place(unknowns, _PROBE * direction, answer.run.aim).states
            moved = np.concatenate(self._clearances(self._design(shooting, states).rough))
            return np.nan_to_num((moved - now) / _PROBE, posinf=0, neginf=0)

        ahead = side_by_side(slope, directions)
        is_linear = stride <= shooting.stride
        back = np.negative(ahead) if is_linear else side_by_side(slope, -directions)
        slopes = np.reshape([ahead, back], (-1, len(now))).T
        weights, reached = _least_move(now, slopes, _SPARE_KM + _SPARE_SHARE * abs(answer.worst))
        if not is_linear and weights.any():  # what lies short of a long probe is unknown
            weights *= max(1, _PROBE / weights.max())
        return _Step(weights @ np.vstack([directions, -directions]), reached - answer.worst)

    def _obstacle(self, answer: _Answer) -> str:
        """The target whose release would gain the most."""
        active, stride = answer.run.attempt.active(answer.run.iterate.rows), answer.shooting.stride
        base = self._step(answer, active, stride).gain
        gains = {
            text: self._step(answer, active & ~rows, stride).gain - base
            for text, rows in _targets(self.modes, answer.run, len(active))
        }
        for name, mode in self.modes.items():
            if not has_free_phase({name: mode}):
                text, gain = _named("phase", name), self._best_phase(answer)[2] - answer.worst
                gains[text] = max(gains[text], gain)
        text = max(gains, key=gains.__getitem__, default="")
        if not text or gains[text] < -_WORTH_A_STEP * answer.worst:
            return "No one target stands in the way. Ease the limit, or start from another orbit."
        return f"The target for {text} stands in the way. Drop it, or ease the limit."

    def _answer(self, shooting: Shooting, run: Run) -> _Answer:
        design = self._design(shooting, run.log.best.states)
        path = design.rough if plan.meets_its_targets(run) else None
        return _Answer(shooting, run, design, self._clearances(path))

    def _design(self, shooting: Shooting, states: Any) -> Design:
        points = Patchpoints(shooting.segments.patch_times, np.asarray(states))
        return Design(shooting.model, self.sampling, points)

    def _clearances(self, path: Path | None) -> list[np.ndarray]:
        if path is None:
            return [np.array([-np.inf])]
        return [limit.clearances(path, limit.seasons(path)) for limit in self.limits]

    def _is_met(self, answer: _Answer) -> bool:
        return answer.worst > 0 and not self._breach(answer.design)

    def _breach(self, design: Design) -> str:
        return " and ".join(filter(None, (limit.breach(design.exact) for limit in self.limits)))


def _directions(answer: _Answer, held: np.ndarray) -> np.ndarray:
    """Rows that leave the held ones and the gaps alone, each with a largest entry of one."""
    jacobian, count = answer.jacobian, len(answer.shooting.guess)
    basis = np.asarray(answer.shooting.neighbours(jacobian.transitions))
    rows = jacobian.rows[held] @ basis
    rows /= np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300
    free = basis @ null_space(np.vstack([rows, np.zeros(basis.shape[1])]), RANK_TOLERANCE)
    # A taper parts the changes of the whole orbit from those that only flap its ends.
    taper = np.repeat(np.sin(np.pi * (np.arange(count) + 0.5) / count), len(free) // count)
    directions = (free @ np.linalg.eigh((free.T * taper**2) @ free)[1]).T
    return directions / np.abs(directions).max(axis=1, keepdims=True)


def _least_move(values: np.ndarray, slopes: np.ndarray, wanted: float) -> tuple[np.ndarray, float]:
    """Weights that raise the least of `values + slopes @ weights` towards `wanted`, and that least.

    The second half of the columns go the other way. Two opposite weights add up to at most one.
    """
    count = slopes.shape[1] // 2
    near = values - np.abs(slopes).sum(axis=1) < wanted
    rows = np.column_stack([-slopes, np.ones(len(values))])[near]
    rows = np.vstack([rows, np.hstack([np.eye(count), np.eye(count), np.zeros((count, 1))])])
    costs = np.append(np.full(2 * count, _PRICE_OF_A_STRIDE * (wanted - values.min())), -1)
    bounds = [(0, 1)] * 2 * count + [(None, wanted)]
    found = linprog(costs, rows, np.append(values[near], np.ones(count)), bounds=bounds).x
    return found[:-1], found[-1]


def _targets(modes: Mapping[str, Mode], run: Run, rows: int) -> Iterator[tuple[str, np.ndarray]]:
    """Each target's name and rows. Those of `ModeTargets` come first, three a mode."""
    for index, (name, mode) in enumerate(modes.items()):
        given = [n for n, key in enumerate(rules.TARGETS[:CAP]) if getattr(mode, key) is not None]
        for column in given:
            together = run.aim.paired[index] and column != FREQUENCY
            columns = np.arange(1, PHASE + 1) if together else np.array([column])
            yield _named(rules.TARGETS[column], name), np.isin(np.arange(rows), 3 * index + columns)


def _named(quantity: str, mode: str) -> str:
    return f"the {quantity} of mode {mode}"
