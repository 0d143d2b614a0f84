"""The peaks of a flight as a function of its patchpoints, and that function's derivative."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from numpy.typing import ArrayLike

from fddc_jax.checks import as_state, is_traced
from fddc_jax.correction.patchpoints import Patchpoints, on_samples
from fddc_jax.dynamics.model import Model
from fddc_jax.errors import InputError
from fddc_jax.propagation.accuracy import Accuracy, tolerance_for
from fddc_jax.propagation.flight import fly
from fddc_jax.propagation.sampling import Sampling
from fddc_jax.propagation.signals import Signal, check_signal, sample_signal
from fddc_jax.propagation.trajectory import check_flight
from fddc_jax.spectrum.analysis import analyze
from fddc_jax.spectrum.peaks import Peaks

QUANTITIES = ("frequency", "amplitude", "phase")


class JoinedFlight(NamedTuple):
    """A flight with its segments joined: a row for each sample."""

    states: Float[Array, "samples 6"]
    steps: Int[Array, " samples"]  # that the integrator took from this sample to the next
    signal: Float[Array, " samples"]


class FlightPlan(eqx.Module):
    """Everything but the patchpoints' states. With one patchpoint it is `propagate`'s flight."""

    model: Model
    step: jax.Array
    edges: Int[
        np.ndarray, " patchpoints+1"
    ]  # the patchpoints' sample numbers, then the number of samples
    samples: int = eqx.field(static=True)
    length: int = eqx.field(static=True)  # of the longest segment
    signal: Signal = eqx.field(static=True)
    peaks: int = eqx.field(static=True)
    method: str = eqx.field(static=True)

    @eqx.filter_jit
    def sample(self, states: jax.Array) -> JoinedFlight:
        accuracy = Accuracy(tolerance_for(self.model, states[0], self.step * self.samples))
        bounds = jnp.stack([self.edges[:-1], self.edges[1:]], axis=1)
        flight = fly(self.model, states, bounds, self.step, self.length, accuracy)
        numbers = jnp.arange(self.samples)
        segment = jnp.searchsorted(self.edges, numbers, side="right") - 1
        at = (
            (0, slice(self.samples))
            if len(states) == 1
            else (segment, numbers - self.edges[segment])
        )
        signal = sample_signal(self.model, self.signal, numbers * self.step, flight.states[at])
        return JoinedFlight(flight.states[at], flight.steps[at], signal)

    def analyze(self, samples: JoinedFlight) -> Peaks:
        if not is_traced(samples) and not np.isfinite(samples.signal).all():
            time = np.argmin(np.isfinite(samples.signal)) * self.step
            raise InputError(
                f"The signal is not finite at time {time:.6g}. Check the signal's function, and "
                "that the trajectory does not hit a body's centre."
            )
        return analyze(samples.signal, self.step, self.peaks, self.method)

    @eqx.filter_jit
    def autodiff(self, states: jax.Array) -> jax.Array:
        """Shaped (peaks, 3, patchpoints, 6). Reverse mode keeps many patchpoints linear in cost."""
        jacobian = jax.jacfwd if len(states) == 1 else jax.jacrev
        return jacobian(lambda states: peak_values(self.analyze(self.sample(states))))(states)


def peak_values(peaks: Peaks) -> jax.Array:
    return jnp.stack([peaks.frequency, peaks.amplitude, peaks.phase], axis=-1)


def doubts(peaks: Peaks) -> tuple[str, ...]:
    """A line for each peak that `analyze` flagged."""
    flags = zip(peaks.noise.tolist(), peaks.unresolved.tolist(), strict=True)
    return tuple(
        f"Peak {rank} is noise: its derivatives say nothing about the orbit."
        if noise
        else f"Peak {rank} is unresolved: its derivatives include leakage. Try a longer span."
        for rank, (noise, unresolved) in enumerate(flags, 1)
        if noise or unresolved
    )


def build_survey(
    model: Model,
    state: ArrayLike | Patchpoints,
    sampling: Sampling,
    signal: Signal,
    peaks: int,
    method: str,
) -> tuple[FlightPlan, jax.Array]:
    """The survey, and the states of its patchpoints. `analyze` checks `peaks` and `method`."""
    check_signal(signal)
    if isinstance(state, Patchpoints):
        check_flight(model, np.zeros((0, 6)), np.zeros(0), sampling)
        numbers, states = on_samples(model, state, sampling)
    else:
        numbers, states = np.zeros(1, int), as_state(state)[None]
    check_flight(model, states, numbers * getattr(sampling, "step", 0), sampling)
    edges = np.append(numbers, sampling.samples)
    step, longest = jnp.asarray(sampling.step, float), int(np.diff(edges).max())
    survey = FlightPlan(model, step, edges, sampling.samples, longest, signal, peaks, method)
    return survey, jnp.asarray(states)
