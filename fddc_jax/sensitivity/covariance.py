"""From the covariance of a state to that of its peaks, to first order."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from fddc_jax.checks import as_state, is_traced
from fddc_jax.dynamics.model import Model
from fddc_jax.errors import InputError
from fddc_jax.propagation.sampling import Sampling
from fddc_jax.propagation.signals import Signal
from fddc_jax.sensitivity import display
from fddc_jax.sensitivity.survey import QUANTITIES, build_survey, doubts, peak_values
from fddc_jax.spectrum.peaks import Peaks, is_one_table

_ROUNDING = 1e-6  # of a correlation: enough for a matrix that was printed to seven digits


class PeakCovariance(eqx.Module):
    """What `peak_covariance` returns.

    Attributes:
        peaks: Those of the state itself.
        matrix: `matrix[i, a, j, b]` pairs quantity a of peak i with quantity b of peak j. The
            quantities are frequency, amplitude and phase, in that order and in the peaks' units.
    """

    peaks: Peaks
    matrix: jax.Array

    @property
    def sigma(self) -> jax.Array:
        """Standard deviations, shaped (peaks, 3)."""
        return _root(jnp.einsum("...iaia->...ia", self.matrix))

    def phase_covariance(self, time: ArrayLike) -> jax.Array:
        """Of the angles frequency * time + phase, in rad^2.

        Args:
            time: Nondimensional, from the state. It may be an array.

        Returns:
            An array of shape (peaks, peaks), after the axes of `time`.

        Raises:
            InputError: If a time is not a finite number.
        """
        at = _as_numbers(time, "time", "Give finite, nondimensional times, such as fddc.YEAR.")
        weights = jnp.stack([at, jnp.zeros_like(at), jnp.ones_like(at)], axis=-1)
        return jnp.einsum("...a,...iajb,...b->...ij", weights, self.matrix, weights)

    def phase_drift(self, time: ArrayLike) -> jax.Array:
        """The standard deviation of each peak's angle at the nondimensional `time`, in radians."""
        return _root(jnp.einsum("...ii->...i", self.phase_covariance(time)))

    def __repr__(self) -> str:
        if not is_one_table(self.peaks):
            return eqx.tree_pformat(self)
        return display.as_text(*self._table(), labels=1)

    def _repr_html_(self) -> str | None:
        return display.as_html(*self._table()) if is_one_table(self.peaks) else None

    def _table(self) -> tuple[str, display.Rows, tuple[str, ...]]:
        rows = [["peak", *(cell for name in QUANTITIES for cell in (name, "sigma"))]]
        for rank, pairs in enumerate(np.stack([peak_values(self.peaks), self.sigma], axis=-1)):
            cells = (cell for value, sigma in pairs for cell in (f"{value:.9g}", f"{sigma:.3e}"))
            rows.append([str(rank + 1), *cells])
        return "Peaks and their standard deviations", rows, doubts(self.peaks)


def peak_covariance(
    model: Model,
    state: ArrayLike,
    sampling: Sampling,
    covariance: ArrayLike,
    signal: Signal = "x",
    peaks: int = 2,
    method: str = "naff",
) -> PeakCovariance:
    """Map a state's covariance, linearly, to its largest peaks.

    Args:
        model: The dynamics, such as `CR3BP()` or an `EphemerisModel`.
        state: Six nondimensional numbers in the model's own frame.
        sampling: The span, and the samples of it that peaks are measured on.
        covariance: Of that state, 6 by 6, in the same units and frame.
        signal: "x", "y" or "z" in the rotating frame, or a function `f(state)` or `f(time, state)`.
        peaks: How many.
        method: "naff" (L-NAFF: one peak after another) or "collocation" (GMS-C: all together).

    Returns:
        A `PeakCovariance`, of each peak's frequency, amplitude and phase.

    Raises:
        InputError: If an argument is malformed.
    """
    matrix = _as_covariance(covariance)
    survey, states = build_survey(model, as_state(state), sampling, signal, peaks, method)
    found = survey.analyze(survey.sample(states))
    jacobian = survey.autodiff(states)[:, :, 0]
    return PeakCovariance(found, jnp.einsum("iak,kl,jbl->iajb", jacobian, matrix, jacobian))


def _root(variance: jax.Array) -> jax.Array:
    return jnp.sqrt(jnp.maximum(variance, 0.0))  # a singular covariance may round below zero


def _as_numbers(value: ArrayLike, name: str, remedy: str) -> Array | np.ndarray:
    if is_traced(value):
        return jnp.asarray(value, float)
    try:
        array = np.asarray(value).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(f"{name} is not made of real numbers. {remedy}") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinity. {remedy}")
    return array


def _as_covariance(value: ArrayLike) -> Float[Array | np.ndarray, "6 6"]:
    remedy = "Give a symmetric 6 by 6 matrix, such as numpy.diag(sigmas**2)."
    matrix = _as_numbers(value, "covariance", remedy)
    if matrix.shape != (6, 6):
        raise InputError(f"covariance has shape {matrix.shape}. {remedy}")
    if isinstance(matrix, np.ndarray):
        _check_correlations(matrix, remedy)
    return (matrix + matrix.T) / 2


def _check_correlations(matrix: np.ndarray, remedy: str) -> None:
    """On correlations, so that small variances are checked as closely as large ones."""
    variances = np.diag(matrix)
    if variances.min() < 0:
        row = np.argmin(variances)
        raise InputError(f"covariance[{row}, {row}] is {variances[row]:g}, below zero. {remedy}")
    sigmas = np.sqrt(np.maximum(variances, 1e-16 * variances.max() + 1e-300))
    correlations = matrix / np.outer(sigmas, sigmas)
    skew = np.abs(correlations - correlations.T)
    if skew.max() > _ROUNDING:
        i, j = divmod(int(np.argmax(skew)), 6)
        raise InputError(
            f"covariance[{i}, {j}] is {matrix[i, j]:.9g} but covariance[{j}, {i}] is "
            f"{matrix[j, i]:.9g}. {remedy}"
        )
    lowest = np.linalg.eigvalsh(correlations)[0]
    if lowest < -6 * _ROUNDING:
        raise InputError(
            f"covariance is not positive semidefinite: its correlations have the eigenvalue "
            f"{lowest:.3g}. Check the entries off the diagonal, and their units."
        )
