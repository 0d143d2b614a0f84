"""Analytic sensitivities: the variational equations, chained to the partials of the peaks.

This follows arXiv:2504.12470, Appendices A to C, in NumPy. The equations are integrated from each
sample to the next on the steps that the flight took. On any other steps the truncation error would
differ, and over years it is far larger in a phase's derivative than the faults being looked for.
"""

import numpy as np
from scipy.integrate import DOP853 as Tableau

from fddc_jax.propagation.signals import COORDINATES
from fddc_jax.sensitivity.fields import Field
from fddc_jax.sensitivity.survey import Samples, Survey
from fddc_jax.spectrum.analytic import sample_weights
from fddc_jax.spectrum.peaks import Peaks

_BLOCK = 512  # samples at a time, so that a step's stages stay in the cache


def analytic(field: Field, survey: Survey, samples: Samples, peaks: Peaks) -> np.ndarray:
    """Shaped (peaks, 3, patchpoints, 6). A sample depends on the patchpoint before it alone."""
    step, edges = float(survey.step), np.asarray(survey.edges)
    transitions = transition_matrices(field, samples, step, edges)
    axis = COORDINATES.index(survey.signal)
    to_position = field.coordinate_partials(np.arange(survey.samples) * step, axis)
    partials = np.einsum("in,nij->nj", to_position, transitions[:, :3])
    weights = sample_weights(samples.signal, step, peaks)
    segments = map(slice, edges[:-1], edges[1:])
    return np.stack([weights[..., rows] @ partials[rows] for rows in segments], axis=2)


def transition_matrices(
    field: Field, samples: Samples, step: float, edges: np.ndarray
) -> np.ndarray:
    """To each sample from the patchpoint before it, shaped (samples, 6, 6)."""
    states, counts = np.asarray(samples.states), np.asarray(samples.steps)
    crossings = np.empty((len(states), 6, 6))
    for rows in np.array_split(np.argsort(counts, stable=True), len(states) // _BLOCK + 1):
        crossings[rows] = _cross(field, states[rows], rows * step, (rows + 1) * step, counts[rows])
    chained = np.empty_like(crossings)
    chained[edges[:-1]] = np.eye(6)
    for number in np.setdiff1d(np.arange(len(states)), edges):
        chained[number] = crossings[number - 1] @ chained[number - 1]
    return chained


def _cross(
    field: Field, states: np.ndarray, starts: np.ndarray, stops: np.ndarray, counts: np.ndarray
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


def _step(field: Field, times: np.ndarray, sizes: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The change over one step of Dormand and Prince's eighth-order method."""
    rates = np.empty((Tableau.n_stages, *y.shape))
    for stage, (node, weights) in enumerate(zip(Tableau.C, Tableau.A, strict=True)):
        moved = y + sizes * np.einsum("s,sijn->ijn", weights[:stage], rates[:stage])
        rates[stage] = field.rate(times + node * sizes, times + sizes / 2, moved)
    return sizes * np.einsum("s,sijn->ijn", Tableau.B, rates)
