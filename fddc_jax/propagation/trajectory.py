"""Propagation as users call it."""

import functools
import warnings

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import numpy.typing as npt
from jax import Array
from jax.typing import ArrayLike

from fddc_jax.checks import as_array, as_state, is_traced
from fddc_jax.dynamics import interface
from fddc_jax.dynamics.conversion import frame_of
from fddc_jax.dynamics.model import Model
from fddc_jax.errors import DesignWarning, InputError
from fddc_jax.propagation.accuracy import Accuracy, tolerance_for
from fddc_jax.propagation.cost import FLIGHT, WITH_TRANSITIONS, check_cost
from fddc_jax.propagation.flight import fly
from fddc_jax.propagation.lanes import in_blocks
from fddc_jax.propagation.sampling import Sampling
from fddc_jax.propagation.signals import Signal, check_signal, sample_signal
from fddc_jax.propagation.stepping import integrate
from fddc_jax.propagation.tangents import Crossings
from fddc_jax.runtime.backend import warn_if_slow
from fddc_jax.runtime.compiled import compiled

_sample_signal = compiled(sample_signal)
_IMPACT = (
    "The trajectory passes below {0}'s surface; it is flown on as if {0} were a point. "
    "Raise its lowest point or shorten the span."
)


class Trajectory(eqx.Module):
    """A flight at its sample times. All is nondimensional.

    Attributes:
        times: Shaped (samples,). Zero is the model's epoch.
        states: Shaped (samples, 6): position and velocity, in the model's own frame. That is the
            rotating frame in the CR3BP, and J2000 in an `EphemerisModel`; see `convert`.
        closest_approach: The least distance from the secondary's centre over all integration
            steps. It has no derivative.
        model: The dynamics that it was flown in.
        transitions: If they were asked for, shaped (samples, 6, 6): the derivative of each state
            by the first.
    """

    times: jax.Array
    states: jax.Array
    closest_approach: jax.Array
    model: Model
    transitions: jax.Array | None = eqx.field(default=None, kw_only=True)

    def signal(self, signal: Signal) -> jax.Array:
        """One number at each sample, such as `analyze` takes.

        Args:
            signal: "x", "y" or "z" of the rotating frame, or a function `f(state)` or
                `f(time, state)` in `jax.numpy`, of one state in the model's own frame.

        Returns:
            An array shaped (samples,). A coordinate is nondimensional.

        Raises:
            InputError: If the name is unknown, or the function does not return one number.
        """
        check_signal(signal)
        return _sample_signal(self.model, signal, self.times, self.states)


def propagate(
    model: Model,
    state: ArrayLike,
    sampling: Sampling,
    *,
    start: ArrayLike = 0.0,
    transitions: bool = False,
) -> Trajectory:
    """Fly a state onto a uniform grid of times.

    Args:
        model: The dynamics, such as `CR3BP()` or an `EphemerisModel`.
        state: Position and velocity at the time `start`, nondimensional, in the model's own frame.
        sampling: How long to fly from `start`, and how many samples to keep.
        start: The nondimensional time of the state and of the first sample. Zero is the epoch.
        transitions: Whether to give each sample's transition matrix from the first.

    Returns:
        A `Trajectory`. It has derivatives by the state, the start, the span and the model.

    Raises:
        InputError: If the state is not six finite numbers or lies inside the smaller body, the
            times leave the model's span, or the flight would not fit in memory.
    """
    state, start = as_state(state), _as_time(start)
    if not isinstance(transitions, bool | np.bool_):
        raise InputError(
            f"transitions is {transitions!r}. Give True or False, and do not trace it."
        )
    states = state if is_traced(state) else np.asarray(state)[None]
    check_flight(model, states, start[None], sampling, start)
    check_cost(model, states, sampling, WITH_TRANSITIONS if transitions else FLIGHT)
    step = as_array(sampling.step)
    flown = _propagate(model, state, step, start, sampling.samples, bool(transitions))
    times, states, nearest, matrices = flown
    if not is_traced(nearest, model):
        hits = float(nearest) < moon_radius(model)
        impact = [_IMPACT.format(model.constants.secondary_name)] * hits
        for caution in impact or interface.cautions(model, float(nearest)):
            warnings.warn(caution, DesignWarning, stacklevel=2)
    return Trajectory(times, states, nearest, model, transitions=matrices)


@compiled
def _propagate(
    model: Model, state: Array, step: Array, start: Array, samples: int, transitions: bool
) -> tuple[Array, Array, Array, Array | None]:
    accuracy = Accuracy(tolerance_for(model, state, step * samples, start))
    bounds = jnp.array([[0, samples]])
    flight = fly(model, state[None], bounds, step, samples, accuracy, start)
    matrices = None
    if transitions:
        crossings = Crossings.of((model, step, start), flight, bounds)
        matrices = crossings.project(jnp.broadcast_to(jnp.eye(6), (1, samples, 6, 6)))[0][0]
    return start + jnp.arange(samples) * step, flight.states[0, :-1], flight.nearest[0], matrices


