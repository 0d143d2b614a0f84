"""One flight with its tangents, and the free modes that they show."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from fddc_jax.dynamics import interface
from fddc_jax.dynamics.model import Model
from fddc_jax.errors import InputError
from fddc_jax.lines import kinds
from fddc_jax.lines.survey import Flown
from fddc_jax.lines.tangents import joined, neighbouring_orbits
from fddc_jax.propagation.accuracy import Accuracy, tolerance_for
from fddc_jax.propagation.flight import fly
from fddc_jax.propagation.lanes import in_blocks
from fddc_jax.propagation.sampling import Sampling
from fddc_jax.propagation.tangents import Crossings
from fddc_jax.runtime.compiled import compiled
from fddc_jax.seeds.impact_advice import describe_impact
from fddc_jax.spectrum.window import Window

_FARTHEST = 3.0  # Hill radii, or that many times the farthest patchpoint: beyond is an escape
_FEWEST_TURNS = 4


class DoesNotLast(InputError):
    """The orbit escapes or crashes within the span."""

    def __init__(self, message: str, hits: bool = False):
        super().__init__(message)
        self.hits = hits


class ModalOrbit(NamedTuple):
    flown: Flown  # of x, y and z from the Moon, in the rotating frame
    positions: np.ndarray  # the same, unpadded
    free: list[kinds.Found]
    bin_width: float
    gap: float  # the largest between two segments


def fly_orbit(
    model: Model,
    numbers: np.ndarray,
    states: Float[Array | np.ndarray, "patchpoints 6"],
    sampling: Sampling,
) -> ModalOrbit:
    """From patchpoints at these sample numbers. To find the kinds, they need not be joined."""
    bounds = np.column_stack([numbers, np.append(numbers[1:], sampling.samples)])
    window, step = Window.of(sampling.samples), np.float64(sampling.step)
    flown, changes, gap, nearest, radius, hill_radius = jax.device_get(
        _fly(model, np.asarray(states), bounds, step, int(np.diff(bounds).max()), window)
    )
    positions = flown.signals[:, : sampling.samples]
    if nearest < radius:
        raise DoesNotLast(
            describe_impact(model, numbers * sampling.step, states, sampling.span), hits=True
        )
    _check_lasts(positions, numbers, hill_radius, model.constants.secondary_name)
    free = kinds.free_modes(positions, changes[..., : sampling.samples], hill_radius)
    if free[0].frequency < _FEWEST_TURNS:
        raise InputError(
            f"The span holds fewer than {_FEWEST_TURNS} turns of the orbit, which is too few to "
            "find its modes. Lengthen it."
        )
    return ModalOrbit(flown, positions, free, 2 * np.pi / sampling.span, float(gap))


def _check_lasts(positions: np.ndarray, numbers: np.ndarray, hill: float, body: str) -> None:
    distances = np.linalg.norm(positions, axis=0)
    lost = ~(distances < _FARTHEST * max(hill, distances[numbers].max()))
    if lost.any():
        escapes = np.isfinite(distances[np.argmax(lost)])
        fate = (
            f"escapes {lost.argmax() / lost.size:.0%} into the span" if escapes else f"hits {body}"
        )
        raise DoesNotLast(
            f"The orbit {fate}, so it has no modes. Shorten the span or, if the orbit is "
            "unstable, use multiple shooting.",
            hits=not escapes,
        )


@compiled
def _fly(
    model: Model,
    states: Float[Array, "patchpoints 6"],
    bounds: Int[Array, "patchpoints 2"],
    step: Float[Array, ""],
    length: int,
    window: Window,
) -> tuple[Flown, Array, Array, Array, Array, Array]:
    accuracy = Accuracy(tolerance_for(model, states[0], step * length))
    flight = fly(
        model,
        states,
        bounds,
        step,
        length,
        accuracy._replace(core=interface.secondary_radius(model) / 3),
    )
    times = jnp.minimum(bounds[:, :1] + jnp.arange(length), bounds[:, 1:]) * step

    def sample(time: jax.Array, state: jax.Array) -> tuple[Array, ...]:
        def position(state: jax.Array) -> tuple[Array, ...]:
            return (model.to_rotating(time, state)[:3] - np.eye(3)[0] * (1 - model.mu),) * 2

        return jax.jacfwd(position, has_aux=True)(state)

    rows = times.ravel(), flight.states[:, :-1].reshape(-1, 6)
    gradients, positions = in_blocks(jax.vmap(sample), rows, 256)
    crossings = Crossings.of((model, step), flight, bounds.astype(float))
    tangents, transitions = crossings.project(gradients.reshape(*times.shape, 3, 6))
    changes = tangents.reshape(len(bounds), -1, 6) @ neighbouring_orbits(transitions)
    signals = joined(positions.reshape(*times.shape, 3), bounds, window).T
    return (
        Flown(signals, jnp.moveaxis(tangents, 2, 0), transitions, bounds),
        joined(changes.reshape(*times.shape, 18), bounds, window).reshape(-1, 3, 6).T,
        jnp.max(jnp.abs(flight.states[:-1, -1] - states[1:]), initial=0.0),
        jnp.min(flight.nearest),
        interface.secondary_radius(model),
        interface.hill_radius(model),
    )
