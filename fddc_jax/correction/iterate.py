"""Everything that the solver remembers between steps. It is all arrays, so it can be saved."""

import enum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from fddc_jax.correction.residuals import Form
from fddc_jax.correction.shooting import Probe, Shooting
from fddc_jax.correction.tracking import Expectation, Sighting
from fddc_jax.propagation.accuracy import Accuracy, tolerance_for
from fddc_jax.propagation.stepping import Flight

HISTORY = 256  # iterations remembered


class Status(enum.IntEnum):
    RUNNING = 0
    CONVERGED = 1
    STALLED = 2
    MAX_ITERATIONS = 3
    IMPACT = 4
    ESCAPE = 5
    LOST_MODE = 6
    INACCURATE = 7
    REFERENCE_FAILED = 8


class Stage(enum.IntEnum):
    START = 0  # measure the guess
    JOIN = 1  # multiple shooting: close the gaps before the modes mean anything
    SHORT = 2  # single shooting: approach the targets on a part of the span
    COARSE = 3  # single shooting: approach the targets on a cheap uniform grid
    FINE = 4
    CHECK = 5  # fly the answer again on a finer grid


class Seen(NamedTuple):
    """What one flight showed."""

    states: jax.Array
    sighting: Sighting
    gaps: jax.Array
    nearest: jax.Array
    farthest: jax.Array
    finite: jax.Array
    most_steps: jax.Array
    mean_steps: jax.Array

    @classmethod
    def of(cls, states: jax.Array, flight: Flight, sighting: Sighting, gaps: jax.Array) -> "Seen":
        finite = jnp.all(jnp.isfinite(flight.states[:, -1]))
        extremes = jnp.min(flight.nearest), jnp.max(flight.farthest)
        steps = jnp.max(flight.steps), jnp.mean(flight.steps)
        return cls(states, sighting, gaps, *extremes, finite, *steps)

    @property
    def gap(self) -> jax.Array:
        return jnp.max(jnp.linalg.norm(self.gaps, axis=-1), axis=-1, initial=0.0)


class Anchor(NamedTuple):
    """The guess's Jacobian, which defines the slice that single shooting stays in."""

    values: Any
    jacobian: Any
    probe: Probe
    is_set: Any


class Iterate(NamedTuple):
    unknowns: Any
    seen: Seen
    probe: Probe  # with which `seen` was measured
    jacobian: Any
    fresh: Any  # the Jacobian was computed here, not carried here by secant updates
    search: Any

    stage: Any
    status: Any
    stay: Any  # the next evaluation is at the same unknowns
    regridded: Any  # the next evaluation is on another grid
    accuracy: Accuracy
    part: Any  # of the span
    tolerance: Any  # of the integrator, outside the coarse stage

    chart: Any
    rotation: Any  # which modes are the orbit's main rotation
    absent: Any  # which had no peak in the guess
    form: Form
    targets: Any
    guess_values: Any
    guess_probe: Probe
    anchor: Any

    best: Seen
    best_merit: Any
    merit: Any  # the size of the relative residual
    record: Any  # the merit to beat in this stage
    idle: Any  # evaluations since it was beaten
    attempts: Any  # on short spans
    leaps: Any
    off_slice: Any
    leaping: Any  # the next step is taken whatever the linear model's error
    fault: Any  # the latest reason for which a trial could not be used
    guess_fault: Any  # why the guess could not be used on the whole span
    evaluations: Any
    iterations: Any
    history: Any  # rows: merit, largest gap

    @property
    def starting(self) -> jax.Array:
        """The next evaluation is of a guess, whose modes have to be picked afresh."""
        again = (self.stage == Stage.SHORT) & jnp.all(self.unknowns == 0)
        return (self.stage <= Stage.JOIN) | (again & self.stay)

    @property
    def standard_accuracy(self) -> Accuracy:
        return self.accuracy._replace(tolerance=self.tolerance, minimum=1.0)


class Outcome(NamedTuple):
    """Of one trial."""

    accepted: jax.Array
    poor: jax.Array  # the Jacobian predicted the step badly
    fault: jax.Array
    length: jax.Array
    error: jax.Array  # the linear model's, relative to the length


def choose(condition: jax.Array, first: Any, second: Any) -> Any:
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(condition, a, b), first, second)


def first_iterate(shooting: Shooting) -> Iterate:
    count = len(shooting.goal.rank)
    zeros, off, values = jnp.zeros(count), jnp.zeros(count, bool), jnp.zeros((count, 3))
    zero, no, none = jnp.zeros(()), jnp.array(False), jnp.array(0)
    sighting = Sighting(values, off, off, zeros, zeros)
    gaps = jnp.zeros_like(shooting.guess[1:])
    seen = Seen(shooting.guess, sighting, gaps, zero, zero, no, zero, zero)
    tolerance = tolerance_for(shooting.model, shooting.guess[0], shooting.step * shooting.samples)
    # Iterates may dip below the surface on their way; only the answer must clear it.
    accuracy = Accuracy(tolerance, zero + 1, shooting.model._moon_radius() / 3, zero + 1)
    expected = Expectation(~off, zeros, zeros, zeros, zeros, zeros, zeros)
    probe = Probe(accuracy, expected, zero + 1)
    anchor = Anchor(values, shooting.blank_jacobian().modes, probe, no)
    iterate = Iterate(
        unknowns=shooting.origin(),
        seen=seen,
        probe=probe,
        jacobian=shooting.blank_jacobian(),
        fresh=no,
        search=jax.tree.map(jnp.asarray, shooting.first_search),
        stage=none + Stage.START,
        status=none + Status.RUNNING,
        stay=~no,
        regridded=no,
        accuracy=accuracy,
        part=zero + 1,
        tolerance=tolerance,
        chart=shooting.chart(off, zeros),
        rotation=off,
        absent=off,
        form=Form(off, jnp.zeros((count, 3), bool), off),
        targets=values,
        guess_values=values,
        guess_probe=probe,
        anchor=anchor if shooting.single else None,
        best=seen,
        best_merit=zero + jnp.inf,
        merit=zero,
        record=zero + jnp.inf,
        idle=none,
        attempts=none,
        leaps=none,
        off_slice=no,
        leaping=no,
        fault=none + Status.RUNNING,
        guess_fault=none + Status.RUNNING,
        evaluations=none,
        iterations=none,
        history=jnp.full((HISTORY, 2), jnp.nan),
    )
    # Strong types, so that a resumed iterate matches the compiled code.
    return jax.tree.map(lambda leaf: jax.lax.convert_element_type(leaf, leaf.dtype), iterate)