def _as_time(start: ArrayLike) -> Array | np.ndarray:
    time = jnp.asarray(start) if is_traced(start) else np.asarray(start)
    if time.shape or time.dtype.kind not in "fiu" or not (is_traced(time) or np.isfinite(time)):
        raise InputError(
            f"start is {start!r}. Give one nondimensional time from the model's epoch, such as "
            "3 * fddc.DAY."
        )
    return time.astype(float)


def check_flight(
    model: Model,
    states: Array | np.ndarray,
    times: Array | np.ndarray,
    sampling: Sampling,
    start: ArrayLike = 0.0,
) -> None:
    """Refuse what can be seen to be wrong before flying. Traced values pass unchecked."""
    if not isinstance(model, Model):
        raise InputError(f"model is {model!r}. Give a fddc.Model, such as fddc.CR3BP().")
    if not isinstance(sampling, Sampling):
        raise InputError(f"sampling is {sampling!r}. Give fddc.Sampling(span=..., samples=...).")
    warn_if_slow()
    if not is_traced(sampling, start):
        first = float(np.asarray(start))
        interface.check_times(model, first, first + sampling.span)
    if is_traced(model, states, times):
        return
    lowest = float(np.min(_distances(model, np.asarray(times), np.asarray(states)), initial=np.inf))
    if lowest < moon_radius(model):
        raise InputError(
            f"The state lies inside {model.constants.secondary_name}, "
            f"{lowest * model.constants.length_km:.0f} km from its centre. "
            "Check its frame and units: the library takes nondimensional states."
        )


def moon_radius(model: Model) -> float:
    return model.constants.secondary_radius(float(model.mu))  # type: ignore[arg-type]


def _distances(model: Model, times: np.ndarray, states: np.ndarray) -> np.ndarray:
    """From the secondary's centre. In the common frames that needs no compiling."""
    moon = {"inertial": 0.0, "rotating": 1 - float(np.asarray(model.mu))}.get(frame_of(model).base)
    if moon is not None and not interface.is_about_barycentre(model):
        return np.linalg.norm(states[:, :3] - [moon, 0, 0], axis=1)
    with jax.ensure_compile_time_eval():
        return np.asarray(_moon_distances(model, times, states))


@compiled
def _moon_distances(model: Model, times: Array, states: Array) -> jax.Array:
    offsets = jax.vmap(functools.partial(interface.secondary_offset, model))(times, states)
    return jnp.linalg.norm(offsets, axis=1)


def states_at(
    model: Model, patch_times: npt.ArrayLike, patch_states: npt.ArrayLike, times: npt.ArrayLike
) -> np.ndarray:
    """States at any times, each flown from the patchpoint before it. Not differentiable."""
    patch_times, times = np.asarray(patch_times, float), np.asarray(times, float)
    if times.size == 0:
        return np.zeros((0, 6))
    interface.check_times(model, float(times.min()), float(times.max()))
    segment = np.maximum(np.searchsorted(patch_times, times, side="right") - 1, 0)
    # Fly a uniform grid through each segment, then hop from the node before each time.
    ends = np.append(patch_times[1:], max(times.max(), patch_times[-1]))
    longest = max(float(np.max(ends - patch_times)), _NODE_SPACING)
    length = 2 ** int(np.ceil(np.log2(longest / _NODE_SPACING)))
    spacing = np.maximum(ends - patch_times, 1e-9) / length
    nodes = np.asarray(_grid(model, np.asarray(patch_states, float), patch_times, spacing, length))
    node = np.clip((times - patch_times[segment]) // spacing[segment], 0, length).astype(int)
    origins = patch_times[segment] + node * spacing[segment]
    rows = nodes[segment, node], origins, times - origins
    hops = [
        _hops(model, *(_padded(column[at : at + _HOPS]) for column in rows))
        for at in range(0, len(times), _HOPS)
    ]
    return np.concatenate(hops)[: len(times)]


_NODE_SPACING = 0.01  # about an hour
_HOPS = 4096  # a fixed size, so that any number of times shares one compilation


def _hops(
    model: Model, states: np.ndarray, origins: np.ndarray, durations: np.ndarray
) -> np.ndarray:
    return np.asarray(_grid(model, states, origins, durations, 1))[:, 1]


def _padded(column: np.ndarray) -> np.ndarray:
    return np.pad(column, [(0, _HOPS - len(column))] + [(0, 0)] * (column.ndim - 1), "edge")


@compiled
def _grid(model: Model, states: Array, origins: Array, spacings: Array, length: int) -> jax.Array:
    run = functools.partial(integrate, model, length=length, accuracy=Accuracy())
    if len(states) == 1:
        return run(states[0], origins[0], spacings[0]).states[None]
    return in_blocks(
        lambda states, *when: jnp.moveaxis(run(states.T, *when).states, -1, 0),
        (states, origins, spacings),
    )
