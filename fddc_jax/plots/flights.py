"""Flown states in the frames and elements that pictures show."""

from collections.abc import Sequence

import jax
import numpy as np
from jaxtyping import Array, Float

from fddc_jax.correction.patchpoints import Patchpoints
from fddc_jax.correction.reflight import blockwise, converted, sampled
from fddc_jax.dynamics.conversion import convert
from fddc_jax.dynamics.model import Model
from fddc_jax.elements import Elements, state_to_elements
from fddc_jax.propagation.sampling import Sampling
from fddc_jax.runtime.compiled import COLD, compiled
from fddc_jax.runtime.cores import side_by_side

_States = Float[np.ndarray, "times 6"]
_Times = Float[np.ndarray, " times"]


def rotating(model: Model, states: _States, times: _Times, frame: str = "model") -> np.ndarray:
    if frame == "model" and type(model).to_rotating is Model.to_rotating:
        return np.asarray(states)
    return converted(model, states, frame, "rotating", times)


def about_moon(model: Model, states: _States, times: _Times, frame: str = "model") -> np.ndarray:
    """Rotating-frame states with the Moon at the origin."""
    return rotating(model, states, times, frame) - np.eye(6)[0] * (1 - float(np.asarray(model.mu)))


def moon_radius(model: Model) -> float:
    return model.constants.secondary_radius(float(np.asarray(model.mu)))


def element_histories(
    flights: Sequence[tuple[Model, Patchpoints]], sampling: Sampling, most: int
) -> tuple[np.ndarray, Elements]:
    """At most so many of the samples' times, and osculating elements of shape (flights, times)."""
    model, stride = flights[0][0], -(-sampling.samples // most)
    times = np.arange(0, sampling.samples, stride) * sampling.step
    states = np.concatenate(
        side_by_side(lambda one: sampled(one[0], one[1], sampling)[::stride].copy(), flights)
    )
    rows = blockwise(lambda *block: _elements(model, *block), states, np.tile(times, len(flights)))
    rows = rows.reshape(len(flights), len(times), 6)
    # From the first perilune under the surface on, there is no satellite to draw.
    crashed = np.logical_or.accumulate(rows[..., 0] * (1 - rows[..., 1]) < moon_radius(model), 1)
    single = np.array([len(points.times) == 1 for _, points in flights])
    rows[(crashed & single[:, None]) | ~np.isfinite(rows).all(axis=-1)] = np.nan
    return times, Elements(*np.moveaxis(rows, -1, 0))


@compiled(compiler_options=COLD)
def _elements(
    model: Model, states: Float[Array, "times 6"], times: Float[Array, " times"]
) -> jax.Array:
    """Unlike `to_elements`, this lets a state that is on no ellipse through, as NaN."""
    states = convert(model, states, "model", "earth-orbit", times)
    return jax.numpy.stack(jax.vmap(state_to_elements, (0, None))(states, model.mu), -1)
