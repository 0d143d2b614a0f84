"""diffrax from sample to sample, in as many equal steps as the error estimate asks for."""

from typing import Any, ClassVar, NamedTuple, TypeAlias

import diffrax
import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from fddc_jax.dynamics.model import Model
from fddc_jax.propagation.accuracy import (
    MAX_STEPS_PER_SAMPLE,
    SLACK,
    Accuracy,
    fewest_steps,
    plan,
    rounded_up,
)
from fddc_jax.propagation.arrays import PerLane, State, Time
from fddc_jax.propagation.crossing import SampleStep, cross_sample, sample_times
from fddc_jax.propagation.terms import SUCCESSFUL, ModelTerm
from fddc_jax.runtime.steering import rarely

_Counted: TypeAlias = tuple[State, PerLane]  # a sample, and the number of steps that reach it
_Grid: TypeAlias = tuple[PerLane, PerLane, PerLane, Accuracy]  # origin, interval, last sample


class Flight(NamedTuple):
    states: jax.Array  # at every sample, and at the end
    steps: jax.Array  # from each sample to the next; one then none, where a step spans two
    nearest: jax.Array  # to the Moon's centre, over all steps
    farthest: jax.Array


class _Memory(NamedTuple):
    state: jax.Array  # where the last step ended
    rounding: State | None
    ahead: jax.Array  # that is one sample further on
    steps: jax.Array  # planned for the next sample, before refinement; a half spans two samples
    need: jax.Array  # the fractional count that would just have met the tolerance
    nearest_squared: jax.Array
    farthest_squared: jax.Array


class _Pass(NamedTuple):
    """Over one sample. It is made again if its steps were too few."""

    again: jax.Array
    rehearsed: jax.Array
    planned: jax.Array
    steps: jax.Array
    need: jax.Array
    crossing: SampleStep[State]


class _SampleStepper(diffrax.AbstractSolver):
    """One diffrax step per sample, so diffrax's time is the sample's number.

    Its `y` is only there to be saved: the state, and the number of steps that reach it.
    """

    term_structure: ClassVar = diffrax.AbstractTerm
    interpolation_cls: ClassVar = diffrax.LocalLinearInterpolation

    def init(
        self, terms: diffrax.AbstractTerm, t0: Time, t1: Time, y0: _Counted, args: _Grid
    ) -> _Memory:
        state, one = y0
        zero, never = 0 * one, jnp.inf * one
        return _Memory(state, 0 * state, one < 0, one / 2, never, never, zero)

    def func(self, terms: diffrax.AbstractTerm, t0: Time, y0: _Counted, args: _Grid) -> _Counted:
        return terms.vf(t0, y0, args)

    def step(
        self,
        terms: Any,
        t0: Time,
        t1: Time,
        y0: _Counted,
        args: _Grid,
        solver_state: _Memory,
        made_jump: ArrayLike,
    ) -> tuple[_Counted, None, dict[str, _Counted], _Memory, diffrax.RESULTS]:
        origin, interval, last, accuracy = args
        term, memory = terms.term.inner, solver_state
        t0, t1 = jnp.asarray(t0), jnp.asarray(t1)
        # On a much refined grid the estimate is mostly rounding, so a plain pass makes the plan.
        rehearses = accuracy.refinement > 2
        # Pairs begin at even samples, so that all lanes rest at the same time.
        pairs = (t0.astype(int) % 2 == 0) & (t0 + 1 != last) & ~rehearses
        # Refined, half a step is a whole one, which any sample can take.
        halves = pairs | ((accuracy.refinement > 1) & ~rehearses)
        fewest = jnp.where(halves, accuracy.minimum, jnp.ceil(accuracy.minimum))

        def next_pass(before: _Pass) -> _Pass:
            planned = jnp.maximum(before.planned, fewest)
            rehearsal = rehearses & ~before.rehearsed
            steps = rounded_up(planned * jnp.where(rehearsal, 1.0, accuracy.refinement))
            start, stop = sample_times(origin, interval, last, t0, t1 + (steps < 1))
            count = jnp.where(memory.ahead, 0.0, jnp.ceil(steps))
            crossing = cross_sample(
                term, start, stop, count, memory.state, memory.rounding, jnp.any(steps < 1)
            )
            need = steps * jnp.sqrt(jnp.sqrt(jnp.sqrt(crossing.error / accuracy.tolerance)))
            need = jnp.where(before.rehearsed, before.need, need)
            # A step far too long says little about the right one, hence the limit on growth.
            short = (need > SLACK * planned) & (planned < MAX_STEPS_PER_SAMPLE)
            more = jnp.minimum(jnp.ceil(jnp.minimum(need, 8 * planned)), MAX_STEPS_PER_SAMPLE)
            planned, again = jnp.where(short, more, planned), jnp.any(short | rehearsal)
            return _Pass(again, rehearses & ~short, planned, steps, need, crossing)

        half = jnp.full(memory.steps.shape, 0.5)
        blank = SampleStep(memory.state, memory.state, memory.rounding, half, jnp.inf * half)
        first = _Pass(~jnp.all(memory.ahead), half < 0, memory.steps, half, memory.need, blank)
        *_, planned, steps, need, crossing = jax.lax.while_loop(lambda p: p.again, next_pass, first)
        alive = (need <= SLACK * planned) & (crossing.nearest_squared > accuracy.core**2)
        following = jnp.where(alive, plan(planned, need, memory.need), 1.0)
        following = jnp.where(memory.ahead, memory.steps, jnp.maximum(following, accuracy.minimum))
        ended, following = rarely(
            jnp.any((following != planned) | (~alive & ~jnp.isnan(crossing.y[0]))),
            (jnp.where(alive | memory.ahead, crossing.y, jnp.nan), following),
            (crossing.y, planned),
        )
        ahead = (steps < 1) & ~memory.ahead
        count = jnp.where(memory.ahead, 0.0, jnp.ceil(steps))
        y1 = jnp.where(ahead & alive, crossing.halfway, ended), count
        reached = jnp.where(alive & ~memory.ahead, crossing.nearest_squared, 0.0)
        memory = _Memory(
            ended,
            crossing.rounding,
            ahead,
            following,
            jnp.where(memory.ahead, memory.need, need),
            jnp.fmin(memory.nearest_squared, crossing.nearest_squared),
            jnp.fmax(memory.farthest_squared, reached),
        )
        return y1, None, {"y0": y0, "y1": y1}, memory, SUCCESSFUL


