"""A trial orbit: flown, measured, and on request differentiated. Each part is its own program."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from fddc_jax.correction import blending, flown, peak_finder, recentring
from fddc_jax.correction.arrays import Flag, Real, States, host
from fddc_jax.correction.constraints.base import Constraint, all_rows
from fddc_jax.correction.control import fetched, only_if, tracing, xp
from fddc_jax.correction.flown import FlightSummary
from fddc_jax.correction.mode_basis import ModeBasis
from fddc_jax.correction.modes import TargetSet
from fddc_jax.correction.options import Options
from fddc_jax.correction.peak_finder import Measured
from fddc_jax.correction.picking import Expected
from fddc_jax.correction.segments import Segments
from fddc_jax.correction.shooting import Placed, Shooting
from fddc_jax.lines.survey import Survey
from fddc_jax.propagation.accuracy import Accuracy
from fddc_jax.propagation.stepping import Flight
from fddc_jax.runtime.compiled import COLD, compiled
from fddc_jax.runtime.threads import in_background


class Settings(NamedTuple):
    """How an orbit is flown and measured."""

    part: Real  # of the span
    accuracy: Accuracy
    expected: Expected
    joint: Flag  # the modes are fitted together with the lines of `survey`
    survey: Survey


class Orbit(NamedTuple):
    states: Float[Array, "patchpoints 6"]  # the patchpoints
    settings: Settings
    summary: FlightSummary
    modes: Measured

    @property
    def gap(self) -> Float[Array, "*batch"]:
        return xp.max(xp.linalg.norm(self.summary.gaps, axis=-1), axis=-1, initial=0.0)


class Samples(NamedTuple):
    """The large arrays behind an orbit, which only its Jacobian needs."""

    flight: Flight
    signals: Float[Array, "signals samples"]
    choice: peak_finder.Choice | None
    to_states: Float[Array, "6 unknowns"]


class Jacobian(NamedTuple):
    """By the unknowns."""

    modes: Float[Array, "modes 3 unknowns"]  # of their coordinates, to track them by
    rows: Float[Array, "rows unknowns"]
    transitions: Float[Array, "patchpoints 6 6"]


Flown: TypeAlias = tuple[Flight, FlightSummary, Float[Array, "signals samples"]]
Flier: TypeAlias = Callable[[Shooting, States, Settings], Flown]


class LastFlight:
    """In a plain call, a point that is only measured or differentiated anew is not flown again."""

    def __init__(self) -> None:
        self._flights: dict[bytes, Callable[[], Flown]] = {}
        self.next_accuracy: Accuracy | None = None  # at which a new point may be flown too

    def __call__(self, shooting: Shooting, states: States, settings: Settings) -> Flown:
        if tracing():
            return fly(shooting, states, settings)

        def key(settings: Settings) -> bytes:
            return host.append(states, [settings.part, *settings.accuracy]).tobytes()

        if key(settings) not in self._flights:
            self._flights.clear()  # their memory is needed
            if self.next_accuracy is not None:
                ahead = settings._replace(accuracy=self.next_accuracy)
                self._flights[key(ahead)] = in_background(lambda: fly(shooting, states, ahead))
            flight = fly(shooting, states, settings)
            self._flights[key(settings)] = lambda: flight
        return self._flights[key(settings)]()


def fly(shooting: Shooting, states: States, settings: Settings) -> Flown:
    model, segments = shooting.model, shooting.segments.over(settings.part)
    flight, summary = flown.fly_segments(model, segments, states, settings.accuracy)
    if shooting.burns is not None:
        summary = summary._replace(gaps=_added(summary.gaps, shooting.burns))
    return flight, summary, flown.sample_signals(model, segments, shooting.signals, flight)


@compiled(compiler_options=COLD)
def _added(gaps: jax.Array, burns: jax.Array) -> jax.Array:
    """A program, so that it can be rehearsed."""
    return gaps + burns


def evaluate(
    shooting: Shooting,
    placed: Placed,
    settings: Settings,
    flier: Flier = fly,
    recentre: Flag = False,
) -> tuple[Orbit, Samples]:
    """With `recentre`, the joint measure's held frequencies are first made this orbit's own."""
    flight, summary, signals = flier(shooting, placed.states, settings)
    segments = shooting.segments.over(settings.part)
    if recentre is not False and shooting.may_measure_jointly and shooting.surveys:
        due = recentre & settings.joint & xp.any(recentring.held(settings.survey))
        inputs = shooting, segments, flight, settings.survey
        settings = settings._replace(survey=only_if(due, _recentred, inputs, settings.survey))
    modes, choice = peak_finder.measure(
        shooting.finder, signals, segments.bin_width, shooting.target_set, settings.expected
    )
    jointly = shooting.finder, segments, signals, settings.survey, settings.expected.frequency
    largest = modes.largest
    modes = only_if(_is_joint(shooting, settings), blending.measure, jointly, modes)
    modes = modes._replace(largest=largest)
    samples = Samples(flight, signals, choice, placed.to_states)
    return Orbit(placed.states, settings, summary, modes), samples


def _recentred(shooting: Shooting, segments: Segments, flight: Flight, survey: Survey) -> Survey:
    tangents = flown.find_tangents(shooting.model, segments, shooting.signals, flight)
    return fetched(recentring.recentred(shooting.finder, segments, tangents, survey))


def linearize(
    shooting: Shooting,
    mode_basis: ModeBasis,
    orbit: Orbit,
    samples: Samples,
    with_modes: Flag = True,
) -> Jacobian:
    segments = shooting.segments.over(orbit.settings.part)
    tangents = flown.find_tangents(shooting.model, segments, shooting.signals, samples.flight)
    of_values = differentiate(shooting, orbit.settings, samples, tangents.signals, with_modes)
    problem = shooting.constraints, shooting.target_set, mode_basis, shooting.options
    modes, rows = _chain(*problem, orbit.modes, of_values, samples.to_states)
    return Jacobian(modes, rows, tangents.transitions)


def differentiate(
    shooting: Shooting,
    settings: Settings,
    samples: Samples,
    tangents: Array,
    with_modes: Flag = True,
) -> jax.Array:
    """The modes' values' derivatives, (modes, 3, segments, 6), given `flown.Tangents.signals`."""
    measured = shooting.finder, shooting.segments.over(settings.part), samples.signals
    of_values = xp.zeros((len(shooting.target_set.rank), 3, *shooting.guess.shape))
    inputs: tuple[object, ...] = (*measured, samples.choice, tangents)
    of_values = only_if(with_modes & ~settings.joint, peak_finder.differentiate, inputs, of_values)
    inputs = (*measured, settings.survey, settings.expected.frequency, tangents)
    return only_if(_is_joint(shooting, settings), blending.differentiate, inputs, of_values)


def _is_joint(shooting: Shooting, settings: Settings) -> Flag:
    """Plainly false where it can be, so that a traced call holds no code that it cannot reach."""
    return shooting.may_measure_jointly and shooting.surveys and settings.joint


@compiled(compiler_options=COLD)
def _chain(
    constraints: tuple[Constraint, ...],
    target_set: TargetSet,
    mode_basis: ModeBasis,
    options: Options,
    modes: Measured,
    of_values: jax.Array,
    to_states: jax.Array,
) -> tuple[jax.Array, jax.Array]:
    def both(values: jax.Array) -> tuple[jax.Array, jax.Array]:
        rows = all_rows(constraints, modes._replace(values=values), target_set, mode_basis, options)
        return mode_basis.coordinates(values), rows.residual

    unknowns = of_values.shape[2] * to_states.shape[1]
    of_values = (of_values @ to_states).reshape(*modes.values.shape, unknowns)
    return jax.tree.map(lambda by: jnp.tensordot(by, of_values), jax.jacfwd(both)(modes.values))
