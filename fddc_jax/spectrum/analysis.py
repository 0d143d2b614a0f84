"""From any uniformly sampled signal to its refined peaks."""

import numbers

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from fddc_jax.checks import is_traced
from fddc_jax.errors import InputError
from fddc_jax.runtime.backend import require_float64
from fddc_jax.runtime.compiled import COLD, compiled
from fddc_jax.spectrum.drift import MOST_DEGREE, beside_drift
from fddc_jax.spectrum.fitting import components
from fddc_jax.spectrum.peaks import Extraction, Peaks
from fddc_jax.spectrum.refiners import REFINERS
from fddc_jax.spectrum.window import Window

FEWEST_SAMPLES = 8
MOST_PEAKS = 500

# Fitted but not reported. A peak between bins looks up to a tenth smaller than it is, so the last
# places are only known once the next few are refined. They also show what disturbs the others.
_SPARE_PEAKS = 3

# Up to these, optimising the code would take longer than it saves in one call.
_BRIEF_SAMPLES = 2**22
_BRIEF_PEAKS = {"naff": 200, "collocation": 40}


def analyze(signal: ArrayLike, step: ArrayLike, peaks: int = 5, method: str = "naff") -> Peaks:
    """Refine the largest sinusoids of a signal.

    Works under jit, vmap and differentiation of any order, with `peaks` and `method` static. A
    traced signal or step that is not valid gives NaN, with both flags set on every peak.

    Args:
        signal: Evenly spaced samples. A complex signal has signed frequencies. One of shape
            (samples, columns) has frequencies that the columns share, each with an amplitude and a
            phase in every column.
        step: The time between samples, in any unit.
        peaks: How many to find.
        method: "naff" (L-NAFF: one peak after another) or "collocation" (GMS-C: all together).

    Returns:
        `Peaks`, with frequencies in radians per unit of `step`, and phases in radians at the first
        sample.

    Raises:
        InputError: If the signal is too short or not finite, or another argument is malformed.
    """
    return _optimised(*_arguments(signal, step, peaks, method))


def analyze_once(signal: ArrayLike, step: ArrayLike, peaks: int, method: str) -> Peaks:
    """`analyze` for a process that makes one call: unless that is long, compiling is the wait."""
    arguments = _arguments(signal, step, peaks, method)
    brief = (
        np.size(signal) <= _BRIEF_SAMPLES
        and peaks * np.size(signal) <= _BRIEF_PEAKS[method] * np.shape(signal)[0]
    )
    return (_unoptimised if brief else _optimised)(*arguments)


def _arguments(
    signal: ArrayLike, step: ArrayLike, peaks: int, method: str
) -> tuple[Array, Window, Array, int, str]:
    require_float64()
    if not isinstance(method, str) or method not in REFINERS:
        raise InputError(f'method is {method!r}. Use "naff" or "collocation".')
    if is_traced(peaks):
        raise InputError("peaks is traced. It sets the result's shape, so make it static.")
    whole = isinstance(peaks, numbers.Integral) and not isinstance(peaks, bool)
    if not whole or not 1 <= peaks <= MOST_PEAKS:
        raise InputError(f"peaks is {peaks!r}. Give a whole number from 1 to {MOST_PEAKS}.")
    signal = _as_samples(_as_numbers(signal, "signal", "biufOc"))
    columns, signed = signal.size // len(signal), signal.dtype.kind == "c"
    if peaks * columns > MOST_PEAKS:
        raise InputError(
            f"{peaks} peaks in {columns} columns are more than {MOST_PEAKS} in all. Ask for fewer; "
            "for signals that share no frequencies, use jax.vmap."
        )
    window = Window.of(len(signal), columns, signed, MOST_DEGREE)
    return window.pad(signal.T), window, as_step(step), int(peaks), method


def _as_numbers(value: object, name: str, kinds: str = "biufO") -> Array:
    remedy = "Give real or complex numbers." if "c" in kinds else "Give real numbers."
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries. Fill them, or analyze a part without gaps.")
    try:
        array = (jnp if is_traced(value) else np).asarray(value)
        if array.dtype.kind in kinds:
            return array.astype(complex if array.dtype.kind == "c" else float)
    except (TypeError, ValueError):
        raise InputError(f"{name} is not an array of numbers. {remedy}") from None
    raise InputError(f"{name} has the type {array.dtype}. {remedy}")


