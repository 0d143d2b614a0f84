"""Results flown again for their pictures. What cannot be flown is NaN, which is not drawn."""

from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np

from fddc_jax.correction.patchpoints import Patchpoints
from fddc_jax.dynamics.conversion import convert
from fddc_jax.dynamics.model import Model
from fddc_jax.elements import Elements, state_to_elements
from fddc_jax.propagation.accuracy import Accuracy, tolerance_for
from fddc_jax.propagation.flight import fly
from fddc_jax.propagation.trajectory import moon_radius, states_at

_BLOCK = 4096  # conversions take blocks of one size, so that every picture shares their code
_WORTH_LANES = 16  # fewer flights are done one by one sooner than vector code is compiled


def flown(model: Model, points: Patchpoints, times: np.ndarray, span: float) -> np.ndarray:
    """States at rising times."""
    if not np.isfinite(points.states).all():
        return np.full((len(times), 6), np.nan)
    # With the end of the span in every call, they all share one compilation.
    return states_at(model, points.times, points.states, np.append(times, span))[:-1]


def rotating(model: Model, states: Any, times: Any) -> np.ndarray:
    if type(model).to_rotating is Model.to_rotating:
        return np.asarray(states)
    return _blockwise(lambda s, t: convert(model, s, "model", "rotating", t), states, times)


def about_moon(model: Model, states: Any, times: Any) -> np.ndarray:
    """Rotating-frame states with the Moon at the origin."""
    return rotating(model, states, times) - np.eye(6)[0] * (1 - float(np.asarray(model.mu)))


def element_histories(
    model: Model, flights: Sequence[Patchpoints], span: float, count: int
) -> tuple[np.ndarray, Elements]:
    """The times, and osculating elements of shape (flights, count)."""
    times = np.arange(count) * (span / count)
    if len(flights) >= _WORTH_LANES and all(len(points.times) == 1 for points in flights):
        firsts = np.array([points.states[0] for points in flights], float)
        states = np.asarray(_together(model, firsts, np.array(span / count), count))
    else:
        states = np.array([flown(model, points, times, span) for points in flights])
    rows = _blockwise(
        lambda s, t: _elements(model, s, t), states.reshape(-1, 6), np.tile(times, len(flights))
    ).reshape(len(flights), count, 6)
    # From the first perilune under the surface on, there is no satellite to draw.
    crashed = np.logical_or.accumulate(rows[..., 0] * (1 - rows[..., 1]) < moon_radius(model), 1)
    single = np.array([len(points.times) == 1 for points in flights])
    rows[(crashed & single[:, None]) | ~np.isfinite(rows).all(axis=-1)] = np.nan
    return times, Elements(*np.moveaxis(rows, -1, 0))


@eqx.filter_jit
def _together(model: Model, states: Any, step: Any, count: int) -> jax.Array:
    bounds: Any = np.tile([0, count], (len(states), 1))
    # A picture needs a tenth of a degree, not the corrector's microradian.
    tolerance = 1e4 * jax.vmap(lambda state: tolerance_for(model, state, step * count))(states)
    accuracy = Accuracy(tolerance, core=model._moon_radius())
    return fly(model, states, bounds, step, count, accuracy).states[:, :-1]


@eqx.filter_jit
def _elements(model: Model, states: Any, times: Any) -> jax.Array:
    """Unlike `to_elements`, this lets a state that is on no ellipse through, as NaN."""
    states = convert(model, states, "model", "earth-orbit", times)
    return jax.numpy.stack(jax.vmap(state_to_elements, (0, None))(states, model.mu), -1)


def _blockwise(function: Callable[..., Any], states: Any, times: Any) -> np.ndarray:
    count = len(times)
    rows = np.minimum(np.arange(count + -count % _BLOCK), count - 1).reshape(-1, _BLOCK)
    states, times = np.asarray(states), np.asarray(times)
    return np.concatenate([function(states[block], times[block]) for block in rows])[:count]
