"""A result flown again to be looked at. What cannot be flown is NaN."""

from collections.abc import Callable, Sequence

import numpy as np
from jax.typing import ArrayLike

from fddc_jax.correction.flown import flown_samples
from fddc_jax.correction.patchpoints import Patchpoints
from fddc_jax.dynamics.conversion import convert
from fddc_jax.dynamics.ephemeris import EphemerisModel
from fddc_jax.dynamics.model import Model
from fddc_jax.manoeuvres import Manoeuvre
from fddc_jax.propagation.encke import Interpolant, subdivided
from fddc_jax.propagation.sampling import Sampling
from fddc_jax.propagation.trajectory import states_at

EXACT_TOLERANCE = 1e-6  # of the radius: 3 m at a low perilune, which is where interpolation errs
SKETCH_TOLERANCE = 1e-4  # of the distance from the Moon: a tenth of a pixel
_SPOT_CHECKS = 1021  # intervals of a sketch; a prime, so that they fall all round the orbit
_FIRST_STATES = 16, 2**18  # the fewest and the most
_MOST_STATES = 2**21
_ROUNDS, _MOST_PIECES = 3, 8  # no number of states would smooth over a jump at a patchpoint
_BLOCK = 4096  # conversions take blocks of one size, so that every span shares their code


def sampled(model: Model, points: Patchpoints, sampling: Sampling) -> np.ndarray:
    """States at the samples, on which the patchpoints of every result lie."""
    if not np.isfinite(points.states).all():
        return np.full((sampling.samples, 6), np.nan)
    return flown_samples(model, points.times, points.states, sampling)


def flown(model: Model, points: Patchpoints, times: np.ndarray, span: float) -> np.ndarray:
    """States at any times."""
    if not np.isfinite(points.states).all():
        return np.full((len(times), 6), np.nan)
    # With the end of the span in every call, every call takes the same integration steps.
    return states_at(model, points.times, points.states, np.append(times, span))[:-1]


def sketch(model: Model, points: Patchpoints, sampling: Sampling) -> Interpolant:
    """Moon-centred and inertial, from the corrector's own samples unless they are too few."""
    if sampling.samples >= _FIRST_STATES[0]:
        times = np.arange(sampling.samples) * sampling.step
        path = _through(model, times, _inertial(model, sampled(model, points, sampling), times))
        rows = np.unique(np.linspace(0, len(times) - 2, _SPOT_CHECKS).astype(int))
        if not (path.errors(rows) > SKETCH_TOLERANCE).any():
            return path
    return follow(model, points, sampling, SKETCH_TOLERANCE)


def follow(model: Model, points: Patchpoints, sampling: Sampling, tolerance: float) -> Interpolant:
    """Moon-centred and inertial, over the whole span, with more states wherever it needs them."""

    def fly(times: np.ndarray) -> np.ndarray:
        return _inertial(model, flown(model, points, times, sampling.span), times)

    times = np.linspace(0, sampling.span, np.clip(sampling.samples, *_FIRST_STATES) + 1)
    path = _through(model, times, fly(times))
    new = np.ones(len(times), bool)
    for _ in range(_ROUNDS):
        excess, rows = np.zeros(len(new) - 1), np.flatnonzero(new[:-1] | new[1:])
        excess[rows] = path.errors(rows) / tolerance
        times = subdivided(path.times, np.minimum(excess ** (1 / 4), _MOST_PIECES))
        if not len(path.times) < len(times) <= _MOST_STATES:
            break
        states, new = np.empty((len(times), 6)), ~np.isin(times, path.times)
        states[~new], states[new] = path.states, fly(times[new])
        path = _through(model, times, states)
    return path


def velocity_jumps(
    model: Model, points: Patchpoints, span: float, manoeuvres: Sequence[Manoeuvre] = ()
) -> np.ndarray:
    """Inertial, at each patchpoint after the first, less its manoeuvre."""
    times, leaving = np.asarray(points.times)[1:], np.asarray(points.states)[1:]
    if not times.size:
        return times
    arriving = flown(model, points, np.nextafter(times, 0), span)
    jumps = _inertial(model, leaving, times) - _inertial(model, arriving, times)
    for burn in manoeuvres:
        jumps[np.argmin(np.abs(times - burn.time)), 3:] -= burn.vector
    return np.linalg.norm(jumps[:, 3:], axis=1)


def converted(
    model: Model, states: ArrayLike, source: str, target: str, times: ArrayLike
) -> np.ndarray:
    return blockwise(lambda rows, at: convert(model, rows, source, target, at), states, times)


def blockwise(
    function: Callable[[np.ndarray, np.ndarray], ArrayLike], states: ArrayLike, times: ArrayLike
) -> np.ndarray:
    states, times = np.asarray(states), np.asarray(times)
    count = len(times)
    rows = np.minimum(np.arange(count + -count % _BLOCK), count - 1).reshape(-1, _BLOCK)
    return np.concatenate([function(states[block], times[block]) for block in rows])[:count]


def _inertial(model: Model, states: np.ndarray, times: np.ndarray) -> np.ndarray:
    if isinstance(model, EphemerisModel):
        return states
    return converted(model, states, "model", "inertial", times)


def _through(model: Model, times: np.ndarray, states: np.ndarray) -> Interpolant:
    return Interpolant(times, states, float(np.asarray(model.mu)))
