"""The guess for multiple shooting."""

import functools
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from fddc_jax import rules
from fddc_jax.checks import is_traced
from fddc_jax.correction.arrays import States
from fddc_jax.dynamics.conversion import convert
from fddc_jax.dynamics.model import Model
from fddc_jax.errors import InputError
from fddc_jax.propagation.flight import hop
from fddc_jax.propagation.sampling import Sampling
from fddc_jax.runtime.compiled import compiled

if TYPE_CHECKING:
    from fddc_jax.seeds.periodic import PeriodicOrbit
    from fddc_jax.seeds.torus import Torus


class Patchpoints(eqx.Module):
    """The guess for multiple shooting.

    The corrector flies each state to the nearest sample time, and keeps that time fixed.

    Args:
        times: Nondimensional, rising from zero and inside the span, shaped (n,).
        states: Nondimensional, in the model's own frame, shaped (n, 6).
    """

    times: Any
    states: Any


def patchpoints(
    model: Model, orbit: "PeriodicOrbit | Torus", sampling: Sampling, per_revolution: int = 3
) -> Patchpoints:
    """Place patchpoints along a periodic orbit or a torus, evenly in time.

    Args:
        model: The model in whose frame they are wanted.
        orbit: A `PeriodicOrbit` or a `Torus`.
        sampling: The span to cover, and the samples that the times are put on.
        per_revolution: How many. For an orbit that starts at apolune, an odd number keeps them away
            from perilune.

    Returns:
        `Patchpoints`, to give to `correct`.

    Raises:
        InputError: If there would be too many, or more than there are samples.
    """
    period = orbit.period if hasattr(orbit, "period") else orbit.orbit.period
    times = patch_times(sampling, period, per_revolution)
    return Patchpoints(times, convert(model, orbit.states(times), "rotating", "model", times))


def patch_times(
    sampling: Sampling, period: float, per_revolution: int, through: float = 0.0
) -> np.ndarray:
    """Sample times from zero on, as near as can be to an even grid that passes `through` a time."""
    if not (isinstance(per_revolution, int | np.integer) and per_revolution > 0):
        raise InputError(f"per_revolution is {per_revolution!r}. Give a whole number above 0.")
    spacing = period / per_revolution
    rules.check_patchpoints(sampling.span / spacing)
    if spacing < sampling.step:
        raise InputError(
            "There are more patchpoints than samples. Raise samples, or lower "
            "patchpoints_per_revolution."
        )
    first = (through - spacing / 4) % spacing + spacing / 4
    numbers = np.round(np.arange(first, sampling.span - spacing / 4, spacing) / sampling.step)
    return np.union1d([0], numbers[numbers < sampling.samples]) * sampling.step


def on_samples(model: Model, guess: Patchpoints, sampling: Sampling) -> tuple[np.ndarray, States]:
    """The patchpoints' sample numbers, and their states there."""
    if is_traced(guess.times, sampling):
        raise InputError(
            "Patchpoint times and the span shape the compiled code. Do not trace them."
        )
    times = np.asarray(guess.times, float)
    states = guess.states if is_traced(guess.states) else np.asarray(guess.states, float)
    if times.ndim != 1 or not times.size or jnp.shape(states) != (times.size, 6):
        raise InputError(
            f"Patchpoints has times of shape {times.shape} and states of shape "
            f"{jnp.shape(states)}. Give n times and n rows of six numbers."
        )
    if not np.isfinite(times).all() or not (is_traced(states) or np.isfinite(states).all()):
        raise InputError("Patchpoints holds NaN or infinity. Give finite times and states.")
    rules.check_patchpoints(times.size)
    numbers = np.round(times / sampling.step).astype(int)
    if numbers[0] != 0 or numbers[-1] >= sampling.samples or (np.diff(numbers) < 1).any():
        raise InputError(
            "Patchpoint times must start at 0, rise by at least one sample each, and end inside "
            "the span. Check their unit, or raise samples."
        )
    leads = numbers * sampling.step - times
    if np.abs(leads).max() < 1e-12:
        return numbers, states
    return numbers, hop_each(model, times, states, leads)


@compiled
def hop_each(model: Model, times: Array, states: Array, leads: Array) -> Array:
    return jax.vmap(functools.partial(hop, model, steps=16))(times, states, leads)