def _as_samples(array: Array) -> Array:
    layout = f"signal has shape {array.shape}. Give a row for each sample"
    if array.ndim not in (1, 2) or array.shape[1:] == (0,):
        raise InputError(f"{layout}, with one or more columns; use jax.vmap for a batch.")
    if array.ndim == 2 and array.shape[1] > len(array):
        raise InputError(f"{layout}: transpose it.")
    if len(array) < FEWEST_SAMPLES:
        raise InputError(f"signal has {len(array)} samples. Give at least {FEWEST_SAMPLES}.")
    if not is_traced(array) and not np.isfinite(array).all():
        index = np.argwhere(~np.isfinite(array))[0].tolist()
        raise InputError(
            f"signal{index} is {array[tuple(index)]}. Fill the gap, or analyze a part without it."
        )
    return array


def as_signal(signal: object) -> Array:
    """One real column."""
    array = _as_numbers(signal, "signal")
    if array.ndim != 1:
        raise InputError(f"signal has shape {array.shape}. Give one column.")
    return _as_samples(array)


def as_step(step: object) -> Array:
    array = _as_numbers(step, "step")
    remedy = "Give the time between samples, as one positive number."
    if array.ndim:
        raise InputError(f"step has shape {array.shape}. {remedy}")
    if not is_traced(array) and not 0 < array < np.inf:
        raise InputError(f"step is {step}. {remedy}")
    return array


def _analyze(signal: Array, window: Window, step: Array, peaks: int, method: str) -> Peaks:
    # Dividing by the power of two just under the largest sample keeps squares in range.
    largest = jnp.clip(jnp.max(jnp.abs(jax.lax.stop_gradient(signal))), 1e-300, 1e300)
    scale = (largest.view(jnp.int64) >> 52 << 52).view(float)
    signal, refiner = signal / scale, REFINERS[method]
    degree, located, verdict, drifts, order = beside_drift(
        jax.lax.stop_gradient(signal), window, peaks, peaks + _SPARE_PEAKS, refiner
    )
    fitted = components(signal, window._replace(degree=degree), located, refiner, drifts)
    frequency = fitted.frequency
    if window.signed:
        frequency -= window.count * (frequency > window.count / 2)

    # The stand-in keeps the derivatives of an empty slot or column at zero.
    pairs = fitted.phasor.reshape(len(frequency), -1, 2)
    present = jnp.sum(pairs**2, axis=-1) > 0
    real, imaginary = jnp.unstack(jnp.where(present[..., None], pairs, np.eye(1, 2)), axis=-1)
    per_bin = 2 * jnp.pi / (window.count * step)
    valid = jnp.all(jnp.isfinite(fitted.mean)) & (step > 0) & (step < jnp.inf)

    def reported(values: Array, empty: float = 0.0, invalid: float = jnp.nan) -> Array:
        """In order, with the signal's own axis of columns."""
        values = jnp.take(values, order, axis=0, fill_value=empty)
        shape = (peaks, *signal.shape[:-1]) if values.ndim > 1 else (peaks,)
        return jnp.where(valid, values, invalid).reshape(shape)

    return Peaks(
        frequency=reported(frequency * per_bin),
        amplitude=reported(present * jnp.sqrt(real**2 + imaginary**2) * scale),
        phase=reported(jnp.arctan2(imaginary, real)),
        mean=fitted.mean * scale,
        drift=jnp.where(valid, fitted.slope * scale * per_bin, jnp.nan),
        frequency_error=reported(verdict.frequency_error * jax.lax.stop_gradient(per_bin)),
        amplitude_error=reported(verdict.amplitude_error * scale),
        phase_error=reported(verdict.phase_error),
        unresolved=reported(verdict.unresolved, empty=False, invalid=True),
        noise=reported(verdict.noise, empty=True, invalid=True),
        method=method,
        _extraction=Extraction(
            fitted._replace(phasor=fitted.phasor * scale, mean=fitted.mean * scale),
            located.rules,
            order,
            degree,
        ),
    )


_optimised = compiled(_analyze)
_unoptimised = compiled(_analyze, compiler_options=COLD)
