"""Analytic sensitivities: the variational equations, chained to the partials of the peaks.

This follows arXiv:2504.12470, Appendices A to C, in NumPy. The equations are integrated from each
sample to the next on the steps that the flight took. On any other steps the truncation error would
differ, and over years it is far larger in a phase's derivative than the faults being looked for.
"""

from collections.abc import Sequence

import numpy as np

from fddc_jax.propagation import nystrom_tableau as tableau
from fddc_jax.rules import SIGNALS
from fddc_jax.sensitivity.fields import VectorField
from fddc_jax.sensitivity.survey import FlightPlan, JoinedFlight
from fddc_jax.spectrum.analytic import sample_weights
from fddc_jax.spectrum.peaks import Peaks

_BLOCK = 512  # samples at a time, so that a step's stages stay in the cache


def analytic(
    field: VectorField, survey: FlightPlan, samples: JoinedFlight, peaks: Peaks
) -> np.ndarray:
    """Shaped (peaks, 3, patchpoints, 6). A sample depends on the patchpoint before it alone."""
    step, edges = float(survey.step), np.asarray(survey.edges)
    transitions = transition_matrices(field, samples, step, edges)
    axis = SIGNALS.index(survey.signal)
    to_position = field.coordinate_partials(np.arange(survey.samples) * step, axis)
    partials = np.einsum("in,nij->nj", to_position, transitions[:, :3])
    weights = sample_weights(samples.signal, step, peaks)
    segments = map(slice, edges[:-1], edges[1:])
    return np.stack([weights[..., rows] @ partials[rows] for rows in segments], axis=2)


def transition_matrices(
    field: VectorField, samples: JoinedFlight, step: float, edges: np.ndarray
) -> np.ndarray:
    """To each sample from the patchpoint before it, shaped (samples, 6, 6)."""
    states, counts = np.asarray(samples.states), np.asarray(samples.steps)
    # A sample that took no steps was passed by one step from the sample before.
    sources, counts = np.arange(len(states)) - (counts == 0), np.maximum(counts, 1)
    crossings = np.empty((len(states), 6, 6))
    for rows in np.array_split(np.argsort(counts, stable=True), len(states) // _BLOCK + 1):
        crossings[rows] = _cross(
            field, states[sources[rows]], sources[rows] * step, (rows + 1) * step, counts[rows]
        )
    chained = np.empty_like(crossings)
    chained[edges[:-1]] = np.eye(6)
    for number in np.setdiff1d(np.arange(len(states)), edges):
        chained[number] = crossings[number - 1] @ chained[sources[number - 1]]
    return chained


def _cross(
    field: VectorField,
    states: np.ndarray,
    starts: np.ndarray,
    stops: np.ndarray,
    counts: np.ndarray,
) -> np.ndarray:
    """Transition matrices from `starts` to `stops`, each in its own count of equal steps."""
    first = np.zeros((6, 7, len(states)))
    first[:, 0], first[:, 1:] = states.T, np.eye(6)[:, :, None]
    change = np.zeros_like(first)  # summed apart from `first`, so that it keeps its digits
    sizes = (stops - starts) / counts
    for index in range(int(counts.max())):
        busy = slice(np.searchsorted(counts, index, side="right"), None)  # counts are sorted
        begin, end = (
            np.where(at < counts, starts + at * sizes, stops)[busy] for at in (index, index + 1)
        )
        change[..., busy] += _step(field, begin, end - begin, (first + change)[..., busy])
    return np.moveaxis((first + change)[:, 1:], -1, 0)


def _step(field: VectorField, times: np.ndarray, sizes: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The change over one Nystrom step, which is taken about the Moon in axes that do not turn."""
    position = y[:3].copy()
    position[0, 0] -= field.moon
    velocity = y[3:] + field.spin * _z_cross(position)
    pulls = np.empty((len(tableau.NODES), *position.shape))

    def weighted(weights: Sequence[float] | np.ndarray) -> np.ndarray:
        return np.einsum("s,sijn->ijn", weights, pulls[: len(weights)])

    for stage, (node, weights) in enumerate(zip(tableau.NODES, tableau.STAGE_WEIGHTS, strict=True)):
        at = position + sizes * (node * velocity + sizes * weighted(weights))
        pulls[stage] = field.acceleration(times, node * sizes, sizes, at)
    moved = sizes * (velocity + sizes * weighted(tableau.POSITION_WEIGHTS))
    sped = sizes * weighted(tableau.VELOCITY_WEIGHTS)
    moved += _by_turning(-field.spin * sizes, position + moved)
    sped += _by_turning(-field.spin * sizes, velocity + sped) - field.spin * _z_cross(moved)
    return np.concatenate([moved, sped])


def _by_turning(angle: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """How much vectors change when they are turned about z."""
    across = _z_cross(vectors)
    return np.sin(angle) * across + 2 * np.sin(angle / 2) ** 2 * _z_cross(across)


def _z_cross(vectors: np.ndarray) -> np.ndarray:
    return np.stack([-vectors[1], vectors[0], np.zeros_like(vectors[2])])
