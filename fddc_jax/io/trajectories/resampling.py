"""A trajectory file as evenly sampled rotating-frame signals, in the units of problem files."""

import math

import jax
import numpy as np

from ephemeris_cache.kernel import EARTH, SUN
from fddc_jax import frames
from fddc_jax.constants import EARTH_MOON, MAX_SAMPLES, Constants, is_lunar, moon_share
from fddc_jax.epochs import format_epoch
from fddc_jax.errors import InputError
from fddc_jax.io.tables.reader import Signal
from fddc_jax.io.trajectories.trajectory import FileTrajectory
from fddc_jax.rules import SIGNALS
from fddc_jax.runtime.compiled import compiled

_FEWEST, _MOST = 2**12, 2**20  # samples, unless the user says otherwise
_GOLDEN = (math.sqrt(5) - 1) / 2


def rotating_signals(
    trajectory: FileTrajectory,
    samples: int | None = None,
    start_et: float | None = None,
    stop_et: float | None = None,
    constants: Constants = EARTH_MOON,
) -> dict[str, Signal]:
    """x, y and z, barycentric and nondimensional, with the last sample one step before the end."""
    start = trajectory.start_et if start_et is None else start_et
    stop = trajectory.stop_et if stop_et is None else stop_et
    trajectory.states_at([start, stop])
    if not start < stop:
        raise InputError("--start is not before --stop. Give two epochs, in order.")
    if samples is None:
        samples = _enough_samples(trajectory, start, stop)
    if not 2 <= samples <= MAX_SAMPLES:
        raise InputError(f"--samples is {samples}. Give a number from 2 to {MAX_SAMPLES:,}.")
    step = (stop - start) / samples
    states = rotating_states(trajectory, start + step * np.arange(samples), constants)
    grid = (step / constants.time_s, "nondimensional", format_epoch(start))
    return {name: Signal(name, states[:, k], *grid, []) for k, name in enumerate(SIGNALS)}


def rotating_states(
    trajectory: FileTrajectory, ets: np.ndarray, constants: Constants
) -> np.ndarray:
    units = np.repeat([constants.length_km, constants.speed_km_s], 3)
    states, primary = trajectory.states_at(ets), trajectory.body_at(EARTH, ets)
    if not is_lunar(constants):
        barycentre = primary * (1 - moon_share(constants))
        states, primary = states - barycentre, trajectory.body_at(SUN, ets) - barycentre
    return np.asarray(_to_rotating(primary / units, states / units, np.float64(constants.mu)))


@compiled
def _to_rotating(primaries: jax.Array, states: jax.Array, mu: jax.Array) -> jax.Array:
    return jax.vmap(_one_to_rotating, (0, 0, None))(primaries, states, mu)


def _one_to_rotating(primary: jax.Array, state: jax.Array, mu: jax.Array) -> jax.Array:
    axes = frames.osculating_axes(primary[:3], primary[3:])
    return frames.inertial_to_rotating(axes, mu, state)


def _enough_samples(trajectory: FileTrajectory, start: float, stop: float) -> int:
    """A power of two at which the fastest pass of the Moon turns about a radian a step."""
    # Multiples of the golden ratio cannot keep time with the orbit, and so miss every perilune.
    probes = trajectory.states_at(start + (stop - start) * (np.arange(_FEWEST) * _GOLDEN % 1))
    distance, speed = np.linalg.norm(probes.reshape(-1, 2, 3), axis=2).T
    turns = (stop - start) * np.max(speed / np.maximum(distance, EARTH_MOON.moon_radius_km))
    return 2 ** math.ceil(math.log2(np.clip(turns, _FEWEST, _MOST)))
