"""diffrax from sample to sample, in as many equal steps as the error estimate asks for."""

import functools
from typing import Any, ClassVar, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from fddc_jax import frames
from fddc_jax.constants import YEAR
from fddc_jax.dynamics.model import Model
from fddc_jax.dynamics.point_masses import PointMasses, has_only_point_masses
from fddc_jax.propagation.dop853 import Dop853
from fddc_jax.propagation.lanes import across_lanes
from fddc_jax.propagation.nystrom import Nystrom
from fddc_jax.propagation.steering import rarely
from fddc_jax.propagation.terms import ModelTerm, squared_norm, state_of

MAX_STEPS_PER_SAMPLE = 2**17
_WIDEST_TURN = 0.8  # radians about the Moon, at perilune, of a step that spans two samples


class Accuracy(NamedTuple):
    """How finely to integrate. All fields are traced, so changing them compiles nothing."""

    tolerance: Any = 1e-13  # on the solver's estimate of a step's relative error
    refinement: Any = 1.0  # multiplies the step counts that the tolerance gives
    core: Any = 0.0  # a flight that comes this near the Moon's centre is given up, as NaN
    minimum: Any = 1.0  # steps a sample


def tolerance_for(model: Model, state: jax.Array, span: ArrayLike) -> jax.Array:
    """The tolerance that keeps this orbit's frequencies within 1e-9.

    Truncation drains energy steadily, and the frequency error that follows grows with the span
    and with the mean motion. The law is measured, from distant orbits to low eccentric ones.
    """
    inertial = about_moon(model, 0.0, state)
    inverse_axis = 2 / jnp.linalg.norm(inertial[:3]) - squared_norm(inertial[3:]) / model.mu
    mean_motion = jnp.sqrt(model.mu * jnp.fmax(inverse_axis, 0.0) ** 3)
    tolerance = 5e-12 / mean_motion**1.5 * jnp.minimum(2.0, 20 * YEAR / span)
    return jax.lax.stop_gradient(jnp.clip(tolerance, 1e-15, 3e-13))


def about_moon(model: Model, time: ArrayLike, state: jax.Array) -> jax.Array:
    """The state relative to the Moon, in inertial axes."""
    return frames.rotating_to_inertial(model._axes(time), model.mu, model.to_rotating(time, state))


class Flight(NamedTuple):
    states: jax.Array  # at every sample, and at the end
    steps: jax.Array  # that cross from each sample to the next; one, if a step spans two
    nearest: jax.Array  # to the Moon's centre, over all steps
    farthest: jax.Array
    taken: jax.Array  # steps in all


class _Crossing(NamedTuple):
    """What one pass from a sample to the next leaves behind."""

    y: Any
    halfway: Any  # through the last step
    rounding: Any
    error: jax.Array
    nearest_squared: jax.Array


def sample_times(origin: Any, interval: Any, last: Any, *numbers: Any) -> list[jax.Array]:
    """The clock stands still from the sample `last` on."""
    return [origin + jnp.minimum(number, last) * interval for number in numbers]


def cross_sample(
    term: ModelTerm,
    start: jax.Array,
    stop: jax.Array,
    steps: jax.Array,
    y: Any,
    rounding: Any = None,
    halfway: bool = False,
) -> _Crossing:
    """Take `steps` equal steps. A lane that needs fewer than another idles in steps of zero."""
    solver = Nystrom(halfway) if has_only_point_masses(term.model) else Dop853()
    size = (stop - start) / steps

    def node(index: jax.Array) -> jax.Array:
        return jnp.where(index < steps, start + index * size, stop)

    def step(index: jax.Array, so_far: _Crossing) -> _Crossing:
        t0, t1 = node(index), node(index + 1)
        y, error, dense, rounding, _ = solver.step(
            term, t0, t1, so_far.y, None, so_far.rounding, False
        )
        distance = _least_squared_distance(term.model, t0, t1, state_of(so_far.y), state_of(y))
        worst = jnp.maximum(so_far.error, jnp.where(index < steps, error, 0.0))
        middle = so_far.halfway
        if "halfway" in dense:
            middle = jnp.where(index < steps, dense["halfway"], middle)
        return _Crossing(y, middle, rounding, worst, jnp.fmin(so_far.nearest_squared, distance))

    zero = jnp.zeros(steps.shape)
    first = _Crossing(y, y if halfway else None, rounding, zero, zero + jnp.inf)
    return jax.lax.fori_loop(0, jnp.max(steps).astype(int), step, first)


