"""Sequential convex programming, under a Levenberg-Marquardt trust region.

A step opens gaps of the second order, which cost far more as slack than the next step pays to
close them. Judged by its own merit, nearly every useful step would fail (the Maratos effect). So a
trial is judged by the value of the cone program there, which is also the next step.
"""

import dataclasses
import enum
import logging
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fddc_jax.design.convex import ConvexStep, LinearModel, Weights, convex_step
from fddc_jax.design.margins import SPARE, Term
from fddc_jax.design.variables import DesignPoint, Variables

_LOG = logging.getLogger(__name__)
_FIRST_WEIGHTS = Weights(3.0, gaps=10.0, targets=1e4, limits=100.0, burns=1, figures=1, unit=1e-4)
_SECONDARY = 1e-3  # the weight of the burns beside another objective
_GAPS_BESIDE_BURNS, _DEAREST_GAPS = 1e3, 1e4  # cheap slack would stand in for the burns
_STRIDES = 0.05, 0.3  # the most that a first step moves a single state, and any step a patchpoint
_WIDENING, _NARROWING = 3.0, 4.0  # of the trust region, by the damping
_USUAL_GROWTH, _MOST_GROWTH = 1.2, 4.0  # of the square of a step, at one damping
_OPTIMISING = 0.8  # of the most trials: the rest are kept for closing the gaps
_LEAST_DAMPING = 1e-5  # less only lets the steps wander where the cost is flat
_SHORTENING = 0.6  # of a step that failed, at least
_PATIENCE, _PROGRESS = 8, 0.01  # so many trials must gain this share of what is left to gain
_FIGURE_PROGRESS = 1e-5  # of an objective that has no natural zero
_NEGLIGIBLE = 3e-8  # a gap or a burn: 0.01 mm/s on a halo about the Moon
_SETTLING = 2  # ever shorter steps, after which little is left to close


class DesignStage(enum.IntEnum):
    OPTIMISE = 0
    SETTLE = 1
    CLOSE = SETTLE + _SETTLING  # meet the equalities and limits, by the least change
    DONE = CLOSE + 1


class State(NamedTuple):
    """All that the loop remembers. It is arrays alone, so it can be saved."""

    points: list[DesignPoint]
    may_burn: list[np.ndarray]
    weights: Weights
    stage: int
    expected: np.ndarray  # rows of the merit after each step and its damping, in this stage
    history: np.ndarray  # rows of residual and largest gap, at the start and after each trial
    savings: np.ndarray  # of the objective, as each term's limit eases
    is_cut_short: bool = False  # the objective was still improving


class Answer(NamedTuple):
    state: State
    model: LinearModel
    step: ConvexStep | None  # the last, with its multipliers

    @property
    def is_spent(self) -> bool:
        return self.state.stage != DesignStage.DONE


