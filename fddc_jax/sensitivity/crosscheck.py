"""`sensitivities`: the derivatives of the peaks, found three ways."""

import dataclasses

import jax
import numpy as np
from numpy.typing import ArrayLike

from fddc_jax.checks import is_traced
from fddc_jax.correction.patchpoints import Patchpoints
from fddc_jax.dynamics.model import Model
from fddc_jax.errors import InputError
from fddc_jax.propagation.sampling import Sampling
from fddc_jax.propagation.signals import Signal
from fddc_jax.sensitivity import display, variational
from fddc_jax.sensitivity.fields import field_of
from fddc_jax.sensitivity.survey import QUANTITIES, FlightPlan, build_survey, doubts, peak_values
from fddc_jax.spectrum.peaks import Peaks

_COMPONENTS = ("x", "y", "z", "vx", "vy", "vz")
_HEADINGS = ("autodiff", "analytic", "finite difference", "analytic off by", "finite off by")
_AGREEMENT = 1e-8
_LARGEST_NUDGE = 1e-7
_LARGEST_TURN = 2e-4  # radians, of a peak's phase at the end of the span


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Sensitivities:
    """d(frequency, amplitude, phase) / d(state), nondimensional and found three ways.

    Each array is shaped (peaks, 3, 6), or (peaks, 3, patchpoints, 6) for `Patchpoints`.

    Attributes:
        peaks: Those that are differentiated.
        autodiff: By JAX.
        analytic: By the variational equations in NumPy. It is None where `notes` says why.
        finite_difference: By differences, for the patchpoints in `checked` alone.
        checked: The numbers of those patchpoints.
        notes: What to bear in mind, such as that a peak is noise.
    """

    peaks: Peaks
    autodiff: np.ndarray
    analytic: np.ndarray | None
    finite_difference: np.ndarray
    checked: tuple[int, ...]
    notes: tuple[str, ...]

    @property
    def analytic_error(self) -> np.ndarray | None:
        """Each gradient's largest difference from autodiff, over its largest entry: (peaks, 3)."""
        return None if self.analytic is None else _relative(self.analytic, self.autodiff)

    @property
    def finite_difference_error(self) -> np.ndarray:
        """As `analytic_error`, over the patchpoints in `checked`."""
        return _relative(self.finite_difference, _by_patchpoint(self.autodiff)[:, :, self.checked])

    def __repr__(self) -> str:
        return display.as_text(*self._table(), labels=3)

    def _repr_html_(self) -> str:
        return display.as_html(*self._table())

    def _table(self) -> tuple[str, display.Rows, tuple[str, ...]]:
        rows: list[tuple[str, ...]] = [("peak", "derivative of", "by", *_HEADINGS)]
        rows += [self._row(*at) for at in np.ndindex(self.autodiff.shape[:2])]
        legend = 'Each row shows a gradient\'s largest entry; "off by" covers all its entries.'
        return f"Sensitivities by {self.peaks.method}", rows, (legend, *self.notes)

    def _row(self, peak: int, quantity: int) -> tuple[str, ...]:
        def gradient(array: np.ndarray) -> np.ndarray:
            return _by_patchpoint(array)[peak, quantity]

        automatic = gradient(self.autodiff)[self.checked, :]
        place, component = divmod(int(np.argmax(np.abs(automatic))), 6)
        at = self.checked[place], component
        analytic, error = self.analytic, self.analytic_error
        return (
            str(peak + 1),
            QUANTITIES[quantity],
            _COMPONENTS[component] + f"[{at[0]}]" * (self.autodiff.ndim == 4),
            f"{automatic[place, component]:.10e}",
            "n/a" if analytic is None else f"{gradient(analytic)[at]:.10e}",
            f"{gradient(self.finite_difference)[place, component]:.10e}",
            "n/a" if error is None else f"{error[peak, quantity]:.0e}",
            f"{self.finite_difference_error[peak, quantity]:.0e}",
        )