class _CountingTerm(diffrax.AbstractTerm):
    """Gives the step count that rides beside the state a rate of zero."""

    inner: ModelTerm

    def vf(self, t: Time, y: _Counted, args: _Grid) -> _Counted:
        origin, interval, *_ = args
        return self.inner.vf(origin + t * interval, y[0], None), jnp.zeros_like(y[1])

    def contr(self, t0: Time, t1: Time, **kwargs: object) -> Time:
        return t1 - t0

    def prod(self, vf: _Counted, control: PerLane) -> _Counted:
        return self.inner.prod(vf, control)


def integrate(
    model: Model,
    state: jax.Array,
    origin: jax.Array,
    interval: jax.Array,
    length: int,
    accuracy: Accuracy,
    last: jax.Array | None = None,
) -> Flight:
    """Fly `length` intervals from the time `origin`, standing still after the `last` of them.

    Lanes, if any, are the last axis. Samples past every lane's last cost nothing.
    """
    last = jnp.asarray(length if last is None else last, float)
    flown = jnp.max(last)
    accuracy = accuracy._replace(
        minimum=fewest_steps(model, origin, state, interval, accuracy.minimum)
    )
    solution = diffrax.diffeqsolve(
        _CountingTerm(ModelTerm(model)),
        _SampleStepper(),
        t0=0.0,
        t1=flown,
        dt0=None,  # diffrax would check a number against t1, by a host callback
        y0=(state, jnp.ones(state.shape[1:])),
        args=(origin, interval, last, accuracy),
        saveat=diffrax.SaveAt(t0=True, steps=True, solver_state=True),
        stepsize_controller=_EverySample(),
        adjoint=diffrax.ForwardMode(),
        max_steps=length,
        throw=False,
    )
    states, steps = solution.ys  # type: ignore[misc]
    memory: Any = solution.solver_state
    number = jnp.arange(length + 1).reshape(-1, *[1] * (steps.ndim - 1))
    return Flight(
        jnp.where(number[:, None] > flown, memory.state, states),
        # One idle step follows the last sample, or its step would seem to span two.
        jnp.where(number > flown, number == flown + 1, steps)[1:],
        jnp.sqrt(memory.nearest_squared),
        jnp.sqrt(memory.farthest_squared),
    )


class _EverySample(diffrax.AbstractStepSizeController):
    """Steps of exactly one, which `ConstantStepSize` would round."""

    def wrap(self, direction: ArrayLike) -> "_EverySample":
        return self

    def init(
        self, terms: diffrax.AbstractTerm, t0: Time, *unused: object, **more: object
    ) -> tuple[Time, None]:
        return t0 + 1, None

    def adapt_step_size(
        self, t0: Time, t1: Time, *unused: object, **more: object
    ) -> tuple[bool, Time, Time, bool, None, diffrax.RESULTS]:
        return True, t1, t1 + 1, False, None, SUCCESSFUL
