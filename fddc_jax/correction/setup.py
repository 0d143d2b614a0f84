"""From a designer's arguments to a `Shooting`. Whatever is wrong with them is refused here."""

import functools
from collections.abc import Mapping

import jax
import numpy as np
from jax.typing import ArrayLike

from fddc_jax import rules
from fddc_jax.checks import as_state, is_traced
from fddc_jax.correction.arrays import States
from fddc_jax.correction.constraints.caps import AmplitudeCaps
from fddc_jax.correction.constraints.targets import ModeTargets
from fddc_jax.correction.modes import Mode, TargetSet, as_target_set, check_visible
from fddc_jax.correction.multiple import MultipleShooting
from fddc_jax.correction.options import Options
from fddc_jax.correction.patchpoints import Patchpoints, on_samples
from fddc_jax.correction.peak_finder import PeakFinder
from fddc_jax.correction.segments import Segments
from fddc_jax.correction.shooting import LEAST_HISTORY, MEASURES, Shooting
from fddc_jax.correction.single import SingleShooting
from fddc_jax.dynamics import interface
from fddc_jax.dynamics.model import Model
from fddc_jax.errors import InputError
from fddc_jax.propagation.cost import CHAIN_CORRECTION, CORRECTION, check_cost
from fddc_jax.propagation.sampling import Sampling
from fddc_jax.propagation.trajectory import check_flight
from fddc_jax.spectrum.refiners import REFINERS
from fddc_jax.spectrum.window import Window

CONSTRAINTS = (ModeTargets(), AmplitudeCaps())
_MOST_HISTORY = 2**14  # iterations
_NEAR = 1e-4  # from farther, the way to the nearest solution would triple a long chain's time


def set_up(
    model: Model,
    state: Patchpoints | ArrayLike,
    sampling: Sampling,
    modes: Mapping[str, Mode],
    method: str | None,
    options: Options | None,
) -> Shooting:
    starts, states = starts_and_states(model, state, sampling)
    check_flight(model, states, starts * getattr(sampling, "step", 0), sampling)
    check_visible(modes, sampling, interface.forcing(model))
    check_cost(model, states, sampling, CORRECTION if len(starts) == 1 else CHAIN_CORRECTION)
    return build(
        model,
        states,
        starts,
        sampling,
        modes,
        as_target_set(modes, interface.forcing(model)),
        method,
        options,
    )


def starts_and_states(
    model: Model, guess: Patchpoints | ArrayLike, sampling: Sampling
) -> tuple[np.ndarray, States]:
    """The patchpoints' sample numbers, and their states. A single state is one patchpoint."""
    if isinstance(guess, Patchpoints):
        return on_samples(model, guess, sampling)
    return np.zeros(1, int), _as_array(as_state(guess))[None]


def build(
    model: Model,
    states: States,
    starts: np.ndarray,
    sampling: Sampling,
    modes: Mapping[str, Mode],
    target_set: TargetSet,
    method: str | None,
    options: Options | None,
) -> Shooting:
    """`starts` are the patchpoints' sample numbers. `modes` gives only the signals and ranks."""
    if method is not None and not (isinstance(method, str) and method in MEASURES):
        raise InputError(f"method is {method!r}. {rules.suggest(method, MEASURES)}")
    if not isinstance(options, Options | None):
        raise InputError(f"options is {options!r}. Give fddc.Options(...).")
    if len(starts) == 1 and not modes:
        raise InputError("There is nothing to correct. Give modes, or at least two patchpoints.")
    kind = SingleShooting if len(starts) == 1 else MultipleShooting
    samples, options = sampling.samples, options or Options()
    signals = tuple(dict.fromkeys(mode.signal for mode in modes.values()))
    deepest = max([1, *(mode.peak or 1 for mode in modes.values())])
    finder = PeakFinder(
        _window(samples),
        np.array([signals.index(mode.signal) for mode in modes.values()], int),
        REFINERS[method if method in REFINERS else "naff"],
        min(deepest, samples // 2),
        kind.larger_peaks + deepest,
    )
    thin = None
    if fewer := kind.thin_samples(starts, samples):
        nearest = np.round(starts * fewer / samples).astype(int)
        thin = Segments.of(nearest, fewer, sampling.span / fewer), _window(fewer)
    most = 0 if is_traced(options.max_iterations) else int(options.max_iterations) + 1
    return kind(
        model,
        _as_array(states),
        Segments.of(starts, samples, sampling.step),
        signals,
        method,
        finder,
        target_set,
        CONSTRAINTS,
        jax.tree.map(_as_array, options),  # so that other tolerances reuse the compiled code
        int(np.clip(most, LEAST_HISTORY, _MOST_HISTORY)),
        thin,
        settles_within=np.float64(np.inf if thin is None else _NEAR),
    )


@functools.lru_cache(2)
def _window(samples: int) -> Window:
    with jax.core.eval_context():
        return jax.device_put(Window.of(samples))


def _as_array(value: jax.Array | np.ndarray) -> jax.Array | np.ndarray:
    return value if is_traced(value) else np.asarray(value, float)