def _least_squared_distance(model: Model, t0: Any, t1: Any, before: Any, after: Any) -> jax.Array:
    """From the Moon's centre, during a step. `Nystrom`'s can pass right over a perilune."""
    moon_offset = across_lanes(model._moon_offset, after.ndim > 1)
    offset = moon_offset(t1, after)
    if not has_only_point_masses(model):
        return squared_norm(offset)
    falling, rising = sum(moon_offset(t0, before) * before[3:]), sum(offset * after[3:])
    dip = rising * rising * (t1 - t0) / (rising - falling)
    return jnp.abs(squared_norm(offset) - jnp.where((falling < 0) & (rising > 0), dip, 0.0))


class _Memory(NamedTuple):
    state: jax.Array  # where the last step ended
    rounding: jax.Array
    ahead: jax.Array  # that is one sample further on
    steps: jax.Array  # planned for the next sample, before refinement; a half spans two samples
    need: jax.Array  # the fractional count that would just have met the tolerance
    nearest_squared: jax.Array
    farthest_squared: jax.Array
    taken: jax.Array


class _SampleStepper(diffrax.AbstractSolver):
    """One diffrax step per sample, so diffrax's time is the sample's number.

    Its `y` is only there to be saved: the state, and the number of steps that reach it.
    """

    term_structure: ClassVar = diffrax.AbstractTerm
    interpolation_cls: ClassVar = diffrax.LocalLinearInterpolation

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> _Memory:
        state, one = y0
        zero, never = 0 * one, jnp.inf * one
        return _Memory(state, 0 * state, one < 0, one / 2, never, never, zero, zero)

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any
    ) -> Any:
        origin, interval, last, accuracy = args
        term, memory = terms.term.inner, solver_state
        # Pairs begin at even samples, so that all lanes rest at the same time.
        pairs = (t0.astype(int) % 2 == 0) & (t0 + 1 != last)
        fewest = jnp.where(pairs, accuracy.minimum, jnp.ceil(accuracy.minimum))

        def attempt(carry: Any) -> Any:
            planned = jnp.maximum(carry[0], fewest)
            steps = _rounded_up(planned * accuracy.refinement)
            start, stop = sample_times(origin, interval, last, t0, t1 + (steps < 1))
            count = jnp.where(memory.ahead, 0.0, jnp.ceil(steps))
            crossing = cross_sample(term, start, stop, count, memory.state, memory.rounding, True)
            need = steps * jnp.sqrt(jnp.sqrt(jnp.sqrt(crossing.error / accuracy.tolerance)))
            # On a much refined grid, what error is left may be rounding: never chase it.
            slight = crossing.error < 1e-3 * accuracy.tolerance
            need = jnp.where(slight, jnp.minimum(need, 0.75 * planned), need)
            # A step far too long says little about the right one, hence the limit on growth.
            again = (need > _SLACK * planned) & (planned < MAX_STEPS_PER_SAMPLE)
            more = jnp.minimum(jnp.ceil(jnp.minimum(need, 8 * planned)), MAX_STEPS_PER_SAMPLE)
            return jnp.where(again, more, planned), jnp.any(again), steps, need, crossing

        half = jnp.full(memory.steps.shape, 0.5)
        blank = _Crossing(memory.state, memory.state, memory.rounding, half, jnp.inf * half)
        first = memory.steps, ~jnp.all(memory.ahead), half, memory.need, blank
        planned, _, steps, need, crossing = jax.lax.while_loop(lambda c: c[1], attempt, first)
        alive = (need <= _SLACK * planned) & (crossing.nearest_squared > accuracy.core**2)
        following = jnp.where(alive, _plan(planned, need, memory.need), 1.0)
        following = jnp.where(memory.ahead, memory.steps, jnp.maximum(following, accuracy.minimum))
        ended, following = rarely(
            jnp.any((following != planned) | (~alive & ~jnp.isnan(crossing.y[0]))),
            (jnp.where(alive | memory.ahead, crossing.y, jnp.nan), following),
            (crossing.y, planned),
        )
        ahead = (steps < 1) & ~memory.ahead
        count = jnp.where(memory.ahead, 0.0, jnp.ceil(steps))
        y1 = jnp.where(ahead & alive, crossing.halfway, ended), jnp.maximum(count, 1.0)
        reached = jnp.where(alive & ~memory.ahead, crossing.nearest_squared, 0.0)
        memory = _Memory(
            ended,
            crossing.rounding,
            ahead,
            following,
            jnp.where(memory.ahead, memory.need, need),
            jnp.fmin(memory.nearest_squared, crossing.nearest_squared),
            jnp.fmax(memory.farthest_squared, reached),
            memory.taken + count,
        )
        return y1, None, {"y0": y0, "y1": y1}, memory, diffrax.RESULTS.successful


