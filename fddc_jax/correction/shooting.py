"""What single and multiple shooting have in common: unknowns in, modes and gaps out."""

import abc
import math
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp

from fddc_jax.correction.modes import Goal
from fddc_jax.correction.residuals import Form
from fddc_jax.correction.tracking import Expectation, Sighting, Spectrometer
from fddc_jax.dynamics.model import Model
from fddc_jax.propagation.accuracy import Accuracy
from fddc_jax.propagation.flight import fly
from fddc_jax.propagation.signals import sample_signal
from fddc_jax.propagation.stepping import Flight


class Probe(NamedTuple):
    """How one evaluation is made."""

    accuracy: Accuracy
    expected: Expectation
    part: Any  # of the span


class Trial(NamedTuple):
    """What a Jacobian reuses of the evaluation at which it is taken."""

    flight: Flight
    expected: Expectation
    located: Any  # the peaks


class Step(NamedTuple):
    change: jax.Array  # of the unknowns
    rows: jax.Array  # the residual that the linear model expects after it
    gaps: jax.Array
    modes: jax.Array  # the expected change of the modes' coordinates
    bend: jax.Array  # the relative size of its second-order effects


class Shooting(eqx.Module):
    """Segments between fixed sample numbers, and the spectrometer that reads their signals."""

    model: Model
    goal: Goal
    guess: jax.Array  # (patchpoints, 6)
    step: Any
    bounds: Any  # (patchpoints, 2)
    spectrometer: Spectrometer
    samples: int = eqx.field(static=True)
    length: int = eqx.field(static=True)  # of the longest segment

    single: eqx.AbstractClassVar[bool]
    first_search: ClassVar[Any]

    @property
    def bin_width(self) -> jax.Array:
        return 2 * math.pi / (self.step * self.samples)

    def over(self, part: jax.Array) -> "Shooting":
        """The same number of samples, in the first part of the span."""
        return eqx.tree_at(lambda shooting: shooting.step, self, self.step * part)

    def fly(self, states: jax.Array, accuracy: Accuracy) -> Flight:
        return fly(self.model, states, self.bounds, self.step, self.length, accuracy)

    def sight(self, flight: Flight, expected: Expectation) -> tuple[Sighting, Any]:
        """The modes, and the peaks among which they were found."""
        signals = self.signals(flight.states)
        return self.spectrometer.look(signals, self.bin_width, self.goal, expected)

    def values(self, trial: Trial, states: jax.Array) -> jax.Array:
        """The trial's modes again, to be differentiated by its flight's `states`."""
        cues = self.bin_width, self.goal, trial.expected, trial.located
        return self.spectrometer.look(self.signals(states), *cues)[0].values

    def signals(self, states: jax.Array) -> jax.Array:
        """A row for each signal, with the segments joined."""
        times = jnp.minimum(self.bounds[:, :1] + jnp.arange(self.length), self.bounds[:, 1:])
        times, states = times.ravel() * self.step, states[:, :-1].reshape(-1, 6)
        signals = jnp.array(
            [sample_signal(self.model, s, times, states) for s in self.spectrometer.signals]
        )
        if len(self.bounds) > 1 and self.spectrometer.signals:
            lengths = self.bounds[:, 1] - self.bounds[:, 0]
            skipped = jnp.arange(len(lengths)) * self.length - self.bounds[:, 0]
            skipped = jnp.repeat(skipped, lengths, total_repeat_length=self.samples)
            signals = signals[:, jnp.arange(self.samples) + skipped]
        return signals

    @abc.abstractmethod
    def origin(self) -> jax.Array:
        """The unknowns of the guess."""

    @abc.abstractmethod
    def states(self, unknowns: jax.Array, chart: Any) -> jax.Array:
        """The patchpoints that the unknowns stand for."""

    @abc.abstractmethod
    def chart(self, rotation: jax.Array, frequencies: jax.Array) -> Any:
        """Coordinates that suit the orbit, given the modes' frequencies and which are rotations."""

    @abc.abstractmethod
    def move(self, unknowns: jax.Array, change: jax.Array) -> jax.Array:
        """Apply a step."""

    @abc.abstractmethod
    def linearize(self, unknowns: jax.Array, chart: Any, trial: Trial, aiming: Any = True) -> Any:
        """The Jacobian of the gaps and of the modes' values.

        Unless `aiming`, that of the modes is not needed yet, and may be left zero.
        """

    @abc.abstractmethod
    def blank_jacobian(self) -> Any:
        """Zeros of the right shapes."""

    @abc.abstractmethod
    def linear_model(self, jacobian: Any, form: Form, anchor: Any, search: Any) -> Any:
        """A factorization with `.propose(rows, gaps)` and `.correction(rows, gaps)`."""

    @abc.abstractmethod
    def adapt(self, search: Any, step: Step, error: jax.Array, accepted: jax.Array) -> Any:
        """The next trust radius or damping, given the linear model's relative error."""
