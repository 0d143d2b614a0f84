"""From any uniformly sampled signal to its refined peaks."""

import numbers
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from fddc_jax.checks import is_traced
from fddc_jax.errors import InputError
from fddc_jax.runtime.backend import require_float64
from fddc_jax.runtime.compiled import COLD, compiled
from fddc_jax.spectrum.fitting import components, locate
from fddc_jax.spectrum.peaks import Extraction, Peaks
from fddc_jax.spectrum.refiners import REFINERS
from fddc_jax.spectrum.table import Table
from fddc_jax.spectrum.uncertainty import assess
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
    """Refine the largest `peaks` sinusoids of a signal whose samples are `step` apart.

    `method` is "naff" (L-NAFF: one peak after another) or "collocation" (GMS-C: all together).
    Works under jit, vmap and differentiation of any order, with `peaks` and `method` static. A
    traced signal or step that is not valid gives NaN, with both flags set on every peak.
    """
    return _optimised(*_arguments(signal, step, peaks, method))


def analyze_once(signal: ArrayLike, step: ArrayLike, peaks: int, method: str) -> Peaks:
    """`analyze` for a process that makes one call: unless that is long, compiling is the wait."""
    arguments = _arguments(signal, step, peaks, method)
    brief = np.size(signal) <= _BRIEF_SAMPLES and peaks <= _BRIEF_PEAKS[method]
    return (_unoptimised if brief else _optimised)(*arguments)


def _arguments(signal: Any, step: Any, peaks: Any, method: Any) -> tuple[Any, ...]:
    require_float64()
    if not isinstance(method, str) or method not in REFINERS:
        raise InputError(f'method is {method!r}. Use "naff" or "collocation".')
    if is_traced(peaks):
        raise InputError("peaks is traced. It sets the result's shape, so make it static.")
    whole = isinstance(peaks, numbers.Integral) and not isinstance(peaks, bool)
    if not whole or not 1 <= peaks <= MOST_PEAKS:
        raise InputError(f"peaks is {peaks!r}. Give a whole number from 1 to {MOST_PEAKS}.")
    signal = as_signal(signal)
    window = Window.of(signal.size)
    return window.pad(signal), window, as_step(step), int(peaks), method


def _as_real(value: Any, name: str) -> Any:
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries. Fill them, or analyze a part without gaps.")
    try:
        array = jnp.asarray(value) if is_traced(value) else np.asarray(value)
        if array.dtype.kind in "biufO":
            return array.astype(float)
    except (TypeError, ValueError):
        raise InputError(f"{name} is not an array of numbers. Give real numbers.") from None
    raise InputError(f"{name} has the type {array.dtype}. Give real numbers.")


def as_signal(signal: Any) -> Array:
    array = _as_real(signal, "signal")
    if array.ndim != 1:
        raise InputError(f"signal has shape {array.shape}. Give one column; use jax.vmap for more.")
    if array.size < FEWEST_SAMPLES:
        raise InputError(f"signal has {array.size} samples. Give at least {FEWEST_SAMPLES}.")
    if not is_traced(array) and not np.isfinite(array).all():
        index = np.argmin(np.isfinite(array))
        raise InputError(
            f"signal[{index}] is {array[index]}. Fill the gap, or analyze a part without it."
        )
    return array


def as_step(step: Any) -> Array:
    array = _as_real(step, "step")
    remedy = "Give the time between samples, as one positive number."
    if array.ndim:
        raise InputError(f"step has shape {array.shape}. {remedy}")
    if not is_traced(array) and not 0 < array < np.inf:
        raise InputError(f"step is {step}. {remedy}")
    return array


def _binary_scale(signal: Array) -> Array:
    """The power of two just under the largest sample. Dividing by it keeps squares in range."""
    largest = jnp.clip(jnp.max(jnp.abs(jax.lax.stop_gradient(signal))), 1e-300, 1e300)
    return (largest.view(jnp.int64) >> 52 << 52).view(float)


def _analyze(signal: Array, window: Window, step: Array, peaks: int, method: str) -> Peaks:
    scale = _binary_scale(signal)
    table, refiner = Table.of(signal / scale, window), REFINERS[method]
    located = locate(table, peaks + _SPARE_PEAKS, refiner)
    fitted = frequency, phasor, mean, found = components(signal / scale, window, located, refiner)
    verdict = assess(table, located, jax.lax.stop_gradient(mean), refiner)

    # The stand-in keeps the derivatives of an empty slot at zero.
    real, imaginary = jnp.where(found[:, None], phasor, np.array([1.0, 0.0])).T
    amplitude = found * jnp.sqrt(real**2 + imaginary**2)
    order = jnp.argsort(-jax.lax.stop_gradient(amplitude))[:peaks]
    per_bin = 2 * jnp.pi / (window.count * step)
    valid = jnp.isfinite(mean) & (step > 0) & (step < jnp.inf)

    def reported(values: Array) -> Array:
        return jnp.where(valid, values[order], jnp.nan)

    return Peaks(
        frequency=reported(frequency * per_bin),
        amplitude=reported(amplitude * scale),
        phase=reported(jnp.arctan2(imaginary, real)),
        mean=mean * scale,
        frequency_error=reported(verdict.frequency_error * jax.lax.stop_gradient(per_bin)),
        amplitude_error=reported(verdict.amplitude_error * scale),
        phase_error=reported(verdict.phase_error),
        unresolved=verdict.unresolved[order] | ~valid,
        noise=verdict.noise[order] | ~valid,
        method=method,
        _extraction=Extraction(
            fitted._replace(phasor=phasor * scale, mean=mean * scale),
            located.rules,
            order,
        ),
    )


_optimised = compiled(_analyze)
_unoptimised = compiled(_analyze, compiler_options=COLD)