_SLACK = 1.25  # a sample is flown again only if it needed this many times the steps it got


def _plan(steps: jax.Array, need: jax.Array, previous_need: jax.Array) -> jax.Array:
    """Steps for the next sample: more at once when needed, fewer only when clearly enough.

    The reluctance keeps the count constant on near-circular orbits, where a uniform grid gives
    the most accurate derivatives.
    """
    expected = need * jnp.clip(need / (previous_need + 1e-100), 0.8, 2.0)
    planned = jnp.clip(steps, _rounded_up(expected), _rounded_up(1.3 * expected))
    return jnp.minimum(planned, MAX_STEPS_PER_SAMPLE)


def _rounded_up(steps: jax.Array) -> jax.Array:
    return jnp.where(steps <= 0.5, 0.5, jnp.ceil(steps))


def _fewest_steps(model: Model, time: Any, state: jax.Array, interval: Any, minimum: Any) -> Any:
    """For one sample. A half is only a guess at what is faster: the error estimate decides."""
    if not has_only_point_masses(model):
        return minimum
    shortest = _rounded_up(jnp.abs(interval) / PointMasses._longest_step)
    rate = across_lanes(functools.partial(_perilune_rate, model), state.ndim > 1)
    gentle = 2 * interval * rate(jnp.broadcast_to(time, state.shape[1:]), state) < _WIDEST_TURN
    return jnp.maximum(jnp.where(gentle & (minimum <= 1), 0.5, minimum), shortest)


def _perilune_rate(model: Model, time: jax.Array, state: jax.Array) -> jax.Array:
    """The angular rate at the perilune of the osculating conic."""
    position, velocity = about_moon(model, time, state).reshape(2, 3)
    momentum_squared = squared_norm(jnp.cross(position, velocity))
    energy = squared_norm(velocity) / 2 - model.mu / jnp.linalg.norm(position)
    eccentricity = jnp.sqrt(jnp.fmax(1 + 2 * energy * momentum_squared / model.mu**2, 0.0))
    return (model.mu * (1 + eccentricity)) ** 2 / momentum_squared**1.5


class _CountingTerm(diffrax.AbstractTerm):
    """Gives the step count that rides beside the state a rate of zero."""

    inner: ModelTerm

    def vf(self, t: Any, y: Any, args: Any) -> Any:
        origin, interval, *_ = args
        return self.inner.vf(origin + t * interval, y[0], None), jnp.zeros_like(y[1])

    def contr(self, t0: Any, t1: Any, **kwargs: Any) -> Any:
        return t1 - t0

    def prod(self, vf: Any, control: Any) -> Any:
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

    Lanes, if any, are the last axis.
    """
    accuracy = accuracy._replace(
        minimum=_fewest_steps(model, origin, state, interval, accuracy.minimum)
    )
    solution = diffrax.diffeqsolve(
        _CountingTerm(ModelTerm(model)),
        _SampleStepper(),
        t0=0.0,
        t1=float(length),
        dt0=1.0,
        y0=(state, jnp.ones(state.shape[1:])),
        args=(origin, interval, length if last is None else last, accuracy),
        saveat=diffrax.SaveAt(t0=True, steps=True, solver_state=True),
        stepsize_controller=_EverySample(),
        adjoint=diffrax.ForwardMode(),
        max_steps=length,
        throw=False,
    )
    states, steps = solution.ys  # type: ignore[misc]
    memory: Any = solution.solver_state
    return Flight(
        states,
        steps[1:],
        jnp.sqrt(memory.nearest_squared),
        jnp.sqrt(memory.farthest_squared),
        memory.taken,
    )


class _EverySample(diffrax.AbstractStepSizeController):
    """Steps of exactly one, which `ConstantStepSize` would round."""

    def wrap(self, direction: Any) -> "_EverySample":
        return self

    def init(self, terms: Any, t0: Any, *unused: Any, **more: Any) -> Any:
        return t0 + 1, None

    def adapt_step_size(self, t0: Any, t1: Any, *unused: Any, **more: Any) -> Any:

        return True, t1, t1 + 1, False, None, diffrax.RESULTS.successful