def sensitivities(
    model: Model,
    state: ArrayLike | Patchpoints,
    sampling: Sampling,
    signal: Signal = "x",
    peaks: int = 2,
    method: str = "naff",
) -> Sensitivities:
    """Differentiate the largest peaks by `state`: automatically, analytically and by differences.

    The analytic derivatives are plain NumPy, and exist for "x", "y" and "z" in the CR3BP and the
    ephemeris model.

    Args:
        model: The dynamics, such as `CR3BP()` or an `EphemerisModel`.
        state: Six nondimensional numbers in the model's own frame, or `Patchpoints`, which are
            first flown to their nearest samples, as in `correct`.
        sampling: The span, and the samples of it that peaks are measured on.
        signal: "x", "y" or "z" in the rotating frame, or a function `f(state)` or `f(time, state)`.
        peaks: How many.
        method: "naff" (L-NAFF: one peak after another) or "collocation" (GMS-C: all together).

    Returns:
        `Sensitivities`: the three derivatives of each peak's frequency, amplitude and phase.

    Raises:
        InputError: If an argument is malformed or traced.
    """
    if is_traced(model, state, sampling, jax.numpy.zeros(())):
        raise InputError("sensitivities works in NumPy. Call it outside jit, vmap and grad.")
    survey, states = build_survey(model, state, sampling, signal, peaks, method)
    samples = survey.sample(states)
    found = survey.analyze(samples)
    automatic = np.asarray(survey.autodiff(states))
    field, analytic, notes = field_of(model), None, doubts(found)
    if field is None:
        notes += (f"No analytic column: {type(model).__name__} has no hand-written partials.",)
    elif not isinstance(signal, str):
        notes += ('No analytic column: only "x", "y" and "z" have hand-written partials.',)
    else:
        analytic = variational.analytic(field, survey, samples, found)
        notes += _phase_note(analytic, automatic, sampling.span)
    # Not the very ends: the window hides them, and a difference there would be rounding alone.
    checked = tuple(sorted({len(states) * quarter // 4 for quarter in (1, 2, 3)}))
    differences = _differences(survey, np.asarray(states), checked, found, automatic)
    which = slice(None) if isinstance(state, Patchpoints) else 0
    return Sensitivities(
        found,
        automatic[:, :, which],
        None if analytic is None else analytic[:, :, which],
        differences[:, :, which],
        checked,
        notes,
    )


def _differences(
    survey: FlightPlan,
    states: np.ndarray,
    checked: tuple[int, ...],
    peaks: Peaks,
    slopes: np.ndarray,
) -> np.ndarray:
    """Central differences of whole new flights. `slopes` only sizes the nudges."""
    centre = np.asarray(peak_values(peaks))

    def shift(nudge: np.ndarray) -> np.ndarray:
        values = np.asarray(peak_values(survey.analyze(survey.sample(states + nudge))))
        # Peaks of nearly one size may swap ranks.
        moved = values[np.argmin(np.abs(values[:, 0] - centre[:, :1]), axis=1)] - centre
        moved[:, 2] -= 2 * np.pi * np.round(moved[:, 2] / (2 * np.pi))
        return moved

    span = float(survey.step) * survey.samples
    turns = np.max(span * np.abs(slopes[:, 0]) + np.abs(slopes[:, 2]), axis=0)
    sizes = _LARGEST_TURN / np.fmax(turns, _LARGEST_TURN / _LARGEST_NUDGE)
    differences = np.empty((*centre.shape, len(checked), 6))
    for place, component in np.ndindex(len(checked), 6):
        at, nudge = (checked[place], component), np.zeros_like(states)
        nudge[at] = (states[at] + sizes[at]) - states[at]
        differences[:, :, place, component] = (shift(nudge) - shift(-nudge)) / (2 * nudge[at])
    return differences


def _phase_note(analytic: np.ndarray, automatic: np.ndarray, span: float) -> tuple[str, ...]:
    """Say so if the phases miss `_AGREEMENT` only by the cancellation that defines them."""

    def at_middle(array: np.ndarray) -> np.ndarray:
        return array[:, 2:] + array[:, :1] * span / 2

    at_start = _relative(analytic, automatic)[:, 2].max()
    halfway = _relative(at_middle(analytic), at_middle(automatic)).max()
    if not halfway < _AGREEMENT < at_start:
        return ()
    return (
        "A phase's derivative is a small difference of large terms, which magnifies rounding. "
        f"At mid-span, where phases are measured, the analytic ones are off by {halfway:.0e}.",
    )


def _by_patchpoint(array: np.ndarray) -> np.ndarray:
    return array.reshape(*array.shape[:2], -1, 6)


def _relative(array: np.ndarray, reference: np.ndarray) -> np.ndarray:
    array, reference = _by_patchpoint(array), _by_patchpoint(reference)
    size = np.maximum(np.abs(array), np.abs(reference)).max(axis=(2, 3))
    return np.abs(array - reference).max(axis=(2, 3)) / np.where(size > 0, size, 1.0)