@dataclasses.dataclass
class Optimiser:
    variables: Sequence[Variables]
    terms: Sequence[Term]

    def begin(self, points: list[DesignPoint], optimises: bool) -> State:
        has_figures = any(term.bound.limit is None for term in self.terms)
        weights = _FIRST_WEIGHTS._replace(burns=_SECONDARY if has_figures else 1.0)
        if has_burns := any(own.may_burn.any() for own in self.variables):
            weights = weights._replace(gaps=_GAPS_BESIDE_BURNS)
        optimises &= has_figures or has_burns
        if not optimises:
            weights = weights._replace(burns=0.0, figures=0.0)
        stage, savings = (
            DesignStage.OPTIMISE if optimises else DesignStage.CLOSE,
            np.zeros(len(self.terms)),
        )
        may_burn = [own.may_burn for own in self.variables]
        return State(points, may_burn, weights, stage, np.zeros((0, 2)), np.zeros((0, 2)), savings)

    def run(self, state: State, most_trials: int, watch: Callable[[State], None]) -> Answer | None:
        """`watch` is shown each trial's outcome. None if the start cannot be flown."""
        if (model := self._linearised(state.points)) is None:
            return None
        stride = _STRIDES[1]
        if not len(state.history):
            stride = _STRIDES[self.variables[0].is_chain]
            state = state._replace(history=np.array([self._residuals(model)]))
        state, step = self._shortened(state, model, stride)
        while step and len(state.history) <= most_trials and state.stage != DesignStage.DONE:
            if (
                state.stage == DesignStage.OPTIMISE
                and len(state.history) > _OPTIMISING * most_trials
            ):
                state = state._replace(is_cut_short=True)
            if self._has_ended(state, model, step):
                state, model = self._next_stage(state, model, step)
                if state.stage != DesignStage.DONE:
                    state, step = self._shortened(state, model, _STRIDES[1])
                continue
            state, model, step = self._tried(state, model, step)
            watch(state)
        return Answer(state if step else state._replace(stage=DesignStage.DONE), model, step)

    def leap(self, answer: Answer, length: float) -> list[DesignPoint] | None:
        """A step of this scaled length, up the trend of the limits that are broken.

        A resonance leaves a local optimum on either side of it. The early events hardly feel
        that, but a small mode's rows do, so they are left for the corrector to meet again.
        """
        pairs = zip(self.variables, answer.model.satellites, strict=True)
        here = [own.without_small_modes(linearised) for own, linearised in pairs]
        model = LinearModel(here, [term.trend(here) for term in self.terms])
        step = convex_step(self.variables, self.terms, model, _FIRST_WEIGHTS._replace(figures=0.0))
        if not (step and step.largest):
            return None
        changes = [change * length / step.largest for change in step.changes]
        return self._moved(model, step._replace(changes=changes))

    def _moved(self, model: LinearModel, step: ConvexStep) -> list[DesignPoint]:
        moves = zip(self.variables, model.satellites, step.changes, step.burns, strict=True)
        return [own.moved(here, change, burns) for own, here, change, burns in moves]

    def _tried(
        self, state: State, model: LinearModel, step: ConvexStep
    ) -> tuple[State, LinearModel, ConvexStep | None]:
        trial = self._linearised(points := self._moved(model, step))
        ahead = trial and self._step(state, trial)
        gain = self._gain(state, model, step, trial, ahead) if trial and ahead else -np.inf
        _LOG.debug("%s: step %.1e, gain %.2f, %s", state.weights, step.largest, gain, step.parts)
        if trial and ahead and gain > 0:
            state, model, step = state._replace(points=points), trial, ahead
        state = state._replace(
            expected=np.vstack([state.expected, [sum(step.parts), state.weights.damping]]),
            history=np.vstack([state.history, self._residuals(model)]),
        )
        weights = self._adapted(state, model, step, gain)
        if gain > 0 and weights == state.weights and step.largest <= _STRIDES[1]:
            return state, model, step
        most = _STRIDES[1] if gain > 0 else _SHORTENING * step.largest
        state, following = self._shortened(state._replace(weights=weights), model, most)
        return state, model, following

    def _gain(
        self,
        state: State,
        model: LinearModel,
        step: ConvexStep,
        trial: LinearModel,
        ahead: ConvexStep,
    ) -> float:
        """Actual over predicted. Where the linear model is exact, it is from one to two."""
        before, after = (sum(at.merit(self.terms, state.weights)) for at in (model, trial))
        plain = (before - after) / max(before - sum(step.parts), 1e-300)
        # Damped too little, the value also falls as the slopes steepen, but the steps then grow.
        # They may grow for a good reason too, which the curvature of the gaps' cost then shows.
        rows = zip(trial.satellites, step.gaps, step.costates, strict=True)
        bend = sum(np.sum(costates * (now.gaps - expected)) for now, expected, costates in rows)
        is_straight = self.variables[0].is_chain and bend < step.damped / 2
        if ahead.damped > (_MOST_GROWTH if is_straight else _USUAL_GROWTH) * step.damped:
            return plain
        return max(plain, (step.value - ahead.value) / max(step.damped, 1e-300))

    def _adapted(self, state: State, model: LinearModel, step: ConvexStep, gain: float) -> Weights:
        weights, residual = state.weights, self._residuals(model)[0]
        if gain <= 0:
            return weights._replace(damping=weights.damping * _NARROWING)
        if state.stage == DesignStage.CLOSE and step.parts.slack < 0.01 * residual * weights.gaps:
            # This is Newton's method, whose steps keep their size in a unit that shrinks with them.
            unit = float(np.clip(10 * residual, 1e-7, _FIRST_WEIGHTS.unit))
            return weights._replace(unit=unit, damping=weights.damping * weights.unit / unit)
        has_room = _WIDENING * step.largest < _STRIDES[1]
        if gain > 0.9 and has_room and state.stage in (DesignStage.OPTIMISE, DesignStage.CLOSE):
            return weights._replace(damping=max(weights.damping / _WIDENING, _LEAST_DAMPING))
        return weights

    def _has_ended(self, state: State, model: LinearModel, step: ConvexStep) -> bool:
        if DesignStage.OPTIMISE < state.stage < DesignStage.CLOSE:
            return len(state.expected) > 0
        if state.stage == DesignStage.OPTIMISE and state.is_cut_short:
            return True
        parts, expected = step.parts, state.expected
        is_met = max(self._errors(model)) <= 1
        if state.stage == DesignStage.CLOSE and is_met:
            return True
        if state.stage == DesignStage.CLOSE and parts.slack < 0.01 * self._residuals(model)[0]:
            return len(expected) > 2 * _PATIENCE and not _falls(state.history[:, 0])
        is_free = parts.slack + parts.burns < _NEGLIGIBLE and not parts.figures
        worth = _PROGRESS * (parts.slack + parts.burns) + _FIGURE_PROGRESS * bool(parts.figures)
        worth += _NEGLIGIBLE / 3 * sum(np.sum(allowed) for allowed in state.may_burn)
        is_flat = _is_flat(expected, worth) or (bool(parts.figures) and _wanders(expected[:, 0]))
        return is_free or is_flat or step.largest < _NEGLIGIBLE**1.5

    def _next_stage(
        self, state: State, model: LinearModel, step: ConvexStep
    ) -> tuple[State, LinearModel]:
        state, weights = state._replace(expected=np.zeros((0, 2))), state.weights
        is_settling = DesignStage.OPTIMISE < state.stage < DesignStage.CLOSE
        has_gaps = step.parts.gaps / weights.gaps > SPARE and weights.gaps < _DEAREST_GAPS
        if has_gaps and not is_settling:
            return state._replace(weights=weights._replace(gaps=10 * weights.gaps)), model
        if state.stage == DesignStage.OPTIMISE:
            state = state._replace(savings=step.savings)
        stage = state.stage + 1
        if stage < DesignStage.CLOSE:
            weights = weights._replace(damping=10 * weights.damping)
        elif stage == DesignStage.CLOSE:
            damping = max(weights.damping, 1.0)
            weights = weights._replace(burns=0.0, figures=0.0, damping=damping)
            state = self._without_needless_burns(state, step)
            model = self._linearised(state.points) or model
        return state._replace(stage=stage, weights=weights), model

    def _without_needless_burns(self, state: State, step: ConvexStep) -> State:
        """An interior-point method leaves them at rounding, not at zero."""
        kept = [np.linalg.norm(burns, axis=1) > _NEGLIGIBLE for burns in step.burns]
        pairs = zip(state.points, kept, strict=True)
        points = [point._replace(burns=point.burns * keep[:, None]) for point, keep in pairs]
        return state._replace(points=points, may_burn=kept)

    def _shortened(
        self, state: State, model: LinearModel, most: float
    ) -> tuple[State, ConvexStep | None]:
        step, weights, factor = self._step(state, model), state.weights, 1.0
        while (step is None or step.largest > most) and weights.damping < 1e15:
            # The damping may have far to go before it bites, so each try doubles its factor.
            factor = max(2 * factor, min(step.largest / most, 100) if step else _NARROWING)
            weights = weights._replace(damping=weights.damping * factor)
            step = self._step(state := state._replace(weights=weights), model)
        return state, step

    def _step(self, state: State, model: LinearModel) -> ConvexStep | None:
        pairs = zip(self.variables, state.may_burn, strict=True)
        variables = [own.burning_at(allowed) for own, allowed in pairs]
        return convex_step(variables, self.terms, model, state.weights)

    def _linearised(self, points: Sequence[DesignPoint]) -> LinearModel | None:
        satellites = []
        for own, point in zip(self.variables, points, strict=True):
            if (linearised := own.linearised(point)) is None:
                return None
            satellites.append(linearised)
        return LinearModel(satellites, [term.margins(satellites) for term in self.terms])

    def _errors(self, model: LinearModel) -> tuple[float, float, float]:
        """The largest gap, miss of a target and breach of a limit, each over what may be left."""
        gap = max(np.abs(one.gaps).max(initial=0) for one in model.satellites)
        miss = max(one.modes.misses.max(initial=0) for one in model.satellites)
        pairs = zip(self.terms, model.margins, strict=True)
        breach = max([0.0, *(-m.worst for t, m in pairs if t.bound.limit is not None)])
        return gap / _NEGLIGIBLE, miss / _NEGLIGIBLE, breach / (SPARE / 2)

    def _residuals(self, model: LinearModel) -> tuple[float, float]:
        """The largest of those three, and the largest gap as the corrector measures it."""
        residual = np.max(np.multiply(self._errors(model), [_NEGLIGIBLE, _NEGLIGIBLE, SPARE / 2]))
        pairs = zip(self.variables, model.satellites, strict=True)
        gaps = (np.linalg.norm(one.gaps * own.units, axis=1).max(initial=0) for own, one in pairs)
        return float(residual), float(max(gaps))


def _is_flat(expected: np.ndarray, worth: float) -> bool:
    """Over many trials, or over a few in which the trust region grew much."""
    for back in range(2, min(len(expected), _PATIENCE + 1)):
        (merit, damping), (now, damping_now) = expected[-1 - back], expected[-1]
        is_wide = damping > _WIDENING**2.5 * damping_now or damping_now <= _LEAST_DAMPING
        has_tried = back == _PATIENCE or is_wide
        if has_tried and abs(merit - now) < worth:
            return True
    return False


def _wanders(merits: np.ndarray) -> bool:
    """A figure of many events is too rough ever to lie flat, but its best stops improving."""
    return bool(len(merits) and np.argmin(merits) < len(merits) - _PATIENCE)


def _falls(residuals: np.ndarray) -> bool:
    return bool(residuals[-1] < 0.9 * residuals[-1 - 2 * _PATIENCE])
